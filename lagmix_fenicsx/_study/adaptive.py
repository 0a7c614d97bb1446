"""Refining where the bound is largest, until it meets a tolerance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._mesh.bisect import bisect
from .._mesh.distributed import Mesh
from .._problem.model import Darcy
from .._results.comparison import Comparison, Failure
from .._results.record import merit
from .._system.errors import SolverError
from .._system.parallel import largest, total
from .measure import Measured, measure
from .plan import needs
from .uniform import Listener, record

# Doerfler's rule: refine the fewest cells that hold this share of the squared bound.
_BULK, _LAST_BULK = 0.6, 0.2
_CUTS = 2
_PATIENCE = 10


@dataclass(frozen=True)
class Goal:
    """The relative tolerance, and the budgets for reaching it."""

    tolerance: float
    unknowns: int
    seconds: float
    memory: float


def suitable_order(tolerance: float, dim: int) -> int:
    """About one order per digit, which keeps the mesh small; less in 3D, where orders cost more."""
    digits = -math.log10(tolerance)
    return min(max(round(digits + 0.75), 2), 8) if dim == 2 else min(max(round(digits + 0.5), 2), 4)


def run(
    darcy: Darcy,
    mesh: Mesh,
    order: int,
    solver: str,
    goal: Goal,
    earlier: list[Comparison],
    listener: Listener,
    checkpoint: Callable[[int, Mesh], None],
) -> tuple[str, Measured | None]:
    """Solve, mark and refine from the step after the earlier ones.

    Returns:
        Why the loop ended (a key of `results.OUTCOMES`), and the best step that it solved.
    """
    comm, rows, best = mesh.comm, list(earlier), None
    start = time.monotonic()
    while True:
        began = time.monotonic()
        checkpoint(len(rows), mesh)
        try:
            measured = measure(darcy, mesh, order, len(rows), solver)
        except SolverError as error:
            record(comm, listener, Failure(order, len(rows), str(error)))
            return "failed", best
        rows.append(listener.observe(measured))
        record(comm, listener, rows[-1])
        if best is None or merit(rows[-1]) <= merit(best.row):
            best = measured
        marked = _mark(measured, goal.tolerance)
        if outcome := _finished(rows, measured, marked, goal.tolerance):
            return outcome, best
        finer = bisect(mesh, _CUTS * marked.astype(np.int64))
        outer = comm.allreduce(int((finer.boundary >= 0).sum()))
        unknowns, memory = needs(darcy, order, finer.size, outer, solver)
        if unknowns > goal.unknowns:
            return "unknowns", best
        if memory > goal.memory:
            return "memory", best
        # The first step also compiles, which says nothing about the next.
        now, row = time.monotonic(), rows[-1]
        spent = (
            now - began
            if len(rows) > len(earlier) + 1
            else row.seconds_lagrange + row.seconds_mixed
        )
        if largest(comm, np.array(now - start + spent * finer.size / mesh.size)) > goal.seconds:
            return "time", best
        mesh = finer


def _finished(rows: list[Comparison], last: Measured, marked: np.ndarray, tolerance: float) -> str:
    """The reason to stop, or an empty string."""
    row, mesh = rows[-1], last.solved.discrete.mesh
    met = [r.error_bound <= tolerance * r.velocity_norm for r in rows]
    if met[-1] and row.bound_guaranteed:
        return "reached"
    curable = largest(mesh.comm, last.bound.unresolved)
    if not row.bound_guaranteed and (not curable or sum(met[-_PATIENCE:]) == _PATIENCE):
        return "unguaranteed"
    # A cell this small, so far from the origin, has too few digits left to be cut.
    tiny = (
        mesh.diameters
        <= 2e-13 * np.abs(mesh.nodes[:, 0]).max(axis=1) + 1e-40 * mesh.base.extent.max()
    )
    bounds = [r.error_bound for r in rows if r.bound_guaranteed]
    stalled = len(bounds) > _PATIENCE and min(bounds[-_PATIENCE:]) > 0.98 * min(bounds[:-_PATIENCE])
    at_floor = row.bound_guaranteed and row.error_bound <= 4 * row.bound_terms["allowance"]
    return "rounding" if largest(mesh.comm, tiny & marked) or stalled or at_floor else ""


def _mark(measured: Measured, tolerance: float) -> np.ndarray:
    """The cells to refine, decided on a histogram that all ranks share.

    Cells that are equal by symmetry fall into one bin, so rounding does not pick among them.
    """
    comm, row = measured.solved.discrete.mesh.comm, measured.row
    shares = measured.bound.indicators**2
    bins = np.round(-50 * np.log((shares / largest(comm, shares, 1e-300)).clip(1e-20))).astype(int)
    running = np.cumsum(total(comm, np.bincount(bins, shares, minlength=2400)))
    # Close to the tolerance, refine only about as much as is still needed.
    missing = 1 - (tolerance * row.velocity_norm / max(row.error_bound, 1e-300)) ** 2
    last = np.searchsorted(running, np.clip(1.5 * missing, _LAST_BULK, _BULK) * running[-1])
    return np.asarray((bins <= last) | measured.bound.unresolved)
