"""Data that are given cell by cell: a field of the mesh file, or a grid laid over the mesh."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh, place
from .._mesh.cut import sealed
from .._mesh.topology import neighbours
from .._model.fields import values
from .._system.errors import InputError, located, spelt
from .._system.notices import Notice, caveat, warning
from .conditions import IMPERMEABLE
from .formats.builtin import BYTES_PER_CELL, Rectilinear
from .formats.grids.load import KEYS as GRID_KEYS
from .formats.grids.load import Files, Loaded, listed, load_grid
from .formats.grids.model import Grid
from .headings import on_headings
from .units.labels import in_metres

# The data that may be given by cell, with their ranks. Each becomes a field of the mesh under its
# own name, so that it follows splitting and is saved with the mesh.
RANKS = {"permeability": 2, "source": 0, "body_force": 1}
# A text that ends like this names a file, and is no formula.
SUFFIXES = "csv|tsv|txt|dat|asc|inc|grdecl|data|gslib|sgems|out|npy|npz|png|tiff?|bmp|raw"
KEYS = ("field", *GRID_KEYS)

# Boxes whose sides agree to six digits are the same box, as typed by two people.
_SAME_BOX = 1e-6
# A mesh below this share of its grid along every axis may be in another unit.
_DWARFED = 0.02
# A vertex may lie this share of a grid cell outside it, by the rounding in a mesh file.
_OVERHANG = 1e-5


def is_cellwise(table: object) -> bool:
    """Whether a datum names a field or a file, and not regions."""
    return isinstance(table, dict) and any(
        isinstance(table.get(key), str | list) for key in ("field", "file")
    )


def mesh_of_grid(case: dict[str, Any], files: Files) -> dict[str, Any] | Rectilinear:
    """For a case that names no mesh, the box with one cell for each value of its grid."""
    table: Any = case.get("permeability")
    if not is_cellwise(table) or "file" not in table:
        raise InputError(
            'no mesh is named; add mesh = "FILE" or shapes = [...] above the first [table]'
        )
    with located("permeability"):
        loaded = load_grid(table, files, dim=None, bytes_per_cell=BYTES_PER_CELL)
    grid, dim = loaded.grid, len(loaded.grid.counts)
    size, origin = [float(count) for count in grid.counts], [0.0] * dim
    if grid.size is not None:
        size[: len(grid.size)] = grid.size.tolist()
    if grid.origin is not None:
        origin[: len(grid.origin)] = grid.origin.tolist()
    box = {
        "size": table.get("size", size),
        "cells": grid.counts,
        "origin": table.get("origin", origin),
    }
    if grid.is_even:
        return box
    directions = zip(loaded.widths, grid.descending or [], strict=True)
    return Rectilinear(box, [widths[::-1] if falls else widths for widths, falls in directions])


def attach(
    key: str,
    table: dict[str, Any],
    mesh: BaseMesh,
    counts: list[int] | None,
    files: Files,
    units: dict[str, str],
) -> BaseMesh:
    """The mesh with a datum's value in each cell as its field of that name.

    `counts` are the numbers of cells of a built-in mesh, or None. `units` are the case's.
    """
    if "field" in table:
        values.check_keys(table, ("field", "scale"))
        names = [spelt("cell field", name, mesh.public_fields) for name in listed(table, "field")]
        headings = names
        data = np.hstack([mesh.fields[name].reshape(len(mesh.cells), -1) for name in names])
    else:
        loaded = load_grid(table, files, dim=mesh.cell.dim, mesh_cells=counts)
        headings = loaded.grid.headings
        mesh, data = _from_grid(key, table, mesh, loaded, length=units.get("length", ""))
    with located("scale"):
        scale = values.number(table.get("scale", 1))
    tensors = _tensors(data * scale, mesh.cell.dim, RANKS[key])
    notices = on_headings(headings, key, units=units, scale=scale)
    return replace(mesh, fields=mesh.fields | {key: tensors}, notices=(*mesh.notices, *notices))


def _from_grid(
    key: str, table: dict[str, Any], mesh: BaseMesh, loaded: Loaded, length: str
) -> tuple[BaseMesh, np.ndarray]:
    """The mesh with the grid's notices and sealed faces, and the values by [cell, component]."""
    placement = locate(loaded, table, mesh)
    data = np.column_stack([array[placement.index] for array in loaded.grid.components])
    data[np.isnan(data)] = 0  # a cell with no data neither conducts nor produces
    if key == "permeability" and data.shape[1] <= 3:  # More values are a whole matrix.
        _check_all_axes_conduct(data[:, : mesh.cell.dim], loaded.grid, table)
    notices = [*loaded.notices, *placement.notices]
    ours = in_metres(length)
    own = ours and in_metres(loaded.grid.length_unit)
    if own and ours and not math.isclose(own, ours) and "size" not in table:
        text = (
            f"The grid's file gives its lengths in {loaded.grid.length_unit}. They are not "
            f"converted to {length}; give the grid its size, or make that the case's length."
        )
        notices.append(caveat(text))
    mesh = replace(mesh, notices=(*mesh.notices, *notices))
    if loaded.grid.sealed:
        mesh = sealed(mesh, sealed_facets(loaded.grid, placement, mesh), IMPERMEABLE)
    return mesh, data


