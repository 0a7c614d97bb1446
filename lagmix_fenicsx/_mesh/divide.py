"""Dividing triangles at a given point of a boundary facet."""

import numpy as np

from .base import BaseMesh
from .cut import with_children


def divided(mesh: BaseMesh, cells: np.ndarray, sides: np.ndarray, shares: np.ndarray) -> BaseMesh:
    """The mesh in which each of some cells is two, which meet at a share of one of its facets.

    The first half takes the cell's place, and the second halves follow all cells. Curved cells keep
    their shape.
    """
    cell = mesh.cell
    points, numbers = list(mesh.points), list(mesh.cells)
    under = list(np.arange(mesh.boundary.size).reshape(mesh.boundary.shape))
    for index, side, share in zip(cells, sides, shares, strict=True):
        ends = cell.facets[side]
        joint = (1 - share) * cell.vertices[ends[0]] + share * cell.vertices[ends[1]]
        known = dict(zip(map(_key, cell.nodes), mesh.cells[index], strict=True))
        halves = []
        for moved in ends:
            corners = cell.vertices.copy()
            corners[moved] = joint
            nodes = []
            for reference in cell.inside(corners, cell.nodes):
                if _key(reference) not in known:
                    known[_key(reference)] = len(points)
                    weights = cell.shape(reference[None])[0, 0]
                    anchor = mesh.nodes[index, ends[0]]
                    points.append(anchor + weights @ (mesh.nodes[index] - anchor))
                nodes.append(known[_key(reference)])
            facets = cell.facets_under(corners)
            halves.append((np.array(nodes), np.where(facets < 0, -1, 3 * index + facets)))
        numbers[index], under[index] = halves[0]
        numbers.append(halves[1][0])
        under.append(halves[1][1])
    parent = np.concatenate([mesh.parent, cells])
    return with_children(mesh, parent, np.array(numbers), np.array(points), np.array(under))


def _key(reference: np.ndarray) -> tuple[float, ...]:
    return tuple(np.round(reference, 14).tolist())
