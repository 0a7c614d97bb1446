"""A parameter study: one run for each variant, and one table of their answers."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from .. import __version__
from .._input.case import Case, load_case
from .._input.formats.drawing.script_text import ScriptGuard
from .._input.source import Source, Statement, read_statement
from .._input.variants import Variant, folder_name
from .._model.fields.values import given_in
from .._results.results import Results
from .._results.store import folder, life_cycle
from .._results.store import parameter_study as store
from .._results.store.parameter_study import Mark
from .._results.study import Study
from .._system import waiting
from .._system.errors import InputError, LagmixError, located
from .._system.notices import Notice
from .._system.parallel import Comm, collective_errors, on_root

# A plane case of up to so many cells is solved on one rank, beside others.
_SMALL = 20_000

# Solves a case on some ranks, into a folder if there is one.
type Solve = Callable[[Case, Comm, Path | None], Results]


@dataclass
class ParameterStudy:
    """The variants of a case under their names, and the parameters that differ between them.

    Attributes:
        sources: Where each variant comes from.
        statements: For each that can be recognised without being meshed, a hash of what it states.
        is_named: Whether the user gave the names. Otherwise they are like depth=2,width=0.5.
        load: Makes a case on some ranks, from a source and the name for messages.
        cases: Those that have been made on all ranks. The first always has.
    """

    sources: dict[str, Source]
    statements: dict[str, str]
    varied: list[str]
    is_named: bool
    load: Callable[[Comm, Source, str], Case]
    cases: dict[str, Case]
    _own_cases: dict[str, Case] = field(default_factory=dict)

    @property
    def first(self) -> Case:
        return next(iter(self.cases.values()))

    def case(self, comm: Comm, name: str) -> Case:
        """The case of a variant. This is collective."""
        if name not in self.cases:
            self.cases[name] = self.load(comm, self.sources[name], name)
        return self.cases[name]

    def run(
        self,
        comm: Comm,
        out: Path | None,
        solve: Solve,
        request: str,
        *,
        tell: Callable[[Iterable[Notice]], None],
        overwrite: bool,
        figures: bool,
    ) -> Study:
        """Solve each case into its own part of a folder, and write what they share.

        `request` says all that is asked of a run. One that has met it before is not solved again,
        unless it is to be overwritten. `tell` gets the notices of all cases before any is solved.
        """
        stored = on_root(comm, partial(store.stored_marks, out)) if out and not overwrite else {}
        marks = self._marks(comm, request, stored)
        tell(dict.fromkeys(notice for mark in marks.values() for notice in mark.notices))
        plan = store.Plan(self.varied, {name: folder_name(name) for name in marks}, self.is_named)
        runs: dict[str, Results] = {}
        with ExitStack() as locks:
            if out:
                runs = on_root(comm, partial(_take, out, plan, marks, locks, overwrite))
            waiting_names = [name for name in self.sources if name not in runs]
            is_small = all(map(_is_small, self.cases.values()))
            all_can_store = not out or all(life_cycle.seen_by(comm, out / store.STUDY))
            is_side_by_side = is_small and all_can_store and len(waiting_names) >= comm.size
            width = comm.size if is_side_by_side else 1
            for start in range(0, len(waiting_names), width):
                runs |= self._solve_some(
                    comm, waiting_names[start : start + width], out, solve, width
                )
                if out:
                    on_root(comm, partial(store.save, out, plan, runs, marks))
        if out and figures:
            on_root(comm, partial(_report, out, *next(iter(self.cases.items()))))
        return Study({name: runs[name] for name in self.sources}, self.varied, self.is_named)

    def _marks(self, comm: Comm, request: str, stored: dict[str, Mark]) -> dict[str, Mark]:
        """What is asked of each variant. Its case is made, unless a stored one stated the same."""
        stated = {name: _hash(statement, request) for name, statement in self.statements.items()}
        marks = {name: mark for name, mark in stored.items() if mark.statement == stated.get(name)}

        def mark_of(name: str, case: Case) -> Mark:
            return Mark(_hash(case.digest, case.keys, request), stated.get(name, ""), case.notices)

        # Small shapes are meshed side by side, each on the rank that is going to solve it.
        drawn = [name for name in stated if name not in marks]
        if len(drawn) >= comm.size > 1 and _is_small(self.first):
            own = {}
            for name in drawn[comm.rank :: comm.size]:
                with suppress(LagmixError):  # Rank 0 meets any fault again below, and reports it.
                    own[name] = mark_of(name, self._own_case(name))
            for part in comm.allgather(own):
                marks |= part
        for name in self.sources:
            if name not in marks:
                marks[name] = on_root(comm, partial(mark_of, name, self.case(comm, name)))
        return {name: marks[name] for name in self.sources}

    def _own_case(self, name: str) -> Case:
        """The case of a variant, for this rank alone. It must see the files that rank 0 did."""
        if name not in self.cases and name not in self._own_cases:
            source = replace(self.sources[name], hashes=self.first.source.hashes)
            self._own_cases[name] = self.load(MPI.COMM_SELF, source, name)
        return self.cases.get(name) or self._own_cases[name]

    def _solve_some(
        self, comm: Comm, names: list[str], out: Path | None, solve: Solve, width: int
    ) -> dict[str, Results]:
        """One case on all ranks, or if the width is theirs, one on each."""
        if width == 1:
            (name,) = names
            return {name: solve(self.case(comm, name), comm, out and out / folder_name(name))}
        own = {}
        with collective_errors(comm, patient=True):
            for name in names[comm.rank : comm.rank + 1]:
                own[name] = solve(
                    self._own_case(name), MPI.COMM_SELF, out and out / folder_name(name)
                )
        return {name: run for part in comm.allgather(own) for name, run in part.items()}


def load(
    comm: Comm,
    source: Source,
    variants: Sequence[Variant],
    *,
    in_simplices: bool,
    max_seconds: float | None,
) -> ParameterStudy:
    """Name the variants, and make the first one's case. The time limit holds for each case."""
    source = replace(source, planes=(), meshes={} if len(variants) > 1 else None)
    sources = [replace(source, settings={**source.settings, **v.settings}) for v in variants]
    load_one = partial(_case, in_simplices=in_simplices, max_seconds=max_seconds)
    first = load_one(comm, sources[0], variants[0].name)

    def read(variant: Variant, own: Source) -> tuple[dict[str, float], str]:
        with _in_variant(variant.name):
            statement = read_statement(replace(first.source, settings=own.settings))
        return statement.scope.parameters, _hash_of_statement(statement, first)

    stated = on_root(comm, lambda: list(map(read, variants, sources)))
    given = dict.fromkeys(key for variant in variants for key in variant.settings)
    varied = [key for key in given if len({repr(v.settings.get(key)) for v in variants}) > 1]
    names, statements = [], {}
    for variant, (parameters, statement) in zip(variants, stated, strict=True):
        names.append(variant.name or _name(parameters, varied))
        if statement:
            statements[names[-1]] = statement
    is_named = bool(variants[0].name)
    if is_named and len({folder_name(name) for name in names}) < len(names):
        raise InputError("two variants have the same name; give each its own")
    return ParameterStudy(
        sources=dict(zip(names, sources, strict=True)),
        statements=statements,
        varied=varied,
        is_named=is_named,
        load=load_one,
        cases={names[0]: first},
    )


def _in_variant(name: str) -> AbstractContextManager[None]:
    return located(f"variant {name!r}" if name else None)


def _case(
    comm: Comm, source: Source, name: str, *, in_simplices: bool, max_seconds: float | None
) -> Case:
    with waiting.watched(max_seconds), _in_variant(name):
        case = load_case(comm, source)
    # Any script has been announced by the time that a case meshes its drawing again.
    announced = ScriptGuard(announce=lambda _: None)
    case = replace(case, source=replace(case.source, scripts=announced))
    return case.in_simplices(comm) if in_simplices else case


def _hash_of_statement(statement: Statement, first: Case) -> str:
    """A hash of all that a variant's case is made from, or nothing if that cannot be told.

    Only shapes are meshed anew for each variant, apart from scripts, which may read any file. No
    parameter can stand in a file's name, so all variants read the files that the first one did.
    """
    source = first.source
    has_objects = source.base is not None or source.arrays or given_in(statement.keys)
    if "shapes" not in statement.keys or has_objects:
        return ""
    return _hash(statement.keys, first.hashes, __version__)


def _name(parameters: dict[str, float], varied: list[str]) -> str:
    return ",".join(f"{key}={parameters[key]!r}".removesuffix(".0") for key in varied) or "case"


def _is_small(case: Case) -> bool:
    mesh = case.darcy.mesh
    return mesh.cell.dim == 2 and mesh.size <= _SMALL and case.source.base is None


def _hash(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _take(
    out: Path, plan: store.Plan, marks: dict[str, Mark], locks: ExitStack, overwrite: bool
) -> dict[str, Results]:
    """Lock a folder for the study, and return the runs in it that are finished."""
    store.refuse_single_run(out)
    locks.enter_context(folder.lock(out))
    runs = {} if overwrite else store.finished(out, plan, marks)
    if len(runs) < len(marks) or store.plan_of(out) != plan:
        store.save(out, plan, runs, marks)
    return runs


def _report(out: Path, name: str, case: Case) -> None:
    """Write the study's page, with a drawing of one of its cases."""
    if (out / "report.html").exists():  # Any change to the study has removed it.
        return
    from .._results.report import page, style  # These are slow to import.
    from . import preview

    own = out / folder_name(name)
    if not (own / "figures/problem.png").exists():  # A run that stores no fields draws nothing.
        with suppress(LagmixError), style.styled():
            style.save(own, preview.figure(case.darcy.mesh, case), "problem", caption="")
    page.build_study(out)
