"""Tables in which each row holds the position of a cell, and then its values."""

import math
import re

import numpy as np

from ...._system.errors import InputError, printable
from ..ledger import Ledger
from .model import Grid, Hints, even_widths

# In a list, each coordinate repeats. If more than this share of them differ, it is no list.
_MOST_DISTINCT = 0.7
# Fewer rows than a list of 3 x 2 cells has may look like a list by chance.
_FEWEST_LISTED = 6
# Positions that were typed with a few digits are evenly spaced to this relative error.
_EVEN = 1e-3
# The letters by which the names of a tensor's columns may differ. Each sorts in the axes' order.
_AXIS_LETTERS = ("xy", "xz", "xyz", "hv", "12", "123")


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
