"""From the elements in a file to a base mesh, however untidily they were saved."""

from dataclasses import dataclass, replace

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, note, warning
from . import checks
from .base import INTERIOR, PRIVATE, BaseMesh, Groups, place, row_ids
from .cells import Cell, match
from .convert import uncollapsed, usable
from .raw import KINDS, UNTAGGED, Block, RawMesh, positions
from .split import for_refinement, simplices

# A mesh is flat along an axis if it extends less than this share of its size along it.
_FLAT = 1e-9
# The fifth power of a length, as in a 3D energy, must not overflow.
_LARGEST_COORDINATE = 1e60
# A mesh that lies more than so many of its sizes from the origin would lose a digit or more.
_FAR = 10
# Positions are compared to half of their 53 bits, so that a file's rounding decides no order.
_STEPS_ACROSS = 2.0**26

# For each label, the numbers of the groups that it stands for.
type Labels = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _Cells:
    """Cells of one type in Basix's order, each with one tag and its fields."""

    cell: Cell
    nodes: np.ndarray
    tags: np.ndarray
    fields: dict[str, np.ndarray]
    notices: list[Notice]


@dataclass(frozen=True)
class _Facets:
    """Arrays indexed [cell, facet], and the groups that their labels stand for.

    Attributes:
        number: Two cells give their common facet the same number.
        boundary, inner, inner_labels: As in `BaseMesh`.
    """

    number: np.ndarray
    boundary: np.ndarray
    groups: Groups
    inner: np.ndarray | None = None
    inner_labels: Labels = ()


def build(raw: RawMesh, keep_order: bool = False) -> BaseMesh:
    """Tidy, label and check a mesh. Unless `keep_order`, simplices list their vertices anew."""
    raw, dim, origin = _tidied(raw)
    points = raw.points
    found = _one_type(points, [block for block in raw.blocks if block.dim == dim])
    cell = found.cell
    kept, region, region_labels = _each_once(found)
    cells = found.nodes[kept]
    if not keep_order:
        cells = _canonical(cell, points, cells)
    checks.check_cells(cell, points[cells], origin)

    facets = _facets(cell, cells, raw, origin)
    piece = checks.check_neighbours(cell, points, cells, facets.number, origin)
    notices = [*raw.notices, *found.notices]
    if piece.max() > 0:
        if not raw.is_fused:
            checks.check_overlap(cell, points[cells], piece, origin)
        notices.append(warning(f"The mesh has {piece.max() + 1} separate pieces."))
    outer = facets.boundary != INTERIOR
    notices += checks.check_boundary(cell, points, cells, outer, origin, is_fused=raw.is_fused)

    # Unused nodes go, and pieces that touch at a node get one each: no flow passes there.
    used, numbers = np.unique(cells + len(points) * piece[:, None], return_inverse=True)
    return BaseMesh(
        cell=cell,
        points=points[used % len(points)],
        origin=origin,
        cells=numbers.reshape(cells.shape),
        region=region,
        boundary=facets.boundary,
        piece=piece,
        regions=Groups("region", region_labels, _names(raw, dim)),
        boundaries=replace(facets.groups, names=_names(raw, dim - 1)),
        fields={name: values[kept] for name, values in found.fields.items()},
        notices=(*notices, *_points_and_edges(raw, dim)),
        inner=facets.inner,
        inner_labels=facets.inner_labels,
        axisymmetric=raw.axisymmetric,
        drawn_points=None if raw.drawn_points is None else points[raw.drawn_points],
    )


