"""From the elements in a file to a base mesh, however untidily they were saved."""

from dataclasses import replace

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, note, warning
from . import checks
from .base import INTERIOR, PRIVATE, BaseMesh, Groups, place, row_ids
from .cells import Cell, match
from .convert import uncollapsed, usable
from .raw import KINDS, UNTAGGED, Block, RawMesh, positions
from .split import for_refinement, simplices


def build(raw: RawMesh, keep_order: bool = False) -> BaseMesh:
    """Tidy, label and check a mesh. Unless `keep_order`, simplices list their vertices anew."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "the file has no 2D or 3D cells; in gmsh, mesh the domain and put it in a "
            "Physical Surface or Volume, since only physical groups are saved"
        )
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(raw.points) for b in blocks):
        raise InputError("an element uses a node that the file does not hold; export it again")
    raw = _in_plane(replace(raw, blocks=[part for b in blocks for part in uncollapsed(b)]), dim)
    points, origin = _frame(raw.points, [block for block in raw.blocks if block.dim == dim], dim)
    raw = usable(replace(raw, points=points), dim)
    points, blocks = raw.points, raw.blocks
    solids = [block for block in blocks if block.dim == dim]
    cell, cells, tags, fields, notices = _one_type(points, solids)

    ids = row_ids(np.sort(cells[:, : len(cell.vertices)], axis=1))
    first = np.unique(ids, return_index=True)[1]
    keep = np.sort(first)
    region, region_labels = _labels(ids, tags, len(first))
    cells, region = cells[keep], region[ids[keep]]
    cells = cells if keep_order else _canonical(cell, points, cells)
    checks.check_cells(cell, points[cells], origin)

    marks = [block for block in blocks if block.dim == dim - 1]
    facet, boundary, boundaries, inner = _facets(cell, cells, marks, points)
    piece = checks.check_neighbours(cell, points, cells, facet, origin)
    if piece.max() > 0:
        checks.check_overlap(cell, points[cells], piece, origin)
        notices.append(warning(f"The mesh has {piece.max() + 1} separate pieces."))
    notices += checks.check_boundary(cell, points, cells, boundary != INTERIOR, origin)

    # Unused nodes go, and pieces that touch at a node get one each: no flow passes there.
    used, numbers = np.unique(cells + len(points) * piece[:, None], return_inverse=True)
    names = [{n: v for (d, n), v in raw.names.items() if d == of} for of in (dim, dim - 1)]
    return BaseMesh(
        cell=cell,
        points=points[used % len(points)],
        origin=origin,
        cells=numbers.reshape(cells.shape),
        region=region,
        boundary=boundary,
        piece=piece,
        regions=Groups("region", region_labels, names[0]),
        boundaries=replace(boundaries, names=names[1]),
        fields={name: values[keep] for name, values in fields.items()},
        notices=(*raw.notices, *notices, *_unused(raw, dim)),
        inner=inner[0],
        inner_labels=inner[1],
    )


def _frame(points: np.ndarray, solids: list[Block], dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates with `dim` components, relative to an origin near the mesh."""
    points = np.asarray(points, dtype=float)
    numbers = np.concatenate([block.nodes.ravel() for block in solids])
    used = points[np.bincount(numbers, minlength=len(points)) > 0]
    if points.shape[1] < dim or not np.all(np.abs(used) < 1e60):
        raise InputError("a node's coordinates are missing or not finite; export the mesh again")
    low, high = used.min(axis=0), used.max(axis=0)
    size = (high - low).max()
    if np.any((high - low)[dim:] > 1e-9 * size):
        raise InputError(
            f"this is a surface in space (z runs from {low[2]:g} to {high[2]:g}); "
            "lay a 2D mesh in a coordinate plane, or mesh the volume"
        )
    origin = np.where(np.abs(low) > 10 * size, low, 0.0)[:dim]
    return points[:, :dim] - origin, origin


def _in_plane(raw: RawMesh, dim: int) -> RawMesh:
    """A flat section with its own two axes first."""
    if dim == 3 or raw.points.shape[1] < 3:
        return raw
    extent = np.ptp(
        raw.points[np.concatenate([b.nodes.ravel() for b in raw.blocks if b.dim == 2])], axis=0
    )
    flat = extent <= 1e-9 * extent.max()
    if flat[2] or not flat.any():
        return raw
    axes = np.argsort(flat, kind="stable")
    columns = {3: axes, 9: (3 * axes[:, None] + axes).ravel()}

    def turned(name: str, values: np.ndarray) -> np.ndarray:
        return (
            values
            if name.startswith(PRIVATE)
            else values[:, columns.get(values.shape[1], slice(None))]
        )

    blocks = [replace(b, fields={n: turned(n, v) for n, v in b.fields.items()}) for b in raw.blocks]
    first, second = ("xyz"[axis] for axis in axes[:2])
    notice = f"The mesh is a flat section. Its {first} and {second} are called x and y here."
    return RawMesh(raw.points[:, axes], blocks, raw.names, (*raw.notices, note(notice)))


