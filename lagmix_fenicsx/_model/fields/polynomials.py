"""Data that are a polynomial in each cell of a mesh, as a Lagrange Function is.

On an affine cell, a polynomial in the reference coordinates is one in space too. Its Taylor series
about any point is finite, and bounds it both on a subcell and on complex discs.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from ..._mesh.cells import Cell, equispaced
from ..._mesh.geometry import bernstein, times
from ..._system.pickling import state_with
from .enclosure import Enclosure, Extent

# Rounding in the basis of powers grows about tenfold with each degree. At this one it is below
# 1e-12 of the largest nodal value, even if the nodal values are random.
MAX_DEGREE = 6
_ROUNDING = 1e-12


def sample_points(cell: Cell, degree: int) -> np.ndarray:
    """The reference points at which values determine a polynomial of this degree."""
    return np.asarray(equispaced(cell.name, degree).points)


@cache
def _exponents(cell: Cell, degree: int) -> np.ndarray:
    """The exponents of each power, indexed [power, axis]. The constant comes first."""
    exponents = np.array(list(product(range(degree + 1), repeat=cell.dim)))
    return exponents[exponents.sum(axis=1) <= degree] if cell.simplex else exponents


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A scalar, vector or matrix of polynomials in each affine cell of a mesh.

    Attributes:
        degree: The total degree on simplices, and on other cells the degree along each axis.
        nodes: The nodes of each cell, indexed [cell, node, axis].
        values: The values at `sample_points`, indexed [component, point, cell].
    """

    cell: Cell
    degree: int
    nodes: np.ndarray
    values: np.ndarray

    def __getstate__(self) -> dict[str, object]:
        return state_with(self, "_coefficients", "_inverse_jacobian", "_range")

    def at(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Values [component, point, cell] at positions [axis, point, cell], even outside cells."""
        powers = self._powers(self._reference(cells, x))
        return np.asarray(np.einsum("kmc,mqc->kqc", self._coefficients[..., cells], powers))

    def rounding(self, cells: np.ndarray) -> np.ndarray:
        """How far a value may be off, also where the terms cancel, indexed [component, cell]."""
        return np.asarray(_ROUNDING * np.abs(self._range[..., cells]).max(axis=0))

    def enclose(self, cells: np.ndarray, extent: Extent) -> list[Enclosure]:
        """Bounds on each component, on one subcell in each of the given cells."""
        centre = self._reference(cells, extent.centre[:, None])
        hull = self._reference(cells, extent.hull) - centre
        half_width = np.abs(hull).max(axis=1, keepdims=True)
        if extent.reaches is None:
            disc_radius = times(np.abs(self._inverse_jacobian[..., cells]), extent.radius)
        else:
            disc_radius = half_width * extent.reaches[:, None]

        series = self._series_about(cells, centre[:, 0])
        value, orders = series[:, 0], self._exponents.sum(axis=1)

        def terms(chosen: np.ndarray, coefficients: np.ndarray, steps: np.ndarray) -> np.ndarray:
            powers = self._powers(steps)[chosen]
            return np.asarray(np.einsum("kmc,mqc->kqc", coefficients[:, chosen], powers))

        # The linear terms are extreme at the hull's points. The others count by their moduli.
        linear = terms(orders == 1, series, hull)
        rest = terms(orders > 1, np.abs(series), half_width)[:, 0]
        cell_low, cell_high = self._range[..., cells]
        low = np.maximum(value + linear.min(axis=1) - rest, cell_low)
        high = np.minimum(value + linear.max(axis=1) + rest, cell_high)
        radius = terms(orders > 0, np.abs(series), disc_radius)
        return [
            Enclosure(
                low=np.minimum(low[k], value[k]),
                high=np.maximum(high[k], value[k]),
                centre=value[k],
                radius=radius[k],
                least=(np.abs(value[k]) - radius[k]).clip(0),
            )
            for k in range(len(series))
        ]

    @property
    def _exponents(self) -> np.ndarray:
        return _exponents(self.cell, self.degree)

    @cached_property
    def _inverse_jacobian(self) -> np.ndarray:
        """Indexed [reference axis, axis, 1, cell]."""
        sides = self.nodes[:, self.cell.axes] - self.nodes[:, :1]
        return np.linalg.inv(sides).T[:, :, None]

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """In powers about the cell's centre, indexed [component, power, cell]."""
        points = sample_points(self.cell, self.degree) - self.cell.centre
        first = self.values[:, :1]  # Taking it out keeps a constant exact.
        coefficients = np.linalg.solve(self._powers(points.T).T, self.values - first)
        coefficients[:, :1] += first
        return coefficients

    @cached_property
    def _range(self) -> np.ndarray:
        """The least and the largest Bernstein coefficient, indexed [end, component, cell]."""
        first = self.values[:, :1]
        coefficients = bernstein(self.cell, self.degree)[1] @ (self.values - first) + first
        return np.array([coefficients.min(axis=1), coefficients.max(axis=1)])

    def _reference(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Reference coordinates, measured from the cell's centre."""
        offset = x - self.nodes[cells, 0].T[:, None]
        reference = times(self._inverse_jacobian[..., cells], offset)
        return np.asarray(reference - self.cell.centre.T[..., None])

    def _powers(self, points: np.ndarray) -> np.ndarray:
        """Every power at points that are indexed [axis, ...]."""
        powers = np.ones((len(self._exponents), *points.shape[1:]))
        for coordinate, exponents in zip(points, self._exponents.T, strict=True):
            ladder = [np.ones_like(coordinate)]
            for _ in range(self.degree):
                ladder.append(ladder[-1] * coordinate)
            powers *= np.array(ladder)[exponents]
        return powers

    def _series_about(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The Taylor coefficients about one point of each cell, by the binomial theorem."""
        coefficients, powers = self._coefficients[..., cells], self._powers(points)
        series = np.empty_like(coefficients)
        for power, (higher, left, binomials) in enumerate(_shifts(self.cell, self.degree)):
            weights = binomials[:, None] * powers[left]
            series[:, power] = (coefficients[:, higher] * weights).sum(axis=1)
        return series


@cache
def _shifts(cell: Cell, degree: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each exponent a: the numbers of all b >= a and of b - a, and the binomials (b over a)."""
    exponents = _exponents(cell, degree)
    number = {tuple(exponent): index for index, exponent in enumerate(exponents)}
    shifts = []
    for a in exponents:
        higher = np.flatnonzero(np.all(exponents >= a, axis=1))
        left = [number[tuple(b - a)] for b in exponents[higher]]
        binomials = [math.prod(map(math.comb, b, a)) for b in exponents[higher]]
        shifts.append((higher, np.array(left), np.array(binomials)))
    return shifts
