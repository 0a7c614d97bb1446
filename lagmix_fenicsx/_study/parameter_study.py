"""A parameter study: one run for each combination of values, and one table of their answers."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from .._input.case import Case, load_case
from .._input.source import Source
from .._results.results import Results
from .._results.store import parameter_study as store
from .._system import waiting
from .._system.errors import InputError
from .._system.parallel import Comm, on_root

# All cases are read before the first is solved, and each keeps its own mesh.
MOST_VARIANTS = 1000


@dataclass(frozen=True)
class ParameterStudy:
    """The cases, and the parameters that differ between them. If none does, there is one case."""

    cases: list[Case]
    varied: list[str]

    def subfolder(self, case: Case) -> str:
        """The name of a case's own folder, such as depth=2,width=0.5."""
        values = case.scope.parameters
        return ",".join(f"{name}={values[name]!r}".removesuffix(".0") for name in self.varied)

    def claim(self, comm: Comm, out: Path) -> None:
        """Make a folder the study's, or refuse it."""
        subfolders = [self.subfolder(case) for case in self.cases]
        on_root(comm, partial(store.claim, out, self.varied, subfolders))

    def run(
        self, comm: Comm, out: Path, solve: Callable[[Case, Path], Results], figures: bool
    ) -> list[Results]:
        """Solve each case into its own part of a claimed folder, and write what they share."""
        runs = [solve(case, out / self.subfolder(case)) for case in self.cases]
        on_root(comm, partial(store.save, out, runs))
        if figures:
            on_root(comm, partial(_report, out))
        return runs


def load(
    comm: Comm,
    source: Source,
    settings: Mapping[str, Sequence[str]],
    *,
    in_simplices: bool,
    max_seconds: float | None,
) -> ParameterStudy:
    """Read all cases first, to refuse a bad one early. The time limit holds for each."""
    count = math.prod(map(len, settings.values()))
    if count > MOST_VARIANTS:
        raise InputError(
            f"--set: its values make {count:,} combinations, above the limit of "
            f"{MOST_VARIANTS:,}; give fewer values, or split the study"
        )
    cases = []
    for values in itertools.product(*settings.values()):
        chosen = dict(zip(settings, values, strict=True))
        with waiting.watched(max_seconds):
            case = load_case(comm, replace(source, settings=chosen))
        cases.append(case.in_simplices() if in_simplices else case)
    return ParameterStudy(cases, [name for name, values in settings.items() if len(values) > 1])


def _report(out: Path) -> None:
    from .._results.report.page import build_study  # Jinja2 is slow to import.

    build_study(out)
