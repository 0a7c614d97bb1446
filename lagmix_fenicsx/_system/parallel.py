"""Collective patterns that cannot leave a rank waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from .errors import LagmixError

type Comm = MPI.Intracomm

_SHORTEST_NAP, _LONGEST_NAP = 0.0005, 0.01


def idle_barrier(comm: Comm) -> None:
    """A barrier that sleeps, so that idle ranks leave the cores to the busy ones."""
    request = comm.Ibarrier()
    start = time.monotonic()
    while not request.Test():
        # Each waking interrupts a busy rank, so a long wait is checked less often.
        if (waited := time.monotonic() - start) > _SHORTEST_NAP:
            time.sleep(min(max(waited / 100, _SHORTEST_NAP), _LONGEST_NAP))


@contextmanager
def collective_errors(comm: Comm, patient: bool = False) -> Iterator[None]:
    """Raise on every rank an expected error met by any. The block must hold no collective.

    If `patient`, ranks that finish early sleep.
    """
    failure = None
    try:
        yield
    except LagmixError as error:
        failure = error
    if patient:
        idle_barrier(comm)
    for other in comm.allgather(failure):
        if other is not None:
            raise other from None


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank its result or its expected error."""
    if comm.size == 1:
        return work()
    with collective_errors(comm, patient=True):
        result = work() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


def total(comm: Comm, local: np.ndarray) -> np.ndarray:
    """The entrywise sum of an array over the ranks."""
    result = np.array(local, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def largest(comm: Comm, values: np.ndarray, initial: float = 0.0) -> float:
    """The largest entry on any rank."""
    result = np.array(np.max(values, initial=initial), dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return float(result)


def norm(comm: Comm, values: np.ndarray) -> float:
    """The Euclidean norm of an array that is spread over the ranks."""
    return float(np.sqrt(total(comm, np.sum(np.square(values)))))


def fetch(comm: Comm, block: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rows, by global index, of an array whose consecutive blocks lie on consecutive ranks."""
    starts = np.cumsum([0, *comm.allgather(len(block))])
    owner = np.searchsorted(starts, wanted, side="right") - 1
    order = np.argsort(owner, kind="stable")
    questions = comm.alltoall(np.split(wanted[order], _cuts(owner, comm.size)))
    answers = comm.alltoall([block[question - starts[comm.rank]] for question in questions])
    rows = np.empty((len(wanted), *block.shape[1:]), dtype=block.dtype)
    rows[order] = np.concatenate(answers)
    return rows


def deposit(comm: Comm, index: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """This rank's block of the array of `size` rows that all ranks fill by global index."""
    starts = size * np.arange(comm.size + 1) // comm.size
    index, first = np.unique(index, return_index=True)
    cuts = np.searchsorted(index, starts[1:-1])
    parcels = list(zip(np.split(index, cuts), np.split(rows[first], cuts), strict=True))
    block = np.zeros((starts[comm.rank + 1] - starts[comm.rank], *rows.shape[1:]), rows.dtype)
    for where, values in comm.alltoall(parcels):
        block[where - starts[comm.rank]] = values
    return block


def _cuts(owner: np.ndarray, size: int) -> np.ndarray:
    return np.cumsum(np.bincount(owner, minlength=size))[:-1]
