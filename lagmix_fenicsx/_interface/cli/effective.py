"""The command for images: effective."""

import argparse
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ..._image.reading import read_image
from ..._image.results import SCOPE, answers_table, remarks
from ..._image.run import ImageRequest, Prepared, prepare, solve
from ..._results.summary.provenance import on_reading
from ..._results.summary.table import Table
from ..._results.summary.words import counted
from .arguments import folder_options, output_folder
from .terminal import Terminal

_GRID_KEYS = ("values", "crop", "cells", "dtype", "byte_order", "keyword")


def run(arguments: argparse.Namespace, words: list[str]) -> int:
    """Solve an image on all ranks, and return the exit status."""
    comm = MPI.COMM_WORLD
    terminal = Terminal(silent=comm.rank > 0)
    chatter = Terminal(silent=True) if arguments.quiet else terminal
    given = {key: value for key in _GRID_KEYS if (value := getattr(arguments, key)) is not None}
    request = ImageRequest(
        axes=arguments.axes,
        periodic=arguments.periodic,
        split=arguments.split,
        tolerance=arguments.tol,
    )
    path = Path(arguments.file)
    prepared = prepare(comm, lambda: read_image(path, given, arguments.spacing), request)
    inputs = prepared.inputs
    kind = "periodic" if arguments.periodic else "effective"
    out = output_folder(arguments, f"{inputs['name']}-{kind}")

    title, voxels = inputs["title"] or inputs["name"], inputs["facts"]["Voxels"]
    chatter.say(f"{title}: {voxels} voxels, on {counted(comm.size, 'rank')}", "bold")
    chatter.lines(inputs["notices"])
    if arguments.quiet and prepared.source:
        for notice in prepared.source.notices:
            if notice.is_warning:
                terminal.warn(str(notice))
    if arguments.dry_run:
        terminal.table(_plan(prepared, out))
        return 0

    options = folder_options(arguments, words, out)
    results = solve(comm, prepared, options, say=partial(chatter.say, style="dim"))
    if arguments.quiet:
        terminal.say(results.summary)
    else:
        terminal.table(answers_table(results))
        terminal.say()
        terminal.written(out, ["report.html", "outputs.csv"])
        terminal.say(SCOPE)
        terminal.lines(remarks(results), "bold")
        terminal.lines(on_reading(results), "yellow")
    return 0 if results.ok else 1


def _plan(prepared: Prepared, out: Path) -> Table:
    plan, split = prepared.plan, prepared.request.split
    row = [
        str(split),
        f"{plan.cells(split):,}",
        ", ".join(prepared.inputs["axes"]),
        f"{plan.memory(split) / 2**20:,.0f}",
    ]
    note = (
        "MiB: the estimated memory, on top of about 200 MiB for each rank. "
        f"The largest split that fits is {plan.largest_split()}. The results would go to {out}."
    )
    header = ["split", "cells", "directions", "MiB"]
    return Table(name="plan", title="Plan", header=header, rows=[row], note=note)
