"""The commands that solve: sweep and certify."""

import argparse
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ..._input import variants
from ..._input.case import Case
from ..._input.source import Source
from ..._input.variants import Variant
from ..._paper import verdict
from ..._results.results import Results
from ..._study import parameter_study, requests
from ..._study.parameter_study import ParameterStudy
from ..._study.session import Progress
from ..._system import waiting
from ..._system.notices import Notice, note
from ..._system.parallel import Comm, on_root
from . import presenting, scripts
from .arguments import folder_options, output_folder
from .files import open_views, report_notes
from .presenting import CertificationProgress, SweepProgress
from .terminal import Terminal

_NOT_ASKED_OF_A_RUN = ("set", "variants", "quiet", "verbose", "out", "overwrite")


@dataclass(frozen=True)
class _Command:
    """One command: its parsed arguments, its words as they were typed, and where it prints."""

    arguments: argparse.Namespace
    words: list[str]
    terminal: Terminal

    @property
    def certifies(self) -> bool:
        return bool(self.arguments.command == "certify")


def run(arguments: argparse.Namespace, words: list[str]) -> int:
    """Run a sweep or a certification on all ranks, and return the exit status."""
    terminal = Terminal(silent=MPI.COMM_WORLD.rank > 0)
    command = _Command(arguments, words, terminal)
    tell = None if arguments.quiet else partial(terminal.say, style="dim")
    with waiting.watched(tell=tell):
        study = _load(command)
        first = study.first
        kind = ["certified"] if command.certifies else []
        varied = [Path(arguments.variants).stem] if arguments.variants else study.varied
        out = output_folder(arguments, "-".join([first.name, *kind, *varied]))
        ok = _study(command, study, out) if varied else _single(command, first, out)
    return 0 if ok else 1


def _load(command: _Command) -> ParameterStudy:
    arguments, comm = command.arguments, MPI.COMM_WORLD
    case_file = None if arguments.case is None else Path(arguments.case)
    source = Source(
        case=case_file or arguments.problem or "paper",
        mesh=arguments.mesh,
        cells=arguments.cells,
        scripts=scripts.guard(arguments),
    )
    listed = [Variant("", {})]
    if arguments.variants:
        listed = on_root(comm, partial(variants.read, arguments.variants))
    return parameter_study.load(
        comm,
        source,
        variants.combined(listed, arguments.set),
        in_simplices=command.certifies,
        max_seconds=arguments.max_seconds if command.certifies else None,
    )


def _single(command: _Command, case: Case, out: Path) -> bool:
    """Solve and present one case, and return whether all went well."""
    arguments, terminal, comm = command.arguments, command.terminal, MPI.COMM_WORLD
    if arguments.dry_run:
        _dry_run(command, case, out)
        return True
    with report_notes() as notes:
        results = _solve(command, case, comm, out)

    def present() -> None:
        if arguments.quiet:
            presenting.answers_alone(terminal, results)
        else:
            presenting.in_full(terminal, results, notes, out, verbose=arguments.verbose)
        if arguments.vis:
            open_views(terminal, out, results)

    on_root(comm, present)
    return results.ok and all(check.agrees for check in verdict.checks(results))


def _study(command: _Command, study: ParameterStudy, out: Path) -> bool:
    """Present the runs of a parameter study in one table, and return whether all went well."""
    arguments, terminal, comm = command.arguments, command.terminal, MPI.COMM_WORLD
    if arguments.dry_run:
        cases = {name: study.case(comm, name) for name in study.sources}
        for name, case in cases.items():
            _dry_run(command, case, out / variants.folder_name(name))
        return True

    each = command if arguments.verbose else replace(command, terminal=Terminal(silent=True))

    def tell(notices: Iterable[Notice]) -> None:
        if not arguments.verbose:  # Each run then gives its own.
            presenting.notices(terminal, notices, quiet=arguments.quiet)

    def solve(case: Case, ranks: Comm, folder: Path | None) -> Results:
        assert folder is not None
        if not arguments.quiet:
            others = " and others" if ranks.size < comm.size else ""
            terminal.say(f"Solving for {folder.name}{others}.", "dim")
        with report_notes():  # Each run's own page says what it lacks.
            return _solve(each, case, ranks, folder, is_variant=True)

    asked = {key: value for key, value in vars(arguments).items() if key not in _NOT_ASKED_OF_A_RUN}
    found = study.run(
        comm,
        out,
        solve,
        repr(asked),
        tell=tell,
        overwrite=arguments.overwrite,
        figures=not arguments.no_figures,
    )

    def present() -> None:
        if not arguments.quiet:
            terminal.written(out, ["report.html", "outputs.csv"])
        presenting.study(terminal, found)

    on_root(comm, present)
    return found.ok


def _solve(
    command: _Command, case: Case, comm: Comm, out: Path, is_variant: bool = False
) -> Results:
    arguments = command.arguments
    options = _options(command, case, out)
    if is_variant:  # A variant that has changed must not stop the others.
        options = replace(options, archive=True)
    if command.certifies:
        return requests.certify(case, comm, _certify_options(arguments), options)[0]
    return requests.sweep(case, comm, arguments.orders, arguments.refinements, options)


def _dry_run(command: _Command, case: Case, out: Path) -> None:
    arguments, terminal, comm = command.arguments, command.terminal, MPI.COMM_WORLD
    options = _options(command, case, out)
    if command.certifies:
        table = presenting.plan_of_certification(case, comm, _certify_options(arguments), options)
    else:
        table = presenting.plan_of_sweep(
            case, comm, arguments.orders, arguments.refinements, options
        )
    _introduce(command, case, notes=[])
    terminal.table(table)
    presenting.caveats(terminal, [notice.text for notice in case.notices if notice.changes_answer])


def _introduce(command: _Command, case: Case, notes: list[str]) -> None:
    quiet = command.arguments.quiet
    if not quiet:
        presenting.heading(command.terminal, case, ranks=MPI.COMM_WORLD.size)
    presenting.notices(command.terminal, [*case.notices, *map(note, notes)], quiet=quiet)


def _options(command: _Command, case: Case, out: Path) -> requests.RunOptions:
    arguments = command.arguments

    def announce(results: Results, total: int | None, stored: int, notes: list[str]) -> Progress:
        _introduce(command, case, notes)
        terminal = Terminal(silent=True) if arguments.quiet else command.terminal
        if total is None:
            return CertificationProgress(terminal, results, first_step=stored)
        return SweepProgress(terminal, total, stored, verbose=arguments.verbose)

    return requests.RunOptions(
        solver=arguments.solver,
        fields=arguments.fields or ("finest" if arguments.vis else None),
        distribute=getattr(arguments, "distribute", False),
        check=arguments.check,
        announce=announce,
        **vars(folder_options(arguments, command.words, out)),
    )


def _certify_options(arguments: argparse.Namespace) -> requests.CertifyOptions:
    return requests.CertifyOptions(
        tolerance=arguments.tol,
        digits=arguments.digits,
        order=arguments.orders,
        max_unknowns=arguments.max_unknowns,
        max_seconds=arguments.max_seconds,
    )
