"""What the terminal shows while a run is solving."""

from ..._results.comparison import Comparison, Failure
from ..._results.digits import percent, upward
from ..._results.record import Record, relative_bound
from ..._results.summary.tolerance import standings
from ..._results.summary.words import counted, word
from ..._system.environment import under_open_mpi
from .terminal import Terminal

_SOLVING = "Solving (the first use of an order compiles it) "
_DOTS_IN_A_LINE = 32


class SweepProgress:
    """A dot for each case of a sweep or, if `verbose`, a line."""

    def __init__(self, terminal: Terminal, total: int, stored: int, verbose: bool):
        self._terminal, self._total, self._verbose = terminal, total, verbose
        self._done = 0
        if stored:
            terminal.say(f"Stored already, and not solved again: {counted(stored, 'case')}.")
        # Open MPI holds an unfinished line back, and then joins it to the next error message.
        self._has_dots = not verbose and not under_open_mpi()
        if total and not self._has_dots:
            terminal.say(_SOLVING, "dim")
        elif total:
            terminal.tick(_SOLVING)

    def __call__(self, entry: Comparison | Failure) -> None:
        self._done += 1
        if self._has_dots:
            ends_line = self._done == self._total or self._done % _DOTS_IN_A_LINE == 0
            self._terminal.tick(".\n" if ends_line else ".")
        if not self._verbose:
            return
        count = f"{self._done:{len(str(self._total))}}/{self._total}"
        where = f"[{count}] order {entry.order:2}, refinements {entry.refinements}"
        if isinstance(entry, Failure):
            self._terminal.say(f"{where}: failed", "red")
            return
        kind = "bound" if entry.bound_guaranteed else "estimate"
        size = f"{kind} {upward(entry.error_bound)}"
        self._terminal.say(f"{where}: {entry.dofs_mixed:10,} unknowns, {size}", "dim")


class CertificationProgress:
    """A line for each step, which says how far it is from the tolerance."""

    def __init__(self, terminal: Terminal, results: Record, first_step: int):
        self._terminal, self._results = terminal, results
        if any(row.refinements == first_step for row in results.rows):
            terminal.say(
                f"Going on from the stored step {first_step}, which is solved again to find where "
                "to refine."
            )
        elif first_step:
            terminal.say(f"Going on from step {first_step}; the steps before it are stored.")
        terminal.say(_SOLVING, "dim")

    def __call__(self, entry: Comparison | Failure) -> None:
        step = f"step {entry.refinements:2}"
        if isinstance(entry, Failure):
            self._terminal.say(f"{step}: failed", "red")
            return
        state = self._of_outputs(entry) or self._of_velocity(entry)
        self._terminal.say(f"{step}: {entry.dofs_mixed:10,} unknowns, {state}", "dim")

    def _of_outputs(self, row: Comparison) -> str:
        """The output that is furthest from its tolerance, and how many have met theirs."""
        outputs = list(standings(self._results, row).values())
        if not outputs:
            return ""
        # One that may be zero is always far off, and says little about the progress.
        worst = max(outputs, key=lambda s: (not (s.may_be_zero or s.is_narrow), s.excess))
        if worst.output.is_unbounded:
            state = f"{worst.name} has no value yet"
        elif worst.output.guaranteed:
            state = f"{worst.name} at {worst.now}"
        else:
            state = f"{worst.name} at {worst.now} (estimate)"
        if len(outputs) > 1:
            state += f"; {sum(standing.is_met for standing in outputs)} of {len(outputs)} met"
        return state

    def _of_velocity(self, row: Comparison) -> str:
        share = relative_bound(row)
        size = percent(share) if share < 1e3 else upward(row.error_bound)
        claim = "at most" if row.bound_guaranteed else "estimated at"
        return f"{word(self._results, 'velocity')} error {claim} {size}"
