"""What this machine offers: memory and cores."""

import gc
import math
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from .errors import InputError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS"))

# So little memory is granted without a look at the limits.
_SMALL_BYTES = 2**24


def memory_limit(processes: int = 1) -> int:
    """The bytes that this many processes on this machine may use together."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _limiting_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (soft := resource.getrlimit(kind)[0]) > 0:
            limits.append(soft * processes)
    # Slurm gives mebibytes for the node or for each core, and means all memory by zero.
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            limits.append(math.prod(int(os.environ[name]) for name in names) * 2**20)
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, what: str) -> None:
    """Refuse input before it is expanded, if that needs more bytes than this process may use."""
    if needed > _SMALL_BYTES and needed > memory_limit():
        raise InputError(f"{what} need about {needed / 2**30:,.1f} GiB, {_above_the_limit()}")


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse input that passed `check_memory`, and yet does not fit."""
    try:
        yield
    except MemoryError:
        raise InputError(f"its size is {_above_the_limit()}") from None


def _above_the_limit() -> str:
    return (
        f"above the memory limit of {memory_limit() / 2**30:.1f} GiB; "
        "use a part of it or a coarser model, or more memory"
    )


@cache
def _limiting_files() -> list[Path]:
    return [path for path in dict.fromkeys(_cgroup_limits()) if os.path.exists(path)]


def _cgroup_limits() -> Iterator[Path]:
    """The files that limit this process's control group and all the groups above it."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        lines = []
    for line in ["0::/", "1:memory:/", *lines]:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def cores(process: int = 0) -> set[int]:
    """The cores on which a process may run; by default this one."""
    with suppress(AttributeError, OSError):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Suspend Python's search for cycles, for work that makes many objects and little garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
