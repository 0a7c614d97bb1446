"""A network of resistors that is spread over the ranks: its matrix, and a coarser copy of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._system.parallel import Comm, fetch
from . import kernels

GROUND = -1


class Resistors(NamedTuple):
    """The numbers of each resistor's two ends, which may be `GROUND`, and its conductance."""

    first: np.ndarray
    second: np.ndarray
    conductance: np.ndarray

    def where(self, mask: np.ndarray) -> "Resistors":
        return Resistors(self.first[mask], self.second[mask], self.conductance[mask])

    def reversed(self) -> "Resistors":
        return Resistors(self.second, self.first, self.conductance)


@dataclass(frozen=True)
class Circuit:
    """One rank's part of a network.

    Attributes:
        count: The number of this rank's unknowns.
        inner: Batches of resistors with no end on another rank, in this rank's own numbers.
        outer: Resistors from an unknown of this rank, in its own numbers, to the ground or to an
            unknown of another rank, in the numbers that run through all ranks.
    """

    comm: Comm
    count: int
    inner: list[Resistors]
    outer: Resistors

    def rows(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """The matrix's own columns, its other columns, and the places of its diagonal entries."""
        own, diagonal_places = kernels.assemble(self.count, self.inner)
        np.add.at(own.data, diagonal_places[self.outer.first], self.outer.conductance)
        first, second, conductance = self.outer.where(self.outer.second != GROUND)
        shape = self.count, self.comm.allreduce(self.count)
        return own, sparse.csr_array((-conductance, (first, second)), shape=shape), diagonal_places

    def merged(self, owner: np.ndarray, count: int) -> "Circuit":
        """The network in which each unknown becomes its owner, or the ground. This uses it up.

        That is the Galerkin product with piecewise constants, but nothing cancels in it.
        """
        owner_or_ground = np.append(owner, np.int32(GROUND))
        inner = []
        while self.inner:
            first, second, conductance = self.inner.pop()
            batch = Resistors(
                owner_or_ground.take(first), owner_or_ground.take(second), conductance
            )
            inner.append(batch.where(batch.first != batch.second))

        start = self.comm.scan(count) - count
        shared_owner = np.where(owner == GROUND, GROUND, owner + start)
        first, second, conductance = self.outer
        far_ends = second.copy()
        far_ends[second != GROUND] = fetch(self.comm, shared_owner, second[second != GROUND])
        outer = Resistors(owner[first], far_ends, conductance)
        return Circuit(self.comm, count, inner, outer.where(outer.first != GROUND))


def sorted_out(comm: Comm, count: int, batches: Iterator[Resistors]) -> Circuit:
    """The circuit of resistors whose ends are numbered through all ranks.

    Each resistor is given by one rank, and ends at unknowns of that rank or the next.
    """
    start = comm.scan(count) - count

    def is_foreign(ends: np.ndarray) -> np.ndarray:
        return (ends != GROUND) & ((ends < start) | (ends >= start + count))

    def own_numbers(ends: np.ndarray) -> np.ndarray:
        return np.maximum(ends - start, GROUND)

    def add_inner(batch: Resistors) -> None:
        first, second, conductance = batch
        inner.append(Resistors(own_numbers(first), own_numbers(second), conductance))

    inner: list[Resistors] = []
    border = []
    for batch in batches:
        # In a periodic cell that is one layer thick, a resistor may join an unknown to itself.
        carries = (batch.first != batch.second) & (batch.conductance > 0)
        leaves = is_foreign(batch.first) | is_foreign(batch.second)
        add_inner(batch.where(carries & ~leaves))
        border.append(batch.where(carries & leaves))

    following, preceding = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    outer = []
    for batch in border + comm.sendrecv(border, dest=following, source=preceding):
        add_inner(batch.where(~is_foreign(batch.first) & ~is_foreign(batch.second)))
        for first, second, conductance in (batch, batch.reversed()):
            is_crossing = (first != GROUND) & ~is_foreign(first) & is_foreign(second)
            outer.append(Resistors(first - start, second, conductance).where(is_crossing))
    return Circuit(comm, count, inner, Resistors(*map(np.concatenate, zip(*outer, strict=True))))
