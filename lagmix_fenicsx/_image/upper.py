"""The upper bound: the exact energy of a continuous pressure that is multilinear in each cell.

On a cell with coordinates t in [-1, 1], such a pressure is a sum of products of some of the t.
These modes are orthogonal in energy. For the mode that varies along the set of axes S, let m be
the sum of the corners' values with the mode's signs, and let c be the cell's conductances. Then

    energy = sum over S of  m² (sum of c over S) / (4^(dim - 1) 3^(|S| - 1)).

The unit drop is not stored in the pressure. It is added across the first layer of cells.

Cells that touch only by an edge or a corner pass no current. So a vertex has one unknown for each
group of the cells around it that are joined by faces.

Corner k of a cell lies at the high end of axis a if bit a of k is set.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.linalg import hadamard

from .network import Network, Stopping
from .resistors import GROUND, Resistors
from .slab import Slab, layer, snap

# The arrays of this many cells stay in a core's cache.
_BATCH = 4096

FIXED = -1


class Lagrange:
    """The method on a slab. Between electrodes it serves one axis, in a periodic cell all."""

    def __init__(self, slab: Slab, axis: int):
        self._slab, self._axis = slab, axis
        self._vertices = Vertices(slab, axis)
        cells = self._vertices.cells
        self._conductances = np.array([slab.conductance(a).take(cells) for a in range(slab.dim)])
        self._is_first = [self._in_first_layer(other) for other in range(slab.dim)]

        # Mode k varies along axis a if bit a of k is set.
        self._signs = hadamard(2**slab.dim, dtype=float)
        varies = np.arange(2**slab.dim)[:, None] >> np.arange(slab.dim) & 1
        self._factors = varies / 4 ** (slab.dim - 1) / 3.0 ** (varies.sum(1, keepdims=True) - 1)

    def energy_product(
        self, first: tuple[int, np.ndarray], second: tuple[int, np.ndarray]
    ) -> float:
        """The integral of K grad p . grad q. Each pressure comes after the axis of its drop."""
        product = 0.0
        for (batch, sums), (_, others) in zip(
            self._modes(*first), self._modes(*second), strict=True
        ):
            product += float(np.vdot(self._weights(batch) * sums, others))
        return self._slab.total(product)

    def solve(self, effort: Stopping) -> np.ndarray:
        """A snapped pressure whose energy is close to the least."""
        slab, vertices = self._slab, self._vertices
        widths = slab.widths[self._axis]
        linear = 1 - (np.cumsum(widths) - widths) / widths.sum()
        linear[0] = 0  # The drop across the first layer supplies the 1.
        with Network(slab.comm, vertices.count, self._edges()) as network:
            guess = slab.spread(linear, self._axis, empty=0.0)
            pressure = np.broadcast_to(guess, slab.shape).take(vertices.vertex)
            network.minimise(self._outflow, pressure, effort)
        snap(slab, [pressure], at_least=1.0)
        return pressure

    def _in_first_layer(self, axis: int) -> np.ndarray:
        is_first = np.zeros(self._slab.shape, dtype=bool)
        is_first[layer(axis, 0)] = self._slab.holds(axis, 0)
        return is_first.take(self._vertices.cells)

    def _weights(self, batch: slice) -> np.ndarray:
        """The factor of m² in the energy, indexed [mode, cell]."""
        return self._factors @ self._conductances[:, batch]

    def _modes(self, axis: int | None, pressure: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of cells with their m, indexed [mode, cell], for a drop along the axis."""
        vertices = self._vertices
        values = vertices.extended(pressure)
        for start in range(0, len(vertices.cells), _BATCH):
            batch = slice(start, start + _BATCH)
            sums = self._signs @ values.take(vertices.corners[:, batch])
            if axis is not None:
                sums[2**axis] += 2 ** (self._slab.dim - 1) * self._is_first[axis][batch]
            yield batch, sums

    def _outflow(self, pressure: np.ndarray, driven: bool) -> tuple[np.ndarray, float]:
        """Half the gradient of the energy, and this rank's share of the energy."""
        vertices = self._vertices
        outflow, energy = np.zeros(vertices.extended_size), 0.0
        for batch, sums in self._modes(self._axis if driven else None, pressure):
            weighted = self._weights(batch) * sums
            energy += float(np.vdot(weighted, sums))
            np.add.at(outflow, vertices.corners[:, batch].ravel(), (self._signs @ weighted).ravel())
        return vertices.collected(outflow), energy

    def _edges(self) -> Iterator[Resistors]:
        """The two-point scheme on vertices, in which a cell's edges share its conductance."""
        vertices, dim = self._vertices, self._slab.dim
        start = self._slab.comm.scan(vertices.count) - vertices.count
        numbers = vertices.extended(np.arange(vertices.count, dtype=np.int32) + start, fixed=GROUND)
        for axis in range(dim):
            share = self._conductances[axis] / 2 ** (dim - 1)
            low_corners = [corner for corner in range(2**dim) if not corner >> axis & 1]
            ends = [(vertices.corners[k], vertices.corners[k + 2**axis]) for k in low_corners]

            # Nearly all edges that start at one unknown also end at one, and are merged.
            partner = np.arange(len(numbers), dtype=np.int32)
            for low, high in ends:
                partner[low] = high
            merged = np.zeros(len(numbers))
            for low, high in ends:
                is_other = partner.take(low) != high
                np.add.at(merged, low, np.where(is_other, 0.0, share))
                others = Resistors(low, high, share).where(is_other)
                yield Resistors(numbers[others.first], numbers[others.second], others.conductance)
            yield Resistors(numbers, numbers.take(partner), merged)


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
