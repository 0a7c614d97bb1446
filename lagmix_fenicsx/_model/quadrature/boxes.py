"""The shape of subcells: where they lie, and how their Jacobian varies.

A subcell is a box in the unit cube, of which every cell and facet is an image.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np

from ..._mesh.cells import Cell
from ..._mesh.geometry import CellGeometry, dot
from ..fields.bounds import Bounds
from ..fields.enclosure import BoxExtent, Extent
from .rules import collapse


@dataclass(frozen=True)
class Shape:
    """The geometry of some subcells.

    Attributes:
        density: Bounds on the volume or area element, as multiples of its least value. On a
            disc, the ratio of its largest to its least modulus.
        least: That least value.
        spans: How much each coordinate, and then the density, changes along each axis of the box,
            indexed [coordinate, axis, subcell].
    """

    extent: Extent
    density: Bounds
    least: np.ndarray
    spans: np.ndarray


def _affine(extent: Extent, spans: np.ndarray) -> Shape:
    """Subcells whose density is constant."""
    ones = np.ones(extent.radius.shape[2])
    density = Bounds(size=ones, width=0 * ones, value=ones, disc=np.ones(extent.radius.shape[1:]))
    return Shape(extent, density, least=np.inf * ones, spans=spans)


def of_simplices(vertices: np.ndarray, reaches: np.ndarray) -> Shape:
    """Whole straight simplices, indexed [axis, vertex, cell], with discs so many times as wide."""
    centre = vertices.mean(axis=1)
    radius = np.abs(vertices - centre[:, None]).max(axis=1)[:, None] * reaches[:, None]
    return _affine(Extent(vertices, centre, radius, reaches), spans=np.zeros((0, 0, 0)))


def of_boxes(
    cell: Cell,
    side: int | None,
    nodes: np.ndarray,
    origin: np.ndarray,
    boxes: tuple[np.ndarray, np.ndarray],
    affine: bool,
    reaches: np.ndarray,
) -> Shape:
    """Boxes with the given lower corners and sizes, in the cells with the given nodes.

    A disc holds the box stretched by its reach, in the complex plane, along any one axis.
    """
    shape = cell if side is None else cell.facet

    def mapping(degree: int) -> CellGeometry:
        lattice = _lattice(shape.dim, degree)[0]
        whole = boxes[1].min() == 1
        points = collapse(shape, lattice if whole else boxes[0] + lattice[:, None] * boxes[1])[0]
        in_cell = points if side is None else cell.on_facet(side, points)
        return CellGeometry(cell, nodes, in_cell, affine)

    degree = 1 if affine else cell.degree
    at_nodes = mapping(degree)
    hull, centre, radius, spans = _polynomial(at_nodes.x, shape.dim, degree, reaches)
    extent = BoxExtent(
        hull=hull + origin[:, None, None],
        centre=centre + origin[:, None],
        radius=radius,
        net=hull.reshape(cell.dim, *[degree + 1] * shape.dim, -1),
        widening=reaches,
    )
    if affine:
        return _affine(extent, spans=np.concatenate([spans, 0 * spans[:1]]))

    degree = max(shape.dim * (degree - 1) if cell.simplex else shape.dim * degree - 1, 1)
    if side is None:
        values, power = mapping(degree).det, 1.0
    else:  # the square of the area element is a polynomial
        degree *= 2
        area = mapping(degree).area_vector(cell.normals[side])
        values, power = dot(area, area), 0.5
    values = values * np.sign(values.sum(axis=0))
    hull, centre, radius, change = _polynomial(values, shape.dim, degree, reaches)
    least = hull.min(axis=0).clip(0)
    with np.errstate(all="ignore"):
        ratio = (hull.max(axis=0) / least) ** power
        disc = ((centre + radius) / (centre - radius).clip(0)) ** power
    density = Bounds(size=ratio, width=ratio - 1, value=np.ones(len(nodes)), disc=disc)
    return Shape(extent, density, least**power, np.concatenate([spans, change[None]]))


def _polynomial(
    values: np.ndarray, dim: int, degree: int, reaches: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From values on the lattice: Bernstein coefficients, centre, disc radii and change by axis."""
    _, to_bernstein, to_powers, powers = _lattice(dim, degree)
    first = values[..., :1, :]
    coefficients = to_powers @ (values - first)
    sizes, powers = np.abs(coefficients[..., 1:, :]), powers[:, 1:]
    radius = reduce(np.maximum, (reaches[:, None] ** along @ sizes for along in powers))
    centre = coefficients[..., 0, :] + first[..., 0, :]
    return to_bernstein @ (values - first) + first, centre, radius, (powers > 0) @ sizes


@cache
def _lattice(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points of the cube, the maps to Bernstein and to centred power coefficients, the powers."""
    n = np.arange(degree + 1)
    ticks = (1 - np.cos(np.pi * n / degree)) / 2
    t, binomial = ticks[:, None], np.array([math.comb(degree, i) for i in n])
    maps = (binomial * t**n * (1 - t) ** (degree - n), (2 * t - 1) ** n)
    inverses: list[np.ndarray] = [np.linalg.inv(matrix) for matrix in maps]
    bernstein, power = (reduce(np.kron, [inverse] * dim) for inverse in inverses)
    grid = np.array(list(product(n, repeat=dim)))
    return ticks[grid], bernstein, power, grid.T
