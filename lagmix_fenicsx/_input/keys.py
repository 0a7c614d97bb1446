"""The keys of a case, as people type them in the words of their field, under our own names."""

import keyword
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model.fields import values
from .._model.fields.expression import RESERVED, Scope, within
from .._proof.outputs import kinds
from .._results.columns import OUTPUT_COLUMNS
from .._results.inputs import TEXTS
from .._system.errors import InputError, located, shorten, spelt, unknown
from .._system.notices import Wording
from . import cell_data, conditions, materials, meshing
from .units.system import QUANTITIES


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


DATA = ("source", "body_force", "exact_pressure", "permeability", "boundary")
_KEYS = (
    *TEXTS,
    "variable",
    "units",
    "mesh",
    "shapes",
    "axisymmetric",
    "cells",
    "orders",
    "refinements",
    "parameters",
    "outputs",
    *DATA,
)
_SYNONYMS = {
    **dict.fromkeys(VARIABLES, "pressure"),
    **dict.fromkeys(COEFFICIENTS, "permeability"),
    **{f"exact_{word}": "exact_pressure" for word in VARIABLES},
    **{f"ambient_{word}": "ambient" for word in VARIABLES},
}

_TEXT = r"""(#.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_NUMBER = r"(?<![\w.])(\d+\.?\d*|\.\d+)(?:[eEdD]([-+]?\d+))?(?![\w.]| *=)"
_PATH_KEYS = "|".join(["mesh", "file", "boundaries", *COEFFICIENTS])
_PATH = rf'(?im)\b({_PATH_KEYS})( *= *)(\[[^\]\n]*\]|"[^"\n]*")'
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\xa0\u2212", '"""\'\' -')


def from_toml(text: str) -> dict[str, Any]:
    """The tables of a case file. Typing slips are mended, if their meaning is clear."""
    text = re.sub(_PATH, _with_forward_slashes, text)
    try:
        return _tables(text)
    except ValueError as error:
        plain = text.translate(_TYPOGRAPHY)
        if plain != text:
            return from_toml(plain)
        parts = re.split(_TEXT, text)
        parts[::2] = [re.sub(_NUMBER, _tidy_number, part) for part in parts[::2]]
        try:
            return _tables("".join(parts))
        except ValueError as second:
            raise InputError(
                f"this is not valid TOML ({second}); {_remedy(text, second)}"
            ) from error


def _with_forward_slashes(path: re.Match[str]) -> str:
    """A Windows path, in which TOML would take a backslash and an n for a line break."""
    return re.sub(r"\\+(?!\\|u00[0-9a-f]{2})", "/", path[0])


def _tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("the brackets are nested beyond the limit") from None


def _tidy_number(match: re.Match[str]) -> str:
    whole, point, fraction = match[1].partition(".")
    digits = f"{whole or 0}.{fraction or 0}" if point else whole
    return f"{digits}e{match[2]}" if match[2] else digits


def _remedy(text: str, error: ValueError) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1].split("#")[0]
    if re.search(r"= *[-+\d.]+,\d", line):
        return "a number has a comma, so write decimals with a point and no separators"
    if unit := re.search(r"= *[-+\d.]+(?:[eE][-+]?\d+)? *([^\d\s*/+^,}\]-].*)", line):
        return f"if {unit[1].strip()!r} is a unit, leave it out here and give it under [units]"
    return "put names and expressions in straight quotes, and write numbers as 0.5 or 1e-3"


def from_python(value: object) -> Any:
    """Python and NumPy values as the types that a case file gives."""
    if isinstance(value, Mapping):
        return {str(key): from_python(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [from_python(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def our_name(key: str) -> str:
    """The name under which we know a key, such as "permeability" for "Conductivity"."""
    return _SYNONYMS.get(key.casefold(), key.casefold())


def standard(given: dict[str, Any]) -> tuple[dict[str, Any], Wording]:
    """The keys under our names, and the user's own words."""
    typed: list[str] = []
    keys = _renamed(given, _KEYS, typed)
    for section, valid in (("boundary", conditions.KEYS), ("outputs", kinds.KEYS)):
        tables = keys.get(section)
        if isinstance(tables, dict):
            keys[section] = {}
            for name, table in tables.items():
                with located(f"{section}.{name}"):
                    keys[section][name] = _renamed(table, valid, typed)
    for section, valid in (("mesh", meshing.KEYS), ("units", QUANTITIES)):
        if section in keys:
            with located(section):
                keys[section] = _renamed(keys[section], valid, typed)
    for key in cell_data.RANKS:
        if key in keys:
            with located(key):
                keys[key] = _datum(keys[key])
    _check_labels(keys)
    if "variable" in keys:
        keys["variable"] = spelt("variable", str(keys["variable"]), VARIABLES)
    return keys, wording(keys, typed)


def _renamed(table: object, valid: Sequence[str], typed: list[str]) -> Any:
    """A table with its keys under our names. The keys as they were typed are added to `typed`."""
    if not isinstance(table, dict):
        return table
    found = {}
    for key, value in table.items():
        ours = our_name(key)
        if ours not in valid:
            synonyms = [word for word in _SYNONYMS if _SYNONYMS[word] in valid]
            raise unknown("key", key, dict.fromkeys([*valid, *synonyms]))
        if ours in found:
            first = next(other for other in table if our_name(other) == ours)
            raise InputError(
                f"{key!r} gives a value for {first!r} a second time; keep one of the two"
            )
        typed.append(key.casefold())
        found[ours] = value
    return found


def _datum(value: object) -> object:
    """A datum in which a file is always named by a table, with its keys in lower case."""
    if type(value) is str and re.search(rf"(?i)\w\.({cell_data.SUFFIXES})$", value):
        return {"file": value}
    if isinstance(value, dict):
        folded = {key.casefold(): entry for key, entry in value.items()}
        if materials.may_be_table(folded):  # Its other keys may be the names of regions.
            known = (*cell_data.KEYS, *materials.KEYS)
            return {key.casefold() if key.casefold() in known else key: value[key] for key in value}
        if cell_data.is_cellwise(folded):
            return _renamed(value, cell_data.KEYS, typed=[])
    return value


def _check_labels(keys: dict[str, Any]) -> None:
    """Refuse a title, an author, a project or a unit that is not text."""
    units = keys.get("units", {})
    if not isinstance(units, dict):
        raise InputError(
            f'units: found {shorten(units)}; write [units], with length = "m" below it'
        )
    labels = {key: keys[key] for key in TEXTS if key in keys}
    labels |= {f"units.{key}": unit for key, unit in units.items()}
    for key, label in labels.items():
        if not isinstance(label, str):
            raise InputError(f"{key}: found {shorten(label)}; give text in quotes")


def parameters(table: object, settings: Mapping[str, object]) -> Scope:
    """The values of the [parameters], after any settings. Each may use those above it."""
    if not isinstance(table, dict):
        raise InputError(f"found {shorten(table)}; write [parameters], with name = number below it")
    for name in settings:
        if name not in table:
            raise unknown("parameter", name, table)
    scope = Scope()
    for name, value in (table | dict(settings)).items():
        with located(name), within(scope):
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) or keyword.iskeyword(name):
                raise InputError("this cannot be a name; use letters, digits and underscores")
            if name in (*RESERVED, *OUTPUT_COLUMNS):
                raise InputError("expressions or outputs.csv already use this name; choose another")
            scope.parameters[name] = values.number(value)
    return scope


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
        elif key == "shapes" and isinstance(value, list):
            tables = [table for table in value if isinstance(table, dict)]
            yield from (
                text for table in tables for text in table.values() if isinstance(text, str)
            )
