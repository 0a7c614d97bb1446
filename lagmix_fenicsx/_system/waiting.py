"""Work that may take long: it shows that it goes on, and it ends when the time budget does."""

import math
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from .errors import OutOfTime, flag

# Even the smallest budget leaves so many seconds, in which a plain mesh is read or made.
_LEAST_SECONDS = 5.0
# A sign of life is given after so many seconds, and then each time that the wait has doubled.
_FIRST_SIGN = 5.0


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


def wait_for(process: subprocess.Popen[bytes], work: str) -> None:
    """Wait until a child process has done its work, which is named as in "meshing a.geo"."""
    watch, started = _WATCH.get() or _Watch(), time.monotonic()
    next_sign = started + _FIRST_SIGN
    while True:
        with suppress(subprocess.TimeoutExpired):
            _wait(process, min(next_sign, watch.deadline) - time.monotonic())
            return
        now = time.monotonic()
        if now >= watch.deadline:
            raise _out_of_time(work)
        if watch.tell:
            watch.tell(f"Still {work}, after {now - started:.0f} s.")
        next_sign = now + min(now - started, 60)


def _wait(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Wait in short spells, since Popen.wait would nap for up to 50 ms at a time."""
    end = time.monotonic() + seconds
    while process.poll() is None:
        if time.monotonic() > end:
            raise subprocess.TimeoutExpired(process.args, seconds)
        time.sleep(0.002)


def check(comm: Any, work: str) -> None:
    """Raise `OutOfTime` on all ranks if the time is up on any."""
    watch = _WATCH.get() or _Watch()
    if watch.deadline < math.inf and any(comm.allgather(time.monotonic() > watch.deadline)):
        raise _out_of_time(f"computing {work}")


def _out_of_time(work: str) -> OutOfTime:
    return OutOfTime(f"time ran out while {work}; allow more with {flag('max_seconds')}")