def _check_all_axes_conduct(data: np.ndarray, grid: Grid, table: dict[str, Any]) -> None:
    """Refuse cells that conduct along only some axes, as no bound holds for them."""
    is_lacking = (data == 0) & data.any(axis=1, keepdims=True)
    if is_lacking.any():
        axis = int(is_lacking.any(axis=0).argmax())
        name = grid.names[axis] if grid.names else f"the value along {'xyz'[axis]}"
        raise InputError(
            f"{listed(table, 'file')[0]}: {name} is zero in {is_lacking[:, axis].sum():,} cells "
            "that conduct along another axis; give it a small positive value there, or use "
            "lagmix effective, which allows this"
        )


def _tensors(data: np.ndarray, dim: int, rank: int) -> np.ndarray:
    """Scalars, vectors, or matrices from a diagonal or a full tensor. Files pad them to 3D."""
    width = data.shape[1]
    if width == 1 and rank != 1:
        return data[:, 0]
    if width in (dim, 3) and rank == 1:
        return data[:, :dim]
    if width in (dim, 3) and rank == 2:
        return np.asarray(data[:, :dim, None] * np.eye(dim))
    if width in (dim * dim, 9) and rank == 2:
        return data.reshape(len(data), math.isqrt(width), -1)[:, :dim, :dim]
    wanted = {0: "1", 1: str(dim), 2: f"1, {dim} (a diagonal) or {dim * dim} (a matrix)"}
    raise InputError(f"found {width} values per cell; give {wanted[rank]}")


@dataclass(frozen=True)
class Placement:
    """Where the mesh's cells lie in a grid.

    Attributes:
        index: For each index of the grid's arrays, its value at the centre of each cell.
        notices: How the grid was moved or stretched, and whether the mesh follows it.
    """

    index: tuple[np.ndarray, ...]
    notices: list[Notice]


def locate(loaded: Loaded, table: dict[str, Any], mesh: BaseMesh) -> Placement:
    """Find the grid cell at the centre of each cell of the mesh."""
    grid = loaded.grid
    assert grid.descending is not None
    low, size, notices = _box(grid, table, mesh)
    vertices = (mesh.nodes[:, : len(mesh.cell.vertices)] - low) / size  # the box is now [0, 1]
    index, straddles = [], np.zeros(mesh.size, dtype=bool)
    for axis, widths in enumerate(loaded.widths):
        rising = widths[::-1] if grid.descending[axis] else widths
        ticks = np.concatenate([[0], np.cumsum(rising)]) / rising.sum()
        along = vertices[..., axis]
        position = np.searchsorted(ticks, along.mean(axis=1), side="right") - 1
        if np.any((position < 0) | (position >= len(widths))):
            raise InputError(
                "the mesh reaches outside the grid; correct the grid's origin and size"
            )
        start, end = ticks[position], ticks[position + 1]
        leeway = _OVERHANG * (end - start)
        straddles |= (along.min(axis=1) < start - leeway) | (along.max(axis=1) > end + leeway)
        index.append(len(widths) - 1 - position if grid.descending[axis] else position)
    if straddles.any():
        notices.append(
            warning(
                f"{straddles.sum():,} cells reach across grid cells. Each takes the grid's value "
                "at its centre, and the results are for those values."
            )
        )
    return Placement(index=tuple(index[::-1]), notices=notices)


