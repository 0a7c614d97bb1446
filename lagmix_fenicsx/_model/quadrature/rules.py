"""Quadrature rules on a reference cell or one of its facets, and polynomials at their points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product

import basix
import numpy as np

from ..._mesh.cells import Cell, quadrature


@dataclass(frozen=True, eq=False)
class Basis:
    """Polynomials on a reference cell.

    Attributes:
        tabulate: Gives their values at points, indexed [component..., point, function].
    """

    cell: str
    degree: int
    tabulate: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def expansion(self) -> np.ndarray:
        """Their coefficients in the orthonormal basis, indexed [component..., mode, function]."""
        points, weights = quadrature(self.cell, 2 * self.degree)
        modes = _modes(self.cell, self.degree, points)
        return np.asarray((modes * weights) @ self.tabulate(points))


@cache
def orthonormal(cell: str, degree: int) -> Basis:
    """The Legendre polynomials of a reference cell. The first one is constant."""
    return Basis(cell, degree, lambda points: _modes(cell, degree, points).T)


def _modes(cell: str, degree: int, points: np.ndarray) -> np.ndarray:
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
    kind = basix.PolynomialType.legendre
    values = basix.tabulate_polynomials(kind, basix.CellType[cell], degree, flat)
    return np.asarray(values.reshape(-1, *points.shape[:-1]))


class Rule:
    """Reference points and weights, which all cells share or of which each has its own.

    Attributes:
        points: Indexed [point, axis], or [point, cell, axis].
        weights: Indexed [point, cell], with one column if they are shared.
    """

    def __init__(
        self, points: np.ndarray, weights: np.ndarray | None = None, facet: "Rule | None" = None
    ):
        self.points, self._facet = np.ascontiguousarray(points), facet
        weights = np.ones(len(points)) if weights is None else weights
        self.weights = weights.reshape(len(points), -1)
        self._tables: dict[Basis, np.ndarray] = {}
        self._modes: dict[int, np.ndarray] = {}

    @property
    def facet(self) -> "Rule":
        """For a rule on a facet, the same rule on the reference facet."""
        assert self._facet is not None
        return self._facet

    def on_facet(self, cell: Cell, side: int | None) -> "Rule":
        """This rule of the reference facet, placed on one side of a cell."""
        return self if side is None else Rule(cell.on_facet(side, self.points), self.weights, self)

    def table(self, basis: Basis) -> np.ndarray:
        """A basis at the shared points, indexed [component..., point, function]."""
        if basis not in self._tables:
            self._tables[basis] = np.ascontiguousarray(basis.tabulate(self.points))
        return self._tables[basis]

    def evaluate(self, basis: Basis, coefficients: np.ndarray) -> np.ndarray:
        """Values indexed [component..., point, cell], from coefficients [cell, function]."""
        if self.points.ndim == 2:
            return np.asarray(self.table(basis) @ coefficients.T)
        modal = basis.expansion @ coefficients.T
        by_cell = np.ascontiguousarray(np.moveaxis(modal.reshape(-1, *modal.shape[-2:]), -1, 0))
        values = np.moveaxis(by_cell @ self._orthonormal(basis), 0, -1)
        return np.ascontiguousarray(values).reshape(*modal.shape[:-2], *self.points.shape[:2])

    def moments(self, basis: Basis, values: np.ndarray) -> np.ndarray:
        """Reference integrals of values against a scalar basis, indexed [cell, function]."""
        weighted = values * self.weights
        if self.points.ndim == 2:
            return np.asarray(weighted.T @ self.table(basis))
        modal = (self._orthonormal(basis) @ np.ascontiguousarray(weighted.T)[..., None])[..., 0]
        return np.asarray(modal @ basis.expansion)

    def forget(self, degree: int) -> None:
        """Drop the table of this degree at each cell's own points."""
        self._modes.pop(degree, None)

    def _orthonormal(self, basis: Basis) -> np.ndarray:
        """The orthonormal basis at each cell's own points, indexed [cell, mode, point]."""
        if basis.degree not in self._modes:
            modes = _modes(basis.cell, basis.degree, self.points.swapaxes(0, 1))
            self._modes[basis.degree] = modes.swapaxes(0, 1)
        return self._modes[basis.degree]


@lru_cache(maxsize=32)
def gauss(cell: Cell, degree: int, side: int | None = None) -> Rule:
    """The rule that is exact to the given degree, on the cell or on one of its facets."""
    shape = cell if side is None else cell.facet
    return Rule(*quadrature(shape.name, degree)).on_facet(cell, side)


def collapse(shape: Cell, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of the unit cube in a reference cell, and the Jacobian of that map (Duffy's)."""
    points, jacobian = cube.copy(), np.ones(cube.shape[:-1])
    if not shape.simplex:
        return points, jacobian
    for axis in range(1, shape.dim):
        points[..., :axis] *= 1 - cube[..., axis, None]
        jacobian *= (1 - cube[..., axis]) ** axis
    return points, jacobian


def on_boxes(shape: Cell, degree: int, low: np.ndarray, size: np.ndarray) -> Rule:
    """The product Gauss rule on boxes of the unit cube, which are indexed [box, axis]."""
    cube, weights = _product_rule(shape.dim, degree + (shape.dim - 1) * shape.simplex)
    points, jacobian = collapse(shape, low + cube[:, None] * size)
    return Rule(points, weights[:, None] * jacobian * size.prod(axis=1))


@lru_cache(maxsize=32)
def on_whole_box(cell: Cell, degree: int, side: int | None) -> Rule:
    """The product Gauss rule on a whole cell or facet, collapsed if that is a simplex."""
    shape = cell if side is None else cell.facet
    rule = on_boxes(shape, degree, np.zeros((1, shape.dim)), np.ones((1, shape.dim)))
    return Rule(rule.points[:, 0], rule.weights).on_facet(cell, side)


@cache
def _product_rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = quadrature("interval", degree)
    grid = np.array(list(product(range(len(weights)), repeat=dim)))
    return points[grid, 0], weights[grid].prod(axis=1)
