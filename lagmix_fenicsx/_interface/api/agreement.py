"""Whether all ranks were given the same problem. Only rank 0's values would be used."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..._input.cell_data import RANKS
from ..._input.keys import DATA, our_name
from ..._system.errors import InputError
from ..._system.parallel import Comm

_ROUNDING = 1e-12
_FILE_NAME = re.compile(r"\.[A-Za-z]{2}\w*$")
_NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:[eE][-+]?\d+)?")


def refuse_unequal(comm: Comm, keys: Mapping[str, Any]) -> None:
    """Refuse keys whose numbers differ between the ranks. This is collective."""
    if comm.size == 1:
        return
    own = {our_name(key): value for key, value in keys.items()}
    for key in (*DATA, "outputs", "parameters", "shapes", "axisymmetric"):
        if not are_alike(comm, own.get(key)):
            raise InputError(
                f"make_problem: {key}: the ranks give unequal values; give the same on each"
            )


def refuse_unlike_kinds(comm: Comm, keys: Mapping[str, Any]) -> None:
    """Refuse objects that all ranks must read together, unless each rank gives them."""
    if comm.size == 1:
        return
    own = {key: _collective_kinds(key, value) for key, value in keys.items()}
    everyones = comm.allgather(own)
    for key in dict.fromkeys(key for theirs in everyones for key in theirs):
        if len({tuple(theirs.get(key, ())) for theirs in everyones}) > 1:
            raise InputError(
                f"{key}: the ranks give different kinds of value, such as an array and a number; "
                "give the same kind on each, even where it is empty"
            )


def _collective_kinds(key: str, value: Any) -> list[str]:
    """The kinds of those objects in a value whose reading takes all ranks."""
    if isinstance(value, Mapping | list | tuple):
        entries = value.values() if isinstance(value, Mapping) else value
        return [kind for entry in entries for kind in _collective_kinds("", entry)]
    if isinstance(value, np.ndarray):
        return ["array"] if our_name(key) in RANKS else []
    if isinstance(value, Expr) and not isinstance(value, fem.Constant):
        elements = sorted(repr(function.ufl_element()) for function in extract_coefficients(value))
        # Numbers are compared later, with a message of their own.
        operators = [part for part in unique_post_traversal(value) if part.ufl_operands]
        return ["expression", *elements, *sorted({type(part).__name__ for part in operators})]
    return [type(value).__name__] if isinstance(value, fem.DirichletBC | MeshTags) else []


def are_alike(comm: Comm, value: Any) -> bool:
    """Whether a value has the same numbers on all ranks, but for rounding. It is collective."""
    own = _numbers(value, place="")
    first = comm.bcast(own)
    is_alike = own.keys() == first.keys() and all(
        math.isclose(own[place], first[place], rel_tol=_ROUNDING) for place in own
    )
    return all(comm.allgather(is_alike))


def _numbers(value: Any, place: str) -> dict[str, float]:
    """The numbers in nested tables, lists and formulas, by their places."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    # Only rank 0 reads files, so their names may differ.
    if isinstance(value, str) and not _FILE_NAME.search(value):
        value = [float(number) for number in _NUMBER.findall(value)]
    if isinstance(value, int | float) and abs(value) < 1e100:
        return {place: float(value)}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    found: dict[str, float] = {}
    if isinstance(value, Mapping):
        for key, entry in value.items():
            found |= _numbers(entry, f"{place}/{key}")
    return found
