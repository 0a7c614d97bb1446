"""Tables that list a position and its values in each row."""

import itertools
import math
import re
from dataclasses import dataclass

import numpy as np

from ...._system.errors import InputError, printable
from ..mesh_file import Ledger
from .model import Grid, Hints, even_widths

# In a list, each coordinate repeats. If more than this share of them differ, it is no list.
_MOST_DISTINCT = 0.7
# Fewer rows than a list of 3 x 2 cells has may look like a list by chance.
_FEWEST_LISTED = 6
# In a wider table, only the first columns are tried as positions.
_WIDEST_LIST = 9
# Positions that were typed with a few digits are evenly spaced to this relative error.
_EVEN = 1e-3
# The letters by which the names of a tensor's columns may differ. Each sorts in the axes' order.
_AXIS_LETTERS = ("xy", "xz", "xyz", "hv", "12", "123")

# Each way to name a position, with the names of its columns along x, y and z.
_NAMINGS = (
    (
        r"x|r|radius|east(ing)?|lon(g|gitude)?|points:0",
        r"y|north(ing)?|lat(itude)?|points:1",
        r"z|elev(ation)?|height|depth|points:2",
    ),
    ("i|ix", "j|[ij]y", "k|[ik]z"),
    ("c|cols?|columns?", "r|rows?", "l|lay(er)?s?|slice"),
)
# These count downwards or southwards, as the rows of a table do.
_DESCENDING = "depth|rows?|lay(er)?s?|slice"
# Such a name may be adorned, as in "Centroid_X", "xcoord" or "x (m)".
_ADORNMENT = r"(c|m|coord|cent|pos|loc|cell|grid|point|utm|ind|idx)[a-z]*"
_ADORNED = rf"((?!.[\W_]?[xyz]\b){_ADORNMENT}[\W_]?)?({{}})({_ADORNMENT})?(?![a-z0-9])"


@dataclass(frozen=True)
class Positions:
    """The columns that hold a position.

    Attributes:
        columns: Their indices, x first.
        descending: For each, whether the coordinate falls as its entries rise.
        are_lengths: Whether their steps are the sizes of the cells.
    """

    columns: list[int]
    descending: list[bool]
    are_lengths: bool = True


def named_positions(header: list[str], columns: int, hints: Hints) -> Positions | None:
    """The columns that the header of a table with so many columns names as a position."""
    names = [name.casefold() for name in header]
    if hints.table.get("layout") == "grid" or names[:3] == ["a", "b", "c"]:
        return None
    for naming in _NAMINGS:
        found = [column for axis in naming if (column := _column(names, axis)) is not None]
        # One column must be left for the values, as in "x, y, z" or "i, j, k".
        found = found[: min(hints.dim, columns - 1)]
        # Words that do not match the columns one to one are a title, unless they start with these.
        is_header = len(names) == columns or sorted(found) == list(range(len(found)))
        if len(found) > 1 and is_header:
            descending = [_is_named(names[column], _DESCENDING) for column in found]
            if naming == _NAMINGS[-1]:
                return Positions(found, [False, True, True][: len(found)], are_lengths=False)
            return Positions(found, descending)
    return None


def _is_named(name: str, pattern: str) -> bool:
    return bool(re.match(_ADORNED.format(pattern), name))


def _column(names: list[str], pattern: str) -> int | None:
    """The column of that name. Of x and x_perm, it is the shorter."""
    fitting = [column for column, name in enumerate(names) if _is_named(name, pattern)]
    return min(fitting, key=lambda column: len(names[column]), default=None)


def has_even_steps(values: np.ndarray) -> bool:
    """Whether the values rise or fall by equal steps."""
    steps = np.diff(values)
    return bool(np.allclose(steps, steps[:1], rtol=_EVEN, atol=0) and steps.all())


