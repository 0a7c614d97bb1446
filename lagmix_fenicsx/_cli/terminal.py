"""What the terminal shows, once, whatever the number of ranks."""

from functools import partial

from .._results.comparison import Comparison, Failure
from .._results.digits import percent, upward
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

    def tick(self, text: str) -> None:
        if self._console:
            self._console.tick(text)

    def table(self, table: Table) -> None:
        if self._console and table.rows:
            self._console.table(table)


class Progress:
    """A line for each step or, if `verbose`, each case. Otherwise each case gets a dot."""

    def __init__(self, terminal: Terminal, total: int | None, stored: int, verbose: bool):
        self._terminal, self._total, self._done = terminal, total, 0
        self._dots = total is not None and not verbose
        if stored:
            what = "case(s) are" if total is not None else "step(s) are"
            terminal.say(f"{stored} {what} stored already and will not be solved again.")
        if total != 0:
            say = terminal.tick if self._dots else partial(terminal.say, style="dim")
            say("Solving (a new order compiles first) ")

    def __call__(self, entry: Comparison | Failure) -> None:
        self._done += 1
        if self._dots:
            return self._terminal.tick(
                "." + "\n" * (self._done == self._total or self._done % 40 == 0)
            )
        where = f"step {entry.refinements:2}"
        if self._total is not None:
            count = f"{self._done:{len(str(self._total))}}/{self._total}"
            where = f"[{count}] order {entry.order:2}, refinements {entry.refinements}"
        if isinstance(entry, Failure):
            return self._terminal.say(f"{where}: failed", "red")
        size = f"bound {upward(entry.error_bound)}"
        if self._total is None and relative_bound(entry) < 1e3:
            size = f"velocity error at most {percent(relative_bound(entry))}"
        estimate = "" if entry.bound_guaranteed else " (estimate)"
        self._terminal.say(f"{where}: {entry.dofs_mixed:10,} unknowns, {size}{estimate}", "dim")
