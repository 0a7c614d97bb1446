"""The results of a sweep or a certification. This module imports nothing heavy."""

import math
from dataclasses import dataclass, field
from typing import Any

from .comparison import Comparison, Failure

OUTCOMES = {
    "reached": "The tolerance was reached",
    "unknowns": "The budget of unknowns ran out (raise it with --max-unknowns)",
    "time": "The time budget ran out (raise it with --max-seconds)",
    "memory": "The next step would not fit in memory",
    "rounding": "Rounding stopped the progress",
    "unguaranteed": "No guarantee can be given for this problem",
    "failed": "A solve failed",
    "running": "The run did not finish",
}


def merit(row: Comparison) -> tuple[bool, float]:
    """A key under which the best row comes first: guaranteed, and with the smallest bound."""
    return not row.bound_guaranteed, row.error_bound


def relative_bound(row: Comparison) -> float:
    """The bound as a share of the velocity's norm."""
    if row.velocity_norm > 0:
        return row.error_bound / row.velocity_norm
    return math.inf if row.error_bound else 0.0


@dataclass(frozen=True, repr=False)
class Record:
    """The rows of a sweep, or the steps of a certification.

    Attributes:
        rows: The finished cases, by order and then refinements.
        failures: The cases whose solve failed.
        inputs: The resolved problem, as stored in `results.json`.
        run: The command, the number of ranks and the versions.
        tolerance: The relative tolerance of a certification; None for a sweep.
        outcome: How a certification ended, such as "reached"; None for a sweep.
    """

    rows: tuple[Comparison, ...]
    failures: tuple[Failure, ...]
    inputs: dict[str, Any]
    run: dict[str, Any] = field(default_factory=dict)
    tolerance: float | None = None
    outcome: str | None = None

    @property
    def best(self) -> Comparison | None:
        """The row with the smallest bound, preferring guaranteed ones."""
        return min(self.rows, key=merit, default=None)

    @property
    def ok(self) -> bool:
        """Whether every case was solved and any tolerance was met with a guarantee."""
        return not self.failures and self.outcome in (None, "reached")
