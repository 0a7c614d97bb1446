"""Child processes, in which a crash is only a message, and the folders for their files."""

import atexit
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import StorageError
from .machine import THREAD_VARIABLES

type Child = subprocess.Popen[bytes]

_SECONDS_TO_END = 2
# A disk that has no room for so many bytes is full.
_LEAST_ROOM = 2**20

_children: list[Child] = []
# For the module that it will run, a child that has loaded its libraries.
_on_standby: dict[str, Child] = {}
_scratch_folders: list[str] = []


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


def stand_by(module: str, *libraries: str) -> None:
    """Start the child for a module now, so that it loads some libraries while we load our own."""
    _on_standby[module] = _start_child(*libraries)


@contextmanager
def running(
    module: str, *arguments: object, libraries: Sequence[str] = ()
) -> Iterator[Callable[[float], bool]]:
    """Run the `main` of one of our modules, in a silent process outside the MPI job.

    Args:
        libraries: Modules that are slow to load. The child then keeps them for the next call.

    Yields:
        A function that waits for up to so many seconds, and says whether the work has ended. Work
        that has not is stopped on leaving.
    """
    if threading.current_thread() is not threading.main_thread():
        libraries = ()  # A child ends with the thread that started it, so it cannot be kept.
    child = _on_standby.pop(module, None) if libraries else None
    if child is None or child.poll() is not None:
        child = _start_child()
    assert child.stdout is not None
    reply = select.poll()
    reply.register(child.stdout, select.POLLIN)
    try:
        _instruct(child, module, arguments, libraries)
        yield lambda seconds: bool(reply.poll(1000 * seconds))
    finally:
        if reply.poll(0) and child.stdout.readline():
            _on_standby[module] = child
        else:
            _end(child)


def _umask() -> int:
    mask = os.umask(0o077)  # It can be read only by setting it.
    os.umask(mask)
    return mask


def _instruct(
    child: Child, module: str, arguments: Sequence[object], libraries: Sequence[str]
) -> None:
    order = {
        "umask": _umask() if libraries else None,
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
