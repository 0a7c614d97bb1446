"""Sweeps and certifications from request to report, for the command line and the API alike."""

import math
import numbers
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._mesh.partition import distribute
from .._mesh.refine import Hierarchy
from .._paper import verdict
from .._problem.case import Case
from .._problem.ranges import whole_numbers
from .._results.audit import audited
from .._store import checkpoint, folder, outline
from .._store.names import field_name
from .._study import adaptive, plan, uniform
from .._study.marking import first_order
from .._study.measure import Measured, measure
from .._study.stopping import Budget
from .._summary.results import Results
from .._system.errors import InputError, ReportWarning, flag, located, shorten, unknown
from .._system.parallel import Comm, on_root
from .session import Progress, Session, fresh_results, opened

SOLVERS = ("auto", "direct", "iterative")
FIELDS = ("finest", "all", "none")
# The paper draws its solutions at order 2 with 3 refinements, and its unrefined mesh.
_PAPER_PICTURES = {(2, 3), (1, 0)}
_DEFAULT_BUDGET = {2: 10_000_000, 3: 3_000_000}


@dataclass(frozen=True)
class Options:
    """How to run, and what to write.

    Attributes:
        fields: One of `FIELDS`, or None for "finest" with figures and "none" without.
        archive: Whether to set aside a folder that holds another problem's results.
        command: The command line, to be recorded.
        announce: Told on rank 0 how many cases are to be solved, how many were stored, and what
            was done to the folder.
    """

    solver: str = "auto"
    out: Path | None = None
    overwrite: bool = False
    figures: bool = True
    fields: str | None = None
    distribute: bool = False
    command: list[str] | None = None
    announce: Callable[[int | None, int, list[str]], Progress] | None = None
    archive: bool = False

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise unknown("solver", self.solver, SOLVERS)
        if self.fields not in (None, *FIELDS):
            raise unknown("choice of fields", self.fields, FIELDS)

    @property
    def saved_fields(self) -> str:
        return (self.fields or ("finest" if self.figures else "none")) if self.out else "none"


def requested(case: Case, published: bool, orders: Any, refinements: Any) -> list[tuple[int, int]]:
    """The pairs of order and refinements to solve. The arguments override the case file."""
    ks, rs = (
        None if value is None else whole_numbers(value, key)
        for key, given in (("orders", orders), ("refinements", refinements))
        for value in [case.keys.get(key) if given is None else given]
    )
    if published and not (ks and rs):
        table = list(verdict.published())
        if ks:
            return [p for k in ks for p in [p for p in table if p[0] == k] or [(k, 0), (k, 1)]]
        if rs:
            return sorted(p for r in rs for p in [p for p in table if p[1] == r] or [(1, r)])
        return table
    # A mesh of a few cells is there to be refined; a user's own is likely fine already.
    tiny = len(case.darcy.mesh.cells) <= 40 and case.darcy.mesh.cell.dim == 2
    ks = ks or ((1, 2, 3, 4) if tiny else (1, 2))
    return [(k, r) for k in ks for r in rs or ((0, 1, 2, 3) if tiny else (0, 1))]


def estimates(
    case: Case, pairs: list[tuple[int, int]], solver: str, memory: float
) -> list[plan.Estimate]:
    """The size of each case. One that cannot fit is refused."""
    found = [plan.estimate(case.darcy, *pair, solver) for pair in pairs]
    with located(case.origin):
        for estimate in found:
            plan.check(case.darcy, estimate, memory)
    return found


def preview(
    case: Case, comm: Comm, orders: Any, refinements: Any, options: Options
) -> tuple[list[plan.Estimate], plan.Schedule]:
    """What a sweep would do, without writing anything."""
    new, memory = fresh_results(case, comm, None, None), plan.available_memory(comm)
    cases = estimates(
        case, requested(case, new.inputs["published"], orders, refinements), options.solver, memory
    )
    stored = None
    if options.out:
        with suppress(folder.OtherResults) if options.archive else nullcontext():
            stored = on_root(comm, partial(folder.inspect, options.out, new, options.overwrite))
    return cases, _schedule(case, comm, cases, stored or new, options, memory)[0]


def sweep(case: Case, comm: Comm, orders: Any, refinements: Any, options: Options) -> Results:
    """Solve the requested cases that the output folder does not hold yet."""
    new, memory = fresh_results(case, comm, options.command, None), plan.available_memory(comm)
    cases = estimates(
        case, requested(case, new.inputs["published"], orders, refinements), options.solver, memory
    )
    with opened(case, comm, new, options.out, options.overwrite, options.archive) as session:
        schedule, session.with_fields = _schedule(
            case, comm, cases, session.results, options, memory
        )
        todo = len(schedule.together) + sum(map(len, schedule.alone))
        _announce(session, options, todo, len(cases) - todo)
        uniform.run(case, schedule, comm, options.solver, session)
        return _conclude(case, session, options)


def solve(case: Case, comm: Comm, order: Any, refinements: Any, solver: str) -> Measured:
    """Solve one case on all ranks, and keep its fields."""
    pairs = requested(case, False, order, refinements)
    if len(pairs) > 1:
        raise InputError("solve takes one order and one number of refinements; use sweep for more")
    (size,) = estimates(case, pairs, Options(solver).solver, plan.available_memory(comm))
    mesh = Hierarchy(case.darcy.mesh, comm)[size.refinements]
    measured = measure(case, mesh, size.order, size.refinements, solver)
    results = fresh_results(case, comm, None, None)
    row = Session(case, comm, results, None).observe(measured)
    return replace(measured, row=audited(replace(results, rows=(row,))).rows[0])


