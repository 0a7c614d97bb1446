"""The corners of a 2D domain, where solutions are singular."""

from dataclasses import dataclass

import numpy as np

from .base import INTERIOR, BaseMesh


@dataclass(frozen=True)
class Corners:
    """The boundary vertices of a mesh.

    Attributes:
        points: Positions relative to the mesh's origin.
        angles: Interior angles.
        labels: The boundary labels of the two facets that meet there.
        vertices: Their node numbers.
    """

    points: np.ndarray
    angles: np.ndarray
    labels: np.ndarray
    vertices: np.ndarray


def corners(mesh: BaseMesh) -> Corners:
    """Every boundary vertex of a 2D mesh, with the angle that the domain fills there."""
    cell = mesh.cell
    which, side = np.nonzero(mesh.boundary != INTERIOR)
    ends = mesh.cells[which[:, None], cell.facets[side]].ravel()
    order = np.argsort(ends, kind="stable")
    vertices, first = np.unique(ends[order], return_index=True)
    labels = np.repeat(mesh.boundary[which, side], 2)[order][np.column_stack([first, first + 1])]

    touching = mesh.cells[np.isin(mesh.cells, vertices).any(axis=1)]
    slopes = cell.shape(cell.vertices)[1:]
    angles = np.zeros(len(mesh.points))
    for vertex in range(len(cell.vertices)):
        others = [b if a == vertex else a for a, b in cell.edges if vertex in (a, b)]
        weights = (cell.vertices[others] - cell.vertices[vertex]) @ slopes[:, vertex]
        tangents = weights @ (mesh.points[touching] - mesh.points[touching[:, :1]])
        cosine = np.sum(tangents[:, 0] * tangents[:, 1], axis=1)
        np.add.at(angles, touching[:, vertex], np.arctan2(abs(np.linalg.det(tangents)), cosine))
    return Corners(mesh.points[vertices], angles[vertices], labels, vertices)
