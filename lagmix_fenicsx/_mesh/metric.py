"""Lengths that count for less along some lines, so that bisection stretches the cells near them.

Near a singular edge or a thin well, a solution varies fast across the line and slowly along it.
Cells of equal sides would be wasted there, and would cap the rate of convergence.
"""

from dataclasses import dataclass

import numpy as np

# The most by which a length is shortened along a singular edge, and along the axis.
_STRETCH, _AXIAL_STRETCH = 16, 4000
# An edge is compared with so many of the nearest singular segments.
_CANDIDATES = 8
# Lines with at least this cosine between them count as parallel.
_PARALLEL = 0.98


@dataclass(frozen=True)
class AlongAxis:
    """A measure of edges around a thin well in a body of revolution.

    The pressure goes like log r there, so a cell should be about as wide as its distance r from the
    axis, but may be as tall as the well. An edge's height is therefore scaled by r / `height`.

    Attributes:
        axis: The coordinate x of the axis.
        height: The height of the well.
        anisotropy: The factor by which the permeability makes every height count for more.
    """

    axis: float
    height: float
    anisotropy: float

    def lengths(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        radius = np.maximum(first[:, 0], second[:, 0]) - self.axis
        # The solvers lose their accuracy on cells that are stretched further.
        least = min(self.anisotropy / _AXIAL_STRETCH, 1)
        scale = np.clip(radius / self.height, least, 1)
        across, along = (second - first).T
        return np.asarray(np.hypot(across, scale * along))


class AlongSegments:
    """A measure of edges around segments, which are indexed [segment, end, axis].

    If an edge's farther end lies at the distance r from the nearest segment, its length along that
    segment is scaled by sqrt(r / reach). The reach is the distance to a segment of another
    direction, but at most twice the segment's length.
    """

    def __init__(self, segments: np.ndarray):
        from scipy.spatial import KDTree

        spans = segments[:, 1] - segments[:, 0]
        self._starts, self._lengths = segments[:, 0], np.linalg.norm(spans, axis=1)
        self._directions = spans / self._lengths[:, None]
        self._tree = KDTree(segments.mean(axis=1))

    def lengths(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        span, middle = second - first, (first + second) / 2
        near = self._tree.query(middle, range(1, min(_CANDIDATES, len(self._starts)) + 1))[1]
        distances = self._distances(middle, near)
        nearest = np.take_along_axis(near, distances.argmin(axis=1)[:, None], axis=1)
        direction = self._directions[nearest]
        parallel = np.abs((self._directions[near] * direction).sum(axis=2)) > _PARALLEL
        others = np.where(parallel, np.inf, distances).min(axis=1, keepdims=True)
        reach = np.minimum(others, 2 * self._lengths[nearest]).clip(1e-300)
        farther = np.maximum(self._distances(first, nearest), self._distances(second, nearest))
        squared = (np.minimum(farther, reach) / reach).clip(_STRETCH**-2)[:, 0]
        along = (span * direction[:, 0]).sum(axis=1)
        return np.sqrt((span**2).sum(axis=1) - (1 - squared) * along**2)

    def _distances(self, points: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """The distance of each point from its own row of segments."""
        offsets, directions = points[:, None] - self._starts[segments], self._directions[segments]
        along = (offsets * directions).sum(axis=2).clip(0, self._lengths[segments])
        return np.asarray(np.linalg.norm(offsets - along[..., None] * directions, axis=2))


# Each gives the `lengths` of the edges between two arrays of points.
type Metric = AlongAxis | AlongSegments
