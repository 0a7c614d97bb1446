"""Refining where the error is largest, until it meets a tolerance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._mesh.base import GAP
from .._mesh.bisect import bisect
from .._mesh.distributed import Mesh
from .._mesh.partition import distribute
from .._methods.discrete import RESIDUAL
from .._methods.petsc.linear import ACCEPTED
from .._problem.case import Case
from .._results.comparison import METHODS, Comparison, Failure
from .._results.record import best_row
from .._system.errors import SolverError, flag
from .._system.parallel import largest
from . import singular
from .diagnosis import diagnose
from .marking import mark
from .measure import Measured, measure
from .plan import needs
from .stopping import PATIENCE, Budget, futile
from .targets import Target, targets
from .uniform import Listener, record

_LIMITS = {"unknowns": "max_unknowns", "time": "max_seconds"}


@dataclass(frozen=True)
class Step:
    """One solve of a certification, which is all that a checkpoint holds."""

    number: int
    case: Case
    mesh: Mesh
    order: int


@dataclass(frozen=True)
class Outcome:
    """Why the loop ended (a key of `OUTCOMES`), the best step that it solved, and advice."""

    reason: str
    best: Measured | None
    advice: str = ""


def run(
    step: Step,
    solver: str,
    budget: Budget,
    last: Comparison | None,
    listener: Listener,
    checkpoint: Callable[[Step], None],
) -> Outcome:
    """Solve, mark and refine, from a step that follows the row `last` if that is given."""
    comm, asked = step.mesh.comm, [g.request.name for g in step.case.goals if g.request.asked]
    start, history, following = time.monotonic(), list[tuple[int, float]](), True
    best: Measured | None = None
    while True:
        checkpoint(step)
        began, case = time.monotonic(), step.case
        try:
            measured = measure(case, step.mesh, step.order, step.number, solver, _residual(last))
        except SolverError as error:
            record(comm, listener, Failure(step.order, step.number, str(error)))
            return Outcome("failed", best)
        record(comm, listener, listener.observe(measured))
        row = last = measured.row
        best = measured if best is None or best_row([best.row, row], bool(asked)) is row else best
        # The first step also compiles, which says nothing about the next.
        spent = time.monotonic() - began if history else row.seconds_lagrange + row.seconds_mixed

        aims = targets(case, measured, budget.tolerance)
        if any(aim.hopeless for aim in aims):
            return Outcome("unguaranteed", best)
        unmet = [aim for aim in aims if not aim.met]
        shares = sum(
            (a.shares / max(a.wanted, 1e-300) for a in unmet), 0 * measured.certificate.shares
        )
        too_far = max((aim.shape / max(aim.allowed[0], 1e-300) for aim in aims), default=0)
        closer = _closer(step, too_far) if following and too_far > 1 else None
        following &= too_far <= 1 or closer is not None
        if closer:
            step, history = closer, []
        elif not unmet:
            sure = not asked or any(row.outputs[name].guaranteed for name in asked)
            return Outcome("reached" if sure else "unguaranteed", measured)
        else:
            history.append((row.dofs_mixed, max(aim.excess for aim in unmet)))
            if reason := futile(step.mesh, step.order, unmet, history, budget):
                return Outcome(
                    reason, best, diagnose(case, measured, shares) if reason == "slow" else ""
                )
            step = _refined(step, measured, unmet, shares, budget)

        outer = comm.allreduce(int((step.mesh.boundary >= 0).sum()))
        unknowns, memory = needs(step.case.darcy, step.order, step.mesh.size, outer, solver)
        expected = time.monotonic() - start + spent * unknowns / row.dofs_mixed
        if reason := budget.exceeded(unknowns, memory, largest(comm, np.array(expected))):
            advice = f"Raise it with {flag(_LIMITS[reason])}." if reason in _LIMITS else ""
            where = diagnose(case, measured, shares) if len(history) > PATIENCE else ""
            return Outcome(reason, best, f"{advice} {where}".strip())


def _refined(
    step: Step, measured: Measured, unmet: list[Target], shares: np.ndarray, budget: Budget
) -> Step:
    """The next step on the same base mesh."""
    marks = mark(measured, unmet, shares, may_raise=not budget.one_order)
    mesh = bisect(step.mesh, marks.cuts, marks.towards, singular.metric(step.case.darcy))
    return Step(step.number + 1, step.case, mesh, marks.order)


def _closer(step: Step, too_far: float) -> Step | None:
    """The next step on a mesh that follows the drawing more closely, if gmsh can make one."""
    comm, distance = step.mesh.comm, float(step.case.darcy.mesh.fields[GAP][:, 1].max())
    # A round number gives the same mesh whatever the rounding of the estimate.
    gap = 2.0 ** math.floor(math.log2(distance / min(too_far, 1e9) / 1.5))
    case = step.case.followed(comm, gap)
    if not case.drawn or case.darcy.mesh.fields[GAP][:, 1].max() >= 0.7 * distance:
        return None
    return Step(step.number + 1, case, distribute(case.darcy.mesh, comm), step.order)


def _residual(last: Comparison | None) -> float:
    """How far to solve a step: until the residual's price is a millionth of the last bound."""
    if last is None or not last.bound_guaranteed:
        return RESIDUAL
    reached = max(RESIDUAL, *(last.solver[method]["residual"] for method in METHODS))
    price = last.bound_terms.get("residual", np.inf) / max(last.error_bound, 1e-300)
    relative = last.error_bound / max(last.velocity_norm, 1e-300)
    wanted = 1e-6 * min(reached / max(price, 1e-300), relative**2)
    return float(np.clip(wanted, RESIDUAL, ACCEPTED / 2))
