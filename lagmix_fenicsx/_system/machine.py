"""What this machine offers: memory, cores and child processes."""

import atexit
import gc
import json
import math
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from . import waiting
from .errors import InputError, StorageError

type Child = subprocess.Popen[bytes]

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS"))


_SECONDS_TO_END = 2
# So little memory is granted without a look at the limits.
_SMALL_BYTES = 2**24
# A disk that has no room for so many bytes is full.
_LEAST_ROOM = 2**20

_children: list[Child] = []
_on_standby: list[Child] = []
_scratch_folders: list[str] = []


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


def _environment_of_child() -> dict[str, str]:
    """Our own environment, with one thread and without the MPI job."""
    launcher = ("PMI", "OMPI_", "PRTE_", "HYDRA_", "HYDI_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(launcher)}
    environment |= dict.fromkeys(THREAD_VARIABLES, "1")
    root = Path(__file__).parents[2]
    if root.name not in ("site-packages", "dist-packages"):
        paths = [str(root), *filter(None, [environment.get("PYTHONPATH")])]
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    return environment


def _start_child(*libraries: str) -> Child:
    """Start `child.py`, which loads these libraries and then waits to be instructed."""
    child = subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("child.py"), *libraries],
        env=_environment_of_child(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    for ended in [other for other in _children if other.poll() is not None]:
        _children.remove(ended)
        _end(ended)
    _children.append(child)
    return child


def _end(child: Child) -> None:
    """End a child if it still runs, and close its pipes."""
    child.kill()
    # A large process takes a moment to end, and might still write into its folder.
    with suppress(subprocess.TimeoutExpired):
        child.wait(timeout=_SECONDS_TO_END)
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            pipe.close()


def stand_by(*libraries: str) -> None:
    """Start the child for the next `run_module`, so that it loads these while we load our own."""
    _on_standby.append(_start_child(*libraries))


def start_module(module: str, *arguments: object) -> Child:
    """Start the `main` of one of our modules, in a silent process outside the MPI job."""
    child = _start_child()
    _instruct(child, module, arguments)
    return child


def _instruct(
    child: Child, module: str, arguments: Sequence[object], libraries: Sequence[str] = ()
) -> None:
    order = {
        "module": module,
        "arguments": list(map(str, arguments)),
        "libraries": libraries,
        "environment": _environment_of_child(),
        "folder": "",
    }
    with suppress(OSError):  # The working folder may have been removed.
        order["folder"] = os.getcwd()
    assert child.stdin is not None
    with suppress(OSError):  # A child that has died leaves no result.
        child.stdin.write(json.dumps(order).encode() + b"\n")
        child.stdin.flush()


@atexit.register
def stop_children() -> None:
    """End the child processes that still run, and remove their files."""
    for child in _children:
        _end(child)
    for folder in _scratch_folders:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder for a child's files, which is removed even if a signal ends the run."""
    try:
        folder = tempfile.TemporaryDirectory()
    except OSError as error:
        raise _no_room(os.environ.get("TMPDIR", "/tmp"), error) from None
    with folder as name:
        _scratch_folders.append(name)
        try:
            yield Path(name)
        except Exception:
            # A full disk shows in many ways, such as a child's missing or cut-off result.
            check_room(Path(name))
            raise
        finally:
            _scratch_folders.remove(name)


def check_room(scratch: Path) -> None:
    """Raise an error if the disk of a scratch folder is full."""
    try:
        (scratch / "room").write_bytes(bytes(_LEAST_ROOM))
    except OSError as error:
        raise _no_room(scratch.parent, error) from None


def _no_room(folder: Path | str, error: OSError) -> StorageError:
    return StorageError(
        f"{folder}: cannot write temporary files ({error.strerror}); "
        "free some space there, or set TMPDIR to another folder"
    )


def run_module(module: str, *arguments: object, work: str, libraries: Sequence[str] = ()) -> None:
    """Run the `main` of one of our modules to its end, within the time budget.

    Args:
        work: What it does, for a sign of life.
        libraries: Modules that are slow to load. The child then keeps them for the next call.
    """
    child = _on_standby.pop() if libraries and _on_standby else None
    if child is None or child.poll() is not None:
        child = _start_child()
    assert child.stdout is not None
    is_ready = False
    try:
        _instruct(child, module, arguments, libraries)
        waiting.wait_for(child.stdout, work)
        is_ready = bool(child.stdout.readline())
    finally:
        if is_ready:
            _on_standby.append(child)
        else:
            _end(child)