def _schedule(
    case: Case,
    comm: Comm,
    cases: list[plan.Estimate],
    stored: Results,
    options: Options,
    memory: float,
) -> tuple[plan.Schedule, set[tuple[int, int]]]:
    """Who solves the missing cases, and the cases whose fields are wanted."""
    pairs = {(c.order, c.refinements) for c in cases}
    pictured = pairs if options.saved_fields == "all" else set()
    if options.saved_fields == "finest":
        pictured = {max(pairs, key=lambda pair: pair[::-1])}
        pictured |= pairs & _PAPER_PICTURES if stored.inputs["published"] else set()

    def finished() -> set[tuple[int, int]]:
        return {
            pair
            for row in stored.rows
            if options.solver in ("auto", row.solver.get("choice"))
            if (pair := (row.order, row.refinements)) not in pictured
            or (options.out and (options.out / field_name(row, adaptive=False)).exists())
        }

    done = on_root(comm, finished)
    missing = [c for c in cases if (c.order, c.refinements) not in done]
    dim = case.darcy.mesh.cell.dim
    return plan.schedule(missing, dim, plan.workers(comm), memory, options.distribute), pictured


def certification(
    case: Case, comm: Comm, tolerance: Any, order: Any, unknowns: Any, seconds: Any, solver: str
) -> tuple[plan.Estimate, Budget]:
    """The first step and the goal of a certification, on a case in simplices."""
    dim = case.darcy.mesh.cell.dim
    given = {
        "the tolerance": tolerance,
        "the budget of unknowns": unknowns,
        "the time budget": seconds,
    }
    for name, value in given.items():
        optional = value is None and value is not tolerance
        if not optional and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} is {shorten(value)}; give a positive number")
    if tolerance >= 1:
        raise InputError(
            f"the tolerance is {tolerance:g}, but it is relative; give one below 1, such as 1e-3"
        )
    budgets = int(unknowns or _DEFAULT_BUDGET[dim]), seconds or math.inf
    orders = whole_numbers(
        first_order(case, tolerance, budgets[0]) if order is None else order, "orders"
    )
    if len(orders) > 1:
        raise InputError("a certification takes one order; give one, or none to have it chosen")
    goal = Budget(
        float(tolerance), *budgets, plan.available_memory(comm), bool(unknowns), order is not None
    )
    (first,) = estimates(case, [(orders[0], 0)], solver, goal.memory)
    if first.unknowns > goal.unknowns:
        raise InputError(
            f"{case.origin}: the first step has {first.unknowns:,} unknowns, above the limit of "
            f"{goal.unknowns:,}; raise {flag('max_unknowns')}, "
            "or use a coarser mesh or a lower order"
        )
    return first, goal


def certify(
    case: Case,
    comm: Comm,
    tolerance: Any,
    order: Any,
    unknowns: Any,
    seconds: Any,
    options: Options,
) -> tuple[Results, Measured | None]:
    """Refine until the tolerance is met, from any stored step. Also gives the best step."""
    case, out = case.in_simplices(), options.out
    first, goal = certification(case, comm, tolerance, order, unknowns, seconds, options.solver)
    new = fresh_results(case, comm, options.command, goal.tolerance)
    with opened(case, comm, new, out, options.overwrite, options.archive) as session:
        rows = list(session.results.rows)
        if out and rows:
            if order is not None and rows[-1].order != first.order:
                raise InputError(
                    f"{out}: the folder holds a certification at order {rows[-1].order}; leave "
                    f"{flag('order')} out to go on with it, {folder.remedy()}"
                )
            step = checkpoint.restore(out, case, comm, rows)
        else:
            followed = case.followed(comm, math.inf) if case.drawn else case
            step = adaptive.Step(0, followed, distribute(followed.darcy.mesh, comm), first.order)
        session.with_fields = None if options.saved_fields == "all" else ()
        _announce(session, options, None, step.number)
        keep = partial(checkpoint.save, out) if out else lambda _: None
        last = rows[step.number - 1] if step.number else None
        end = adaptive.run(step, options.solver, goal, last, session, keep)
        if out and end.best:
            checkpoint.save_final(out, end.best.solved.discrete.mesh)
            if options.saved_fields == "finest":
                session.save_fields(end.best)
            case = replace(case, darcy=end.best.solved.discrete.darcy)
        return _conclude(case, session, options, outcome=end.reason, advice=end.advice), end.best


def _announce(session: Session, options: Options, todo: int | None, stored: int) -> None:
    if options.announce and session.comm.rank == 0:
        session.progress = options.announce(todo, stored, session.notes)


def _conclude(case: Case, session: Session, options: Options, **changes: Any) -> Results:
    """Store the numbers, and only then draw."""
    results = session.finish(**changes)
    if options.out and options.saved_fields != "none":
        on_root(session.comm, partial(outline.save, options.out, case.darcy))
    if options.out and options.figures:
        on_root(session.comm, partial(_report, options.out, results))
    return results


def _report(out: Path, results: Results) -> None:
    from .._report.page import build

    for note in build(out, results):
        warnings.warn(note, ReportWarning, stacklevel=2)
