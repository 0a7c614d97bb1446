"""A problem on one mesh at one order: all that both methods and both solvers share."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx
import numpy as np

from ..._mesh import revolution, sizes
from ..._mesh.cells import quadrature
from ..._mesh.distributed import Mesh
from ..._mesh.geometry import CellGeometry, chunks
from ..._solve import lagrange
from ..._solve.fast.kernels import Variant
from ..._solve.fast.outflow import Outflows
from ..._system.parallel import collective_errors, largest, total
from ..conditions.base import Condition
from ..darcy import Darcy
from ..quadrature.batch import CellIndex
from ..quadrature.cover import cover
from ..quadrature.rules import gauss, orthonormal
from ..seam import Seam
from .bases import Bases, bases
from .boundary import LOAD_ACCURACY, BoundaryPatch, NodalPressure, nodal_pressure, patches
from .seam_loads import SeamLoads
from .trace import Trace, trace

# The relative residual at which the solves stop. It is a few hundred roundings of a double.
RESIDUAL = 1e-13


def variant(darcy: Darcy, order: int, *others: Darcy) -> Variant:
    """The compiled forms that serve a problem, and any others with its operator."""
    mesh, problems = darcy.mesh, (darcy, *others)
    return Variant(
        cell=mesh.cell,
        order=order,
        pointwise=not mesh.affine or mesh.axisymmetric or any(d.varies for d in problems),
        forced=not all(problem.body_force.zero for problem in problems),
        axisymmetric=mesh.axisymmetric,
    )


@dataclass(frozen=True)
class Coefficients:
    """Both solutions, as coefficients of the reference basis indexed [cell, function].

    Pressures are relative to the reference pressure of their `Discrete`.
    """

    pressure_lagrange: np.ndarray
    velocity_mixed: np.ndarray
    pressure_mixed: np.ndarray


class Discrete:
    """The data of a problem on a distributed mesh. Making one is collective.

    Attributes:
        residual: The imbalance that the fast solvers aim for, relative to the outflows.
        reference_pressure: The given pressure nearest to zero. It is subtracted from all pressures,
            so that a small difference between large ones keeps its digits.
        patches: The boundary facets, with pressures relative to the reference pressure.
        seam_loads: The data on facets, if the problem is an adjoint that has a seam.
        outflows: The map between the mixed velocity's facet coefficients and its outflows.
        volume: The size of each cell.
        orientation: The sign of each cell's Jacobian.
        scale: A typical permeability of each cell.
        production: The integral of the source over each cell, less the surplus.
        surplus: For each piece, the constant taken off the source to make it balance exactly.
    """

    def __init__(self, darcy: Darcy, mesh: Mesh, order: int, residual: float = RESIDUAL):
        self.residual = residual
        self.seam_loads: SeamLoads | None = None
        self.mesh, self.order, self.piece = mesh, order, darcy.mesh.piece[mesh.parent]
        self._spaces: dict[int, dolfinx.fem.FunctionSpace] = {}
        self.lagrange_space = self.lagrange_space_of(order)
        self.darcy, self.variant = darcy, variant(darcy, order)
        self.outflows = Outflows(mesh, self.trace)
        self._measure_cells()
        sizes.check_refinement(mesh, self.volume)
        self._take_loads(with_reference=True)

    def lagrange_space_of(self, degree: int) -> dolfinx.fem.FunctionSpace:
        """Continuous polynomials of any degree on this mesh. The first call is collective."""
        if degree not in self._spaces:
            element = lagrange.element(self.mesh.cell.name, degree)
            self._spaces[degree] = dolfinx.fem.functionspace(self.mesh.dolfinx, element)
        return self._spaces[degree]

    def with_loads(self, darcy: Darcy, seam: Seam | None = None) -> "Discrete":
        """The same operator, with the sources and boundary data of another problem."""
        other = copy.copy(self)
        other.darcy, other.variant = darcy, variant(darcy, self.order, self.darcy)
        for cached in ("dirichlet", "forced"):
            vars(other).pop(cached, None)
        if seam:
            other.seam_loads = SeamLoads(seam, self.mesh, self.lagrange_space, self.trace)
        other._take_loads(with_reference=False)
        return other

    def _measure_cells(self) -> None:
        mesh, k = self.mesh, self.darcy.permeability
        points, weights = quadrature(mesh.cell.name, 2 if mesh.base.affine else 2 * mesh.cell.dim)
        if mesh.base.affine and not k.varies:
            points, weights = mesh.cell.centre, weights.sum(keepdims=True)
        self.volume, self.orientation, self.scale = np.empty((3, len(mesh.parent)))
        with collective_errors(mesh.comm):
            for part in chunks(len(mesh.parent), len(points)):
                mapping = mesh.mapping(part, points)
                values = k.at(mesh.parent[part], mapping)
                density = revolution.weighted(mesh.base, mapping, np.abs(mapping.det))
                self.volume[part] = (weights[:, None] * density).sum(axis=0)
                self.orientation[part] = np.sign(mapping.det[0])
                if values.ndim > 2:
                    values = np.trace(values) / len(values)
                self.scale[part] = values.mean(axis=0)

    def _take_loads(self, with_reference: bool) -> None:
        darcy, mesh = self.darcy, self.mesh
        found = patches(darcy, mesh, self.order)
        self.reference_pressure = self._pressure_nearest_to_zero(found) if with_reference else 0.0
        self.patches = [
            replace(
                patch, values=patch.values - patch.condition.relative_to(self.reference_pressure)
            )
            for patch in found
        ]
        self._project_source()
        self.surplus = np.zeros(darcy.mesh.piece.max() + 1)
        if len(darcy.unanchored):
            net = self.production.copy()
            if self.seam_loads:
                net += self.seam_loads.production.sum(axis=1)
            for patch in self.patches_of(darcy.given_outflows):
                net[patch.cells] -= patch.facets.integral(patch.values)
            self.surplus[darcy.unanchored] = self.piece_means(net)[darcy.unanchored]
            self.production -= self.surplus[self.piece] * self.volume

    def _pressure_nearest_to_zero(self, found: list[BoundaryPatch]) -> float:
        given = [
            patch.values.ravel() for patch in found if patch.condition in self.darcy.level_fixing
        ]
        values = np.concatenate([np.zeros(0), *given])
        highest = largest(self.mesh.comm, values, initial=-np.inf)
        lowest = -largest(self.mesh.comm, -values, initial=-np.inf)
        if highest < lowest:  # No pressure is given.
            return 0.0
        return float(np.clip(0.0, lowest, highest))

    def _project_source(self) -> None:
        """Keep a formula's true moments in each cell, whatever lies between the solver's points."""
        mesh, source = self.mesh, self.darcy.source
        self._moments = None
        if source.table is not None:
            self.production = source.table[source.rows[mesh.parent]] * self.volume
            return
        modes = orthonormal(mesh.cell.name, self.order)
        self._moments = np.zeros((len(mesh.parent), len(modes.expansion)))
        with collective_errors(mesh.comm):
            for batch in cover(
                mesh, {"f": source}, self.order, LOAD_ACCURACY[mesh.cell.dim], squared=False
            ):
                batch.add(
                    self._moments, batch.rule.moments(modes, batch.at(source) * batch.density)
                )
        self.production = self._moments[:, 0] / self.bases.constant

    def patches_of(self, conditions: Sequence[Condition]) -> list[BoundaryPatch]:
        """The patches that have one of these conditions."""
        return [patch for patch in self.patches if patch.condition in conditions]

    @property
    def trace(self) -> Trace:
        return trace(self.mesh.cell, self.order)

    @property
    def bases(self) -> Bases:
        return bases(self.mesh.cell.name, self.order)

    @cached_property
    def dirichlet(self) -> NodalPressure:
        essential = self.patches_of(self.darcy.essential)
        return nodal_pressure(self.mesh, self.lagrange_space, essential, self.reference_pressure)

    @cached_property
    def anchors(self) -> np.ndarray:
        """Local cells, one on all ranks for each piece in which nothing sets the pressure."""
        if not len(self.darcy.unanchored):
            return np.zeros(0, dtype=np.int64)
        pieces, first = np.unique(self.piece, return_index=True)
        earlier = self.mesh.comm.allgather(pieces)[: self.mesh.comm.rank]
        taken = np.concatenate([np.zeros(0, dtype=np.int64), *earlier])
        return first[np.isin(pieces, self.darcy.unanchored) & ~np.isin(pieces, taken)]

    @property
    def loaded(self) -> np.ndarray:
        """Which cells have a source or a body force."""
        source = self.production != 0 if self._moments is None else self._moments.any(axis=1)
        return np.asarray(source | (self.surplus[self.piece] != 0) | self.forced)

    @cached_property
    def forced(self) -> np.ndarray:
        """Which cells have a body force."""
        if self.seam and not self.darcy.body_force.zero:
            return self.seam.inside
        return np.full(len(self.piece), not self.darcy.body_force.zero)

    @property
    def seam(self) -> Seam | None:
        return self.seam_loads.seam if self.seam_loads else None

    def piece_means(self, integrals: np.ndarray) -> np.ndarray:
        """Mean values in each piece, from integrals over the cells."""
        count = len(self.surplus)
        sums = [np.bincount(self.piece, values, count) for values in (integrals, self.volume)]
        integral, volume = total(self.mesh.comm, np.array(sums))
        return np.asarray(integral / volume)

    def with_cell_sources(self, amounts: np.ndarray) -> "Discrete":
        """A problem with no data, but for so much of a source in each local cell."""
        other = self.with_loads(self.darcy.without_data())
        constant = orthonormal(self.mesh.cell.name, self.order).tabulate(self.mesh.cell.centre)[0]
        other._moments, other.production = np.zeros((len(amounts), len(constant))), amounts
        other._moments[:, 0] = amounts * constant[0]
        return other

    def source(self, cells: CellIndex, mapping: CellGeometry) -> np.ndarray:
        """The source that the fast solvers see, at their points."""
        if self._moments is None:
            given = self.darcy.source.at(self.mesh.parent[cells], mapping)
        elif self.variant.pointwise:
            modes = orthonormal(self.mesh.cell.name, self.order)
            rule = gauss(self.mesh.cell, self.variant.degree)
            density = revolution.weighted(self.mesh.base, mapping, np.abs(mapping.det))
            given = rule.evaluate(modes, self._moments[cells]) / density
        else:
            return np.asarray(self.production[None, cells] / self.volume[cells])
        return np.asarray(given - self.surplus[self.piece[cells]])

    def packed(self, cells: CellIndex, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """The named coefficients of the forms, by cell, with K and f divided by its scale."""
        points, parent, dim = self.variant.data_points, self.mesh.parent[cells], self.mesh.cell.dim
        mapping, scale = self.mesh.mapping(cells, points), self.scale[cells]
        data = {}
        if "K" in names:
            k = self.darcy.permeability.at(parent, mapping) / scale
            data["K"] = np.eye(dim)[:, :, None, None] * k if k.ndim == 2 else k
        if "b" in names:
            data["b"] = self.darcy.body_force.at(parent, mapping) * self.forced[cells]
        if "f" in names:
            data["f"] = self.source(cells, mapping) / scale
        if "r" in names:
            data["r"] = revolution.radius(self.mesh.base, mapping)
        shape = (len(parent), len(points))
        flat = {name: v.reshape(-1, *v.shape[-2:]).T for name, v in data.items()}
        return {
            name: np.broadcast_to(v, (*shape, v.shape[2])).reshape(len(parent), -1)
            for name, v in flat.items()
        }
