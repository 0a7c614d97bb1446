"""One rank's layers of the grid, arithmetic between neighbouring entries, and its rounding.

Every array has one entry for each cell, and every axis wraps around. An entry may stand for the
cell, for its lowest vertex, or for the face or edge that leads to the next entry along an axis.
A grid that is not periodic gets one more layer of empty cells at the end of each axis. That layer
stops the wrapping, and has room for the last vertices and faces.
"""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from .._system.parallel import Comm, largest
from .image import Image

# A double has 53 bits. These leave room for a sum of 16 values, with any signs.
_BITS = 49


def layer(axis: int, index: int) -> tuple[slice | int, ...]:
    """The index that picks one layer of an array."""
    return (*[slice(None)] * axis, index)


@dataclass(frozen=True)
class Slab:
    """Consecutive layers along axis 0. Every rank of the communicator has at least one.

    Attributes:
        names: The name of each axis, such as "zyx".
        widths: The cells' widths along each axis of the whole grid, without the empty layers,
            in multiples of `length_unit`.
        start: The index in the whole grid of this rank's first layer.
        conductivity: One array, or one for each axis, in multiples of `unit`.
    """

    comm: Comm
    names: str
    periodic: bool
    widths: tuple[np.ndarray, ...]
    start: int
    conductivity: tuple[np.ndarray, ...]
    unit: float
    length_unit: float

    @property
    def dim(self) -> int:
        return len(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.conductivity[0].shape

    @property
    def cells(self) -> int:
        """The number of cells in the whole grid."""
        return math.prod(map(len, self.widths))

    def total(self, value: float | np.floating | np.integer) -> float:
        """The sum of a number over the ranks."""
        return float(self.comm.allreduce(float(value)))

    def holds(self, axis: int, index: int) -> bool:
        """Whether this rank has a part of the first layer (index 0) or of one of the last two."""
        return axis > 0 or self.comm.rank == (0 if index == 0 else self.comm.size - 1)

    def spread(self, values: np.ndarray, axis: int, empty: float) -> np.ndarray:
        """Values for the whole grid's layers along an axis, shaped to broadcast on this rank."""
        if not self.periodic:
            values = np.append(values, empty)
        if axis == 0:
            values = values[self.start : self.start + self.shape[0]]
        return values.reshape([-1 if other == axis else 1 for other in range(self.dim)])

    def face_areas(self, axis: int) -> np.ndarray:
        """The areas of the cells' faces across an axis, shaped to broadcast."""
        areas = np.ones([1] * self.dim)
        for other in range(self.dim):
            if other != axis:
                areas = areas * self.spread(self.widths[other], other, empty=1.0)
        return areas

    def along(self, axis: int) -> np.ndarray:
        """Each cell's conductivity along an axis."""
        return self.conductivity[axis if len(self.conductivity) > 1 else 0]

    def conductance(self, axis: int) -> np.ndarray:
        """The flow through each cell under a unit drop along an axis."""
        result = self.along(axis) * self.face_areas(axis)
        result /= self.spread(self.widths[axis], axis, empty=1.0)
        return result

    def with_next(self, operation: np.ufunc, values: np.ndarray, axis: int) -> np.ndarray:
        """The operation on each entry and the next one along an axis."""
        result = np.empty(values.shape, values.dtype)
        step = math.prod(values.shape[axis + 1 :])
        # NumPy is quickest on flat arrays. They get the last layer wrong, so it is done again.
        flat = values.reshape(-1)
        operation(flat[:-step], flat[step:], out=result.reshape(-1)[:-step])
        last = layer(axis, -1)
        operation(values[last], self.beyond(values, axis, side=1), out=result[last])
        return result

    def with_previous(self, operation: np.ufunc, values: np.ndarray, axis: int) -> np.ndarray:
        """The operation on each entry and the previous one along an axis."""
        result = np.empty(values.shape, values.dtype)
        step = math.prod(values.shape[axis + 1 :])
        flat = values.reshape(-1)
        operation(flat[step:], flat[:-step], out=result.reshape(-1)[step:])
        first = layer(axis, 0)
        operation(values[first], self.beyond(values, axis, side=-1), out=result[first])
        return result

    def neighbours(self, values: np.ndarray, axis: int, side: int) -> np.ndarray:
        """For each entry, the next one along an axis (side 1) or the previous one (side -1)."""
        result = np.roll(values, -side, axis)
        result[layer(axis, -1 if side == 1 else 0)] = self.beyond(values, axis, side)
        return result

    def beyond(self, values: np.ndarray, axis: int, side: int) -> np.ndarray:
        """The layer that follows this rank's last (side 1), or precedes its first (side -1)."""
        own = values[layer(axis, 0 if side == 1 else -1)]
        rank, size = self.comm.rank, self.comm.size
        if axis > 0 or size == 1:
            return own
        received = np.empty(own.shape, own.dtype)
        self.comm.Sendrecv(
            [np.ascontiguousarray(own), MPI.BYTE],
            dest=(rank - side) % size,
            recvbuf=[received, MPI.BYTE],
            source=(rank + side) % size,
        )
        return received

    def refined(self, split: int) -> "Slab":
        """The slab to solve on: each cell split along each axis, and the empty layers added."""
        padding = [(0, int(not self.periodic and self.holds(a, -1))) for a in range(self.dim)]
        parts = []
        for part in self.conductivity:
            for axis in range(self.dim if split > 1 else 0):
                part = np.repeat(part, split, axis)
            parts.append(np.pad(part, padding))
        return replace(
            self,
            widths=tuple(np.repeat(widths / split, split) for widths in self.widths),
            start=self.start * split,
            conductivity=tuple(parts),
        )


def distribute(comm: Comm, image: Image | None, periodic: bool) -> Slab:
    """Share out rank 0's image along its longest axis, which needs a layer for each rank."""
    messages = pkl5.Intracomm(comm)
    if image is None:
        return Slab(comm=comm, **messages.recv(source=0))

    longest = int(np.argmax(image.shape))
    order = [longest, *(axis for axis in range(len(image.shape)) if axis != longest)]
    parts = image.components
    if len(parts) > 1:
        parts = tuple(parts[axis] for axis in order)
    # Dividing by powers of two changes no digit. The answers do not depend on the unit of length.
    unit = power_of_two_above(image.extremes[1])
    length = power_of_two_above(max(widths.max() for widths in image.widths))
    starts = image.shape[longest] * np.arange(comm.size + 1) // comm.size

    def share(rank: int) -> dict:
        layers = slice(starts[rank], starts[rank + 1])
        own = [np.divide(part.transpose(order)[layers], unit, order="C") for part in parts]
        return {
            "names": "".join(image.axes[axis] for axis in order),
            "periodic": periodic,
            "widths": tuple(image.widths[axis] / length for axis in order),
            "start": int(starts[rank]),
            "conductivity": tuple(own),
            "unit": unit,
            "length_unit": length,
        }

    for rank in range(1, comm.size):
        messages.send(share(rank), dest=rank)
    return Slab(comm=comm, **share(0))


def power_of_two_above(value: float) -> float:
    """The smallest power of two that exceeds a positive value, and 1 for zero."""
    return math.ldexp(1.0, math.frexp(value)[1])


def snap(slab: Slab, fields: list[np.ndarray], at_least: float = 0.0) -> None:
    """Round fields in place to multiples of one power of two, so that short sums are exact.

    The bounds hold for any field, so this costs nothing. Values up to `at_least` may join a sum.
    """
    own = np.array([[field.max(initial=0), -field.min(initial=0)] for field in fields])
    is_broken = not np.isfinite(own).all()
    if slab.total(is_broken):
        for field in fields:
            field.fill(0.0)
        return
    quantum = power_of_two_above(largest(slab.comm, own, at_least)) / 2**_BITS
    for field in fields:
        field /= quantum
        np.rint(field, out=field)
        field *= quantum


def allowance(slab: Slab) -> float:
    """A bound on the error of a sum over the grid, as a share of the sum of its terms' sizes.

    Summing n terms in any order costs at most n half-units in the last place, and each sum has at
    most eight terms for each cell, or one for each layer. The constant covers the few dozen
    operations that make a term, add the sums up, and turn them into an answer. Paying whole units
    covers the second order.
    """
    layers = sum(map(len, slab.widths))
    return (8 * slab.cells + 4 * layers + 100) * sys.float_info.epsilon
