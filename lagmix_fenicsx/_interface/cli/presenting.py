"""What the terminal shows before, during and after a sweep or a certification."""

from collections.abc import Iterable
from pathlib import Path

from ..._input.case import Case
from ..._paper import verdict
from ..._results.comparison import Comparison, Failure
from ..._results.digits import percent, upward
from ..._results.record import Record, relative_bound
from ..._results.results import Results
from ..._results.study import Study
from ..._results.summary import answers, findings, provenance, tables
from ..._results.summary.answers import standings
from ..._results.summary.table import Table
from ..._results.summary.words import counted, word
from ..._study import requests
from ..._study.checkpoint import FINAL_MESH
from ..._study.plan import Estimate
from ..._system.environment import under_open_mpi
from ..._system.notices import WARNING, Notice
from ..._system.parallel import Comm
from .terminal import Terminal

_SOLVING = "Solving (the first use of an order compiles it) "
_DOTS_IN_A_LINE = 32


def heading(terminal: Terminal, case: Case, ranks: int) -> None:
    """The title of a case, and the size of its mesh."""
    title = case.keys.get("title") or case.name
    terminal.say(f"{title}: {case.darcy.mesh}, on {counted(ranks, 'rank')}", "bold")


def notices(terminal: Terminal, found: Iterable[Notice], quiet: bool) -> None:
    """The notices that are no caveats. A quiet run gives only the warnings, as errors are given."""
    for notice in found:
        if notice.changes_answer:
            continue
        if not quiet:
            terminal.say(str(notice), "yellow" if notice.is_warning else None)
        elif notice.is_warning:
            terminal.warn(str(notice))


def caveats(terminal: Terminal, texts: Iterable[str]) -> None:
    """The warnings that stand just before the answers, each once."""
    terminal.lines([WARNING + text for text in dict.fromkeys(texts)], "yellow")


def answers_alone(terminal: Terminal, results: Results) -> None:
    """The end of a quiet run. How it ended is said only if that is not plain from the answers."""
    if not results.ok or not (answers.sentences(results) or verdict.checks(results)):
        terminal.lines(findings.verdict(results))
    _conclusion(terminal, results)


def in_full(
    terminal: Terminal, results: Results, notes: list[str], out: Path, verbose: bool
) -> None:
    """The tables, what was written, how the run ended, and last the answers."""
    for table in _tables(results, verbose):
        terminal.table(table)
    if results.check:
        terminal.table(results.check.table())
    terminal.say()
    names = ["report.html", "results.csv"]
    if results.best and results.best.outputs:
        names += ["outputs.csv", "profiles.csv"]
    terminal.written(out, [*names, FINAL_MESH])
    terminal.lines(notes)
    if verbose:
        terminal.lines(findings.details(results))
    # For the paper, the table has already given the bound.
    if verbose or not results.ok or not verdict.checks(results):
        terminal.lines(findings.verdict(results))
    if verbose and verdict.checks(results):
        terminal.lines(answers.sentences(results))
    if any(row.paper for row in results.rows):
        terminal.say(verdict.WHY_NEAR_ONE)
    _conclusion(terminal, results)


def _tables(results: Results, verbose: bool) -> list[Table]:
    if verbose:
        found, checks = tables.tables(results), verdict.checks(results)
        if checks:
            found.append(verdict.tolerances(checks))
        return found
    if results.outcome is not None:  # Each step has had its line.
        return []
    return [tables.answers_by_case(results) if results.asked else tables.overview(results)]


def _conclusion(terminal: Terminal, results: Results) -> None:
    checks = verdict.checks(results)
    if checks:
        terminal.say(verdict.summary(checks), "bold")
    else:
        caveats(terminal, answers.caveats(results))
        terminal.lines(answers.sentences(results), "bold")
    terminal.lines(provenance.on_reading(results), "yellow")
    if results.check:
        terminal.say(results.check.summary, "bold" if results.check.ok else "bold red")


def study(terminal: Terminal, found: Study) -> None:
    """The table of a parameter study, with the caveats of its runs."""
    runs = list(found.runs.values())
    caveats(terminal, [text for run in runs for text in answers.caveats(run)])
    terminal.table(found.table())
    terminal.lines(provenance.on_reading(*runs), "yellow")
    terminal.lines(dict.fromkeys(run.check.summary for run in runs if run.check), "bold")


def plan_of_certification(
    case: Case, comm: Comm, wanted: requests.CertifyOptions, options: requests.RunOptions
) -> Table:
    """The first step. The later ones depend on the solution."""
    first, budget = requests.certification(case, comm, wanted, options.solver)
    remark = f"first step, of up to {budget.unknowns:,} unknowns"
    return _table({first: remark}, last_column="", out=options.out)


