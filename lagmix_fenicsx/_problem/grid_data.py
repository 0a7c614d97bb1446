"""From the table that names a grid to its values, cropped, translated and in their shape."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._fields import values
from .._formats.grids.model import Grid, Hints
from .._formats.grids.read import IMAGES, read_grid
from .._system.errors import InputError, located, shorten, unknown
from .._system.files import sha256

KEYS = (
    *("file", "keyword", "cells", "first_row", "scale", "origin", "size", "values", "crop"),
    *("header", "index", "decimal", "layout", "nodata"),
)


@dataclass(frozen=True)
class Files:
    """Where grids come from.

    Attributes:
        folder: The folder to which file names are relative.
        arrays: Grids in memory, under the names that stand for them.
        hashes: Receives the hash of each file that is read.
    """

    folder: Path
    arrays: Mapping[str, np.ndarray]
    hashes: dict[str, str]


def listed(table: dict[str, Any], key: str) -> list[Any]:
    """The name or names that a key gives."""
    names = table.get(key, [])
    names = names if isinstance(names, list) else [names]
    if not all(isinstance(name, str) for name in names) or (key in table and not names):
        raise InputError(f"{key}: found {shorten(table[key])}; give a name in quotes, or a list")
    return names


def load(table: dict[str, Any], dim: int, counts: Any, files: Files, any_dim: bool = False) -> Grid:
    """The grid with its components indexed [z, y, x] or [y, x], in the file's own direction."""
    values.check_keys(table, KEYS)
    with located("cells"):
        given = values.counts(table["cells"], dim) if "cells" in table else None
    names, keywords = listed(table, "file"), listed(table, "keyword") or [None]
    if len(names) == 1 and "*" in names[0]:
        found = [str(path.relative_to(files.folder)) for path in files.folder.glob(names[0])]
        names = sorted(found, key=lambda n: re.sub(r"\d+", lambda m: m[0].zfill(12), n)) or names
    grids = []
    for name in names:
        if name in files.arrays:
            grids.append(Grid([np.asarray(files.arrays[name], dtype=float)]))
            continue
        hints = Hints(dim, given or counts, table)
        own = [read_grid(files.folder / name, keyword, hints) for keyword in keywords]
        grids += [replace(g, components=g.components[:1]) for g in own] if len(own) > 1 else own
        files.hashes[name] = sha256(files.folder / name)
    grid = replace(grids[0], components=[c for g in grids for c in g.components])
    with located(files.folder / names[0]):
        if len({c.shape for c in grid.components}) > 1:
            raise InputError("its arrays differ in shape; give them one")
        if names[0].lower().endswith(IMAGES):
            grid.components = [np.array(grid.components)] if len(names) > 1 else grid.components
            if "values" not in table and grid.components[0].dtype.kind != "f":
                greys = ", ".join(f"{grey} = ..." for grey in np.unique(grid.components[0])[:6])
                raise InputError(
                    f"an image holds grey values; give each its value, as in values = {{ {greys} }}"
                )
        if "crop" in table:
            grid.components = [_cropped(c, table["crop"]) for c in grid.components]
            grid.stated, grid.origin, grid.size, grid.sealed = (
                True,
                None,
                None,
                grid.sealed and [_cropped(s, table["crop"]) for s in grid.sealed],
            )
        grid.components = [_translated(c, table) for c in grid.components]
        _shape(
            grid,
            min(max(grid.components[0].ndim, 2), 3) if any_dim and not given else dim,
            given,
            counts,
        )
    if (
        all(np.array_equal(c, grid.components[0], equal_nan=True) for c in grid.components)
        and len(grids) == 1
    ):
        grid.components = grid.components[:1]
    first = table.get("first_row", "top" if grid.top_first else "bottom")
    if first not in ("top", "bottom"):
        raise unknown("first_row", first, ("top", "bottom"))
    grid.top_first = first == "top"
    known = np.concatenate([c[~np.isnan(c)] for c in grid.components])
    size = " x ".join(map(str, grid.components[0].shape[::-1]))
    span = f"values from {known.min():.6g} to {known.max():.6g}" if len(known) else "no values"
    grid.notices = [" ".join([f"{names[0]}: a grid of {size} cells, with {span}.", *grid.notices])]
    return grid


