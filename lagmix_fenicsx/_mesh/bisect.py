"""Local refinement of triangles and tetrahedra by longest-edge bisection (Rivara).

DOLFINx's own refinement breaks ties between equal edges by vertex number, which changes with the
number of ranks, and it straightens curved cells. Here ties are broken by position.
"""

from dataclasses import dataclass

import numpy as np

from .._system.parallel import Comm
from .base import INTERIOR
from .cells import Cell
from .distributed import Mesh, from_loose_cells, global_numbers

_SHIFT = 32


@dataclass(frozen=True)
class _Cells:
    """Cells with global vertex numbers, their own coordinates, and the cuts still owed."""

    vertices: np.ndarray
    nodes: np.ndarray
    parent: np.ndarray
    boundary: np.ndarray
    owed: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Cells":
        return _Cells(*(column[rows] for column in vars(self).values()))


def bisect(mesh: Mesh, cuts: np.ndarray) -> Mesh:
    """Cut each cell the given number of times, and others as needed to stay conforming."""
    cell, comm = mesh.cell, mesh.comm
    index_map, local = mesh.entities(0)
    count = index_map.size_global
    cells = _Cells(global_numbers(index_map)[local], mesh.nodes, mesh.parent, mesh.boundary, cuts)
    # Every rank knows every edge cut in this call, with its new vertex's number and position.
    keys, numbers = np.zeros((2, 0), dtype=np.int64)
    middles = np.zeros((0, cell.dim))
    while True:
        edges = _edge_keys(cell, cells.vertices)
        due = (cells.owed > 0) | np.isin(edges, keys).any(axis=1)
        if not comm.allreduce(int(due.sum())):
            break
        active = cells[due]
        edge = _longest(cell, active.nodes)
        key = edges[due, edge]
        halfway = cell.shape(cell.vertices[cell.edges].mean(axis=1))[0][edge]
        middle = np.einsum("cn,cnd->cd", halfway, active.nodes)
        fresh = ~np.isin(key, keys)
        new, first = np.unique(_everyones(comm, key[fresh]), return_index=True)
        keys = np.concatenate([keys, new])
        numbers = np.concatenate([numbers, count + np.arange(len(new))])
        middles = np.concatenate([middles, _everyones(comm, middle[fresh])[first]])
        count += len(new)
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, key, sorter=order)]
        halves = [_half(cell, active, edge, end, numbers[found], middles[found]) for end in (0, 1)]
        columns = zip(*(vars(part).values() for part in (cells[~due], *halves)), strict=True)
        cells = _Cells(*map(np.concatenate, columns))
    numbers = cells.vertices
    if cell.degree == 2:
        known = np.unique(_everyones(comm, np.unique(edges)))
        numbers = np.hstack([numbers, count + np.searchsorted(known, edges)])
    return from_loose_cells(mesh.base, comm, numbers, cells.nodes, cells.parent, cells.boundary)


def _everyones(comm: Comm, values: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(values))


def _edge_keys(cell: Cell, vertices: np.ndarray) -> np.ndarray:
    a, b = vertices[:, cell.edges[:, 0]], vertices[:, cell.edges[:, 1]]
    return np.asarray(np.minimum(a, b) << _SHIFT | np.maximum(a, b))


def _longest(cell: Cell, nodes: np.ndarray) -> np.ndarray:
    """Each cell's first edge in an order that all cells share: by length, then by midpoint."""
    a, b = nodes[:, cell.edges[:, 0]], nodes[:, cell.edges[:, 1]]
    mantissa, exponent = np.frexp(np.square(a - b).sum(axis=2))
    length = np.ldexp(np.round(mantissa * 2.0**20), exponent)
    return np.asarray(np.lexsort((*np.moveaxis(a + b, 2, 0), length), axis=1)[:, -1])


def _half(
    cell: Cell, cells: _Cells, edge: np.ndarray, end: int, number: np.ndarray, middle: np.ndarray
) -> _Cells:
    """The children in which the new vertex takes the place of one end of the cut edge."""
    corners = np.repeat(cell.vertices[None], len(cell.edges), axis=0)
    corners[np.arange(len(corners)), cell.edges[:, end]] = cell.vertices[cell.edges].mean(axis=1)
    weights = np.array([cell.shape(points)[0] for points in cell.inside(corners, cell.nodes)])
    under = np.array([cell.facets_under(child) for child in corners])[edge]
    moved = (np.arange(len(edge)), cell.edges[edge, end])
    vertices, nodes = cells.vertices.copy(), weights[edge] @ cells.nodes
    vertices[moved], nodes[moved] = number, middle
    boundary = np.where(under < 0, INTERIOR, np.take_along_axis(cells.boundary, under, axis=1))
    return _Cells(vertices, nodes, cells.parent, boundary, cells.owed - 1)
