"""The map from the reference cell and its inverse, for many cells at once.

Values at points are indexed [component..., point, cell]. With the cell last, NumPy's inner loops
are long at every order. What is constant in a cell has a point axis of length one.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .cells import Cell, equispaced

# An array of so many doubles takes 320 kB, so a few of them fit the processor's cache.
CHUNK_VALUES = 40_000
# So many pairs in slabs across one direction are checked sooner than SciPy is imported.
_FEW_PAIRS = 2_000_000
# A point within this share of a cell's height lies on its facet.
ON_FACET = 1e-11


def chunks(count: int, width: int, budget: int = CHUNK_VALUES) -> Iterator[slice]:
    """Slices of `count` cells, sized so that `width` values per cell stay within the budget."""
    step = max(budget // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Pointwise product of a scalar or matrix field and a vector field."""
    if matrix.ndim == 2:
        return np.asarray(matrix * vector)
    product = matrix[:, 0] * vector[0]
    for j in range(1, len(vector)):
        product += matrix[:, j] * vector[j]
    return np.asarray(product)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Pointwise scalar product of two vector fields."""
    return np.asarray(np.einsum("i...,i...->...", a, b))


def cofactors(m: np.ndarray) -> np.ndarray:
    """Pointwise cofactor matrix: the determinant times the inverse transposed."""
    if len(m) == 2:
        return np.array([[m[1, 1], -m[1, 0]], [-m[0, 1], m[0, 0]]])
    rest = ((1, 2), (2, 0), (0, 1))
    return np.array([[m[a, c] * m[b, d] - m[a, d] * m[b, c] for c, d in rest] for a, b in rest])


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Pointwise inverse of a scalar or positive definite matrix field, by Gauss and Jordan.

    By cofactors, the rounding would grow like the square of an oblique 3D tensor's anisotropy.
    """
    if matrix.ndim == 2:
        return 1 / matrix
    swept = np.array(matrix, dtype=float)
    for k in range(len(swept)):
        row = swept[k].copy()
        multipliers = row / row[k]
        swept -= multipliers[:, None] * row
        swept[k] = swept[:, k] = multipliers
        swept[k, k] = -1 / row[k]
    return -swept


def condition_of_determinant(matrix: np.ndarray, determinant: np.ndarray) -> np.ndarray:
    """By how many times the terms of a matrix field's determinant exceed their sum, pointwise."""
    sizes, rows = np.abs(matrix), range(len(matrix))
    terms = sum(sizes[rows, columns].prod(axis=0) for columns in itertools.permutations(rows))
    return np.asarray(terms / np.abs(determinant))


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Pointwise eigenvalues of a scalar or symmetric matrix field, ascending on the first axis."""
    if matrix.ndim == 2:
        return matrix[None]
    if len(matrix) == 2:
        (a, b), (_, d) = matrix
        high = (a + d) / 2 + np.hypot((a - d) / 2, b)
        return np.array([(a * d - b * b) / high.clip(1e-300), high])
    return np.moveaxis(np.linalg.eigvalsh(np.moveaxis(matrix, (0, 1), (-2, -1))), -1, 0)


class CellGeometry:
    """Positions and Jacobians of cells, given as [cell, node, axis], at reference points.

    The points are indexed [point, axis], or [point, cell, axis] if each cell has its own.
    """

    def __init__(self, cell: Cell, nodes: np.ndarray, points: np.ndarray, affine: bool = False):
        self._cell, self._points, self._affine = cell, points, affine
        coordinates = np.ascontiguousarray(nodes.T)
        self._first = coordinates[:, :1]
        self._relative = coordinates - self._first

    @cached_property
    def _shape(self) -> np.ndarray:
        if self._points.ndim == 2:
            return self._cell.shape(self._points)
        flat = np.ascontiguousarray(self._points.reshape(-1, self._cell.dim))
        table = equispaced(self._cell.name, self._cell.degree).tabulate(1, flat)
        count = len(self._cell.nodes)
        return np.asarray(table.reshape(len(table), *self._points.shape[:2], count))

    @cached_property
    def x(self) -> np.ndarray:
        if self._points.ndim == 2:
            return np.asarray(self._shape[0] @ self._relative + self._first)
        if self._affine:
            return times(self.jacobian, np.moveaxis(self._points, 2, 0)) + self._first
        return np.asarray(np.einsum("qcn,anc->aqc", self._shape[0], self._relative) + self._first)

    @cached_property
    def jacobian(self) -> np.ndarray:
        if self._points.ndim == 3 and not self._affine:
            return np.asarray(np.einsum("bqcn,anc->abqc", self._shape[1:], self._relative))
        slopes = self._cell.shape(self._cell.centre)[1:] if self._affine else self._shape[1:]
        return np.asarray(slopes[None] @ self._relative[:, None])

    @cached_property
    def cofactor(self) -> np.ndarray:
        return cofactors(self.jacobian)

    @cached_property
    def det(self) -> np.ndarray:
        return dot(self.jacobian[0], self.cofactor[0])

    def area_vector(self, normal: np.ndarray) -> np.ndarray:
        """Nanson's formula: the outward normal times the stretch of the facet."""
        return times(self.cofactor, normal) * np.sign(self.det)


