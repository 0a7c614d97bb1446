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
from .._methods.linear import ACCEPTED
from .._problem.case import Case
from .._results.comparison import METHODS, Comparison, Failure
from .._results.record import merit
from .._system.errors import SolverError, flag
from .._system.parallel import largest, total
from . import marking
from .diagnosis import diagnose
from .measure import Measured, measure
from .plan import needs
from .targets import Target, targets
from .uniform import Listener, record

# A step aims this much beyond the tolerance, so that a near miss does not cost another one.
_MARGIN = 1.6
_MANY_CELLS = 3000
# Progress is judged over so many steps, and given up if it would need so many times the budget.
_PATIENCE, _HOPELESS = 4, 30


@dataclass(frozen=True)
class Budget:
    """The relative tolerance, and the limits on reaching it.

    Attributes:
        chosen: Whether the user set the limit on unknowns, and so wants the best within it.
    """

    tolerance: float
    unknowns: int
    seconds: float
    memory: float
    chosen: bool


@dataclass(frozen=True)
class Outcome:
    """Why the loop ended (a key of `OUTCOMES`), the best step that it solved, and advice."""

    reason: str
    best: Measured | None
    advice: str = ""


def suitable_order(case: Case, tolerance: float) -> int:
    """About one order per digit, which keeps the mesh small; less in 3D, where orders cost more."""
    digits, mesh = -math.log10(tolerance), case.darcy.mesh
    if asked := [goal.request for goal in case.goals if goal.request.asked]:
        # An output's error is the product of two, so each needs half the digits.
        digits = max(-math.log10(min(r.tolerance or tolerance, 0.1)) for r in asked) / 2 + 1
    return (
        min(max(round(digits + 1.25), 2 + (mesh.size < 50_000)), 8)
        if mesh.cell.dim == 2
        else min(max(round(digits + 0.5), 2), 4)
    )


def run(
    case: Case,
    mesh: Mesh,
    order: int,
    solver: str,
    budget: Budget,
    earlier: list[Comparison],
    listener: Listener,
    checkpoint: Callable[[int, Mesh, float | None], None],
) -> Outcome:
    """Solve, mark and refine from the step after the earlier ones."""
    comm, step, best = mesh.comm, len(earlier), None
    start, history, following = time.monotonic(), list[tuple[int, float]](), True
    last = earlier[-1] if earlier else None
    while True:
        checkpoint(step, mesh, case.source.gap)
        began = time.monotonic()
        try:
            measured = measure(case, mesh, order, step, solver, _residual(last))
        except SolverError as error:
            record(comm, listener, Failure(order, step, str(error)))
            return Outcome("failed", best)
        record(comm, listener, listener.observe(measured))
        row = last = measured.row
        step += 1
        latest = row.bound_guaranteed and (case.drawn or any(g.request.asked for g in case.goals))
        best = measured if best is None or latest or merit(row) <= merit(best.row) else best
        # The first step also compiles, which says nothing about the next.
        spent = time.monotonic() - began if history else row.seconds_lagrange + row.seconds_mixed

        aims = targets(case, measured, budget.tolerance)
        if any(aim.hopeless for aim in aims):
            return Outcome("unguaranteed", best)
        too_far = max((aim.shape / max(aim.allowed[0], 1e-300) for aim in aims), default=0)
        closer = _closer(case, mesh, too_far) if following and too_far > 1 else None
        following &= too_far <= 1 or closer is not None
        unmet = [aim for aim in aims if not aim.met]
        shares = sum(
            (aim.shares / max(aim.wanted, 1e-300) for aim in unmet), 0 * measured.bound.shares
        )
        if closer:
            finer, history = distribute(closer.darcy.mesh, comm), []
        elif not unmet:
            asked = [row.outputs[g.request.name].guaranteed for g in case.goals if g.request.asked]
            return Outcome("reached" if any(asked) or not asked else "unguaranteed", measured)
        else:
            history.append((row.dofs_mixed, max(aim.excess for aim in unmet)))
            cuts, towards = _cuts(case, mesh, order, unmet, shares)
            if reason := _futile(mesh, order, unmet, history, budget):
                return Outcome(
                    reason, best, diagnose(case, measured, shares) if reason == "slow" else ""
                )
            finer = bisect(mesh, cuts, towards)

        outer = comm.allreduce(int((finer.boundary >= 0).sum()))
        unknowns, memory = needs((closer or case).darcy, order, finer.size, outer, solver)
        seconds = largest(comm, np.array(time.monotonic() - start + spent * finer.size / mesh.size))
        for reason, spent_up, advice in (
            ("unknowns", unknowns > budget.unknowns, f"Raise it with {flag('max_unknowns')}."),
            ("memory", memory > budget.memory, ""),
            ("time", seconds > budget.seconds, f"Raise it with {flag('max_seconds')}."),
        ):
            if spent_up:
                where = diagnose(case, measured, shares) if len(history) > _PATIENCE else ""
                return Outcome(reason, best, f"{advice} {where}".strip())
        case, mesh = closer or case, finer


