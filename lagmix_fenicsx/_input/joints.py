"""Whether the given pressures agree where their facets meet: at vertices, and in 3D along edges.

Each solve compares them at its nodes. But they may agree there and nowhere between, and then the
energy is infinite all the same.
"""

from dataclasses import dataclass

import numpy as np

from .._mesh.base import BaseMesh, Gap, row_ids
from .._mesh.geometry import CellGeometry, Points
from .._model.darcy import Darcy
from .._model.fields.bounds import enclosures
from .._model.fields.enclosure import Extent
from .._model.fields.field import Field
from .._model.fields.polynomials import MAX_DEGREE
from .._model.quadrature.cover import facets

# Two pressures are the same if they agree to this share of the largest. That is ten times the
# rounding of a Function; see `polynomials.MAX_DEGREE`.
CONTINUOUS = 1e-11
# Joints are halved so often, and so many of the most suspect parts are followed.
_HALVINGS, _FOLLOWED = 30, 256


@dataclass(frozen=True)
class _Sides:
    """Joints, each as one of its facets sees it. Arrays start with the joint.

    Attributes:
        fields: The number of that facet's datum.
        cells: Its base cell.
        ends: The joint's two vertices in the cell, the one with the lower number first.
    """

    fields: np.ndarray
    cells: np.ndarray
    ends: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Sides":
        return _Sides(self.fields[rows], self.cells[rows], self.ends[rows])

    def positions(self, mesh: BaseMesh, along: np.ndarray) -> np.ndarray:
        """The points at some shares of each joint's length, indexed [axis, point, joint]."""
        start, end = mesh.cell.vertices[self.ends.T]
        reference = start + along[..., None] * (end - start)
        return CellGeometry(mesh.cell, mesh.nodes[self.cells], reference).x


def disagreement(darcy: Darcy) -> np.ndarray | None:
    """A place at which two facets with a given pressure meet, and their pressures differ."""
    mesh = darcy.mesh
    given = [c for c in darcy.essential if c not in darcy.floating and c.labels]
    fields = [darcy.bounding_field(condition) for condition in given]
    if not _may_differ_between_nodes(fields, mesh.cell.dim):
        return None
    sides = _sides(mesh, [condition.labels for condition in given])
    first, second = _pairs(mesh, fields, sides)
    if not len(first.cells):
        return None
    at_vertices = _values(fields, sides, sides.positions(mesh, np.zeros((1, len(sides.cells)))))
    size = max(np.abs(at_vertices).max(), *(field.typical for field in fields))
    return _search(mesh, fields, first, second, size)


def _may_differ_between_nodes(fields: list[Field], dim: int) -> bool:
    """The nodes suffice for numbers, and for formulas where joints are points."""
    has_function = any(field.enclosed for field in fields)
    has_formula = dim == 3 and any(field.varies for field in fields)
    return (has_function or has_formula) and not any(field.only_sampled for field in fields)


def _search(
    mesh: BaseMesh, fields: list[Field], first: _Sides, second: _Sides, size: float
) -> np.ndarray | None:
    """Compare the two sides of joints, and then of the halves of the suspect ones, and so on."""
    # On a joint, two polynomials that agree at so many points agree everywhere.
    lattice = np.linspace(0, 1, MAX_DEGREE + 1)[:, None]
    starts = np.zeros(len(first.cells))
    for level in range(_HALVINGS):
        x = first.positions(mesh, starts + lattice / 2**level)
        pressures = np.array([_values(fields, side, x) for side in (first, second)])
        size = max(size, np.abs(pressures).max())
        gaps = np.abs(pressures[0] - pressures[1])
        if gaps.max() > CONTINUOUS * size:
            gaps -= sum(_uncertainty(mesh, fields, side, x) for side in (first, second))
        if gaps.max() > CONTINUOUS * size:
            return np.asarray(x.reshape(len(x), -1)[:, gaps.argmax()] + mesh.origin)
        halves = np.repeat(_suspects(fields, first, second, x, size), 2)
        if not len(halves):
            break
        first, second = first[halves], second[halves]
        starts = starts[halves] + np.arange(len(halves)) % 2 / 2 ** (level + 1)
    return None


