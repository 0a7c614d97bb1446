"""A permeability that is given cell by cell: a field of the mesh file, or a grid file."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._formats.grid import read_grid
from .._mesh.base import BaseMesh
from .._system.errors import InputError, located, shorten, unknown
from .._system.files import sha256
from . import values

# The values become a field of the mesh, so that they follow splitting and can be saved with it.
FIELD = "permeability"
_GRID_KEYS = ("file", "keyword", "cells", "first_row", "scale", "origin", "size")


def is_cellwise(table: Any) -> bool:
    """Whether the permeability names a field or a file, and not regions."""
    return isinstance(table, dict) and any(
        isinstance(table.get(key), str | list) for key in ("field", "file")
    )


def attach(
    table: dict[str, Any], mesh: BaseMesh, folder: Path, counts: Any, hashes: dict[str, str]
) -> BaseMesh:
    """The mesh with the permeability of each cell as its field `FIELD`.

    Args:
        table: The case file's table.
        mesh: The mesh.
        folder: The folder to which file names are relative.
        counts: The cell counts of a built-in mesh, or None.
        hashes: Receives the hash of each file that is read.
    """
    notices: tuple[str, ...] = ()
    if "field" in table:
        values.check_keys(table, ("field", "scale"))
        for name in (names := _names(table, "field")):
            if name not in mesh.fields:
                raise unknown("cell field", name, mesh.fields)
        data = np.hstack([mesh.fields[name].reshape(len(mesh.cells), -1) for name in names])
    else:
        values.check_keys(table, _GRID_KEYS)
        files, keywords = _names(table, "file"), _names(table, "keyword") or [None]
        columns = []
        for name in files:
            for keyword in keywords:
                grid = _shaped(
                    read_grid(folder / name, keyword), folder / name, table, mesh, counts
                )
                column, notices = _sample(grid, table, mesh)
                columns.append(column)
            hashes[name] = sha256(folder / name)
        data = np.column_stack(columns)
    with located("scale"):
        data = data * values.number(table.get("scale", 1))
    fields = mesh.fields | {FIELD: _matrices(data, mesh.cell.dim)}
    return replace(mesh, fields=fields, notices=mesh.notices + notices)


def _names(table: dict[str, Any], key: str) -> list[Any]:
    names = table.get(key, [])
    names = names if isinstance(names, list) else [names]
    if not all(isinstance(name, str) for name in names) or (key in table and not names):
        raise InputError(f"{key}: found {shorten(table[key])}; give a name in quotes, or a list")
    return names


def _matrices(data: np.ndarray, dim: int) -> np.ndarray:
    """Scalars, or matrices from a diagonal or a full tensor, which files pad to 3D."""
    width = data.shape[1]
    if width == 1:
        return data[:, 0]
    if width in (dim, 3):
        return np.asarray(data[:, :dim, None] * np.eye(dim))
    if width in (dim * dim, 9):
        return data.reshape(len(data), math.isqrt(width), -1)[:, :dim, :dim]
    raise InputError(
        f"found {width} values per cell; give 1, {dim} (a diagonal) or {dim * dim} (a matrix)"
    )


def _shaped(
    grid: np.ndarray, path: Path, table: dict[str, Any], mesh: BaseMesh, counts: Any
) -> np.ndarray:
    """The grid indexed [z, y, x] or [y, x], with every index rising along its axis."""
    dim = mesh.cell.dim
    if "cells" in table or (grid.ndim != dim and counts is not None):
        with located("cells"):
            shape = tuple(values.counts(table.get("cells", counts), dim)[::-1])
    elif grid.ndim == dim and grid.size:
        shape = grid.shape
        if counts is not None and list(shape) == counts != counts[::-1]:
            shape = shape[::-1]  # Most likely transposed: refused below.
        elif counts is not None and grid.size == math.prod(counts):
            shape = tuple(counts[::-1])
    else:
        raise InputError(f"{path}: the file does not give the grid's shape; add cells = [nx, ny]")
    size = " x ".join(map(str, shape[::-1]))
    if grid.size != math.prod(shape):
        raise InputError(
            f"{path}: the file has {grid.size:,} values, but a grid of {size} cells needs "
            f"{math.prod(shape):,}; correct the file, or give its shape as cells = [...]"
        )
    if grid.shape != shape and grid.shape == shape[::-1]:
        raise InputError(
            f"{path}: the array has shape {grid.shape}, but x must run along its rows, which for "
            f"{size} cells means {shape}; transpose it, or give its shape as cells = [...]"
        )
    first = table.get("first_row", "top")
    if first not in ("top", "bottom"):
        raise unknown("first_row", first, ("top", "bottom"))
    return grid.reshape(shape)[:: -1 if first == "top" else 1]


def _sample(
    grid: np.ndarray, table: dict[str, Any], mesh: BaseMesh
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The grid's value at the centre of each cell."""
    dim, shape = mesh.cell.dim, np.array(grid.shape[::-1])
    low, size = mesh.points.min(axis=0), mesh.extent
    with located("origin and size"):
        if "origin" in table:
            low = values.number_list(table["origin"], [dim]) - mesh.origin
        if "size" in table:
            size = np.array(values.number_list(table["size"], [dim]))
        if size.min() <= 0:
            raise InputError("a side of the grid is not positive; correct it")
    position = (mesh.nodes[:, : len(mesh.cell.vertices)] - low) / size * shape
    centre = position.mean(axis=1)
    if np.any((centre < 0) | (centre >= shape)):
        raise InputError("the mesh reaches outside the grid; correct the grid's origin and size")
    index = centre.astype(np.int64)
    straddling = int((np.abs(position - index[:, None] - 0.5) > 0.5 + 1e-5).any(axis=(1, 2)).sum())
    notice = (
        f"Warning: {straddling:,} cells reach across grid cells. Each takes the grid's value at "
        "its centre, and the results are for that permeability."
    )
    return grid[tuple(index.T[::-1])], (notice,) if straddling else ()
