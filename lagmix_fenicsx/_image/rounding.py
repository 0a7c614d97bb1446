"""What the bounds pay for floating point."""

import sys

import numpy as np

from .._system.parallel import largest
from .slab import Slab, power_of_two_above

# A double has 53 bits. These leave room for a sum of 16 values, with any signs.
_BITS = 49


def snap(slab: Slab, fields: list[np.ndarray], at_least: float = 0.0) -> None:
    """Round fields in place to multiples of one power of two, so that short sums are exact.

    The bounds hold for any field, so this costs nothing. Values up to `at_least` may join a sum.
    """
    own = np.array([[field.max(initial=0), -field.min(initial=0)] for field in fields])
    is_broken = not np.isfinite(own).all()
    if slab.total(is_broken):
        for field in fields:
            field.fill(0.0)
        return
    quantum = power_of_two_above(largest(slab.comm, own, at_least)) / 2**_BITS
    for field in fields:
        field /= quantum
        np.rint(field, out=field)
        field *= quantum


def allowance(slab: Slab) -> float:
    """A bound on the error of a sum over the grid, as a share of the sum of its terms' sizes.

    Summing n terms in any order costs at most n half-units in the last place, and each sum has at
    most eight terms for each cell, or one for each layer. The constant covers the few dozen
    operations that make a term, add the sums up, and turn them into an answer. Paying whole units
    covers the second order.
    """
    layers = sum(map(len, slab.widths))
    return (8 * slab.cells + 4 * layers + 100) * sys.float_info.epsilon
