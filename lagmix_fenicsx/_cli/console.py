"""Styled lines and tables. Users' text is never read as markup or as control codes."""

import os
import sys
from contextlib import suppress

import rich.console
from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from .._summary.tables import Table
from .._system.errors import printable

_RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)


class Console(rich.console.Console):
    """Standard output."""

    def __init__(self) -> None:
        with suppress(AttributeError):
            sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        width = None if sys.stdout.isatty() else 120
        super().__init__(markup=False, highlight=False, emoji=False, width=width)

    def on_broken_pipe(self) -> None:
        """Go on computing when the reader of the output has left, as `head` does."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def say(self, text: str, style: str | None) -> None:
        self.print(printable(text), style=style, soft_wrap=True)

    def table(self, table: Table) -> None:
        self.say(f"\n{table.title}", "bold")
        if table.text:
            self.print(_wrapping(table))
        else:  # nothing wraps, and rich would take a twentieth of the paper's sweep over these
            lines = [table.header, *table.rows]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            head, *rows = ("  ".join(map(str.rjust, line, widths)) for line in lines)
            self.out("\n".join([head, "-" * len(head), *rows]))
        if table.note:
            self.say(table.note, "dim")


def _wrapping(table: Table) -> RichTable:
    grid = RichTable(
        box=_RULED,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        show_header=any(table.header),
        header_style=None,
    )
    for index, name in enumerate(table.header):
        grid.add_column(name, justify="left" if index in table.text else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid
