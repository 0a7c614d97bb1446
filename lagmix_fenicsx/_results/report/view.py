"""From where a 3D domain is seen, and what is cut away, so that its marked points show.

All positions here are those of the drawn surface, which is scaled to unit size.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

# The usual direction to the eye. The other candidates are its mirror images.
EYE = (1.9, -2.6, 1.7)
# A cut may take at most this share of the ground plan.
_LARGEST_CUT = 0.5
# A facet this close to a point is taken to be the one on which it lies.
_OWN_FACET = 0.015


@dataclass(frozen=True)
class View:
    """A direction from which the domain is seen, with z upward.

    Attributes:
        cut: The x and y of a vertical edge. All that lies between it and the eye is cut away.
    """

    eye: tuple[float, ...] = EYE
    cut: tuple[float, ...] | None = None

    @property
    def direction(self) -> np.ndarray:
        """The unit vector towards the eye."""
        return np.array(self.eye) / np.linalg.norm(self.eye)

    @property
    def screen_axes(self) -> np.ndarray:
        """Where the x, y and z axes point in the image, indexed [axis, right or up]."""
        right = np.cross((0, 0, 1), self.eye)
        basis = np.array([right, np.cross(self.eye, right)])
        return np.asarray((basis / np.linalg.norm(basis, axis=1, keepdims=True)).T)

    def removes(self, points: np.ndarray) -> np.ndarray:
        """Which points lie inside the part that is cut away, and not just on its faces."""
        if self.cut is None:
            return np.zeros(len(points), dtype=bool)
        beyond = (points[:, :2] - self.cut) * np.sign(self.eye[:2])
        return np.asarray(np.all(beyond > 1e-3, axis=1))


def best_views(
    points: np.ndarray, facets: np.ndarray, box: np.ndarray
) -> list[tuple[View, np.ndarray]]:
    """One or two views that show as many of the points as possible, with those that each shows.

    Args:
        points: The points, indexed [point, axis].
        facets: The boundary's triangles or quadrilaterals, indexed [facet, corner, axis].
        box: The side lengths of the bounding box.
    """
    triangles = facets[:, :3]
    if facets.shape[1] == 4:
        triangles = np.concatenate([triangles, facets[:, [0, 2, 3]]])
    eyes: list[tuple[float, ...]] = [
        (x * EYE[0], y * EYE[1], z * EYE[2]) for z, y, x in product((1, -1), repeat=3)
    ]
    is_free = {eye: _has_free_sight(points, View(eye).direction, triangles) for eye in eyes}

    # Of equally good views the earliest is taken.
    usual, whole = View(cut=tuple(box[:2] / 2)), [View(eye) for eye in eyes]
    cut_at_points = []
    for eye, point in product(eyes, points):
        removed = np.where(np.array(eye[:2]) > 0, box[:2] - point[:2], point[:2])
        if removed.prod() <= _LARGEST_CUT * box[:2].prod():
            cut_at_points.append(View(eye, cut=tuple(point[:2])))

    choices = []
    for candidates in ([usual, *whole], [usual, *whole, *cut_at_points]):
        choices.append(_greedy({v: _shows(v, points, is_free[v.eye]) for v in candidates}))
    # A cut through a point hides much else, so it is made only if it shows more points.
    return max(choices, key=lambda choice: np.any([shown for _, shown in choice], axis=0).sum())


def _greedy(shown: dict[View, np.ndarray]) -> list[tuple[View, np.ndarray]]:
    """The view that shows the most points, and the one that shows the most of the rest, if any."""
    first = max(shown, key=lambda view: shown[view].sum())
    second = max(shown, key=lambda view: np.sum(shown[view] & ~shown[first]))
    views = [first, second] if np.any(shown[second] & ~shown[first]) else [first]
    return [(view, shown[view]) for view in views]


def _shows(view: View, points: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Which points lie on the surface that is seen: the boundary, or a face of the cut."""
    on_cut = view.removes(points + _OWN_FACET * view.direction)
    return np.asarray((is_free | on_cut) & ~view.removes(points))


def _has_free_sight(points: np.ndarray, direction: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Whether the ray from each point meets no triangle, by Möller and Trumbore's test."""
    corner = triangles[:, 0]
    first, second = triangles[:, 1] - corner, triangles[:, 2] - corner
    normal = np.cross(direction, second)
    determinant = np.sum(first * normal, axis=1)
    determinant[determinant == 0] = np.nan  # The ray is parallel to these.
    free = []
    for point in points:
        offset = point - corner
        turned = np.cross(offset, first)
        along_first = np.sum(offset * normal, axis=1) / determinant
        along_second = turned @ direction / determinant
        distance = np.sum(second * turned, axis=1) / determinant
        margin = np.minimum(np.minimum(along_first, along_second), 1 - along_first - along_second)
        free.append(not np.any((margin >= -1e-9) & (distance > _OWN_FACET)))
    return np.array(free, dtype=bool)
