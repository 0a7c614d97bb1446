"""Conjugate gradients, one step at a time.

The callers stop by the energy that a step gains, or by the sum of the imbalances, as those decide
the bounds. PETSc's own loop reports neither.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from .._system.parallel import Comm, total

type Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    comm: Comm,
    apply: Operator,
    precondition: Operator,
    solution: np.ndarray,
    residual: np.ndarray,
) -> Iterator[float]:
    """Improve the solution and its residual in place, and yield each step's fall in energy.

    This is the flexible variant, as the preconditioner is not linear. It ends on all ranks when
    no further step is possible.
    """
    previous = None
    while True:
        direction = precondition(residual)
        if previous is not None:
            old_direction, old_image, old_curvature = previous
            overlap = float(total(comm, direction @ old_image))
            _add(direction, -overlap / old_curvature, old_direction)
        image = apply(direction)
        products = total(comm, np.array([direction @ image, direction @ residual]))
        curvature, slope = products.tolist()
        if not (curvature > 0 and math.isfinite(slope / curvature)):
            return
        step = slope / curvature
        _add(solution, step, direction)
        _add(residual, -step, image)
        previous = direction, image, curvature
        yield step * slope


def _add(target: np.ndarray, factor: float, other: np.ndarray) -> None:
    """Add a multiple of another vector in place, with no temporary array."""
    if len(target):  # daxpy fails on empty arrays.
        daxpy(other, target, a=factor)
