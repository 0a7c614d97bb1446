"""The results for an image, and their words and tables. This module imports nothing heavy."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import ClassVar

from .._results.comparison import Output
from .._results.digits import interval, percent, plus_minus
from .._results.inputs import CommonInputs
from .._results.provenance import Provenance, Run
from .._results.summary.provenance import on_reading
from .._results.summary.table import Table

VOXEL_SHAPE = "for the voxel shape"
NO_PATH = "exactly zero, as no conducting path runs through the image"
# How a run with a tolerance ended. One without a tolerance ends as "done".
OUTCOMES = ("done", "reached", "memory", "rounding", "running")
METHOD = (
    "The effective conductivity k is the mean flux density that a unit mean gradient drives "
    "through the image.",
    "It was bounded from above by Lagrange finite elements and from below by mixed ones, both on "
    "the voxels themselves.",
)
SCOPE = (
    "The intervals are guaranteed for the voxel shape as it is given. They say nothing of how "
    "well the scan and its segmentation follow the real material."
)


def entry_name(first: str, second: str) -> str:
    """The name of an entry of the tensor, such as k_xy."""
    return "k_" + "".join(sorted(first + second))


def entry_names(axes: str, periodic: bool) -> list[str]:
    """The entries that a run gives, with the diagonal first."""
    pairs = itertools.combinations(axes, 2) if periodic else ()
    return [entry_name(axis, axis) for axis in axes] + [entry_name(*pair) for pair in pairs]


class ImageInputs(CommonInputs):
    """An image and what was asked of it. `facts` are the lines that the report shows."""

    author: str
    project: str
    axes: str
    periodic: bool
    facts: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Level:
    """The answers on the grid that has each voxel split so many times along each axis.

    Attributes:
        cells: The number of cells after splitting.
        seconds: The wall time of its solves.
        outputs: The answers that are finished, by name.
        two_point: By name, the value of the two-point scheme on this grid. It has no guarantee.
        provenance: By name, what computed each of the answers.
    """

    split: int
    cells: int
    seconds: float = 0.0
    outputs: dict[str, Output] = field(default_factory=dict)
    two_point: dict[str, float] = field(default_factory=dict)
    provenance: dict[str, Provenance] = field(default_factory=dict, compare=False)

    def relative_half_width(self, axes: str) -> float:
        """The largest half-width of the conductivities along these axes, as a share of theirs."""
        outputs = [self.outputs[entry_name(axis, axis)] for axis in axes]
        return max((o.half_width / o.value for o in outputs if o.half_width), default=0.0)


@dataclass(frozen=True, repr=False, kw_only=True)
class ImageResults:
    """The effective conductivity of an image.

    Attributes:
        rows: A level for each split that was solved, from coarse to fine.
        inputs: The image and the request, as stored in `results.json`.
        run: The command, the ranks and the versions of the last run.
        tolerance: The relative half-width that was asked for, if any.
        outcome: How the run ended.
        advice: What would help, if the tolerance was missed.
    """

    rows: tuple[Level, ...] = ()
    inputs: ImageInputs
    run: Run
    tolerance: float | None = None
    outcome: str = "running"
    advice: str = ""

    SOURCES: ClassVar[str] = "answers"

    @property
    def labels(self) -> Mapping[str, object]:
        return self.inputs

    @property
    def best(self) -> Level | None:
        """The finest level that has every entry which was asked for, or else the finest."""
        wanted = set(entry_names(self.inputs["axes"], self.inputs["periodic"]))
        whole = [row for row in self.rows if wanted <= set(row.outputs)]
        return max(whole or self.rows, key=lambda row: row.split, default=None)

    @property
    def sources(self) -> list[Provenance]:
        """The provenance of each of the answers that are quoted."""
        return list(self.best.provenance.values()) if self.best else []

    @property
    def provenance_by_name(self) -> dict[str, Provenance]:
        by_name = {}
        for level in self.rows:
            for name, source in level.provenance.items():
                by_name[f"{name} at split {level.split}"] = source
        return by_name

    @property
    def ok(self) -> bool:
        """Whether the run finished, and met any tolerance."""
        return self.outcome in ("done", "reached")

    @property
    def summary(self) -> str:
        """The answers and the remarks on them, one to a line."""
        outputs = in_order(self.best) if self.best else {}
        lines = [f"{name} {statement(output)}." for name, output in outputs.items()]
        return "\n".join([*lines, *remarks(self), *on_reading(self), SCOPE])

    def __repr__(self) -> str:
        return f"Results for {self.inputs['name']!r}\n{self.summary}"

    def _repr_html_(self) -> str:
        lines = (*remarks(self), *on_reading(self), SCOPE)
        return answers_table(self).html() + "".join(f"<p>{escape(line)}</p>" for line in lines)


def in_order(level: Level) -> dict[str, Output]:
    """A level's outputs: the diagonal, the rest of the tensor, porosity and tortuosity."""

    def place(name: str) -> tuple[bool, bool, str]:
        is_entry = name.startswith("k_")
        return not is_entry, is_entry and name[-1] != name[-2], name

    return {name: level.outputs[name] for name in sorted(level.outputs, key=place)}


