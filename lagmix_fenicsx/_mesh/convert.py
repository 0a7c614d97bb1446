"""Turning the elements that files hold into the four cell types, of degree one or two."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._system.notices import note, warning
from .base import PRIVATE, row_ids
from .cells import match
from .raw import KINDS, Block, RawMesh, facets_of, kind_of, midpoints, positions, vertex_count

# Serendipity elements, and the complete ones that they become.
_COMPLETED = {"quad8": "quad9", "hexahedron20": "hexahedron27"}
_MOST_VERTICES = 8  # those of a hexahedron
# A mesh with this notice no longer has the shape of its file, so nothing is guaranteed on it.
RESHAPED = warning(
    "Curved faces of four sides changed their shape when their cells were split into tetrahedra."
)
# The positions of a face's nine points, by rows, in the order in which the functions take them.
FACE_LATTICE = np.array([(i, j) for j in (0, 0.5, 1) for i in (0, 0.5, 1)])
# A face that leaves its place by less than this share of its size has only been rounded.
_ROUNDING = 1e-12


class AddedNodes(NamedTuple):
    """The last second-order nodes of a block's elements, which the file does not hold.

    Attributes:
        kind: What the elements are with them.
        positions: Indexed [element, node, axis].
    """

    kind: str
    positions: np.ndarray


def usable(raw: RawMesh, dim: int) -> RawMesh:
    """The mesh with incomplete elements completed, and prisms, pyramids or a 3D mixture split."""
    shapes = {KINDS[block.kind].shape for block in raw.blocks if block.dim == dim}
    if dim == 3 and (len(shapes) > 1 or shapes & {"prism", "pyramid"}):
        return _in_tetrahedra(raw, sorted(shapes))
    added: list[AddedNodes | None] = []
    for block in raw.blocks:
        is_incomplete = block.dim == dim and block.kind in _COMPLETED
        added.append(_missing_nodes(raw.points, block) if is_incomplete else None)
    return with_nodes(raw, added)


def with_nodes(raw: RawMesh, added: list[AddedNodes | None]) -> RawMesh:
    """The mesh in which each block gains its entry of `added`. Neighbours share the new nodes."""
    growing = {index: new for index, new in enumerate(added) if new is not None}
    if not growing:
        return raw
    width = raw.points.shape[1]
    keys = np.concatenate([_node_keys(raw.blocks[index], new) for index, new in growing.items()])
    places = np.concatenate([new.positions.reshape(-1, width) for new in growing.values()])
    _, first, ids = np.unique(row_ids(keys), return_index=True, return_inverse=True)
    rank_by_appearance = np.argsort(np.argsort(first))
    numbers = len(raw.points) + rank_by_appearance[ids]
    blocks = list(raw.blocks)
    for index, new in growing.items():
        elements, per_element = new.positions.shape[:2]
        own, numbers = np.split(numbers, [elements * per_element])
        nodes = np.hstack([blocks[index].nodes, own.reshape(elements, per_element)])
        blocks[index] = replace(blocks[index], kind=new.kind, nodes=nodes)
    return replace(raw, points=np.vstack([raw.points, places[np.sort(first)]]), blocks=blocks)


def _node_keys(block: Block, new: AddedNodes) -> np.ndarray:
    """For each new node, the sorted vertices of the edge, face or cell whose middle it is."""
    shape, count = KINDS[new.kind].shape, new.positions.shape[1]
    corners = positions(shape, 1)
    if shape in ("quadrilateral", "hexahedron"):
        nodes = positions(shape, 2)[-count:, None]
        is_around = np.all((nodes == corners) | (nodes == 0.5), axis=2)
    else:
        ends = midpoints(shape)[-count:, None]
        is_around = (ends == np.arange(len(corners))[:, None]).any(axis=2)
    keys = np.full((len(block.nodes), count, _MOST_VERTICES), -1, dtype=np.int64)
    keys[..., : len(corners)] = np.where(is_around, block.nodes[:, None, : len(corners)], -1)
    return np.sort(keys, axis=2).reshape(-1, _MOST_VERTICES) + 1


def _missing_nodes(points: np.ndarray, block: Block) -> AddedNodes:
    """The centres of the faces and of the cell that keep a serendipity element's shape.

    At the centre of a face or cell of dimension d, the shape function of each of its vertices is
    -1/4, and that of the middle of each of its edges is 1/2^(d - 1).
    """
    nodes = positions(KINDS[block.kind].shape, 2)
    given, missing = np.split(nodes, [block.nodes.shape[1]])
    is_vertex = np.arange(len(given)) < vertex_count(block.kind)
    weights = []
    for centre in missing:
        dim = np.sum(centre == 0.5)
        belongs = np.all((given == centre) | (centre == 0.5), axis=1)
        weights.append(belongs * np.where(is_vertex, -0.25, 0.5 ** (dim - 1)))
    return AddedNodes(_COMPLETED[block.kind], np.array(weights) @ points[block.nodes])


def _in_tetrahedra(raw: RawMesh, shapes: list[str]) -> RawMesh:
    """The mesh in tetrahedra and triangles, which are curved if any cell or bounding face was."""
    blocks = [_simplices(block) if block.dim >= 2 else block for block in raw.blocks]
    notice = note(f"The mesh has {' and '.join(shapes)} cells, which were split into tetrahedra.")
    solids = [block for block in raw.blocks if block.dim == 3]
    warped = _warped_faces(raw, solids)
    notices = [notice] if are_quadratic(warped).all() else [notice, RESHAPED]
    split = replace(raw, blocks=blocks, notices=(*raw.notices, *notices))
    if not len(warped) and all(KINDS[block.kind].degree == 1 for block in solids):
        return split
    solids.sort(key=lambda block: KINDS[block.kind].degree)  # A curved cell has the last word.
    known = [_middles(raw.points, block) for block in solids]
    ends = np.concatenate([pairs for pairs, _ in known])
    middles = np.concatenate([places for _, places in known])
    added: list[AddedNodes | None] = []
    for block in blocks:
        is_solid = block.dim == 3 and len(block.nodes) > 0
        added.append(_edge_nodes(raw.points, block, ends, middles) if is_solid else None)
    return with_nodes(split, added)


def _simplices(block: Block) -> Block:
    """Cut quadrilaterals, and join each cell's lowest-numbered vertex to its other facets.

    Every quadrilateral is cut through its own lowest-numbered vertex, so neighbours agree.
    """
    vertices = block.nodes[:, : vertex_count(block.kind)]
    rows, simplices = [], []
    if block.dim == 2:
        for triangles in _triangles(vertices):
            rows.append(np.arange(len(vertices)))
            simplices.append(triangles)
    else:
        apex = vertices.min(axis=1)
        for facet in facets_of(block.kind):
            for triangles in _triangles(vertices[:, facet]):
                is_opposite = triangles[:, 0] != apex
                rows.append(np.flatnonzero(is_opposite))
                simplices.append(np.column_stack([apex, triangles])[is_opposite])
    parents, nodes = np.concatenate(rows), np.concatenate(simplices)
    # A collapsed cell, as some programs write a prism, gives parts with a repeated vertex.
    is_proper = _distinct_vertices(nodes) == nodes.shape[1]
    kind = "tetra" if block.dim == 3 else "triangle"
    return block.part(parents[is_proper], kind=kind, nodes=nodes[is_proper])


def _triangles(faces: np.ndarray) -> list[np.ndarray]:
    """The one or two triangles of each face, which all start at its lowest-numbered vertex."""
    count = faces.shape[1]
    from_lowest = (faces.argmin(axis=1)[:, None] + np.arange(count)) % count
    turned = np.take_along_axis(faces, from_lowest, axis=1)
    return [turned[:, [0, corner, corner + 1]] for corner in range(1, count - 1)]


def _distinct_vertices(nodes: np.ndarray) -> np.ndarray:
    return np.asarray(1 + (np.diff(np.sort(nodes, axis=1), axis=1) > 0).sum(axis=1))


def _edge_nodes(
    points: np.ndarray, block: Block, ends: np.ndarray, middles: np.ndarray
) -> AddedNodes:
    """The middles of the edges of tetrahedra: the known ones, and otherwise straight ones."""
    pairs = block.nodes[:, midpoints("tetrahedron")].reshape(-1, 2)
    own, known = np.split(row_ids(np.sort(np.vstack([pairs, ends]), axis=1)), [len(pairs)])
    by_edge = np.empty((max(own.max(), known.max()) + 1, 3))
    by_edge[own] = points[pairs].mean(axis=1)
    by_edge[known] = middles
    return AddedNodes("tetra10", by_edge[own].reshape(len(block.nodes), -1, 3))


def _middles(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of vertices of some cells that a cut may join, and the point between each.

    The middle of a diagonal is the centre of its face or cell, as in `_missing_nodes`.
    """
    edges, x = _with_middles_of_edges(points, block)
    vertices = vertex_count(block.kind)
    pairs, middles = list(edges), [x[:, vertices + index] for index in range(len(edges))]
    for face, lattice in _lattices(points, block):
        pairs += [face[::2], face[1::2]]
        middles += [lattice[:, 4]] * 2
    if KINDS[block.kind].shape == "hexahedron":
        centre = (x[:, 8:20].sum(axis=1) - x[:, :8].sum(axis=1)) / 4
        pairs += [[0, 6], [1, 7], [2, 4], [3, 5]]
        middles += [centre] * 4
    return block.nodes[:, pairs].reshape(-1, 2), np.stack(middles, axis=1).reshape(-1, 3)


