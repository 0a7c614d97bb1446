"""The commands that solve: sweep and certify."""

import argparse
import itertools
from functools import partial
from pathlib import Path

from mpi4py import MPI

from .._api.functions import write_report
from .._paper import verdict
from .._problem.case import Case, load_case
from .._problem.source import Source
from .._runs import requests
from .._store import study
from .._store.checkpoint import FINAL_MESH
from .._summary import findings, tables
from .._summary.results import Results
from .._system import waiting
from .._system.exits import say
from .._system.notices import note
from .._system.parallel import on_root
from .files import open_views, report_notes
from .terminal import Progress, Terminal


def run(arguments: argparse.Namespace, words: list[str]) -> int:
    """Run a sweep or a certification on all ranks, and return the exit status."""
    terminal = Terminal(silent=MPI.COMM_WORLD.rank > 0)
    with waiting.watched(tell=None if arguments.quiet else partial(terminal.say, style="dim")):
        return _run(arguments, words, terminal)


def _run(arguments: argparse.Namespace, words: list[str], terminal: Terminal) -> int:
    comm, adaptive = MPI.COMM_WORLD, arguments.command == "certify"
    source = Path(arguments.case) if arguments.case is not None else arguments.problem or "paper"
    # Every case is read before any is solved, so that a bad one is refused at once.
    cases = []
    for values in itertools.product(*arguments.set.values()):
        settings = dict(zip(arguments.set, values, strict=True))
        with waiting.watched(arguments.max_seconds if adaptive else None):
            case = load_case(comm, Source(source, arguments.mesh, arguments.cells, settings))
        cases.append(case.in_simplices() if adaptive else case)
    varied = [name for name, values in arguments.set.items() if len(values) > 1]
    name = "-".join([cases[0].name, *["certified"] * adaptive, *varied])
    out = Path(arguments.out or Path("results", name))
    if not varied:
        results, notes = _solve(cases[0], out, arguments, words, terminal)
        if results is None:
            return 0
        on_root(comm, partial(_present, terminal, results, notes, out, arguments))
        if arguments.vis:
            on_root(comm, partial(open_views, terminal, out, results))
        return 0 if results.ok and all(check.agrees for check in verdict.checks(results)) else 1

    folders = [
        ",".join(f"{n}={case.scope.parameters[n]!r}".removesuffix(".0") for n in varied)
        for case in cases
    ]
    if not arguments.dry_run:
        on_root(comm, partial(study.claim, out, varied, folders))
    runs: list[Results] = []
    for case, folder in zip(cases, folders, strict=True):
        if not arguments.quiet:
            terminal.say(f"Solving for {folder}.", "dim")
        shown = terminal if arguments.verbose or arguments.dry_run else Terminal(silent=True)
        for notice in (
            case.notices if not runs and shown is not terminal and not arguments.quiet else ()
        ):
            terminal.say(str(notice))
        runs += filter(None, _solve(case, out / folder, arguments, words, shown)[:1])
    if runs:
        on_root(comm, partial(_present_study, terminal, runs, varied, out, arguments))
    return 0 if all(results.ok for results in runs) else 1


def _solve(
    case: Case, out: Path, arguments: argparse.Namespace, words: list[str], terminal: Terminal
) -> tuple[Results | None, list[str]]:
    """The results of one case, or None after a dry run, and what the report had to leave out."""
    comm = MPI.COMM_WORLD

    def introduce(notes: list[str]) -> None:
        if not arguments.quiet:
            terminal.say(
                f"{case.keys.get('title') or case.name}: {case.darcy.mesh}, on {comm.size} rank(s)",
                "bold",
            )
        for notice in (*case.notices, *map(note, notes)):
            if not arguments.quiet:
                terminal.say(str(notice))
            elif notice.is_warning and comm.rank == 0:
                say(str(notice))

    def announce(total: int | None, stored: int, notes: list[str]) -> Progress:
        introduce(notes)
        return Progress(
            Terminal(silent=True) if arguments.quiet else terminal, total, stored, arguments.verbose
        )

    options = requests.Options(
        solver=arguments.solver,
        out=out,
        overwrite=arguments.overwrite,
        figures=not arguments.no_figures,
        fields=arguments.fields or ("finest" if arguments.vis else None),
        distribute=getattr(arguments, "distribute", False),
        command=["lagmix", *words],
        announce=announce,
        archive=arguments.out is None,
    )
    if arguments.dry_run:
        table = _plan(case, arguments, options)
        introduce([])
        terminal.table(table)
        return None, []
    with report_notes() as notes:
        if arguments.command == "certify":
            results = requests.certify(case, comm, _wishes(arguments), options)[0]
        else:
            results = requests.sweep(case, comm, arguments.orders, arguments.refinements, options)
    return results, notes


