"""From the grey values of an image to the values that they stand for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...._model.fields.values import number
from ...._system.errors import InputError
from ..mesh_file import Ledger
from .model import NUMBER

_RANGE = re.compile(rf"\s*({NUMBER})\s*(?:-|\N{{EN DASH}}|\.\.)\s*({NUMBER})\s*")
_WHITE = 255


@dataclass(frozen=True)
class _Entry:
    """The stored values from `low` to `high`, both included, stand for `value`."""

    key: str
    low: float
    high: float
    value: float


def translated(stored: np.ndarray, table: object, ledger: Ledger) -> np.ndarray:
    """The array with each value replaced through a table. NaN stays NaN.

    Args:
        stored: The values in the file.
        table: Its keys are values, ranges such as "0-89", or "default" for all others.
        ledger: Is told of keys that match nothing.
    """
    if not isinstance(table, Mapping):
        raise InputError(
            "this must be a table from grey value to permeability; write it as { 0 = 1, 255 = 0 }"
        )
    entries = [_entry(key, value) for key, value in table.items() if key != "default"]
    if stored.dtype == bool:
        stored = _mask_as_greys(stored, entries)
    greys = np.unique(stored)
    results = np.full(len(greys), np.nan)
    owners = np.full(len(greys), -1)
    for position, entry in enumerate(entries):
        # In the array's own precision, so that the key 0.1 matches a single-precision 0.1.
        inside = (greys >= entry.low) & (greys <= entry.high)
        clash = inside & (owners >= 0) & (results != entry.value)
        if clash.any():
            raise InputError(
                f"{entries[owners[clash][0]].key} and {entry.key} both hold the value "
                f"{greys[clash][0]:g}; a range includes both its ends, so narrow one of them"
            )
        if not inside.any():
            # If this key is mistyped, the cells that it was meant for get the default.
            tell = ledger.warn if "default" in table else ledger.note
            tell(f"No cell has the value {entry.key}.")
        results[inside], owners[inside] = entry.value, position
    unlisted = (owners < 0) & ~np.isnan(greys)
    if "default" in table:
        results[unlisted] = number(table["default"])
    elif unlisted.any():
        raise InputError(
            f"the value {greys[unlisted][0]:g} occurs but is not listed; add it, or a range such "
            'as "0-89", or default'
        )
    return _looked_up(stored, greys, results)


def _entry(key: object, value: object) -> _Entry:
    if isinstance(key, str) and (ends := _RANGE.fullmatch(key)):
        low, high = number(ends[1]), number(ends[2])
        if low > high:
            raise InputError(f"the range {key} is empty; write its lower end first")
    else:
        low = high = number(int(key) if isinstance(key, bool) else key)
    return _Entry(key=str(key), low=low, high=high, value=number(value))


def _mask_as_greys(mask: np.ndarray, entries: list[_Entry]) -> np.ndarray:
    """A set pixel counts as 1, or as 255 if the table speaks of that and not of 1."""
    names_one = any(entry.low == 1 for entry in entries)
    names_white = any(entry.low <= _WHITE <= entry.high for entry in entries)
    return mask * np.uint8(_WHITE if names_white and not names_one else 1)


def _looked_up(stored: np.ndarray, greys: np.ndarray, results: np.ndarray) -> np.ndarray:
    if stored.dtype in (np.uint8, np.uint16):  # most images: a direct table needs no search
        by_grey = np.zeros(np.iinfo(stored.dtype).max + 1)
        by_grey[greys] = results
        return np.asarray(by_grey[stored])
    return np.asarray(results[np.searchsorted(greys, stored)])