def _with_middles_of_edges(points: np.ndarray, block: Block) -> tuple[list[list[int]], np.ndarray]:
    """The edges of a block's cells, and the positions of their vertices and then of those edges."""
    edges = midpoints(KINDS[block.kind].shape)[:12]  # A hexahedron's further pairs are diagonals.
    x = points[block.nodes]
    if KINDS[block.kind].degree == 1:
        x = np.concatenate([x, x[:, edges].mean(axis=2)], axis=1)
    return edges.tolist(), x


def _lattices(points: np.ndarray, block: Block) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each face of four sides of a block's cells, with its positions at `FACE_LATTICE`."""
    edges, x = _with_middles_of_edges(points, block)
    middle_of = {frozenset(edge): vertex_count(block.kind) + n for n, edge in enumerate(edges)}
    for face in facets_of(block.kind):
        if len(face) == 4:
            a, b, c, d = face
            rim = [middle_of[frozenset(edge)] for edge in ((a, b), (a, d), (b, c), (d, c))]
            lattice = x[:, [a, rim[0], b, rim[1], a, rim[2], d, rim[3], c]]
            lattice[:, 4] = x[:, rim].sum(axis=1) / 2 - x[:, face].sum(axis=1) / 4
            if block.kind == "hexahedron27":  # It has a node there.
                places = positions("hexahedron", 2)
                lattice[:, 4] = x[:, match(places[face].mean(axis=0), places)]
            yield face, lattice


