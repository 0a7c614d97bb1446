"""Data that are given cell by cell: a field of the mesh file, or a grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.cut import sealed
from .._model.fields import values
from .._system.errors import InputError, located, spelt
from . import grid_data
from .conditions import IMPERMEABLE
from .formats.builtin import Rectilinear
from .formats.grids.load import KEYS as GRID_KEYS
from .formats.grids.load import Files, listed, load_grid

# The data that may be given by cell, with their ranks. Each becomes a field of the mesh under its
# own name, so that it follows splitting and is saved with the mesh.
RANKS = {"permeability": 2, "source": 0, "body_force": 1}
# A text that ends like this names a file, and is no formula.
SUFFIXES = "csv|tsv|txt|dat|asc|inc|grdecl|data|gslib|sgems|out|npy|npz|png|tiff?|bmp|raw"
KEYS = ("field", *GRID_KEYS)


def is_cellwise(table: object) -> bool:
    """Whether a datum names a field or a file, and not regions."""
    return isinstance(table, dict) and any(
        isinstance(table.get(key), str | list) for key in ("field", "file")
    )


def mesh_of_grid(case: dict[str, Any], files: Files) -> dict[str, Any] | Rectilinear:
    """For a case that names no mesh, the box with one cell for each value of its grid."""
    table: Any = case.get("permeability")
    if not is_cellwise(table) or "file" not in table:
        raise InputError('no mesh is named; add mesh = "FILE" above the first [table]')
    with located("permeability"):
        loaded = load_grid(table, files, dim=None)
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
    key: str, table: dict[str, Any], mesh: BaseMesh, counts: list[int] | None, files: Files
) -> BaseMesh:
    """The mesh with a datum's value in each cell as its field of that name.

    `counts` are the numbers of cells of a built-in mesh, or None.
    """
    if "field" in table:
        values.check_keys(table, ("field", "scale"))
        names = [spelt("cell field", name, mesh.public_fields) for name in listed(table, "field")]
        data = np.hstack([mesh.fields[name].reshape(len(mesh.cells), -1) for name in names])
    else:
        mesh, data = _from_grid(table, mesh, counts, files)
    with located("scale"):
        data = data * values.number(table.get("scale", 1))
    return replace(mesh, fields=mesh.fields | {key: _tensors(data, mesh.cell.dim, RANKS[key])})


def _from_grid(
    table: dict[str, Any], mesh: BaseMesh, counts: list[int] | None, files: Files
) -> tuple[BaseMesh, np.ndarray]:
    """The mesh with the grid's notices and sealed faces, and the values by [cell, component]."""
    loaded = load_grid(table, files, dim=mesh.cell.dim, mesh_cells=counts)
    placement = grid_data.locate(loaded, table, mesh)
    data = np.column_stack([array[placement.index] for array in loaded.grid.components])
    data[np.isnan(data)] = 0  # a cell with no data neither conducts nor produces
    mesh = replace(mesh, notices=(*mesh.notices, *loaded.notices, *placement.notices))
    if loaded.grid.sealed:
        mesh = sealed(mesh, grid_data.sealed_facets(loaded.grid, placement, mesh), IMPERMEABLE)
    return mesh, data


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