def as_list(array: np.ndarray, header: list[str], hints: Hints, ledger: Ledger) -> Grid | None:
    """The grid from rows of a position and its values, if that is what the table holds."""
    layout, columns = hints.table.get("layout"), array.shape[1]
    if layout not in (None, "grid", "list"):
        raise InputError('layout: give "grid" or "list"; no other is known')
    named = named_positions(header, columns, hints)
    if columns == len(header) == 2 and not layout and {"x", "y", "z"} & set(map(str.lower, header)):
        raise InputError(
            "its header names a position, but a list needs two of them and a value; add the "
            'missing column, or add layout = "grid" if it is no list'
        )
    dim = hints.dim
    if not hints.is_dim_known and named:
        dim = len(named.columns)
    elif not hints.is_dim_known:
        dim = 2 if columns == 3 else 3
    if layout == "grid" or not (named or layout or _is_unnamed_list(array, dim, hints)):
        return None
    positions = named or Positions(list(range(dim)), descending=[False] * dim)
    if len(positions.columns) != dim or columns not in (dim + 1, 2 * dim):
        raise InputError(
            f"a list in {dim}D has {dim} columns of positions and 1 or {dim} of values, but "
            f"this has {columns} in all; keep only those, or name a mesh of its dimension, or "
            'add layout = "grid" if it is no list'
        )

    names = header if len(header) == columns else [str(n + 1) for n in range(columns)]
    others = [column for column in range(columns) if column not in positions.columns]
    if len(others) > 1 and len(header) == columns:
        others = [others[n] for n in _order_of_components([names[column] for column in others])]
    if _filled_share(array[:, positions.columns]) != 1:
        raise InputError(
            "the positions in the list do not fill an even grid; give every cell once, "
            'or add layout = "grid" if it is no list'
        )
    axes, values = (", ".join(names[n] for n in part) for part in (positions.columns, others))
    text = printable(
        f"It is read as a list, with the position along {', '.join('xyz'[:dim])} in the columns "
        f"{axes}, and the values in {values}."
    )
    if named or layout or len(header) != columns:
        ledger.note(text)
    else:
        ledger.warn(f"{text} If that is not meant, name the columns of the position x, y and z.")
    grid = _grid(array, positions, others)
    if positions.are_lengths:
        grid.length_unit = _length_unit([names[n] for n in positions.columns], ledger)
    return grid


def _length_unit(names: list[str], ledger: Ledger) -> str:
    """The one unit that the names of the positions give, as in x (m)."""
    if any(_is_named(name.casefold(), "lon(g|gitude)?") for name in names):
        ledger.warn("Degrees of longitude and latitude are taken as lengths; project them first.")
    units = {unit for name in names for unit in re.findall(r"[(\[]\s*(\w+)\s*[)\]]$", name)}
    if len(units) > 1:
        raise InputError(
            f"the columns {printable(', '.join(names))} differ in their units; use one"
        )
    return "".join(units)


def _filled_share(positions: np.ndarray) -> float:
    """The share of an even grid that some positions fill, or 0 if they repeat or lie on none."""
    ticks = [np.unique(column) for column in positions.T]
    if not all(map(has_even_steps, ticks)) or len(np.unique(positions, axis=0)) < len(positions):
        return 0.0
    return len(positions) / math.prod(map(len, ticks))


def _is_unnamed_list(array: np.ndarray, dim: int, hints: Hints) -> bool:
    """Whether the first columns surely hold positions. A table that may be a list is refused."""
    rows, columns = array.shape
    if hints.cells == [columns, rows] or not 2 < columns <= _WIDEST_LIST:
        return False
    repeating = [n for n in range(columns) if len(np.unique(array[:, n])) <= _MOST_DISTINCT * rows]
    is_in_doubt = False
    if columns in (dim + 1, 2 * dim) and repeating[:dim] == list(range(dim)):
        if rows >= _FEWEST_LISTED and _filled_share(array[:, :dim]) == 1:
            return True
        is_in_doubt = len(np.unique(array[:, :dim], axis=0)) == rows
    choices = [*itertools.combinations(repeating, 2), *itertools.combinations(repeating, 3)]
    shares = (_filled_share(array[:, choice]) for choice in choices if len(choice) < columns)
    if is_in_doubt or (rows >= _FEWEST_LISTED and any(share > 0.5 for share in shares)):
        raise InputError(
            'this may be a grid, or a list of positions and values; add layout = "grid", or '
            'layout = "list" if the position comes first, or a header such as k,x,y'
        )
    return False


def _order_of_components(names: list[str]) -> list[int]:
    """The columns of a diagonal tensor, x first. Others, such as a porosity, are refused."""
    places = zip(*(name.casefold() for name in names), strict=False)
    letters = next((letters for letters in places if len(set(letters)) > 1), ())
    if "".join(sorted(letters)) not in _AXIS_LETTERS:
        raise InputError(
            f"the columns {printable(', '.join(names))} are not named after the axes; keep only "
            "the column that is meant, or name those of a tensor as in kx and ky"
        )
    return sorted(range(len(letters)), key=lambda column: letters[column])


def _grid(array: np.ndarray, positions: Positions, value_columns: list[int]) -> Grid:
    places = array[:, positions.columns]
    counts = [len(np.unique(column)) for column in places.T]
    in_order = array[np.lexsort(places.T)]
    components = [in_order[:, column].reshape(counts[::-1]) for column in value_columns]
    grid = Grid(components, stated=True, descending=positions.descending)
    if positions.are_lengths and max(counts) > 1:
        steps = np.ptp(places, axis=0) / np.maximum(np.array(counts) - 1, 1)
        steps[steps == 0] = 1  # A single layer has no spacing to show its thickness.
        grid.widths = even_widths(counts, steps.tolist())
        # A depth does not say where the top lies.
        if not any(positions.descending) and min(counts) > 1:
            grid.origin = places.min(axis=0) - steps / 2
    return grid
