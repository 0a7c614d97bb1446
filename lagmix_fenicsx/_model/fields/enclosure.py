"""Bounds on a formula over subcells, and over complex discs around them.

The real range says how much a formula can vary. The size of its analytic continuation on a disc
says how well polynomials approximate it, and so how accurate a Gauss rule is. A formula that
switches branch inside a subcell has no continuation there, and its disc is infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl.classes as node

from . import intervals
from .evaluate import OPERATIONS, fold
from .expression import Scalar

_COMPARISONS = (node.LT, node.LE, node.GT, node.GE, node.EQ, node.NE)
_ZERO, _NOWHERE = np.array(0.0), np.array(False)
# The difference of two linear formulas is uncertain by this share of their sizes.
LEEWAY = 4e-15


@dataclass(frozen=True)
class Extent:
    """Where some subcells lie, in true coordinates.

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

    @staticmethod
    def around(hull: np.ndarray) -> "Extent":
        """The convex hulls of some points, with no discs. It serves for real ranges alone."""
        centre = hull.mean(axis=1)
        return Extent(hull, centre, radius=np.zeros_like(centre)[:, None])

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
    """Bounds on one formula, by subcell. An array with no axes holds for all subcells.

    Attributes:
        low, high: Its real range. For a condition: whether it holds everywhere, and somewhere.
        centre: Its value at the centre.
        radius: How far it moves from that value on each disc.
        least: A lower bound on its modulus on each disc.
        linear: Its values at the hull's points, where it is linear in the coordinates.
        undefined: Whether it may be no number somewhere, as the root of a negative one is.
    """

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    radius: np.ndarray
    least: np.ndarray
    linear: np.ndarray | None = None
    undefined: np.ndarray = _NOWHERE


def enclose(expressions: list[Scalar], extent: Extent, closed: bool = False) -> list[Enclosure]:
    """Bounds on each expression.

    Unless `closed`, a straight jump that only touches a subcell does not count, so that a formula
    may jump along the facets of the mesh.
    """

    def coordinate(axis: int) -> Enclosure:
        hull, centre, radius = extent.hull[axis], extent.centre[axis], extent.radius[axis]
        least = abs(centre) - radius
        return Enclosure(hull.min(axis=0), hull.max(axis=0), centre, radius, least, linear=hull)

    return fold(expressions, _constant, coordinate, partial(_apply, closed))


def combine(kind: type, first: Enclosure, second: Enclosure) -> Enclosure:
    """Bounds on a sum, a product or a quotient, whose kind is UFL's class for it."""
    with np.errstate(all="ignore"):
        return _apply(False, kind, first, second)


def _constant(number: float) -> Enclosure:
    value = np.array(number, dtype=float)
    return Enclosure(value, value, centre=value, radius=_ZERO, least=abs(value), linear=value)


def _apply(closed: bool, kind: type, *operands: Enclosure) -> Enclosure:
    """The bounds of an operation, with the places where it may be undefined."""
    found, a, b = _defined(closed, kind, *operands), operands[0], operands[-1]
    undefined = a.undefined | b.undefined
    if kind in _COMPARISONS:  # A comparison with no number may go either way.
        return found._replace(low=found.low & ~undefined, high=found.high | undefined)
    if kind is node.Conditional:
        undefined = (a.high & operands[1].undefined) | (~a.low & b.undefined)
    elif kind in intervals.DOMAINS:
        start, end = intervals.DOMAINS[kind]
        undefined = undefined | (a.low < start) | (a.high > end)
    elif kind is node.Power:
        is_fractional = (b.low != b.high) | (b.low % 1 != 0)
        undefined = undefined | ((a.low < 0) & is_fractional)
    return found._replace(undefined=undefined)


def _defined(closed: bool, kind: type, *operands: Enclosure) -> Enclosure:
    """The bounds of an operation, wherever its value is a number."""
    a, b = operands[0], operands[-1]
    low, high = intervals.apply(kind, *((operand.low, operand.high) for operand in operands))
    centre = OPERATIONS[kind](*(operand.centre for operand in operands))
    if kind in _COMPARISONS:
        holds, fails = _decide(kind, *_sides(a, b, closed))
        always, sometimes = ((low > 0) | holds) & ~fails, ((high > 0) | holds) & ~fails
        return Enclosure(always, sometimes, centre, radius=_ZERO, least=_ZERO)

    # These bounds hold for an operation that switches branch inside a subcell.
    switching = Enclosure(low, high, centre, radius=np.array(np.inf), least=_ZERO)
    if kind is node.Conditional:
        return _branch(switching, a.low, operands[1], ~a.high, b)
    if kind is node.Abs:
        below, above, _ = _sides(a, _constant(0), closed)
        negated = a._replace(centre=-a.centre, linear=None if a.linear is None else -a.linear)
        return _branch(switching, above | (a.low >= 0), a, below | (a.high <= 0), negated)
    if kind in (node.MinValue, node.MaxValue):
        below, above, _ = _sides(a, b, closed)
        first, second = (a, b) if kind is node.MinValue else (b, a)
        below, above = below | (a.high <= b.low), above | (a.low >= b.high)
        return _branch(switching, below, first, above, second)

    radius, least = _DISC_RULES[kind](centre, *operands)
    radius = np.fmin(radius, np.inf)  # What is not a number is not known.
    least = np.where(radius < np.inf, np.fmax(least, abs(centre) - radius), 0)
    linear = _linear(kind, a, b)
    if linear is not None and linear.ndim:
        low, high = np.fmax(low, linear.min(axis=0)), np.fmin(high, linear.max(axis=0))
    return Enclosure(low, high, centre, radius, least, linear)


