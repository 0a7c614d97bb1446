"""Data that are given cell by cell: a field of the mesh file, or a grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._fields import values
from .._formats.grids.model import Grid
from .._mesh.base import BaseMesh, place
from .._mesh.cut import sealed
from .._mesh.topology import neighbours
from .._system.errors import InputError, located, spelt
from .._system.notices import Notice, note, warning
from . import grid_data
from .conditions import IMPERMEABLE
from .grid_data import Files, listed

# The data that may be given by cell, with their ranks. Each becomes a field of the mesh under its
# own name, so that it follows splitting and is saved with the mesh.
RANKS = {"permeability": 2, "source": 0, "body_force": 1}
SUFFIXES = "csv|tsv|txt|dat|asc|inc|grdecl|data|gslib|out|npy|npz|png|tiff?|bmp"
KEYS = ("field", *grid_data.KEYS)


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
            grid = grid_data.load(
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
        names = [spelt("cell field", n, mesh.public_fields) for n in listed(table, "field")]
        data = np.hstack([mesh.fields[name].reshape(len(mesh.cells), -1) for name in names])
    else:
        grid = grid_data.load(table, mesh.cell.dim, counts, files)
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


def _locate(
    grid: Grid, table: dict[str, Any], mesh: BaseMesh
) -> tuple[tuple[np.ndarray, ...], list[Notice]]:
    """The index of the grid cell at the centre of each cell, and notices."""
    dim, shape, notices = (
        mesh.cell.dim,
        np.array(grid.components[0].shape[::-1]),
        [note(text) for text in grid.notices],
    )
    low, size = mesh.points.min(axis=0), mesh.extent
    if grid.size is not None and len(grid.size) == dim and not {"origin", "size"} & set(table):
        start, slack = low if grid.origin is None else grid.origin - mesh.origin, 1e-6 * size
        covers = np.all((start <= low + slack) & (start + grid.size >= low + size - slack))
        if covers and grid.origin is not None:
            low, size = start, grid.size
        elif not np.allclose(grid.size, size, rtol=1e-6, atol=0):
            notices.append(
                warning(
                    f"The file gives the grid the size {place(grid.size)}. "
                    f"It was stretched over the mesh, whose size is {place(size)}."
                )
            )
        elif grid.origin is not None:
            notices.append(note(f"The grid was moved from {place(grid.origin)} onto the mesh."))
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
            warning(
                f"{straddling:,} cells reach across grid cells. "
                "Each takes the grid's value at "
                "its centre, and the results are for that permeability."
            )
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