def _suspects(
    fields: list[Field], first: _Sides, second: _Sides, x: np.ndarray, size: float
) -> np.ndarray:
    """The joints whose ranges differ most. Only its range shows a formula's peak between points."""
    suspicion = np.abs(_ranges(fields, first, x) - _ranges(fields, second, x)).max(axis=0)
    worst = np.argsort(-suspicion, kind="stable")[:_FOLLOWED]
    return worst[suspicion[worst] > CONTINUOUS * size]


def _sides(mesh: BaseMesh, labels_by_field: list[tuple[int, ...]]) -> _Sides:
    """The vertices and the edges of all facets that have one of these sets of labels."""
    parts = []
    for number, labels in enumerate(labels_by_field):
        for cells, side in facets(mesh, labels):
            vertices = mesh.cell.facets[side].tolist()
            edges = [edge for edge in mesh.cell.edges.tolist() if set(edge) <= set(vertices)]
            for pair in [[vertex, vertex] for vertex in vertices] + edges:
                ends = np.array(pair)[np.argsort(mesh.cells[cells][:, pair], axis=1)]
                parts.append((np.full(len(cells), number), cells, ends))
    return _Sides(*map(np.concatenate, zip(*parts, strict=True)))


def _pairs(mesh: BaseMesh, fields: list[Field], sides: _Sides) -> tuple[_Sides, _Sides]:
    """Each side of a joint with that joint's first side, unless both have the same formula."""
    joints = row_ids(mesh.cells[sides.cells[:, None], sides.ends])
    first = np.unique(joints, return_index=True)[1][joints]
    formulas = np.zeros(len(joints), dtype=np.int64)
    for number, field in enumerate(fields):
        cells = sides.cells[sides.fields == number]
        formulas[sides.fields == number] = cells if field.sampled else field.rows[cells]
    differs = (sides.fields != sides.fields[first]) | (formulas != formulas[first])
    return sides[first[differs]], sides[np.flatnonzero(differs)]


def _values(fields: list[Field], sides: _Sides, x: np.ndarray) -> np.ndarray:
    """The pressures of some sides, indexed [point, joint]. One that is not finite counts as 0."""
    values = np.zeros(x.shape[1:])
    for number in np.unique(sides.fields):
        own = sides.fields == number
        values[:, own] = fields[number].unchecked(sides.cells[own], Points(x[..., own]))
    return np.nan_to_num(values, posinf=0, neginf=0)


def _uncertainty(mesh: BaseMesh, fields: list[Field], sides: _Sides, x: np.ndarray) -> np.ndarray:
    """How much the pressures change over the distance by which a joint may be misplaced.

    That is the rounding of its coordinates, and its gap from a drawing.
    """
    distance = 4 * np.spacing(np.abs(x + mesh.origin[:, None, None]).max(axis=(0, 1)))
    if Gap.exists(mesh):
        distance += 2 * Gap.of(mesh).farthest[sides.cells]
    change = np.zeros(x.shape[1:])
    for axis in np.eye(len(x))[..., None, None]:
        # The change is taken beside the joint, since a formula may switch off just at it.
        beside = [_values(fields, sides, x + step * distance * axis) for step in (-2, -1, 1, 2)]
        change += np.maximum(np.abs(beside[0] - beside[1]), np.abs(beside[3] - beside[2]))
    return change


def _ranges(fields: list[Field], sides: _Sides, x: np.ndarray) -> np.ndarray:
    """Limits on the pressures between some points, indexed [end, joint].

    For a Function they are those of its values there, since it hides nothing between them.
    """
    values = _values(fields, sides, x)
    ranges = np.array([values.min(axis=0), values.max(axis=0)])
    for number in np.unique(sides.fields):
        field, own = fields[number], sides.fields == number
        if not field.sampled:
            extent = Extent.around(x[..., own] + field.mesh.origin[:, None, None])
            with np.errstate(all="ignore"):
                (found,) = enclosures(field, sides.cells[own], extent)
            ranges[:, own] = np.nan_to_num([found.low, found.high], posinf=1e300, neginf=-1e300)
    return ranges
