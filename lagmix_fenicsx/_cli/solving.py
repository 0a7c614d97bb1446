"""The commands that solve: sweep and certify."""

import argparse
from functools import partial
from pathlib import Path

from mpi4py import MPI

from .._paper import verdict
from .._problem.case import Case, load_case
from .._runs import requests
from .._store.checkpoint import FINAL_MESH
from .._summary import tables
from .._summary.results import Results
from .._system.parallel import on_root
from .files import open_views, report_notes
from .terminal import Progress, Terminal


def run(arguments: argparse.Namespace, words: list[str]) -> int:
    """Run a sweep or a certification on all ranks, and return the exit status."""
    comm, adaptive = MPI.COMM_WORLD, arguments.command == "certify"
    terminal = Terminal(silent=comm.rank > 0)
    source = Path(arguments.case) if arguments.case is not None else arguments.problem or "paper"
    case = load_case(comm, source, arguments.mesh, arguments.cells)
    case = case.in_simplices() if adaptive else case
    out = Path(arguments.out or Path("results", case.name + "-certified" * adaptive))

    def introduce() -> None:
        terminal.say(f"{case.name}: {case.darcy.mesh}, on {comm.size} rank(s)", "bold")
        for notice in case.notices:
            terminal.say(notice)

    def announce(total: int | None, stored: int) -> Progress:
        introduce()
        return Progress(terminal, total, stored)

    options = requests.Options(
        solver=arguments.solver,
        out=out,
        overwrite=arguments.overwrite,
        figures=not arguments.no_figures,
        fields=arguments.fields or ("finest" if arguments.vis else None),
        distribute=getattr(arguments, "distribute", False),
        command=["lagmix", *words],
        announce=announce,
    )
    if arguments.dry_run:
        table = _plan(case, arguments, options)
        introduce()
        terminal.table(table)
        return 0
    with report_notes() as notes:
        if adaptive:
            budgets = arguments.max_unknowns, arguments.max_seconds
            results = requests.certify(
                case, comm, arguments.tol, arguments.orders, *budgets, options
            )
        else:
            results = requests.sweep(case, comm, arguments.orders, arguments.refinements, options)
    written = [
        out / "results.csv",
        *[out / FINAL_MESH] * adaptive,
        *[out / "report.html"] * options.figures,
    ]
    on_root(comm, partial(_present, terminal, results, notes, written))
    if arguments.vis:
        on_root(comm, partial(open_views, terminal, out, results))
    return 0 if results.ok and all(check.agrees for check in verdict.checks(results)) else 1


def _plan(case: Case, arguments: argparse.Namespace, options: requests.Options) -> tables.Table:
    comm = MPI.COMM_WORLD
    if arguments.command == "certify":
        budgets = arguments.max_unknowns, arguments.max_seconds
        first, goal = requests.certification(
            case, comm, arguments.tol, arguments.orders, *budgets, options.solver
        )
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


def _present(terminal: Terminal, results: Results, notes: list[str], written: list[Path]) -> None:
    shown = tables.tables(results)
    if results.outcome is not None:
        shown = [tables.flows(results)]  # the steps have just scrolled by
    checks = verdict.checks(results)
    for table in (*shown, *([verdict.tolerances(checks)] if checks else [])):
        terminal.table(table)
    terminal.say()
    if any(row.paper for row in results.rows):
        terminal.say(verdict.WHY_NEAR_ONE)
    if checks:
        terminal.say(verdict.summary(checks), "bold")
    terminal.say(results.summary)
    for note in notes:
        terminal.say(note)
    terminal.say("Written: " + ", ".join(str(path) for path in written if path.exists()), "dim")