def _cropped(array: np.ndarray, crop: Any) -> np.ndarray:
    """The part of an array that NumPy's slices name, as in "0:48, 0:48, 5"."""
    parts = [
        re.fullmatch(r"\s*(-?\d{0,9})\s*(?:(:)\s*(-?\d{0,9})\s*)?", p)
        for p in str(crop).strip("[]").split(",")
    ]
    try:
        index = [
            slice(int(m[1]) if m[1] else None, int(m[3]) if m[3] else None) if m[2] else int(m[1])  # type: ignore[index]
            for m in parts
        ]
        if array.ndim > 1 and array[tuple(index)].size:
            return np.asarray(array[tuple(index)])
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError(
        f"crop: {shorten(crop)} is no part of an array of shape {array.shape}; "
        'write it as in "0:48, :, 5"'
    )


def _translated(array: np.ndarray, table: dict[str, Any]) -> np.ndarray:
    """The array after its no-data value and its table of values."""
    result = array.astype(float)
    with located("nodata"):
        result[array == values.number(table["nodata"]) if "nodata" in table else False] = np.nan
    if "values" in table:
        with located("values"):
            if not isinstance(given := table["values"], dict):
                raise InputError(
                    "give a table from grey value to permeability, such as { 0 = 1, 255 = 0 }; "
                    "no list"
                )
            known = {
                key if key == "default" else values.number(key): values.number(v)
                for key, v in given.items()
            }
            greys, index = np.unique(result, return_inverse=True)
            if missing := [
                g for g in greys if g == g and g not in known and "default" not in known
            ]:
                raise InputError(
                    f"the value {missing[0]:g} occurs but is not listed; add it, or add default"
                )
            result = np.array([known.get(g, known.get("default")) if g == g else g for g in greys])[
                index
            ]
    return result


def _shape(grid: Grid, dim: int, given: list[int] | None, counts: list[int] | None) -> None:
    """Give the grid's arrays their shape: the file's own, the given one, or a built-in mesh's."""
    array = grid.components[0]
    if grid.stated:
        shape = (1,) * (dim - array.ndim) + array.shape[array.ndim > dim and len(array) == 1 :]
        if len(shape) != dim or (given and shape != tuple(given[::-1])):
            raise InputError(
                f"the file states a grid of {' x '.join(map(str, array.shape[::-1]))} cells, which "
                'does not fit this case; correct cells, or pick a part with crop = "..."'
            )
    elif given or (array.ndim != dim and counts is not None):
        shape = tuple((given or counts or [])[::-1])
    elif array.ndim == dim and array.size:
        shape = array.shape
        if counts is not None and list(shape) == counts != counts[::-1]:
            shape = shape[::-1]  # Most likely transposed: refused below.
        elif counts is not None and array.size == math.prod(counts):
            shape = tuple(counts[::-1])
    else:
        raise InputError("the file does not give the grid's shape; add cells = [nx, ny]")
    size = " x ".join(map(str, shape[::-1]))
    if (
        dim == 3
        and array.size == 3 * math.prod(shape)
        and len(grid.components) == 1
        and array.ndim < 3
    ):
        grid.components = list(array.reshape(3, -1))
        grid.notices.append("Its three blocks are taken along x, y and z.")
    elif array.size != math.prod(shape):
        raise InputError(
            f"the file has {array.size:,} values, but a grid of {size} cells needs "
            f"{math.prod(shape):,}; correct the file, or give its shape as cells = [...]"
        )
    elif array.shape != shape and array.shape == shape[::-1]:
        raise InputError(
            f"the array has shape {array.shape}, but x must run along its rows, which for "
            f"{size} cells means {shape}; transpose it, or give its shape as cells = [...]"
        )
    grid.components = [c.reshape(shape) for c in grid.components]
    grid.sealed = grid.sealed and [s.reshape(shape) for s in grid.sealed]
