"""Raw volumes: bare binary numbers, whose shape and type the case must give."""

import math

import numpy as np

from ...._system.errors import InputError, unknown
from .model import Grid, GridFile, in_words

_TYPES = (
    *("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64"),
    *("float32", "float64"),
)
_BYTE_ORDERS = {"little": "<", "big": ">"}


def recognises(file: GridFile) -> bool:
    """Whether the file's name or the case says that it is raw. It has no header to tell by."""
    return file.path.suffix.lower() == ".raw" or "dtype" in file.hints.table


def read(file: GridFile) -> Grid:
    """The numbers of the file, which run along x first."""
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
    if dtype.itemsize > 1 and "byte_order" not in table:
        file.ledger.note(
            'Its bytes are read as little-endian; byte_order = "big" is the other way.'
        )
    values = np.frombuffer(file.content, dtype=dtype).astype(name, copy=False)
    return Grid([values.reshape(cells[::-1])], stated=True, is_image=True)