def statement(output: Output) -> str:
    """What is known of an answer, to follow its name."""
    low, high = _ends(output)
    return "is exactly 0" if low == high == 0 else f"is in {interval(low, high)}"


def answers_table(results: ImageResults) -> Table:
    """The best level's intervals, beside the two-point scheme's values."""
    rows = []
    best = results.best
    outputs = in_order(best) if best else {}
    for name, output in outputs.items():
        low, high = _ends(output)
        if name == "porosity":  # Its interval is only as wide as the rounding.
            rows.append([name, f"{output.value:.6g}", "", "", ""])
            continue
        share = percent((high - low) / (high + low)) if low > 0 else ""
        two_point = f"{best.two_point[name]:.4g}" if best and name in best.two_point else ""
        rows.append([name, plus_minus(low, high), interval(low, high), share, two_point])
    note = (
        "The two-point value is what finite volumes give on the same grid, as in most other tools. "
        "It has no guarantee, and its conductivity is never above the true one."
    )
    header = ["name", "value", "guaranteed interval", "half-width", "two-point"]
    return Table(name="answers", title="Answers", header=header, rows=rows, note=note, text=(0,))


def levels_table(results: ImageResults) -> Table:
    """How the intervals narrow as the voxels are split."""
    names = [entry_name(axis, axis) for axis in results.inputs["axes"]]
    rows = []
    for row in results.rows:
        ends = [interval(*_ends(row.outputs[n])) if n in row.outputs else "" for n in names]
        rows.append([str(row.split), f"{row.cells:,}", *ends, f"{row.seconds:.1f}"])
    header = ["split", "cells", *names, "seconds"]
    return Table(name="splits", title="The intervals at each split", header=header, rows=rows)


def remarks(results: ImageResults) -> list[str]:
    """Directions that do not percolate, and how the run ended."""
    lines = []
    best, axes = results.best, results.inputs["axes"]
    for axis in axes:
        output = best.outputs.get(entry_name(axis, axis)) if best else None
        if best and output and output.upper == 0:
            ending = ", and the tortuosity is infinite" if "porosity" in best.outputs else ""
            lines.append(
                f"The image does not percolate along {axis}: no path through the faces of "
                f"conducting voxels crosses it. So k_{axis}{axis} is exactly 0{ending}."
            )
        elif output and output.lower == 0:
            lines.append(
                f"The image percolates along {axis}, but the solve proved no lower bound above 0. "
                "If the contrast is beyond 1e12, give 0 to the poorest conductors."
            )
    if results.outcome == "running":
        lines.append("The run did not finish. Run the same command again to go on.")
    elif best and results.tolerance is not None:
        verdict = "was reached" if results.ok else "was missed"
        lines.append(
            f"The tolerance of {percent(results.tolerance)} {verdict}: with a split of "
            f"{best.split}, the half-width is {percent(best.relative_half_width(axes))}. "
            f"{results.advice}".strip()
        )
    return lines


def _ends(output: Output) -> tuple[float, float]:
    assert output.lower is not None and output.upper is not None
    return output.lower, output.upper
