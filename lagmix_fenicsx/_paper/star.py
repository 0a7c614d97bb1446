"""Recognising a problem whose solution or smoothness is known, and the star's exact solution.

The pressure is -(x^2 + y^2)/4 plus the real part of a rational function with poles clustered
outside the corners, fitted to the boundary values by least squares: the "lightning" method of
Gopal and Trefethen. By the five-fold and mirror symmetries it is a function of t = z^5 - 1 with
real coefficients and real poles, and one side of the star carries the whole fit. The misfit is
harmonic, so its largest value on the boundary bounds it everywhere.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._mesh.base import BaseMesh
from .._mesh.topology import corners
from .._model.darcy import Darcy

_SIDE = np.exp(0.4j * np.pi)  # from the re-entrant corner z = 1 to the tip
_TIP = abs(1 + _SIDE)
# The degree of the polynomial part. With the poles, it leaves a misfit of 1e-14 on the boundary.
_DEGREE = 12
# Farther than _FAR from a corner, the poles within _TINY of it are replaced by so many proxies at
# Chebyshev points. The error of that interpolation falls geometrically with their number.
_FAR, _TINY, _PROXIES = 0.05, 0.02, 12

CORNERS = np.outer(_SIDE ** np.arange(5), [1, 1 + _SIDE]).ravel()
AREA = 5 * _SIDE.imag


@dataclass(frozen=True)
class StarSolution:
    """The fitted solution.

    Attributes:
        residual: The largest misfit on a fine sample of the boundary.
        energy: The integral of the pressure, in error by at most `residual` times the area.
    """

    poles: np.ndarray
    residues: np.ndarray
    polynomial: np.ndarray
    residual: float
    energy: float

    @property
    def energy_error(self) -> float:
        return float(self.residual * AREA)

    def pressure(self, x: np.ndarray) -> np.ndarray:
        """The pressure at points indexed [axis, ...]."""
        z = (x[0] + 1j * x[1]).ravel()
        square = z * z
        t = square * square * z - 1
        values = np.polyval(self.polynomial, _scaled(t)).real - (z * z.conj()).real / 4
        far = np.abs(t) > _FAR
        values[far] += _fractions(t[far], *self._merged)
        values[~far] += _fractions(t[~far], self.poles, self.residues)
        return np.asarray(values.reshape(x.shape[1:]))

    @cached_property
    def _merged(self) -> tuple[np.ndarray, np.ndarray]:
        """Half as many poles, for far points: 1 / (t - pole) is interpolated in the tiny ones."""
        tiny = np.abs(self.poles) < _TINY
        nodes, degree = chebyshev.chebpts1(_PROXIES), _PROXIES - 1
        moments = self.residues[tiny] @ chebyshev.chebvander(
            2 * self.poles[tiny] / _TINY - 1, degree
        )
        residues = np.linalg.solve(chebyshev.chebvander(nodes, degree).T, moments)
        poles = np.append(self.poles[~tiny], _TINY * (nodes + 1) / 2)
        return poles, np.append(self.residues[~tiny], residues)


def _fractions(t: np.ndarray, poles: np.ndarray, residues: np.ndarray) -> np.ndarray:
    """The real part of the sum of residue / (t - pole)."""
    real, imaginary, sums = t.real.copy(), t.imag**2, np.zeros(len(t))
    if len(t) < 2000:  # few points take all poles at once, and many stay in the processor's cache
        gap = real - poles[:, None]
        return np.asarray(residues @ (gap / (gap * gap + imaginary)))
    for pole, residue in zip(poles, residues, strict=True):
        gap = real - pole
        distance = gap * gap
        distance += imaginary
        gap /= distance
        gap *= residue
        sums += gap
    return sums


def _fifth(offset: np.ndarray) -> np.ndarray:
    """(1 + offset)^5 - 1, without cancellation."""
    return np.asarray(np.polyval([1, 5, 10, 10, 5, 0], offset))


def _scaled(t: np.ndarray) -> np.ndarray:
    return (t + 6) / 6.5


def _clustered(count: int, spread: float) -> np.ndarray:
    return np.asarray(np.exp(-spread * (np.sqrt(count) - np.sqrt(np.arange(1, count + 1)))))


def _side_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights along one side, on panels that halve towards both ends."""
    breaks = np.concatenate([[0], 0.5 ** np.arange(62, 0, -1), 1 - 0.5 ** np.arange(2, 26), [1]])
    breaks = np.union1d(breaks, np.linspace(0, 1, 17))
    nodes, weights = legendre.leggauss(points)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@cache
