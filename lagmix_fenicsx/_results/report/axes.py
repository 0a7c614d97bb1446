"""Panels, scales and legends that the graphs share."""

import math

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from .style import PANEL


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A row of full-sized panels."""
    figure = Figure(figsize=(PANEL[0] * max(count, 1.5), PANEL[1] + 0.5), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False).flat)
    for panel in axes:
        panel.grid(True)
    return figure, axes


def small_panels(count: int, columns: int, shared: bool = False) -> tuple[Figure, list[Axes]]:
    """A grid of small panels, with fixed margins, as a layout engine would be slow."""
    columns = min(columns, count)
    rows, width = math.ceil(count / columns), min(2 * PANEL[0], 3.8 * columns + 0.6)
    height = 2.35 * rows + 0.55
    figure = Figure(figsize=(width, height))
    margins = {
        "left": 0.95 / width,
        "right": 1 - 0.15 / width,
        "top": 1 - 0.45 / height,
        "bottom": 0.85 / height,
    }
    spaces = {"wspace": 0.08 if shared else 0.42, "hspace": 0.3 if shared else 0.62}
    axes = list(
        figure.subplots(
            rows, columns, squeeze=False, sharex=shared, sharey=shared, gridspec_kw=margins | spaces
        ).flat
    )
    for panel in axes[count:]:
        panel.remove()
    for panel in axes[:count]:
        panel.grid(True)
        panel.tick_params(labelsize=9)
    return figure, axes[:count]


def logarithmic(axes: Axes, x: str, y: str, both: bool = True, few: bool = False) -> None:
    """Label the axes, and make x logarithmic, and y too if `both`."""
    axes.set(xlabel=x, ylabel=y, xscale="log")
    _plain_ticks(axes.xaxis, few)
    if both:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis, few)


def _plain_ticks(axis: Axis, few: bool) -> None:
    """Ticks on a logarithmic axis. Powers of ten would need typesetting, which is slow."""
    low, high = axis.get_view_interval()
    span = high / low
    locator: ticker.Locator
    if span > 100:
        locator = ticker.LogLocator(subs=(1.0,), numticks=7 if few else 12)
    elif few:
        locator = ticker.LogLocator(subs=(1, 3), numticks=7) if span > 10 else ticker.MaxNLocator(3)
    elif span > 4:
        locator = ticker.LogLocator(subs=(1, 2, 5), numticks=12)
    else:
        locator = ticker.MaxNLocator(4)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(tick))
    axis.set_minor_locator(ticker.NullLocator())


def tick(value: float, _: int = 0) -> str:
    """A short label for a tick."""
    return f"{value:.4g}".replace("e+0", "e").replace("e-0", "e-")
