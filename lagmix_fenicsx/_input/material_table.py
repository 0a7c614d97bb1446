"""The layout of a table of materials: its headings, its units, and the rows that name regions."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from .._mesh.base import BaseMesh
from .._system.errors import InputError, shorten
from .._system.notices import Notice, warning
from .formats.grids import entries
from .formats.grids.entries import Row
from .units import labels

_NAMES = re.compile(r"(?i)(material|region|name|layer|zone|soil|part)s?( name)?")
# A unit follows a title in brackets, after a slash or "in", or after a space if it has a slash.
_UNIT = re.compile(r"\s*(?:\[(.*)\]|\((.*)\)|\bin (.*)|/(.*)| (\S+/.*))$")
# Text that may state a unit or a factor.
_ON_UNITS = re.compile(r"/|\bper\b|10\^|1e-|⁻|\b[Ll]og(10\b|\()")
# Names are looked for in so many columns.
_MOST_COLUMNS = 100


class Table(NamedTuple):
    """A table whose header is split into titles and units.

    Attributes:
        headings: The header and any row of units.
        names: The column of the names.
    """

    headings: list[Row]
    header: list[str]
    titles: list[str]
    units: list[str]
    rows: list[Row]
    names: int


def column_of_names(rows: list[Row], mesh: BaseMesh) -> int | None:
    """The column that names the most regions. Numbers count only under a title such as region."""
    hits = Counter(
        column
        for row in rows
        for column, cell in enumerate(row.cells[:_MOST_COLUMNS])
        if len(row.cells) > 1 and entries.is_text(cell) and mesh.regions.has(cell)
    )
    if hits:
        return hits.most_common(1)[0][0]
    for header, below in pairwise(rows[:4]):
        if len(header.cells) == len(below.cells) > 1 and all(map(entries.is_text, header.cells)):
            for column, title in enumerate(header.cells):
                if _NAMES.fullmatch(title) and mesh.regions.has(below.cells[column]):
                    return column
    return None


def laid_out(rows: list[Row], names: int, mesh: BaseMesh) -> Table:
    """The rows below any title, sorted into a header, a row of units and the values."""
    width = max(len(row.cells) for row in rows)
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    while sum(map(bool, rows[0].cells)) == 1 and not mesh.regions.has(rows[0].cells[names]):
        rows.pop(0)
    if not _is_header(rows[0], names, mesh):
        return Table([], header=[], titles=[], units=[""] * width, rows=rows, names=names)

    headings = [rows.pop(0)]
    header = headings[0].cells
    titles, units = map(list, zip(*map(title_and_unit, header), strict=True))
    if rows and _is_header(rows[0], names, mesh) and any(map(_is_unit, rows[0].cells)):
        headings.append(rows.pop(0))
        below = headings[1].cells
        units = [cell.strip("[]-") or unit for cell, unit in zip(below, units, strict=True)]
    for row in rows:
        if any(cell and not title for cell, title in zip(row.cells[1:], titles[1:], strict=True)):
            raise InputError(f"line {row.line} has an entry under no title; correct its commas")
    return Table(headings, header=header, titles=titles, units=units, rows=rows, names=names)


def title_and_unit(cell: str) -> tuple[str, str]:
    """A heading without its unit, and the text that may be that unit."""
    match = _UNIT.search(cell)
    if not match or re.match(r"(?i)(k|λ)[ _]?[xyzhvr]\s*/\s*(k|λ)[ _]?[xyzhvr]\b", cell):
        return cell, ""  # A title such as kv/kh is a ratio.
    return cell[: match.start()], "".join(match.groups(default="")).strip()


def _is_header(row: Row, names: int, mesh: BaseMesh) -> bool:
    has_number = any(map(entries.is_number, row.cells))
    return not has_number and not _names_a_region(row.cells[names], mesh)


def _is_unit(cell: str) -> bool:
    return bool(cell.strip("[]-")) and labels.read(cell.strip("[]")) is not None


def key_of(name: str) -> str:
    return "default" if name.casefold() == "default" else name


def _names_a_region(cell: str, mesh: BaseMesh) -> bool:
    return key_of(cell) == "default" or mesh.regions.has(cell)


def rows_of_regions(table: Table, columns: list[int], mesh: BaseMesh) -> list[Row]:
    """The rows that give values. No other row may be a heading that says something new."""
    used, headings = [], [row.cells for row in table.headings]
    for row in table.rows:
        name, own = row.cells[table.names], [row.cells[column] for column in columns]
        is_header = [name] == table.header[table.names : table.names + 1]
        has_unit = any(_ON_UNITS.search(cell) or _is_unit(cell) for cell in own)
        is_heading = (is_header or (has_unit and not name)) and any(map(entries.is_text, own))
        if _names_a_region(name, mesh):
            used.append(row)
        elif is_heading and row.cells not in headings:
            raise InputError(
                f"line {row.line} is a further heading, which may change what the values mean; "
                "keep one header, with the unit in it, as in k [W/(m K)]"
            )
    return used


def on_other_lines(text: str, table: Table, used: list[Row]) -> list[Notice]:
    """A warning for each title, comment or remark that may state a unit."""
    headings = [row.cells for row in table.headings]
    understood = {row.line for row in (*table.headings, *used)}
    for row in table.rows:
        if any(map(entries.is_number, row.cells)) or row.cells in headings:
            understood.add(row.line)
    return [
        warning(f"The line {shorten(line.strip())} of the table is not used, nor any unit in it.")
        for number, line in enumerate(text.split("\n"), start=1)
        if number not in understood and _ON_UNITS.search(line)
    ]


def columns_of_units(table: Table, columns: list[int]) -> dict[int, int]:
    """For each column of values, the one beside it that gives each row's unit, if all have one."""
    if any(table.units[column] for column in columns):
        return {}

    def holds_units(other: int) -> bool:
        cells = [row.cells[other] for row in table.rows if 0 <= other < len(row.cells)]
        return other != table.names and any("/" in cell and _is_unit(cell) for cell in cells)

    def beside(column: int, step: int) -> int:
        return beside(column + step, step) if column in columns else column

    after = {column: beside(column, step=1) for column in columns}
    if all(map(holds_units, after.values())):
        return after
    # A unit before the values may belong to the column before it.
    before = {column: beside(column, step=-1) for column in columns}
    is_ours = all(other - 1 in (table.names, *columns) for other in before.values())
    return before if is_ours and all(map(holds_units, before.values())) else {}
