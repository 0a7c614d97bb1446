"""Owning an output folder: one writer at a time, and nothing overwritten by accident."""

import fcntl
import itertools
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..._system.environment import launcher_rank
from ..._system.errors import InputError, StorageError, flag
from ..._system.files import PARTIAL, replacing, write_text
from ..columns import output_rows, result_rows
from ..results import Results
from ..summary.changes import changes
from . import records
from .records import PRIVATE

REPORT = ("report.html", "figures", "tables")
# A folder that holds only these counts as empty.
HARMLESS = {PRIVATE, "lost+found", ".DS_Store"}


class OtherResults(InputError):
    """The folder holds the results of another problem. `change` says how it differs."""

    change = ""


def remedy() -> str:
    """The two ways out when a folder is taken."""
    return f"choose another {flag('out')}, or add {flag('overwrite', True)}"


@contextmanager
def writing(folder: Path, name: str) -> Iterator[Path]:
    """Write a file of the output folder atomically, after listing it as ours."""
    with replacing(folder / name) as scratch:
        if name not in _listed(folder):
            _keep_aside(folder / name)
            (folder / PRIVATE).mkdir(exist_ok=True)
            # Each rank has a list of its own, as appending to one file is not atomic on NFS.
            own = f"files-{launcher_rank()}" if launcher_rank() else "files"
            with (folder / PRIVATE / own).open("a", encoding="utf-8") as manifest:
                manifest.write(f"\n{name}\n")
        yield scratch


def _keep_aside(path: Path) -> None:
    """Rename a file that has a name we need, but that we did not write."""
    if os.path.lexists(path):
        names = (path.with_stem(f"{path.stem}.kept{n}") for n in itertools.count(1))
        path.rename(next(name for name in names if not os.path.lexists(name)))


def put_text(folder: Path, name: str, text: str) -> None:
    """Write a text file of the output folder."""
    with writing(folder, name) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def save(folder: Path, results: Results, more: Mapping[str, Sequence[Sequence[object]]]) -> None:
    """Write `results.json`, then `results.csv` and further tables."""
    write_text(folder / "results.json", records.json_text(results))
    tables = {"results.csv": result_rows(results), "outputs.csv": output_rows(results), **more}
    for name, rows in tables.items():
        put_text(folder, name, records.csv_text(rows))


def lock(folder: Path) -> IO[str]:
    """Take the folder's lock, which lasts until the file is closed or the process dies."""
    try:
        (folder / PRIVATE).mkdir(parents=True, exist_ok=True)
        file = (folder / PRIVATE / "lock").open("a")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"{folder}: cannot write there ({cause}); choose another {flag('out')}"
        ) from None
    try:
        _acquire(file)
    except OSError as error:
        file.close()
        cause = "another run is writing to this folder; wait for it, or"
        if not isinstance(error, BlockingIOError):
            cause = f"this file system cannot lock files ({error.strerror});"
        raise InputError(f"{folder}: {cause} choose another {flag('out')}") from None
    return file


def _acquire(file: IO[str]) -> None:
    """Wait a moment for the lock, as mpirun returns before the ranks that it killed are gone."""
    deadline = time.monotonic() + 2
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def inspect(folder: Path, new: Results, overwrite: bool) -> Results | None:
    """The stored results that a run may extend. Refuses a folder that it must not touch."""
    if overwrite or not os.path.isdir(folder):
        return None
    if not os.path.exists(folder / "results.json"):
        with suppress(PermissionError):
            others = sorted(
                n for n in os.listdir(folder) if n not in HARMLESS and not n.endswith(PARTIAL)
            )
            if others:
                raise InputError(
                    f"{folder}: the folder holds files that are not results of this program, such "
                    f"as {others[0]!r}; {remedy()} to write beside them"
                )
        return None
    stored = records.load(folder)
    if stored.inputs["digest"] != new.inputs["digest"]:
        if not stored.rows:
            return None
        change = changes(stored.inputs, new.inputs)
        error = OtherResults(
            f"{folder}: the folder holds results for a different problem or mesh ({change}); "
            f"{remedy()} to replace them"
        )
        error.change = change
        raise error
    if (stored.outcome is None) != (new.outcome is None):
        kind = "sweep" if stored.outcome is None else "certification"
        raise InputError(f"{folder}: the folder holds a {kind}; {remedy()} to replace it")
    return stored


def clear(folder: Path) -> None:
    """Remove our own files, and no others. `results.json` stays until it is replaced."""
    with suppress(OSError):
        if records.PROGRAM.encode() not in (folder / "results.json").read_bytes():
            _keep_aside(folder / "results.json")
    private = [path for path in (folder / PRIVATE).iterdir() if path.name != "lock"]
    _remove(folder, [*(folder / name for name in _listed(folder)), *private])


def set_aside(folder: Path) -> Path:
    """Give a folder the next free numbered name, and return that."""
    names = (folder.with_name(f"{folder.name}.{n}") for n in itertools.count(1))
    with lock(folder):
        try:
            return folder.rename(next(name for name in names if not os.path.lexists(name)))
        except OSError as error:
            raise InputError(f"{folder}: cannot rename it ({error.strerror}); {remedy()}") from None


def forget(folder: Path, parts: tuple[str, ...]) -> None:
    """Remove our own files of the given names, or in the subfolders of those names."""
    _remove(folder, [folder / name for name in _listed(folder) if name.split("/")[0] in parts])


def _remove(folder: Path, paths: list[Path]) -> None:
    inside = [path for path in paths if path.parent.resolve().is_relative_to(folder.resolve())]
    try:
        for path in inside:
            if not path.is_dir():
                path.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"{folder}: cannot remove earlier results ({error.strerror}); check the permissions"
        ) from None
    for parent in {path.parent for path in inside} - {folder}:
        with suppress(OSError):
            parent.rmdir()


def tidy(folder: Path) -> None:
    """Remove what a killed run left half written, and journal entries that are merged."""
    patterns = (f".*{PARTIAL}", f"*/.*{PARTIAL}", f"{PRIVATE}/case-*.json")
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with suppress(OSError):
            path.unlink()


def _listed(folder: Path) -> list[str]:
    names = []
    for manifest in folder.glob(f"{PRIVATE}/files*"):
        with suppress(OSError):
            names += manifest.read_text(encoding="utf-8", errors="replace").split()
    return names
