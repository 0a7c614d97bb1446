"""Styled lines and tables. Users' text is never read as markup or as control codes."""

import os
import re
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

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
        super().__init__(markup=False, highlight=False, emoji=False, width=_columns())

    def on_broken_pipe(self) -> None:
        """Go on computing when the reader of the output has left, as `head` does."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def say(self, text: str, style: str | None) -> None:
        """Print a paragraph. Lines break between words, but not in an interval, a ± or a unit."""
        text = re.sub(
            r"\[[^\]\n]{1,60}\]|\S+ ± \S+|\S+ %|\S+ per \S+",
            lambda m: m[0].replace(" ", "\0"),
            printable(text),
        )
        for paragraph in text.split("\n"):
            lines = textwrap.wrap(
                paragraph,
                self.width,
                subsequent_indent="  ",
                break_long_words=False,
                break_on_hyphens=False,
            )
            self.print("\n".join(lines).replace("\0", " "), style=style, soft_wrap=True)

    def tick(self, text: str) -> None:
        """Add to the current line."""
        self.print(text, style="dim", end="", soft_wrap=True)

    def table(self, table: Table) -> None:
        self.say(f"\n{table.title}", "bold")
        if table.text:
            self.print(_wrapping(table))
        else:  # nothing wraps, and rich would take a twentieth of the paper's sweep over these
            lines = [[*map(printable, line)] for line in (table.header, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            gap = "  " if sum(widths) + 2 * len(widths) - 2 <= self.width else " "
            head, *rows = (gap.join(map(str.rjust, line, widths)) for line in lines)
            if len(head) > self.width:
                self.print(_wrapping(table))
            else:
                self.out("\n".join([head, "-" * len(head), *rows]))
        if table.note:
            self.say(table.note, "dim")


def _columns() -> int:
    """The terminal's width. Under mpirun the output is a pipe, but the launcher's is not."""
    if os.environ.get("COLUMNS", "").isdecimal():
        return max(int(os.environ["COLUMNS"]), 40)
    with suppress(OSError):
        return os.get_terminal_size().columns or 80
    process = os.getppid()
    for _ in range(2 * ("PMI_RANK" in os.environ or "OMPI_COMM_WORLD_RANK" in os.environ)):
        with suppress(OSError, ValueError, IndexError):
            if (device := os.readlink(f"/proc/{process}/fd/1")).startswith("/dev/pts/"):
                with open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
                    return os.get_terminal_size(terminal.fileno()).columns or 80
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return 80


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
