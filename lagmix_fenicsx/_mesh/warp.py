"""Whether faces of four sides keep their shape when each is cut into two triangles."""

import numpy as np

from .._system.notices import Notice

# A mesh with this notice no longer has the shape of its file, so nothing is guaranteed on it.
RESHAPED = Notice(
    "Curved faces of four sides changed their shape when their cells were split into tetrahedra.",
    level="warning",
)
# The positions of a face's nine points, by rows, in the order in which the functions take them.
LATTICE = np.array([(i, j) for j in (0, 0.5, 1) for i in (0, 0.5, 1)])
# A face that leaves its place by less than this share of its size has only been rounded.
_ROUNDING = 1e-12


def are_flat(faces: np.ndarray) -> np.ndarray:
    """Which faces lie in a plane. They are indexed [face, point, axis]."""
    thickness = np.linalg.svdvals(faces - faces[:, :1])[:, -1]
    return np.asarray(thickness <= _tolerance(faces))


def are_quadratic(faces: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Which faces have no term of a total degree above two, so that curved triangles hold them.

    The sides of a straight cell have none. The second difference along one axis must be the same
    in all three rows of the face, and likewise along the other.
    """
    grid = (faces - faces[:, :1]).reshape(-1, 3, 3, 3)
    along_rows = np.ptp(np.diff(grid, n=2, axis=2), axis=1)
    along_columns = np.ptp(np.diff(grid, n=2, axis=1), axis=2)
    excess = np.maximum(along_rows, along_columns).max(axis=(1, 2))
    return np.asarray(excess <= 4 * _tolerance(faces) + tolerance)


def _tolerance(faces: np.ndarray) -> np.ndarray:
    sizes = np.ptp(faces, axis=1).max(axis=1)
    return np.asarray(_ROUNDING * sizes + 8 * np.finfo(float).eps * np.abs(faces).max(axis=(1, 2)))
