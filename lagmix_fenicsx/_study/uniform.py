"""A sweep over orders and uniform refinements."""

import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

from mpi4py import MPI

from .._input.case import Case
from .._mesh.refine import Hierarchy
from .._results.comparison import Comparison, Failure
from .._solve.fast.kernels import kernels, variant
from .._system.errors import LagmixError, SolverError
from .._system.parallel import Comm, collective_errors, idle_barrier
from .plan import Estimate, Schedule
from .solve_step import Measured, measure

# The tags of the messages between ranks.
_RESULT, _STOP = 1, 2
# Rank 0 sleeps so long between looks for results. That is short beside the quickest case.
_POLL_SECONDS = 0.002


class Listener(Protocol):
    """What happens to each case as it finishes."""

    def observe(self, measured: Measured) -> Comparison:
        """Called on all ranks of the case, while its fields exist. Returns the row to keep."""

    def keep(self, entry: Comparison | Failure) -> None:
        """Called at once, on the first rank of the case."""

    def collect(self, entry: Comparison | Failure) -> None:
        """Called on rank 0, as soon as it is free."""


def run(problem: Case, plan: Schedule, comm: Comm, solver: str, listener: Listener) -> None:
    """Solve the planned cases. A failed solve is recorded; any other expected error ends all."""
    if any(plan.per_rank):
        _side_by_side(problem, plan.per_rank[comm.rank], comm, solver, listener)
    orders = sorted({case.order for case in plan.distributed}, reverse=True)
    with collective_errors(comm, patient=True):
        for order in orders[comm.rank :: comm.size]:
            kernels(variant(problem.darcy, order))
    meshes = Hierarchy(problem.darcy.mesh, comm)
    for case in plan.distributed:
        record(comm, listener, _attempt(problem, meshes, case, solver, listener))


def record(comm: Comm, listener: Listener, entry: Comparison | Failure) -> None:
    """Hand over a case that all ranks solved together."""
    with collective_errors(comm):
        if comm.rank == 0:
            listener.keep(entry)
            listener.collect(entry)


def _attempt(
    problem: Case, meshes: Hierarchy, case: Estimate, solver: str, listener: Listener
) -> Comparison | Failure:
    try:
        mesh = meshes[case.refinements]
        return listener.observe(measure(problem, mesh, case.order, case.refinements, solver))
    except SolverError as error:
        return Failure(case.order, case.refinements, str(error))


def _side_by_side(
    problem: Case, queue: list[Estimate], world: Comm, solver: str, listener: Listener
) -> None:
    """Work through this rank's queue, while rank 0 also collects everyone's results.

    Every rank ends by sending None to rank 0. One that meets an error tells the others to stop.
    """
    comm, meshes = world.Dup(), Hierarchy(problem.darcy.mesh, MPI.COMM_SELF)
    requests: list[MPI.Request] = []
    errors: list[LagmixError] = []
    working = comm.size

    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except LagmixError as error:
            if not errors:
                requests.extend(comm.isend(None, rank, _STOP) for rank in range(comm.size))
            errors.append(error)

    def solve(case: Estimate) -> None:
        entry = _attempt(problem, meshes, case, solver, listener)
        listener.keep(entry)
        requests.append(comm.isend(entry, 0, _RESULT))

    def drain() -> int:
        nonlocal working
        # The first probe after a long computation may only make progress.
        while comm.rank == 0 and (comm.iprobe(tag=_RESULT) or comm.iprobe(tag=_RESULT)):
            entry = comm.recv(tag=_RESULT)
            if entry is None:
                working -= 1
            else:
                guarded(partial(listener.collect, entry))
        return working

    for case in queue:
        if errors or comm.iprobe(tag=_STOP):
            break
        guarded(partial(solve, case))
        drain()
    requests.append(comm.isend(None, 0, _RESULT))
    while comm.rank == 0 and drain():
        time.sleep(_POLL_SECONDS)
    idle_barrier(comm)
    failures = [error for first in comm.allgather(errors[:1]) for error in first]
    for _ in failures:
        comm.recv(tag=_STOP)
    MPI.Request.waitall(requests)
    comm.Free()
    if failures:
        raise failures[0]
