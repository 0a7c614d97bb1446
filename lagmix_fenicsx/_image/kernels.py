"""Compiling and calling `kernels.c`. No bound depends on it, only the speed."""

import ctypes
import hashlib
import platform
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from .._system.cache import build_once, cache_folder
from .._system.environment import c_compiler
from .._system.errors import StorageError
from .._system.files import replacing

_SOURCE = Path(__file__).with_suffix(".c")


@cache
def library() -> ctypes.CDLL:
    """The compiled loops, from the cache if they are there. This is local to a rank."""
    digest = hashlib.sha256(_SOURCE.read_bytes() + platform.machine().encode()).hexdigest()
    folder = cache_folder() / f"network-{digest[:16]}"
    path = folder / "network.so"

    def build(_: Path) -> None:
        with replacing(path, durable=False) as scratch:
            command = [*c_compiler(), "-O2", "-shared", "-fPIC", str(_SOURCE), "-o", str(scratch)]
            subprocess.run(command, capture_output=True, check=True)

    try:
        build_once(folder, build)
        return ctypes.CDLL(str(path.absolute()))
    except (OSError, subprocess.CalledProcessError) as error:
        raise StorageError(
            f"{path}: cannot compile the solver ({error}); check that the C compiler works and "
            "that the disk has room, or set XDG_CACHE_HOME to another folder"
        ) from None


def assemble(
    rows: int, batches: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix of batches of resistors, and the places of its diagonal entries in its data."""
    lengths = np.ones(rows, dtype=np.int32)
    for first, second, _ in batches:
        size = ctypes.c_int64(len(first))
        library().count_entries(size, _whole(first), _whole(second), _whole(lengths))
    pointers = np.zeros(rows + 1, dtype=np.int32)
    np.cumsum(lengths, out=pointers[1:])

    ends, diagonal = pointers[:-1].copy(), np.zeros(rows)
    columns, values = np.empty(pointers[-1], dtype=np.int32), np.empty(pointers[-1])
    entries = _whole(columns), _real(values), _real(diagonal)
    for first, second, conductance in batches:
        resistors = _whole(first), _whole(second), _real(conductance)
        library().add_entries(ctypes.c_int64(len(first)), *resistors, _whole(ends), *entries)
    places = np.empty(rows, dtype=np.int32)
    library().finish_rows(rows, _whole(pointers), *entries, _whole(places))
    return sparse.csr_array((values, columns, pointers), shape=(rows, rows)), places


def aggregate(matrix: sparse.csr_array, elsewhere: np.ndarray) -> tuple[np.ndarray, int]:
    """Each row's aggregate or -1, and their number, given the rows' ties to other ranks."""
    rows = matrix.shape[0]
    owner, work = np.empty(rows, dtype=np.int32), np.empty(rows)
    entries = _whole(matrix.indptr), _whole(matrix.indices), _real(matrix.data)
    count = library().aggregate(rows, *entries, _real(elsewhere), _real(work), _whole(owner))
    return owner, count


def _whole(array: np.ndarray) -> object:
    assert array.dtype == np.int32 and array.flags.c_contiguous
    return array.ctypes


def _real(array: np.ndarray) -> object:
    assert array.dtype == np.float64 and array.flags.c_contiguous
    return array.ctypes