class Points(NamedTuple):
    """Positions alone, indexed [axis, point, cell]."""

    x: np.ndarray


# Where a field is evaluated. It reads only `x`, and not even that if it is constant in each cell.
type Positions = Points | CellGeometry


def diameters(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """The largest distance between two nodes of each cell."""
    squared = np.zeros(len(nodes))
    for part in chunks(len(nodes), len(cell.nodes)):
        x = np.ascontiguousarray(nodes[part].T)
        for a in range(1, x.shape[1]):
            gaps = x[:, :a] - x[:, a : a + 1]
            np.maximum(squared[part], dot(gaps, gaps).max(axis=0), out=squared[part])
    return np.sqrt(squared)


def are_affine(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """Which cells are affine images of the reference cell, to rounding."""
    if cell.simplex and cell.degree == 1:
        return np.ones(len(nodes), dtype=bool)
    relative = nodes - nodes[:, :1]
    sides = relative[:, cell.axes]
    miss = np.abs(relative - cell.nodes @ sides).max(axis=(1, 2))
    shortest = np.abs(sides).max(axis=2).min(axis=1)
    return np.asarray(miss <= 2e-13 * shortest)


def are_convex(cell: Cell, nodes: np.ndarray) -> bool:
    """Whether valid cells are all convex, which holds when their facets are flat."""
    if cell.degree > 1:
        return False
    if cell.name != "hexahedron":
        return True
    spans = nodes[:, cell.facets[:, 1:]] - nodes[:, cell.facets[:, :1]]
    sizes = np.linalg.norm(spans, axis=-1).prod(axis=-1)
    return bool(np.all(np.abs(np.linalg.det(spans)) <= 1e-13 * sizes))


def jacobian_bounds(cell: Cell, nodes: np.ndarray, affine: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, bounds on |det J| from below and on the spectral norm of J from above.

    Both are polynomials, which stay within the convex hull of their Bernstein coefficients. A
    lower bound that is not positive means that the cell could not be shown to be valid.
    """
    degree = cell.dim * (cell.degree - 1) if cell.simplex else cell.dim * cell.degree - 1
    points, convert = (cell.centre, np.eye(1)) if affine else bernstein(cell, max(degree, 1))
    mapping = CellGeometry(cell, nodes, points)
    det, jacobian = convert @ mapping.det, convert @ mapping.jacobian
    metric = np.einsum("ki...,kj...->ij...", jacobian, jacobian)
    lowest = (det * np.sign(det.mean(axis=0))).min(axis=0)
    return lowest, np.sqrt(eigenvalues(metric)[-1].max(axis=0))


@cache
def bernstein(cell: Cell, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the matrix that turns values there into Bernstein coefficients."""
    points = np.asarray(equispaced(cell.name, degree).points)
    columns = []
    for powers in itertools.product(range(degree + 1), repeat=cell.dim):
        index = np.array(powers)
        if not cell.simplex:
            factor = math.prod(math.comb(degree, power) for power in powers)
            columns.append(factor * (points**index * (1 - points) ** (degree - index)).prod(1))
        elif (left := degree - sum(powers)) >= 0:
            factor = math.factorial(degree) // math.prod(map(math.factorial, (*powers, left)))
            columns.append(factor * (points**index).prod(1) * (1 - points.sum(1)) ** left)
    return points, np.linalg.inv(np.array(columns).T)


def pull_back(cell: Cell, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Reference points [point, cell, axis] of positions [axis, point, cell], by Newton's method."""
    points = np.broadcast_to(cell.centre, x.T.shape).swapaxes(0, 1).copy()
    straight = cell.simplex and cell.degree == 1
    with np.errstate(all="ignore"):
        for _ in range(1 if straight else 12):
            mapping = CellGeometry(cell, nodes, points, straight)
            step = times(cofactors(mapping.jacobian).swapaxes(0, 1), x - mapping.x) / mapping.det
            points = np.nan_to_num(points + np.moveaxis(step, 0, -1), nan=2).clip(-1, 2)
        miss = np.abs(CellGeometry(cell, nodes, points, straight).x - x).max(axis=0)
    size = np.ptp(nodes, axis=1).max(axis=1) + 1e-7 * np.abs(x).max(axis=0)
    return np.where((miss <= 1e-7 * size)[..., None], points, 2.0)


def depths(cell: Cell, points: np.ndarray) -> np.ndarray:
    """How far inside each facet some reference points lie, with the facet as the last index."""
    offsets = np.sum(cell.vertices[cell.facets[:, 0]] * cell.normals, axis=1)
    return np.asarray(offsets - points @ cell.normals.T)


def holding(cell: Cell, nodes: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose closure holds a point, and its reference position in each."""
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = 0.3 * (high - low).max(axis=1, keepdims=True)
    near = np.flatnonzero(np.all((low - margin <= point) & (point <= high + margin), axis=1))
    if not len(near):
        return near, np.zeros((0, cell.dim))
    reference = pull_back(cell, nodes[near] - point, np.zeros((cell.dim, 1, len(near))))[0]
    inside = np.all(depths(cell, reference) >= -_rounding(cell, nodes[near]), axis=1)
    return near[inside], reference[inside]


def on_facets(cell: Cell, nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """On which facets of each cell its reference point lies, to rounding."""
    return np.asarray(depths(cell, reference) <= _rounding(cell, nodes))


def _rounding(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """The depth that the rounding of the nodes can explain, indexed [cell, facet]."""
    if not len(nodes):
        return np.zeros((0, len(cell.facets)))
    jacobians = np.moveaxis(CellGeometry(cell, nodes, cell.centre).jacobian[:, :, 0], -1, 0)
    inverse_heights = np.linalg.norm(cell.normals @ np.linalg.inv(jacobians), axis=2)
    return np.asarray(ON_FACET + 1e-15 * np.abs(nodes).max(axis=(1, 2))[:, None] * inverse_heights)


def within(
    points: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a ball and a point in it, as two arrays of indices."""
    direction = np.sqrt([2, 3, 5][: points.shape[1]])
    direction /= np.linalg.norm(direction)
    heights = points @ direction
    order = np.argsort(heights)
    low, high = (np.searchsorted(heights[order], centres @ direction + s * radii) for s in (-1, 1))
    if (high - low).sum() > _FEW_PAIRS:
        from scipy.spatial import KDTree

        near = KDTree(points).query_ball_point(centres, radii)
        balls = np.repeat(np.arange(len(near)), [len(found) for found in near])
        return balls, np.concatenate(near).astype(np.int64)
    balls = np.repeat(np.arange(len(radii)), high - low)
    found = order[np.arange(len(balls)) - (np.cumsum(high - low) - high)[balls]]
    inside = np.linalg.norm(points[found] - centres[balls], axis=1) <= radii[balls]
    return balls[inside], found[inside]