def plan_of_sweep(
    case: Case,
    comm: Comm,
    orders: requests.Numbers | None,
    refinements: requests.Numbers | None,
    options: requests.RunOptions,
) -> Table:
    """Each case, and the ranks that would solve it."""
    cases, schedule = requests.preview(case, comm, orders, refinements, options)
    solvers = dict.fromkeys(cases, "stored")
    for rank, queue in enumerate(schedule.per_rank):
        solvers |= dict.fromkeys(queue, f"rank {rank}")
    solvers |= dict.fromkeys(schedule.distributed, "all ranks")
    return _table(solvers, last_column="solved by", out=options.out)


def _table(remarks: dict[Estimate, str], last_column: str, out: Path | None) -> Table:
    rows = [
        [
            str(case.order),
            str(case.refinements),
            f"{case.cells:,}",
            f"{case.unknowns:,}",
            f"{case.memory / 2**20:,.0f}",
            remark,
        ]
        for case, remark in remarks.items()
    ]
    note = (
        "k: order. r: refinements. MiB: the estimated memory, on top of about 200 MiB for each "
        f"rank. The results would go to {out}."
    )
    header = ["k", "r", "cells", "mixed unknowns", "MiB", last_column]
    return Table(name="plan", title="Plan", header=header, rows=rows, note=note, text=(5,))


class SweepProgress:
    """A dot for each case of a sweep or, if `verbose`, a line."""

    def __init__(self, terminal: Terminal, total: int, stored: int, verbose: bool):
        self._terminal, self._total, self._verbose = terminal, total, verbose
        self._done = 0
        if stored:
            terminal.say(f"Stored already, and not solved again: {counted(stored, 'case')}.")
        # Open MPI holds an unfinished line back, and then joins it to the next error message.
        self._has_dots = not verbose and not under_open_mpi()
        if total and not self._has_dots:
            terminal.say(_SOLVING, "dim")
        elif total:
            terminal.tick(_SOLVING)

    def __call__(self, entry: Comparison | Failure) -> None:
        self._done += 1
        if self._has_dots:
            ends_line = self._done == self._total or self._done % _DOTS_IN_A_LINE == 0
            self._terminal.tick(".\n" if ends_line else ".")
        if not self._verbose:
            return
        count = f"{self._done:{len(str(self._total))}}/{self._total}"
        where = f"[{count}] order {entry.order:2}, refinements {entry.refinements}"
        if isinstance(entry, Failure):
            self._terminal.say(f"{where}: failed", "red")
            return
        kind = "bound" if entry.bound_guaranteed else "estimate"
        size = f"{kind} {upward(entry.error_bound)}"
        self._terminal.say(f"{where}: {entry.dofs_mixed:10,} unknowns, {size}", "dim")


class CertificationProgress:
    """A line for each step, which says how far it is from the tolerance."""

    def __init__(self, terminal: Terminal, results: Record, first_step: int):
        self._terminal, self._results = terminal, results
        if any(row.refinements == first_step for row in results.rows):
            terminal.say(
                f"Going on from the stored step {first_step}, which is solved again to find where "
                "to refine."
            )
        elif first_step:
            terminal.say(f"Going on from step {first_step}; the steps before it are stored.")
        terminal.say(_SOLVING, "dim")

    def __call__(self, entry: Comparison | Failure) -> None:
        step = f"step {entry.refinements:2}"
        if isinstance(entry, Failure):
            self._terminal.say(f"{step}: failed", "red")
            return
        state = self._of_outputs(entry) or self._of_velocity(entry)
        self._terminal.say(f"{step}: {entry.dofs_mixed:10,} unknowns, {state}", "dim")

    def _of_outputs(self, row: Comparison) -> str:
        """The output that is furthest from its tolerance, and how many have met theirs."""
        outputs = list(standings(self._results, row).values())
        if not outputs:
            return ""
        # One that may be zero is always far off, and says little about the progress.
        worst = max(outputs, key=lambda s: (not (s.may_be_zero or s.is_narrow), s.excess))
        if worst.output.is_unbounded:
            state = f"{worst.name} has no value yet"
        elif worst.output.guaranteed:
            state = f"{worst.name} at {worst.now}"
        else:
            state = f"{worst.name} at {worst.now} (estimate)"
        if len(outputs) > 1:
            state += f"; {sum(standing.is_met for standing in outputs)} of {len(outputs)} met"
        return state

    def _of_velocity(self, row: Comparison) -> str:
        share = relative_bound(row)
        size = percent(share) if share < 1e3 else upward(row.error_bound)
        claim = "at most" if row.bound_guaranteed else "estimated at"
        return f"{word(self._results, 'velocity')} error {claim} {size}"
