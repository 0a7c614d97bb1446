"""The adaptive loop: solve, compare with the targets, and refine where the error is largest."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._input.case import Case
from .._mesh.bisect import bisect
from .._mesh.distributed import Mesh, distribute
from .._mesh.spots import too_wide
from .._model.discrete.solved import ACCEPTED
from .._results import audit
from .._results.comparison import METHODS, Comparison, Failure
from .._results.record import best_row
from .._solve.petsc.linear import RESIDUAL
from .._system.errors import InputError, OutOfTime, SolverError
from .._system.parallel import Comm, largest, on_root
from . import singular
from .marking import combined_shares, mark
from .plan import needs
from .solve_step import Effort, Measured, measure
from .stopping import (
    PATIENCE,
    Budget,
    History,
    advice_on,
    diagnose,
    on_search,
    stall_reason,
    why_unconfirmed,
)
from .targets import Target, for_a_first_mesh, targets
from .uniform import Listener, record

# The quadrature of a point's kernel may err by this share of the tolerance. An output may be small
# beside the pressure, so each further step multiplies the share by the second number.
_QUADRATURE_SHARE, _TIGHTER = 2e-3, 0.4
# If a closer mesh of a drawing fails on cells that are turned inside out, one that is so many times
# closer may have none.
_FAR_CLOSER = 32


@dataclass(frozen=True)
class PlannedStep:
    """One solve of a certification, which is all that a checkpoint holds."""

    number: int
    case: Case
    mesh: Mesh
    order: int


@dataclass(frozen=True)
class Outcome:
    """Why the loop ended (a key of `OUTCOMES`), its best step with that one's case, and advice."""

    reason: str
    best: Measured | None
    case: Case
    advice: str = ""


class _Stop(Exception):
    """Ends the loop, for a reason that is a key of `OUTCOMES`."""

    def __init__(self, reason: str, cause: str = ""):
        self.reason, self.cause = reason, cause


