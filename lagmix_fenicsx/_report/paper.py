"""The graphs of the paper's report."""

from collections.abc import Iterator

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._paper.verdict import published
from .._results.comparison import METHODS, Comparison
from .axes import logarithmic, small_panels
from .style import COLOURS, LABELS

_COLUMNS = ("p_comp", "p_err", "p_mx_err", "u_comp", "u_err", "u_mx_err")


def draw(series: list[list[Comparison]]) -> Iterator[tuple[Figure, str, str]]:
    """The published numbers on our curves, and the true errors at each order."""
    yield _published(series)
    for quantity in ("velocity", "pressure"):
        if any(getattr(row, f"{quantity}_error_mixed") for rows in series for row in rows):
            yield _errors(series, quantity)


def _published(series: list[list[Comparison]]) -> tuple[Figure, str, str]:
    figure, axes = small_panels(len(_COLUMNS), 3)
    colours = [colormaps["viridis"](0.9 * i / max(len(series) - 1, 1)) for i in range(len(series))]
    for panel, column in zip(axes, _COLUMNS, strict=True):
        theirs: list[dict[str, float]] = []
        for rows, colour in zip(series, colours, strict=True):
            ours = [(row.paper["h"], row.paper[column]) for row in rows if row.paper]
            theirs += filter(None, (published().get((row.order, row.refinements)) for row in rows))
            panel.plot(*zip(*ours, strict=True), ".-", color=colour, lw=1.2, ms=3)
        panel.plot(
            [t["h"] for t in theirs],
            [t[column] for t in theirs],
            "o",
            mfc="none",
            mec="k",
            mew=0.7,
            ms=6,
        )
        panel.set_title(column)
        panel.ticklabel_format(axis="y", useOffset=False)
        logarithmic(panel, "the paper's h", "", both=column.endswith("comp"), few=True)
    handles = [Line2D([], [], marker="o", mfc="none", mec="k", ls="", label="published")]
    handles += [
        Line2D([], [], color=c, label=f"order {rows[0].order}" if not i else str(rows[0].order))
        for i, (rows, c) in enumerate(zip(series, colours, strict=True))
    ]
    figure.legend(
        handles=handles, loc="lower center", ncols=11, handlelength=1.2, columnspacing=1.1
    )
    return (
        figure,
        "paper-columns",
        "The published numbers (circles) on our curves, with one colour for each order.",
    )


def _errors(series: list[list[Comparison]], quantity: str) -> tuple[Figure, str, str]:
    columns = {method: f"{quantity}_error_{method}" for method in METHODS}
    columns |= (
        {"bound": "error_bound"}
        if quantity == "velocity"
        else {"postprocessed": "pressure_error_postprocessed"}
    )
    figure, axes = small_panels(len(series), 5, shared=True)
    for panel, rows in zip(axes, series, strict=True):
        for (kind, column), marker in zip(columns.items(), "os^", strict=True):
            points = [(row.h, getattr(row, column)) for row in rows if getattr(row, column)]
            panel.plot(
                *zip(*points, strict=True),
                marker=marker,
                color=COLOURS[kind],
                lw=1,
                **({"ms": 7, "mfc": "none"} if kind == "lagrange" else {"ms": 3.5}),
            )
        panel.set_title(f"order {rows[0].order}")
    logarithmic(axes[0], "", "", few=True)
    for index, panel in enumerate(axes):
        panel.set(
            xlabel="cell diameter h" * (index >= len(axes) - 5),
            ylabel=f"{quantity} error" * (index % 5 == 0),
        )
    handles = [
        Line2D([], [], color=COLOURS[k], marker=m, label=LABELS.get(k, "guaranteed bound"))
        for k, m in zip(columns, "os^", strict=True)
    ]
    figure.legend(handles=handles, loc="lower center", ncols=3)
    return (
        figure,
        f"{quantity}-errors",
        f"The true {quantity} errors, against a reference solution that uses no finite elements.",
    )