def _linear(kind: type, a: Enclosure, b: Enclosure) -> np.ndarray | None:
    """The entry `linear` of a sum, or of a product or quotient with a constant."""
    if a.linear is None or b.linear is None:
        return None
    scaled = not b.linear.ndim or (kind is node.Product and not a.linear.ndim)
    if kind is node.Sum or (kind in (node.Product, node.Division) and scaled):
        return OPERATIONS[kind](a.linear, b.linear)
    return None


def _sides(a: Enclosure, b: Enclosure, closed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a linear a - b is negative, positive, and not zero, in all but a rounding error."""
    gap = _ZERO if a.linear is None or b.linear is None else a.linear - b.linear
    if closed or not gap.ndim:
        return _NOWHERE, _NOWHERE, _NOWHERE
    low, high = gap.min(axis=0), gap.max(axis=0)
    leeway = LEEWAY * (abs(a.centre) + abs(b.centre) + high - low)
    below, above = (high <= leeway) & (low < -leeway), (low >= -leeway) & (high > leeway)
    return below, above, high - low > leeway


def _decide(
    kind: type, below: np.ndarray, above: np.ndarray, sloped: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the result of `_sides` shows that a comparison holds, and that it fails."""
    if kind in (node.LT, node.LE):
        return below, above
    if kind in (node.GT, node.GE):
        return above, below
    return (sloped, _NOWHERE) if kind is node.NE else (_NOWHERE, sloped)


def _branch(
    switching: Enclosure, is_a: np.ndarray, a: Enclosure, is_b: np.ndarray, b: Enclosure
) -> Enclosure:
    """The bounds of a or of b on the subcells where one of them is taken throughout."""

    def pick(of_a: np.ndarray, of_b: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        return np.where(is_a, of_a, np.where(is_b, of_b, otherwise))

    linear = None
    if a.linear is not None and b.linear is not None and a.linear.ndim and b.linear.ndim:
        linear = pick(a.linear, b.linear, np.nan)
    return switching._replace(
        centre=pick(a.centre, b.centre, switching.centre),
        radius=pick(a.radius, b.radius, switching.radius),
        least=pick(a.least, b.least, switching.least),
        linear=linear,
    )


# Each rule below takes the value at the centre and the operands, and gives the entries `radius` and
# `least`. An operand is z = c + d, with a real centre c and |d| <= r. A rule that bounds |f'(z)|
# multiplies that bound by r.
type Disc = tuple[np.ndarray, np.ndarray]


def _positive(value: np.ndarray) -> np.ndarray:
    return np.fmax(value, 0)


def _unchanged(_: np.ndarray, a: Enclosure) -> Disc:
    """A real formula is its own real part and conjugate, and so has the same continuation."""
    return a.radius, a.least


def _sum(_: np.ndarray, a: Enclosure, b: Enclosure) -> Disc:
    """|d_a + d_b| <= r_a + r_b."""
    return a.radius + b.radius, _ZERO


def _product(_: np.ndarray, a: Enclosure, b: Enclosure) -> Disc:
    """|a b - c_a c_b| = |c_a d_b + d_a b| <= |c_a| r_b + r_a (|c_b| + r_b)."""
    radius = abs(a.centre) * b.radius + a.radius * (abs(b.centre) + b.radius)
    return radius, _positive(a.least) * _positive(b.least)


def _quotient(value: np.ndarray, a: Enclosure, b: Enclosure) -> Disc:
    """|a / b - v| = |d_a - v d_b| / |b| <= (r_a + |v| r_b) / |b|, where v = c_a / c_b."""
    radius = (a.radius + abs(value) * b.radius) / _positive(b.least)
    return radius, _positive(a.least) / (abs(b.centre) + b.radius)


def _power(value: np.ndarray, base: Enclosure, exponent: Enclosure) -> Disc:
    """|z^n - c^n| <= (|c| + r)^n - |c|^n for a whole n >= 0, by the binomial theorem.

    Then |z^-n - c^-n| = |c^-n| |z^n - c^n| / |z|^n. Any other power is exp(n ln z).
    """
    n = exponent.centre
    if not np.ndim(n) and n % 1 == 0:
        size, least = abs(base.centre), _positive(base.least) ** abs(n)
        radius = (size + base.radius) ** abs(n) - size ** abs(n)
        if n >= 0:
            return radius, least
        return abs(value) * radius / least, (size + base.radius) ** n
    # The rules read only the discs of these two operands, so their real ranges are left out.
    logarithm = _constant(0)._replace(centre=np.log(base.centre), radius=_logarithm(value, base)[0])
    spread, _ = _product(value, logarithm, exponent)
    return _exponential(value, logarithm._replace(centre=n * logarithm.centre, radius=spread))


def _root(value: np.ndarray, a: Enclosure) -> Disc:
    """|sqrt z - sqrt c| <= sqrt c - sqrt(c - r), as all terms of the series add up at d = -r."""
    return value - np.sqrt(a.centre - a.radius), _ZERO


def _exponential(_: np.ndarray, a: Enclosure) -> Disc:
    """|e^z - e^c| <= e^(c + r) - e^c, and |e^z| >= e^(c - r)."""
    return np.exp(a.centre + a.radius) - np.exp(a.centre), np.exp(a.centre - a.radius)


def _logarithm(_: np.ndarray, a: Enclosure) -> Disc:
    """|ln z - ln c| = |ln(1 + d / c)| <= -ln(1 - r / c), for c > 0."""
    return np.where(a.centre > 0, -np.log1p(-a.radius / a.centre), np.inf), _ZERO


def _wave(value: np.ndarray, a: Enclosure) -> Disc:
    """|f(z) - f(c)| <= |f'(c)| sinh r + |f(c)| (cosh r - 1), for the sine or the cosine."""
    slope = np.sqrt(1 + 1e-15 - value**2)
    return slope * np.sinh(a.radius) + abs(value) * 2 * np.sinh(a.radius / 2) ** 2, _ZERO


def _hyperbolic(_: np.ndarray, a: Enclosure) -> Disc:
    """|f(z) - f(c)| <= cosh c (e^r - 1), and |f(z)| >= sinh(|c| - r), for sinh or cosh."""
    return np.cosh(a.centre) * np.expm1(a.radius), np.sinh(_positive(abs(a.centre) - a.radius))


def _tangent(_: np.ndarray, a: Enclosure) -> Disc:
    """|f'(z)| = |cos z|^-2, and |cos z| >= |cos c| - (e^r - 1)."""
    least_cosine = _positive(abs(np.cos(abs(a.centre))) - np.expm1(a.radius))
    return a.radius * least_cosine**-2.0, _ZERO


def _hyperbolic_tangent(_: np.ndarray, a: Enclosure) -> Disc:
    """|f'(z)| = |cosh z|^-2 = 1 / (sinh^2 x + cos^2 y), where |x| >= |c| - r and |y| <= r."""
    c, r = abs(a.centre), a.radius
    slope = 1 / (np.sinh(_positive(c - r)) ** 2 + np.where(r < np.pi / 2, np.cos(r) ** 2, 0))
    return r * slope, _ZERO


def _arcsine(_: np.ndarray, a: Enclosure) -> Disc:
    """|f'(z)| = |1 - z^2|^(-1/2), and |1 - z^2| >= (1 - |c| - r) (1 + |c| - r)."""
    c, r = abs(a.centre), a.radius
    slope = 1 / _positive(1 - c - r) ** 0.5 / _positive(1 + c - r) ** 0.5
    return r * slope, _ZERO


def _arctangent(_: np.ndarray, a: Enclosure) -> Disc:
    """|f'(z)| = 1 / (|z - i| |z + i|) <= (|c + i| - r)^-2."""
    return a.radius * _positive(np.hypot(1, a.centre) - a.radius) ** -2.0, _ZERO


def _angle(_: np.ndarray, y: Enclosure, x: Enclosure) -> Disc:
    """The angle is (ln(x + iy) - ln(x - iy)) / 2i, and each operand moves by at most r_x + r_y."""
    crosses_cut = (x.low <= 0) & (y.low < 0) & (y.high >= 0)
    radius = -np.log1p(-(x.radius + y.radius) / np.hypot(x.centre, y.centre))
    return np.where(crosses_cut, np.inf, radius), _ZERO


def _error_function(_: np.ndarray, a: Enclosure) -> Disc:
    """|f'(z)| = 2 e^(y^2 - x^2) / sqrt pi, where |x| >= |c| - r and |y| <= r."""
    c, r = abs(a.centre), a.radius
    slope = 2 / np.pi**0.5 * np.exp(r**2 - _positive(c - r) ** 2)
    return r * slope, _ZERO


_DISC_RULES: dict[type, Callable[..., Disc]] = {
    node.Sum: _sum,
    node.Product: _product,
    node.Division: _quotient,
    node.Power: _power,
    node.Sqrt: _root,
    node.Exp: _exponential,
    node.Ln: _logarithm,
    node.Sin: _wave,
    node.Cos: _wave,
    node.Tan: _tangent,
    node.Sinh: _hyperbolic,
    node.Cosh: _hyperbolic,
    node.Tanh: _hyperbolic_tangent,
    node.Asin: _arcsine,
    node.Acos: _arcsine,
    node.Atan: _arctangent,
    node.Atan2: _angle,
    node.Erf: _error_function,
    node.Real: _unchanged,
    node.Conj: _unchanged,
}
