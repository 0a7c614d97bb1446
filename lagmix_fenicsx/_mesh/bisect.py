"""Local refinement of triangles and tetrahedra by longest-edge bisection (Rivara).

DOLFINx's own refinement carries tags, but it breaks ties between equal edges by vertex number,
which changes with the number of ranks, and it straightens curved cells. Here ties are broken by
position, and a rank tells only its neighbours which of their common edges it cuts.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._system.parallel import Comm, exchange
from .base import INTERIOR
from .cells import Cell
from .distributed import Mesh, from_loose_cells, global_numbers

_SHIFT = 32


@dataclass(frozen=True)
class LooseCells:
    """Cells that carry their own coordinates.

    Attributes:
        owed: The cuts that each cell still owes.
        focus: A vertex number for each cell, or -1.
        focused: The further cuts that are owed by the descendants which touch that vertex.
    """

    vertices: np.ndarray
    nodes: np.ndarray
    parent: np.ndarray
    boundary: np.ndarray
    owed: np.ndarray
    focus: np.ndarray
    focused: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "LooseCells":
        return LooseCells(*(column[rows] for column in vars(self).values()))

    @staticmethod
    def joined(*parts: "LooseCells") -> "LooseCells":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return LooseCells(*map(np.concatenate, columns))


def bisect(mesh: Mesh, cuts: np.ndarray, towards: np.ndarray | None = None) -> Mesh:
    """Cut each cell so many times, and others as needed to stay conforming.

    Args:
        mesh: The mesh.
        cuts: For each local cell, the cuts of all its descendants.
        towards: Indexed [cell, vertex], the cuts of those that touch a vertex. Only the largest
            entry of each cell counts.
    """
    cell, comm = mesh.cell, mesh.comm
    index_map, local = mesh.entities(0)
    vertices = global_numbers(index_map)[local]
    towards = np.zeros_like(local) if towards is None else towards
    focus = np.take_along_axis(vertices, towards.argmax(axis=1)[:, None], axis=1)[:, 0]
    cells = LooseCells(
        vertices, mesh.nodes, mesh.parent, mesh.boundary, cuts, focus, towards.max(axis=1)
    )
    midpoints = _Midpoints(mesh)
    while True:
        edges = edge_keys(cell, cells.vertices)
        due = (cells.owed > 0) | (cells.focused > 0) | midpoints.known(edges).any(axis=1)
        if not comm.allreduce(int(due.sum())):
            break
        active = cells[due]
        edge = _longest(cell, active.nodes)
        number = midpoints.number(edges[due, edge])
        cells = LooseCells.joined(cells[~due], *halves(cell, active, edge, number))
    numbers = cells.vertices
    if cell.degree == 2:
        numbers = np.hstack([numbers, midpoints.number(edges.ravel()).reshape(edges.shape)])
    return from_loose_cells(mesh.base, comm, numbers, cells.nodes, cells.parent, cells.boundary)


class _Midpoints:
    """Global numbers for the midpoints of edges.

    Each vertex lists the ranks that may hold it. An edge can only be held by the ranks that hold
    both its ends, and the lowest of these numbers its midpoint and tells the others.
    """

    def __init__(self, mesh: Mesh):
        self._comm: Comm = mesh.comm
        index_map = mesh.entities(0)[0]
        self._count = index_map.size_global
        self._keys, self._numbers = np.zeros((2, 0), dtype=np.int64)
        sharing = index_map.index_to_dest_ranks(0)
        ranks, offsets = sharing if isinstance(sharing, tuple) else (sharing.array, sharing.offsets)
        self._ranks = np.union1d(ranks, [self._comm.rank])
        which = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        self._shared, row = np.unique(global_numbers(index_map)[which], return_inverse=True)
        self._holders = np.zeros((len(self._shared), len(self._ranks)), dtype=bool)
        self._holders[row, np.searchsorted(self._ranks, ranks)] = True

    def known(self, keys: np.ndarray) -> np.ndarray:
        """Which edges have been cut, here or by a neighbour."""
        return _position(self._keys, keys) >= 0

    def number(self, keys: np.ndarray) -> np.ndarray:
        """The numbers of the midpoints of these edges. This is collective."""
        comm, ranks = self._comm, self._ranks
        new = np.unique(keys[~self.known(keys)])
        if comm.size > 1:
            first = self._edge_holders(new).argmax(axis=1)
            new = np.unique(exchange(comm, ranks[first], new))
        counts = comm.allgather(len(new))
        table = np.column_stack([new, self._count + sum(counts[: comm.rank]) + np.arange(len(new))])
        self._count += sum(counts)
        if comm.size > 1:
            edge, holder = np.nonzero(self._edge_holders(new))
            table = exchange(comm, ranks[holder], table[edge])
            table = table[np.argsort(table[:, 1])]
            holders = self._edge_holders(table[:, 0])
            shared = holders.sum(axis=1) > 1
            self._shared = np.concatenate([self._shared, table[shared, 1]])
            self._holders = np.concatenate([self._holders, holders[shared]])
        order = np.argsort(merged := np.concatenate([self._keys, table[:, 0]]), kind="stable")
        self._keys, self._numbers = merged[order], np.append(self._numbers, table[:, 1])[order]
        return np.asarray(self._numbers[_position(self._keys, keys)])

    def _edge_holders(self, keys: np.ndarray) -> np.ndarray:
        a, b = (_position(self._shared, end) for end in divmod(keys, 1 << _SHIFT))
        holders, both = np.zeros((len(keys), len(self._ranks)), dtype=bool), (a >= 0) & (b >= 0)
        holders[both] = self._holders[a[both]] & self._holders[b[both]]
        return np.asarray(holders | (self._ranks == self._comm.rank))


def _position(ordered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted value stands in a sorted array, or -1."""
    if not len(ordered):
        return np.full(wanted.shape, -1)
    index = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    return np.where(ordered[index] == wanted, index, -1)


