"""What a split will need, and which split to try next."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from .._system.machine import memory_limit
from .._system.parallel import Comm
from .results import Level

# The electrode's peak is 130 bytes for each cell and 270 more for each that conducts. These leave
# room for rougher images, which have more vertices.
BYTES_PER_CELL = 150
_BYTES_PER_CONDUCTING_CELL = 330
_BYTES_PER_KEPT_DIRECTION = 32
# A tensor has more arrays, and its multigrid coarsens more slowly. This is from SPE10.
_BYTES_PER_FURTHER_ARRAY = 64
_BYTES_PER_RANK = 200 * 2**20
# Unknowns and a rank's matrix entries are counted in 32 bits. A cell has at most eight unknowns,
# and real images have about one, with seven entries.
_MOST_CELLS = 2**31 // 2
_MOST_CELLS_PER_RANK = 2**31 // 16
# The width falls like 1 / split² at best, and like 1 / split^(4/3) at the edges of voxels.
_BEST_RATE, _USUAL_RATE = 2.0, 4 / 3
_LARGEST_GROWTH = 4


@dataclass(frozen=True)
class Plan:
    """The size of a problem, and the room for it.

    Attributes:
        shape: The image's shape.
        conducting_share: The share of its voxels that conduct.
        arrays: The number of arrays that hold its conductivity.
        kept_directions: The number of directions whose fields wait in memory for another's.
        ranks: The number of ranks that get a part of it.
        memory_per_rank: The bytes that each has for the solver.
    """

    shape: tuple[int, ...]
    conducting_share: float
    arrays: int
    kept_directions: int
    ranks: int
    memory_per_rank: float

    def cells(self, split: int) -> int:
        return math.prod(self.shape) * split ** len(self.shape)

    def memory(self, split: int) -> float:
        """An estimate of the bytes that all ranks need together."""
        per_cell = (
            BYTES_PER_CELL
            + _BYTES_PER_CONDUCTING_CELL * self.conducting_share
            + _BYTES_PER_KEPT_DIRECTION * self.kept_directions
            + _BYTES_PER_FURTHER_ARRAY * (self.arrays - 1)
        )
        return per_cell * math.prod(count * split + 1 for count in self.shape)

    def obstacle(self, split: int) -> str:
        """Why a split does not fit, or nothing if it does."""
        layers = max(self.shape)
        largest_share = math.ceil(layers / self.ranks) / layers
        cells = self.cells(split)
        if cells > _MOST_CELLS * 10**6:
            return f"has far more than the limit of {_MOST_CELLS:,} cells"
        if self.memory(split) * largest_share > self.memory_per_rank:
            return (
                f"has {cells:,} cells and needs about {self.memory(split) / 2**30:,.1f} GiB, above "
                f"the memory limit of {self.memory_per_rank / largest_share / 2**30:.1f} GiB"
            )
        if cells > _MOST_CELLS or cells * largest_share > _MOST_CELLS_PER_RANK:
            return (
                f"has {cells:,} cells, above the limit of {_MOST_CELLS:,} in all and "
                f"{_MOST_CELLS_PER_RANK:,} on a rank"
            )
        return ""

    def largest_split(self) -> int:
        """The largest split that fits, or 0."""
        split = 0
        while not self.obstacle(split + 1):
            split += 1
        return split

    def next_split(self, level: Level, width: float, tolerance: float) -> int | None:
        """The split that should meet the tolerance, or None if none that fits can."""
        excess, largest = width / tolerance, self.largest_split()
        if level.split >= largest or level.split * excess ** (1 / _BEST_RATE) > largest:
            return None
        growth = min(max(excess ** (1 / _USUAL_RATE), 1.25), _LARGEST_GROWTH)
        return min(math.ceil(level.split * growth), largest)


def memory_per_rank(comm: Comm) -> float:
    """The bytes that every rank has for the solver."""
    host = MPI.Get_processor_name()
    neighbours = comm.allgather(host).count(host)
    own = memory_limit(neighbours) / neighbours - _BYTES_PER_RANK
    return max(comm.allreduce(own, MPI.MIN), 0.0)
