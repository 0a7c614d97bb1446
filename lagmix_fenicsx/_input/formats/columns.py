"""Numbers from the columns of a text file's rows, with a plain message if they are not there."""

from collections.abc import Sequence

import numpy as np

from ..._system.errors import InputError, shorten


def columns(rows: list[list[str]], wanted: Sequence[int], dtype: type, section: str) -> np.ndarray:
    """The wanted columns of rows of words, as an array of `int` or `float`."""
    table: np.ndarray = np.empty((len(rows), len(wanted)), dtype=dtype)
    for index, row in enumerate(rows):
        try:
            table[index] = [dtype(row[column]) for column in wanted]
        except (ValueError, OverflowError, IndexError) as error:
            fault = "is too short" if isinstance(error, IndexError) else "has a damaged number"
            raise InputError(
                f"in {section}, the line {shorten(' '.join(row))} {fault}; export the mesh again"
            ) from None
    return table


def counted(claim: list[str], rows: list[list[str]], section: str) -> list[list[str]]:
    """The rows of a section, which must be as many as the first word of the claim says."""
    count = columns([claim], [0], int, section)[0, 0]
    if count != len(rows):
        raise InputError(
            f"{section} claims {count:,} lines but has {len(rows):,}; is the file cut short?"
        )
    return rows
