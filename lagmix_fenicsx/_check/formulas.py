"""A formula of outputs, in interval arithmetic."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .theorem import Interval

# Each of these is monotone in each operand on either side of zero. So it takes its extremes where
# each operand is at an end of its interval, or at zero.
_MONOTONE = (
    *("add", "multiply", "divide", "power", "absolute", "sqrt", "exp", "log", "minimum", "maximum"),
    *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "real", "conjugate", "where"),
    *("less", "less_equal", "greater", "greater_equal"),
)
_OTHERS = ("sin", "cos", "tan", "arctan2", "equal", "not_equal")
_FUNCTIONS: dict[str, Callable] = {name: getattr(np, name) for name in _MONOTONE + _OTHERS}
_FUNCTIONS["erf"] = math.erf


def evaluate(tree: Any, inputs: dict[str, Interval]) -> tuple[Interval, bool]:
    """The range of a formula, and whether that range is proved.

    A formula is a number, the name of an output, or a list of a function's name and its operands.
    """
    if isinstance(tree, str):
        low, high, rounding = inputs[tree]
        return Interval(low, high, rounding), True
    if not isinstance(tree, list):
        return Interval(tree, tree), True
    name, *branches = tree
    operands, are_proved = zip(*(evaluate(branch, inputs) for branch in branches), strict=True)
    low, high = _range(name, operands)
    wider = [Interval(low - rounding, high + rounding) for low, high, rounding in operands]
    lowest, highest = _range(name, wider)
    rounding = np.nan_to_num(max(low - lowest, highest - high), posinf=0) + 1e-15 * max(
        abs(low), abs(high)
    )
    # A negative base has real powers only at whole numbers, which the ends do not show.
    has_gaps = name == "power" and operands[0].low < 0 and operands[1].low < operands[1].high
    return Interval(low, high, rounding), all(are_proved) and name not in _OTHERS and not has_gaps


def _range(name: str, operands: Any) -> tuple[float, float]:
    candidates = [
        np.array([low, high, np.clip(0, low, high)], dtype=float) for low, high, _ in operands
    ]
    with np.errstate(all="ignore"):
        values = np.array(
            [_FUNCTIONS[name](*at) for at in itertools.product(*candidates)], dtype=float
        )
    return (values.min(), values.max()) if np.isfinite(values).all() else (-np.inf, np.inf)
