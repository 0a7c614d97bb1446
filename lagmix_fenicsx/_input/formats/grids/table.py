"""Grids as people save them from a spreadsheet or a script: as rows, or as positions and values."""

import math
import re

import numpy as np

from ...._system.errors import InputError, printable
from ..mesh_file import Ledger
from . import entries
from .entries import Row, is_text
from .model import Grid, GridFile, Hints, even_widths

KEYS = ("header", "index", "decimal", "layout")

# In a list, each coordinate repeats. If more than this share of them differ, it is no list.
_MOST_DISTINCT = 0.7
# Fewer rows than a list of 3 x 2 cells has may look like a list by chance.
_FEWEST_LISTED = 6
# Positions that were typed with a few digits are evenly spaced to this relative error.
_EVEN = 1e-3
# The letters by which the names of a tensor's columns may differ. Each sorts in the axes' order.
_AXIS_LETTERS = ("xy", "xz", "xyz", "hv", "12", "123")


def read(file: GridFile) -> Grid:
    """The values of a table, less its title and labels, or of a list of positions and values."""
    options, ledger = file.hints.table, file.ledger
    if "\0" in file.text:
        raise InputError(
            "this is neither text nor a known binary format; for a raw volume, add cells = "
            '[nx, ny, nz] and its type, as in dtype = "uint8"'
        )
    titles, rows = _split_off_titles(entries.rows(file.text, ledger), options.get("header"))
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

    values = entries.numbers(rows, options.get("decimal"))
    is_ragged = len({len(row) for row in values}) > 1
    has_repeats = any("*" in cell for row in rows for cell in row.cells)
    if is_ragged or has_repeats or min(len(values), len(values[0])) < 2:
        return Grid([np.concatenate(values)])
    array = np.array(values)
    if listed := as_list(array, header[1:] if has_labels else header, file.hints, ledger):
        return listed
    may_have_header = len(header) <= 1 and "header" not in options
    may_have_index = not has_labels and "index" not in options
    return Grid([_unnumbered(array, may_have_header, may_have_index, file.hints, ledger)])


def _split_off_titles(rows: list[Row], header: bool | None) -> tuple[list[Row], list[Row]]:
    """The rows of titles, of which the last may be a header, and the rows of values."""
    count = 0
    while count < len(rows) and _is_title(rows[count].cells):
        count += 1
    if count < len(rows):
        is_asked_for = bool(header) and count == 0
        if is_asked_for or (header is None and _starts_with_numbered_header(rows[count:])):
            count += 1
    if count == len(rows):
        raise InputError("the file holds no number; give one value for each grid cell")
    return rows[:count], rows[count:]


def _is_title(cells: list[str]) -> bool:
    """Whether a row starts with a word, and is no label followed by numbers."""
    words = [is_text(cell) for cell in cells if cell]
    return bool(words) and words[0] and (len(words) == 1 or any(words[1:]))


def _starts_with_numbered_header(rows: list[Row]) -> bool:
    """Whether the first row has even steps after a corner that is blank, or the only word."""
    corner, *rest = rows[0].cells
    is_blank = not corner and len(rows) > 1
    is_only_word = is_text(corner) and not is_text(rows[-1].cells[0])
    if not rest or not (is_blank or is_only_word):
        return False
    try:
        return has_even_steps(np.array([float(cell.replace(",", ".")) for cell in rest]))
    except ValueError:
        return False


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


def has_even_steps(values: np.ndarray) -> bool:
    """Whether the values rise or fall by equal steps."""
    steps = np.diff(values)
    return bool(np.allclose(steps, steps[:1], rtol=_EVEN, atol=0) and steps.all())


