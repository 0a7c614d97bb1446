"""Graphs of the outputs: each interval closing, and each against a parameter."""

import math
import textwrap
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..record import Record
from ..summary.answers import QuotedAnswer, quoted
from ..summary.words import heading, with_unit
from .axes import small_panels, tick
from .style import COLOURS, MARKERS, PALETTE, Graph, shortened

_MOST_PANELS = 12
_MOST_TICKS = 6


def closing(results: Record) -> Iterator[Graph]:
    """Each output's intervals, around its final value."""
    final = {name: answer for name, answer in quoted(results).items() if answer.output.half_width}
    if not final or len(results.rows) < 2:
        return
    figure, axes = small_panels(min(len(final), _MOST_PANELS), columns=3)
    for panel, (name, answer) in zip(axes, final.items(), strict=False):
        _draw_intervals(panel, results, name, answer)
        _label_rows(panel, results)
        lines = answer.title, with_unit(answer.value, answer.unit)
        panel.set_title("\n".join(shortened(line, 36) for line in lines), size=9.5)
    caption = (
        "Each bar is a guaranteed interval, less the final value, in the output's own unit. The "
        "scale is logarithmic on both sides of zero."
    )
    if len(final) > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} outputs are shown."
    yield Graph(figure, "intervals", caption)


def _draw_intervals(panel: Axes, results: Record, name: str, answer: QuotedAnswer) -> None:
    final, bars = answer.output, []
    for index, row in enumerate(results.rows):
        output = row.outputs.get(name)
        if output and output.guaranteed:
            bars.append((index, *(end - final.value for end in output.plausible)))
    x, low, high = np.array(bars).T
    panel.vlines(x, low, high, color=COLOURS["lagrange"], lw=3)
    if results.outcome:
        panel.fill_between(x, low, high, color=COLOURS["lagrange"], alpha=0.15, lw=0)
    panel.axhline(0, color="0.3", lw=0.8)

    near = 10 ** np.ceil(np.log10(final.reach))
    far = 10 ** np.ceil(np.log10(np.abs([low, high]).max()))
    between = 10 ** np.round(np.log10(near * far) / 2 - 0.6)
    levels = np.unique([far, between])
    panel.set_yscale("symlog", linthresh=near / 10)
    panel.set(yticks=[*-levels, 0, *levels], ylim=(-1.5 * far, 1.5 * far))
    panel.yaxis.set_major_formatter(ticker.FuncFormatter(tick))
    panel.yaxis.set_minor_locator(ticker.NullLocator())


def _label_rows(panel: Axes, results: Record) -> None:
    stride = math.ceil(len(results.rows) / _MOST_TICKS)
    shown = results.rows[::stride]
    if results.outcome:
        title, labels = "step", [str(row.refinements) for row in shown]
    else:
        title, labels = "order, refinements", [f"{row.order}, {row.refinements}" for row in shown]
    panel.set_xticks(range(0, len(results.rows), stride), labels)
    panel.set_xlabel(title)


def against_parameter(runs: list[Record], varied: list[str]) -> Figure:
    """The outputs of several runs against the first parameter, with a line for each of the rest."""
    titles = {name: heading(a.title, a.unit) for run in runs for name, a in quoted(run).items()}
    figure, axes = small_panels(min(max(len(titles), 1), _MOST_PANELS), columns=3)

    def others(run: Record) -> str:
        return ", ".join(f"{name} = {run.inputs['parameters'][name]:g}" for name in varied[1:])

    lines = {label: list(own) for label, own in groupby(sorted(runs, key=others), key=others)}
    for panel, (name, title) in zip(axes, titles.items(), strict=False):
        for index, (label, own) in enumerate(lines.items()):
            _draw_line(panel, _points(own, varied[0], name), index, label)
        panel.set(xlabel=varied[0], title=textwrap.fill(title, 30))
        panel.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.6g}"))
    if len(lines) > 1 and titles:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=4)
    return figure


def _points(runs: list[Record], parameter: str, name: str) -> np.ndarray:
    """For each run: the parameter, the output, its half-width, and whether it is guaranteed."""
    points = []
    for run in runs:
        answer = quoted(run).get(name)
        if answer and not answer.output.is_unbounded:
            output, x = answer.output, run.inputs["parameters"][parameter]
            points.append((x, output.value, output.half_width or 0, output.guaranteed))
    return np.array(sorted(points)).reshape(-1, 4)


def _draw_line(panel: Axes, points: np.ndarray, index: int, label: str) -> None:
    x, y, half_widths, guaranteed = points.T
    colour, marker = PALETTE[(5 + index) % len(PALETTE)], MARKERS[index % len(MARKERS)]
    panel.errorbar(x, y, half_widths, color=colour, marker=marker, capsize=4, lw=1, label=label)
    estimated = guaranteed == 0
    panel.plot(x[estimated], y[estimated], marker, color=colour, mfc="white", zorder=3)
