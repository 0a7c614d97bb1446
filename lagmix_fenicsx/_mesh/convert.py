"""Turning the elements that files hold into the four cell types, of degree one or two."""

from dataclasses import replace

import numpy as np

from .._system.notices import note
from .base import row_ids
from .raw import KINDS, Block, RawMesh, facets_of, kind_of, midpoints, positions, vertex_count

_INCOMPLETE = {"quad8": "quad9", "hexahedron20": "hexahedron27"}


def usable(raw: RawMesh, dim: int) -> RawMesh:
    """The mesh with incomplete elements completed, and prisms, pyramids or a 3D mixture split."""
    solids = [block for block in raw.blocks if block.dim == dim]
    shapes = {KINDS[block.kind][0] for block in solids}
    if dim == 3 and (len(shapes) > 1 or shapes & {"prism", "pyramid"}):
        return _tetrahedra(raw, sorted(shapes))
    added = [
        _missing_nodes(raw.points, b) if b.dim == dim and b.kind in _INCOMPLETE else None
        for b in raw.blocks
    ]
    return with_nodes(raw, [_INCOMPLETE.get(b.kind, b.kind) for b in raw.blocks], added)


def with_nodes(raw: RawMesh, kinds: list[str], added: list[np.ndarray | None]) -> RawMesh:
    """The mesh in which some blocks gain their last second-order nodes, and so become these kinds.

    The new positions are indexed [element, node, axis]. Neighbours share the nodes that they add.
    """
    keys, places = [np.zeros((0, 8), dtype=np.int64)], [raw.points[:0]]
    for block, kind, x in zip(raw.blocks, kinds, added, strict=True):
        if x is not None:
            name = KINDS[kind][0]
            corners, own = positions(name, 1), positions(name, 2)[-x.shape[1] :]
            # A node is known by the vertices of the edge, face or cell whose middle it is.
            around = np.all((own[:, None] == corners) | (own[:, None] == 0.5), axis=2)
            if name not in ("quadrilateral", "hexahedron"):
                pairs = midpoints(name)[-x.shape[1] :, None]
                around = (pairs == np.arange(len(corners))[:, None]).any(axis=2)
            key = (block.nodes[:, None, : len(corners)] + 1) * around
            key = np.pad(key, ((0, 0), (0, 0), (0, 8 - len(corners))))
            keys.append(np.sort(key, axis=2).reshape(-1, 8))
            places.append(x.reshape(-1, x.shape[2]))
    if len(keys) == 1:
        return raw
    ids = row_ids(np.concatenate(keys))
    _, first, ids = np.unique(ids, return_index=True, return_inverse=True)
    numbers = len(raw.points) + np.argsort(np.argsort(first))[ids]
    blocks = []
    for block, kind, x in zip(raw.blocks, kinds, added, strict=True):
        if x is not None:
            new, numbers = np.split(numbers, [x.shape[0] * x.shape[1]])
            block = replace(
                block, kind=kind, nodes=np.hstack([block.nodes, new.reshape(len(x), -1)])
            )
        blocks.append(block)
    points = np.vstack([raw.points, np.concatenate(places)[np.sort(first)]])
    return replace(raw, points=points, blocks=blocks)


def _missing_nodes(points: np.ndarray, block: Block) -> np.ndarray:
    """The centres of the faces and of the cell that keep a serendipity element's shape."""
    name, count = KINDS[block.kind][0], vertex_count(block.kind)
    nodes = positions(name, 2)
    given, weights = nodes[: block.nodes.shape[1]], []
    for node in nodes[len(given) :]:
        on_it = np.all((given == node) | (node == 0.5), axis=1)
        weights.append(
            on_it * np.where(np.arange(len(given)) < count, -0.25, 0.5 ** ((node == 0.5).sum() - 1))
        )
    return np.asarray(np.array(weights) @ points[block.nodes])


