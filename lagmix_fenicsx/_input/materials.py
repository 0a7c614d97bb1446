"""A table of materials, as a spreadsheet saves it: a row for each name, with its value."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from .._mesh.base import BaseMesh
from .._model.fields import values
from .._results.summary.words import listed
from .._system.errors import InputError, located, shorten, unknown
from .._system.files import decode, read_bytes
from .._system.notices import Notice, caveat, note, warning
from . import material_table
from .formats.grids import entries
from .formats.grids.entries import Row
from .formats.mesh_file import Ledger
from .headings import has_factor_or_logarithm
from .material_table import Table
from .units import labels

KEYS = ("file", "column", "decimal", "scale")
# Beside the datum's own name, a header may call it by these.
_SYMBOLS = {"permeability": "k|λ|lambda", "source": "q|f", "body_force": "b"}
_AXES = {"x": 0, "xx": 0, "h": 0, "r": 0, "y": 1, "yy": 1, "z": 2, "zz": 2, "v": 2}
# Between numbers alone, these signs are likely to make a range, a date or a pasted power.
_RANGE = re.compile(r"[\d.]\s*[-+/±\u2013\u2212]")
# An unused column with such a title may change what the values mean.
_QUALIFYING = re.compile(r"(?i)aniso|angle|\bdip\b|vertical|\bratio|\bunits?$|uom|einheit")
# A larger file is a grid.
_MOST_BYTES = 2_000_000


class Datum(NamedTuple):
    """What a table is to give: our name for it, the user's word, and its unit in the case."""

    key: str
    word: str
    unit: str | None


def may_be_table(given: dict[str, Any]) -> bool:
    """Whether a datum names a text file."""
    name = given.get("file")
    return isinstance(name, str) and name.lower().endswith((".csv", ".tsv", ".txt"))


def by_region(
    given: dict[str, Any], datum: Datum, folder: Path, mesh: BaseMesh
) -> tuple[dict[str, Any], list[Notice]] | None:
    """The values by region and notices, or None if the file is a grid and no table of materials.

    Any further key that is given is a region, whose value replaces the table's.
    """
    path = folder / str(given.get("file"))
    has_grid_keys = any(key in given for key in ("header", "index", "cells", "layout"))
    if not may_be_table(given) or not mesh.regions.members or has_grid_keys:
        return None
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        return None
    notices: list[Notice] = []
    with located(path):
        text = decode(read_bytes(path))
        rows = entries.rows(text, Ledger(), has_words=True)
        if (names := material_table.column_of_names(rows, mesh)) is None:
            return None
        table = material_table.laid_out(rows, names, mesh)
        columns = _columns(table, given.get("column"), datum, mesh.cell.dim, notices)
        if "column" not in given:
            notices += _on_other_columns(table, columns, datum)
        used = material_table.rows_of_regions(table, columns, mesh)
        notices += material_table.on_other_lines(text, table, used)
        if "decimal" not in given:
            entries.check_points(_cells_in(used, columns), text)
        found = _values(table._replace(rows=used), columns, given, datum, notices)

    if "scale" in given and mesh.regions.has("scale"):
        text = (
            f"Beside {given['file']}, 'scale' is taken as a key of the whole table, and not as the "
            "region of that name. To give that region a value, write it in the table."
        )
        notices.append(caveat(text))
    own = {key: value for key, value in given.items() if key not in KEYS}
    listed_names = [row.cells[table.names] for row in table.rows]
    if unused := [
        repr(name) for name in listed_names if name and material_table.key_of(name) not in found
    ]:
        text = f"No region has the name of these rows of {given['file']}: {listed(unused)}."
        notices.append(warning(text) if "default" in found | own else note(text))
    replaced = [mesh.regions.find(key) for key in own if key != "default"]
    kept = {name: value for name, value in found.items() if mesh.regions.find(name) not in replaced}
    return kept | own, list(dict.fromkeys(notices))


def _cells_in(rows: list[Row], columns: list[int]) -> list[Row]:
    """Each entry of some columns, as a row of its own."""
    return [Row(row.line, [row.cells[column]]) for row in rows for column in columns]


def _columns(
    table: Table, chosen: object, datum: Datum, dim: int, notices: list[Notice]
) -> list[int]:
    """The column of the value, or one for each axis."""
    titles = table.titles
    if chosen is not None:
        wanted = chosen if isinstance(chosen, list) else [chosen]
        with located("column"):
            return [_column_called(str(name), table) for name in wanted]
    suffixes = [re.fullmatch(_title_of(datum), title) for title in titles]
    by_axis = {match[1].lower(): column for column, match in enumerate(suffixes) if match}
    others = [column for column in range(len(table.units)) if column != table.names]
    for column in by_axis.values():
        is_qualified = " " in titles[column].rstrip("xyzhvr _")
        is_plain = titles[column].casefold().startswith(("thermal", "hydraulic"))
        if is_qualified and (not is_plain or len(others) > len(by_axis)):
            notices.append(warning(f"The column {titles[column]!r} is taken as the {datum.word}."))
    if sum(map(bool, suffixes)) == len(by_axis):
        if set(by_axis) == {""}:
            return [by_axis[""]]
        if set(by_axis) == {"h", "v"}:
            return [by_axis["h"]] * (dim - 1) + [by_axis["v"]]
        if len(by_axis) == dim and set(by_axis) <= set(_AXES):
            return [by_axis[suffix] for suffix in sorted(by_axis, key=_AXES.__getitem__)]
    if len(others) == 1 and not by_axis and "resist" not in " ".join(titles).casefold():
        if titles:
            text = f"The column {titles[others[0]]!r} is taken as the {datum.word}."
            if not table.units[others[0]]:
                text += " No unit was read from its title; to give one, write as in k [mW/(m K)]."
            notices.append(warning(text))
        return others
    raise InputError(
        f"it is not clear which of the columns {shorten(table.header or others)} holds the "
        f"{datum.word}; "
        'give the table a header, and write { file = ..., column = "NAME" }'
    )


