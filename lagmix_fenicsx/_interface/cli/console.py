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

from ..._results.summary.table import Table
from ..._system.environment import under_open_mpi
from ..._system.errors import printable

_RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_USUAL_WIDTH = 80
_UNBROKEN = r"\[[^\]\n]{1,60}\]|\S+ ± \S+|\S+ %|\S+ per \S+|\b[xyz] (?:= \S+|\S+ to \S+)"


class Console(rich.console.Console):
    """Standard output."""

    def __init__(self) -> None:
        with suppress(AttributeError):
            sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        # Open MPI gives each rank a terminal of its own, even when mpirun writes to a log.
        is_log = under_open_mpi() and not _terminal_of_launcher()
        super().__init__(
            markup=False,
            highlight=False,
            emoji=False,
            width=_columns(),
            force_terminal=False if is_log else None,
        )

    def on_broken_pipe(self) -> None:
        """Go on computing when the reader of the output has left, as `head` does."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def say(self, text: str, style: str | None) -> None:
        """Print a paragraph. Lines break between words, but not in an interval, a ± or a unit."""
        text = re.sub(_UNBROKEN, lambda match: match[0].replace(" ", "\0"), printable(text))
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
        # For a table of numbers, rich would take a twentieth of the paper's whole sweep.
        lines = None if table.text else _aligned(table, self.width)
        if lines:
            self.out("\n".join(lines))
        else:
            self.print(_wrapping(table))
        if table.note:
            self.say(table.note, "dim")


def _aligned(table: Table, width: int) -> list[str] | None:
    """The lines of a table of numbers, or None if they are too wide."""
    cells = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for gap in ("  ", " "):
        head, *rows = (gap.join(map(str.rjust, row, widths)) for row in cells)
        if len(head) <= width:
            return [head, "-" * len(head), *rows]
    return None


def _columns() -> int:
    """The terminal's width."""
    if os.environ.get("COLUMNS", "").isdecimal():
        return max(int(os.environ["COLUMNS"]), 40)
    with suppress(OSError):
        if device := _terminal_of_launcher():
            with open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
                return os.get_terminal_size(terminal.fileno()).columns or _USUAL_WIDTH
        return os.get_terminal_size().columns or _USUAL_WIDTH
    return _USUAL_WIDTH


def _terminal_of_launcher() -> str | None:
    """Under mpirun our output goes to our parent or grandparent, whose own may be a terminal."""
    if "PMI_RANK" not in os.environ and not under_open_mpi():
        return None
    process = os.getppid()
    with suppress(OSError, ValueError, IndexError):
        own = os.readlink("/proc/self/fd/1")
        # Hydra's proxy writes to mpirun, and a shell around our command writes where we do.
        for _ in range(3):
            device = os.readlink(f"/proc/{process}/fd/1")
            name = Path(f"/proc/{process}/comm").read_text()
            if device != own and not name.startswith("hydra_pmi"):
                return device if device.startswith("/dev/pts/") else None
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return None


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