def _warped_faces(raw: RawMesh, solids: list[Block]) -> np.ndarray:
    """The lattices of the faces that are not flat, unless they only part two like cells."""
    corners, lattices, kinds = [np.zeros((0, 4), dtype=np.int64)], [np.zeros((0, 9, 3))], []
    for block in solids:
        data = [v for name, v in sorted(block.fields.items()) if not name.startswith(PRIVATE)]
        rows = np.column_stack([block.tags, *data])
        for face, lattice in _lattices(raw.points, block):
            is_warped = ~are_flat(lattice)
            corners.append(block.nodes[is_warped][:, face])
            lattices.append(lattice[is_warped])
            kinds += [row.tobytes() for row in rows[is_warped]]
    marked = [b.nodes[:, :4] for b in raw.blocks if KINDS[b.kind].shape == "quadrilateral"]
    numbers = row_ids(np.sort(np.concatenate([*corners, *marked]), axis=1)).tolist()
    of_cells, tagged = numbers[: len(kinds)], set(numbers[len(kinds) :])
    return np.asarray(np.concatenate(lattices)[_are_bounding(of_cells, kinds, tagged)])


def _are_bounding(faces: list[int], kinds: list[bytes], tagged: set[int]) -> np.ndarray:
    """Which faces have a tag, or are not shared by two cells of the same kind."""
    sides = list(zip(faces, kinds, strict=True))
    counts = Counter(sides)
    return np.array([face in tagged or counts[face, kind] != 2 for face, kind in sides], dtype=bool)


def uncollapsed(block: Block) -> list[Block]:
    """The block with its quadrilaterals and hexahedra that repeat vertices as what they are."""
    if block.kind not in ("quad", "hexahedron"):
        return [block]
    nodes = block.nodes
    distinct = _distinct_vertices(nodes)
    if np.all(distinct == nodes.shape[1]):
        return [block]
    shapes = {3: "triangle"} if block.dim == 2 else {4: "tetrahedron", 5: "pyramid", 6: "prism"}
    is_repeat = np.tril(nodes[:, :, None] == nodes[:, None], -1).any(axis=2)
    # Only the usual ways to collapse a cell keep the order of its remaining vertices.
    is_usual = np.isin(distinct, list(shapes))
    if block.dim == 3:
        has_alike_ends = (is_repeat[:, :4] == is_repeat[:, 4:]).all(axis=1)
        has_one_apex = is_repeat[:, 5:].all(axis=1)
        is_usual &= ((distinct != 6) | has_alike_ends) & ((distinct != 5) | has_one_apex)
    parts = [block.part(np.flatnonzero(~is_usual))]
    for count, shape in shapes.items():
        rows = np.flatnonzero(is_usual & (distinct == count))
        remaining = nodes[rows][~is_repeat[rows]].reshape(-1, count)
        parts.append(block.part(rows, kind=kind_of(shape, count), nodes=remaining))
    return [part for part in parts if len(part.nodes)]


def are_flat(faces: np.ndarray) -> np.ndarray:
    """Which faces lie in a plane. They are indexed [face, point, axis]."""
    thickness = np.linalg.svdvals(faces - faces[:, :1])[:, -1]
    return np.asarray(thickness <= _tolerance(faces))


def are_quadratic(faces: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Which faces have no term of a total degree above two, so that curved triangles hold them.

    The sides of a straight cell have none. The second difference along one axis must be the same
    in all three rows of the face, and likewise along the other.
    """
    grid = (faces - faces[:, :1]).reshape(-1, 3, 3, 3)
    along_rows = np.ptp(np.diff(grid, n=2, axis=2), axis=1)
    along_columns = np.ptp(np.diff(grid, n=2, axis=1), axis=2)
    excess = np.maximum(along_rows, along_columns).max(axis=(1, 2))
    return np.asarray(excess <= 4 * _tolerance(faces) + tolerance)


def _tolerance(faces: np.ndarray) -> np.ndarray:
    sizes = np.ptp(faces, axis=1).max(axis=1)
    return np.asarray(_ROUNDING * sizes + 8 * np.finfo(float).eps * np.abs(faces).max(axis=(1, 2)))
