"""Boundary data at quadrature points and at nodes."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from .._mesh.cells import quadrature
from .._mesh.distributed import Mesh
from .._mesh.geometry import dot
from .._problem.model import Condition, Darcy
from .._system.parallel import collective_errors, largest
from .trace import Trace


@dataclass(frozen=True)
class Patch:
    """The local facets that have one condition and the same place in their cells.

    Attributes:
        side: That place.
        facet_points: Quadrature points on the reference facet.
        points: The same in the reference cell.
        area: The outward normal times the facet's stretch, indexed [axis, point, cell].
        values: The pressure or the flux, indexed [point, cell].
    """

    condition: Condition
    side: int
    cells: np.ndarray
    facet_points: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    area: np.ndarray
    values: np.ndarray

    @property
    def stretch(self) -> np.ndarray:
        return np.sqrt(dot(self.area, self.area))

    def integrate(self, basis: np.ndarray) -> np.ndarray:
        """Integrals of the values against a basis [function, point], indexed [cell, function]."""
        return np.asarray(((basis * self.weights) @ (self.values * self.stretch)).T)

    def project(self, trace: Trace) -> np.ndarray:
        """The values' projection on the trace space of the reference facet, by cell and node."""
        basis = trace.basis(self.facet_points)
        weighted = basis * self.weights
        return np.asarray(np.linalg.solve(weighted @ basis.T, weighted @ self.values).T)


def patches(darcy: Darcy, mesh: Mesh, degree: int) -> list[Patch]:
    """All local boundary facets with their data, for a rule of the given degree."""
    facet_points, weights = quadrature(mesh.cell.facet.name, degree)
    outer = np.flatnonzero(mesh.boundary.max(axis=1) >= 0)
    found = []
    with collective_errors(mesh.comm):
        for condition in darcy.conditions:
            for side, normal in enumerate(mesh.cell.normals):
                cells = outer[np.isin(mesh.boundary[outer, side], condition.labels)]
                if not len(cells):
                    continue
                points = mesh.cell.on_facet(side, facet_points)
                mapping = mesh.mapping(cells, points)
                values = darcy.boundary_values(condition, mesh.parent[cells], mapping, normal)
                values = np.broadcast_to(values, (len(points), len(cells)))
                area = mapping.area_vector(normal)
                found.append(
                    Patch(condition, side, cells, facet_points, points, weights, area, values)
                )
    return found


def scatter_add(
    index_map: dolfinx.common.IndexMap, block: int, dofs: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Contributions to unknowns, added up over all cells and ranks, ghosts included."""
    vector = dolfinx.la.vector(index_map, block)
    vector.array[:] = np.bincount(dofs.ravel(), values.ravel(), minlength=len(vector.array))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return np.array(vector.array)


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
    mesh: Mesh, space: dolfinx.fem.FunctionSpace, given: list[Patch], datum: float
) -> NodalPressure:
    """Interpolate the pressure conditions, less a datum. Where two meet, take the mean."""
    element, index_map = space.element.basix_element, space.dofmap.index_map
    dofs, values = [np.zeros(0, dtype=np.int32)], [np.zeros(0)]
    with collective_errors(mesh.comm):
        for patch in given:
            assert patch.condition.value is not None
            nodes = element.entity_closure_dofs[mesh.cell.dim - 1][patch.side]
            mapping = mesh.mapping(patch.cells, element.points[nodes])
            pressure = patch.condition.value.at(mesh.parent[patch.cells], mapping) - datum
            dofs.append(space.dofmap.list[patch.cells][:, nodes].T.ravel())
            values.append(np.broadcast_to(pressure, (len(nodes), len(patch.cells))).ravel())
    where, what = np.concatenate(dofs), np.concatenate(values)
    count = scatter_add(index_map, 1, where, np.ones(len(where)))
    mean = scatter_add(index_map, 1, where, what) / count.clip(1)
    return NodalPressure(count > 0, mean, 2 * largest(mesh.comm, np.abs(what - mean[where])))
