"""What the terminal shows, once, whatever the number of ranks."""

from .._results.comparison import Comparison, Failure
from .._results.digits import upward
from .._results.record import relative_bound
from .._summary.tables import Table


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

    def table(self, table: Table) -> None:
        if self._console and table.rows:
            self._console.table(table)


class Progress:
    """A line for each case as it finishes. It reads the same in a log as under mpirun."""

    def __init__(self, terminal: Terminal, total: int | None, stored: int):
        self._terminal, self._total, self._done = terminal, total, 0
        if stored:
            what = "case(s) are" if total is not None else "step(s) are"
            terminal.say(f"{stored} {what} stored already and will not be solved again.")
        if total != 0:
            terminal.say("Solving. The first run at each order also compiles its forms.", "dim")

    def __call__(self, entry: Comparison | Failure) -> None:
        self._done += 1
        where = f"step {entry.refinements:2}"
        if self._total is not None:
            count = f"{self._done:{len(str(self._total))}}/{self._total}"
            where = f"[{count}] order {entry.order:2}, refinements {entry.refinements}"
        if isinstance(entry, Failure):
            self._terminal.say(f"{where}: failed", "red")
            return
        size = f"bound {upward(entry.error_bound)}"
        if self._total is None and relative_bound(entry) < 1e3:
            size = f"relative bound {upward(relative_bound(entry))}"
        estimate = "" if entry.bound_guaranteed else " (estimate)"
        self._terminal.say(f"{where}: {entry.dofs_mixed:10,} unknowns, {size}{estimate}", "dim")