def _residual(last: Comparison | None) -> float:
    """How far to solve a step: until the residual's price is a millionth of the last bound."""
    if last is None or not last.bound_guaranteed:
        return RESIDUAL
    reached = max(RESIDUAL, *(last.solver[method]["residual"] for method in METHODS))
    price = last.bound_terms.get("residual", np.inf) / max(last.error_bound, 1e-300)
    relative = last.error_bound / max(last.velocity_norm, 1e-300)
    return float(
        np.clip(
            min(1e-6 * reached / max(price, 1e-300), 1e-6 * relative**2), RESIDUAL, ACCEPTED / 2
        )
    )


def _closer(case: Case, mesh: Mesh, too_far: float) -> Case | None:
    """The problem on a mesh that follows the drawing more closely, if gmsh can make one."""
    distance = float(case.darcy.mesh.fields[GAP][:, 1].max())
    # A round number gives the same mesh whatever the rounding of the estimate.
    closer = case.followed(
        mesh.comm, 2.0 ** math.floor(math.log2(distance / min(too_far, 1e9) / 1.5))
    )
    return (
        closer
        if closer.drawn and closer.darcy.mesh.fields[GAP][:, 1].max() < 0.7 * distance
        else None
    )


def _cuts(
    case: Case, mesh: Mesh, order: int, unmet: list[Target], shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    gain = _MARGIN * max(1, *(aim.excess for aim in unmet))
    # A large mesh has many edges and corners that gain less than is expected, and costly steps.
    gain **= 1.6 if mesh.size > _MANY_CELLS else 1
    cuts, towards = marking.cuts(case.darcy, mesh, order, shares, gain)
    cuts = np.maximum(cuts, 2 * np.any([aim.unresolved for aim in unmet], axis=0))
    room = _room(mesh)
    return np.minimum(cuts, room), np.minimum(towards, room[:, None])


def _room(mesh: Mesh) -> np.ndarray:
    """How often each cell can be cut before its coordinates have too few digits left."""
    resolution = 2e-13 * np.abs(mesh.nodes[:, 0]).max(axis=1) + 1e-40 * mesh.base.extent.max()
    return np.floor(mesh.cell.dim * np.log2(mesh.diameters / resolution)).clip(0).astype(np.int64)


def _futile(
    mesh: Mesh, order: int, unmet: list[Target], history: list[tuple[int, float]], budget: Budget
) -> str:
    """The reason why further refinement will not reach the tolerance, or an empty string."""
    if all(aim.guaranteed and aim.excess <= 1 for aim in unmet):
        return "shape"
    if all(aim.guaranteed and (aim.error <= aim.floor or aim.excess <= 1) for aim in unmet):
        return "rounding"
    if not all(aim.guaranteed for aim in unmet):
        waited = len(history) > 2 * _PATIENCE and all(e <= 1 for _, e in history[-2 * _PATIENCE :])
        if waited or not largest(mesh.comm, np.array([aim.unresolved.any() for aim in unmet])):
            return "unguaranteed"
    stuck = _room(mesh) == 0
    if (
        max(
            total(
                mesh.comm,
                np.array(
                    [aim.shares[stuck].sum() / aim.wanted for aim in unmet if aim.wanted] or [0]
                ),
            )
        )
        > 1
    ):
        return "slow"
    if len(history) <= _PATIENCE + 1:
        return ""
    (first, before), (last, now) = history[-_PATIENCE - 1], history[-1]
    if now > 0.9 * min(excess for _, excess in history[: -2 * _PATIENCE] or [(0, np.inf)]):
        return "slow"
    # At best the squared error falls like unknowns^(-2 order / dimension), and often far slower.
    rate, best_rate = (
        math.log(before / now) / math.log(max(last / first, 1.01)),
        2 * order / mesh.cell.dim,
    )
    needed = math.log(last) + math.log(max(now, 1)) / max(rate, 1e-3)
    sluggish = rate < 0.25 * best_rate or not budget.chosen
    return (
        "slow"
        if last > 4 * first and sluggish and needed > math.log(_HOPELESS * budget.unknowns)
        else ""
    )
