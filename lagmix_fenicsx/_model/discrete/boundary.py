"""Boundary data at quadrature points and at nodes."""

from collections.abc import Mapping
from dataclasses import dataclass

import dolfinx
import numpy as np

from ..._mesh import revolution
from ..._mesh.distributed import Mesh, scatter_add
from ..._system.parallel import collective_errors, largest
from ..conditions import Condition
from ..darcy import Darcy
from ..quadrature.batch import Batch
from ..quadrature.cover import FACET_EFFORT, cover, facets
from ..quadrature.rules import gauss, orthonormal
from .bases import Trace

# The relative accuracy of the loads, by dimension. The bound pays for what this leaves of each
# cell's balance.
LOAD_ACCURACY = {2: 1e-12, 3: 1e-9}
# A datum may be multiplied by a varying coefficient, so it keeps more moments than the order needs.
_FURTHER_MOMENTS = 4


@dataclass(frozen=True)
class BoundaryPatch:
    """The local facets that have one condition and the same place in their cells.

    Attributes:
        facets: Those facets, with a Gauss rule.
        values: The pressure, flux or ambient value, indexed [point, cell].
        transfer: The coefficient h, on a transfer boundary.
    """

    condition: Condition
    facets: Batch
    values: np.ndarray
    transfer: np.ndarray | None

    @property
    def cells(self) -> np.ndarray:
        return np.asarray(self.facets.cells)

    @property
    def side(self) -> int:
        assert self.facets.side is not None
        return self.facets.side

    @property
    def facet_points(self) -> np.ndarray:
        """The rule's points on the reference facet."""
        return self.facets.rule.facet.points

    def outflow(self, pressure: np.ndarray | float) -> np.ndarray:
        """The outflow at a given pressure, if the condition does not hold the pressure."""
        return self.condition.outflow(self.values, self.transfer, pressure)

    @property
    def reference_measure(self) -> np.ndarray:
        """The rule's weights with the measure's weight, but without the facet's area element."""
        facets = self.facets
        return revolution.weighted(facets.mesh.base, facets.mapping, facets.rule.weights)

    def project(self, trace: Trace) -> np.ndarray:
        """The values' projection on the trace space of the reference facet, by cell and node."""
        return trace.project(self.facet_points, self.reference_measure, self.values).T


def patches(darcy: Darcy, mesh: Mesh, order: int) -> list[BoundaryPatch]:
    """All local boundary facets with their data."""
    found = []
    with collective_errors(mesh.comm):
        for condition in darcy.conditions:
            for cells, side in facets(mesh, condition.labels):
                rule = gauss(mesh.cell, 2 * (order + _FURTHER_MOMENTS), side)
                batch = Batch(mesh, cells, side, rule, mesh.base.affine)
                if condition.holds_pressure or not darcy.bounding_field(condition).varies:
                    values = darcy.boundary_values(condition, batch)
                else:
                    values = _projected(darcy, condition, batch, mesh, order)
                transfer = batch.at(condition.transfer) if condition.transfer else None
                values = np.broadcast_to(values, batch.dx.shape)
                found.append(BoundaryPatch(condition, batch, values, transfer))
    return found


def _projected(
    darcy: Darcy, condition: Condition, whole: Batch, mesh: Mesh, order: int
) -> np.ndarray:
    """Values that have the datum's true moments, whatever lies between the rule's points."""
    degree = order + _FURTHER_MOMENTS
    modes = orthonormal(mesh.cell.facet.name, degree)
    cells = np.asarray(whole.cells)
    moments = np.zeros((len(cells), len(modes.expansion)))
    data, accuracy = {"datum": darcy.bounding_field(condition)}, LOAD_ACCURACY[2]
    for batch in cover(
        mesh, data, degree, accuracy, cells, whole.side, effort=FACET_EFFORT, squared=False
    ):
        values = darcy.boundary_values(condition, batch) * batch.density
        found = batch.rule.facet.moments(modes, np.broadcast_to(values, batch.dx.shape))
        np.add.at(moments, np.searchsorted(cells, np.asarray(batch.cells)), found)
    return np.asarray(whole.rule.facet.evaluate(modes, moments) / whole.density)


@dataclass(frozen=True)
class NodalPressure:
    """The boundary pressure in a Lagrange space.

    Attributes:
        fixed: Which local unknowns lie on the pressure boundary.
        values: The pressure there, and zero elsewhere.
        jump: The largest disagreement between two conditions that meet at a node.
    """

    fixed: np.ndarray
    values: np.ndarray
    jump: float


def nodal_pressure(
    mesh: Mesh,
    space: dolfinx.fem.FunctionSpace,
    given: list[BoundaryPatch],
    reference: float,
    levels: Mapping[Condition, float] | None = None,
) -> NodalPressure:
    """Interpolate the pressure conditions, less the reference. Where two meet, take the mean.

    A floating boundary takes its pressure from `levels`, or else is held at zero.
    """
    element, index_map = space.element.basix_element, space.dofmap.index_map
    dofs, values = [np.zeros(0, dtype=np.int32)], [np.zeros(0)]
    with collective_errors(mesh.comm):
        for patch in given:
            condition = patch.condition
            assert condition.value is not None
            nodes = element.entity_closure_dofs[mesh.cell.dim - 1][patch.side]
            mapping = mesh.mapping(patch.cells, element.points[nodes])
            pressure = condition.value.at(mesh.parent[patch.cells], mapping)
            level = (levels or {}).get(condition, 0)
            pressure = pressure - condition.relative_to(reference) + level
            dofs.append(space.dofmap.list[patch.cells][:, nodes].T.ravel())
            values.append(np.broadcast_to(pressure, (len(nodes), len(patch.cells))).ravel())
    where, what = np.concatenate(dofs), np.concatenate(values)
    count = scatter_add(index_map, 1, where, np.ones(len(where)))
    mean = scatter_add(index_map, 1, where, what) / count.clip(1)
    return NodalPressure(count > 0, mean, 2 * largest(mesh.comm, np.abs(what - mean[where])))
