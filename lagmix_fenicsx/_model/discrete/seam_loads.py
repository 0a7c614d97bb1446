"""A seam as the discrete problems see it.

Its source enters both methods through its moments on each facet. For its jump, each cell inside
sees the shared pressures with an offset, which is the jump's interpolant or projection.
"""

from functools import cached_property

import dolfinx
import numpy as np

from ..._mesh import revolution
from ..._mesh.distributed import Mesh, scatter_add
from ..quadrature.batch import Batch, CellIndex
from ..quadrature.rules import Basis, Rule, gauss, orthonormal
from ..seam import Sampled, Seam
from .bases import bases
from .trace import Trace


class SeamLoads:
    """The loads of a seam on one mesh at one order. Making them is collective.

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
        assert batch.rule.facet is not None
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
            assert rule.facet is not None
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
        assert rule.facet is not None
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
            assert rule.facet is not None
            basis = rule.facet.table(self._facet_basis)
            weights = revolution.weighted(mesh.base, mesh.mapping(cells, rule.points), rule.weights)
            mass = (basis.T * weights.T[:, None]) @ basis
            nodal[cells, side] = np.linalg.solve(mass, nodal[cells, side, :, None])[..., 0]
        return np.asarray(nodal)
