"""The entry point: exit statuses, signals, and one message whatever the number of ranks."""

import argparse
import gc
import os
import re
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

from ..._system import children, environment
from ..._system.errors import ON_COMMAND_LINE, InputError, LagmixError
from ..._system.exits import abort, redirect_after_signal, say
from .arguments import parse

_DRAWING = re.compile(r"(?i)\.(geo|step|stp|brep|dxf)\b|\bshapes\b")


def main(words: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    words = sys.argv[1:] if words is None else words
    ON_COMMAND_LINE.set(True)
    environment.share_cores()
    _handle_signals()
    is_first = environment.launcher_rank() == 0
    try:
        wants_help = not words or bool({"-h", "--help", "--version"} & set(words))
        if wants_help and not is_first:
            return 0
        arguments = parse(words)
        if arguments.command in ("sweep", "certify", "effective", "check", "bound"):
            return _solve(arguments, words)
        if arguments.command == "mesh":
            return _describe_mesh(arguments)
        return _without_mpi(arguments) if is_first else 0
    except LagmixError as error:
        if is_first:
            say(f"error: {error}")
        else:
            time.sleep(0.3)  # some launchers end all ranks when one fails, before rank 0 has spoken
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        _crash(error)


def _without_mpi(arguments: argparse.Namespace) -> int:
    """Run a command that must not start MPI, as that would wait for the ranks that have left."""
    from . import example, files

    commands = {"report": files.report, "example": example.run}
    return commands[arguments.command](arguments)


def _describe_mesh(arguments: argparse.Namespace) -> int:
    """Reading a mesh loads DOLFINx, which starts MPI. So all ranks take part, and one works."""
    environment.check_fenicsx()
    _handle_signals()  # PETSc has replaced some
    from mpi4py import MPI

    from ..._system.parallel import on_root
    from . import files

    return on_root(MPI.COMM_WORLD, lambda: files.mesh(arguments))


def _solve(arguments: argparse.Namespace, words: list[str]) -> int:
    if environment.launcher_rank() == 0 and _names_a_drawing(words):
        # Loading gmsh takes a fifth of a small run, and can overlap the loading of DOLFINx.
        formats = "lagmix_fenicsx._input.formats"
        children.stand_by(f"{formats}.worker", f"{formats}.gmsh_reader")
    environment.keep_freed_memory()
    gc.disable()  # the imports make a million objects, and no garbage
    environment.check()
    _handle_signals()  # PETSc has replaced some
    if arguments.command == "effective":
        from .effective import run
    elif arguments.command == "bound":
        from .bound import run
    elif arguments.command == "check":
        from .files import check as run
    else:
        from .solving import run

    gc.freeze()
    gc.enable()
    return run(arguments, words)


def _names_a_drawing(words: list[str]) -> bool:
    """A quick guess from the command and its case file. A wrong one costs only a little time."""
    texts = list(words)
    for word in words:
        with suppress(OSError, ValueError):
            if word.endswith(".toml") and Path(word).is_file():
                texts.append(Path(word).read_text())
    return any(_DRAWING.search(text) for text in texts)


def _crash(error: Exception) -> NoReturn:
    details = "set LAGMIX_DEBUG=1 for the traceback"
    if os.environ.get("LAGMIX_DEBUG"):
        details = "the traceback is above"
        traceback.print_exc()
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    where = f"unexpected error on rank {environment.launcher_rank()}"
    abort(f"{where} ({cause}); finished cases are stored, and {details}", status=1)


def _handle_signals() -> None:
    def stop(number: int, _: FrameType | None) -> NoReturn:
        name = signal.Signals(number).name
        redirect_after_signal()
        abort(
            f"stopped by {name}; finished cases are stored, so run the same command to go on",
            status=128 + number,
        )

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # A closed pipe or a file size limit must raise an error, and not kill the process.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_IGN)
