"""Finding the cells that hold given points."""

import numpy as np

from .cells import Cell
from .geometry import CellGeometry, cofactors, times

# So many pairs in slabs across one direction are checked sooner than SciPy is imported.
_FEW_PAIRS = 2_000_000
# A point within this share of a cell's height lies on its facet.
ON_FACET = 1e-11


def pull_back(cell: Cell, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Reference points [point, cell, axis] of positions [axis, point, cell], by Newton's method."""
    points = np.broadcast_to(cell.centre, x.T.shape).swapaxes(0, 1).copy()
    straight = cell.simplex and cell.degree == 1
    with np.errstate(all="ignore"):
        for _ in range(1 if straight else 12):
            mapping = CellGeometry(cell, nodes, points, straight)
            step = times(cofactors(mapping.jacobian).swapaxes(0, 1), x - mapping.x) / mapping.det
            points = np.nan_to_num(points + np.moveaxis(step, 0, -1), nan=2).clip(-1, 2)
        miss = np.abs(CellGeometry(cell, nodes, points, straight).x - x).max(axis=0)
    size = np.ptp(nodes, axis=1).max(axis=1) + 1e-7 * np.abs(x).max(axis=0)
    return np.where((miss <= 1e-7 * size)[..., None], points, 2.0)


def depths(cell: Cell, points: np.ndarray) -> np.ndarray:
    """How far inside each facet some reference points lie, with the facet as the last index."""
    offsets = np.sum(cell.vertices[cell.facets[:, 0]] * cell.normals, axis=1)
    return np.asarray(offsets - points @ cell.normals.T)


def holding(cell: Cell, nodes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose closure holds a point, and its reference position in each."""
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = 0.3 * (high - low).max(axis=1, keepdims=True)
    near = np.flatnonzero(np.all((low - margin <= point) & (point <= high + margin), axis=1))
    if not len(near):
        return near, np.zeros((0, cell.dim))
    reference = pull_back(cell, nodes[near] - point, np.zeros((cell.dim, 1, len(near))))[0]
    inside = np.all(depths(cell, reference) >= -_rounding(cell, nodes[near]), axis=1)
    return near[inside], reference[inside]


def on_facets(cell: Cell, nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """On which facets of each cell its reference point lies, to rounding."""
    return np.asarray(depths(cell, reference) <= _rounding(cell, nodes))


def _rounding(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """The depth that the rounding of the nodes can explain, indexed [cell, facet]."""
    if not len(nodes):
        return np.zeros((0, len(cell.facets)))
    jacobians = np.moveaxis(CellGeometry(cell, nodes, cell.centre).jacobian[:, :, 0], -1, 0)
    inverse_heights = np.linalg.norm(cell.normals @ np.linalg.inv(jacobians), axis=2)
    return np.asarray(ON_FACET + 1e-15 * np.abs(nodes).max(axis=(1, 2))[:, None] * inverse_heights)


def within(
    points: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a ball and a point in it, as two arrays of indices."""
    direction = np.sqrt([2, 3, 5][: points.shape[1]])
    direction /= np.linalg.norm(direction)
    heights = points @ direction
    order = np.argsort(heights)
    low, high = (np.searchsorted(heights[order], centres @ direction + s * radii) for s in (-1, 1))
    if (high - low).sum() > _FEW_PAIRS:
        from scipy.spatial import KDTree

        near = KDTree(points).query_ball_point(centres, radii)
        balls = np.repeat(np.arange(len(near)), [len(found) for found in near])
        return balls, np.concatenate(near).astype(np.int64)
    balls = np.repeat(np.arange(len(radii)), high - low)
    found = order[np.arange(len(balls)) - (np.cumsum(high - low) - high)[balls]]
    inside = np.linalg.norm(points[found] - centres[balls], axis=1) <= radii[balls]
    return balls[inside], found[inside]
