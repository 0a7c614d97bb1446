"""Grids as people save them from a spreadsheet or a script."""

import csv
import math
import re

import numpy as np

from ..._system.errors import InputError, shorten
from .model import ITEM, MAX_VALUES, Grid, Hints

_NUMERIC = re.compile(
    r"(?:[0-9]+\*)?[-+]?[.,]?[0-9][0-9.,' \xa0\u202f\u2019]*(?:[eEdD][-+]?[0-9]+)?"
)
# What a spreadsheet writes for a missing value is neither a comment nor a title.
_MISSING = r"#N/[AVD]\b|#[A-Z/0]+[!?]|##+(?=[,;]|$)|--(?=[,;]|$)"
_COMMENT = re.compile(rf"\Asep=.$|(?!{_MISSING})(?<!#)(?:#|--).*", flags=re.MULTILINE)
_NO_VALUE = re.compile(rf"(?i){_MISSING}|nan?|n/a|null|inf|-")

type Row = tuple[int, list[str]]


def parse(text: str, hints: Hints) -> Grid:
    """The values of a table, less its title and labels, or of a list of positions and values."""
    rows, grid = _rows(_COMMENT.sub("", text)), Grid([])
    titles = []
    while rows and _is_title(rows[0][1]):
        titles.append(rows.pop(0))
    if not rows:
        raise InputError("the file holds no number; give one value for each grid cell")
    options = hints.table
    corner = (
        not rows[0][1][0]
        and len(rows) > 1
        and len(rows[0][1]) > 1
        and _counts_up(rows[0][1][1:], False)
    )
    named = _is_text(rows[0][1][0]) and not _is_text(rows[-1][1][0])
    named = named and len(rows[0][1]) > 1 and _counts_up(rows[0][1][1:], False)
    if (options.get("header") and not titles) or (
        (corner or named) and options.get("header") is None
    ):
        titles.append(rows.pop(0))
    unnamed = bool(titles) and not titles[-1][1][0]
    if index := options.get("index", unnamed or all(_is_text(cells[0]) for _, cells in rows)):
        rows = [(number, cells[1:]) for number, cells in rows]
    grid.notices += [f"Line {number} is taken as a title or header." for number, _ in titles[-3:]]
    grid.notices += ["The first column is taken as labels."] * bool(index)

    values = _numbers(rows, options.get("decimal"))
    if (
        len({len(row) for row in values}) > 1
        or min(len(values), len(values[0])) < 2
        or "*" in text.rpartition("\n")[0].partition("\n")[2] + "".join(rows[0][1] + rows[-1][1])
    ):
        grid.components = [np.concatenate(values)]
        return grid
    array = np.array(values)
    heads = [cell.casefold()[:1] for cell in titles[-1][1][bool(index) :]] if titles else []
    if not _as_list(array, heads, hints, grid):
        settled = (
            (bool(titles) and len(titles[-1][1]) > 1) or "header" in options,
            bool(index) or "index" in options,
        )
        grid.components = [_unlabelled(array, settled, hints, grid)]
    return grid


