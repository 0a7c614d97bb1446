"""The degree of rule that a subcell needs, and a bound on the error that it leaves.

An integrand is a polynomial times some factors that are not: the data, their inverses and the
Jacobian's determinant. If the factors are analytic and at most M on a disc that is rho times as
wide as the subcell, polynomials of degree m approach their product to M rho^-m / (rho - 1). A rule
with m spare degrees errs by at most a small multiple of that. Any other factor is paid for by the
width of its range. `_log_share` states the inequality, and `_bound_error` applies it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..fields.bounds import Bounds

GEOMETRY = "geometry"
# No subcell is split for the sake of an accuracy beyond this.
_ENOUGH = 1e-15
# The spare degrees of a subcell with a rough factor, whose bound no degree would lower.
_ROUGH_DEGREE = 2
# Beside a rough factor, the smooth ones aim only at this share of its error.
_BESIDE_ROUGH = 1e-3


@dataclass(frozen=True)
class Factor:
    """One factor of the integrands.

    Attributes:
        scale: The size against which its error counts, by subcell.
        power: How often it may appear in one integrand.
    """

    bounds: Bounds
    scale: np.ndarray
    power: int = 1


@dataclass(frozen=True)
class Choice:
    """The rule for each subcell.

    Attributes:
        spare: The degrees to be added to that of the polynomial.
        enough: Whether the rule reaches the accuracy that was asked for.
        trouble: Whether the data, and whether the geometry, would fail on their own.
        size: For each factor, a bound on its norm, indexed [factor, subcell].
        error: For each factor, the error that it causes, as a share of that bound.
        largest: For each factor, the closer bound that holds on the subcell alone.
    """

    spare: np.ndarray
    enough: np.ndarray
    trouble: np.ndarray
    size: np.ndarray
    error: np.ndarray
    largest: np.ndarray


def choose(
    factors: list[Factor], *, rho: np.ndarray, constant: float, accuracy: np.ndarray, most: int
) -> Choice:
    """Choose a rule for each subcell, and bound its error.

    Args:
        factors: The factors of the integrands. The geometry is the last one.
        rho: For each disc on which the factors are bounded, its width in units of the subcell's.
        constant: The number C in the inequality of `_log_share`, which depends on the kind of rule.
        accuracy: The relative error to aim for, by subcell.
        most: The most spare degrees that a rule may have.
    """
    with np.errstate(all="ignore"):
        table = _tabulate(factors, rho, constant, accuracy)
        spare = _spare_degrees(table, most)
        enough, trouble = _judge(table, most)
        size, error = _bound_error(table, spare)
    return Choice(
        spare=spare.astype(int),
        enough=enough,
        trouble=trouble,
        size=size,
        error=error,
        largest=table.size,
    )


def with_close_sizes(choice: Choice, factors: list[Factor], where: np.ndarray) -> Choice:
    """The same choice, with the bounds on some subcells in place of those on their discs.

    The errors that rest on the discs grow by as much as any product of the sizes shrinks. A share
    that is added later, as for rounding, is then not multiplied by the far larger discs' bounds.
    """
    scales = np.array([factor.scale for factor in factors])
    powers = np.array([[factor.power] for factor in factors])
    with np.errstate(all="ignore"):
        size = np.fmin(choice.size, np.fmax(choice.largest, scales))
        shrinks = where & (size > 0) & (size < choice.size) & np.isfinite(choice.size)
        growth = np.prod(np.where(shrinks, choice.size / size, 1) ** powers, axis=0)
        error = np.where(choice.size > choice.largest, choice.error * growth, choice.error)
    return replace(choice, size=np.where(shrinks, size, choice.size), error=error)


@dataclass(frozen=True, kw_only=True)
class _Table:
    """The bounds of all factors. Arrays are indexed [factor, subcell] unless noted otherwise.

    Attributes:
        rho: The width of each disc, as a column.
        size, width: Those of `Bounds`.
        disc: That of `Bounds`, indexed [factor, disc, subcell].
        variation: The width, as a share of the factor's scale.
        smooth: Whether the factor varies enough to matter, and is analytic on the smallest disc.
        rough: Whether it varies enough to matter, and is not.
        data_growth: The logarithm of the product of the smooth data's bounds, each as a multiple
            of its scale. It is indexed [disc, subcell].
        geometry_growth: The same for the geometry.
    """

    rho: np.ndarray
    constant: float
    accuracy: np.ndarray
    size: np.ndarray
    width: np.ndarray
    disc: np.ndarray
    variation: np.ndarray
    smooth: np.ndarray
    rough: np.ndarray
    data_growth: np.ndarray
    geometry_growth: np.ndarray

    @property
    def growth(self) -> np.ndarray:
        return np.asarray(self.data_growth + self.geometry_growth)


def _tabulate(
    factors: list[Factor], rho: np.ndarray, constant: float, accuracy: np.ndarray
) -> _Table:
    width = np.array([factor.bounds.width for factor in factors])
    disc = np.array([factor.bounds.disc for factor in factors])
    scale = np.array([factor.scale for factor in factors]).clip(1e-300)
    powers = np.array([factor.power for factor in factors])[:, None, None]
    variation = np.where(width == 0, 0, _unknown_as_infinite(width / scale))
    smooth = (variation > accuracy) & np.isfinite(disc[:, 0])
    growth = np.where(smooth[:, None], powers * np.log(disc / scale[:, None]).clip(0), 0)
    return _Table(
        rho=rho[:, None],
        constant=constant,
        accuracy=accuracy,
        size=np.array([factor.bounds.size for factor in factors]),
        width=width,
        disc=disc,
        variation=variation,
        smooth=smooth,
        rough=~smooth & (variation > np.maximum(accuracy, _ENOUGH)),
        data_growth=growth[:-1].sum(axis=0),
        geometry_growth=growth[-1],
    )


def _log_share(table: _Table, spare: np.ndarray | int) -> np.ndarray:
    """The logarithm of the share in the inequality on which every error bound rests, by disc.

    If F is analytic and at most M on the disc, then for polynomials v and w, a rule with m spare
    degrees integrates F v w with an error of at most

        share M ||v|| ||w||,    where    share = C rho^-m / (rho - 1).

    The rule is exact for F's series up to the degree m. The rest of that series counts once in the
    integral and once in the rule, whose weights are positive. So C = 2 for Taylor's series on a
    simplex. On a box, Chebyshev's series has a rest twice as large, along each axis, so C = 4 dim.
    """
    return np.asarray(np.log(table.constant / (table.rho - 1)) - spare * np.log(table.rho))


def _degrees_needed(table: _Table, growth: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """The spare degrees that bring share * exp(growth) down to the aim, with the best disc."""
    excess = growth + _log_share(table, spare=0) - np.log(aim)
    return np.asarray(np.fmin.reduce(excess / np.log(table.rho)))


def _spare_degrees(table: _Table, most: int) -> np.ndarray:
    """An even number of spare degrees for each subcell. The error is bounded whatever they are."""
    roughness = np.where(table.rough, table.variation, 0).max(axis=0).clip(max=1)
    aim = np.maximum(table.accuracy, _BESIDE_ROUGH * roughness)
    needed = np.fmin(_degrees_needed(table, table.growth, aim), most).clip(0)
    for_smooth = np.where(table.smooth.any(axis=0), 2 * np.ceil(needed / 2), 0)
    for_rough = np.where(table.rough.any(axis=0), _ROUGH_DEGREE, 0)
    return np.asarray(np.maximum(for_smooth, for_rough))


def _judge(table: _Table, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries `enough` and `trouble` of a `Choice`, which steer the halving of subcells."""
    aim = np.maximum(table.accuracy, _ENOUGH)
    enough = ~table.rough.any(axis=0) & (_degrees_needed(table, table.growth, aim) <= most)
    # The data and the geometry may each use half of the degrees.
    data_need_more = _degrees_needed(table, table.data_growth, aim) > most / 2
    geometry_needs_more = _degrees_needed(table, table.geometry_growth, aim) > most / 2
    data_fail = table.rough[:-1].any(axis=0) | data_need_more
    geometry_fails = table.rough[-1] | geometry_needs_more
    return enough, np.array([data_fail, geometry_fails])


def _bound_error(table: _Table, spare: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries `size` and `error` of a `Choice`. Their product bounds a factor's error."""
    # All factors of a subcell use one disc, so that the inequality holds for their product.
    log_share = _log_share(table, spare)
    log_error = log_share + table.data_growth + table.geometry_growth
    best_disc = _unknown_as_infinite(log_error).argmin(axis=0)
    subcells = np.arange(len(best_disc))
    share = np.exp(log_share[best_disc, subcells])
    on_disc = table.disc[:, best_disc, subcells]

    # The product share * on_disc is the bound of `_log_share`. The width is a bound too: a factor
    # is within half of it of a constant, and that counts once in the integral and once in the rule.
    uses_disc = table.smooth & (share * on_disc < table.width)
    share_by_width = np.where(table.width == 0, 0, table.width / table.size)
    size = np.where(uses_disc, on_disc, table.size)
    error = np.where(uses_disc, share, share_by_width)
    return size, error


def _unknown_as_infinite(values: np.ndarray) -> np.ndarray:
    """The values, with infinity in place of any that is not a number."""
    return np.asarray(np.fmin(values, np.inf))
