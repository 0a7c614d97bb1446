"""Meshes that need no file: the star, the L-shape, rectangles and boxes."""

import math
import pickle
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.build import build
from .._mesh.cells import match
from .._mesh.raw import Block, RawMesh, positions
from .._system.errors import InputError, StorageError
from .._system.files import cache_folder, replacing, sha256
from .._system.machine import memory_limit
from .read import read_mesh

_SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}
_BYTES_PER_CELL = 2000


def star() -> BaseMesh:
    """The mesh that gmsh makes of `star.geo`. It is cached, as starting gmsh outlasts a solve."""
    here = Path(__file__).parent
    # A wheel carries the script beside this file; a checkout has it in meshes/.
    script = next(p for p in (here / "star.geo", here.parents[1] / "meshes/star.geo") if p.exists())
    sources = [sha256(path)[:8] for path in (script, *sorted(here.parent.glob("_mesh/b*.py")))]
    cached = cache_folder() / f"star-{'-'.join(sources)}-{np.__version__}.pickle"
    with suppress(Exception):
        mesh: BaseMesh = pickle.loads(cached.read_bytes())
        return mesh
    mesh = read_mesh(script)
    with suppress(StorageError), replacing(cached) as scratch:
        scratch.write_bytes(pickle.dumps(mesh))
    return mesh


def box(size: Sequence[float], counts: Sequence[int], origin: Sequence[float]) -> BaseMesh:
    """A rectangle of quadrilaterals or a box of hexahedra, with named sides."""
    limit = memory_limit() // _BYTES_PER_CELL
    if math.prod(counts) > limit:
        raise InputError(
            f"the mesh has more cells than the limit of {limit:,} for this machine's memory; "
            "use fewer cells"
        )
    # All cells are alike, so one of them is checked and lends its labels to the rest.
    one = build(_lattice(np.divide(size, counts).tolist(), [1] * len(counts)))
    raw, cell = _lattice(size, counts), one.cell
    cells = raw.blocks[0].nodes[:, match(cell.nodes, positions(cell.name, 1))]
    boundary = np.full((*counts, len(cell.facets)), INTERIOR, dtype=np.int32)
    for side, normal in enumerate(cell.normals):
        layers = np.moveaxis(boundary[..., side], np.abs(normal).argmax(), 0)
        layers[-1 if normal.sum() > 0 else 0] = one.boundary[0, side]
    return replace(
        one.take(np.zeros(len(cells), dtype=int)),
        points=raw.points,
        cells=np.ascontiguousarray(cells),
        boundary=boundary.reshape(len(cells), -1),
        # Cells far from the origin stay exactly alike when the offset is kept apart.
        origin=np.array(origin, dtype=float),
    )


def quartered_square(without_corner: bool = False) -> BaseMesh:
    """[-1, 1]^2 in 4 x 4 cells, its quarters as regions 1 to 4 from the lower left, by rows.

    The centre is the origin, where floating-point numbers allow the deepest refinement.
    """
    raw = _lattice((2, 2), (4, 4))
    points, (cells, *sides) = raw.points - 1, raw.blocks
    quarter = 1 + (points[cells.nodes].mean(axis=1) > 0) @ [1, 2]
    if not without_corner:
        return build(RawMesh(points, [replace(cells, tags=quarter), *sides], raw.names))
    kept = Block("quad", cells.nodes[quarter != 2], cells.tags[quarter != 2])
    lines = kept.nodes[:, [[0, 1], [1, 2], [2, 3], [3, 0]]].reshape(-1, 2)
    x, y = points[lines].mean(axis=1).T
    inner, outer = ((x == 0) & (y < 0)) | ((y == 0) & (x > 0)), np.maximum(abs(x), abs(y)) == 1
    facets = Block("line", lines[inner | outer], np.where(inner, 1, 2)[inner | outer])
    return build(RawMesh(points, [kept, facets], {(1, "corner"): (1,), (1, "outer"): (2,)}))


def _lattice(size: Sequence[float], counts: Sequence[int]) -> RawMesh:
    dim = len(size)
    axes = [np.linspace(0, length, n + 1) for length, n in zip(size, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    numbers = np.arange(len(points)).reshape([n + 1 for n in counts])

    def block(grid: np.ndarray, tag: int) -> Block:
        kind, name = {
            1: ("line", "interval"),
            2: ("quad", "quadrilateral"),
            3: ("hexahedron", "hexahedron"),
        }[grid.ndim]
        shifts = [[slice(1, None) if c else slice(-1) for c in at] for at in positions(name, 1)]
        nodes = np.stack([grid[tuple(shift)].ravel() for shift in shifts], axis=1)
        return Block(kind, nodes, np.full(len(nodes), tag))

    sides = [block(np.moveaxis(numbers, i // 2, 0)[-(i % 2)], i + 1) for i in range(2 * dim)]
    names = {(dim - 1, name): (i + 1,) for i, name in enumerate(_SIDES[dim])}
    return RawMesh(points, [block(numbers, 1), *sides], dict(names))
