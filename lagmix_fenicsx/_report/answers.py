"""Graphs of the outputs: each interval closing, and each against a parameter."""

import math
import textwrap
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from .._results.digits import plus_minus
from .._results.record import Record
from .._summary.findings import quoted, title
from .axes import small_panels, tick
from .style import COLOURS, MARKERS, PALETTE

_MOST_PANELS = 12


def closing(results: Record) -> Iterator[tuple[Figure, str, str]]:
    """Each output's intervals, around its final value."""
    final = {name: o for name, o in quoted(results).items() if o.half_width}
    if not final or len(results.rows) < 2:
        return
    figure, axes = small_panels(min(len(final), _MOST_PANELS), 3)
    for panel, (name, last) in zip(axes, final.items(), strict=False):
        found = [(index, row.outputs.get(name)) for index, row in enumerate(results.rows)]
        x, low, high = np.array([(n, o.lower, o.upper) for n, o in found if o and o.guaranteed]).T
        panel.vlines(x, low - last.value, high - last.value, color=COLOURS["lagrange"], lw=3)
        if results.outcome:
            panel.fill_between(
                x, low - last.value, high - last.value, color=COLOURS["lagrange"], alpha=0.15, lw=0
            )
        panel.axhline(0, color="0.3", lw=0.8)
        near, far = (
            10 ** np.ceil(np.log10(w))
            for w in (last.half_width or 1, np.abs([low, high] - np.array(last.value)).max())
        )
        panel.set_yscale("symlog", linthresh=near / 10)
        levels = np.unique([far, 10 ** np.round(np.log10(near * far) / 2 - 0.6)])
        panel.set(yticks=[*-levels, 0, *levels], ylim=(-1.5 * far, 1.5 * far))
        panel.yaxis.set_major_formatter(ticker.FuncFormatter(tick))
        panel.yaxis.set_minor_locator(ticker.NullLocator())
        value = f"{plus_minus(last.lower or 0, last.upper or 0)} {last.unit}"
        panel.set_title(
            "\n".join(
                textwrap.shorten(t, 36, placeholder="...") for t in (title(results, name), value)
            ),
            size=9.5,
        )
        shown = results.rows[:: math.ceil(len(results.rows) / 6)]
        labels = [
            str(r.refinements) if results.outcome else f"{r.order}, {r.refinements}" for r in shown
        ]
        panel.set_xticks([results.rows.index(row) for row in shown], labels)
        panel.set_xlabel("step" if results.outcome else "order, refinements")
    yield (
        figure,
        "intervals",
        "Each guaranteed interval, as its distance from the final value on a logarithmic scale.",
    )


def against_parameter(runs: list[Record], varied: list[str]) -> Figure:
    """The outputs of several runs against the first parameter, with a line for each of the rest."""
    known = {name: output for run in runs for name, output in quoted(run).items()}
    figure, axes = small_panels(min(max(len(known), 1), _MOST_PANELS), 3)

    def others(run: Record) -> str:
        return ", ".join(f"{name} = {run.inputs['parameters'][name]:g}" for name in varied[1:])

    lines = [(label, list(own)) for label, own in groupby(sorted(runs, key=others), key=others)]
    for panel, (name, example) in zip(axes, known.items(), strict=False):
        for index, (label, own) in enumerate(lines):
            found = [(run.inputs["parameters"][varied[0]], quoted(run).get(name)) for run in own]
            x, y, width, sure = (
                np.array(
                    sorted((p, o.value, o.half_width or 0, o.guaranteed) for p, o in found if o)
                )
                .reshape(-1, 4)
                .T
            )
            colour, marker = PALETTE[(5 + index) % len(PALETTE)], MARKERS[index % len(MARKERS)]
            panel.errorbar(x, y, width, color=colour, marker=marker, capsize=4, lw=1, label=label)
            panel.plot(x[sure == 0], y[sure == 0], marker, color=colour, mfc="white")
        panel.set(
            xlabel=varied[0],
            title=textwrap.fill(
                title(runs[0], name) + f" ({example.unit})" * bool(example.unit), 30
            ),
        )
        panel.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.6g}"))
    if len(lines) > 1 and known:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=4)
    return figure