class Loop:
    """One certification.

    Args:
        solver: The choice of solver.
        budget: The tolerance and the limits.
        rows: The rows of any earlier steps.
        listener: Told of each row.
        checkpoint: Told of each step before it is solved.
        keep_adjoints: Whether a certificate is needed, however many adjoints it has.
    """

    def __init__(
        self,
        solver: str,
        budget: Budget,
        rows: Sequence[Comparison],
        listener: Listener,
        checkpoint: Callable[[PlannedStep], None],
        keep_adjoints: bool,
    ):
        self._solver, self._budget, self._rows = solver, budget, list(rows)
        self._listener, self._checkpoint = listener, checkpoint
        self._keep = keep_adjoints
        self._started = time.monotonic()
        self._history: History = []
        self._shares = np.zeros(0)
        self._can_follow_closer = True
        self._best: Measured | None = None
        self._best_case: Case

    def run(self, step: PlannedStep) -> Outcome:
        """Go on from a step until the targets are met, or something stops the loop."""
        self._best_case = step.case
        try:
            while True:
                began = time.monotonic()
                measured = self._solve(step)
                # The first step also compiles, which says nothing about the next.
                seconds = measured.row.seconds_lagrange + measured.row.seconds_mixed
                seconds = time.monotonic() - began if self._history else seconds
                step = self._next(step, measured)
                self._check_budget(step, measured, seconds)
        except OutOfTime:
            stop = _Stop("time")
        except _Stop as raised:
            stop = raised
        darcy = self._best_case.darcy
        words = on_root(step.mesh.comm, lambda: advice_on(darcy, stop.reason, stop.cause))
        return Outcome(stop.reason, best=self._best, case=self._best_case, advice=words)

    def _solve(self, step: PlannedStep) -> Measured:
        self._checkpoint(step)
        effort = self._effort(step)
        try:
            measured = measure(step.case, step.mesh, step.order, step.number, self._solver, effort)
        except SolverError as error:
            record(step.mesh.comm, self._listener, Failure(step.order, step.number, str(error)))
            raise _Stop("failed") from None
        if step.case.follows_drawing and not step.case.obstacle:
            measured = self._with_shape(step.case, measured)
        record(step.mesh.comm, self._listener, self._listener.observe(measured))
        self._rows.append(measured.row)

        on_answers = self._budget.tolerance.on_all_answers or step.case.has_asked_outputs
        rivals = [self._best.row, measured.row] if self._best else [measured.row]
        if best_row(rivals, latest=on_answers) is measured.row:
            self._best, self._best_case = measured, step.case
        return measured

    def _with_shape(self, case: Case, measured: Measured) -> Measured:
        """The step, for the drawn shape if a coarser mesh confirms it or its gap is negligible."""
        tolerance = self._budget.tolerance
        kinds = {goal.request.name: goal.request.kind for goal in case.goals}
        row = audit.labelled(measured.row, self._rows, kinds, tolerance.relative)
        # An estimate of zero has seen nothing of the gap, and no multiple of it is a margin.
        effects = [output.shape_effect for output in row.outputs.values() if output.guaranteed]
        is_estimated = min([row.shape_effect, *effects]) > 0
        if row.shape != "drawn" and is_estimated and not audit.witness(row, self._rows):
            cautious = replace(measured, row=audit.with_wide_margin(row))
            if all(target.shape_excess <= 1 for target in targets(case, cautious, tolerance)):
                return cautious
        return replace(measured, row=row)

    def _effort(self, step: PlannedStep) -> Effort:
        tolerance = self._budget.tolerance.relative
        own = [goal.request.tolerance or tolerance for goal in step.case.goals]
        accuracy = _QUADRATURE_SHARE * min([tolerance, *own]) * _TIGHTER**step.number
        effort = Effort(tolerance=tolerance, quadrature_accuracy=accuracy, keep_adjoints=self._keep)
        if not self._rows:
            return effort
        last = self._rows[-1]
        previous = last.outputs if last.gap == step.case.gap else {}
        return replace(effort, residual=_residual(last), previous=previous)

    def _next(self, step: PlannedStep, measured: Measured) -> PlannedStep:
        """The step that follows, on a closer mesh of the drawing or on a refinement of this one."""
        found = targets(step.case, measured, self._budget.tolerance)
        if any(target.permanent for target in found) or audit.never_reconciled(self._rows):
            raise _Stop("unguaranteed")
        shape_excess = max((target.shape_excess for target in found), default=0)
        unconfirmed = step.case.follows_drawing and measured.row.shape != "drawn"
        needs_closer = shape_excess > 1 or (unconfirmed and not step.case.obstacle)
        if needs_closer and self._can_follow_closer:
            unmet = [target for target in map(for_a_first_mesh, found) if not target.met]
            if unmet:
                return self._refined(step, measured, unmet)
            if closer := _closer(step, shape_excess):
                self._history = []
                return closer
            self._can_follow_closer = False

        if unmet := [target for target in found if not target.met]:
            return self._refined(step, measured, unmet)
        self._best, self._best_case = measured, step.case
        if unconfirmed:
            raise _Stop("shape", why_unconfirmed(step.case, self._rows))
        raise _Stop("reached" if _has_guarantee(step.case, measured.row) else "unguaranteed")

    def _refined(self, step: PlannedStep, measured: Measured, unmet: list[Target]) -> PlannedStep:
        self._history.append((measured.row.dofs_mixed, max(target.excess for target in unmet)))
        self._shares = combined_shares(step.mesh, unmet)
        if reason := stall_reason(step.mesh, step.order, unmet, self._history, self._budget):
            cause = diagnose(step.case, measured, self._shares) if reason == "slow" else ""
            raise _Stop(reason, f"{on_search(unmet)} {cause}".strip())
        # Stretched cells lower the energy's error cheaply, but leave large errors at points. For a
        # search among an extreme's rivals, they and a higher order cost more than they gain.
        is_search_in_3d = step.mesh.cell.dim == 3 and all(target.is_search for target in unmet)
        metric = None if is_search_in_3d else singular.metric(step.case.darcy, step.mesh.comm)
        marks = mark(
            measured,
            unmet,
            self._shares,
            may_raise=not (self._budget.one_order or is_search_in_3d),
            may_stretch=metric is not None,
        )
        mesh = bisect(
            step.mesh,
            marks.cuts,
            towards=marks.towards,
            metric=metric,
            spots=[target.spot for target in unmet if target.spot],
        )
        return PlannedStep(step.number + 1, step.case, mesh, marks.order)

    def _check_budget(self, step: PlannedStep, last: Measured, seconds: float) -> None:
        """Stop unless the step is expected to fit, if the last one took so many seconds."""
        mesh, darcy = step.mesh, step.case.darcy
        unknowns, memory = needs(darcy, step.order, mesh.size, mesh.boundary_facets(), self._solver)
        expected = time.monotonic() - self._started + seconds * unknowns / last.row.dofs_mixed
        expected = largest(mesh.comm, np.array(expected))
        if reason := self._budget.exceeded(unknowns, memory, expected):
            has_tried = len(self._history) > PATIENCE
            raise _Stop(reason, diagnose(step.case, last, self._shares) if has_tried else "")


