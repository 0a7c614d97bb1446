"""The keys of a case, from TOML as people type it, under our own names."""

import keyword
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._fields import values
from .._fields.expression import RESERVED, Scope, within
from .._outputs import kinds
from .._results.columns import OUTPUT_COLUMNS
from .._system.errors import InputError, located, shorten, unknown
from . import cell_data, conditions, meshing

DATA = ("source", "body_force", "exact_pressure", "permeability", "boundary")
_KEYS = (
    "title",
    "mesh",
    "axisymmetric",
    "cells",
    "orders",
    "refinements",
    "parameters",
    "outputs",
    *DATA,
)
_SYNONYMS = {"head": "pressure", "temperature": "pressure", "conductivity": "permeability"}
_SYNONYMS |= {"exact_head": "exact_pressure", "exact_temperature": "exact_pressure"}
_SYNONYMS |= {"ambient_head": "ambient", "ambient_temperature": "ambient"}

_TEXT = r"""(#.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_NUMBER = r"(?<![\w.])(\d+\.?\d*|\.\d+)(?:[eEdD]([-+]?\d+))?(?![\w.]| *=)"
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\xa0\u2212", '"""\'\' -')


def from_toml(text: str) -> dict[str, Any]:
    """The tables of a case file. Slips that have only one reading are mended."""
    # In a Windows path, TOML would take the backslash of "meshes\new.msh" for a line break.
    path = r'(?im)\b(mesh|file|boundaries|permeability|conductivity)( *= *)(\[[^\]\n]*\]|"[^"\n]*")'
    text = re.sub(path, lambda m: re.sub(r"\\+(?!\\|u00[0-9a-f]{2})", "/", m[0]), text)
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
        return (
            f"if {unit[1].strip()!r} is a unit, "
            "leave it out and keep all numbers in consistent units"
        )
    return "put names and expressions in straight quotes, and write numbers as 0.5 or 1e-3"


def from_python(value: Any) -> Any:
    """Python and NumPy values as the types that a case file gives."""
    if isinstance(value, Mapping):
        return {str(key): from_python(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [from_python(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def standard(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The keys under our names, and the user's own words for pressure and permeability."""
    words: dict[str, str] = {}

    def renamed(table: Any, valid: Iterable[str]) -> Any:
        if not isinstance(table, dict):
            return table
        found, valid = {}, list(valid)
        for key, value in table.items():
            ours = _SYNONYMS.get(key.casefold(), key.casefold())
            if ours not in valid:
                raise unknown(
                    "key", key, [*valid, *(s for s in _SYNONYMS if _SYNONYMS[s] in valid)]
                )
            if ours in found:
                raise InputError(f"{key!r} gives the {ours} a second time; keep one")
            if key.casefold() in _SYNONYMS:
                own = key.casefold().rpartition("_")[2]
                words.setdefault(_SYNONYMS[own], own)
            found[ours] = value
        return found

    keys = renamed(given, _KEYS)
    for section, valid in (("boundary", conditions.KEYS), ("outputs", kinds.KEYS)):
        if isinstance(tables := keys.get(section), dict):
            keys[section] = {}
            for name, table in tables.items():
                with located(f"{section}.{name}"):
                    keys[section][name] = renamed(table, valid)
    if isinstance(keys.get("mesh"), dict):
        with located("mesh"):
            keys["mesh"] = renamed(keys["mesh"], meshing.KEYS)
    for key in cell_data.RANKS:
        value = keys.get(key)
        if type(value) is str and re.search(rf"(?i)\w\.({cell_data.SUFFIXES})$", value):
            keys[key] = {"file": value}
        elif isinstance(value, dict) and cell_data.is_cellwise(
            {k.casefold(): v for k, v in value.items()}
        ):
            with located(key):
                keys[key] = renamed(value, cell_data.KEYS)
    if not isinstance(keys.get("title", ""), str):
        raise InputError(f"title: found {shorten(keys['title'])}; give text in quotes")
    return keys, words


def parameters(table: Any, settings: Mapping[str, Any]) -> Scope:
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
