"""A table of plain text, which the terminal, the report and notebooks each draw in their way."""

from dataclasses import dataclass, replace
from html import escape


@dataclass(frozen=True)
class Table:
    """A table of text. The columns in `text` hold words, the others numbers."""

    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text: tuple[int, ...] = ()

    def html(self) -> str:
        head = self._html_row(self.header, tag="th")
        body = "".join(self._html_row(row, tag="td") for row in self.rows)
        return f"<table>\n<thead>{head}</thead>\n<tbody>{body}</tbody>\n</table>"

    def _html_row(self, cells: list[str], tag: str) -> str:
        parts = []
        for index, cell in enumerate(cells):
            style = ' class="text"' if index in self.text else ""
            parts.append(f"<{tag}{style}>{escape(cell)}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>\n"

    def without_empty_columns(self) -> "Table":
        kept = [index for index in range(len(self.header)) if any(row[index] for row in self.rows)]
        return replace(
            self,
            header=[self.header[index] for index in kept],
            rows=[[row[index] for index in kept] for row in self.rows],
            text=tuple(place for place, index in enumerate(kept) if index in self.text),
        )
