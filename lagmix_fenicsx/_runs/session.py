"""One run: the study, wired to its output folder and to the paper's columns."""

import importlib.metadata
import json
import math
import platform
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from .. import __version__
from .._mesh.describe import describe
from .._paper import columns, verdict
from .._problem.case import Case
from .._results.audit import audited
from .._results.comparison import Comparison, Failure
from .._store import fields, folder, records
from .._study.measure import Measured
from .._summary.results import Results
from .._system.errors import LagmixError, StorageError
from .._system.files import write_text
from .._system.parallel import Comm, on_root

type Progress = Callable[[Comparison | Failure], None]


def fresh_results(
    case: Case, comm: Comm, command: list[str] | None, tolerance: float | None
) -> Results:
    """Results with no rows yet, which describe the problem and the run."""
    darcy, regions = case.darcy, case.darcy.mesh.regions

    def inputs() -> dict[str, Any]:
        members = regions.members.items()
        regularity = darcy.known.regularity
        return {
            "name": case.name,
            "digest": case.digest,
            "case": json.loads(json.dumps(case.keys)),  # with plain text for Python objects
            "sha256": case.hashes | {"(mesh)": darcy.mesh.digest},
            "dimension": darcy.mesh.cell.dim,
            "mesh": dict(describe(darcy.mesh)),
            "regions": [
                ", ".join(name for name, labels in members if label in labels) or "untagged"
                for label in range(len(regions.labels))
            ],
            "notices": [str(notice) for notice in case.notices],
            "regularity": "smooth" if regularity == math.inf else regularity,
            "meanings": case.multiples,
            "title": case.keys.get("title", ""),
            "words": case.words,
            "parameters": case.scope.parameters,
            "conditions": [condition.name for condition in darcy.conditions],
            "caveats": [notice.text for notice in case.notices if notice.changes_answer],
            "axisymmetric": darcy.mesh.axisymmetric,
            "outputs": {
                goal.request.name: {
                    "asked": goal.request.asked,
                    "point": goal.marker and list(goal.marker),
                    "kind": goal.request.kind,
                    "description": goal.description,
                    "quoted": goal.quoted,
                }
                for goal in case.goals
            },
            "published": tolerance is None and columns.is_published(darcy),
        }

    versions = {
        "lagmix-fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
    }
    for package in ("fenics-ffcx", "fenics-basix", "gmsh", "numpy"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    run = {"command": command, "ranks": comm.size, "started": started, "versions": versions}
    return Results(
        (), (), on_root(comm, inputs), run, tolerance, None if tolerance is None else "running"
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
        self._saved, self._changed = -math.inf, False
        self.notes: list[str] = []
        self._paper = results.outcome is None and columns.applies(case.darcy)

    def observe(self, measured: Measured) -> Comparison:
        row = measured.row
        if self.with_fields is None or (row.order, row.refinements) in self.with_fields:
            self.save_fields(measured)
        paper = columns.columns_in_ufl if row.solver["choice"] == "direct" else columns.columns
        return replace(row, paper=paper(measured.solved)) if self._paper else row

    def save_fields(self, measured: Measured) -> None:
        if self.out:
            fields.save(self.out, measured, adaptive=self.results.outcome is not None)

    def keep(self, entry: Comparison | Failure) -> None:
        if self.out:
            # A quick case is solved again sooner than the disk confirms it.
            slow = isinstance(entry, Comparison) and entry.seconds_mixed > 0.5
            write_text(records.journal_path(self.out, entry), records.entry_text(entry), slow)

    def collect(self, entry: Comparison | Failure) -> None:
        if self.out and not self._changed:
            folder.forget(self.out, folder.REPORT)  # it no longer matches
        self.results, self._changed = audited(records.with_entry(self.results, entry)), True
        # The journal already holds the case, so a burst of small ones needs only one rewrite.
        if time.monotonic() - self._saved > 1:
            self.save()
        if self.progress:
            self.progress(entry)

    def save(self) -> None:
        if self.out:
            folder.save(self.out, self.results, verdict.files(self.results))
        self._saved = time.monotonic()

    def finish(self, **changes: Any) -> Results:
        """Store the final results, and give them to every rank."""

        def work() -> Results:
            self.results = replace(self.results, **changes)
            self.save()
            if self.out:
                folder.tidy(self.out)
            return self.results

        return on_root(self.comm, work)


@contextmanager
def opened(
    case: Case, comm: Comm, new: Results, out: Path | None, overwrite: bool, archive: bool
) -> Iterator[Session]:
    """A session that holds its folder's lock, and starts from whatever is stored there.

    With `archive`, the results of another problem are set aside and not refused.
    """
    session = Session(case, comm, new, out)
    held: list[IO[str]] = []

    def take(path: Path) -> Results:
        try:
            folder.inspect(path, new, overwrite)  # before the lock puts a file there
        except folder.OtherResults as other:
            if not archive:
                raise
            session.notes.append(
                f"The problem has changed: {other.change}. "
                f"The earlier results are now in {folder.set_aside(path)}."
            )
        held.append(folder.lock(path))
        stored = folder.inspect(path, new, overwrite)
        if stored is None:
            folder.clear(path)
        else:
            session.results = replace(new, rows=stored.rows)
            if (stored.inputs.get("title", ""), stored.tolerance) != (
                new.inputs["title"],
                new.tolerance,
            ):
                folder.forget(path, folder.REPORT)
        session.save()
        folder.tidy(path)
        return session.results

    try:
        if out:
            session.results = on_root(comm, lambda: take(out))
        yield session
    except LagmixError:
        if comm.rank == 0 and held and session.results.rows:
            with suppress(StorageError):
                session.save()
        raise
    finally:
        for file in held:
            file.close()