def _title_of(datum: Datum) -> str:
    """A pattern for the datum's column. Its group holds any letters that name an axis."""
    name = rf"(?:\w+ )?{re.escape(datum.word)}|{_SYMBOLS[datum.key]}"
    return rf"(?i)(?:{name})[ _]?([xyzhvr]{{0,2}})"


def _column_called(name: str, table: Table) -> int:
    """The one column that has this title, which may be given without what follows in brackets."""
    for titles in (table.header, table.titles):
        found = [n for n, title in enumerate(titles) if title.casefold() == name.casefold()]
        exact = [n for n in found if titles[n] == name]
        if len(exact or found) > 1:
            rivals = [table.header[column] for column in found]
            raise InputError(f"{name!r} may be any of {shorten(rivals)}; give one whole title")
        if found:
            return (exact or found)[0]
    raise unknown("column", name, table.header)


def _on_other_columns(table: Table, columns: list[int], datum: Datum) -> list[Notice]:
    """A notice of the columns that are not used. It is a warning if one may bear on the datum."""
    read = {table.names, *columns, *material_table.columns_of_units(table, columns).values()}
    others = [title for n, title in enumerate(table.header) if title and n not in read]
    if not others:
        return []
    text = f"These columns of the table are not used: {listed([repr(t) for t in others])}."
    alike = re.compile(rf"{_title_of(datum)}(\b|_)")
    may_bear = any(alike.match(title) or _QUALIFYING.search(title) for title in others)
    return [warning(text) if may_bear else note(text)]


def _is_range(cell: str) -> bool:
    without_exponents = re.sub(r"(?<=[\d.])[eEdD][-+]?(?=\d)", "", cell)
    has_name = any(sign.isalpha() for sign in without_exponents)
    return not has_name and bool(_RANGE.search(without_exponents))


def _values(
    table: Table, columns: list[int], given: dict[str, Any], datum: Datum, notices: list[Notice]
) -> dict[str, Any]:
    """Each name's number or expression, or a list of them along the axes."""
    cells = _cells_in(table.rows, columns)
    for line, (cell,) in cells:
        if _is_range(cell):
            raise InputError(f"line {line}: {cell!r} looks like a range or a date; give one number")
    numeric = [entry for entry in cells if not entries.is_expression(entry.cells[0])]
    numbers = iter(entries.numbers(numeric, given.get("decimal")))
    with located("scale"):
        scale = values.number(given.get("scale", 1))
    titles = [table.titles[column] for column in columns if table.titles]
    for title in filter(has_factor_or_logarithm, titles):
        text = (
            f"No power of ten or logarithm in the title {title!r} is applied to its values. If "
            f"they are not the {datum.word} itself, give a scale or convert them in the file."
        )
        notices.append(caveat(text))
    of_units = material_table.columns_of_units(table, columns)
    if len({bool(table.units[column]) for column in columns}) > 1:
        raise InputError("only some of the axes' columns have a unit; give it to each")

    def value(row: Row, column: int) -> float | str:
        label = row.cells[of_units[column]] if of_units else table.units[column]
        if of_units and not label:
            raise InputError(f"line {row.line} has no unit, and others have; fill it in")
        factor = _factor(label, datum, notices) if label else 1.0
        if factor != 1 and scale != 1:
            raise InputError(f"its values in {label!r} are converted already; leave scale out")
        cell, factor = row.cells[column], factor * scale
        if not entries.is_expression(cell):
            return factor * float(next(numbers)[0])
        return cell if factor == 1 else f"{factor!r} * ({cell})"

    found: dict[str, Any] = {}
    for row in table.rows:
        name = material_table.key_of(row.cells[table.names])
        along_axes = [value(row, column) for column in columns]
        own = along_axes[0] if len(columns) == 1 else along_axes
        if found.setdefault(name, own) != own:
            raise InputError(f"line {row.line} gives {name!r} a second value; keep one of the two")
    return found


def _factor(label: str, datum: Datum, notices: list[Notice]) -> float:
    """The factor from a unit in the table to the case's."""
    is_thermal = labels.is_of_heat(f"{label} {datum.unit}")
    theirs, ours = labels.read(label, is_thermal), labels.read(datum.unit or "?", is_thermal)
    if theirs is None or ours is None or not theirs.fits(ours):
        text = (
            f"The table's values are in {label!r}, and are used as they stand. To have them "
            f"converted, the {datum.word} needs a unit under [units], and the table one that fits "
            "it, with no number or remark."
        )
        notices.append(caveat(text))
        return 1.0
    if (factor := theirs.factor_to(ours)) != 1:
        notices.append(note(f"The table's values were converted from {label!r} to {datum.unit!r}."))
    return factor