def _wishes(arguments: argparse.Namespace) -> requests.Wishes:
    return requests.Wishes(
        tolerance=arguments.tol,
        digits=arguments.digits,
        order=arguments.orders,
        max_unknowns=arguments.max_unknowns,
        max_seconds=arguments.max_seconds,
    )


def _plan(case: Case, arguments: argparse.Namespace, options: requests.Options) -> tables.Table:
    comm = MPI.COMM_WORLD
    if arguments.command == "certify":
        first, goal = requests.certification(case, comm, _wishes(arguments), options.solver)
        cases, where = [first], {first: f"first step, of up to {goal.unknowns:,} unknowns"}
    else:
        cases, schedule = requests.preview(
            case, comm, arguments.orders, arguments.refinements, options
        )
        where = {c: f"rank {rank}" for rank, queue in enumerate(schedule.alone) for c in queue}
        where |= dict.fromkeys(schedule.together, "all ranks")
    rows = [
        [
            str(c.order),
            str(c.refinements),
            f"{c.cells:,}",
            f"{c.unknowns:,}",
            f"{c.memory / 2**20:,.0f}",
            where.get(c, "stored"),
        ]
        for c in cases
    ]
    header = ["k", "r", "cells", "mixed unknowns", "MiB", "solved by"]
    note = f"The memory is an estimate, on top of about 200 MiB a rank. Output: {options.out}"
    return tables.Table("plan", "Plan", header, rows, note, text=(5,))


def _present(
    terminal: Terminal, results: Results, notes: list[str], out: Path, arguments: argparse.Namespace
) -> None:
    """One table, what was written, and last the answers or the verdict."""
    checks, details, answers = (
        verdict.checks(results),
        findings.outcome(results),
        findings.answers(results),
    )
    paper = [verdict.WHY_NEAR_ONE] * any(row.paper for row in results.rows)
    if arguments.quiet:
        details = details if not results.ok or not (answers or checks) else []
        answers = [] if checks else answers
    else:
        shown = [tables.overview(results)] if results.outcome is None else []
        if arguments.verbose:
            shown = [*tables.tables(results), *([verdict.tolerances(checks)] if checks else [])]
            details = [*findings.comparison(results), *details]
        elif checks:  # the table has the bound and the energy
            details, answers = details if not results.ok else [], []
        for table in shown:
            terminal.table(table)
        terminal.say()
        _written(
            terminal,
            out,
            [
                "report.html",
                "results.csv",
                *["outputs.csv"] * bool(results.best and results.best.outputs),
                FINAL_MESH,
            ],
        )
        details = [*notes, *details, *paper]
    for line in details:
        terminal.say(line)
    for line in (*answers, *([verdict.summary(checks)] if checks else [])):
        terminal.say(line, "bold")


def _present_study(
    terminal: Terminal,
    runs: list[Results],
    varied: list[str],
    out: Path,
    arguments: argparse.Namespace,
) -> None:
    study.save(out, runs)
    if not arguments.no_figures:
        write_report(out)
    if not arguments.quiet:
        _written(terminal, out, ["report.html", "outputs.csv"])
    terminal.table(tables.parameter_study([*runs], varied))


def _written(terminal: Terminal, out: Path, names: list[str]) -> None:
    present = [name for name in names if (out / name).exists()]
    terminal.say(f"Written: {', '.join([str(out / present[0]), *present[1:]])}", "dim")
