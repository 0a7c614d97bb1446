"""The results as the Python interface returns them."""

from html import escape

from .._results.record import Record
from .findings import findings
from .tables import overview


class Results(Record):
    """The rows of a sweep or the steps of a certification, which can describe themselves."""

    @property
    def summary(self) -> str:
        """The findings in plain words, one to a line."""
        return "\n".join(findings(self))

    def __repr__(self) -> str:
        return f"Results for {self.inputs['name']!r}, {len(self.rows)} rows\n{self.summary}"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self.summary.splitlines())
        return lines + overview(self).html()
