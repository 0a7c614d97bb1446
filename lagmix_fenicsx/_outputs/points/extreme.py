"""The outputs `min` and `max`: the lowest or highest value on some boundaries or regions.

The place is searched for in Lagrange's solution, and the value there is certified as any point's
is. That no other point surpasses it is not proved. But a certification refines every cell that
might, given its share of the bound, until none could by more than the tolerance.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._mesh import measure
from ..._mesh.base import place
from ..._mesh.cells import equispaced
from ..._mesh.distributed import scatter_add
from ..._mesh.locate import holding
from ..._physics.model import Darcy
from ..._quadrature.batch import Batch
from ..._quadrature.cover import with_rule
from ..._quadrature.rules import Rule
from ..._system.errors import InputError
from ..._system.parallel import collective_errors, largest
from ..goal import Answer, Goal, Request
from ..integrand import Integrand, read_integrand
from ..selection import Selection, names_of, read_side, select
from ..step import Step
from .location import location_in
from .value import value_at

# So many of a rank's lowest cells or facets are searched closely, by halving a lattice so often.
_POLISHED, _HALVINGS = 8, 24
# A place that is easier to certify is taken if it is within this share of the tolerance.
_AS_GOOD = 0.1


@dataclass(frozen=True)
class _Candidates:
    """Points of local cells, with the value that is to be least. Arrays start with the point."""

    cells: np.ndarray
    reference: np.ndarray
    values: np.ndarray

    @staticmethod
    def joined(parts: list["_Candidates"], dim: int) -> "_Candidates":
        return _Candidates(
            cells=np.concatenate([np.zeros(0, dtype=int), *(part.cells for part in parts)]),
            reference=np.concatenate([np.zeros((0, dim)), *(part.reference for part in parts)]),
            values=np.concatenate([np.zeros(0), *(part.values for part in parts)]),
        )

    def __getitem__(self, rows: np.ndarray) -> "_Candidates":
        return _Candidates(self.cells[rows], self.reference[rows], self.values[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Extreme(Goal):
    """The least value of  sign * (weight * p + offset)  on a selection."""

    selection: Selection
    integrand: Integrand
    sign: int

    @property
    def solves_later(self) -> bool:
        return True

    def answer(self, step: Step) -> Answer:
        mesh = step.mesh
        sites = self._sites(step)
        with collective_errors(mesh.comm):
            on_lattices = [self._lowest(step, cells, side, degree=None) for cells, side in sites]
            at_vertices = [self._lowest(step, cells, side, degree=1) for cells, side in sites]
            polished = [
                self._polished(step, found, side)
                for found, (_, side) in zip(on_lattices, sites, strict=True)
            ]
            earlier = self._at_earlier_place(step, sites)
        best = _Candidates.joined(polished, mesh.cell.dim)
        least = -largest(mesh.comm, -best.values, initial=-np.inf)
        vertices = _Candidates.joined(at_vertices, mesh.cell.dim)
        # The mesh is already graded at the last step's place, and at corners of the base mesh.
        point, cell = _first_below(
            step,
            preferred=[earlier, vertices[_are_base_vertices(step, vertices)], vertices, best],
            limit=least + self._as_good(step, least),
        )
        location = location_in(mesh.base, point, cell)
        where = place(np.array(location.true_point))
        word = "lowest" if self.sign > 0 else "highest"
        return replace(
            value_at(step, location, self.integrand),
            place=location.true_point,
            remark=f"at {where}, the {word} place that was found (other places are not bounded)",
            rivals=self._rivals(step, _Candidates.joined(on_lattices, mesh.cell.dim), least),
        )

    def _sites(self, step: Step) -> list[tuple[np.ndarray, int | None]]:
        """The local cells of the selection, or its facets by the side of their cells."""
        mesh = step.mesh
        if self.selection.regions:
            cells = np.flatnonzero(np.isin(mesh.base.region[mesh.parent], self.selection.regions))
            return [(cells, None)] if len(cells) else []
        facets = self.selection.facets(mesh)
        return [(np.flatnonzero(on), side) for side, on in enumerate(facets.T) if on.any()]

    def _values(self, step: Step, batch: Batch) -> np.ndarray:
        solved = step.primal.solved
        nodal = solved.solution.pressure_lagrange[batch.cells]
        pressure = (
            batch.rule.evaluate(solved.discrete.bases.nodal, nodal)
            + solved.discrete.reference_pressure
        )
        weight, offset = batch.at(self.integrand.weight), batch.at(self.integrand.offset)
        return np.asarray(self.sign * (weight * pressure + offset))

    def _lowest(
        self, step: Step, cells: np.ndarray, side: int | None, degree: int | None
    ) -> _Candidates:
        """In each of some cells or facets, the lowest point of a lattice."""
        rule, parts = Rule(_lattice(step, side, degree)), []
        for batch in with_rule(step.mesh, rule, cells):
            values = self._values(step, batch)
            lowest = rule.points[values.argmin(axis=0)]
            parts.append(_Candidates(np.asarray(batch.cells), lowest, values.min(axis=0)))
        return _Candidates.joined(parts, step.mesh.cell.dim)

    def _polished(self, step: Step, found: _Candidates, side: int | None) -> _Candidates:
        """The lowest few, each improved on lattices that shrink toward its lowest point."""
        mesh, lattice = step.mesh, _lattice(step, side, degree=None)
        found = found[np.argsort(found.values)[:_POLISHED]]
        columns = np.arange(len(found.cells))
        for level in range(1, _HALVINGS):
            points = found.reference + (lattice[:, None] - found.reference) / 2**level
            points = np.concatenate([found.reference[None], points])
            values = self._values(
                step, Batch(mesh, found.cells, None, Rule(points), mesh.base.affine)
            )
            # A gain that rounding could explain would make the place depend on the ranks.
            gain = values[0] - values.min(axis=0)
            lowest = values.argmin(axis=0) * (gain > 1e-12 * np.abs(values[0]))
            found = _Candidates(found.cells, points[lowest, columns], values[lowest, columns])
        return found

    def _at_earlier_place(
        self, step: Step, sites: list[tuple[np.ndarray, int | None]]
    ) -> _Candidates:
        mesh, previous = step.mesh, step.previous.get(self.request.name)
        if previous is None or previous.place is None or not sites:
            return _Candidates.joined([], mesh.cell.dim)
        cells = np.unique(np.concatenate([cells for cells, _ in sites]))
        found, reference = holding(mesh.cell, mesh.nodes[cells], previous.place - mesh.base.origin)
        if not len(found):
            return _Candidates.joined([], mesh.cell.dim)
        batch = Batch(mesh, cells[found], None, Rule(reference[None]), mesh.base.affine)
        return _Candidates(cells[found], reference, self._values(step, batch)[0])

    def _as_good(self, step: Step, least: float) -> float:
        """The difference between two values that does not matter."""
        wanted = step.tolerance * abs(least)
        if step.tolerance and self.request.tolerance:
            wanted = self.request.tolerance / abs(self.request.scale)
        return _AS_GOOD * wanted + 1e-12 * (abs(least) + step.span)

    def _rivals(self, step: Step, found: _Candidates, least: float) -> np.ndarray:
        """By how much the true solution might fall below the least value in each local cell.

        An error of the energy e^2 in a cell of diameter h has values of about e sqrt(h^(2-d) / K),
        over the order. The pressure is continuous, so beside a better conductor, its K counts.
        """
        mesh, cells = step.mesh, found.cells
        discrete, rivals = step.primal.solved.discrete, np.zeros(len(mesh.parent))
        index_map, vertices = mesh.entities(0)
        ones = np.ones(vertices.shape)
        at_vertices = scatter_add(index_map, 1, vertices, ones * discrete.scale[:, None])
        at_vertices /= scatter_add(index_map, 1, vertices, ones).clip(1)
        if not len(cells):
            return rivals
        weights = equispaced(mesh.cell.name, 1).tabulate(0, found.reference)[0, ..., 0]
        around = np.sum(weights * at_vertices[vertices[cells]], axis=1)
        permeability = np.maximum(discrete.scale[cells], around)
        centres = mesh.mapping(cells, mesh.cell.centre)
        conductance = permeability * mesh.diameters[cells] ** (mesh.cell.dim - 2)
        conductance = measure.weighted(mesh.base, centres, conductance).ravel()
        at_found = mesh.mapping(cells, found.reference[None])
        weight = np.abs(self.integrand.weight.unchecked(mesh.parent[cells], at_found)).ravel()
        error = weight * step.primal.bound.indicators[cells] / np.sqrt(conductance)
        error /= discrete.order
        np.maximum.at(rivals, cells, least - (found.values - error))
        return rivals


def _lattice(step: Step, side: int | None, degree: int | None) -> np.ndarray:
    """Evenly spaced reference points of a cell or a facet; by default, more than the order has."""
    cell = step.mesh.cell
    shape = cell if side is None else cell.facet
    order = step.primal.solved.discrete.order
    points = equispaced(shape.name, degree or (order + 1 if shape.dim == 3 else 2 * order)).points
    return np.asarray(points) if side is None else cell.on_facet(side, points)


def _positions(step: Step, candidates: _Candidates) -> np.ndarray:
    weights = step.mesh.cell.shape(candidates.reference)[0]
    nodes = step.mesh.nodes[candidates.cells]
    anchors = nodes[np.arange(len(nodes)), weights.argmax(axis=1)]
    return np.asarray(anchors + np.einsum("cn,cna->ca", weights, nodes - anchors[:, None]))


def _are_base_vertices(step: Step, candidates: _Candidates) -> np.ndarray:
    mesh = step.mesh
    if not len(candidates.cells):
        return np.zeros(0, dtype=bool)
    corners = mesh.base.nodes[mesh.parent[candidates.cells], : len(mesh.cell.vertices)]
    return np.asarray(np.all(corners == _positions(step, candidates)[:, None], axis=2).any(axis=1))


def _first_below(step: Step, preferred: list[_Candidates], limit: float) -> tuple[np.ndarray, int]:
    """The choice from the first set of candidates that has one below a limit."""
    return next(filter(None, (_choose(step, candidates, limit) for candidates in preferred)))


def _choose(step: Step, candidates: _Candidates, limit: float) -> tuple[np.ndarray, int] | None:
    """The lowest candidate below a limit on any rank, and its base cell. Ties go by position."""
    mesh = step.mesh
    least = -largest(mesh.comm, -candidates.values, initial=-np.inf)
    if not least <= limit:
        return None
    tied = candidates[candidates.values <= min(least + 1e-10 * step.span, limit)]
    own = []
    if len(tied.cells):
        own = list(
            zip(_positions(step, tied).tolist(), mesh.parent[tied.cells].tolist(), strict=True)
        )
    point, cell = min(entry for part in mesh.comm.allgather(sorted(own)[:1]) for entry in part)
    return np.array(point), cell


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goal for a line such as  coldest = { min = "inside" }."""
    mesh = darcy.mesh
    selection = select(request.subject, mesh, read_side(request.given, mesh))
    if not np.isin(mesh.region, selection.regions).any() and not selection.base_facets(mesh).any():
        raise InputError("nothing is left of it once the impermeable cells are gone; leave it out")
    integrand = read_integrand(request.given, mesh)
    sign, word = (1, "lowest") if request.kind == "min" else (-1, "highest")
    names = " and ".join(names_of(request.subject))
    return [
        Extreme(
            request=request,
            description=f"the {word} value of {integrand.words} that is found on {names}",
            selection=selection,
            integrand=integrand,
            sign=sign,
        )
    ]
