"""The entry point: exit statuses, signals, and one message whatever the number of ranks."""

import gc
import os
import signal
import sys
import time
import traceback
from types import FrameType
from typing import NoReturn

from .._system import environment
from .._system.errors import ON_COMMAND_LINE, InputError, LagmixError
from .._system.exits import abort, say
from .arguments import parse


def main(words: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    words = sys.argv[1:] if words is None else words
    ON_COMMAND_LINE.set(True)
    environment.share_cores()
    _handle_signals()
    first = environment.launcher_rank() == 0
    try:
        if not first and {"-h", "--help", "--version"} & set(words or ["-h"]):
            return 0
        arguments = parse(words)
        if arguments.command in ("report", "mesh", "example"):
            from . import files

            return getattr(files, arguments.command)(arguments) if first else 0
        environment.keep_freed_memory()
        gc.disable()  # the imports make a million objects, and no garbage
        environment.check()
        _handle_signals()  # PETSc has replaced some
        if arguments.command == "effective":
            from .effective import run
        else:
            from .solving import run

        gc.freeze()
        gc.enable()
        return run(arguments, words)
    except LagmixError as error:
        if first:
            say(f"error: {error}")
        else:
            time.sleep(0.3)  # some launchers end all ranks when one fails, before rank 0 has spoken
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        details = "set LAGMIX_DEBUG=1 for the traceback"
        if os.environ.get("LAGMIX_DEBUG"):
            details = "the traceback is above"
            traceback.print_exc()
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        rank = environment.launcher_rank()
        abort(
            f"unexpected error on rank {rank} ({cause}); finished cases are stored, and {details}",
            1,
        )


def _handle_signals() -> None:
    def stop(number: int, _: FrameType | None) -> NoReturn:
        name = signal.Signals(number).name
        abort(
            f"stopped by {name}; finished cases are stored, and the same command goes on",
            128 + number,
        )

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # A closed pipe or a file size limit must raise an error, and not kill the process.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_IGN)
