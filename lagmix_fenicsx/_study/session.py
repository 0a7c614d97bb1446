"""One run: the study, wired to its output folder and to the paper's columns."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._input.case import Case
from .._paper import columns, verdict
from .._results.audit import audited
from .._results.comparison import Comparison, Failure
from .._results.inputs import LABELS
from .._results.results import Results
from .._results.store import folder, life_cycle, records
from .._results.store.folder import FolderOptions
from .._results.summary.words import word
from .._system.errors import LagmixError, StorageError
from .._system.files import write_text
from .._system.notices import Wording
from .._system.parallel import Comm, on_root
from . import description, fields, provenance
from .solve_step import Measured

type Progress = Callable[[Comparison | Failure], None]


def fresh_results(
    case: Case, comm: Comm, command: list[str] | None, tolerance: float | None
) -> Results:
    """Results with no rows yet, which describe the problem and the run."""
    is_sweep = tolerance is None
    return Results(
        rows=(),
        failures=(),
        inputs=on_root(comm, lambda: description.of_case(case, is_sweep)),
        run=provenance.new_run(comm, command),
        tolerance=tolerance,
        outcome=None if is_sweep else "running",
    )


class Session:
    """The results so far, kept up to date on rank 0 and in the output folder, if there is one.

    Attributes:
        with_fields: The cases whose fields are saved; None for all.
        notes: What was done to the folder.
    """

    def __init__(self, case: Case, comm: Comm, results: Results, out: Path | None):
        self.comm, self.results, self.out = comm, results, out
        self.with_fields: Collection[tuple[int, int]] | None = ()
        self.progress: Progress | None = None
        self._saved, self._changed = time.monotonic(), False
        self.notes: list[str] = []
        self._wording = case.wording
        self._provenance = provenance.computed_here(results.run)
        self._paper = results.outcome is None and columns.applies(case.darcy)

    def observe(self, measured: Measured) -> Comparison:
        """The row to be stored, in the user's words. The fields are saved if they are wanted."""
        row = replace(_reworded(measured.row, self._wording), provenance=self._provenance)
        if row.gap and self.comm.rank == 0:  # This mesh is closer to the drawing than the first.
            sizes = description.sizes(measured.solved.darcy)
            self.results = replace(self.results, inputs=self.results.inputs | {"sizes": sizes})
        if self.with_fields is None or (row.order, row.refinements) in self.with_fields:
            self.save_fields(measured)
        if not self._paper:
            return row
        compute = columns.columns_in_ufl if row.solver["choice"] == "direct" else columns.columns
        return replace(row, paper=compute(measured.solved))

    def save_fields(self, measured: Measured) -> None:
        if self.out:
            fields.save(self.out, measured, adaptive=self.results.outcome is not None)

    def keep(self, entry: Comparison | Failure) -> None:
        """Write a finished case to the journal, on the rank that solved it."""
        if self.out:
            # A quick case is solved again sooner than the disk confirms it.
            slow = isinstance(entry, Comparison) and entry.seconds_mixed > 0.5
            write_text(records.journal_path(self.out, entry), records.entry_text(entry), slow)

    def collect(self, entry: Comparison | Failure) -> None:
        """Add a finished case to the results, on rank 0."""
        if self.out and not self._changed:
            # These no longer match.
            folder.forget(self.out, (*folder.REPORT, *folder.CERTIFICATES, folder.VERDICT))
        self.results, self._changed = audited(records.with_entry(self.results, entry)), True
        # The journal already holds the case, so a burst of small ones needs only one rewrite.
        if time.monotonic() - self._saved > 1:
            self.save()
        if self.progress:
            self.progress(entry)

    def save(self) -> None:
        if self.out:
            _save(self.out, self.results)
        self._saved = time.monotonic()

    def finish(self) -> Results:
        """Store the final results, and give them to every rank."""

        def work() -> Results:
            self.save()
            if self.out:
                folder.tidy(self.out)
            return self.results

        return on_root(self.comm, work)


@contextmanager
def opened(case: Case, comm: Comm, new: Results, options: FolderOptions) -> Iterator[Session]:
    """A session that holds its folder's lock, and starts from whatever is stored there."""
    resume = partial(_resume, case.wording)
    taken = life_cycle.taken(comm, options, new, earlier=records.earlier, resume=resume, save=_save)
    with taken as (results, notes):
        session = Session(case, comm, results, options.out)
        session.notes += notes
        try:
            with case.wording.in_errors():
                yield session
        except LagmixError:
            if comm.rank == 0 and session.results.rows:
                with suppress(StorageError):
                    session.save()
            raise


def _save(out: Path, results: Results) -> None:
    records.save(out, results, verdict.files(results))


def _resume(wording: Wording, out: Path, stored: Results, new: Results) -> Results:
    """The new results with the stored rows, whose notes get the words that the case now uses."""
    if _presentation(stored) != _presentation(new):
        folder.forget(out, folder.REPORT)
    nouns = ("pressure", "permeability", "velocity")
    pairs = [(word(stored, noun), word(new, noun)) for noun in nouns]
    change = replace(wording, words={before: now for before, now in pairs if before != now})
    return replace(new, rows=tuple(_reworded(row, change) for row in stored.rows))


def _presentation(results: Results) -> list[object]:
    """All that changes a report without changing the problem."""
    case = results.inputs["case"]
    labels = [case.get(key) for key in LABELS]
    return [*labels, results.inputs["words"], case.get("outputs"), results.tolerance]


def _reworded(row: Comparison, wording: Wording) -> Comparison:
    outputs = {
        name: replace(output, note=wording(output.note)) for name, output in row.outputs.items()
    }
    return replace(row, bound_note=wording(row.bound_note), outputs=outputs)