def as_list(array: np.ndarray, header: list[str], hints: Hints, ledger: Ledger) -> Grid | None:
    """The grid from rows of a position and its values, if that is what the table holds."""
    layout, columns = hints.table.get("layout"), array.shape[1]
    if layout not in (None, "grid", "list"):
        raise InputError('layout: give "grid" or "list"; no other is known')
    if layout == "grid":
        return None
    dim = _dimension(columns, header, hints)
    order = _order_of_positions(header, dim)
    is_surely_list = bool(order or layout)
    if columns not in (dim + 1, 2 * dim):
        if is_surely_list:
            raise InputError(
                f"a list in {dim}D has {dim} columns of positions and 1 or {dim} of values, but "
                f"this has {columns} in all; keep only those, or name a mesh of its dimension, or "
                'add layout = "grid" if it is no list'
            )
        return None

    positions = array[:, order or list(range(dim))]
    ticks = [np.unique(column) for column in positions.T]
    counts = [len(axis) for axis in ticks]
    is_distinct = len(np.unique(positions, axis=0)) == len(array)
    is_full = is_distinct and math.prod(counts) == len(array) and all(map(has_even_steps, ticks))
    if not is_surely_list:
        fits_as_grid = hints.cells == list(array.shape[::-1])
        if fits_as_grid or not is_distinct or max(counts) > _MOST_DISTINCT * len(array):
            return None
        if not is_full or len(array) < _FEWEST_LISTED:
            raise InputError(
                "this may be a grid, or a list of positions and values; "
                'add layout = "grid" or layout = "list"'
            )
    if not is_full:
        raise InputError("the positions in the list do not fill an even grid; give every cell once")

    ledger.note("It is read as a list of positions and values.")
    values = array[:, dim:]
    if values.shape[1] > 1:
        if len(header) == columns:
            values = values[:, _order_of_components(header[dim:])]
        ledger.note(f"Its last {dim} columns give the values along the axes.")
    return _grid(positions, values, ticks)


def _dimension(columns: int, header: list[str], hints: Hints) -> int:
    """The number of columns that hold the position, if the table is a list."""
    if hints.is_dim_known:
        return hints.dim
    if _order_of_positions(header, 3):
        return 3
    return 2 if columns == 3 or _order_of_positions(header, 2) else 3


def _order_of_positions(header: list[str], dim: int) -> list[int]:
    """The columns of x, y and z, if the header starts with their names or with i, j and k."""
    names = [name.casefold() for name in header[:dim]]
    if len(header) <= dim or any(re.match(r"k_?[xyzhv]", name) for name in names):
        return []
    return _sorting([name[:1] for name in names], allowed=("xyz"[:dim], "ijk"[:dim]))


def _order_of_components(names: list[str]) -> list[int]:
    """The columns of a diagonal tensor, x first. Others, such as a porosity, are refused."""
    places = zip(*(name.casefold() for name in names), strict=False)
    first_difference = next((letters for letters in places if len(set(letters)) > 1), ())
    if order := _sorting(list(first_difference), allowed=_AXIS_LETTERS):
        return order
    raise InputError(
        f"the columns {printable(', '.join(names))} are not named after the axes; keep only the "
        "column that is meant, or name those of a tensor as in kx and ky"
    )


def _sorting(letters: list[str], allowed: tuple[str, ...]) -> list[int]:
    """The order that sorts the letters, or nothing unless they then spell an allowed word."""
    if not all(letters) or "".join(sorted(letters)) not in allowed:
        return []
    return sorted(range(len(letters)), key=lambda column: letters[column])


def _grid(positions: np.ndarray, values: np.ndarray, ticks: list[np.ndarray]) -> Grid:
    counts = [len(axis) for axis in ticks]
    in_order = values[np.lexsort(positions.T)]
    components = [column.reshape(counts[::-1]) for column in in_order.T]
    grid = Grid(components, stated=True, descending=[False] * len(counts))
    if min(counts) > 1:
        steps = np.array([np.ptp(axis) / (len(axis) - 1) for axis in ticks])
        grid.widths = even_widths(counts, steps.tolist())
        grid.origin = positions.min(axis=0) - steps / 2
    return grid