def _tidied(raw: RawMesh) -> tuple[RawMesh, int, np.ndarray]:
    """The mesh in usable elements and in its own coordinates, its dimension, and their origin."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "the file has no 2D or 3D cells; mesh the domain, and in gmsh put it in a "
            "Physical Surface or Volume, since only physical groups are saved"
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(raw.points) for block in blocks):
        raise InputError("an element uses a node that the file does not hold; export it again")
    blocks = [part for block in blocks for part in uncollapsed(block)]
    raw = replace(raw, points=np.asarray(raw.points, dtype=float), blocks=blocks)
    used = _points_of_cells(raw, dim)
    if used.shape[1] < dim or not np.all(np.abs(used) < _LARGEST_COORDINATE):
        raise InputError("a node's coordinates are missing or not finite; export the mesh again")
    if dim == 2 and used.shape[1] > 2:
        raw = _in_plane(raw, used)
        used = _points_of_cells(raw, dim)
    low, size = used.min(axis=0)[:dim], np.ptp(used, axis=0).max()
    origin = np.where(np.abs(low) > _FAR * size, low, 0.0)
    return usable(replace(raw, points=raw.points[:, :dim] - origin), dim), dim, origin


def _points_of_cells(raw: RawMesh, dim: int) -> np.ndarray:
    is_used = np.zeros(len(raw.points), dtype=bool)
    for block in raw.blocks:
        if block.dim == dim:
            is_used[block.nodes] = True
    return raw.points[is_used]


def _in_plane(raw: RawMesh, used: np.ndarray) -> RawMesh:
    """A 2D mesh that has three coordinates, with its own two axes first."""
    extent = np.ptp(used, axis=0)
    is_flat = extent <= _FLAT * extent.max()
    if is_flat[2]:
        return raw
    if not is_flat.any():
        raise InputError(
            f"this is a surface in space (z runs from {used[:, 2].min():g} to "
            f"{used[:, 2].max():g}); lay a 2D mesh in a coordinate plane, or mesh the volume"
        )
    axes = np.argsort(is_flat, kind="stable")
    # The components of vectors and matrices follow the axes.
    columns = {3: axes, 9: (3 * axes[:, None] + axes).ravel()}
    blocks = []
    for block in raw.blocks:
        fields = dict(block.fields)
        for name, values in block.fields.items():
            if values.shape[1] in columns and not name.startswith(PRIVATE):
                fields[name] = values[:, columns[values.shape[1]]]
        blocks.append(replace(block, fields=fields))
    first, second = ("xyz"[axis] for axis in axes[:2])
    notice = note(f"The mesh is a flat section. Its {first} and {second} are called x and y here.")
    return replace(raw, points=raw.points[:, axes], blocks=blocks, notices=(*raw.notices, notice))


def _one_type(points: np.ndarray, blocks: list[Block]) -> _Cells:
    """The cells of all blocks. Quadrilaterals are split if there are triangles too."""
    types = [Cell(KINDS[block.kind].shape, KINDS[block.kind].degree) for block in blocks]
    if len({cell.degree for cell in types}) > 1:
        found = " and ".join(sorted({block.kind for block in blocks}))
        raise InputError(f"the mesh mixes {found} cells; mesh it again with one order")
    target = min(types, key=lambda cell: len(cell.vertices))
    parts = []
    for block, cell in zip(blocks, types, strict=True):
        nodes = block.nodes[:, match(cell.nodes, positions(cell.name, cell.degree))]
        parents = np.arange(len(nodes))
        if cell != target:
            nodes, parents, _ = simplices(cell, points, nodes)
        parts.append(block.part(parents, nodes=nodes.astype(np.int64)))
    notices = []
    if len(set(types)) > 1:
        text = "The mesh mixes triangles and quadrilaterals; the quadrilaterals were split."
        notices.append(note(text))
    return _Cells(
        cell=target,
        nodes=np.concatenate([part.nodes for part in parts]),
        tags=np.concatenate([part.tags for part in parts]),
        fields=_joined_fields(parts),
        notices=notices,
    )


def _joined_fields(blocks: list[Block]) -> dict[str, np.ndarray]:
    """The fields of all blocks. One that a block lacks is NaN there."""
    widths = {name: values.shape[1] for block in blocks for name, values in block.fields.items()}
    fields = {}
    for name, width in widths.items():
        parts = [b.fields.get(name, np.full((len(b.nodes), width), np.nan)) for b in blocks]
        fields[name] = np.concatenate(parts)
    return fields


def _each_once(found: _Cells) -> tuple[np.ndarray, np.ndarray, Labels]:
    """The first row of each cell, which has one for each of its groups, and its region label."""
    ids = row_ids(np.sort(found.nodes[:, : len(found.cell.vertices)], axis=1))
    kept = np.sort(np.unique(ids, return_index=True)[1])
    region, labels = _labels(ids, found.tags, len(kept))
    return kept, region[ids[kept]], labels


def _names(raw: RawMesh, dim: int) -> dict[str, tuple[int, ...]]:
    return {name: numbers for (own_dim, name), numbers in raw.names.items() if own_dim == dim}


def _canonical(cell: Cell, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Order each simplex's vertices by position.

    Refinement and quadrature depend on that order, and must not depend on how a file was saved.
    """
    if not cell.simplex:
        return cells
    used = points[np.bincount(cells.ravel(), minlength=len(points)) > 0]
    size = np.ptp(used, axis=0).max() or 1
    rounded = np.round((points - used.min(axis=0)) / size * _STEPS_ACROSS)
    rank = np.argsort(np.lexsort(rounded.T[::-1]))
    order = np.argsort(rank[cells[:, : cell.dim + 1]], axis=1)
    order = for_refinement(order, points[np.take_along_axis(cells, order, axis=1)])
    # Each order of the vertices implies one of all nodes, which is worked out once.
    patterns = row_ids(order)
    examples = order[np.unique(patterns, return_index=True)[1]]
    node_orders = match(cell.inside(cell.vertices[examples], cell.nodes), cell.nodes)
    return np.take_along_axis(cells, node_orders[patterns], axis=1)


