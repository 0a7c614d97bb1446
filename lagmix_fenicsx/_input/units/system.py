"""The unit of each quantity of a case, and the unit in which it is solved.

Lengths, pressures and permeabilities are never converted. Every other quantity has a *natural*
unit, which is a product of those three. Data are converted to it, and answers from it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..._mesh.base import BaseMesh
from ..._model.fields import algebra, values
from ..._model.fields.field import Field
from ..._system.notices import Notice, Wording, caveat
from . import labels
from .labels import Unit

BASES = ("length", "pressure", "permeability")
# The exponents of the three in each quantity. Those of a flow depend on the dimension.
_EXPONENTS = {
    "length": (1, 0, 0),
    "pressure": (0, 1, 0),
    "permeability": (0, 0, 1),
    "transfer": (-1, 0, 1),
    "resistance": (1, 0, -1),
    "body_force": (-1, 1, 0),
    "source": (-2, 1, 1),
    "flux": (-1, 1, 1),
}
QUANTITIES = (*_EXPONENTS, "flow")
_UNKNOWN_LENGTH = Unit((("[length]", 1),))


@dataclass(frozen=True)
class Units:
    """The units of a case. If it has none, all tables are empty and all factors are 1.

    Attributes:
        natural: The unit in which each quantity is solved.
        own: The unit in which each is given and printed.
        labels: What each is called. Where something is converted, this has the assumed units too.
        stated: The quantities whose unit the case gives.
        is_thermal: Whether the solution is a temperature.
    """

    natural: dict[str, Unit] = field(default_factory=dict)
    own: dict[str, Unit] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    stated: tuple[str, ...] = ()
    is_thermal: bool = False

    def factor(self, quantity: str) -> float:
        """The factor that turns a number in a quantity's own unit into its natural unit."""
        return self.own[quantity].factor_to(self.natural[quantity]) if self.own else 1.0

    @property
    def converts(self) -> bool:
        return any(self.factor(quantity) != 1 for quantity in self.own)

    def converted(self, datum: Field, quantity: str) -> Field:
        """A datum in its natural unit."""
        factor = self.factor(quantity)
        return datum if factor == 1 else algebra.scaled(datum, factor)

    def usual(self, natural: Unit) -> Unit:
        """The unit that is assumed for a quantity with this natural one."""
        return _unmixed(natural, self.natural)


def read(case: dict[str, Any], mesh: BaseMesh, wording: Wording) -> tuple[Units, list[Notice]]:
    """The units of a case on its mesh, and warnings of what was assumed or not understood."""
    given = dict(case.get("units", {}))
    if not given:
        return Units(), _on_lengths_of_file(case, mesh)
    if mesh.length_unit:
        given.setdefault("length", mesh.length_unit)
    is_thermal = wording("pressure") == "temperature"
    found = {quantity: labels.read(label, is_thermal) for quantity, label in given.items()}
    length = found.get("length")
    if length and length.dimension not in (labels.LENGTH, labels.PIXEL):
        found["length"] = None
    for base in BASES:
        if base in found and found[base] is None:
            text = (
                f"The {base} has the label {given[base]!r}, which is not known as its unit. So no "
                "units are converted, and all numbers must be in consistent ones."
            )
            return Units(labels=given), [caveat(text)]

    stated = {quantity: unit for quantity, unit in found.items() if unit is not None}
    depth = mesh.cell.dim + mesh.axisymmetric - 2
    exponents = _EXPONENTS | {"flow": (depth, 1, 1), "conductance": (depth, 0, 1)}
    bases = _bases([*stated.items(), *_of_outputs(case, is_thermal)], exponents, wording)
    if _is_converted_by_hand(case.get("permeability"), bases):
        bases["permeability"] = stated["permeability"] = _in_own_lengths(bases)
        given["permeability"] = str(bases["permeability"])
    natural = {quantity: _product(bases, powers) for quantity, powers in exponents.items()}
    stated = {quantity: unit for quantity, unit in stated.items() if unit.fits(natural[quantity])}
    assumed = {quantity: _unmixed(unit, bases) for quantity, unit in natural.items()}
    units = Units(natural, assumed | bases | stated, given, tuple(stated), is_thermal)

    notices = [
        caveat(misfit(f"the {_words(quantity)}", label, units.own[quantity]))
        for quantity, label in given.items()
        if quantity not in stated
    ]
    in_use = [quantity for quantity in _quantities_in_use(case) if quantity not in given]
    if units.converts:
        missing = [quantity for quantity in QUANTITIES if quantity not in given]
        given.update({quantity: str(units.own[quantity]) for quantity in missing})
    elif "permeability" in in_use and _has_small_lengths(bases["permeability"]):
        in_use = ["permeability"]
    else:
        in_use = []
    return units, notices + [_on_assumed(quantity, units.own[quantity]) for quantity in in_use]


def misfit(subject: str, label: str, used: Unit) -> str:
    """The warning for a label that is no unit, or one of the wrong dimension."""
    return (
        f"The label {label!r} of {subject} is not a unit that fits the others, so it is only a "
        f"label. The numbers are in {str(used) or 'no unit'!r}."
    )


