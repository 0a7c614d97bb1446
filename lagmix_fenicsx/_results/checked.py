"""What the checker found in a folder. This module imports nothing heavy."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from .digits import interval
from .summary.table import Table

_CONTRADICTED = "contradicted"


@dataclass(frozen=True)
class Finding:
    """The checker's finding on one number.

    Attributes:
        status: "proved", "agrees", "unchecked" or "contradicted". docs/checking.md defines them.
        lower, upper: The checker's own interval, or None if it has none.
        reason: On what the status rests.
    """

    status: str
    lower: float | None
    upper: float | None
    reason: str


@dataclass(frozen=True, repr=False)
class CheckVerdict:
    """The findings on the solution whose certificate a folder holds.

    Attributes:
        order, refinements: The row of the results that was checked.
        problem: Lines that state the problem as the checker understands it.
        outputs: The finding on each output.
        others: Those on the error bound and the energy, and any other contradiction.
    """

    order: int
    refinements: int
    problem: list[str]
    outputs: dict[str, Finding]
    others: dict[str, Finding]

    @classmethod
    def from_plain(cls, content: dict[str, Any]) -> "CheckVerdict":
        """The verdict in a dictionary of plain values, as in `check.json`."""
        content = dict(content)
        for group in ("outputs", "others"):
            content[group] = {name: Finding(**found) for name, found in content[group].items()}
        return cls(**content)

    @property
    def ok(self) -> bool:
        """Whether nothing is contradicted."""
        return all(finding.status != _CONTRADICTED for _, finding in self._findings)

    @property
    def summary(self) -> str:
        """The findings in one sentence."""
        names = [name for name, finding in self._findings if finding.status == _CONTRADICTED]
        if names:
            listed = ", ".join(names[:5]) + (" and more" if len(names) > 5 else "")
            return f"The independent check contradicts {listed}. Do not rely on these results."
        counts = Counter(finding.status for _, finding in self._findings)
        verbs = {"proved": "proves", "agrees": "agrees with", "unchecked": "cannot check"}
        parts = [f"{verb} {counts[status]}" for status, verb in verbs.items() if counts[status]]
        return f"The independent check {' and '.join(parts)} of the numbers, and contradicts none."

    def table(self) -> Table:
        """A row for each finding."""
        rows = []
        for name, finding in self._findings:
            own = ""
            if finding.lower is not None and finding.upper is not None:
                own = interval(finding.lower, finding.upper)
            rows.append([name, finding.status, own, finding.reason])
        header = ["quantity", "status", "the checker's own", "why"]
        return Table("check", "The independent check", header, rows, text=(0, 1, 2, 3))

    @property
    def _findings(self) -> list[tuple[str, Finding]]:
        return [*self.outputs.items(), *self.others.items()]

    def __repr__(self) -> str:
        lines = [f"  {name}: {finding.status}" for name, finding in self._findings]
        return "\n".join([self.summary, *lines])
