"""The commands that solve nothing: report, mesh and example."""

import argparse
import json
import os
import re
import shlex
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._api.functions import load_results, write_report
from .._summary import findings
from .._summary.results import Results
from .._summary.tables import Table
from .._system.errors import InputError, ReportWarning, StorageError, unknown
from .._system.files import replacing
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
    from .._report.pictures import show

    if note := show(folder, results):
        terminal.say(note)


def report(arguments: argparse.Namespace) -> int:
    """Rebuild a report."""
    terminal = Terminal()
    with report_notes() as notes:
        page = write_report(arguments.folder)
    for line in (*notes, f"Report: {page}"):
        terminal.say(line)
    if not (page.parent / "results.json").exists():  # a parameter study
        return 0
    results = load_results(page.parent)
    if not isinstance(results, Results):  # An image has no interactive views.
        return 0
    for line in findings.outcome(results) if results.contradictions else ():
        terminal.say(line)
    if arguments.vis:
        open_views(terminal, page.parent, results)
    return 1 if results.contradictions else 0


def mesh(arguments: argparse.Namespace) -> int:
    """Describe a mesh, and write it if asked."""
    from .._formats.write import write_mesh
    from .._mesh.describe import describe
    from .._problem.meshing import load_mesh, with_cells

    terminal = Terminal()
    if arguments.out and os.path.exists(arguments.out) and not arguments.overwrite:
        raise InputError(f"{arguments.out}: the file exists; choose another, or add --overwrite")
    base = load_mesh(arguments.mesh, Path(), {})[0]
    base = with_cells(base, arguments.cells) if arguments.cells else base
    if arguments.out:
        try:
            write_mesh(base, Path(arguments.out))
        except StorageError as error:
            cause = str(error).split(";")[0]
            raise InputError(f"{cause}; choose another --out") from None
    terminal.table(
        Table("mesh", arguments.mesh, ["", ""], list(map(list, describe(base))), text=(0, 1))
    )
    for line in (
        *map(str, base.notices),
        *([f"Written to {arguments.out}"] if arguments.out else []),
    ):
        terminal.say(line)
    return 0


def example(arguments: argparse.Namespace) -> int:
    """List the examples and notebooks, or write one out."""
    # A wheel carries them inside the package, and a checkout has them beside it.
    here, terminal = Path(__file__).parent, Terminal()
    root = here if (here / "examples").is_dir() else here.parents[1]
    cases = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(root.glob("examples/*.toml"))
    }
    titles = {name: tomllib.loads(text)["title"] for name, text in cases.items()}
    titles["notebooks"] = "Notebooks: " + ", ".join(
        p.stem for p in sorted(root.glob("notebooks/*.py"))
    )
    if arguments.name is None:
        note = "Write one out with: lagmix example NAME"
        terminal.table(
            Table("examples", "Examples", ["", ""], [*map(list, titles.items())], note, (0, 1))
        )
        return 0
    if (name := arguments.name.casefold()) not in titles:
        raise unknown("example", arguments.name, titles)
    out = Path(arguments.out or name)
    if name == "notebooks":
        files = dict(map(_notebook, sorted(root.glob("notebooks/*.py"))))
    else:
        files = {path.name: path.read_bytes() for path in sorted(root.glob(f"examples/{name}.*"))}
    for file, content in files.items():
        if os.path.lexists(out / file) and not (
            (out / file).is_file() and (out / file).read_bytes() == content
        ):
            raise InputError(f"{out / file}: the file exists and differs; choose another --out")
    for file, content in files.items():
        with replacing(out / file) as scratch:
            scratch.write_bytes(content)
    command = (
        ["jupyter", "lab", str(out)]
        if name == "notebooks"
        else ["lagmix", "certify", str(out / f"{name}.toml")]
    )
    terminal.say(f"Written to {out}: {', '.join(files)}\nNext: {shlex.join(command)}")
    return 0


def _notebook(script: Path) -> tuple[str, bytes]:
    """A script of "# %%" cells in Jupyter's own format, which needs no extension to open."""
    cells = []
    for index, chunk in enumerate(script.read_text(encoding="utf-8").split("# %%")[1:]):
        kind, _, text = chunk.rstrip().partition("\n")
        cell = {
            "id": f"cell-{index}",
            "metadata": {},
            "cell_type": "markdown",
            "source": re.sub(r"(?m)^# ?", "", text),
        }
        code: dict[str, object] = {
            "cell_type": "code",
            "source": text,
            "outputs": [],
            "execution_count": None,
        }
        cells.append(cell if "markdown" in kind else cell | code)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {
        "nbformat": 4,
        "nbformat_minor": 5,
        "metadata": {"kernelspec": kernel},
        "cells": cells,
    }
    return f"{script.stem}.ipynb", json.dumps(notebook, indent=1).encode()
