"""Quadrature that stays accurate where the true solution is singular: at corners of the domain."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.cells import Cell, quadrature
from .._mesh.topology import corners
from .._model.discrete.solved import Solved
from .._model.quadrature.rules import Rule, gauss

# Rules are graded toward only the widest corners, since every cell is measured against each.
_MAX_CORNERS = 32
# Within so many cell diameters of a corner, use so many more degrees than twice the order.
# On the star and the L-shape, much finer rules change no error by more than 6e-7 of itself.
_RINGS = ((2, 9), (8, 5))


@lru_cache(maxsize=4)
def _singular_points(mesh: BaseMesh) -> np.ndarray:
    """The corners of a 2D domain other than right angles, widest first."""
    if mesh.cell.dim != 2:
        return np.zeros((0, mesh.cell.dim))
    outline = corners(mesh)
    sharp = (np.abs(outline.angles - np.pi) > 0.1) & (np.abs(outline.angles - np.pi / 2) > 1e-6)
    widest = np.argsort(-outline.angles[sharp], kind="stable")[:_MAX_CORNERS]
    return np.asarray(outline.points[sharp][widest])


@lru_cache(maxsize=8)
def _fan(name: str, order: int, vertex: int) -> Rule:
    """Duffy's rule on the triangles from a vertex to the far sides, with the radius cubed."""
    cell = Cell(name)
    (t, t_weights), (s, s_weights) = (
        quadrature("interval", d) for d in (6 * order + 19, 2 * order + 13)
    )
    radius, radial = t[:, 0] ** 3, 3 * t[:, 0] ** 5 * t_weights
    points, weights = [], []
    for side, ends in enumerate(cell.facets):
        if vertex not in ends:
            rays = cell.on_facet(side, s) - cell.vertices[vertex]
            points.append((cell.vertices[vertex] + radius[:, None, None] * rays).reshape(-1, 2))
            weights.append(np.outer(radial, s_weights).ravel())
    return Rule(np.concatenate(points), np.concatenate(weights))


def graded_rules(solved: Solved, extra: int) -> Iterator[tuple[Rule, np.ndarray]]:
    """Rules with the local cells that they serve, of degree at least twice the order + extra."""
    mesh, order = solved.mesh, solved.discrete.order
    cell, count = mesh.cell, len(mesh.parent)
    first = np.ascontiguousarray(mesh.nodes[:, 0].T)
    distance, vertex = np.full(count, np.inf), np.full(count, -1)
    for point in _singular_points(mesh.base)[::-1]:
        relative = np.sqrt(np.square(first - point[:, None]).sum(axis=0)) / mesh.diameters
        np.minimum(distance, relative, out=distance)
        near = np.flatnonzero(relative < 1.5)
        gaps = np.abs(mesh.nodes[near, : len(cell.vertices)] - point).max(axis=2)
        cells, which = np.nonzero(gaps <= 1e-6 * mesh.diameters[near, None])
        vertex[near[cells]] = which
    for index in np.unique(vertex[vertex >= 0]):
        yield _fan(cell.name, order, int(index)), np.flatnonzero(vertex == index)
    waiting = vertex < 0
    for radius, more in (*_RINGS, (np.inf, extra)):
        ring = waiting & (distance <= radius)
        waiting &= ~ring
        if ring.any():
            yield gauss(cell, 2 * order + max(more, extra)), np.flatnonzero(ring)
