"""A checked image: boxes, with a conductivity along each axis. One rank holds it."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._system.errors import InputError, shorten

# Within these limits no energy overflows or underflows, so every rounding error is relative.
_LARGEST_CONDUCTIVITY = 1e100
_LARGEST_CONTRAST = 1e60
_LARGEST_WIDTH = 1e60
_LARGEST_WIDTH_RATIO = 1e12


@dataclass(frozen=True)
class Image:
    """A rectilinear grid of conductivities.

    Attributes:
        components: One array indexed [z, y, x] or [y, x], or one for each of its axes in turn.
        widths: The cells' widths along each axis of the array.
    """

    components: tuple[np.ndarray, ...]
    widths: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.components[0].shape

    @property
    def axes(self) -> str:
        """The name of each axis of the array."""
        return "zyx"[-len(self.shape) :]

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The smallest positive conductivity, or infinity if there is none, and the largest."""
        smallest = min(part.min(where=part > 0, initial=math.inf) for part in self.components)
        return float(smallest), float(max(part.max() for part in self.components))

    @property
    def conducts(self) -> np.ndarray:
        """The cells that conduct along some axis."""
        return np.asarray(np.logical_or.reduce([part > 0 for part in self.components]))

    def conducting_share(self) -> float:
        """The share of the volume that conducts."""
        share = self.conducts
        for widths in reversed(self.widths):
            share = np.einsum("...i,i", share, widths / widths.sum())
        return float(share)

    def digest(self) -> str:
        """A hash of everything on which the answers depend."""
        digest = hashlib.sha256(repr(self.shape).encode())
        for array in (*self.components, *self.widths):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def checked_image(conductivity: Any, spacing: Any = None) -> Image:
    """The image for one array, or for one array along each of x, y and z."""
    parts = [_numbers(part) for part in _by_axis(conductivity)]
    shape = parts[0].shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"the array has shape {shape}; give one of shape (ny, nx) or (nz, ny, nx)")
    if any(part.shape != shape for part in parts):
        raise InputError("the arrays for the axes differ in shape; give them one shape")
    if all(np.array_equal(part, parts[0]) for part in parts[1:]):
        parts = parts[:1]
    image = Image(components=tuple(reversed(parts)), widths=_widths(spacing, shape))

    smallest, largest = image.extremes
    if largest > _LARGEST_CONDUCTIVITY or smallest < 1 / _LARGEST_CONDUCTIVITY:
        raise InputError(
            f"the conductivities run from {smallest:g} to {largest:g}; "
            "choose a unit in which they lie between 1e-100 and 1e100"
        )
    if largest > _LARGEST_CONTRAST * smallest:
        raise InputError(
            f"the conductivities {smallest:g} and {largest:g} differ by more than a factor of "
            "1e60; give 0 to the cells that do not conduct"
        )
    return image


def _by_axis(conductivity: Any) -> list[Any]:
    """The components of a diagonal tensor, x first, or else the one array."""
    if isinstance(conductivity, list | tuple) and len(conductivity) in (2, 3):
        dimensions = {getattr(part, "ndim", None) for part in conductivity}
        if dimensions == {len(conductivity)}:
            return list(conductivity)
        if len(conductivity) in dimensions:
            raise InputError(
                "the entries for the axes are not all arrays of one dimension; give a whole array "
                "for each axis, as in (k, 0.1 * k)"
            )
    return [conductivity]


def _numbers(values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError("the array has masked cells; fill them, with 0 if they do not conduct")
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        found = f"an array of {values.dtype}" if isinstance(values, np.ndarray) else shorten(values)
        raise InputError(f"found {found}; give an array of real conductivities")
    array = array.astype(float, copy=False)
    if array.size and not (array.min() >= 0 and array.max() < math.inf):
        place = np.unravel_index(np.argmin(np.isfinite(array) & (array >= 0)), array.shape)
        raise InputError(
            f"the conductivity at index {list(map(int, place))} is {array[place]:g}; give finite "
            "values that are not negative, with 0 for cells that do not conduct"
        )
    return array


def _widths(spacing: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The widths along each axis of the array, from a spacing that names x first."""
    try:
        if spacing is None:
            spacing = 1.0
        if not np.iterable(spacing):
            spacing = [spacing] * len(shape)
        widths = tuple(
            np.broadcast_to(np.asarray(given, dtype=float), count).copy()
            for given, count in zip(list(spacing)[::-1], shape, strict=True)
        )
    except (TypeError, ValueError):
        counts = " x ".join(map(str, shape[::-1]))
        raise InputError(
            f"the spacing {shorten(spacing)} does not fit a grid of {counts} cells; give one "
            "width, or for each axis from x on, one width or a list with one for each cell"
        ) from None
    every = np.concatenate(widths)
    in_range = every.min() >= 1 / _LARGEST_WIDTH and every.max() <= _LARGEST_WIDTH
    if not in_range or every.max() > _LARGEST_WIDTH_RATIO * every.min():
        raise InputError(
            f"the spacing runs from {every.min():g} to {every.max():g}; give widths between "
            "1e-60 and 1e60 that differ by a factor of at most 1e12"
        )
    return widths
