"""Compiling and calling `aggregates.c`. No bound depends on it, only the speed."""

import ctypes
import hashlib
import os
import platform
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from .._system.environment import c_compiler
from .._system.errors import StorageError
from .._system.files import cache_folder

_SOURCE = Path(__file__).with_suffix(".c")


@cache
def library() -> ctypes.CDLL:
    """The compiled loop, from the cache if it is there. This is local to a rank."""
    digest = hashlib.sha256(_SOURCE.read_bytes() + platform.machine().encode()).hexdigest()
    path = cache_folder() / f"aggregates-{digest[:16]}.so"
    try:
        if not path.exists():
            scratch = path.with_suffix(f".{platform.node()}-{os.getpid()}")
            command = [*c_compiler(), "-O2", "-shared", "-fPIC", str(_SOURCE), "-o", str(scratch)]
            subprocess.run(command, capture_output=True, check=True)
            scratch.replace(path)
        return ctypes.CDLL(str(path.absolute()))
    except (OSError, subprocess.CalledProcessError) as error:
        raise StorageError(
            f"{path}: cannot compile the solver ({error}); check that the C compiler works and "
            "that the disk has room, or set XDG_CACHE_HOME to another folder"
        ) from None


def aggregate(
    start: int, pointers: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, int]:
    """For this rank's rows of a matrix, each one's aggregate or -1, and the aggregates' number."""
    rows = len(pointers) - 1
    owner = np.empty(rows, dtype=np.int32)
    arrays = [
        np.ascontiguousarray(pointers, dtype=np.int32),
        np.ascontiguousarray(columns, dtype=np.int32),
        np.ascontiguousarray(values, dtype=float),
        np.empty(rows),
        owner,
    ]
    count = library().aggregate(rows, start, *(array.ctypes for array in arrays))
    return owner, count
