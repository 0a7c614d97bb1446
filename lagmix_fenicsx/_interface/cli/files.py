"""The commands that read a folder or a mesh, and solve nothing: report, check and mesh."""

import argparse
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._results.results import Results
from ..._results.summary import findings
from ..._results.summary.table import Table
from ..._system.errors import InputError, ReportWarning, StorageError
from ..api.functions import load_results, write_report
from .terminal import Terminal


@contextmanager
def report_notes() -> Iterator[list[str]]:
    """Collect what the report had to leave out."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReportWarning)
        yield notes
    notes += [str(w.message) for w in caught if w.category is ReportWarning]


def open_views(terminal: Terminal, folder: Path, results: Results) -> None:
    """Open the interactive views, or say why not."""
    from ..._results.report.pictures import show

    if note := show(folder, results):
        terminal.say(note)


def report(arguments: argparse.Namespace) -> int:
    """Rebuild a report."""
    terminal = Terminal()
    with report_notes() as notes:
        page = write_report(arguments.folder)
    terminal.lines([*notes, f"Report: {page}"])
    if not (page.parent / "results.json").exists():  # a parameter study
        return 0
    results = load_results(page.parent)
    if not isinstance(results, Results):  # An image has no interactive views.
        return 0
    if results.contradictions:
        terminal.lines(findings.outcome(results))
    if arguments.vis:
        open_views(terminal, page.parent, results)
    return 1 if results.contradictions else 0


def check(arguments: argparse.Namespace, words: list[str]) -> int:
    """Check a folder's certificate on all ranks."""
    from mpi4py import MPI

    from ..._study.checking import check_folder

    verdict = check_folder(Path(arguments.folder), MPI.COMM_WORLD)
    terminal = Terminal(silent=MPI.COMM_WORLD.rank > 0)
    terminal.say(
        "The checker reads this problem, in which u = -K (grad p - b) and div u = f.", "bold"
    )
    terminal.lines(verdict.problem)
    terminal.table(verdict.table())
    terminal.say(verdict.summary, "bold" if verdict.ok else "bold red")
    return 0 if verdict.ok else 1


def mesh(arguments: argparse.Namespace) -> int:
    """Describe a mesh, and write it if asked."""
    from ..._input.formats.mesh_file import ReadOptions
    from ..._input.formats.write import write_mesh
    from ..._input.meshing import load_mesh, with_cells
    from ..._mesh.describe import describe
    from . import scripts

    terminal = Terminal()
    if arguments.out and os.path.exists(arguments.out) and not arguments.overwrite:
        raise InputError(f"{arguments.out}: the file exists; choose another, or add --overwrite")
    base = load_mesh(arguments.mesh, Path(), ReadOptions(scripts=scripts.guard(arguments)))[0]
    if arguments.cells:
        base = with_cells(base, arguments.cells)
    if arguments.out:
        try:
            write_mesh(base, Path(arguments.out))
        except StorageError as error:
            cause = str(error).split(";")[0]
            raise InputError(f"{cause}; choose another --out") from None
    facts = [list(fact) for fact in describe(base)]
    terminal.table(
        Table(name="mesh", title=arguments.mesh, header=["", ""], rows=facts, text=(0, 1))
    )
    terminal.lines(map(str, base.notices))
    if arguments.out:
        terminal.say(f"Written to {arguments.out}")
    return 0
