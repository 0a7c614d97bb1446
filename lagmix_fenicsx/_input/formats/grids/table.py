"""Grids as people save them from a spreadsheet or a script: as rows, or as positions and values."""

import math
import re

import numpy as np

from ...._system.errors import InputError
from ..mesh_file import Ledger
from . import entries
from .entries import Row, is_text
from .model import Grid, GridFile, Hints
from .positions import as_list, has_even_steps, named_positions

KEYS = ("header", "index", "decimal", "layout")


def read(file: GridFile) -> Grid:
    """The values of a table, less its title and labels, or of a list of positions and values."""
    options, ledger = file.hints.table, file.ledger
    if "\0" in file.text:
        raise InputError(
            "this is neither text nor a known binary format; for a raw volume, add cells = "
            '[nx, ny, nz] and its type, as in dtype = "uint8"'
        )
    titles, rows = _split_off_titles(entries.rows(file.text, ledger), options.get("header"))
    grid = _grid(titles, rows, file)
    lines_above = rows[0].line - 1
    grid.headings = file.text.split("\n", lines_above)[:lines_above]
    return grid


def _grid(titles: list[Row], rows: list[Row], file: GridFile) -> Grid:
    options, ledger = file.hints.table, file.ledger
    for title in titles:
        ledger.found("title or header line", [str(title.line)])
    header = titles[-1].cells if titles else []
    if len(header) > 1 and all(len(row.cells) > 1 and not row.cells[-1] for row in rows):
        raise InputError(
            f"the last column, {header[-1]!r}, is empty; fill it in, or remove it from the table"
        )
    has_blank_corner = bool(header) and not header[0]
    has_labels = options.get("index", has_blank_corner or all(is_text(r.cells[0]) for r in rows))
    if has_labels:
        rows = [Row(row.line, row.cells[1:]) for row in rows]
        ledger.note("The first column is taken as labels.")

    columns = max(len(row.cells) for row in rows)
    # The names of a list's columns may stand above a line of units.
    lines = [_names(title.cells) for title in reversed(titles)]
    lines = lines or [_names(entries.commented_header(file.text, rows[0].line))]
    names = next(
        (line for line in lines[:2] if named_positions(line, columns, file.hints)), lines[0]
    )
    if has_labels and (len(names) > columns or has_blank_corner):
        names = names[1:]
    values = entries.numbers(rows, options.get("decimal"))
    short = next((row for row in rows if len(row.cells) < columns), None)
    if short and (options.get("layout") == "list" or named_positions(names, columns, file.hints)):
        raise InputError(
            f"line {short.line} has {len(short.cells)} entries, and others have {columns}; "
            "give every row of the list a position and its values"
        )
    has_repeats = any("*" in cell for row in rows for cell in row.cells)
    if short or has_repeats or min(len(values), len(values[0])) < 2:
        return Grid([np.concatenate(values)])
    array = np.array(values)
    if listed := as_list(array, names, file.hints, ledger):
        return listed
    may_have_header = len(header) <= 1 and "header" not in options
    may_have_index = not has_labels and "index" not in options
    return Grid([_unnumbered(array, may_have_header, may_have_index, file.hints, ledger)])


def _names(header: list[str]) -> list[str]:
    """The entries of a header, less a comment sign and less units that stand by themselves."""
    return [entry for entry in header if not re.fullmatch(r"%|[(\[].*[)\]]", entry)]


def _split_off_titles(rows: list[Row], header: bool | None) -> tuple[list[Row], list[Row]]:
    """The rows of titles, of which the last may be a header, and the rows of values."""
    count = 0
    while count < len(rows) and _is_title(rows[count].cells):
        count += 1
    if count < len(rows):
        is_asked_for = bool(header) and count == 0
        is_named = count > 0 and _names_every_column(rows[count - 1], rows[count])
        may_be_numbered = header is not False and not is_named
        if is_asked_for or (may_be_numbered and _starts_with_numbered_header(rows[count:], header)):
            count += 1
    if count == len(rows):
        raise InputError("the file holds no number; give one value for each grid cell")
    return rows[:count], rows[count:]


def _is_title(cells: list[str]) -> bool:
    """Whether a row starts with a word, and is no label followed by numbers."""
    words = [is_text(cell) for cell in cells if cell]
    return bool(words) and words[0] and (len(words) == 1 or any(words[1:]))


def _names_every_column(title: Row, below: Row) -> bool:
    return len(title.cells) == len(below.cells) and all(map(is_text, title.cells))


def _starts_with_numbered_header(rows: list[Row], header: bool | None) -> bool:
    """Whether the first row has even steps after a corner that is blank, or the only word."""
    corner, *rest = rows[0].cells
    is_blank = not corner and len(rows) > 1
    is_only_word = is_text(corner) and not is_text(rows[-1].cells[0])
    if not rest or not (is_blank or is_only_word):
        return False
    across, down = _numbers(rest), _numbers([row.cells[0] for row in rows[1:]])
    if across is None or not has_even_steps(across):
        return False
    # Labels are words, or numbers in order. Above any others, a blank may be a missing value.
    is_in_order = down is None or np.all(np.diff(down) > 0) or np.all(np.diff(down) < 0)
    if is_blank and not (is_in_order or header):
        raise InputError(
            f"line {rows[0].line} starts with an empty entry; fill it in, or add header = true "
            "if the first row and column are labels"
        )
    return True


def _numbers(cells: list[str]) -> np.ndarray | None:
    try:
        return np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None


def _counts_up(values: np.ndarray) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _unnumbered(
    array: np.ndarray, may_have_header: bool, may_have_index: bool, hints: Hints, ledger: Ledger
) -> np.ndarray:
    """The table less a first row or column that only numbers the others."""
    if max(array.shape) < 4 and not np.any(array % 1):  # such a table counts up by chance
        return array
    row_counts_up = may_have_header and _looks_numbered(array[0], hints)
    column_counts_up = may_have_index and _looks_numbered(array[:, 0], hints)
    # Each reading leaves out so many rows and columns. The first that fits the mesh is taken.
    readings = [(r, c) for r in range(1 + row_counts_up) for c in range(1 + column_counts_up)]
    sizes = (math.prod(hints.cells), 3 * math.prod(hints.cells)) if hints.cells else ()
    for rows, columns in readings:
        if array[rows:, columns:].size in sizes:
            if rows:
                ledger.note("The first row is taken as labels.")
            if columns:
                ledger.note("The first column is taken as labels.")
            return array[rows:, columns:]
    if (row_counts_up and array.shape[1] > 2) or (column_counts_up and len(array) > 2):
        what, key = ("row", "header") if row_counts_up else ("column", "index")
        raise InputError(
            f"the first {what} counts up, so it may be labels or values; "
            f"add {key} = true or {key} = false"
        )
    return array


def _looks_numbered(line: np.ndarray, hints: Hints) -> bool:
    """Whether a row or column counts up, perhaps after a corner."""
    if len(line) <= 2 and not hints.cells:
        return False
    return _counts_up(line) or (len(line) > 3 and _counts_up(line[1:]))
