"""The cache of compiled code, which runs can share.

Each library has a folder of its own, behind a lock that the system releases. The folder's last
file lists the sizes of its libraries. So one that a killed run, a full disk or a power cut has
left incomplete is built again, and a whole one is loaded with no lock at all.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .errors import InputError
from .files import locked


def cache_folder() -> Path:
    """Where compiled forms are kept: the user's cache, or a private temporary folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    with suppress(OSError):
        if _is_writable(home / "lagmix-fenicsx"):
            return home / "lagmix-fenicsx"
    with suppress(OSError):
        spare = Path(tempfile.gettempdir()) / f"lagmix-fenicsx-{os.getuid()}"
        # Code is loaded from here, so a folder in a shared place must be our own.
        if _is_writable(spare) and spare.lstat().st_uid == os.getuid():
            return spare
    raise InputError(f"{home}: no writable cache folder; set XDG_CACHE_HOME to a writable one")


def _is_writable(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    return os.access(folder, os.W_OK)


def build_once(folder: Path, build: Callable[[Path], object]) -> None:
    """Have `build` fill a folder of the cache, unless it holds whole libraries already."""
    if _is_whole(folder):
        return
    folder.mkdir(exist_ok=True)
    with locked(folder / "lock"):
        if _is_whole(folder):  # another process held the lock first
            return
        for leftover in folder.iterdir():
            if leftover.name != "lock":
                leftover.unlink(missing_ok=True)
        build(folder)
        # FFCx only needs its sources to exist. They are three quarters of the cache.
        for source in folder.glob("*.c"):
            source.write_bytes(b"")
            source.with_suffix(".o").unlink(missing_ok=True)
        (folder / "ready").write_bytes(_sizes(folder))


def _sizes(folder: Path) -> bytes:
    """The name and size of each library, and of each file that tells FFCx of one."""
    paths = sorted(path for path in folder.iterdir() if path.suffix in (".so", ".c", ".cached"))
    return repr([(path.name, path.stat().st_size) for path in paths]).encode()


def _is_whole(folder: Path) -> bool:
    with suppress(FileNotFoundError):
        return (folder / "ready").read_bytes() == _sizes(folder)
    return False
