"""From the arrays of a deck to a grid of permeabilities."""

import math
import re

import numpy as np

from ....._system.errors import InputError, unknown
from ...mesh_file import Ledger, refusal
from ..model import Grid, GridFile, in_words
from .deck import EDITED, Deck
from .geometry import Geometry, geometry
from .keywords import GEOMETRY, MULTIPLIERS, PERMEABILITIES, PORE_FACTORS

_LENGTH_UNITS = {"FIELD": "ft", "LAB": "cm"}
# In field units, lengths are in feet but pore volumes are in barrels of 9702 cubic inches.
_CUBIC_FEET_PER_BARREL = 9702 / 12**3


def read(file: GridFile) -> Grid:
    """The permeability that a deck gives, or the array of one keyword."""
    hints, ledger = file.hints, file.ledger
    wanted = file.keyword.upper() if file.keyword else None
    # With a list of keywords, the deck is read once for each, and each gives one axis.
    is_one_axis = isinstance(hints.table.get("keyword"), list)
    asked_for = [word.upper() for word in hints.table["keyword"]] if is_one_axis else [wanted or ""]
    deck = Deck(asked_for, hints, file.path.parent, ledger)
    with np.errstate(all="ignore"):
        deck.run(file.text)

    first = wanted or ("PERMX" if len(deck.arrays) != 1 else next(iter(deck.arrays)))
    if first not in deck.arrays:
        raise unknown("keyword", first, ledger.left_out("keyword"))
    count = _cell_count(deck, first)
    axes = _axes(deck, hints.dim)
    layout = _geometry(deck, ledger)
    active = _active(deck, count, layout, ledger)
    names = [first] * len(axes) if wanted else _names_by_axis(deck, first, axes, ledger)
    ledger.used("keyword", names)

    grid = Grid([], stated=deck.stated, names=names)
    if first in PERMEABILITIES:  # All of Eclipse's systems of units have it in millidarcies.
        grid.headings = [f"{first} (mD)"]
    shape = [deck.shape[axis] for axis in axes[::-1]] if deck.stated and deck.shape else [-1]
    for name, axis in zip(names, axes, strict=True):
        is_along_layers = name != "PERMZ" if is_one_axis and name in PERMEABILITIES else axis < 2
        grid.components.append(_component(deck, name, active, is_along_layers).reshape(shape))
    sealed = [_sealed(deck, axis, count, ledger).reshape(shape) for axis in axes]
    if np.any(sealed):
        grid.sealed = sealed
    if layout is not None:
        _place(grid, layout, axes, deck, ledger)
        own = re.search(r"(?m)^\s*GRIDUNIT\s+'?(\w+)", file.text)
        grid.length_unit = own[1].lower() if own else _LENGTH_UNITS.get(deck.units, "")
    return grid


def _cell_count(deck: Deck, first: str) -> int:
    """The number of cells, which every array that acts on them must have."""
    count = math.prod(deck.shape) if deck.stated and deck.shape else deck.arrays[first].size
    for name, array in list(deck.arrays.items()):
        if name in GEOMETRY or array.size == count:
            continue
        if name == "PORO" and name != first and np.all(array > 0):
            del deck.arrays[name]  # It makes no cell inactive, so its length is of no concern.
            continue
        raise InputError(f"{name} has {array.size:,} values for {count:,} cells; correct it")
    return count


def _axes(deck: Deck, dim: int) -> list[int]:
    """The grid's axes that the mesh has."""
    if dim == 3:
        return [0, 1, 2]
    if not deck.stated or deck.shape is None:
        # The second axis may be y or z, and these keywords would act differently on the two.
        if {"NTG", "MULTY", "MULTZ"} & set(deck.arrays):
            raise InputError("NTG and multipliers need the grid's shape; add SPECGRID")
        return [0, 1]
    if 1 not in deck.shape:
        raise InputError(
            f"the grid has {in_words(deck.shape)} cells, but the mesh is 2D; use a 3D mesh"
        )
    flat = max(axis for axis in range(3) if deck.shape[axis] == 1)
    return [axis for axis in range(3) if axis != flat]


def _geometry(deck: Deck, ledger: Ledger) -> Geometry | None:
    if deck.stated and deck.shape:
        return geometry(deck.arrays, deck.shape, ledger)
    for name in GEOMETRY:
        if name in deck.arrays and len(np.unique(deck.arrays[name])) > 1:
            raise InputError(f"{name} needs the grid's shape; add SPECGRID or DIMENS")
    return None


