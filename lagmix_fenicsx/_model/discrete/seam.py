"""Data that an adjoint problem has on facets: a source there, and a jump of its pressure.

An output adds two integrals over such facets to its functional: that of source * p, and that of
jump * u.n. Each facet is seen from one of its cells, and n points out of that cell. Unlike all
other data, a seam belongs to one refinement of the mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np

from ..._mesh import revolution
from ..._mesh.distributed import Mesh, scatter_add
from ..quadrature.batch import Batch, CellIndex
from ..quadrature.rules import Basis, Rule, gauss, orthonormal
from .bases import Trace, bases


@dataclass(frozen=True)
class Sampled:
    """A datum at the points of a batch, with bounds by subcell.

    Attributes:
        size: A bound on its L2 norm.
        quadrature_error: The rule integrates it against a polynomial w to quadrature_error * ||w||.
        core_mass: A bound on the integral of its modulus over a subcell at a pole. Its values are
            zero there, since no rule could integrate them.
        core_norm: What that part adds to the norm that the term flux takes on the facet.
    """

    values: np.ndarray
    size: np.ndarray
    quadrature_error: np.ndarray
    core_mass: np.ndarray | float = 0.0
    core_norm: np.ndarray | float = 0.0

    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(
            values=self.values + other.values,
            size=self.size + other.size,
            quadrature_error=self.quadrature_error + other.quadrature_error,
            core_mass=self.core_mass + other.core_mass,
            core_norm=self.core_norm + other.core_norm,
        )


def sampled(batch: Batch, polynomial: np.ndarray | float, data: dict[str, np.ndarray]) -> Sampled:
    """A polynomial times the values of data, which go by the names that the batch knows."""
    values = np.broadcast_to(polynomial, batch.dx.shape)
    for factor in data.values():
        values = values * factor
    if batch.exact:
        size = batch.norm(values)
        return Sampled(values, size=size, quadrature_error=np.zeros_like(size))
    norm = batch.norm(polynomial)
    size = norm * np.prod([batch.size[name] for name in (*data, "geometry")], axis=0)
    return Sampled(values, size=size, quadrature_error=batch.quadrature_error(*data) * norm)


@dataclass(frozen=True)
class SeamFacets:
    """Subcells of facets on one side of their cells, with the data that they have."""

    batch: Batch
    source: Sampled | None = None
    jump: Sampled | None = None


@dataclass(frozen=True)
class Seam:
    """The local part of a seam.

    Attributes:
        inside: The local cells on the side from which the jump is seen. A body force of the adjoint
            acts in these cells alone.
        jump: The jump at positions that are indexed [axis, ...], or None if there is none. It is
            the pressure inside, less the one outside or the one that a boundary holds.
        singular: For an output at a point, the function that was taken off its adjoint inside. It
            gives that function and its gradient at such positions.
        core_radius: The distance from the pole within which the body force is not integrated.
    """

    facets: list[SeamFacets]
    inside: np.ndarray
    jump: Callable[[np.ndarray], np.ndarray] | None = None
    singular: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    core_radius: float = 0.0


class SeamLoads:
    """The loads of a seam on one mesh at one order. Making them is collective.

    Its source enters both methods through its moments on each facet. For its jump, each cell inside
    sees the shared pressures with an offset, which is the jump's interpolant or projection.

    Attributes:
        jump_facets: Which facets of each local cell have the jump.
        lagrange_offsets: The offset at each Lagrange node of each local cell.
    """

    def __init__(self, seam: Seam, mesh: Mesh, space: dolfinx.fem.FunctionSpace, trace: Trace):
        self.seam, self._mesh, self._trace = seam, mesh, trace
        self._modes = orthonormal(mesh.cell.facet.name, trace.order)
        shape = (*mesh.boundary.shape, len(self._modes.expansion))
        self._source_moments, self._jump_moments = np.zeros(shape), np.zeros(shape)
        self.jump_facets = np.zeros(mesh.boundary.shape, dtype=bool)
        for part in seam.facets:
            batch = part.batch
            if part.source:
                self._add(self._source_moments, batch, part.source, batch.density)
            if part.jump:
                weight = revolution.weighted(mesh.base, batch.mapping)
                self._add(self._jump_moments, batch, part.jump, weight)
                self.jump_facets[batch.cells, batch.side] = True
        self.lagrange_offsets = self.interpolated_jump(space)[1]

    def _add(self, moments: np.ndarray, batch: Batch, datum: Sampled, weight: np.ndarray) -> None:
        found = batch.rule.facet.moments(self._modes, datum.values * weight)
        batch.add(moments[:, batch.side], found)

    def interpolated_jump(self, space: dolfinx.fem.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
        """Which nodes of each local cell have the jump, and its values. This is collective."""
        mesh, dofs, element = self._mesh, space.dofmap.list, space.element.basix_element
        offsets = np.zeros(dofs.shape)
        if self.seam.jump is None:
            return offsets > 0, offsets
        closures = np.array(element.entity_closure_dofs[mesh.cell.dim - 1])
        cells, sides = np.nonzero(self.jump_facets)
        marked = dofs[cells[:, None], closures[sides]]
        count = scatter_add(space.dofmap.index_map, 1, marked, np.ones(marked.shape))
        has_jump = (count[dofs] > 0) & self.seam.inside[:, None]
        cells = np.flatnonzero(has_jump.any(axis=1))
        jump = self.seam.jump(mesh.mapping(cells, element.points).x).T
        offsets[cells] = np.where(has_jump[cells], jump, 0)
        return has_jump, offsets

    @property
    def production(self) -> np.ndarray:
        """The integral of the source over each facet of each local cell."""
        constant = self._modes.tabulate(self._mesh.cell.facet.centre)[0, 0]
        return np.asarray(self._source_moments[..., 0] / constant)

    def lagrange_source(self) -> np.ndarray:
        """The integrals of the source against each local cell's Lagrange basis."""
        cell, order = self._mesh.cell, self._trace.order
        integrals = 0.0
        for side in range(len(cell.facets)):
            rule = gauss(cell, 2 * order, side)
            expansion = rule.facet.moments(self._modes, rule.table(bases(cell.name, order).nodal))
            integrals = integrals + self._source_moments[:, side] @ expansion.T
        return np.asarray(integrals)

    def mixed_source(self) -> np.ndarray:
        """The integrals of the source against the basis of each local cell's facet pressures."""
        integrals = self._source_moments @ self._facet_basis.expansion
        return np.asarray(integrals.reshape(-1, len(self._trace.points)))

    def mixed_offsets(self) -> np.ndarray:
        """The offset of each local cell's facet pressures."""
        return self._projected(self._jump_moments).reshape(-1, len(self._trace.points))

    def source_met(self, batch: Batch) -> np.ndarray:
        """The source that the mixed velocity carries away, at the points of some facets."""
        assert batch.side is not None
        on_reference = self.source_on_reference(batch.rule, batch.cells, batch.side)
        return np.asarray(on_reference / batch.jacobian_measure)

    def source_on_reference(self, rule: Rule, cells: CellIndex, side: int) -> np.ndarray:
        """The same for each unit of the reference facet, indexed [point, cell]."""
        return rule.facet.evaluate(self._facet_basis, self._projected_source[cells, side])

    @cached_property
    def _projected_source(self) -> np.ndarray:
        return self._projected(self._source_moments)

    @cached_property
    def _facet_basis(self) -> Basis:
        trace = self._trace
        return Basis(trace.cell.facet.name, trace.order, lambda points: trace.basis(points).T)

    def _projected(self, moments: np.ndarray) -> np.ndarray:
        """The nodal values on each facet of the polynomial that has these weighted moments."""
        mesh, trace = self._mesh, self._trace
        nodal = moments @ self._facet_basis.expansion
        for side in range(len(mesh.cell.facets)):
            cells = np.flatnonzero(moments[:, side].any(axis=1))
            rule = gauss(mesh.cell, 2 * trace.order + revolution.degree(mesh.base), side)
            basis = rule.facet.table(self._facet_basis)
            weights = revolution.weighted(mesh.base, mesh.mapping(cells, rule.points), rule.weights)
            mass = (basis.T * weights.T[:, None]) @ basis
            nodal[cells, side] = np.linalg.solve(mass, nodal[cells, side, :, None])[..., 0]
        return np.asarray(nodal)
