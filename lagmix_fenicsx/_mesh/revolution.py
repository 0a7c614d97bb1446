"""The measure of integration. Every integral over cells or facets takes its weight from here.

The weight is 1, or 2 pi r if the mesh is the section of a body of revolution, with x as the radius.
"""

import numpy as np

from .base import BaseMesh
from .cells import quadrature
from .geometry import CellGeometry


def radius(mesh: BaseMesh, mapping: CellGeometry) -> np.ndarray:
    """The distance from the axis at some points."""
    return np.asarray(mapping.x[0] + mesh.origin[0])


def weighted(
    mesh: BaseMesh, mapping: CellGeometry, element: np.ndarray | float = 1.0
) -> np.ndarray:
    """The measure at some points, from the element of volume or area there."""
    if not mesh.axisymmetric:
        return np.asarray(element)
    return np.asarray(2 * np.pi * radius(mesh, mapping) * element)


def divergence(
    mesh: BaseMesh, mapping: CellGeometry, plane: np.ndarray, radial_velocity: np.ndarray
) -> np.ndarray:
    """The divergence that goes with the weight, from the one in the plane: div(r v) / r."""
    return np.asarray(plane + radial_velocity / radius(mesh, mapping))


def degree(mesh: BaseMesh) -> int:
    """The degree of the weight, as a polynomial on the reference cell."""
    return mesh.cell.degree if mesh.axisymmetric else 0


def volumes(mesh: BaseMesh) -> np.ndarray:
    """The measure of each cell."""
    if not mesh.axisymmetric:
        return mesh.volumes
    points, weights = quadrature(mesh.cell.name, 3 * mesh.cell.degree)
    mapping = CellGeometry(mesh.cell, mesh.nodes, points)
    return np.asarray(weights @ weighted(mesh, mapping, np.abs(mapping.det)))


def on_axis(mesh: BaseMesh, nodes: np.ndarray) -> np.ndarray:
    """Which facets of the cells with these nodes lie on the axis, indexed [cell, facet]."""
    if not mesh.axisymmetric:
        return np.zeros((len(nodes), len(mesh.cell.facets)), dtype=bool)
    radii = nodes[..., 0] + mesh.origin[0]
    return np.asarray(np.all(radii[:, mesh.cell.facet_nodes] == 0, axis=2))
