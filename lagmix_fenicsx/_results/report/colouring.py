"""A colour scale for each kind of field."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps, colors

from .scene import Colouring, Scene
from .style import REGIONS

# Singular corners would take up the whole scale, so it covers only this share of the area.
_COVERED = 0.998


def plain(scene: Scene, names: list[str], label: str) -> list[Colouring]:
    """One linear scale for several fields."""
    limits = _widened(*_range(scene, names))
    return [Colouring(name, label, "viridis", limits) for name in names]


def solution(scene: Scene, label: str) -> Colouring:
    """Lagrange's pressure, in colours that are pale enough for black lines."""
    pale = colors.ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.1, 0.9, 256)))
    limits = _widened(*scene.limits("pressure_lagrange"))
    return Colouring("pressure_lagrange", label, pale, limits)


def signed(scene: Scene, names: list[str], label: str) -> list[Colouring]:
    """One scale for several fields, with zero in its middle."""
    top = _top(scene, names)
    return [Colouring(name, label, "coolwarm", _widened(-top, top)) for name in names]


def speeds(scene: Scene, names: list[str], label: str) -> list[Colouring]:
    """One scale from zero, or a logarithmic one if most of the domain is slow."""
    top = _top(scene, names)
    is_mostly_slow = 0 < scene.quantile(names[0], 0.5) < top / 8
    limits = _logarithmic_limits(scene, names[0], top) if is_mostly_slow else _widened(0, top)
    return [Colouring(name, label, "viridis", limits, is_mostly_slow) for name in names]


def indicators(scene: Scene) -> Colouring:
    """Each cell's share of the bound."""
    low, high = _range(scene, ["error_indicator"])
    linear = Colouring("error_indicator", "error indicator", "magma", _widened(low, high))
    if high <= 0:
        return linear
    limits = _logarithmic_limits(scene, linear.values, high)
    return replace(linear, limits=limits, logarithmic=True)


def permeability(scene: Scene, label: str) -> Colouring:
    """The permeability, on a logarithmic scale if it has a high contrast."""
    low, high = _range(scene, ["permeability"])
    if high > 20 * low:
        return Colouring("permeability", label, "cividis", (max(low, 1e-300), high), True)
    return Colouring("permeability", label, "cividis", _widened(low, high))


def regions(count: int) -> Colouring:
    """A colour for each region label. It has a legend, and no colour bar."""
    palette = colors.ListedColormap([of_region(index) for index in range(count)])
    return Colouring("region_label", label="", colours=palette, limits=(-0.5, count - 0.5))


def of_region(index: int) -> tuple[float, ...]:
    """A pale colour, on which lines and labels can be read."""
    return tuple(0.6 + 0.4 * np.array(colors.to_rgb(REGIONS[index % len(REGIONS)])))


def _range(scene: Scene, names: list[str]) -> tuple[float, float]:
    values = np.concatenate([np.asarray(scene.surface[name]) for name in names])
    return float(values.min()), float(values.max())


def _top(scene: Scene, names: list[str]) -> float:
    low, high = _range(scene, names)
    return max(scene.quantile(name, _COVERED) for name in names) or max(-low, high)


def _logarithmic_limits(scene: Scene, name: str, top: float) -> tuple[float, float]:
    """Limits that span a factor of between 3 and a million."""
    return float(np.clip(scene.quantile(name, 0.02), 1e-6 * top, top / 3)), top


def _widened(low: float, high: float) -> tuple[float, float]:
    """Limits that differ, also for a field that is constant but for rounding."""
    if high - low > 1e-12 * abs(high):
        return low, high
    return low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(high) or 1)
