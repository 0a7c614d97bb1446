"""What the words above a grid's values, or the name of a cell field, say about those values.

They are not converted, since a case may do that with `scale`. So a heading that disagrees with the
case gets a warning.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import combinations

from .._system.errors import shorten
from .._system.notices import Notice, caveat, note
from .material_table import ON_UNITS, title_and_unit
from .units import labels
from .units.labels import Unit

# A line may hold several headings, as in "x (m), y (m), k (m/d)".
_BETWEEN_HEADINGS = re.compile(r'[,;\t|"#]|(?<=[)\]]) +(?=[A-Za-z])')
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(log|ln|lg)(10|arithm|[\s_(-]*(k|λ|perm|cond|hyd))")
_FACTOR = re.compile(r"10 ?(\^|\*\*|[-⁻])|\d[eE][-+]?\d")
_AREA = re.compile(r"(?i)(?<![a-z])(md|(milli)?darc(y|ies|ys)|[cµμu]?m\^?[2²])(?![a-z0-9])")


def on_headings(lines: Sequence[str], key: str, unit: str | None, scale: float) -> list[Notice]:
    """Warnings of headings by which the values are not the datum `key` in the case's `unit`."""
    parts = (part.strip() for line in lines for part in _BETWEEN_HEADINGS.split(line))
    headings = list(dict.fromkeys(part for part in parts if part))
    notices = _on_unlike_units(headings)
    for heading in headings:
        is_inverse = key == "permeability" and "resistiv" in heading.casefold()
        if is_inverse or _LOGARITHM.search(heading):
            text = (
                f"The values under {shorten(heading)} are taken as the {_words(key)} itself. If "
                "they are its logarithm or its inverse, convert them in the file."
            )
            notices.append(caveat(text))
        elif unit:
            notices += _on_unit(heading, key, unit, scale)
    return notices


def _words(key: str) -> str:
    return key.replace("_", " ")


def _units_in(heading: str) -> Iterator[Unit]:
    """The units that the end of a heading may stand for, the likeliest first. None is a length."""
    # The letter lets a heading be nothing but a unit, as in a row of units.
    candidates = [title_and_unit(f"k {heading}")[1], title_and_unit(heading)[1]]
    # In a name such as k_cm_s or k_m_per_day, underscores stand for spaces and slashes.
    _, *words = heading.split("_")
    for start in range(len(words) - 1):
        first, *rest = words[start:]
        candidates.append(f"{first}/{' '.join(rest).removeprefix('per ')}")
    for label in filter(None, candidates):
        unit = labels.read(label, is_thermal=labels.is_of_heat(label))
        if unit and unit.dimension != labels.LENGTH:
            yield unit


def _on_unlike_units(headings: list[str]) -> list[Notice]:
    """A warning if two columns have different units of one kind, which no scale can mend."""
    units = [unit for heading in headings if (unit := next(_units_in(heading), None))]
    for first, second in combinations(dict.fromkeys(units), 2):
        if first.fits(second) and first.factor_to(second) != 1:
            text = (
                f"The headings give values in both {str(first)!r} and {str(second)!r}, and "
                "neither is converted. Give all values in one unit."
            )
            return [caveat(text)]
    return []


def _on_unit(heading: str, key: str, label: str, scale: float) -> list[Notice]:
    """A notice unless the heading gives no unit, the case's own, or one that `scale` converts."""
    ours = labels.read(label, is_thermal=labels.is_of_heat(label))
    stated = list(_units_in(heading))
    fitting = [unit for unit in stated if ours and unit.fits(ours)]
    taken = f"The {_words(key)} under {shorten(heading)} is taken in {label!r}, as [units] says."
    if ours and fitting and not _FACTOR.search(heading):
        factor = fitting[0].factor_to(ours)
        if factor == 1 or math.isclose(scale, factor, rel_tol=labels.SAME_FACTOR):
            return []
        remedy = f"To convert it from {str(fitting[0])!r}, give it scale = {factor:.10g}."
        return [caveat(f"{taken} {remedy}")]

    is_in_brackets = bool(stated) and heading.endswith((")", "]"))
    rest = re.sub(rf"(?<![\w/]){re.escape(label)}(?![\w/])", "", heading)
    if not is_in_brackets and not any(sign.search(rest) for sign in (ON_UNITS, _AREA, _FACTOR)):
        return []
    if scale != 1:
        return [note(f"{taken} Its scale of {scale:.6g} must convert it to that unit.")]
    return [caveat(f"{taken} If the heading means another unit, convert the values with a scale.")]