def _on_assumed(quantity: str, unit: Unit) -> Notice:
    if unit == Unit(((f"[{str(unit).strip('[]')}]", 1),)):
        return caveat(f"No unit is given for the {_words(quantity)}. Add one under [units].")
    return caveat(
        f"No unit is given for the {_words(quantity)}, so it is taken in {str(unit) or 1!r}. If "
        "that is not meant, add its unit under [units]."
    )


def _words(quantity: str) -> str:
    return quantity.replace("_", " ")


def _on_lengths_of_file(case: dict[str, Any], mesh: BaseMesh) -> list[Notice]:
    """A warning for a CAD file in a case that labels its flows, and has no [units]."""
    if not mesh.length_unit or not any(_of_outputs(case, is_thermal=False)):
        return []
    text = (
        f"Lengths are in {mesh.length_unit}, and with no [units] the permeability and all other "
        f"data must be given for lengths in {mesh.length_unit}. To have them converted, give their "
        "units under [units]."
    )
    return [caveat(text)]


def _of_outputs(case: dict[str, Any], is_thermal: bool) -> Iterator[tuple[str, Unit]]:
    """The units of the flows and conductances that are asked for with no scale."""
    for line in case.get("outputs", {}).values():
        kinds = [kind for kind in ("flow", "conductance") if kind in line]
        if kinds and line.get("unit") and line.get("scale", 1) in (1, -1):
            unit = labels.read(line["unit"], is_thermal)
            if unit is not None:
                yield kinds[0], unit


def _bases(
    stated: list[tuple[str, Unit]], exponents: dict[str, tuple[int, int, int]], wording: Wording
) -> dict[str, Unit]:
    """The units of length, pressure and permeability. Those not given follow from the others."""
    bases = {quantity: unit for quantity, unit in stated if quantity in BASES}
    if "length" not in bases:
        ranked = sorted(stated, key=lambda entry: entry[0] != "permeability")
        lengths = [length for _, unit in ranked for length in _lengths_in(unit)]
        bases["length"] = lengths[0] if lengths else _UNKNOWN_LENGTH
    while missing := [base for base in BASES if base not in bases]:
        for quantity, unit in stated:
            powers = dict(zip(BASES, exponents[quantity], strict=True))
            sought = [base for base in missing if powers[base]]
            if len(sought) == 1:
                exact = (unit / _product(bases, exponents[quantity])) ** powers[sought[0]]
                bases[sought[0]] = _unmixed(exact, bases)
                break
        else:
            bases[missing[0]] = Unit(((f"[{wording(missing[0])}]", 1),))
    return bases


def _product(bases: dict[str, Unit], exponents: tuple[int, int, int]) -> Unit:
    """The product of powers of those base units that are known."""
    result = Unit()
    for base, power in reversed(list(zip(BASES, exponents, strict=True))):
        result *= bases.get(base, Unit()) ** power
    return result


def _unmixed(unit: Unit, bases: dict[str, Unit]) -> Unit:
    """A unit in the permeability's symbols where it can be, and in the mesh's length last."""
    of_length = [name for name, _ in bases["length"].powers]
    preferred = [name for name, _ in bases.get("permeability", Unit()).powers]
    preferred += [name for name, _ in unit.powers if name not in of_length]
    return unit.unmixed(preferred)


def _lengths_in(unit: Unit) -> list[Unit]:
    symbols = [Unit(((name, 1),)) for name, _ in unit.powers]
    return [symbol for symbol in symbols if symbol.dimension == labels.LENGTH]


def _has_small_lengths(unit: Unit) -> bool:
    """Whether a unit is one like W/(mm K), in which tables of materials are seldom written."""
    return any(length.factor_to(labels.METRE) < 0.01 for length in _lengths_in(unit))


def _in_own_lengths(bases: dict[str, Unit]) -> Unit:
    """The permeability's unit with the mesh's unit of length in place of any other."""
    unit = bases["permeability"]
    for length in _lengths_in(unit):
        power = dict(unit.powers)[str(length)]
        unit *= (bases["length"] / length) ** power
    return unit


def _is_converted_by_hand(datum: object, bases: dict[str, Unit]) -> bool:
    """Whether the scale of a grid of permeabilities converts it to the mesh's unit of length."""
    is_grid = isinstance(datum, dict) and ("file" in datum or "field" in datum)
    if not is_grid or bases["length"].dimension != labels.LENGTH:
        return False
    assert isinstance(datum, dict)
    factor = bases["permeability"].factor_to(_in_own_lengths(bases))
    return factor != 1 and math.isclose(values.number(datum.get("scale", 1)), factor, rel_tol=1e-3)


def _quantities_in_use(case: dict[str, Any]) -> list[str]:
    """The quantities of which the case gives a value other than zero."""
    tables = [case, *case.get("boundary", {}).values()]
    derived = [quantity for quantity in QUANTITIES if quantity not in BASES]
    return [*BASES, *(key for key in derived if any(table.get(key) for table in tables))]
