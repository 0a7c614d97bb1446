"""Data that are given cell by cell: a field of the mesh file, or a grid."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._formats.grids.model import Grid, Hints
from .._formats.grids.read import IMAGES, read_grid
from .._mesh.base import BaseMesh, place
from .._mesh.cut import sealed
from .._mesh.topology import neighbours
from .._system.errors import InputError, located, shorten, unknown
from .._system.files import sha256
from . import values
from .conditions import IMPERMEABLE

# The data that may be given by cell, with their ranks. Each becomes a field of the mesh under its
# own name, so that it follows splitting and is saved with the mesh.
RANKS = {"permeability": 2, "source": 0, "body_force": 1}
SUFFIXES = "csv|tsv|txt|dat|asc|inc|grdecl|data|gslib|out|npy|npz|png|tiff?|bmp"
_GRID_KEYS = ("file", "keyword", "cells", "first_row", "scale", "origin", "size", "values", "crop")
_GRID_KEYS += ("header", "index", "decimal", "layout", "nodata")  # type: ignore[assignment]
KEYS = ("field", *_GRID_KEYS)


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


def is_cellwise(table: Any) -> bool:
    """Whether a datum names a field or a file, and not regions."""
    return isinstance(table, dict) and any(
        isinstance(table.get(key), str | list) for key in ("field", "file")
    )


def mesh_of_grid(case: dict[str, Any], files: Files) -> dict[str, Any]:
    """For a case that names no mesh, the box with one cell for each value of its grid."""
    table = case.get("permeability")
    if not is_cellwise(table) or "file" not in table:  # type: ignore[operator]
        raise InputError('no mesh is named; add mesh = "FILE" above the first [table]')
    assert table is not None
    with located("permeability"):
        try:
            grid = _grid(
                table, 3 if len(table.get("cells", "xyz")) == 3 else 2, None, files, any_dim=True
            )
        except TypeError:
            raise InputError("cells: give a list of whole numbers; one for each axis") from None
    cells = list(grid.components[0].shape[::-1])
    size, origin = (
        np.array(a if b is None else b, dtype=float).tolist()
        for a, b in ((cells, grid.size), ([0] * len(cells), grid.origin))
    )
    return {"size": table.get("size", size), "cells": cells, "origin": table.get("origin", origin)}


def attach(key: str, table: dict[str, Any], mesh: BaseMesh, counts: Any, files: Files) -> BaseMesh:
    """The mesh with a datum's value in each cell as its field of that name.

    `counts` are the numbers of cells of a built-in mesh, or None.
    """
    if "field" in table:
        values.check_keys(table, ("field", "scale"))
        names = []
        for name in _names(table, "field"):
            alike = [other for other in mesh.fields if other.casefold() == name.casefold()]
            if name not in alike and len(alike) != 1:
                raise unknown("cell field", name, mesh.public_fields)
            names.append(name if name in alike else alike[0])
        data = np.hstack([mesh.fields[name].reshape(len(mesh.cells), -1) for name in names])
    else:
        grid = _grid(table, mesh.cell.dim, counts, files)
        index, notices = _locate(grid, table, mesh)
        data = np.column_stack(
            [np.nan_to_num(c[index], posinf=np.inf, neginf=-np.inf) for c in grid.components]
        )
        mesh = replace(mesh, notices=(*mesh.notices, *notices))
        if grid.sealed:
            mesh = sealed(mesh, _sealed_facets(grid, index, mesh), IMPERMEABLE)
    with located("scale"):
        data = data * values.number(table.get("scale", 1))
    return replace(mesh, fields=mesh.fields | {key: _tensors(data, mesh.cell.dim, RANKS[key])})


def _names(table: dict[str, Any], key: str) -> list[Any]:
    names = table.get(key, [])
    names = names if isinstance(names, list) else [names]
    if not all(isinstance(name, str) for name in names) or (key in table and not names):
        raise InputError(f"{key}: found {shorten(table[key])}; give a name in quotes, or a list")
    return names


def _tensors(data: np.ndarray, dim: int, rank: int) -> np.ndarray:
    """Scalars, vectors, or matrices from a diagonal or a full tensor. Files pad them to 3D."""
    width = data.shape[1]
    if width == 1 and rank != 1:
        return data[:, 0]
    if width in (dim, 3) and rank:
        return np.asarray(data[:, :dim] if rank == 1 else data[:, :dim, None] * np.eye(dim))
    if width in (dim * dim, 9) and rank == 2:
        return data.reshape(len(data), math.isqrt(width), -1)[:, :dim, :dim]
    wanted = ("1", str(dim), f"1, {dim} (a diagonal) or {dim * dim} (a matrix)")[rank]
    raise InputError(f"found {width} values per cell; give {wanted}")


def _grid(
    table: dict[str, Any], dim: int, counts: Any, files: Files, any_dim: bool = False
) -> Grid:
    """The grid with its components indexed [z, y, x] or [y, x], in the file's own direction."""
    values.check_keys(table, _GRID_KEYS)
    with located("cells"):
        given = values.counts(table["cells"], dim) if "cells" in table else None
    names, keywords = _names(table, "file"), _names(table, "keyword") or [None]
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


def _locate(
    grid: Grid, table: dict[str, Any], mesh: BaseMesh
) -> tuple[tuple[np.ndarray, ...], list[str]]:
    """The index of the grid cell at the centre of each cell, and notices."""
    dim, shape, notices = (
        mesh.cell.dim,
        np.array(grid.components[0].shape[::-1]),
        list(grid.notices),
    )
    low, size = mesh.points.min(axis=0), mesh.extent
    if grid.size is not None and len(grid.size) == dim and not {"origin", "size"} & set(table):
        start, slack = low if grid.origin is None else grid.origin - mesh.origin, 1e-6 * size
        covers = np.all((start <= low + slack) & (start + grid.size >= low + size - slack))
        if covers and grid.origin is not None:
            low, size = start, grid.size
        elif not np.allclose(grid.size, size, rtol=1e-6, atol=0):
            notices.append(
                f"Warning: the file gives the grid the size {place(grid.size)}. "
                f"It was stretched over the mesh, whose size is {place(size)}."
            )
        elif grid.origin is not None:
            notices.append(f"The grid was moved from {place(grid.origin)} onto the mesh.")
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
    if straddling := int(
        (np.abs(position - index[:, None] - 0.5) > 0.5 + 1e-5).any(axis=(1, 2)).sum()
    ):
        notices.append(
            f"Warning: {straddling:,} cells reach across grid cells. "
            "Each takes the grid's value at "
            "its centre, and the results are for that permeability."
        )
    index[:, -1] = shape[-1] - 1 - index[:, -1] if grid.top_first else index[:, -1]
    return tuple(index.T[::-1]), notices


def _sealed_facets(grid: Grid, index: tuple[np.ndarray, ...], mesh: BaseMesh) -> np.ndarray:
    """The facets that lie between two grid cells whose common face is sealed."""
    sides, facets = neighbours(mesh.cell, mesh.cells), np.zeros(mesh.boundary.shape, dtype=bool)
    a, b = (np.array(index)[:, side // len(mesh.cell.facets)] for side in sides)
    if np.abs(a - b).sum(axis=0).max(initial=0) > 1:
        raise InputError("sealed faces need a mesh that follows the grid; give it the grid's cells")
    for axis, faces in enumerate((grid.sealed or [])[::-1]):
        closed = (a[axis] != b[axis]) & faces[tuple(np.minimum(a, b))]
        facets.flat[np.concatenate([side[closed] for side in sides])] = True
    return facets
