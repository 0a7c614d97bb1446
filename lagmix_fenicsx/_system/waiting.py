"""Work that may take long: it shows that it goes on, and it ends when the time budget does."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from .errors import OutOfTime, flag

if TYPE_CHECKING:  # Importing this would start MPI.
    from mpi4py import MPI

# Even the smallest budget leaves so many seconds, in which a plain mesh is read or made.
_LEAST_SECONDS = 5.0
# A sign of life is given after so many seconds, and then each time that the wait has doubled.
_FIRST_SIGN = 5.0
# The clock is looked at after so many seconds.
_NAP = 0.05


@dataclass(frozen=True)
class _Watch:
    deadline: float = math.inf
    tell: Callable[[str], None] | None = None


_WATCH: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched(
    seconds: float | None = None, tell: Callable[[str], None] | None = None
) -> Iterator[None]:
    """For a while, limit long work to so many seconds from now, or `tell` the user of it."""
    watch = _WATCH.get() or _Watch()
    if seconds and seconds > 0:
        watch = replace(watch, deadline=time.monotonic() + max(seconds, _LEAST_SECONDS))
    token = _WATCH.set(replace(watch, tell=tell or watch.tell))
    try:
        yield
    finally:
        _WATCH.reset(token)


def wait_for(has_ended: Callable[[float], bool], work: str) -> None:
    """Wait until a child process has done its work, which is named as in "meshing a.geo"."""
    watch, started = _WATCH.get() or _Watch(), time.monotonic()
    next_sign = started + _FIRST_SIGN
    while not has_ended(_NAP):
        now = time.monotonic()
        if now >= watch.deadline:
            raise _out_of_time(work)
        if watch.tell and now >= next_sign:
            watch.tell(f"Still {work}, after {now - started:.0f} s.")
            next_sign = now + min(now - started, 60)


def check(comm: "MPI.Comm", work: str) -> None:
    """Raise `OutOfTime` on all ranks if the time is up on any."""
    watch = _WATCH.get() or _Watch()
    if watch.deadline < math.inf and any(comm.allgather(time.monotonic() > watch.deadline)):
        raise _out_of_time(f"computing {work}")


def _out_of_time(work: str) -> OutOfTime:
    return OutOfTime(f"time ran out while {work}; allow more with {flag('max_seconds')}")
