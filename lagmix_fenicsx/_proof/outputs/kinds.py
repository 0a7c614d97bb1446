"""The table of the kinds of output, and the reading of [outputs]."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._mesh.base import BaseMesh
from ..._model.darcy import Darcy
from ..._model.fields import values
from ..._system.errors import InputError, located, shorten
from . import flow, formula, integral, named
from .goal import Goal, Request
from .points import extreme, gradient, profile, value
from .selection import with_faces_apart


class OutputKind(NamedTuple):
    """A kind of output.

    Attributes:
        read: Turns a request into goals, or raises an `InputError`.
        keys: The keys that it takes beside its own and the common ones.
        on_facets: Whether it may name a boundary, of which `side` then picks one face.
    """

    read: Callable[[Request, Darcy], list[Goal]]
    keys: tuple[str, ...] = ()
    on_facets: bool = False


KINDS = {
    "flow": OutputKind(flow.read, keys=("side",), on_facets=True),
    "integral": OutputKind(integral.read, keys=("side", "of"), on_facets=True),
    "mean": OutputKind(integral.read, keys=("side", "of"), on_facets=True),
    "point": OutputKind(value.read, keys=("side", "of")),
    "line": OutputKind(profile.read, keys=("side", "of", "points")),
    "gradient": OutputKind(gradient.read, keys=("along", "side")),
    "min": OutputKind(extreme.read, keys=("side", "of"), on_facets=True),
    "max": OutputKind(extreme.read, keys=("side", "of"), on_facets=True),
    "conductance": OutputKind(flow.read_conductance),
    "formula": OutputKind(formula.read),
}
_COMMON_KEYS = ("scale", "unit", "tolerance")
KEYS = (*KINDS, *_COMMON_KEYS, *sorted({key for kind in KINDS.values() for key in kind.keys}))
# What else a formula may call a named answer.
_OTHER_NAMES = {"effective_conductivity": "effective_permeability"}
# Each output costs a solve by both methods on every step.
MOST_OUTPUTS = 1000


def requests(table: Any) -> list[Request]:
    """The lines of [outputs], checked as far as they can be without the mesh."""
    if not isinstance(table, dict) or not all(isinstance(line, dict) for line in table.values()):
        raise InputError(
            f"outputs: found {shorten(table)}; under [outputs], write lines such as "
            'seepage = { flow = "outlet" }'
        )
    _check_count(len(table))
    found = []
    for name, given in table.items():
        with located(f"outputs.{name}"):
            found.append(_request(name, given))
    return found


def with_sides(mesh: BaseMesh, asked: Sequence[Request]) -> BaseMesh:
    """The mesh in which each face that an output picks has boundary labels of its own."""
    for request in asked:
        if KINDS[request.kind].on_facets:
            mesh = with_faces_apart(mesh, request.subject, request.given)
    return mesh


def goals(asked: Sequence[Request], darcy: Darcy, multiples: dict[str, float]) -> tuple[Goal, ...]:
    """The goals of a problem, whose energy gives the named answers in `multiples`."""
    automatic = [] if "flow rate" in multiples else named.automatic_flows(darcy)
    if not asked:
        return tuple(automatic)
    found: list[Goal] = []
    for request in asked:
        with located(f"outputs.{request.name}: {request.kind}"):
            found += KINDS[request.kind].read(request, darcy)
        _check_count(len(found))

    names = [goal.request.name for goal in found]
    automatic = [goal for goal in automatic if goal.request.name not in names]
    names += [goal.request.name for goal in automatic]
    names += [named.identifier(meaning) for meaning in multiples]
    names += ["torsion_constant"] if named.section_with_holes(darcy) else []
    formulas = []
    for index, goal in enumerate(found):
        if isinstance(goal, formula.Formula):
            with located(f"outputs.{goal.request.name}: formula"):
                formulas.append(formula.linked(goal, names, _OTHER_NAMES))
            found[index] = formulas[-1]
    used = {name for goal in formula.in_order(formulas) for name in goal.inputs}
    return (*found, *(goal for goal in automatic if goal.request.name in used))


def _check_count(count: int) -> None:
    if count > MOST_OUTPUTS:
        raise InputError(
            f"outputs: there are {count:,}, above the limit of {MOST_OUTPUTS:,}. Each needs its "
            "own solve, so ask for fewer; for the solution at many points, use the saved fields"
        )


def _request(name: str, given: dict[str, Any]) -> Request:
    values.check_keys(given, KEYS)
    kinds = [key for key in KINDS if key in given]
    if len(kinds) != 1:
        raise InputError(f"give one of these keys, and only one: {', '.join(KINDS)}")
    kind = kinds[0]
    for key in given:
        if key not in (kind, *_COMMON_KEYS, *KINDS[kind].keys):
            others = " or ".join(other for other in KINDS if key in KINDS[other].keys)
            raise InputError(f"{key} goes with {others}, and not with {kind}; leave it out")
    unit = given.get("unit", "")
    if not isinstance(unit, str):
        raise InputError(f"unit: found {shorten(unit)}; give text in quotes")
    with located("scale"):
        scale = values.number(given.get("scale", 1))
    with located("tolerance"):
        tolerance = values.number(given["tolerance"]) if "tolerance" in given else None
    if scale == 0 or (tolerance is not None and tolerance <= 0):
        raise InputError("give a tolerance above zero, and a scale other than zero")
    return Request(name, kind, given, scale=scale, unit=unit, tolerance=tolerance)
