"""A formula of outputs, in interval arithmetic."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .theorem import Interval

# Each of these takes its extremes where each operand is at an end of its interval, at zero, or
# equal to the other one.
_SIMPLE = (
    *("add", "multiply", "divide", "power", "absolute", "sqrt", "exp", "log", "minimum", "maximum"),
    *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "real", "conjugate", "where"),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
)
_OTHERS = ("sin", "cos", "tan", "arctan2")
_FUNCTIONS: dict[str, Callable] = {name: getattr(np, name) for name in _SIMPLE + _OTHERS}
_FUNCTIONS["erf"] = math.erf


def evaluate(tree: Any, inputs: dict[str, Interval]) -> tuple[Interval, bool]:
    """The range of a formula, and whether that range is proved.

    A formula is a number, the name of an output, or a list of a function's name and its operands.
    """
    if isinstance(tree, str):
        return inputs[tree], True
    if not isinstance(tree, list):
        return Interval(tree, tree), True
    name, *branches = tree
    if name == "multiply" and branches[0] == branches[1]:
        name, branches = "power", [branches[0], 2.0]
    operands, are_proved = zip(*(evaluate(branch, inputs) for branch in branches), strict=True)
    low, high = _range(name, operands, [0] * len(operands))

    def effect(widenings: list[float], if_unbounded: float) -> float:
        lowest, highest = _range(name, operands, widenings)
        if not math.isfinite(highest - lowest):
            return if_unbounded
        return max(low - lowest, highest - high)

    if not math.isfinite(high - low):
        return Interval(-math.inf, math.inf), False
    negligible = effect([operand.negligible for operand in operands], if_unbounded=0.0)
    negligible += 1e-15 * max(abs(low), abs(high))
    doubt = effect([operand.doubt for operand in operands], if_unbounded=math.inf)
    interval = Interval(low, high, negligible, doubt)
    # A negative base has real powers only at whole numbers, which the ends do not show.
    has_gaps = name == "power" and operands[0].low < 0 and operands[1].low < operands[1].high
    return interval, all(are_proved) and name not in _OTHERS and not has_gaps


def has_open_test(tree: Any, inputs: dict[str, Interval]) -> bool:
    """Whether these intervals leave some test in the formula undecided."""
    if not isinstance(tree, list):
        return False
    name, *branches = tree
    if name == "where":
        truth, _ = evaluate(branches[0], inputs)
        if truth.low < truth.high:
            return True
    return any(has_open_test(branch, inputs) for branch in branches)


def _range(
    name: str, operands: Sequence[Interval], widenings: Sequence[float]
) -> tuple[float, float]:
    candidates, common = [], max(operand.low for operand in operands)
    for operand, widening in zip(operands, widenings, strict=True):
        low, high = operand.low - widening, operand.high + widening
        candidates.append(np.clip([low, high, 0.0, common], low, high))
    with np.errstate(all="ignore"):
        values = np.array([float(_FUNCTIONS[name](*at)) for at in itertools.product(*candidates)])
    return (values.min(), values.max()) if np.isfinite(values).all() else (-math.inf, math.inf)
