"""Bounds on a formula over subcells of cells, and over complex discs around them.

The real range says how much a formula can vary. The size of its analytic continuation on a disc
says how well polynomials approximate it, and so how accurate a Gauss rule is. A formula that
switches branch inside a subcell has no continuation there, and its disc is infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl.classes as node

from . import intervals
from .evaluate import OPERATIONS, fold
from .expression import Scalar


@dataclass(frozen=True)
class Extent:
    """Where some subcells of cells lie, in true coordinates.

    Attributes:
        hull: Points whose convex hull holds each subcell, indexed [axis, point, subcell].
        centre: A point of each subcell, indexed [axis, subcell].
        radius: The radii of discs about the centre, indexed [axis, disc, subcell].
        reaches: If the discs lie on straight complex lines from the centre through the subcell, the
            factor by which each is wider than the subcell.
    """

    hull: np.ndarray
    centre: np.ndarray
    radius: np.ndarray
    reaches: np.ndarray | None = None

    def __getitem__(self, subcells: np.ndarray) -> "Extent":
        return Extent(
            self.hull[..., subcells],
            self.centre[..., subcells],
            self.radius[..., subcells],
            self.reaches,
        )


@dataclass(frozen=True, kw_only=True)
class BoxExtent(Extent):
    """The same for images of boxes, where a disc widens the box along any one of its axes.

    Attributes:
        net: The Bernstein coefficients of the map from each box, relative to the mesh's origin.
            They are indexed [axis, coefficient along each of the box's axes..., subcell].
        widening: The factor by which each disc widens the box.
    """

    net: np.ndarray
    widening: np.ndarray


class Enclosure(NamedTuple):
    """Bounds on one formula.

    Attributes:
        low, high: Its real range. For a condition: whether it holds everywhere, and somewhere.
        centre: Its value at the centre.
        radius: How far it moves from that value on each disc.
        least: A lower bound on its modulus on each disc.
        linear: Its values at the hull's points, where it is linear in the coordinates.
        undefined: Whether it may be no number somewhere, as the root of a negative one is.
    """

    low: Any
    high: Any
    centre: Any
    radius: Any
    least: Any
    linear: Any = None
    undefined: Any = False


def enclose(expressions: list[Scalar], extent: Extent, closed: bool = False) -> list[Enclosure]:
    """Bounds on each expression.

    Unless `closed`, a straight jump that only touches a subcell does not count, so that a formula
    may jump along the facets of the mesh.
    """

    def constant(number: float) -> Enclosure:
        value = np.float64(number)
        return Enclosure(value, value, value, np.float64(0), abs(value), value)

    def coordinate(axis: int) -> Enclosure:
        hull, centre, radius = extent.hull[axis], extent.centre[axis], extent.radius[axis]
        return Enclosure(hull.min(0), hull.max(0), centre, radius, abs(centre) - radius, hull)

    return fold(expressions, constant, coordinate, partial(_apply, closed))


def combine(kind: type, first: Enclosure, second: Enclosure) -> Enclosure:
    """Bounds on a sum, a product or a quotient, whose kind is UFL's class for it."""
    with np.errstate(all="ignore"):
        return _apply(False, kind, first, second)


_ORDERS = {node.LT: 1, node.LE: 1, node.GT: -1, node.GE: -1}
_ZERO = Enclosure(*[np.float64(0)] * 6)


def _apply(closed: bool, kind: type, *operands: Enclosure) -> Enclosure:
    found, a, b = _defined(closed, kind, *operands), operands[0], operands[-1]
    undefined = a.undefined | b.undefined
    if kind in (*_ORDERS, node.EQ, node.NE):  # a comparison with no number may go either way
        return found._replace(low=found.low & ~np.bool_(undefined), high=found.high | undefined)
    if kind is node.Conditional:
        undefined = (a.high & operands[1].undefined) | (~a.low & b.undefined)
    elif kind in intervals.DOMAINS:
        undefined = (
            undefined | (a.low < intervals.DOMAINS[kind][0]) | (a.high > intervals.DOMAINS[kind][1])
        )
    elif kind is node.Power:
        undefined = undefined | ((a.low < 0) & ((b.low != b.high) | (b.low % 1 != 0)))
    return found._replace(undefined=undefined)


def _defined(closed: bool, kind: type, *operands: Enclosure) -> Enclosure:
    """The bounds of an operation, wherever its value is a number."""
    low, high = intervals.apply(kind, *(operand[:2] for operand in operands))
    a, b = operands[0], operands[-1]
    centre = OPERATIONS[kind](*(operand.centre for operand in operands))
    if kind in (*_ORDERS, node.EQ, node.NE):
        low, high = _decide(kind, low > 0, high > 0, *_sides(a, b, closed))
        return Enclosure(low, high, centre, 0.0, 0.0)
    if kind is node.Conditional:
        return _branch((low, high, centre), a.low, ~a.high, operands[1], b)
    if kind is node.Abs:
        below, above, _ = _sides(a, _ZERO, closed)
        negated = a._replace(centre=-a.centre, linear=None if a.linear is None else -a.linear)
        return _branch((low, high, centre), above | (a.low >= 0), below | (a.high <= 0), a, negated)
    if kind in (node.MinValue, node.MaxValue):
        below, above, _ = _sides(a, b, closed)
        first, second = (a, b) if kind is node.MinValue else (b, a)
        return _branch(
            (low, high, centre), below | (a.high <= b.low), above | (a.low >= b.high), first, second
        )
    radius, least = _DISCS[kind](centre, *operands)
    # What is not a number is not known.
    radius = np.fmin(radius, np.inf)
    linear = _linear(kind, a, b)
    if np.ndim(linear):
        low, high = np.fmax(low, linear.min(axis=0)), np.fmin(high, linear.max(axis=0))
    least = np.where(radius < np.inf, np.fmax(least, abs(centre) - radius), 0)
    return Enclosure(low, high, centre, radius, least, linear)


def _linear(kind: type, a: Enclosure, b: Enclosure) -> Any:
    if a.linear is None or b.linear is None:
        return None
    scaled = not np.ndim(b.linear) or (kind is node.Product and not np.ndim(a.linear))
    if kind is node.Sum or (kind in (node.Product, node.Division) and scaled):
        return OPERATIONS[kind](a.linear, b.linear)
    return None


def _sides(a: Enclosure, b: Enclosure, closed: bool) -> tuple[Any, Any, Any]:
    """Where a linear a - b is negative, positive, and not zero, in all but a rounding error."""
    is_linear = a.linear is not None and b.linear is not None
    gap = a.linear - b.linear if is_linear else 0.0
    if closed or not np.ndim(gap):
        return np.False_, np.False_, np.False_
    assert isinstance(gap, np.ndarray)
    low, high = gap.min(axis=0), gap.max(axis=0)
    leeway = 4e-15 * (abs(a.centre) + abs(b.centre) + high - low)
    below, above = (high <= leeway) & (low < -leeway), (low >= -leeway) & (high > leeway)
    return below, above, high - low > leeway


def _decide(
    kind: type, always: Any, sometimes: Any, below: Any, above: Any, sloped: Any
) -> tuple[Any, Any]:
    if kind in _ORDERS:
        true, false = (below, above)[:: _ORDERS[kind]]
    else:
        true, false = (sloped, np.False_) if kind is node.NE else (np.False_, sloped)
    return (always | true) & ~false, (sometimes | true) & ~false


def _branch(
    values: tuple[Any, Any, Any], first: Any, second: Any, a: Enclosure, b: Enclosure
) -> Enclosure:
    """The bounds of a where `first` holds, and those of b where `second` does."""
    low, high, centre = values

    def pick(x: Any, y: Any, neither: Any) -> Any:
        return np.where(first, x, np.where(second, y, neither))

    linear = None
    if np.ndim(a.linear) and np.ndim(b.linear):
        linear = pick(a.linear, b.linear, np.nan)
    radius, least = pick(a.radius, b.radius, np.inf), pick(a.least, b.least, 0)
    return Enclosure(low, high, pick(a.centre, b.centre, centre), radius, least, linear)


def _positive(value: Any) -> Any:
    return np.fmax(value, 0)


def _product(_: Any, a: Enclosure, b: Enclosure) -> tuple[Any, Any]:
    radius = abs(a.centre) * b.radius + a.radius * (abs(b.centre) + b.radius)
    return radius, _positive(a.least) * _positive(b.least)


def _quotient(value: Any, a: Enclosure, b: Enclosure) -> tuple[Any, Any]:
    radius = (a.radius + abs(value) * b.radius) / _positive(b.least)
    return radius, _positive(a.least) / (abs(b.centre) + b.radius)


def _logarithm(a: Enclosure) -> Any:
    return np.where(a.centre > 0, -np.log1p(-a.radius / a.centre), np.inf)


def _exponential(exponent: Any, spread: Any) -> tuple[Any, Any]:
    return np.exp(exponent + spread) - np.exp(exponent), np.exp(exponent - spread)


def _power(value: Any, base: Enclosure, exponent: Enclosure) -> tuple[Any, Any]:
    n = exponent.centre
    if not np.ndim(n) and n % 1 == 0:
        size, least = abs(base.centre), _positive(base.least) ** abs(n)
        radius = (size + base.radius) ** abs(n) - size ** abs(n)
        if n >= 0:
            return radius, least
        return abs(value) * radius / least, (size + base.radius) ** n
    logarithm = Enclosure(0, 0, np.log(base.centre), _logarithm(base), 0)
    return _exponential(n * logarithm.centre, _product(0, logarithm, exponent)[0])


def _angle(_: Any, y: Enclosure, x: Enclosure) -> tuple[Any, Any]:
    cut = (x.low <= 0) & (y.low < 0) & (y.high >= 0)
    radius = -np.log1p(-(x.radius + y.radius) / np.hypot(x.centre, y.centre))
    return np.where(cut, np.inf, radius), 0


def _by_slope(slope: Callable[[Any, Any], Any]) -> Callable[[Any, Enclosure], tuple[Any, Any]]:
    """The rule for a function whose derivative on a disc of centre c and radius r is so bounded."""
    return lambda _, a: (a.radius * slope(abs(a.centre), a.radius), 0)


def _tanh_slope(c: Any, r: Any) -> Any:
    return 1 / (np.sinh(_positive(c - r)) ** 2 + np.where(r < np.pi / 2, np.cos(r) ** 2, 0))


def _wave(value: Any, a: Enclosure) -> tuple[Any, Any]:
    """The sine or cosine, by the addition theorem."""
    slope = np.sqrt(1 + 1e-15 - value**2)
    return slope * np.sinh(a.radius) + abs(value) * 2 * np.sinh(a.radius / 2) ** 2, 0


def _hyperbolic(_: Any, a: Enclosure) -> tuple[Any, Any]:
    return np.cosh(a.centre) * np.expm1(a.radius), np.sinh(_positive(abs(a.centre) - a.radius))


_ARCSINE = _by_slope(lambda c, r: 1 / _positive(1 - c - r) ** 0.5 / _positive(1 + c - r) ** 0.5)
# Each rule takes the value at the centre and the operands, and gives the radius and least modulus.
_DISCS: dict[type, Callable[..., tuple[Any, Any]]] = {
    node.Sum: lambda _, a, b: (a.radius + b.radius, 0),
    node.Product: _product,
    node.Division: _quotient,
    node.Power: _power,
    node.Sqrt: lambda value, a: (value - np.sqrt(a.centre - a.radius), 0),
    node.Exp: lambda _, a: _exponential(a.centre, a.radius),
    node.Ln: lambda _, a: (_logarithm(a), 0),
    node.Sin: _wave,
    node.Cos: _wave,
    node.Tan: _by_slope(lambda c, r: _positive(abs(np.cos(c)) - np.expm1(r)) ** -2.0),
    node.Sinh: _hyperbolic,
    node.Cosh: _hyperbolic,
    node.Tanh: _by_slope(_tanh_slope),
    node.Asin: _ARCSINE,
    node.Acos: _ARCSINE,
    node.Atan: _by_slope(lambda c, r: _positive(np.hypot(1, c) - r) ** -2.0),
    node.Atan2: _angle,
    node.Erf: _by_slope(lambda c, r: 2 / np.pi**0.5 * np.exp(r**2 - _positive(c - r) ** 2)),
    node.Real: lambda _, a: (a.radius, a.least),
    node.Conj: lambda _, a: (a.radius, a.least),
}
