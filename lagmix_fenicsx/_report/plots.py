"""Graphs of the stored numbers."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._results import rates
from .._results.comparison import METHODS, Comparison
from .._summary.efficiency import TIMEABLE
from .._summary.results import Results
from . import answers, paper
from .axes import logarithmic, panels
from .style import COLOURS, LABELS, MARKERS, PANEL, Picture, save

type Series = list[list[Comparison]]

_MOST_BOUNDARIES = 12
_BOUND = "bound on both"


def draw(folder: Path, results: Results) -> list[Picture]:
    """Draw every graph for which there are numbers."""
    if not results.rows:
        return []
    series = [list(rows) for _, rows in groupby(results.rows, key=lambda row: row.order)]
    if results.inputs["published"]:
        graphs = [*paper.draw(series), *_efficiency(series)]
    else:
        graphs = [*answers.closing(results), _convergence(results, series), *_flows(results)]
        graphs += [*_efficiency(series), *_bracket(series)] if results.outcome is None else []
    return [save(folder, *graph) for graph in graphs]


def _curves(axes: Axes, series: Series, x: str, y: str, kind: str) -> bool:
    """One line for each order, of the rows in which the column is known and positive."""
    drawn = False
    for rows in series:
        if points := [(getattr(r, x), getattr(r, y)) for r in rows if getattr(r, y)]:
            marker = MARKERS[(rows[0].order - 1) % len(MARKERS)]
            # Short times are too noisy to be joined by lines.
            width = 0 if x.startswith("seconds") else 1
            axes.plot(*zip(*points, strict=True), marker=marker, color=COLOURS[kind], lw=width)
            drawn = True
    return drawn


def _legend(figure: Figure, series: Series, kinds: Sequence[str], bound: str = _BOUND) -> None:
    handles = [Line2D([], [], color=COLOURS[kind], label=LABELS.get(kind, bound)) for kind in kinds]
    for order in (rows[0].order for rows in series):
        marker = MARKERS[(order - 1) % len(MARKERS)]
        handles.append(Line2D([], [], color="0.4", marker=marker, ls="", label=f"order {order}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))


def _errors(axes: Axes, series: Series, quantity: str, x: str) -> list[str]:
    """The true errors against a column, whose name may hold a place for the method."""
    kinds = (*METHODS, "postprocessed") if quantity == "pressure" else METHODS
    return [
        kind
        for kind in kinds
        if _curves(
            axes,
            series,
            x.format("lagrange" if kind == "lagrange" else "mixed"),
            f"{quantity}_error_{kind}",
            kind,
        )
    ]


def _convergence(results: Results, series: Series) -> tuple[Figure, str, str]:
    adaptive, dim = results.outcome is not None, results.inputs["dimension"]
    x, x_label = ("dofs_mixed", "mixed unknowns") if adaptive else ("h", "largest cell diameter h")
    figure, (velocity, pressure) = panels(2)
    kinds = _errors(velocity, series, "velocity", x)
    _curves(velocity, series, x, "error_bound", "bound")
    known = _errors(pressure, series, "pressure", x)
    if not known:
        _curves(pressure, series, x, "pressure_difference", "bound")
    drawn, asked = set(), any(o["asked"] for o in results.inputs.get("outputs", {}).values())
    for rows in series:
        rate = rates.predicted(results, rows[0].order).get("velocity", rows[0].order)
        if len(rows) > 1 and rate not in drawn and rows[-1].error_bound > 0:
            drawn.add(rate)
            ends = np.array([getattr(rows[i], x) for i in ((len(rows) - 1) // 2, -1)])
            power = -rate / dim if adaptive else rate
            # An adaptive curve is steeper than its limit, so there the line goes below it.
            line = (0.4 if adaptive else 1.8) * rows[-1].error_bound * (ends / ends[-1]) ** power
            velocity.plot(ends, line, "--", color="0.5", lw=1)
            where = ends.prod() ** 0.5, line.prod() ** 0.5
            side = "top" if adaptive else "bottom"
            velocity.text(*where, f"slope {power:.2g} ", ha="right", va=side, color="0.35", size=9)
    if results.tolerance and not asked and results.best and results.best.velocity_norm:
        velocity.axhline(results.tolerance * results.best.velocity_norm, color="#009E73", lw=1)
    logarithmic(velocity, x_label, "velocity error" if kinds else "bound on the velocity error")
    logarithmic(pressure, x_label, "pressure error" if known else "difference of the two pressures")
    _legend(
        figure,
        series,
        [*dict.fromkeys(kinds + known), "bound"],
        _BOUND if known else "both methods",
    )
    caption = "Convergence under refinement."
    if drawn:
        caption += " Dashed: the slope that theory predicts, or else that of a smooth solution."
    return (
        figure,
        "convergence",
        caption + (" Green: the tolerance." if adaptive and not asked else ""),
    )


def _efficiency(series: Series) -> Iterator[tuple[Figure, str, str]]:
    for cost, label in (("dofs", "unknowns"), ("seconds", "seconds")):
        if cost == "seconds" and max(r.seconds_mixed for rows in series for r in rows) < TIMEABLE:
            continue
        known = [q for q in ("velocity", "pressure") if getattr(series[0][0], f"{q}_error_mixed")]
        figure, axes = panels(max(len(known), 1))
        kinds: list[str] = []
        for quantity, panel in zip(known, axes, strict=False):
            kinds += _errors(panel, series, quantity, cost + "_{}")
            logarithmic(panel, label, f"{quantity} error")
        if not known:
            for method in (kinds := list(METHODS)):
                _curves(axes[0], series, f"{cost}_{method}", "error_bound", method)
            logarithmic(axes[0], label, "bound on the velocity error")
        _legend(figure, series, list(dict.fromkeys(kinds)))
        what = "True errors" if known else "The bound, which holds for both methods,"
        yield figure, f"error-by-{label}", f"{what} against each method's {label}."


def _bracket(series: Series) -> Iterator[tuple[Figure, str, str]]:
    bracketed = [[row for row in rows if row.energy_lower is not None] for rows in series]
    figure, axes = panels(1 + any(bracketed))
    for method in METHODS:
        _curves(axes[0], series, "dofs_mixed", f"energy_{method}", method)
    logarithmic(axes[0], "mixed unknowns", "energy", both=False)
    caption = "The two energies. For these data they need not enclose the true one."
    if any(bracketed):
        for rows in filter(None, bracketed):
            widths = [(row.energy_upper or 0) - (row.energy_lower or 0) for row in rows]
            marker = MARKERS[(rows[0].order - 1) % len(MARKERS)]
            axes[1].plot(
                [r.dofs_mixed for r in rows], widths, marker=marker, color=COLOURS["bound"], lw=1
            )
        logarithmic(axes[1], "mixed unknowns", "width of the guaranteed interval")
        caption = "The two energies, and the width of the interval that holds the true one."
    _legend(figure, series, METHODS)
    yield figure, "energy", caption


def _flows(results: Results) -> Iterator[tuple[Figure, str, str]]:
    flows = results.best.boundary_flows if results.best else {}
    if len(flows) < 2:
        return
    names = sorted(flows, key=lambda name: -abs(flows[name]["mixed"]))[:_MOST_BOUNDARIES]
    figure = Figure(figsize=(1.5 * PANEL[0], 1.4 + 0.4 * len(names)), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(names))
    for offset, method, key in ((-0.2, "lagrange", "lagrange_consistent"), (0.2, "mixed", "mixed")):
        values = [flows[name][key] for name in names]
        axes.barh(rows + offset, values, 0.4, color=COLOURS[method], label=LABELS[method])
    axes.set_yticks(rows, ["\n".join(textwrap.wrap(name, 30)) for name in names], parse_math=False)
    axes.invert_yaxis()
    axes.axvline(0, color="0.3", lw=0.8)
    axes.set(xlabel="outflow", ylabel="boundary")
    figure.legend(loc="outside lower center", ncols=2)
    yield figure, "flows", "Outflow through the main boundaries; Lagrange's is the consistent one."
