"""The degree of rule that a piece needs, and a bound on the error that it leaves.

An integrand is a polynomial times some factors that are not: the data, their inverses and the
Jacobian's determinant. If the factors are analytic and at most M on a disc that is rho times as
wide as the piece, polynomials of degree m approach their product to M rho^-m / (rho - 1). A rule
with m spare degrees errs by at most a small multiple of that. Any other factor is paid for by the
width of its range. docs/method.md has the details.
"""

from dataclasses import dataclass

import numpy as np

from .._fields.bounds import Bounds

GEOMETRY = "geometry"
# No piece is split for the sake of an accuracy beyond this.
_ENOUGH = 1e-15
_ROUGH_DEGREE = 2


@dataclass(frozen=True)
class Factor:
    """One factor of the integrands.

    Attributes:
        scale: The size against which its error counts, by piece.
        power: How often it may appear in one integrand.
    """

    bounds: Bounds
    scale: np.ndarray
    power: int = 1


@dataclass(frozen=True)
class Choice:
    """The rule for each piece.

    Attributes:
        spare: The degrees to be added to that of the polynomial.
        enough: Whether the rule reaches the accuracy that was asked for.
        trouble: Whether the data, and whether the geometry, would fail on their own.
        size: For each factor, a bound on its norm, indexed [factor, piece].
        error: For each factor, the error that it causes, as a share of that bound.
        largest: For each factor, the closer bound that holds on the piece alone.
    """

    spare: np.ndarray
    enough: np.ndarray
    trouble: np.ndarray
    size: np.ndarray
    error: np.ndarray
    largest: np.ndarray


def choose(
    factors: list[Factor], rho: np.ndarray, constant: float, accuracy: np.ndarray, most: int
) -> Choice:
    """Choose rules of at most `most` spare degrees. The geometry is the last factor."""
    rho = rho[:, None]
    size, width = (np.array([getattr(f.bounds, key) for f in factors]) for key in ("size", "width"))
    disc = np.array([f.bounds.disc for f in factors])
    scale = np.array([f.scale for f in factors]).clip(1e-300)
    powers = np.array([f.power for f in factors])[:, None, None]
    with np.errstate(all="ignore"):
        variation = np.where(width == 0, 0, np.fmin(width / scale, np.inf))
        smooth = (variation > accuracy) & np.isfinite(disc[:, 0])
        growth = np.where(smooth[:, None], powers * np.log(disc / scale[:, None]).clip(0), 0)
        overhead = np.log(constant / (rho - 1))

        def needed(logarithm: np.ndarray, aim: np.ndarray) -> np.ndarray:
            return np.asarray(np.fmin.reduce((logarithm + overhead - np.log(aim)) / np.log(rho)))

        data, geometry, fair = growth[:-1].sum(axis=0), growth[-1], np.maximum(accuracy, _ENOUGH)
        rough = ~smooth & (variation > fair)
        enough = ~rough.any(axis=0) & (needed(data + geometry, fair) <= most)
        trouble = np.array(
            [
                rough[:-1].any(axis=0) | (needed(data, fair) > most / 2),
                rough[-1] | (needed(geometry, fair) > most / 2),
            ]
        )
        # Beside a rough factor, the others need not be integrated much better than it is.
        aim = np.maximum(accuracy, 1e-3 * np.where(rough, variation, 0).max(axis=0).clip(max=1))
        spare = np.fmin(needed(data + geometry, aim), most).clip(0) * smooth.any(axis=0)
        spare = np.maximum(2 * np.ceil(spare / 2), _ROUGH_DEGREE * rough.any(axis=0))

        remainder = overhead - spare * np.log(rho)
        best = np.fmin(remainder + data + geometry, np.inf).argmin(axis=0)[None]
        share = np.exp(np.take_along_axis(remainder, best, axis=0))
        on_disc = np.take_along_axis(disc, best[None], axis=1)[:, 0]
        smooth &= share * on_disc < width
        largest, size = size, np.where(smooth, on_disc, size)
        error = np.where(smooth, share, np.where(width == 0, 0, width / size))
    return Choice(spare.astype(int), enough, trouble, size, error, largest)
