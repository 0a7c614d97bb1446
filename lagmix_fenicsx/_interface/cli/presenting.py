"""What the terminal shows before and after a sweep or a certification."""

from collections.abc import Iterable
from pathlib import Path

from ..._input.case import Case
from ..._paper import verdict
from ..._results.results import Results
from ..._results.summary import answers, findings, provenance, tables
from ..._results.summary.table import Table
from ..._results.summary.words import counted
from ..._study.checkpoint import FINAL_MESH
from ..._system.notices import Notice
from .terminal import Terminal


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
        names.append("outputs.csv")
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
        terminal.lines(answers.sentences(results), "bold")
        terminal.lines(answers.caveats(results), "yellow")
    terminal.lines(provenance.on_reading(results), "yellow")
    if results.check:
        terminal.say(results.check.summary, "bold" if results.check.ok else "bold red")


def study(terminal: Terminal, runs: list[Results], varied: list[str]) -> None:
    """The table of a parameter study, with the caveats of its runs."""
    terminal.table(tables.parameter_study([*runs], varied))
    caveats = [caveat for run in runs for caveat in answers.caveats(run)]
    terminal.lines([*dict.fromkeys(caveats), *provenance.on_reading(*runs)], "yellow")
    terminal.lines(dict.fromkeys(run.check.summary for run in runs if run.check), "bold")
