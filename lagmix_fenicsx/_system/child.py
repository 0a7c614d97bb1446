"""The program of a child process. It runs as a script, before any of the package is imported.

It loads the libraries that its arguments name. Each line of its input is then an order in JSON, to
call the `main` of a module. An order that names libraries is carried out by a fork, so that the
next one finds them loaded, and yet unused. A line of output says that such an order has ended.
"""

import ctypes
import gc
import importlib
import json
import os
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NoReturn

# With this option of Linux's prctl, a process asks for a signal when its parent dies.
_PR_SET_PDEATHSIG = 1


def _end_with_parent() -> None:
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _load(libraries: Iterable[str]) -> None:
    for library in libraries:
        with suppress(Exception):  # The work that needs it will explain the fault.
            importlib.import_module(library)


def _carry_out(order: dict[str, Any]) -> NoReturn:
    """Do the work where the parent now is. Libraries are not taken apart, which saves time."""
    try:
        _end_with_parent()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if order["umask"] is not None:
            os.umask(order["umask"])
        os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
        os.environ.clear()
        os.environ.update(order["environment"])
        with suppress(OSError):
            os.chdir(order["folder"])
        importlib.import_module(order["module"]).main(*order["arguments"])
    finally:
        os._exit(0)


if __name__ == "__main__":
    gc.disable()  # The work is short, so a search for cycles would gain nothing.
    _end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent may go on after Ctrl-C.
    replies = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _load(sys.argv[1:])
    for order in map(json.loads, sys.stdin):
        _load(order["libraries"])
        # Other systems would not end the fork with its parent.
        if not order["libraries"] or sys.platform != "linux" or os.fork() == 0:
            _carry_out(order)
        os.wait()
        os.write(replies, b"\n")
    os._exit(0)
