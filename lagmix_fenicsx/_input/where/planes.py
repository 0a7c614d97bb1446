"""The planes on which a test of position changes, along which a 3D drawing is split."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import ufl.classes as node

from ..._mesh.base import BaseMesh
from ..._model.fields.evaluate import fold
from ..formats.mesh_file import Plane
from .position import TOLERANCE, PositionTest, gaps_of, on_facets, read_all, undecided

# The branches of an expression that is affine in pieces, each as the factors of x, y, z and 1.
type Branches = list[np.ndarray]

MOST_PLANES = 64
# Two planes are one if they are closer than this share of the mesh, as those of `near` are.
_SAME = 1e-6


def to_split(mesh: BaseMesh, tables: dict[str, dict[str, Any]]) -> tuple[Plane, ...]:
    """The planes that cross the faces of a 3D drawing where one of its tests changes."""
    if mesh.drawn_points is None or mesh.cell.dim < 3:
        return ()
    found = []
    for test in read_all(tables, mesh):
        cells, sides = undecided(mesh, test)
        for plane, crossed in _crossings(mesh, test, cells, sides):
            corners = mesh.nodes[cells[crossed, None], mesh.cell.facets[sides[crossed]]]
            at = corners.mean(axis=1) + mesh.origin
            found.append(Plane(normal=plane[:3], offset=-float(plane[3]), at=at))
    return tuple(found[:MOST_PLANES])


def changes_across(
    mesh: BaseMesh, test: PositionTest, cells: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """On which of some facets the test changes across one of its planes."""
    found = np.zeros(len(cells), dtype=bool)
    for plane, crossed in _crossings(mesh, test, cells, sides):
        corners = mesh.nodes[cells[crossed, None], mesh.cell.facets[sides[crossed]]] + mesh.origin
        heights = corners @ plane[:3] + plane[3]
        centres = corners.mean(axis=1, keepdims=True)
        # Each vertex is drawn a little into its facet, but not across the plane.
        depths = np.minimum(heights.max(axis=1), -heights.min(axis=1)) / np.ptp(heights, axis=1)
        passing = test.passes((corners + depths[:, None, None] / 2 * (centres - corners)).T)
        found[crossed] |= passing.any(axis=0) & ~passing.all(axis=0)
    return found


def past_tolerances(mesh: BaseMesh, test: PositionTest, corners: np.ndarray) -> np.ndarray:
    """The vertices of facets, moved inward past any plane that only shaves a tolerance off them.

    They are indexed [axis, vertex, facet]. So x > 0.001 takes a face that starts at x = 0.
    """
    centres = corners.mean(axis=1, keepdims=True)
    shares = np.zeros(corners.shape[1:])
    for plane in _planes(test, mesh):
        own, of_centre = (np.tensordot(plane[:3], x, axes=1) + plane[3] for x in (corners, centres))
        tolerance = 1.001 * TOLERANCE * np.ptp(mesh.points @ plane[:3])
        is_shaved = (own * of_centre < 0) & (np.abs(own) < tolerance)
        to_plane = np.divide(own, own - of_centre, out=np.zeros_like(own), where=is_shaved)
        shares = np.maximum(shares, 1.001 * to_plane)
    return np.asarray(corners + shares * (centres - corners))


def _crossings(
    mesh: BaseMesh, test: PositionTest, cells: np.ndarray, sides: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each plane that cuts more than the test's tolerance off some facets, with those facets."""
    if not len(cells):
        return
    facet = mesh.cell.facet
    # A facet that only touches what passes along one edge is not to be split.
    inner = on_facets(mesh, cells, sides, facet.vertices + 1e-4 * (facet.centre - facet.vertices))
    gaps = gaps_of(mesh, cells)
    always, sometimes = test.limits(inner.min(axis=1) - gaps, inner.max(axis=1) + gaps)
    corners = mesh.nodes[cells[:, None], mesh.cell.facets[sides]] + mesh.origin
    for plane in _planes(test, mesh):
        heights = corners @ plane[:3] + plane[3]
        depths = np.minimum(heights.max(axis=1), -heights.min(axis=1)) * (sometimes & ~always)
        extent = np.ptp(mesh.points @ plane[:3])
        if depths.max() > 1.001 * TOLERANCE * extent:
            yield plane, depths > _SAME * extent


def _planes(test: PositionTest, mesh: BaseMesh) -> list[np.ndarray]:
    """The planes on which the two sides of a comparison are equal, with unit normals."""
    found: list[np.ndarray] = []

    def apply(kind: type, *operands: Branches) -> Branches:
        if kind in (node.LT, node.LE, node.GT, node.GE):
            found.extend(left - right for left, right in product(*operands))
        return _combined(kind, *operands)[:MOST_PLANES]

    unit = np.eye(4)
    fold([test.formula], lambda number: [number * unit[3]], lambda axis: [unit[axis]], apply)
    distinct: list[np.ndarray] = []
    for plane in (plane / np.linalg.norm(plane[:3]) for plane in found if plane[:3].any()):
        leeway = _SAME * np.array([1, 1, 1, mesh.extent.max()])
        if not any(np.all(abs(sign * plane - p) < leeway) for p in distinct for sign in (1, -1)):
            distinct.append(plane)
    return distinct


def _combined(kind: type, *operands: Branches) -> Branches:
    """The affine branches of the result of one operation. Any others are dropped."""
    if kind is node.Abs:
        return [sign * branch for branch in operands[0] for sign in (1, -1)]
    if kind in (node.MinValue, node.MaxValue):
        return [*operands[0], *operands[1]]
    pairs = list(product(*operands)) if len(operands) == 2 else []
    if kind is node.Sum:
        return [left + right for left, right in pairs]
    if kind is node.Division:
        return [left / right[3] for left, right in pairs if not right[:3].any() and right[3]]
    if kind is node.Product:
        both_ways = [*pairs, *((right, left) for left, right in pairs if left[:3].any())]
        return [left[3] * right for left, right in both_ways if not left[:3].any()]
    return []
