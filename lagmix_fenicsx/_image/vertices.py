"""Numbering the pressure's unknowns at the corners of the cells that conduct.

Cells that touch only by an edge or a corner pass no current. So a vertex has one unknown for each
group of the cells around it that are joined by faces.

Corner k of a cell lies at the high end of axis a if bit a of k is set.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from .slab import Slab, layer

FIXED = -1


class Vertices:
    """The unknowns for a drop along an axis, numbered layer by layer.

    Attributes:
        cells: The flat indices of the cells that conduct.
        corners: Indexed [corner, cell], the place of its value in an `extended` vector.
        count: The number of this rank's unknowns.
        vertex: For each unknown, the flat index of its vertex.
    """

    def __init__(self, slab: Slab, axis: int):
        self._comm = slab.comm
        conducts = np.logical_or.reduce([part > 0 for part in slab.conductivity])
        self.cells = np.flatnonzero(conducts).astype(np.int32)

        # Bit k of a vertex's pattern says whether the cell that has it as corner k conducts.
        pattern = conducts.astype(np.uint8)
        for other in range(slab.dim):
            pattern |= slab.neighbours(pattern, other, side=-1) << 2**other
        for end in (0, -1):
            if not slab.periodic and slab.holds(axis, end):
                pattern[layer(axis, end)] = 0

        groups = _groups(slab.dim)
        counts = groups.max(axis=0)[pattern]
        self.vertex = np.repeat(np.arange(counts.size, dtype=np.int32), counts.reshape(-1))
        self.count = len(self.vertex)
        last_before = np.cumsum(counts, dtype=np.int32).reshape(slab.shape) - counts - 1
        self._shared = int(counts[0].sum())
        ghosts = self._comm.sendrecv(self._shared, self._rank(-1), source=self._rank(1))
        self.extended_size = self.count + ghosts + 1

        self.corners = np.empty((2**slab.dim, len(self.cells)), dtype=np.int32)
        for corner, group in enumerate(groups):
            numbers = np.where(pattern > 0, last_before + group[pattern], FIXED)
            for other in range(slab.dim):
                if corner >> other & 1:
                    numbers = slab.neighbours(numbers, other, side=1)
            if corner & 1:
                numbers[-1][numbers[-1] != FIXED] += self.count
            self.corners[corner] = numbers.take(self.cells)

    def _rank(self, side: int) -> int:
        return (self._comm.rank + side) % self._comm.size

    def extended(self, unknowns: np.ndarray, fixed: float = 0) -> np.ndarray:
        """This rank's values, those of the next rank's first layer, and the fixed value."""
        result = np.empty(self.extended_size, dtype=unknowns.dtype)
        result[: self.count] = unknowns
        result[FIXED] = fixed
        self._comm.Sendrecv(
            result[: self._shared],
            dest=self._rank(-1),
            recvbuf=result[self.count : FIXED],
            source=self._rank(1),
        )
        return result

    def collected(self, extended: np.ndarray) -> np.ndarray:
        """The sums over all ranks at this rank's unknowns: the transpose of `extended`."""
        received = np.empty(self._shared)
        self._comm.Sendrecv(
            extended[self.count : FIXED],
            dest=self._rank(1),
            recvbuf=received,
            source=self._rank(-1),
        )
        extended[: self._shared] += received
        return extended[: self.count]


@cache
def _groups(dim: int) -> np.ndarray:
    """Indexed [k, pattern], the group from 1 on of the cell that has the vertex as corner k."""
    corners = np.arange(2**dim)
    table = np.zeros((len(corners), 2 ** len(corners)), dtype=np.int8)
    for pattern in range(table.shape[1]):
        conducts = pattern >> corners & 1
        table[:, pattern] = ndimage.label(conducts.reshape([2] * dim))[0].reshape(-1)
    return table
