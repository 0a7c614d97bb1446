"""Interval arithmetic: limits on the values of scalar UFL expressions over boxes.

The limits are not rounded outward, and may be far from sharp or infinite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl.classes as node

from .evaluate import OPERATIONS

# The ends are arrays or NumPy's scalars, of numbers or of truth values.
type Interval = tuple[Any, Any]


def apply(kind: type, *operands: Interval) -> Interval:
    """The limits of one UFL operation, from those of its operands."""
    if kind in _RULES:
        low, high = _RULES[kind](*operands)
    else:  # monotone in all operands at once, on its domain
        domain = DOMAINS.get(kind, (-np.inf, np.inf))
        ends = (OPERATIONS[kind](*(np.clip(a[end], *domain) for a in operands)) for end in (0, 1))
        low, high = _hull(*ends)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # what is not a number is not known


def _hull(a: np.ndarray, b: np.ndarray) -> Interval:
    return np.minimum(a, b), np.maximum(a, b)


def _unless(unknown: np.ndarray, limits: Interval, widest: float = np.inf) -> Interval:
    return np.where(unknown, -widest, limits[0]), np.where(unknown, widest, limits[1])


def _corners(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    """The range of a function that is monotone in each operand. Zero times infinity is ignored."""
    p, q, r, s = (operation(x, y) for x in a for y in b)
    return np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _product(a: Interval, b: Interval) -> Interval:
    if a is b:
        a = b = _magnitude(a)
    return _corners(np.multiply, a, b)


def _quotient(a: Interval, b: Interval) -> Interval:
    return _unless((b[0] <= 0) & (b[1] >= 0), _corners(np.divide, a, b))


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = np.ndim(exponent[0]) == 0 and exponent[0] == exponent[1] and exponent[0] % 1 == 0
    if not whole:
        positive = _corners(np.power, (np.maximum(base[0], 0), base[1]), exponent)
        return _unless((base[0] < 0) & _passes(exponent, 0, 1), positive)
    n = exponent[0]
    low, high = (end ** abs(n) for end in (base if n % 2 else _magnitude(base)))
    return (low, high) if n >= 0 else _quotient((1.0, 1.0), (low, high))


def _passes(a: Interval, point: float, period: float) -> np.ndarray:
    """Whether the interval holds the point plus some multiple of the period."""
    return ~(np.ceil((a[0] - point) / period) > np.floor((a[1] - point) / period))


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def limits(a: Interval) -> Interval:
        low, high = _hull(function(a[0]), function(a[1]))
        trough, peak = (_passes(a, crest + shift, 2 * np.pi) for shift in (np.pi, 0))
        return np.where(trough, -1.0, low), np.where(peak, 1.0, high)

    return limits


def _angle(y: Interval, x: Interval) -> Interval:
    cut = (x[0] <= 0) & (y[0] < 0) & (y[1] >= 0)
    origin = (x[0] <= 0) & (x[1] >= 0) & (y[0] <= 0) & (y[1] >= 0)
    return _unless(cut | origin, _corners(np.arctan2, (y[0] + 0.0, y[1]), x), np.pi)


def _choice(test: Interval, yes: Interval, no: Interval) -> Interval:
    either = np.minimum(yes[0], no[0]), np.maximum(yes[1], no[1])
    low, high = (np.where(test[0], yes[i], np.where(test[1], either[i], no[i])) for i in (0, 1))
    return low, high


def _equal(a: Interval, b: Interval) -> Interval:
    return (a[0] >= b[1]) & (a[1] <= b[0]), (a[0] <= b[1]) & (a[1] >= b[0])


# A condition's limits say whether it holds everywhere, and whether it may hold somewhere.
_RULES: dict[type, Callable[..., Interval]] = {
    node.Sum: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    node.Product: _product,
    node.Division: _quotient,
    node.Power: _power,
    node.Abs: _magnitude,
    node.Sin: _wave(np.sin, np.pi / 2),
    node.Cos: _wave(np.cos, 0),
    node.Tan: lambda a: _unless(_passes(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    node.Cosh: lambda a: _hull(*map(np.cosh, _magnitude(a))),
    node.Atan2: _angle,
    node.Conditional: _choice,
    node.LT: lambda a, b: (a[1] < b[0], a[0] < b[1]),
    node.LE: lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    node.GT: lambda a, b: (a[0] > b[1], a[1] > b[0]),
    node.GE: lambda a, b: (a[0] >= b[1], a[1] >= b[0]),
    node.EQ: _equal,
    node.NE: lambda a, b: (~_equal(a, b)[1], ~_equal(a, b)[0]),
}
DOMAINS = {node.Sqrt: (0, np.inf), node.Ln: (0, np.inf), node.Asin: (-1, 1), node.Acos: (-1, 1)}
