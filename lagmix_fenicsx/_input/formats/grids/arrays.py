"""Binary arrays: NumPy's .npy and .npz files, and raw volumes, whose shape the case must give."""

import io
import math
import re
import zipfile
from typing import IO

import numpy as np

from ...._system.errors import InputError, unknown
from ..mesh_file import refusal
from .model import Grid, GridFile, Hints, in_words

_OFF_DIAGONAL = re.compile(r"(?i)(?:k|perm)_?(?:xy|xz|yx|yz|zx|zy)")
_GEOMETRY = re.compile(r"(?i)d?[xyz]|del[rcz]|spacing|voxel_?size")
_TYPES = (
    *("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64"),
    *("float32", "float64"),
)
_BYTE_ORDERS = {"little": "<", "big": ">"}


def is_array(file: GridFile) -> bool:
    """Whether the file starts as a .npy file does."""
    return file.content.startswith(b"\x93NUMPY")


def is_archive(file: GridFile) -> bool:
    """Whether the file is a zip archive, as a .npz file is."""
    return file.content.startswith(b"PK\x03\x04")


def read_array(file: GridFile) -> Grid:
    """The array of a .npy file."""
    return Grid([_array(io.BytesIO(file.content), len(file.content), file.hints)])


def read_archive(file: GridFile) -> Grid:
    """The wanted array of a .npz file, or its only one, or one for each axis."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            return _from_archive(archive, file)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged archive raises errors of many types
        raise InputError("the archive is damaged or cut short; save it again") from None


def _from_archive(archive: zipfile.ZipFile, file: GridFile) -> Grid:
    def unpacked(name: str) -> np.ndarray:
        entry = archive.getinfo(f"{name}.npy")
        with archive.open(entry) as stream:
            return _array(stream, entry.file_size, file.hints)

    arrays = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not arrays:
        raise InputError("this archive holds no NumPy array; save a spreadsheet as CSV")
    names = _chosen(arrays, file)
    file.ledger.found("array", (name.removesuffix(".npy") for name in archive.namelist()))
    file.ledger.used("array", names)
    if len(names) > 1:
        pairs = (f"{name} along {axis}" for name, axis in zip(names, "xyz", strict=False))
        file.ledger.note(f"Of its arrays, it takes {', '.join(pairs)}.")
    for name in filter(_OFF_DIAGONAL.fullmatch, arrays):
        if file.keyword is None and unpacked(name).any():
            remedy = "give the full tensor as a cell field of a mesh"
            raise refusal("array", name, "lies off the diagonal", remedy)
    if sizes := [name for name in arrays if _GEOMETRY.fullmatch(name) and name not in names]:
        file.ledger.warn(
            f"{', '.join(sizes)} may give the cells' sizes, but only values are read from an "
            "archive. Give the grid's size or spacing yourself."
        )
    return Grid([unpacked(name) for name in names], headings=names)


def _chosen(names: list[str], file: GridFile) -> list[str]:
    if file.keyword is not None:
        if file.keyword not in names:
            raise unknown("keyword", file.keyword, names)
        return [file.keyword]
    if len(names) == 1:
        return names
    by_axis = {}
    for name in names:
        if match := re.fullmatch(r"(?i)(?:k|perm)_?([xyz])", name):
            by_axis[match[1].lower()] = name
    # On a 2D mesh, the second axis could be y or z.
    if "x" in by_axis and (file.hints.dim == 3 or "z" not in by_axis):
        return [by_axis.get(axis, by_axis["x"]) for axis in "xyz"[: file.hints.dim]]
    raise InputError(f'it holds the arrays {", ".join(names)}; pick one with keyword = "..."')


def _array(stream: IO[bytes], size: int, hints: Hints) -> np.ndarray:
    """The array in a stream of so many bytes. Only its header is read until it is known to fit."""
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception:  # NumPy's parser of headers raises errors of many types
        raise InputError("the array's header is damaged; save it again") from None
    if dtype.kind not in "fiub":
        raise InputError(f"the array holds {dtype} and not real numbers; save it as numbers")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - stream.tell():
        raise InputError("the array is shorter than its header claims; save it again")
    hints.check_size(math.prod(shape), stored_bytes=dtype.itemsize)
    stream.seek(0)
    return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))


def is_raw(file: GridFile) -> bool:
    """Whether the file's name or the case says that it is raw. It has no header to tell by."""
    return file.path.suffix.lower() == ".raw" or "dtype" in file.hints.table


def read_raw(file: GridFile) -> Grid:
    """The numbers of a raw volume, which run along x first."""
    table, cells = file.hints.table, file.hints.cells
    if "cells" not in table or cells is None:
        raise InputError("a raw volume does not give its shape; add cells = [nx, ny, nz]")
    name, byte_order = table.get("dtype", "uint8"), table.get("byte_order", "little")
    if name not in _TYPES:
        raise unknown("dtype", name, _TYPES)
    if byte_order not in tuple(_BYTE_ORDERS):
        raise unknown("byte_order", byte_order, _BYTE_ORDERS)
    dtype = np.dtype(name).newbyteorder(_BYTE_ORDERS[byte_order])
    needed = math.prod(cells) * dtype.itemsize
    if len(file.content) != needed:
        raise InputError(
            f"the file has {len(file.content):,} bytes, but {in_words(cells)} values of type "
            f'{name} take {needed:,}; correct cells, or give the type as in dtype = "uint16"'
        )
    file.hints.check_size(math.prod(cells), stored_bytes=dtype.itemsize)
    if dtype.itemsize > 1 and "byte_order" not in table:
        file.ledger.warn(
            'Its bytes are read as little-endian; byte_order = "big" is the other way.'
        )
    values = np.frombuffer(file.content, dtype=dtype).astype(name, copy=False)
    return Grid([values.reshape(cells[::-1])], stated=True, is_image=True)
