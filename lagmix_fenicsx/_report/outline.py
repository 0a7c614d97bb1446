"""The stored outline of a problem: its conditions, interfaces and output points, with labels."""

import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from .._results.record import Record
from .._store.names import OUTLINE
from .._summary.findings import word
from .._summary.inputs import boundary_tables, condition

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#B8860B", "#56B4E9")
_WALL, _MOST_LABELS = "#333333", 12


@dataclass(frozen=True)
class Outline:
    """Facets as lines or polygons, indexed [facet, point, axis].

    Attributes:
        inside: A point of the cell behind each facet.
        condition: The index of each facet's condition, or -1 on an interface.
        styles: For each condition, its label, its colour, and whether it is a plain wall.
        points: The output points by name.
    """

    facets: np.ndarray
    inside: np.ndarray
    condition: np.ndarray
    styles: list[tuple[str, str, bool]]
    points: dict[str, list[float]]

    def handles(self) -> list[Line2D]:
        """The entries of a legend."""
        used = [style for i, style in enumerate(self.styles) if np.any(self.condition == i)]
        return [
            Line2D([], [], color=c, lw=1.5 if wall else 4, label=text)
            for text, c, wall in used[:_MOST_LABELS]
        ]

    def draw(self, axes: Axes, labelled: bool) -> None:
        """Draw it in 2D, with its conditions and points if `labelled`."""
        axes.add_collection(
            LineCollection(list(self.facets[self.condition < 0]), colors="0.35", linewidths=0.5)
        )
        for index, (_, colour, wall) in sorted(
            enumerate(self.styles), key=lambda pair: not pair[1][2]
        ):
            style = (
                {"colors": colour, "linewidths": 1.5 if wall else 4}
                if labelled
                else {"colors": _WALL, "linewidths": 1}
            )
            axes.add_collection(
                LineCollection(list(self.facets[self.condition == index]), capstyle="butt", **style)
            )
        low, high = self.facets.min(axis=(0, 1)), self.facets.max(axis=(0, 1))
        for name, point in self.points.items() if labelled else ():
            x = (point[0] - low[0]) / (high[0] - low[0])
            # A label stands towards the middle, but outside where its point lies on a side.
            right = x < 1e-9 or 0.8 < x < 1 - 1e-9
            axes.plot(*point, "o", color="k", mec="w", ms=6, clip_on=False, zorder=5)
            box = {"boxstyle": "round,pad=0.1", "fc": "w", "ec": "none", "alpha": 0.75}
            axes.annotate(
                textwrap.shorten(name, 24),
                (point[0], point[1]),
                (-6 if right else 6, 0),
                textcoords="offset points",
                ha="right" if right else "left",
                va="center",
                size=9,
                bbox=box,
            )


def load(folder: Path, results: Record) -> Outline | None:
    """The outline in a folder, if it has one."""
    if not (folder / OUTLINE).exists() or "conditions" not in results.inputs:
        return None
    pressure, styles = word(results, "pressure"), list[tuple[str, str, bool]]()
    tables, default = boundary_tables(results.inputs["case"])
    for name in results.inputs["conditions"]:
        table = tables.get(name, default if name == "default" else {"flux": 0})
        wall = table.get("flux") == 0 and name not in set(tables) - {"default"}
        place = name if name != "default" else "elsewhere" if tables.keys() - {name} else "boundary"
        colour = _WALL if wall else _COLOURS[sum(not s[2] for s in styles) % len(_COLOURS)]
        styles.append(
            (
                textwrap.shorten(f"{place}: {condition(table, pressure)}", 64, placeholder="..."),
                colour,
                wall,
            )
        )
    points = {name: o["point"] for name, o in results.inputs["outputs"].items() if o["point"]}
    with np.load(folder / OUTLINE) as stored:
        return Outline(
            stored["points"][:, :-1], stored["points"][:, -1], stored["condition"], styles, points
        )
