"""The results of all variants of a problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .results import Results
from .summary.table import Table
from .summary.tables import parameter_study

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Study:
    """What `study` returns.

    Attributes:
        runs: The results of each variant, under its name.
        varied: The parameters that differ between the variants.
        is_named: Whether the names are the user's, and not made of those parameters.
    """

    runs: dict[str, Results]
    varied: list[str]
    is_named: bool

    @property
    def ok(self) -> bool:
        """Whether every variant has met its tolerance."""
        return all(run.ok for run in self.runs.values())

    def table(self) -> Table:
        """The answers of each variant, and the least and the greatest of each."""
        return parameter_study(dict(self.runs), self.varied, with_names=self.is_named)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each variant, with its parameters, and three columns for each output."""
        import pandas as pd  # slow to import

        rows = {}
        for name, run in self.runs.items():
            row: dict[str, object] = {**run.inputs["parameters"], "ok": run.ok}
            for title, output in (run.best.outputs if run.best else {}).items():
                row[f"{title}_value"] = None if output.is_unbounded else output.value
                row |= {f"{title}_lower": output.lower, f"{title}_upper": output.upper}
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variant")

    def __repr__(self) -> str:
        table = self.table()
        lines = ["  ".join(row) for row in (table.header, *table.rows)]
        return "\n".join([*lines, table.note])
