"""A table of materials, as a spreadsheet saves it: a row for each name, with its value."""

import re
from pathlib import Path
from typing import Any

from .._mesh.base import BaseMesh
from .._model.fields import values
from .._results.summary.words import listed
from .._system.errors import InputError, located, shorten, spelt
from .._system.files import decode, read_bytes
from .._system.notices import Notice, note, warning
from .formats.grids import entries
from .formats.grids.entries import Row
from .formats.mesh_file import Ledger
from .units import labels

KEYS = ("file", "column", "decimal", "scale")
_NAMES = re.compile(r"(?i)(material|region|name|layer|zone|soil|part)s?( name)?")
_VALUE = (
    r"(?:(?:thermal |hydraulic )?(?:conductivity|permeability|permittivity|diffusivity)"
    r"|k|λ|lambda|source)"
)
_AXES = {"x": 0, "xx": 0, "h": 0, "r": 0, "y": 1, "yy": 1, "z": 2, "zz": 2, "v": 2}
_UNIT = re.compile(r"\s*(?:\[(.*)\]|\((.*)\)|\bin (.*))$")
# A larger file is a grid.
_MOST_BYTES = 2_000_000


def may_be_table(datum: dict[str, Any]) -> bool:
    """Whether a datum names a text file."""
    name = datum.get("file")
    return isinstance(name, str) and name.lower().endswith((".csv", ".tsv", ".txt"))


def by_region(
    datum: dict[str, Any], folder: Path, mesh: BaseMesh, unit: str | None
) -> tuple[dict[str, Any], list[Notice]] | None:
    """The values by region and notices, or None if the file is a grid and no table of materials.

    Any further key of the datum is a region, whose value replaces the table's.
    """
    if not may_be_table(datum):
        return None
    path = folder / datum["file"]
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        return None
    with located(path):
        rows = entries.rows(decode(read_bytes(path)), Ledger())
        start = _first_row(rows, mesh)
        if start is None:
            return None
        header, rows = (rows[start - 1].cells if start else []), rows[start:]
        names = next((n for n, title in enumerate(header) if _NAMES.fullmatch(title)), 0)
        columns = _columns(header, rows, names, datum.get("column"), mesh.cell.dim)
        factor, notices = _factor(header, columns, unit, datum["file"])
        with located("scale"):
            factor *= values.number(datum.get("scale", 1))
        found = _values(rows, names, columns, datum.get("decimal"), factor)

    own = {key: value for key, value in datum.items() if key not in KEYS}
    replaced = [mesh.regions.find(key) for key in own]
    used = {name: v for name, v in found.items() if mesh.regions.has(name) or name == "default"}
    if unused := [repr(name) for name in found if name not in used]:
        text = f"No region has the name of these rows of {datum['file']}: {listed(unused)}."
        notices.append(warning(text) if "default" in used | own else note(text))
    kept = {name: v for name, v in used.items() if mesh.regions.find(name) not in replaced}
    return kept | own, notices


def _first_row(rows: list[Row], mesh: BaseMesh) -> int | None:
    """The index of the first row of values, if the table is one of materials."""
    for index, row in enumerate(rows[:10]):
        if len(row.cells) > 1 and any(map(_NAMES.fullmatch, row.cells)):
            return index + 1
    if not any(entries.is_text(row.cells[0]) and mesh.regions.has(row.cells[0]) for row in rows):
        return None
    is_data = [mesh.regions.has(r.cells[0]) or not all(map(entries.is_text, r.cells)) for r in rows]
    return is_data.index(True)


def _columns(header: list[str], rows: list[Row], names: int, chosen: object, dim: int) -> list[int]:
    """The column of the value, or one for each axis."""
    titles = [_UNIT.sub("", title) for title in header]
    if chosen is not None:
        wanted = chosen if isinstance(chosen, list) else [chosen]
        with located("column"):
            return [titles.index(spelt("column", _UNIT.sub("", str(t)), titles)) for t in wanted]
    others = [n for n in range(max(len(row.cells) for row in rows)) if n != names]
    plain = [n for n, title in enumerate(titles) if re.fullmatch(_VALUE, title, re.IGNORECASE)]
    suffixes = [re.fullmatch(rf"{_VALUE}[ _]?(\w\w?)", title, re.IGNORECASE) for title in titles]
    by_axis = {s[1].lower(): n for n, s in enumerate(suffixes) if s and s[1].lower() in _AXES}
    if len(others) == 1:
        return others
    if len(plain) == 1 and not by_axis:
        return plain
    ordered = [by_axis[suffix] for suffix in sorted(by_axis, key=_AXES.__getitem__)]
    if not plain and set(by_axis) == {"h", "v"}:
        return ordered[:1] * (dim - 1) + ordered[1:]
    if not plain and len(ordered) == dim:
        return ordered
    raise InputError(
        f"it is not clear which of the columns {shorten(header or others)} holds the value; give "
        'the table a header, and write { file = ..., column = "NAME" }'
    )


def _factor(
    header: list[str], columns: list[int], unit: str | None, name: str
) -> tuple[float, list[Notice]]:
    """The factor from a unit in the header to the case's."""
    matches = [_UNIT.search(header[column]) for column in columns if column < len(header)]
    stated = {"".join(match.groups("")) for match in matches if match}
    if not stated:
        return 1.0, []
    if len(stated) > 1:
        raise InputError(f"its columns have the units {shorten(sorted(stated))}; give them one")
    (label,) = stated
    theirs, ours = labels.read(label), labels.read(unit) if unit else None
    if theirs is None or ours is None or not theirs.fits(ours):
        text = f"The values of {name} are in {label!r}, and are used as they stand."
        return 1.0, [
            warning(f"{text} To have them converted, give a unit that fits under [units].")
        ]
    factor = theirs.factor_to(ours)
    return factor, [note(f"The values of {name} were converted from {label!r}.")] * (factor != 1)


def _values(
    rows: list[Row], names: int, columns: list[int], decimal: str | None, factor: float
) -> dict[str, Any]:
    """Each name's number or expression, or a list of them along the axes."""
    width = max(names, *columns) + 1
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    rows = [row for row in rows if any(row.cells[column] for column in columns)]
    numeric = [
        Row(row.line, [row.cells[column]])
        for row in rows
        for column in columns
        if not entries.is_expression(row.cells[column])
    ]
    numbers = iter(entries.numbers(numeric, decimal))

    def value(cell: str) -> float | str:
        if not entries.is_expression(cell):
            return factor * float(next(numbers)[0])
        return cell if factor == 1 else f"{factor!r} * ({cell})"

    found: dict[str, Any] = {}
    for row in rows:
        name, own = row.cells[names], [value(row.cells[column]) for column in columns]
        if found.setdefault(name, own[0] if len(own) == 1 else own) not in (own, own[0]):
            raise InputError(f"line {row.line} gives {name!r} a second value; keep one of the two")
    return found
