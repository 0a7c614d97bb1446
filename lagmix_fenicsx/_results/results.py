"""The results as the Python interface returns them."""

from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

from .columns import result_rows
from .record import Record
from .solution import Solution
from .summary.findings import findings
from .summary.tables import answers, overview

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Results(Record):
    """The rows of a sweep or the steps of a certification, which can describe themselves.

    Attributes:
        solution: The `Solution` of a certification's best step. It is not stored.
    """

    solution: Solution | None = field(default=None, compare=False)

    @property
    def summary(self) -> str:
        """The findings in plain words, one to a line."""
        return "\n".join(findings(self))

    def to_dataframe(self) -> "pd.DataFrame":
        """The columns of `results.csv`, rates included, and three for each output, in pandas."""
        import pandas as pd  # slow to import

        header, *rows = result_rows(self)
        frame = pd.DataFrame(rows, columns=header)
        for name in dict.fromkeys(name for row in self.rows for name in row.outputs):
            for part in ("value", "lower", "upper"):
                frame[f"{name}_{part}"] = [
                    getattr(row.outputs.get(name), part, None) for row in self.rows
                ]
        return frame.astype({column: float for column in frame if frame[column].isna().all()})

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"solution": None}  # DOLFINx's objects cannot be pickled

    def __repr__(self) -> str:
        return f"Results for {self.inputs['name']!r}, {len(self.rows)} rows\n{self.summary}"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self.summary.splitlines())
        table = answers(self) if self.aims_at_answers else overview(self)
        return lines + table.html()