def _tetrahedra(raw: RawMesh, shapes: list[str]) -> RawMesh:
    """Join each cell's lowest-numbered vertex to the facets that do not hold it.

    Every quadrilateral is cut through its own lowest-numbered vertex, so neighbours agree.
    """
    blocks = []
    for block in (block for block in raw.blocks if block.dim >= 2):
        vertices = block.nodes[:, : vertex_count(block.kind)]
        faces = facets_of(block.kind) if block.dim == 3 else [list(range(vertices.shape[1]))]
        apex, parts = vertices.min(axis=1, keepdims=True), []
        for face in (vertices[:, face] for face in faces):
            turned = np.take_along_axis(
                face, (face.argmin(axis=1)[:, None] + np.arange(4)) % face.shape[1], 1
            )
            rows = np.flatnonzero((turned[:, 0] != apex[:, 0]) | (block.dim == 2))
            for corners in ([0, 1, 2], [0, 2, 3])[: face.shape[1] - 2]:
                parts.append(
                    (rows, np.hstack([apex[:, : block.dim - 2], turned[:, corners]])[rows])
                )
        rows, nodes = map(np.concatenate, zip(*parts, strict=True))
        # A collapsed cell, as some programs write a prism, gives parts with a repeated vertex.
        proper = np.all(np.diff(np.sort(nodes, axis=1), axis=1) > 0, axis=1)
        blocks.append(
            block.part(rows[proper], "tetra" if block.dim == 3 else "triangle", nodes[proper])
        )
    notice = f"The mesh has {' and '.join(shapes)} cells, which were split into tetrahedra."
    split = replace(raw, blocks=blocks, notices=(*raw.notices, note(notice)))
    curved = [block for block in raw.blocks if block.dim == 3 and KINDS[block.kind][1] == 2]
    if not curved:
        return split
    ends, middles = map(
        np.concatenate, zip(*(_middles(raw.points, b) for b in curved), strict=True)
    )
    added: list[np.ndarray | None] = []
    for block in blocks:
        if block.dim == 2:
            added.append(None)
            continue
        pairs = block.nodes[:, midpoints("tetrahedron")].reshape(-1, 2)
        ids = row_ids(np.sort(np.vstack([pairs, ends]), axis=1))
        table = np.empty((ids.max() + 1, 3))
        table[ids[: len(pairs)]] = raw.points[pairs].mean(axis=1)
        table[ids[len(pairs) :]] = middles
        added.append(table[ids[: len(pairs)]].reshape(len(block.nodes), -1, 3))
    return with_nodes(split, ["tetra10"] * len(blocks), added)


def _middles(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of vertices of curved cells that a cut may join, and the point between each."""
    count, name = vertex_count(block.kind), KINDS[block.kind][0]
    edges = [set(pair) for pair in midpoints(name)[:12].tolist()]
    x = points[block.nodes]
    pairs, middles = [list(edge) for edge in edges], [x[:, count + i] for i in range(len(edges))]
    faces = [face for face in facets_of(block.kind) if len(face) == 4]
    for face in faces:
        rim = [count + i for i, edge in enumerate(edges) if edge <= set(face)]
        pairs += [face[::2], face[1::2]]
        middles += [x[:, rim].sum(axis=1) / 2 - x[:, face].sum(axis=1) / 4] * 2
    if name == "hexahedron":
        pairs += [[0, 6], [1, 7], [2, 4], [3, 5]]
        middles += [(x[:, 8:20].sum(axis=1) - x[:, :8].sum(axis=1)) / 4] * 4
    return block.nodes[:, pairs].reshape(-1, 2), np.stack(middles, axis=1).reshape(-1, 3)


def uncollapsed(block: Block) -> list[Block]:
    """The block with its quadrilaterals and hexahedra that repeat vertices as what they are."""
    if block.kind not in ("quad", "hexahedron"):
        return [block]
    nodes = block.nodes
    distinct = 1 + (np.diff(np.sort(nodes, axis=1), axis=1) > 0).sum(axis=1)
    if np.all(distinct == nodes.shape[1]):
        return [block]
    names = {3: "triangle"} if block.dim == 2 else {4: "tetrahedron", 5: "pyramid", 6: "prism"}
    repeated = np.tril(nodes[:, :, None] == nodes[:, None], -1).any(axis=2)
    # Only the usual ways to collapse a cell keep the order of its remaining vertices.
    usual = (
        np.isin(distinct, list(names))
        & ((distinct != 6) | (repeated[:, :4] == repeated[:, -4:]).all(axis=1))
        & ((distinct != 5) | repeated[:, -3:].all(axis=1))
    )
    parts = [block.part(np.flatnonzero(~usual))]
    for count, name in names.items():
        rows = np.flatnonzero(usual & (distinct == count))
        parts.append(
            block.part(rows, kind_of(name, count), nodes[rows][~repeated[rows]].reshape(-1, count))
        )
    return [part for part in parts if len(part.nodes)]
