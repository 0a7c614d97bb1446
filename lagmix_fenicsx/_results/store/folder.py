"""Owning an output folder: one writer at a time, and nothing overwritten by accident."""

import fcntl
import itertools
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ..._system.environment import launcher_rank
from ..._system.errors import InputError, StorageError, flag
from ..._system.files import PARTIAL, replacing
from ..comparison import Comparison

PROGRAM = "lagmix-fenicsx"
PRIVATE = ".lagmix"
REPORT = ("report.html", "figures", "tables")
OUTLINE = "fields/outline.npz"
# The second certificate is for the torsion problem of a section with holes.
CERTIFICATES = ("certificate.npz", "certificate-torsion.npz")
VERDICT = "check.json"
# A folder that holds only these counts as empty.
_HARMLESS = {PRIVATE, "lost+found", ".DS_Store"}


@dataclass(frozen=True, kw_only=True)
class FolderOptions:
    """Where a run writes, and how it treats what is there.

    Attributes:
        out: The output folder, or None to write nothing.
        overwrite: Whether to start afresh there.
        archive: Whether another problem's results are set aside, and not refused.
        figures: Whether to write the report.
        command: The command line, to be recorded.
    """

    out: Path | None = None
    overwrite: bool = False
    archive: bool = False
    figures: bool = True
    command: list[str] | None = None


class OtherResults(InputError):
    """The folder holds the results of another problem. `change` says how it differs, if known."""

    change = ""


def other_results(folder: Path, change: str = "") -> OtherResults:
    """The error for a folder that holds the results of another problem."""
    other = f"problem or mesh ({change})" if change else "problem"
    error = OtherResults(
        f"{folder}: the folder holds results for a different {other}; {remedy()} to replace them"
    )
    error.change = change
    return error


def field_name(row: Comparison, adaptive: bool) -> str:
    """The file, relative to the output folder, that joins the fields of a case."""
    return f"fields/order{row.order}-{'step' if adaptive else 'refinements'}{row.refinements}.pvtu"


def has_fields(folder: Path, row: Comparison, adaptive: bool) -> bool:
    """Whether the fields of a case are stored whole: the joining file, and all that it names."""
    index = folder / field_name(row, adaptive)
    if not _is_whole_vtk(index):
        return False
    pieces = re.findall(r'<Piece Source="([^"]*)"', index.read_text(errors="replace"))
    return all(_is_whole_vtk(index.parent / piece) for piece in pieces)


def _is_whole_vtk(path: Path) -> bool:
    end = b"</VTKFile>\n"
    with suppress(OSError), path.open("rb") as file:
        file.seek(-len(end), os.SEEK_END)
        return file.read() == end
    return False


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


def refuse_other_files(folder: Path) -> None:
    """Refuse a folder without our results, unless it is as good as empty."""
    with suppress(PermissionError):
        names = set(os.listdir(folder)) - _HARMLESS
        if others := sorted(name for name in names if not name.endswith(PARTIAL)):
            raise InputError(
                f"{folder}: the folder holds files that are not results of this program, such "
                f"as {others[0]!r}; {remedy()} to write beside them"
            )


def clear(folder: Path) -> None:
    """Remove our own files, and no others. `results.json` stays until it is replaced."""
    with suppress(OSError):
        if PROGRAM.encode() not in (folder / "results.json").read_bytes():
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