def _names_by_axis(deck: Deck, first: str, axes: list[int], ledger: Ledger) -> list[str]:
    """The array that gives the permeability along each axis."""
    arrays = deck.arrays
    names = [PERMEABILITIES[axis] if PERMEABILITIES[axis] in arrays else first for axis in axes]
    if len(axes) == 2 and not deck.stated:
        along_y = arrays[names[1]]
        if not np.array_equal(along_y, arrays.get("PERMZ", along_y)):
            ledger.warn(
                f"It does not say whether the second axis is y or z, so {first} is used along "
                'both axes. Choose as in keyword = ["PERMX", "PERMZ"].'
            )
            return [first, first]
    missing = [PERMEABILITIES[axis] for axis in axes if PERMEABILITIES[axis] not in arrays]
    if missing and first == "PERMX":
        # A deck that gives PERMX alone is isotropic. In any other, this is a guess.
        tell = ledger.warn if len(set(names)) > 1 else ledger.note
        tell(f"PERMX also serves for {' and '.join(missing)}.")
    return names


def _active(deck: Deck, count: int, layout: Geometry | None, ledger: Ledger) -> np.ndarray:
    """The cells that take part in the flow: those with a pore volume, of at least MINPV."""
    active = np.ones(count, dtype=bool)
    for name in PORE_FACTORS:
        if name in deck.arrays:
            active &= deck.arrays[name] != 0
    ledger.used("keyword", (name for name in PORE_FACTORS if name in deck.arrays))
    if deck.least_pore_volume > 0:
        active &= ~(_pore_volumes(deck, layout) < deck.least_pore_volume)
    if deck.pinches_out and not active.all():
        layers = active.reshape(deck.shape[2] if deck.shape else -1, -1)
        has_active_above = np.logical_or.accumulate(layers, axis=0)
        has_active_below = np.logical_or.accumulate(layers[::-1], axis=0)[::-1]
        if np.any(~layers & has_active_above & has_active_below):
            raise refusal("keyword", "PINCH", "may join cells across inactive ones", "remove it")
    return active


def _pore_volumes(deck: Deck, layout: Geometry | None) -> np.ndarray:
    arrays = deck.arrays
    if "PORV" in arrays and np.isfinite(arrays["PORV"]).all():
        return arrays["PORV"]
    widths = [width for width in layout.widths if width is not None] if layout else []
    if len(widths) < 3 or "PORO" not in arrays or "PORV" in arrays:
        raise InputError(
            "MINPV removes cells by their pore volume, which this file does not give; "
            "add PORO and the cells' sizes, or remove MINPV"
        )
    volumes = np.einsum("i,j,k->kji", *widths).ravel()
    if deck.units == "FIELD":
        volumes /= _CUBIC_FEET_PER_BARREL
    return np.asarray(volumes * arrays["PORO"] * arrays.get("NTG", 1) * arrays.get("MULTPV", 1))


def _component(deck: Deck, name: str, active: np.ndarray, is_along_layers: bool) -> np.ndarray:
    values = np.where(active, deck.arrays[name], np.nan)
    # The net-to-gross ratio thins the layers, so it scales the flow along them alone.
    if is_along_layers and "NTG" in deck.arrays:
        with np.errstate(all="ignore"):
            values *= deck.arrays["NTG"]
    if not np.isfinite(values[active]).all():
        raise InputError(f"{name} has no value in some cells; give it for the whole grid")
    return values


def _sealed(deck: Deck, axis: int, count: int, ledger: Ledger) -> np.ndarray:
    """The cells whose face towards the next one along an axis has the multiplier zero."""
    name, neutral = MULTIPLIERS[axis], np.ones(count)
    multipliers = deck.arrays.get(name, neutral) * deck.arrays.get(name + EDITED, neutral)
    if not np.isin(multipliers, (0, 1)).all():
        raise InputError(f"{name} is supported only as 0 or 1; mesh a leaky fault as a thin region")
    ledger.used("keyword", [name])
    return np.asarray(multipliers == 0)


def _place(grid: Grid, layout: Geometry, axes: list[int], deck: Deck, ledger: Ledger) -> None:
    """Give the grid the directions and the widths of its axes."""
    grid.descending = [layout.descending[axis] for axis in axes]
    widths = [layout.widths[axis] for axis in axes]
    given = [width for width in widths if width is not None]
    if len(given) == len(axes):
        grid.widths = given
    elif any(np.ptp(width) > 0 for width in given):
        named = ", ".join(name for name in GEOMETRY if name in deck.arrays)
        raise InputError(f"{named} gives unequal cells, but not along all axes; give DX, DY and DZ")
    elif given:
        ledger.warn("It gives the size of its cells along only some axes, so that is not used.")