def _labels(entities: np.ndarray, tags: np.ndarray, count: int) -> tuple[np.ndarray, Labels]:
    """A label for each of `count` entities. Those that have the same set of tags share a label."""
    is_tagged = tags != UNTAGGED
    numbers, tag_index = np.unique(tags[is_tagged], return_inverse=True)
    pairs = np.unique(entities[is_tagged] * len(numbers) + tag_index)
    owner, tag_index = np.divmod(pairs, max(len(numbers), 1))
    # A row for each entity lists the indices of its tags from 1, and is filled up with zeros.
    column = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.zeros((count, column.max(initial=0) + 1), dtype=np.int64)
    table[owner, column] = tag_index + 1
    label = row_ids(table)
    examples = table[np.unique(label, return_index=True)[1]]
    return label, tuple(tuple(numbers[row[row > 0] - 1].tolist()) for row in examples)


def _facets(cell: Cell, cells: np.ndarray, raw: RawMesh, origin: np.ndarray) -> _Facets:
    """Number the facets of the cells, and label them with the groups of the file's own facets."""
    number, marked, tags = _match_facets(cell, cells, raw, origin)
    cells_at = np.bincount(number.ravel())
    is_outer = cells_at == 1
    outer_index = np.cumsum(is_outer) - 1
    outer, inner = is_outer[marked], ~is_outer[marked]
    label, labels = _labels(outer_index[marked[outer]], tags[outer], int(is_outer.sum()))
    boundary = np.full(number.shape, INTERIOR, dtype=np.int32)
    boundary[is_outer[number]] = label[outer_index[number[is_outer[number]]]]
    groups = Groups("boundary", labels, {}, tuple(np.unique(tags[inner]).tolist()))
    if not inner.any():
        return _Facets(number, boundary, groups)
    label, labels = _labels(marked[inner], tags[inner], len(cells_at))
    return _Facets(number, boundary, groups, label[number].astype(np.int32), labels)


def _match_facets(
    cell: Cell, cells: np.ndarray, raw: RawMesh, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number of each facet of each cell, and the numbers and tags of the tagged facets."""
    width = cell.facets.shape[1]
    own = cells[:, cell.facets].reshape(-1, width)
    marks = [block for block in raw.blocks if block.dim == cell.dim - 1]
    marks = [block.part(np.flatnonzero(block.tags != UNTAGGED)) for block in marks]
    marks = [block for block in marks if len(block.nodes)]
    for block in marks:
        if KINDS[block.kind].shape != cell.facet.name:
            raise _stray(raw, origin, tag=block.tags[0], nodes=block.nodes[0])
    rows = np.concatenate([own, *(block.nodes[:, :width] for block in marks)])
    tags = np.concatenate([np.zeros(0, dtype=np.int64), *(block.tags for block in marks)])
    number, marked = np.split(row_ids(np.sort(rows, axis=1)), [len(own)])
    is_stray = ~np.isin(marked, number)
    if is_stray.any():
        raise _stray(raw, origin, tag=tags[is_stray][0], nodes=rows[len(own) :][is_stray][0])
    return number.reshape(len(cells), -1), marked, tags


def _stray(raw: RawMesh, origin: np.ndarray, tag: int, nodes: np.ndarray) -> InputError:
    """The error for a tagged facet that no cell has. It names the smallest group that holds it."""
    groups = _names(raw, dim=len(origin) - 1)
    holding = [name for name, numbers in groups.items() if tag in numbers]
    group = repr(min(holding, key=lambda name: len(groups[name]))) if holding else tag
    centre = raw.points[nodes].mean(axis=0) + origin
    return InputError(
        f"the facet of group {group} near {place(centre)} is no side of any cell; "
        "embed its curve or surface in the domain, or leave the group out"
    )


def _points_and_edges(raw: RawMesh, dim: int) -> list[Notice]:
    """A notice of the points and edges, on which no condition can act."""
    names = ", ".join(name for own_dim, name in raw.names if own_dim < dim - 1)
    if names:
        return [note(f"These groups of points or edges were left out: {names}.")]
    if any(block.dim < dim - 1 for block in raw.blocks):
        return [note("The line elements of this 3D mesh were left out.")]
    return []
