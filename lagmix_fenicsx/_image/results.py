"""The results for an image. This module imports nothing heavy."""

import itertools
from dataclasses import dataclass, field
from typing import Any, ClassVar

from .._results.output import Output
from .._results.provenance import Provenance

VOXEL_SHAPE = "for the voxel shape"
NO_PATH = "exactly zero, as no conducting path runs through the image"
# How a run with a tolerance ended. One without a tolerance ends as "done".
OUTCOMES = ("done", "reached", "memory", "rounding", "running")


def entry_name(first: str, second: str) -> str:
    """The name of an entry of the tensor, such as k_xy."""
    return "k_" + "".join(sorted(first + second))


def entry_names(axes: str, periodic: bool) -> list[str]:
    """The entries that a run gives, with the diagonal first."""
    pairs = itertools.combinations(axes, 2) if periodic else ()
    return [entry_name(axis, axis) for axis in axes] + [entry_name(*pair) for pair in pairs]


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
class ImageRecord:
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
    inputs: dict[str, Any]
    run: dict[str, Any]
    tolerance: float | None = None
    outcome: str = "running"
    advice: str = ""

    SOURCES: ClassVar[str] = "answers"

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
