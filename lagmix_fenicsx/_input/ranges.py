"""Lists of orders and refinements. This module imports nothing heavy."""

import numbers
import re
from collections.abc import Iterable

from .._system.errors import InputError, shorten

LIMITS = {"orders": (1, 20), "refinements": (0, 15)}
# A number, or two with a hyphen or an en dash between them.
_RANGE = re.compile(r"\s*([0-9]{1,18})\s*(?:[-\u2013]\s*([0-9]{1,18})\s*)?")


def _items(given: object) -> Iterable[object]:
    if isinstance(given, str):
        return given.split(",")
    return given if isinstance(given, Iterable) and not isinstance(given, dict) else [given]


def whole_numbers(given: object, what: str) -> tuple[int, ...]:
    """Sorted orders or refinements, from a number, a list, or text such as 3, 1-4 or 1,2,5."""
    low, high = LIMITS[what]
    error = InputError(
        f"{what}: cannot use {shorten(given)}; give whole numbers from {low} to the limit of "
        f"{high}, as in 3, 1-4 or 1,2,5"
    )
    found: set[int] = set()
    for item in _items(given):
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            first = last = int(item)
        elif match := _RANGE.fullmatch(str(item)):
            first, last = int(match[1]), int(match[2] or match[1])
        else:
            raise error
        if not low <= first <= last <= high:
            raise error
        found.update(range(first, last + 1))
    if not found:
        raise error
    return tuple(sorted(found))
