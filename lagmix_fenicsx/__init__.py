"""Lagrange and mixed finite elements compared, with a guaranteed bound on the error of both."""

import sys as _sys
import types as _types

from ._api.functions import (
    Problem,
    certify,
    compare,
    load_problem,
    load_results,
    make_problem,
    sweep,
    write_report,
)
from ._results.comparison import Comparison, Failure
from ._summary.results import Results
from ._system.errors import InputError, LagmixError, SolverError

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "Failure",
    "InputError",
    "LagmixError",
    "Problem",
    "Results",
    "SolverError",
    "certify",
    "compare",
    "load_problem",
    "load_results",
    "make_problem",
    "sweep",
    "write_report",
]


class _Package(_types.ModuleType):
    """The modules `sweep` and `certify`, there for `python -m`, must not hide the functions."""

    def __setattr__(self, name: str, value: object) -> None:
        if name not in ("sweep", "certify") or not isinstance(value, _types.ModuleType):
            super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package
