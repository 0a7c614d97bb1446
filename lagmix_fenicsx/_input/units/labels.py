"""A unit as a product of symbols, read from a label as engineers write it.

Pint says what each symbol is. It takes half a second to start, so the commonest symbols are listed
here, and a test holds that list to Pint's values.
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

# The exponents of each base dimension, in sorted order and with no zeros.
type Dimension = tuple[tuple[str, float], ...]


class Symbol(NamedTuple):
    """The size of a symbol in SI units, its dimension, and for a temperature scale its zero."""

    size: float
    dimension: Dimension
    zero: float = 0.0


def _dimension(**exponents: float) -> Dimension:
    return tuple(sorted((name, power) for name, power in exponents.items() if power))


# A scale within this share of a factor is that factor, typed with few digits.
SAME_FACTOR = 0.01
LENGTH = _dimension(length=1)
PIXEL = _dimension(printing_unit=1)
_PREFIXES = {"": 1, "p": 1e-12, "n": 1e-9, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6}
_WITH_PREFIXES = {
    "m": Symbol(1, LENGTH),
    "s": Symbol(1, _dimension(time=1)),
    "K": Symbol(1, _dimension(temperature=1)),
    "A": Symbol(1, _dimension(current=1)),
    "W": Symbol(1, _dimension(mass=1, length=2, time=-3)),
    "N": Symbol(1, _dimension(mass=1, length=1, time=-2)),
    "Pa": Symbol(1, _dimension(mass=1, length=-1, time=-2)),
    "V": Symbol(1, _dimension(mass=1, length=2, time=-3, current=-1)),
    "S": Symbol(1, _dimension(mass=-1, length=-2, time=3, current=2)),
    "F": Symbol(1, _dimension(mass=-1, length=-2, time=4, current=2)),
    "C": Symbol(1, _dimension(time=1, current=1)),
    "mol": Symbol(1, _dimension(substance=1)),
    "D": Symbol(1e-7 / 101325, _dimension(length=2)),
}
COMMON = {
    prefix + name: symbol._replace(size=factor * symbol.size)
    for name, symbol in _WITH_PREFIXES.items()
    for prefix, factor in _PREFIXES.items()
} | {
    "°C": Symbol(1, _dimension(temperature=1), zero=273.15),
    "ft": Symbol(0.3048, LENGTH),
    "in": Symbol(0.0254, LENGTH),
    "d": Symbol(86400, _dimension(time=1)),
    "day": Symbol(86400, _dimension(time=1)),
    "l": Symbol(1e-3, _dimension(length=3)),
    "kg": Symbol(1, _dimension(mass=1)),
    "bar": Symbol(1e5, _WITH_PREFIXES["Pa"].dimension),
    "pixels": Symbol(1, PIXEL),
}
# Pint lacks these symbols, or takes them for something that our users do not mean.
_FOR_PINT = {
    "D": "darcy",
    "md": "millidarcy",
    "mil": "thou",
    "mils": "thou",
    "Btu": "Btu_it",
    "BTU": "Btu_it",
    "kBtu": "kiloBtu_it",
    "MBtu": "kiloBtu_it",
    "MMBtu": "megaBtu_it",
    "MBH": "kiloBtu_it / hour",
    "bbl": "oil_barrel",
    "STB": "oil_barrel",
    "stb": "oil_barrel",
    "psia": "psi",
    "psig": "psi",
    "cfs": "foot ** 3 / second",
    "cfm": "foot ** 3 / minute",
    "MGD": "megagallon / day",
    "y": "year",
    "cal": "cal_it",
    "kcal": "kilocal_it",
    "voxel": "pixel",
    "voxels": "pixel",
    "gpm": "gallon / minute",
    "gpd": "gallon / day",
}
# A height may name the level from which it is measured.
_DATUM = re.compile(r"(?i)(?<=\w) +(a\.?m?\.?s\.?l\.?|AOD|AHD|OD|NH?N|NAP|NAVD ?88)$")
_FACTOR = re.compile(r"(°[A-Z]|[^\W\d]+|%)(-?[1-9])?")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@cache
def symbol(name: str) -> Symbol | None:
    """What a symbol stands for, if it is a unit. One in brackets is a unit that is not known."""
    if name.startswith("["):
        return Symbol(1, ((name, 1),))
    return COMMON.get(name) or from_pint(name)


def from_pint(name: str) -> Symbol | None:
    """What Pint knows of a symbol."""
    import pint

    registry = _registry()
    text = _FOR_PINT.get(name) or re.sub(r"^(.)D$", r"\1darcy", name)
    if len(name) > 4 and name.istitle():  # It is a word, such as Meters.
        text = text.lower()
    try:
        unit = registry.parse_units(text)
        size = registry.get_base_units(unit)[0]
        zero = registry.Quantity(0.0, unit).to_base_units().magnitude
    except (pint.PintError, ValueError, TypeError):
        return None
    exponents = {key.strip("[]"): power for key, power in unit.dimensionality.items()}
    return Symbol(float(size), _dimension(**exponents), zero=float(zero))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@dataclass(frozen=True)
class Unit:
    """A product of powers of symbols."""

    powers: tuple[tuple[str, int], ...] = ()

    def __mul__(self, other: "Unit") -> "Unit":
        total = Counter[str]()
        for name, power in (*self.powers, *other.powers):
            total[name] += power
        return Unit(tuple((name, power) for name, power in total.items() if power))

    def __pow__(self, exponent: int) -> "Unit":
        return Unit() * Unit(tuple((name, power * exponent) for name, power in self.powers))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __str__(self) -> str:
        above = _written([(name, power) for name, power in self.powers if power > 0])
        below = _written([(name, -power) for name, power in self.powers if power < 0])
        if not below:
            return above
        return f"{above or 1}/({below})" if " " in below else f"{above or 1}/{below}"

    @property
    def dimension(self) -> Dimension:
        total: dict[str, float] = {}
        for name, power in self.powers:
            for base, exponent in _known(name).dimension:
                total[base] = total.get(base, 0) + power * exponent
        return _dimension(**total)

    @property
    def zero(self) -> float:
        """For a temperature scale, its zero in kelvin. Inside a product it measures differences."""
        if len(self.powers) == 1 and self.powers[0][1] == 1:
            return _known(self.powers[0][0]).zero
        return 0.0

    @property
    def symbols(self) -> list["Unit"]:
        return [named(name) for name, _ in self.powers]

    @property
    def is_unknown(self) -> bool:
        """Whether it holds a unit that the case does not give."""
        return any(name.startswith("[") for name, _ in self.powers)

    @property
    def size(self) -> float:
        """Its size in SI units."""
        return self.factor_to(Unit())

    def fits(self, other: "Unit") -> bool:
        """Whether both have one dimension."""
        return self.dimension == other.dimension

    def factor_to(self, other: "Unit") -> float:
        """The factor that turns a number in this unit into one in another of its dimension."""
        factor = math.prod(_known(name).size ** power for name, power in (self / other).powers)
        # Most factors are short decimals, which the product misses by a rounding or two.
        rounded = float(f"{factor:.10g}")
        return rounded if math.isclose(factor, rounded, rel_tol=2e-15) else factor

    def unmixed(self, preferred: list[str]) -> "Unit":
        """The unit with one symbol for each dimension, such as W/m² for W/(m mm).

        Of several symbols, the one is kept that comes first among the preferred ones.
        """
        names = [name for name, _ in self.powers]
        ranked = [name for name in (*preferred, *names) if name in names]
        result = Unit()
        for name, power in self.powers:
            dimension = _known(name).dimension
            kept = next(other for other in ranked if _known(other).dimension == dimension)
            result *= Unit(((kept, power),))
        return result


def named(name: str) -> Unit:
    """The unit that is one symbol."""
    return Unit(((name, 1),))


METRE, KELVIN = named("m"), named("K")


def _known(name: str) -> Symbol:
    found = symbol(name)
    assert found is not None
    return found


def _written(powers: list[tuple[str, int]]) -> str:
    return " ".join(
        name if power == 1 else name + str(power).translate(_SUPERSCRIPTS) for name, power in powers
    )


def is_of_heat(label: str) -> bool:
    """Whether a label has a unit of heat, beside which C and F are degrees."""
    return "W" in label or "btu" in label.casefold()


def read(label: str, is_thermal: bool = False) -> Unit | None:
    """The unit that a label stands for, if it is one.

    All after a slash divides, so W/m K is W/(m K). In a thermal case, C and F are degrees.
    """
    text = unicodedata.normalize("NFKC", label.replace("º", "°")).replace("\u2212", "-")
    text = re.sub(r"\^|\*\*|[{}]", "", text)
    text = re.sub(r"\bper\b", "/", text)
    text = re.sub(r"(?:°|\bdeg(?:rees?)?_?) ?([CFK])\b", r"°\1", text).replace("°K", "K")
    text = re.sub(r"^(c?m)s-1$", r"\1 s-1", _DATUM.sub("", text.strip()))
    if is_thermal:
        text = re.sub(r"(?:(?<![°A-Za-z])|(?<=[/(]m))([CF])\b", r"°\1", text)
        text = re.sub(r"(?<=[/(])[Mm](\d?)[-.· ]?[Kk]\b", r"m\1 K", text)
    if not text.isalpha():  # Only by itself is mK a millikelvin.
        text = re.sub(r"\b([cm]?m)K|\b([KW])(?=[cm]?m(?![A-Za-z]))", _apart, text)

    # For each open bracket, the sign that it started with and the sign of what comes next.
    unit, signs = Unit(), [[1, 1]]
    for word in re.split(r"([/()])|[\s.*·⋅\u00d7]|-(?!\d)", text):
        if word == "/":
            signs[-1][1] = -signs[-1][0]
        elif word == "(":
            signs.append([signs[-1][1]] * 2)
        elif word == ")" and len(signs) > 1:
            signs.pop()
        elif word and word != "1":
            if (own := _product(word)) is None:
                return None
            unit *= own ** signs[-1][1]
    return unit if all(abs(power) < 10 for _, power in unit.powers) else None


def _product(word: str) -> Unit | None:
    """The unit of symbols and powers that follow each other, as in m2K."""
    if _FACTOR.sub("", word):
        return None
    unit = Unit()
    for name, power in _FACTOR.findall(word):
        if len(name) > 40 or symbol(name) is None:
            return None
        unit *= Unit(((name, int(power or 1)),))
    return unit


def in_metres(label: object) -> float | None:
    """The size of a unit of length, or None if the label is none."""
    unit = read(label) if isinstance(label, str) else None
    return unit.factor_to(METRE) if unit and unit.dimension == LENGTH else None


def _apart(match: re.Match[str]) -> str:
    """The two symbols of W/mK or of Km²/W."""
    return f"{match[1]} K" if match[1] else f"{match[2]} "