def edge_keys(cell: Cell, vertices: np.ndarray) -> np.ndarray:
    """One integer for each edge of each cell, made of its two vertex numbers."""
    a, b = vertices[:, cell.edges[:, 0]], vertices[:, cell.edges[:, 1]]
    return np.asarray(np.minimum(a, b) << _SHIFT | np.maximum(a, b))


def _longest(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """Each cell's first edge in an order that all cells share: by length, then by midpoint."""
    a, b = nodes[:, cell.edges[:, 0]], nodes[:, cell.edges[:, 1]]
    mantissa, exponent = np.frexp(np.square(a - b).sum(axis=2))
    length = np.ldexp(np.round(mantissa * 2.0**20), exponent)
    return np.asarray(np.lexsort((*np.moveaxis(a + b, 2, 0), length), axis=1)[:, -1])


def halves(cell: Cell, cells: LooseCells, edge: np.ndarray, number: np.ndarray) -> list[LooseCells]:
    """The two children of each cell, in which a new vertex replaces one end of an edge."""
    children = []
    for end, (weights, under) in enumerate(_child_maps(cell)):
        vertices, moved = cells.vertices.copy(), cell.edges[edge, end]
        vertices[np.arange(len(edge)), moved] = number
        inherited = np.take_along_axis(cells.boundary, under[edge], axis=1)
        touching = (vertices == cells.focus[:, None]).any(axis=1)
        children.append(
            LooseCells(
                *(vertices, weights[edge] @ cells.nodes, cells.parent),
                np.where(under[edge] < 0, INTERIOR, inherited),
                *(cells.owed - 1, cells.focus, (cells.focused - 1) * touching),
            )
        )
    return children


@cache
def _child_maps(cell: Cell) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each end and edge: the child's nodes from the parent's, and the facets under its own."""
    maps = []
    for end in (0, 1):
        corners = np.repeat(cell.vertices[None], len(cell.edges), axis=0)
        corners[np.arange(len(corners)), cell.edges[:, end]] = cell.vertices[cell.edges].mean(1)
        weights = np.array([cell.shape(points)[0] for points in cell.inside(corners, cell.nodes)])
        maps.append((weights, np.array([cell.facets_under(child) for child in corners])))
    return maps