def solve() -> StarSolution:
    """Fit the solution, measure its misfit and integrate it."""
    beyond_tip = (_TIP + 1.5 * _clustered(28, 2.6)) ** 5
    poles = np.concatenate([_fifth(1.5 * _clustered(104, 3.85)), -1 - beyond_tip])
    sizes = np.minimum(np.abs(poles), np.abs(poles + 1 + _TIP**5))

    def basis(s: np.ndarray) -> np.ndarray:
        t = _fifth(s * _SIDE)
        return np.hstack([sizes / (t[:, None] - poles), np.vander(_scaled(t), _DEGREE + 1)])

    s = _side_rule(6)[0]
    q, r = np.linalg.qr(basis(s).real)
    coefficients = np.linalg.solve(r, q.T @ (np.abs(1 + s * _SIDE) ** 2 / 4))

    s, weights = _side_rule(20)
    z, analytic = 1 + s * _SIDE, basis(s) @ coefficients
    residual = np.abs(analytic.real - np.abs(z) ** 2 / 4).max()
    # Green's theorem: the area integral of d/d(conj z) of a function is its contour integral / 2i.
    primitive = analytic * z.conj() - z * z.conj() ** 2 / 8
    energy = 10 * (weights @ primitive * _SIDE / 2j).real
    count = len(poles)
    residues = sizes * coefficients[:count]
    return StarSolution(poles, residues, coefficients[count:], float(residual), float(energy))


def distance_to_star(mesh: BaseMesh) -> float:
    """How far the corners of a mesh are from the star's; infinite for another shape."""
    if mesh.cell.dim != 2 or mesh.cell.degree > 1 or abs(mesh.volumes.sum() - AREA) > 1e-3:
        return math.inf
    outline = corners(mesh)
    sharp = (outline.points + mesh.origin)[np.abs(outline.angles - np.pi) > 1e-3] @ [1, 1j]
    if len(sharp) != len(CORNERS):
        return math.inf
    misses = np.abs(sharp[:, None] - CORNERS).min(axis=0)
    return float(max(misses.max(), abs(mesh.volumes.sum() - AREA) / 10))


def recognise(darcy: Darcy) -> Darcy:
    """Add what mathematics knows of this problem."""
    known = darcy.known
    if known.regularity is None:
        known = replace(known, regularity=_regularity(darcy))
    if darcy.unit_torsion and distance_to_star(darcy.mesh) < 1e-14:
        known = replace(known, reference=solve)
    return replace(darcy, known=known)


def _regularity(darcy: Darcy) -> float | None:
    """The smallest corner exponent, for constant data on a polygon.

    It is pi / angle between two conditions of one kind, and half that between different kinds.
    """
    mesh, k = darcy.mesh, darcy.permeability.uniform
    values = [condition.value for condition in darcy.conditions]
    constant = all(f and f.uniform is not None for f in (*values, darcy.source, darcy.body_force))
    constant = constant and not darcy.transfers
    if mesh.cell.dim != 2 or mesh.cell.degree > 1 or not constant or k is None or k.ndim:
        return None
    outline = corners(mesh)
    fixed = np.isin(outline.labels, darcy.pressure_labels)
    exponents = np.pi / outline.angles / np.where(fixed[:, 0] == fixed[:, 1], 1, 2)
    # A whole exponent gives a polynomial, or a logarithm where a source meets a right angle.
    logarithm = (np.abs(exponents - 2) < 1e-3) & fixed.all(axis=1) & (not darcy.source.zero)
    singular = (np.abs(exponents - np.round(exponents)) > 1e-3) | logarithm
    return float(exponents[singular].min()) if singular.any() else None
