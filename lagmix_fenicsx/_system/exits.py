"""Ending a run on all its ranks, with one message."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from . import environment
from .children import stop_children
from .errors import printable

_OPEN_MPI = ("prterun", "orterun", "mpirun", "mpiexec")
# So many ranks take turns to speak. All higher ones wait the same number of seconds.
_RANKS_IN_TURN = 20
_LONGEST_DEFERRAL = 5.0


def say(message: str) -> None:
    """Print one line of error."""
    print(f"lagmix: {printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


def redirect_after_signal() -> None:
    """Under Open MPI, make sure that a signal is reported if, and only if, it came from outside.

    Its mpirun passes on no more output once it has had a signal, so we write to where it does. But
    it also sends SIGTERM when a rank has failed, and then that rank's message must stand alone.
    """
    launcher = Path(f"/proc/{os.getppid()}")
    with suppress(OSError):
        if environment.under_open_mpi() and (launcher / "comm").read_text().strip() in _OPEN_MPI:
            alive = " ".join(path.read_text() for path in launcher.glob("task/*/children")).split()
            has_lost_a_rank = len(alive) < environment.ranks_on_this_host()
            target = os.devnull if has_lost_a_rank else launcher / "fd/2"
            flags = os.O_WRONLY | os.O_APPEND | os.O_NOCTTY | os.O_NONBLOCK
            os.dup2(os.open(target, flags), sys.stderr.fileno())


def _seconds_to_defer(rank: int) -> float:
    """How long a rank leaves the lower ones to speak first.

    The steps shrink from half a second, so that a high rank that fails alone still speaks soon.
    """
    return 0.5 * rank**0.7 if rank < _RANKS_IN_TURN else _LONGEST_DEFERRAL


def abort(message: str, status: int) -> NoReturn:
    """End all ranks. If several get here, the lowest speaks and ends the rest before they do."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    time.sleep(_seconds_to_defer(environment.launcher_rank()))
    say(message)
    stop_children()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and hasattr(mpi, "COMM_WORLD") and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        time.sleep(0.1)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        # Open MPI's mpirun ends all ranks when one fails, and would only add a note on the abort.
        if not environment.under_open_mpi():
            mpi.COMM_WORLD.Abort(status)
    os._exit(status)