def _box(
    grid: Grid, table: dict[str, Any], mesh: BaseMesh
) -> tuple[np.ndarray, np.ndarray, list[Notice]]:
    """The grid's lowest corner and its size: from the case, from its file, or from the mesh."""
    if "origin" not in table and "size" not in table:
        return _box_from_file(grid, mesh)
    dim, low, size, notices = mesh.cell.dim, mesh.points.min(axis=0), mesh.extent, []
    with located("origin and size"):
        if "origin" in table:
            low = values.number_list(table["origin"], [dim]) - mesh.origin
        if "size" in table:
            size = np.array(values.number_list(table["size"], [dim]))
        elif grid.size is not None and not _is_same_size(grid.size, size):
            notices.append(_stretched(grid.size, size))
        if size.min() <= 0:
            raise InputError("a side of the grid is not positive; correct it")
    return low, size, notices


def _box_from_file(grid: Grid, mesh: BaseMesh) -> tuple[np.ndarray, np.ndarray, list[Notice]]:
    """The file's own box if it covers the mesh, and otherwise the mesh's bounding box."""
    low, size = mesh.points.min(axis=0), mesh.extent.copy()
    if grid.size is None:
        return low, size, []
    own = slice(len(grid.size))  # a 2D grid on a 3D mesh has no third side
    if grid.origin is not None:
        start, leeway = grid.origin - mesh.origin[own], _SAME_BOX * size[own]
        ends_late_enough = start + grid.size >= low[own] + size[own] - leeway
        if np.all((start <= low[own] + leeway) & ends_late_enough):
            is_dwarfed = np.all(size[own] < _DWARFED * grid.size)
            low[own], size[own] = start, grid.size
            text = (
                f"The mesh covers only a corner of the grid, whose size is {place(grid.size)}. "
                "Check that both have one unit of length."
            )
            return low, size, [warning(text)] if is_dwarfed else []
    if not _is_same_size(grid.size, size):
        return low, size, [_stretched(grid.size, size)]
    if grid.origin is not None:
        return low, size, [warning(f"The grid was moved from {place(grid.origin)} onto the mesh.")]
    return low, size, []


def _is_same_size(grid_size: np.ndarray, mesh_size: np.ndarray) -> bool:
    return bool(np.allclose(grid_size, mesh_size[: len(grid_size)], rtol=_SAME_BOX, atol=0))


def _stretched(grid_size: np.ndarray, mesh_size: np.ndarray) -> Notice:
    return warning(
        f"The file gives the grid the size {place(grid_size)}. "
        f"It was stretched over the mesh, whose size is {place(mesh_size)}."
    )


def sealed_facets(grid: Grid, placement: Placement, mesh: BaseMesh) -> np.ndarray:
    """The facets that lie between two grid cells whose common face is sealed."""
    sides = neighbours(mesh.cell, mesh.cells)
    index = np.array(placement.index)
    first, second = (index[:, side // len(mesh.cell.facets)] for side in sides)
    if np.abs(first - second).sum(axis=0).max(initial=0) > 1:
        raise InputError("sealed faces need a mesh that follows the grid; give it the grid's cells")
    facets = np.zeros(mesh.boundary.shape, dtype=bool)
    lower = tuple(np.minimum(first, second))
    for position, faces in enumerate(reversed(grid.sealed or [])):  # the index has x last
        is_closed = (first[position] != second[position]) & faces[lower]
        for side in sides:
            facets.flat[side[is_closed]] = True
    return facets
