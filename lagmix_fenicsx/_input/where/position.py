"""A test of position, and where it holds on the facets of a mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._mesh import revolution
from ..._mesh.base import INTERIOR, BaseMesh, Gap
from ..._mesh.geometry import CellGeometry
from ..._model.fields.enclosure import Extent, enclose
from ..._model.fields.evaluate import evaluate
from ..._model.fields.expression import Scalar, parse
from ..._system.errors import InputError, located

# A test such as x < 1e-4 names a wall with some tolerance, and so holds on the ends of the walls
# next to it. Such an end is left out if it is below this share of the domain, and the run says so.
TOLERANCE = 1e-3


@dataclass(frozen=True)
class PositionTest:
    """The `where` of one boundary."""

    name: str
    text: str
    formula: Scalar

    def passes(self, x: np.ndarray) -> np.ndarray:
        """Whether it holds at true coordinates, which are indexed [axis, ...]."""
        return np.asarray(np.nan_to_num(evaluate([self.formula], x)[0]) != 0)

    def limits(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For boxes indexed [axis, box], whether it holds all over each, and whether it may."""
        corners = np.indices([2] * len(low)).reshape(len(low), -1, 1)
        hull = np.where(corners, high[:, None], low[:, None])
        extent = Extent(hull, centre=(low + high) / 2, radius=(high - low)[:, None] / 2)
        (found,) = enclose([self.formula], extent, closed=True)
        always, sometimes = (found.low > 0) | (found.high < 0), (found.low < 0) | (found.high > 0)
        return np.broadcast_to(always, low.shape[1]), np.broadcast_to(sometimes, low.shape[1])


def read_all(tables: dict[str, dict[str, Any]], mesh: BaseMesh) -> list[PositionTest]:
    """The test of each [boundary] table that has a `where`."""
    return [_read(name, table, mesh) for name, table in tables.items() if "where" in table]


def _read(name: str, table: dict[str, Any], mesh: BaseMesh) -> PositionTest:
    text = table["where"]
    with located(f"boundary.{name}.where"):
        if not isinstance(text, str) or name == "default":
            raise InputError('give a named boundary a test in quotes, such as "near(x, 0)"')
        return PositionTest(name, text, parse(text, mesh.cell.dim))


def vertices(mesh: BaseMesh, facets: np.ndarray) -> np.ndarray:
    """The true coordinates of the vertices of some facets, indexed [axis, vertex, facet]."""
    return np.asarray((mesh.points[mesh.cells[:, mesh.cell.facets][facets]] + mesh.origin).T)


def on_facets(mesh: BaseMesh, cells: np.ndarray, sides: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The true coordinates of reference points on some facets, indexed [axis, point, facet].

    The points are indexed [point, axis], or [point, facet, axis] if each facet has its own.
    """
    cell = mesh.cell
    at = np.broadcast_to(at[:, None] if at.ndim == 2 else at, (len(at), len(cells), cell.dim - 1))
    corners = cell.vertices[cell.facets[sides]]
    reference = corners[:, 0] + np.einsum(
        "qfi,fia->qfa", at, corners[:, 1 : cell.dim] - corners[:, :1]
    )
    x = CellGeometry(cell, mesh.nodes[cells], reference).x
    # On a wall at x = 1, rounding must not decide whether x < 1 holds.
    nodes = mesh.nodes[cells[:, None], cell.facet_nodes[sides]].T
    x = np.where(np.ptp(nodes, axis=1, keepdims=True) == 0, nodes[:, :1], x)
    return np.asarray(x + mesh.origin[:, None, None])


def gaps_of(mesh: BaseMesh, cells: np.ndarray) -> np.ndarray:
    """How far the facets of some cells may be from the shape that the test's author has in mind."""
    rounding = 1e-14 * np.abs(mesh.points + mesh.origin).max()
    if Gap.exists(mesh):
        return np.asarray(2 * Gap.of(mesh).farthest[cells] + rounding)
    return np.full(len(cells), rounding)


def undecided(mesh: BaseMesh, test: PositionTest) -> tuple[np.ndarray, np.ndarray]:
    """The cells and sides of the boundary facets on which the test may change."""
    cells, sides = np.nonzero((mesh.boundary != INTERIOR) & ~revolution.on_axis(mesh, mesh.nodes))
    nodes = mesh.nodes[cells[:, None], mesh.cell.facet_nodes[sides]] + mesh.origin
    low, high = nodes.min(axis=1).T, nodes.max(axis=1).T
    # A curved facet bulges beyond its nodes by at most a quarter of their spread.
    margin = gaps_of(mesh, cells) + (mesh.cell.degree - 1) * (high - low) / 4
    always, sometimes = test.limits(low - margin, high + margin)
    return cells[sometimes & ~always], sides[sometimes & ~always]


def may_pass(test: PositionTest, x: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Whether the test may hold within the gaps of points that are indexed [axis, point, facet]."""
    low, high = ((x + sign * gaps).reshape(len(x), -1) for sign in (-1, 1))
    return test.limits(low, high)[1].reshape(x.shape[1:])


def lengths_of(mesh: BaseMesh, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The distance between the ends of some facets in 2D."""
    ends = mesh.nodes[cells[:, None], mesh.cell.facets[sides]]
    return np.asarray(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))
