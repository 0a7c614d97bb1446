"""What the terminal shows, once, whatever the number of ranks."""

from collections.abc import Iterable
from pathlib import Path

from ..._results.summary.table import Table
from ..._system import exits


class Terminal:
    """Output from one rank. The others get a silent one, which spares them the import of rich."""

    def __init__(self, silent: bool = False):
        self._console = None
        if not silent:
            from .console import Console

            self._console = Console()

    def say(self, text: str = "", style: str | None = None) -> None:
        if self._console:
            self._console.say(text, style)

    def lines(self, texts: Iterable[str], style: str | None = None) -> None:
        for text in texts:
            self.say(text, style)

    def written(self, out: Path, names: list[str]) -> None:
        """Name those of the files that exist, the first with its folder."""
        if self._console:
            first, *others = (name for name in names if (out / name).exists())
            self.say(f"Written: {', '.join([str(out / first), *others])}", "dim")

    def warn(self, text: str) -> None:
        """Print to the standard error."""
        if self._console:
            exits.say(text)

    def tick(self, text: str) -> None:
        if self._console:
            self._console.tick(text)

    def table(self, table: Table) -> None:
        if self._console and table.rows:
            self._console.table(table)
