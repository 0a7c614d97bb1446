"""The results for an image, in words and tables."""

from dataclasses import dataclass
from html import escape

from .._results.digits import interval, percent, plus_minus
from .._results.output import Output
from .._results.summary.provenance import on_reading
from .._results.summary.table import Table
from .results import ImageRecord, Level, entry_name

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


@dataclass(frozen=True, repr=False, kw_only=True)
class ImageResults(ImageRecord):
    """The effective conductivity of an image, which can describe itself."""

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
        return answers(self).html() + "".join(f"<p>{escape(line)}</p>" for line in lines)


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


def answers(results: ImageRecord) -> Table:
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


def levels(results: ImageRecord) -> Table:
    """How the intervals narrow as the voxels are split."""
    names = [entry_name(axis, axis) for axis in results.inputs["axes"]]
    rows = []
    for row in results.rows:
        ends = [interval(*_ends(row.outputs[n])) if n in row.outputs else "" for n in names]
        rows.append([str(row.split), f"{row.cells:,}", *ends, f"{row.seconds:.1f}"])
    header = ["split", "cells", *names, "seconds"]
    return Table(name="splits", title="The intervals at each split", header=header, rows=rows)


def remarks(results: ImageRecord) -> list[str]:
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
