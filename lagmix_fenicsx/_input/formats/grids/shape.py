"""Giving a grid its shape and directions, and cropping it."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...._system.errors import InputError, shorten
from ..mesh_file import Ledger
from .model import Grid, in_words

_CROP_PART = re.compile(r"\s*(?P<start>-?\d{1,9})?\s*(?:(?P<colon>:)\s*(?P<stop>-?\d{1,9})?\s*)?")


def shaped(
    grid: Grid, dim: int, cells: list[int] | None, mesh_cells: list[int] | None, ledger: Ledger
) -> Grid:
    """The grid in `dim` dimensions, in its own shape, the given one, or a built-in mesh's."""
    if grid.stated:
        return _in_dimension(grid, dim, cells)
    array, components = grid.components[0], grid.components
    shape = _wanted_shape(array, dim, cells, mesh_cells)
    needed, counts = math.prod(shape), in_words(shape[::-1])
    if dim == 3 and array.size == 3 * needed and len(components) == 1 and array.ndim < 3:
        components = list(array.reshape(3, -1))
        ledger.note("Its three blocks are taken along x, y and z.")
    elif array.size != needed:
        raise InputError(
            f"the file has {array.size:,} values, but a grid of {counts} cells needs "
            f"{needed:,}; correct the file, or give its shape as cells = [...]"
        )
    elif array.shape != shape and array.shape == shape[::-1]:
        raise InputError(
            f"the array has shape {array.shape}, but x must run along its rows, which for "
            f"{counts} cells means {shape}; transpose it, or give its shape as cells = [...]"
        )
    return replace(
        _reshaped(replace(grid, components=components), shape),
        descending=grid.descending and [grid.descending[0]] * dim,
    )


def _wanted_shape(
    array: np.ndarray, dim: int, cells: list[int] | None, mesh_cells: list[int] | None
) -> tuple[int, ...]:
    if cells is not None:
        return tuple(cells[::-1])
    if mesh_cells is not None and (array.ndim != dim or array.size == math.prod(mesh_cells)):
        return tuple(mesh_cells[::-1])
    if array.ndim == dim and array.size:
        return array.shape
    raise InputError("the file does not give the grid's shape; add cells = [nx, ny]")


def _reshaped(grid: Grid, shape: tuple[int, ...]) -> Grid:
    return replace(
        grid,
        components=[component.reshape(shape) for component in grid.components],
        sealed=grid.sealed and [faces.reshape(shape) for faces in grid.sealed],
    )


def _in_dimension(grid: Grid, dim: int, cells: list[int] | None) -> Grid:
    """A grid that states its shape. A single layer serves in 2D, and a 2D grid as one in 3D."""
    counts = grid.counts
    if len(counts) == 3 and dim == 2 and counts[2] == 1:
        grid = _part(grid, [0, slice(None), slice(None)])
    elif len(counts) < dim:
        grid = _as_layer(grid, dim)
    if len(grid.counts) != dim or (cells is not None and grid.counts != cells):
        raise InputError(
            f"the file states a grid of {in_words(counts)} cells, which does not fit this case; "
            'correct cells, or pick a part with crop = "..."'
        )
    return grid


def _as_layer(grid: Grid, dim: int) -> Grid:
    """The grid with further axes of one cell. Its box stays that of the axes which it had."""
    added = dim - len(grid.counts)
    layer = _reshaped(grid, (1,) * added + grid.components[0].shape)
    return replace(layer, descending=grid.descending and grid.descending + [False] * added)


def cropped(grid: Grid, crop: object) -> Grid:
    """The part of a grid that NumPy's slices name, as in "0:48, 0:48, 5"."""
    array = grid.components[0]
    if array.ndim < 2:
        raise InputError("crop: the file does not give the grid's shape; add cells = [nx, ny, nz]")
    index = [_slice(text) for text in str(crop).strip("[]").split(",")]
    index += [slice(None)] * (array.ndim - len(index))
    try:
        is_part = None not in index and array[tuple(index)].size and array[tuple(index)].ndim
    except IndexError:
        is_part = False
    if not is_part:
        raise InputError(
            f"crop: {shorten(crop)} is no part of an array of shape {array.shape}; "
            'write it as in "0:48, :, 5"'
        )
    return replace(_part(grid, index), stated=True)


def _slice(text: str) -> slice | int | None:
    """One entry of a crop as a slice or an index, or None if it is neither."""
    match = _CROP_PART.fullmatch(text)
    if match is None:
        return None
    start, stop = (None if word is None else int(word) for word in match.group("start", "stop"))
    return slice(start, stop) if match["colon"] else start


def _part(grid: Grid, index: list[Any]) -> Grid:
    """A part with its own geometry. The index has x last, and a number in it removes its axis."""
    by_axis = index[::-1]
    kept = [axis for axis, part in enumerate(by_axis) if isinstance(part, slice)]
    components, names = grid.components, grid.names
    if len(components) == len(index):
        components = [components[axis] for axis in kept]
        names = names and [names[axis] for axis in kept]
    part = replace(
        grid,
        components=[component[tuple(index)] for component in components],
        names=names,
        sealed=grid.sealed and [grid.sealed[axis][tuple(index)] for axis in kept],
        descending=grid.descending and [grid.descending[axis] for axis in kept],
        widths=grid.widths and [grid.widths[axis][by_axis[axis]] for axis in kept],
    )
    if grid.origin is not None and grid.widths is not None and grid.descending is not None:
        corner = []
        for axis in kept:
            widths = grid.widths[axis]
            start, stop, _ = by_axis[axis].indices(len(widths))
            below = widths[stop:] if grid.descending[axis] else widths[:start]
            corner.append(grid.origin[axis] + below.sum())
        part.origin = np.array(corner)
    return part
