"""The widths of a deck's cells. A grid that is not made of boxes in rows is refused."""

from dataclasses import dataclass

import numpy as np

from ....._system.errors import InputError
from ...mesh_file import Ledger
from .keywords import GEOMETRY

# Coordinates with six digits are off by up to 5e-6 of their size, and a difference by twice that.
_ROUNDING = 1e-5
# Far from the origin, that could hide a real feature. So it counts up to this share of a cell.
_LARGEST_LEEWAY = 1e-3


@dataclass(frozen=True)
class Geometry:
    """For x, y and z: the cells' widths if they are given, and whether the coordinate falls."""

    widths: list[np.ndarray | None]
    descending: list[bool]


def geometry(arrays: dict[str, np.ndarray], shape: list[int], ledger: Ledger) -> Geometry:
    """The geometry from corner points or from cell sizes. Depth grows with the layer's number."""
    for name in GEOMETRY:
        if name in arrays and np.isinf(arrays[name]).any():
            raise InputError(f"{name} has a value that is not finite; correct it")
    if "COORD" in arrays or "ZCORN" in arrays:
        ledger.used("keyword", ["COORD", "ZCORN"])
        return _from_corners(arrays, shape, ledger)
    ledger.used("keyword", GEOMETRY)
    widths = [_from_sizes(arrays, shape, axis) for axis in range(3)]
    for name in ("TOPS", "DEPTHZ"):
        if name in arrays:
            _check_level(name, arrays[name], shape, widths[2])
    return Geometry(widths, descending=[False, False, True])


def _irregular(name: str, fault: str) -> InputError:
    return InputError(
        f"{name} describes {fault}, but only boxes in straight rows along the axes are supported; "
        "resample it on such a grid"
    )


def _from_sizes(arrays: dict[str, np.ndarray], shape: list[int], axis: int) -> np.ndarray | None:
    name = "D" + "XYZ"[axis]
    if name + "V" in arrays:
        name, widths = name + "V", arrays[name + "V"]
        if len(widths) != shape[axis]:
            raise InputError(f"{name} has {len(widths)} values for {shape[axis]} cells; correct it")
    elif name in arrays:
        by_row = np.moveaxis(_by_cell(name, arrays[name], shape), 2 - axis, 0)
        by_row = by_row.reshape(shape[axis], -1)
        widths = by_row[:, 0]
        if np.any(np.ptp(by_row, axis=1) > _ROUNDING * np.abs(widths)):
            raise _irregular(name, "neighbours whose common face has two sizes")
    else:
        return None
    if not np.all(widths > 0):
        raise InputError(f"{name} is missing or not positive in some cells; correct it")
    return widths


def _by_cell(name: str, given: np.ndarray, shape: list[int]) -> np.ndarray:
    """Sizes indexed [z, y, x]. A layer that has none takes those of the layer above."""
    nx, ny, nz = shape
    if given.size % (nx * ny) or not 0 < given.size <= nx * ny * nz:
        raise InputError(f"{name} has {given.size:,} values for {nx * ny * nz:,} cells; correct it")
    sizes = np.full((nz, ny, nx), np.nan)
    sizes.flat[: given.size] = given
    for layer in range(1, nz):
        sizes[layer] = np.where(np.isnan(sizes[layer]), sizes[layer - 1], sizes[layer])
    return sizes


def _check_level(
    name: str, depths: np.ndarray, shape: list[int], thickness: np.ndarray | None
) -> None:
    """Refuse layers that dip, or that do not lie on each other."""
    per_layer = depths.size if name == "DEPTHZ" else shape[0] * shape[1]
    if not depths.size or depths.size % per_layer or depths.size > per_layer * shape[2]:
        raise InputError(
            f"{name} has {depths.size:,} values, which are no whole layers; correct it"
        )
    layers = depths.reshape(-1, per_layer)
    leeway = _leeway(depths[~np.isnan(depths)], thickness)
    if not np.ptp(layers[0]) <= leeway:
        raise _irregular(name, "layers that are not level")
    if thickness is not None:
        expected = layers[0, 0] + np.cumsum(thickness) - thickness
        if np.any(np.abs(layers - expected[: len(layers), None]) > leeway):
            raise _irregular(name, "layers that do not lie on each other")


def _leeway(coordinates: np.ndarray, widths: np.ndarray | None) -> float:
    """How far coordinates may differ by rounding alone."""
    rounding = _ROUNDING * np.abs(coordinates).max(initial=0)
    if widths is None:
        return float(rounding)
    return float(min(rounding, _LARGEST_LEEWAY * np.abs(widths).min()))


def _from_corners(arrays: dict[str, np.ndarray], shape: list[int], ledger: Ledger) -> Geometry:
    nx, ny, nz = shape
    pillars, depths = (arrays.get(name, np.zeros(0)) for name in ("COORD", "ZCORN"))
    if pillars.size != 6 * (nx + 1) * (ny + 1) or depths.size != 8 * nx * ny * nz:
        raise InputError("COORD and ZCORN do not fit SPECGRID; export the grid again")
    pillars = pillars.reshape(ny + 1, nx + 1, 2, 3)  # [y, x, top or bottom, coordinate]
    depths = depths.reshape(nz, 2, -1)  # [layer, top or bottom, corner]
    # Each row holds all coordinates that must be equal, since they lie on one plane of the grid.
    along_x = pillars[..., 0].swapaxes(0, 1).reshape(nx + 1, -1)
    along_y = pillars[..., 1].reshape(ny + 1, -1)
    from_below = np.vstack([depths[:, 0], depths[-1:, 1]])
    from_above = np.vstack([depths[:1, 0], depths[:, 1]])
    steps = [
        _steps("COORD", along_x, "pillars that lean or do not stand in rows", ledger),
        _steps("COORD", along_y, "pillars that lean or do not stand in rows", ledger),
        _steps("ZCORN", np.hstack([from_below, from_above]), "dipping or faulted layers", ledger),
    ]
    if np.any(pillars[..., :2].min(axis=(0, 1, 2)) != 0):
        ledger.note("Its place on the map is not used.")
    return Geometry(
        widths=[np.abs(step) for step in steps],
        descending=[bool(steps[0][0] < 0), bool(steps[1][0] < 0), bool(steps[2][0] > 0)],
    )


def _steps(name: str, planes: np.ndarray, fault: str, ledger: Ledger) -> np.ndarray:
    """The signed distances between planes. If they are equal but for rounding, they are made so."""
    ticks = planes[:, 0]
    steps = np.diff(ticks)
    leeway = _leeway(planes, steps)
    if np.ptp(planes, axis=1).max() > leeway:
        raise _irregular(name, fault)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        raise _irregular(name, "cells that are flat or folded")
    if np.ptp(steps) > leeway:
        return steps
    if np.ptp(steps) > 1e-9 * np.abs(steps[0]):  # more than the rounding of double precision
        ledger.note(f"The steps of {name} differ only by rounding, and were made equal.")
    return np.full(len(steps), (ticks[-1] - ticks[0]) / len(steps))