def first_mesh(case: Case, comm: Comm) -> Mesh:
    """The case's own mesh, with small cells where a point lies close to a wall or an interface."""
    mesh = distribute(case.darcy.mesh, comm)
    spots = [goal.spot for goal in case.goals if goal.spot]
    cuts = too_wide(spots, mesh.cell, mesh.nodes)
    return bisect(mesh, cuts.astype(np.int64), spots=spots) if largest(comm, cuts) else mesh


def _has_guarantee(case: Case, row: Comparison) -> bool:
    """Whether some asked output is guaranteed, and each of the others has a value."""
    asked = [row.outputs[goal.request.name] for goal in case.goals if goal.request.asked]
    if any(output.is_unbounded for output in asked):
        return False
    return not asked or any(output.guaranteed for output in asked)


def _closer(step: PlannedStep, shape_excess: float) -> PlannedStep | None:
    """The next step on a mesh that follows the drawing more closely, if gmsh can make one."""
    comm, gap = step.mesh.comm, step.case.gap
    if not gap:  # What is left is the drawing's own misfit.
        return None
    factors = [max(min(shape_excess, 1e9), audit.CLEARLY_CLOSER)]
    if factors[0] < _FAR_CLOSER:
        factors.append(_FAR_CLOSER)
    for factor in factors:
        # A round number gives the same mesh whatever the rounding of the estimate.
        try:
            case = step.case.followed(comm, 2.0 ** math.floor(math.log2(gap / factor)))
        except InputError:
            return None
        if case.drawn and case.gap < 0.7 * gap:
            return PlannedStep(step.number + 1, case, first_mesh(case, comm), step.order)
    return None


def _residual(last: Comparison) -> float:
    """The residual to which a step is solved: 1e-6 min(r / s, e^2), within the solvers' limits.

    The last step reached the residual r, which made up the share s of its bound. That bound was the
    share e of the velocity, and outputs are about e^2 wide.
    """
    if not last.bound_guaranteed:
        return RESIDUAL
    reached = max(RESIDUAL, *(last.solver[method]["residual"] for method in METHODS))
    share = last.bound_terms.get("residual", np.inf) / max(last.error_bound, 1e-300)
    relative = min(last.error_bound / max(last.velocity_norm, 1e-300), 1.0)
    wanted = 1e-6 * min(reached / max(share, 1e-300), relative**2)
    return float(np.clip(wanted, RESIDUAL, ACCEPTED / 2))
