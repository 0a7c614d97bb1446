"""The words of each field of application, and which of them a case uses."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._system.wording import Wording


class _Terms(NamedTuple):
    """What goes with a variable: the usual words for K and for u = -K grad p."""

    coefficient: str
    flux: str


VARIABLES = {
    "pressure": _Terms("permeability", flux="velocity"),
    "head": _Terms("conductivity", flux="velocity"),
    "temperature": _Terms("conductivity", flux="heat flux"),
    "potential": _Terms("conductivity", flux="flux density"),
    "concentration": _Terms("diffusivity", flux="flux density"),
}
COEFFICIENTS = ("permeability", "conductivity", "permittivity", "diffusivity")

# Coefficients and units that belong to only one variable. Units are matched without their spaces.
_OF_COEFFICIENT = {"permittivity": "potential", "diffusivity": "concentration"}
_OF_VALUE_UNIT = {"temperature": r"°[CF]|deg[CF]|℃|K", "potential": r"[mk]?V"}
_OF_FLOW_UNIT = {"temperature": r"[mk]?W(/.*)?", "potential": r"[mk]?A(/.*)?|[pnµμ]?F(/.*)?"}
_OF_COEFFICIENT_UNIT = {
    "temperature": r"[mk]?W/.*",
    "potential": r"[mkM]?S/.*|[pnµμ]?F/.*",
    "head": r"(c?m|ft)/(s|d|day)",
}


def wording(case: dict[str, Any], typed: Sequence[str]) -> Wording:
    """The words for a case, whose keys have our names and were typed as in `typed`."""
    nouns = [key.rpartition("_")[2] for key in typed]
    coefficients = [noun for noun in nouns if noun in COEFFICIENTS[1:]]
    variable = case.get("variable") or next(_variables_implied(case, nouns), "pressure")
    terms = VARIABLES[variable]

    coefficient = terms.coefficient
    if coefficients:
        coefficient = coefficients[0]
    elif variable == "head" and "permeability" in nouns:  # as is usual in soil mechanics
        coefficient = "permeability"
    words = {"pressure": variable, "permeability": coefficient, "velocity": terms.flux}
    changed = {ours: own for ours, own in words.items() if ours != own}
    # An error starts with the key that is at fault, which must read as it was typed.
    keys_at_fault = [f"{key}:" for key in typed if key in changed]
    return Wording(changed).keeping([*keys_at_fault, *_own_texts(case)])


def _variables_implied(case: dict[str, Any], nouns: list[str]) -> Iterator[str]:
    """The variables that the keys and then the units point to, the surest first."""
    yield from (noun for noun in nouns if noun in VARIABLES and noun != "pressure")
    yield from (_OF_COEFFICIENT[noun] for noun in nouns if noun in _OF_COEFFICIENT)
    units = case.get("units", {})
    yield from _with_unit(units.get("pressure"), _OF_VALUE_UNIT)
    if "pressure" in units:
        return
    yield from _with_unit(units.get("permeability"), _OF_COEFFICIENT_UNIT)
    yield from _with_unit(units.get("flow"), _OF_FLOW_UNIT)
    outputs = case.get("outputs")
    if not isinstance(outputs, dict):  # This fault is reported when the outputs are read.
        return
    for line in outputs.values():
        if isinstance(line, dict):
            is_flow = "flow" in line or "conductance" in line
            yield from _with_unit(line.get("unit"), _OF_FLOW_UNIT if is_flow else _OF_VALUE_UNIT)


def _with_unit(unit: object, patterns: dict[str, str]) -> list[str]:
    label = str(unit).replace(" ", "")
    return [variable for variable, pattern in patterns.items() if re.fullmatch(pattern, label)]


def _own_texts(case: dict[str, Any]) -> Iterator[str]:
    """The names that the user chose, and the files that the case names."""
    for key, value in case.items():
        if isinstance(value, dict) and key != "units":
            yield from value
            yield from (entry for entry in value.values() if isinstance(entry, str))
        elif key == "mesh":
            yield str(value)
