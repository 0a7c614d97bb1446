"""What the words above a grid's values, or the name of a cell field, say about those values.

They are not converted, since a case may do that with `scale`. So a heading that disagrees with the
case gets a warning.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import combinations

from .._system.errors import shorten
from .._system.notices import Notice, caveat, note
from .material_table import title_and_unit
from .units import labels
from .units.labels import Unit

# A line may hold several headings, as in "x (m), y (m), k (m/d)".
_BETWEEN_HEADINGS = re.compile(r'[,;\t|"#]|(?<=[)\]]) +(?=[A-Za-z])')
# Only the start of a longer text is looked at.
_LONGEST_HEADING = 200
_LOGARITHM = re.compile(
    r"(?i)(?<![a-z.])(log|ln|lg)(10|arithm)?([kt][xyzhvs]?|ksat|perm\w*|cond\w*)?"
    r"(?![a-z]|[- ]normal)"
)
_RESISTIVITY = re.compile(r"(?i)resistiv|(?<![a-z])ohm|Ω")
# A power of ten that is part of a unit, as in "k [1e-5]", "k x 10^6" or "k 1e-5 m/s".
_POWER_OF_TEN = r"(1(\.0)?[eE][-+]?\d|10 ?((\^|\*\*)[ ({+-]*\d+[)}]?|⁻\w|[²³⁴-⁹]))"
_BEFORE_FACTOR = r"(^|[(\[*·\u00d7]|\b([xX]|in|of))"
_DATUM = r"(?i:\b(k\w{0,3}|λ|lambda|perm\w*|cond\w*))"
# A factor that is written out, as in "k x 1000", "k E-03" or "1000*k".
_PLAIN_FACTOR = rf"{_DATUM}[ _(]*([*·\u00d7xX] ?100+\b|[eE][-+]\d)|^100+ ?[*·\u00d7] ?{_DATUM}\b"
_FACTOR = re.compile(
    rf"{_BEFORE_FACTOR} ?({_POWER_OF_TEN}|10-\d\b)|[ _]{_POWER_OF_TEN}\d*[ _]*[^\W\d]"
    rf"|{_PLAIN_FACTOR}|^100+ [kλ]\b"
)
# These words are units of permeability wherever they stand.
_AREA = re.compile(r"m[dD]|(milli)?[dD]arcy|[cµμ]?m\^?[2²]")
_NEGATIVE_POWER = re.compile(r"[^\W\d](\^?-\d|⁻)")


def on_headings(
    lines: Sequence[str], key: str, units: Mapping[str, str], scale: float
) -> list[Notice]:
    """Notices of headings by which the values are not the datum `key` in the case's `units`."""
    parts = (part.strip() for line in lines for part in _BETWEEN_HEADINGS.split(line))
    headings = list(dict.fromkeys(part[:_LONGEST_HEADING] for part in parts if part))
    datum, label = key.replace("_", " "), units.get(key, "")
    ours = _read(label)
    stated = {heading: _unit_in(heading, ours) for heading in headings}
    notices = _on_unlike_units([unit for unit in stated.values() if unit])
    # If one heading has the case's unit, then those with other units speak of something else.
    has_ours = any(_factor(unit, ours) == 1 for unit in stated.values())

    for heading, unit in stated.items():
        taken = f"The values under {shorten(heading)} are taken as the {datum}"
        is_inverse = key == "permeability" and _RESISTIVITY.search(heading)
        if is_inverse or _LOGARITHM.search(heading):
            remedy = "If they are its logarithm or its inverse, convert them in the file."
            notices.append(caveat(f"{taken} itself. {remedy}"))
        elif units and _FACTOR.search(heading):
            notices += _on_unit(taken, label=label, factor=None, scale=scale)
        elif units and unit and not has_ours:
            notices += _on_unit(taken, label=label, factor=_factor(unit, ours), scale=scale)
    return notices


def has_factor_or_logarithm(heading: str) -> bool:
    """Whether a heading is like "k x 10^3" or "log k"."""
    start = heading[:_LONGEST_HEADING]
    return bool(_FACTOR.search(start) or _LOGARITHM.search(start))


def _read(label: str) -> Unit | None:
    return labels.read(label, is_thermal=labels.is_of_heat(label)) if label else None


def _factor(theirs: Unit | None, ours: Unit | None) -> float | None:
    """The factor between two units, if both are known and of one kind."""
    return theirs.factor_to(ours) if theirs and ours and theirs.fits(ours) else None


def _possible_labels(heading: str) -> list[str]:
    """The parts of a heading that may be a unit, the likeliest first."""
    # The letter lets a heading be nothing but a unit, as in a row of units.
    found = [title_and_unit(heading)[1], title_and_unit(f"k {heading}")[1]]
    words = [word.strip("()[].") for word in re.split(r"[\s_]+", heading)]
    found += [word for word in words if "/" in word or _AREA.fullmatch(word)]
    for start in range(max(len(words) - 3, 1), len(words)):
        first, *rest = words[start:]
        if _NEGATIVE_POWER.search(words[-1]):
            found.append(" ".join(words[start:]))
        elif rest and " " not in heading:  # In k_cm_s, an underscore stands for the slash.
            found.append(f"{first}/{' '.join(rest).removeprefix('per ')}")
    return found


def _unit_in(heading: str, ours: Unit | None) -> Unit | None:
    """The unit that a heading gives. Plain ones, such as a length or a time, are not the data's."""
    units = [unit for label in _possible_labels(heading) if (unit := _read(label))]
    fitting = [unit for unit in units if ours and unit.fits(ours)]
    compound = [unit for unit in units if len(unit.powers) > 1 or unit.fits(labels.METRE**2)]
    return next(iter([*fitting, *compound]), None)


def _on_unlike_units(units: list[Unit]) -> list[Notice]:
    """A warning if two columns have different units of one kind, which no scale can mend."""
    for first, second in combinations(dict.fromkeys(units), 2):
        if _factor(first, second) not in (None, 1):
            text = (
                f"The headings of one datum have both {str(first)!r} and {str(second)!r}, and "
                "neither is converted. Check that all its values are in one unit."
            )
            return [caveat(text)]
    return []


def _on_unit(taken: str, label: str, factor: float | None, scale: float) -> list[Notice]:
    """The notice for a heading's unit, which this factor, if known, turns into the case's label."""
    if not label:
        text = f"{taken} in the unit that goes with the case's others."
        remedy = "To be sure, give the heading's unit under [units]."
    else:
        text = f"{taken} in {label!r}, as [units] says."
        remedy = "If the heading means another unit, give that under [units], or give a scale."
    if factor is None and abs(scale) != 1:
        return [note(f"{text} Their scale of {scale:.6g} must convert them to that unit.")]
    if factor is not None:
        if math.isclose(abs(scale), factor, rel_tol=labels.SAME_FACTOR):
            return []
        remedy = f"To convert them, their scale must hold the factor {factor:.10g}."
    return [caveat(f"{text} {remedy}")]