def _one_type(
    points: np.ndarray, solids: list[Block]
) -> tuple[Cell, np.ndarray, np.ndarray, dict[str, np.ndarray], list[Notice]]:
    """Cells of one type in Basix's order, with their tags and fields."""
    kinds = {Cell(*KINDS[block.kind][:2]) for block in solids}
    target = min(kinds, key=lambda cell: len(cell.vertices))
    if len({cell.degree for cell in kinds}) > 1:
        found = " and ".join(sorted({block.kind for block in solids}))
        raise InputError(f"the mesh mixes {found} cells; mesh it again with one order")
    notices = [note("The mesh mixes triangles and quadrilaterals; the quadrilaterals were split.")]
    cells, parents = [], []
    for block in solids:
        cell = Cell(*KINDS[block.kind][:2])
        nodes = block.nodes[:, match(cell.nodes, positions(cell.name, cell.degree))]
        parent = np.arange(len(nodes))
        if cell != target:
            nodes, parent, _ = simplices(cell, points, nodes)
        cells.append(nodes.astype(np.int64))
        parents.append(parent)
    pairs = list(zip(solids, parents, strict=True))
    widths = {name: values.shape[1] for block in solids for name, values in block.fields.items()}
    fields = {
        name: np.concatenate(
            [
                b.fields[name][p] if name in b.fields else np.full((len(p), n), np.nan)
                for b, p in pairs
            ]
        )
        for name, n in widths.items()
    }
    tags = np.concatenate([block.tags[parent] for block, parent in pairs])
    return target, np.concatenate(cells), tags, fields, notices if len(kinds) > 1 else []


def _canonical(cell: Cell, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Order each simplex's vertices by position.

    Refinement and quadrature depend on that order, and must not depend on how a file was saved.
    """
    if not cell.simplex:
        return cells
    used = points[np.bincount(cells.ravel(), minlength=len(points)) > 0]
    grid = np.round((points - used.min(axis=0)) / (np.ptp(used, axis=0).max() or 1) * 2.0**26)
    rank = np.argsort(np.lexsort(grid.T[::-1]))
    order = np.argsort(rank[cells[:, : cell.dim + 1]], axis=1)
    order = for_refinement(order, points[np.take_along_axis(cells, order, axis=1)])
    patterns = row_ids(order)
    examples = order[np.unique(patterns, return_index=True)[1]]
    tables = match(cell.inside(cell.vertices[examples], cell.nodes), cell.nodes)
    return np.take_along_axis(cells, tables[patterns], axis=1)


def _labels(
    ids: np.ndarray, tags: np.ndarray, count: int
) -> tuple[np.ndarray, tuple[tuple[int, ...], ...]]:
    """A label for each of `count` entities, and the tags for which each label stands."""
    tagged = tags != UNTAGGED
    numbers, tag = np.unique(tags[tagged], return_inverse=True)
    owner, tag = np.divmod(np.unique(ids[tagged] * len(numbers) + tag), max(len(numbers), 1))
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.zeros((count, slot.max(initial=0) + 1), dtype=np.int64)
    table[owner, slot] = tag + 1
    label = row_ids(table)
    examples = table[np.unique(label, return_index=True)[1]]
    return label, tuple(tuple(numbers[row[row > 0] - 1].tolist()) for row in examples)


def _facets(
    cell: Cell, cells: np.ndarray, marks: list[Block], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Groups, tuple[np.ndarray | None, tuple[tuple[int, ...], ...]]]:
    """The number and the boundary label of each facet of each cell, and the inner labels."""
    width = cell.facets.shape[1]
    own = cells[:, cell.facets].reshape(-1, width)
    marks = [block for block in marks if KINDS[block.kind][0] == cell.facet.name]
    rows = np.concatenate([own, *(block.nodes[:, :width] for block in marks)])
    tags = np.concatenate([np.zeros(0, dtype=np.int64), *(block.tags for block in marks)])
    ids = row_ids(np.sort(rows, axis=1))
    facet, marked = ids[: len(own)], ids[len(own) :]
    sides = np.bincount(facet, minlength=ids.max() + 1)
    if np.any(stray := (sides[marked] == 0) & (tags != UNTAGGED)):
        where = place(points[rows[len(own) :][stray][0]].mean(axis=0))
        raise InputError(
            f"the facet of group {tags[stray][0]} near {where} is no side of any cell; "
            "embed its curve or surface in the domain, or leave the group out"
        )
    outer = sides[marked] == 1
    position = np.cumsum(sides == 1) - 1
    label, labels = _labels(position[marked[outer]], tags[outer], position[-1] + 1)
    boundary = np.full(len(facet), INTERIOR, dtype=np.int32)
    boundary[sides[facet] == 1] = label[position[facet[sides[facet] == 1]]]
    inner, shape = ~outer & (tags != UNTAGGED), (len(cells), -1)
    groups = Groups("boundary", labels, {}, tuple(np.unique(tags[inner]).tolist()))
    if not inner.any():
        return facet.reshape(shape), boundary.reshape(shape), groups, (None, ())
    label, labels = _labels(marked[inner], tags[inner], len(sides))
    inside = label[facet].astype(np.int32).reshape(shape)
    return facet.reshape(shape), boundary.reshape(shape), groups, (inside, labels)


def _unused(raw: RawMesh, dim: int) -> list[Notice]:
    """A notice of the named points and edges, on which no condition can act."""
    names = ", ".join(name for d, name in raw.names if d < dim - 1)
    return [note(f"These groups of points or edges were left out: {names}.")] if names else []