def _rows(text: str) -> list[Row]:
    """The entries of each line that has any, split by the file's separator."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;"')]
    sample = re.sub(
        r'"[^"\n]*"', "0", "\n".join(line for _, line in lines[-max(len(lines) // 2, 1) :][:200])
    )
    separator = next((s for s in ";\t|" if re.search(rf"\S *{re.escape(s)}", sample)), None)
    if separator is None and "," in sample and not re.search(r"\d[ \xa0]+[-+]?\d", sample):
        separator = ","
    if separator is None or (
        separator == "\t" and not re.search(r",|\t\t|^\t|\d \d{3}\b", text, re.M)
    ):
        return [
            (n, [word.rstrip(",") for word in line.replace('"', "").split()]) for n, line in lines
        ]
    try:
        found = [
            (
                n,
                [
                    c.strip()
                    for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                ],
            )
            for n, line in lines
        ]
    except csv.Error:
        raise InputError(
            "a line cannot be split into entries; save the table again as CSV"
        ) from None
    # A spreadsheet pads its rows with empty columns, on either side.
    first = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in found)
    last = max(max((i for i, cell in enumerate(cells) if cell), default=0) for _, cells in found)
    return [(n, cells[first : last + 1] or [""]) for n, cells in found]


def _is_text(cell: str) -> bool:
    return bool(cell) and not _NUMERIC.fullmatch(cell) and not _NO_VALUE.fullmatch(cell)


def _is_title(cells: list[str]) -> bool:
    """Whether a row starts with a word, and is no label followed by numbers."""
    words = [_is_text(cell) for cell in cells if cell]
    return bool(words) and words[0] and (len(words) == 1 or any(words[1:]))


def _counts_up(cells: list[str] | np.ndarray, from_start: bool = True) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ...; unless `from_start`, any even steps."""
    try:
        values = np.array([float(str(cell).replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    steps = np.diff(values)
    if from_start:
        return bool(values[0] in (0, 1) and np.all(steps == 1))
    return bool(np.allclose(steps, steps[:1], rtol=1e-3, atol=0) and steps.all())


def _numbers(rows: list[Row], decimal: str | None) -> list[np.ndarray]:
    marked = [cell for _, cells in rows for cell in cells if "," in cell]
    if decimal not in (None, ".", ","):
        raise InputError('decimal: give "." or ","; no other sign is known')
    if decimal is None and marked:
        grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in marked)
        pointed = any(
            "." in cell and not re.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+", cell)
            for _, cells in rows
            for cell in cells
        )
        if grouped and not pointed and all(cell.count(",") == 1 for cell in marked):
            raise InputError(
                f"in {shorten(marked[0])} the comma may be a decimal sign or may group thousands; "
                'add decimal = "," or decimal = "."'
            )
        decimal = "." if grouped else ","
    group = "[.' \xa0\u202f\u2019]" if decimal == "," else "[,' \xa0\u202f\u2019]"
    thousands, found, room = (
        re.compile(rf"^[-+]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?!\d)"),
        [],
        MAX_VALUES,
    )
    for number, cells in rows:
        counts, values = [], []
        for cell in cells:
            plain = cell
            if decimal == "," or not (item := ITEM.fullmatch(cell)):
                plain = thousands.sub(lambda match: re.sub(group, "", match[0]), cell)
                item = (
                    None
                    if decimal == "," and "." in plain
                    else ITEM.fullmatch(plain.replace(decimal or ".", "."))
                )
            if not item:
                raise InputError(
                    f"line {number}: {shorten(cell)} is not a number; "
                    "write values as 1.5e-3 with one "
                    "decimal sign throughout, leave none empty, and write 0 for a cell with no flow"
                )
            counts.append(int(item[1] or 1))
            values.append(float(item[2].lower().replace("d", "e")))
        if (room := room - sum(counts)) < 0:
            raise InputError(
                f"the grid passes the limit of {MAX_VALUES:,} values; use a coarser one"
            )
        found.append(np.repeat(np.array(values), np.array(counts, dtype=np.int64)))
    return found


def _as_list(array: np.ndarray, heads: list[str], hints: Hints, grid: Grid) -> bool:
    """Fill the grid from rows of a position and its values, if that is what the table holds."""
    dim, layout = hints.dim, hints.table.get("layout")
    if layout not in (None, "grid", "list"):
        raise InputError('layout: give "grid" or "list"; no other is known')
    titled = sorted(heads[:dim]) in (list("xyz"[:dim]), list("ijk"[:dim])) and len(heads) > dim
    if layout == "grid" or array.shape[1] not in (dim + 1, 2 * dim):
        return False
    positions = array[:, np.argsort(heads[:dim])] if titled else array[:, :dim]
    ticks, index = zip(
        *(np.unique(column, return_inverse=True) for column in positions.T), strict=True
    )
    shape = [len(axis) for axis in ticks]
    distinct = len(np.unique(positions, axis=0)) == len(array)
    full = distinct and math.prod(shape) == len(array) and all(_counts_up(t, False) for t in ticks)
    if not (titled or layout):
        if hints.cells == list(array.shape[::-1]) or not distinct or max(shape) > 0.7 * len(array):
            return False
        if not full or len(array) < 6:
            raise InputError(
                "this may be a grid, or a list of positions and values; "
                'add layout = "grid" or layout = "list"'
            )
    if not full:
        raise InputError("the positions in the list do not fill an even grid; give every cell once")
    for column in array[:, dim:].T:
        grid.components.append(np.empty(shape[::-1]))
        grid.components[-1][index[::-1]] = column
    if min(shape) > 1:
        steps = np.array([np.ptp(axis) / (len(axis) - 1) for axis in ticks])
        grid.origin, grid.size = positions.min(axis=0) - steps / 2, steps * shape
    grid.stated, grid.top_first = True, False
    grid.notices.append("It is read as a list of positions and values.")
    return True


def _unlabelled(
    array: np.ndarray, settled: tuple[bool, bool], hints: Hints, grid: Grid
) -> np.ndarray:
    """The table less a first row or column that only numbers the others."""
    tiny = max(array.shape) < 4 and not np.any(array % 1)
    numbered = [
        not known
        and not tiny
        and (len(line) > 2 or bool(hints.cells))
        and (_counts_up(line) or (len(line) > 3 and _counts_up(line[1:])))
        for known, line in zip(settled, (array[0], array[:, 0]), strict=True)
    ]
    readings = [(r, c) for r in range(1 + numbered[0]) for c in range(1 + numbered[1])]
    fitting = [
        (r, c)
        for r, c in readings
        if hints.cells
        and array[r:, c:].size in (math.prod(hints.cells), 3 * math.prod(hints.cells))
    ]
    if (
        len(readings) > 1
        and not fitting
        and max(len(array[0]) * numbered[0], len(array) * numbered[1]) > 2
    ):
        what, key = ("row", "header") if numbered[0] else ("column", "index")
        raise InputError(
            f"the first {what} counts up, so it may be labels or values; "
            f"add {key} = true or {key} = false"
        )
    rows, columns = (fitting or readings)[0]
    grid.notices += [
        f"The first {what} is taken as labels."
        for what, cut in (("row", rows), ("column", columns))
        if cut
    ]
    return array[rows:, columns:]
