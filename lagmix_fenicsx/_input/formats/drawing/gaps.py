"""The gap between a mesh and its drawing, as data of the cells."""

import gmsh
import numpy as np

from ...._mesh.base import Gap
from .deviation import Deviations


def by_cell(dim: int, found: Deviations, elements: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The columns of `Gap` for some cells, which have the given tags and node tags."""
    gap = Gap(*np.zeros((len(Gap._fields), len(nodes))))
    qualities = gmsh.model.mesh.getElementQualities
    for own_dim in sorted({part.dim for part in found.values()}):
        parts = [part for part in found.values() if part.dim == own_dim]
        cells, which = _holding(nodes, np.concatenate([part.vertices for part in parts]))
        size, distance, stretch, farthest, relative = (
            np.concatenate([getattr(part, name) for part in parts])[which]
            for name in ("size", "distance", "stretch", "farthest", "relative")
        )
        volumes = np.abs(qualities(elements[cells], "volume")).clip(1e-300)
        if own_dim == dim - 1:
            np.add.at(gap.swept, cells, size * distance / volumes)
            np.maximum.at(gap.distance, cells, distance)
        else:
            # An edge that moves within a face changes the areas of the facets on both its sides.
            strain = distance * qualities(elements[cells], "maxEdge") ** 2 / (6 * volumes)
            np.add.at(gap.strain, cells, strain)
            stretch = 2 * strain
        largest = np.zeros(len(nodes))
        np.maximum.at(largest, cells, stretch)
        gap.stretch[:] += largest
        np.maximum.at(gap.farthest, cells, farthest)
        np.maximum.at(gap.relative, cells, relative)
    return np.column_stack(gap)


def _holding(nodes: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a cell and an element whose vertices are all among the cell's nodes."""
    order = np.argsort(nodes, axis=None)
    tags = nodes.ravel()[order]
    first = np.searchsorted(tags, vertices[:, 0], side="left")
    counts = np.searchsorted(tags, vertices[:, 0], side="right") - first
    which = np.repeat(np.arange(len(vertices)), counts)
    slots = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    cells = order[slots] // nodes.shape[1]
    has_all = np.all((nodes[cells, :, None] == vertices[which, None]).any(axis=1), axis=1)
    return cells[has_all], which[has_all]
