"""Numbering the midpoints of edges alike on all ranks, by exchanges between neighbours alone."""

import numpy as np

from .._system.parallel import Comm, exchange
from .cells import Cell
from .distributed import Mesh, global_numbers

# An edge's key holds its lower vertex number in the upper half of 64 bits.
_SHIFT = 32


class Midpoints:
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

    def anywhere(self, mask: np.ndarray) -> bool:
        """Whether a mask holds a true entry on any rank."""
        return bool(self._comm.allreduce(int(mask.sum())))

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
        merged = np.concatenate([self._keys, table[:, 0]])
        order = np.argsort(merged, kind="stable")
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
