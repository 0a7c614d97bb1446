"""Lists of orders and refinements. This module imports nothing heavy."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

from .._system.errors import InputError, shorten

LIMITS = {"orders": (1, 20), "refinements": (0, 15)}
# A number, or two with a hyphen or an en dash between them.
_RANGE = re.compile(r"\s*([0-9]{1,18})\s*(?:[-\u2013]\s*([0-9]{1,18})\s*)?")


def _items(given: Any) -> Iterable[Any]:
    if isinstance(given, str):
        return given.split(",")
    is_list = isinstance(given, Iterable) and not isinstance(given, dict)
    return given if is_list else [given]


def whole_numbers(given: Any, what: str) -> tuple[int, ...]:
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
