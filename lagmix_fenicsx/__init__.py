"""Lagrange and mixed finite elements compared, with a guaranteed bound on the error of both."""

import sys as _sys
import types as _types

from ._image.results import ImageResults
from ._interface.api.functions import (
    Problem,
    bound,
    certify,
    check,
    compare,
    effective,
    load_problem,
    load_results,
    make_problem,
    solve,
    study,
    sweep,
    write_report,
)
from ._results.checked import CheckVerdict, Finding
from ._results.comparison import Comparison, Failure, Output
from ._results.error_bound import ComparedOutput, ErrorBound
from ._results.results import Results, Solution
from ._results.study import Study
from ._system.environment import load_mpi_before_dolfinx as _load_mpi_before_dolfinx
from ._system.errors import InputError, LagmixError, SolverError

__version__ = "0.4.0"
__all__ = [
    "CheckVerdict",
    "ComparedOutput",
    "Comparison",
    "ErrorBound",
    "Failure",
    "Finding",
    "ImageResults",
    "InputError",
    "LagmixError",
    "Output",
    "Problem",
    "Results",
    "Solution",
    "SolverError",
    "Study",
    "bound",
    "certify",
    "check",
    "compare",
    "effective",
    "load_problem",
    "load_results",
    "make_problem",
    "solve",
    "study",
    "sweep",
    "write_report",
]


class _Package(_types.ModuleType):
    """Keeps the modules `sweep` and `certify` from hiding the functions of the same names.

    `python -m lagmix_fenicsx.sweep` needs such a module. Whenever a module is imported, as by pydoc
    or any tool that walks a package, Python binds it on the package, over the function. Importing
    it here first would prevent that, but then `python -m` would warn that it is already loaded.
    """

    def __setattr__(self, name: str, value: object) -> None:
        if name not in ("sweep", "certify") or not isinstance(value, _types.ModuleType):
            super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package
# DOLFINx's wheel finds libmpi only after mpi4py has loaded it. Importing mpi4py here would start
# MPI for `lagmix --help` and in every child process, so a hook does it when DOLFINx is imported.
_load_mpi_before_dolfinx()
