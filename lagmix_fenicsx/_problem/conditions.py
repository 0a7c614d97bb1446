"""From the [boundary] tables of a case to checked conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fields import values
from .._fields.field import Field, constant
from .._mesh.base import BaseMesh
from .._physics.model import Condition, Known
from .._system.errors import InputError, located, shorten
from .._system.notices import Notice, note

# The boundary that the removal of impermeable cells lays bare.
IMPERMEABLE = "(impermeable)"
_KINDS = ("pressure", "flux", "transfer", "resistance")
KEYS = (*_KINDS, "ambient", "flow", "where")


def tables(case: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The [boundary] tables of a case."""
    table = case.get("boundary", {})
    if not isinstance(table, dict) or not all(isinstance(v, dict) for v in table.values()):
        raise InputError(
            f"boundary: found {shorten(table)}; write [boundary.NAME] or [boundary.default], "
            "with pressure = ... or flux = ... below it"
        )
    return table


def read(
    case: dict[str, Any], mesh: BaseMesh, known: Known, origin: str
) -> tuple[tuple[Condition, ...], list[Notice]]:
    """The conditions, and notices of what was assumed."""
    groups = mesh.boundaries
    with located(origin):
        table = {
            name: {key: value for key, value in given.items() if key != "where"}
            for name, given in tables(case).items()
            if set(given) != {"where"}
        }
    sealed = {IMPERMEABLE: {"flux": 0}} if IMPERMEABLE in groups.members else {}
    with located(f"{origin}: boundary"):
        keys = values.assign(table | sealed, groups)
    rest = [label for label, key in enumerate(keys) if key == "default"]
    notices = []
    if "default" not in table:
        default: dict[str, Any] = {"flux": 0} if table else {"pressure": 0}
        if known.pressure is not None:
            default = {"pressure": "exact"}
        if table and rest:
            names = [n for n, labels in groups.members.items() if set(labels) <= set(rest)]
            names += ["the untagged facets"] * any(not groups.labels[n] for n in rest)
            what = "no flow" if known.pressure is None else "the exact pressure"
            notices.append(
                note(f"Boundaries with no condition have {what}: {', '.join(names) or 'the rest'}.")
            )
        table = table | {"default": default}
    if groups.inner:
        notices.append(
            note(
                "These groups lie inside the mesh and have no condition, so they have no effect: "
                f"{', '.join(map(groups.name, groups.inner))}."
            )
        )
    conditions = []
    for key, given in (table | sealed).items():
        condition = _condition(given, mesh, known, f"{origin}: boundary.{key}")
        labels = tuple(label for label, owner in enumerate(keys) if owner == key)
        # A pressure whose cells were all removed still counts in the drop that drives the flow.
        if labels or (groups.find(key) and groups.is_empty(key) and condition.level is not None):
            conditions.append(replace(condition, labels=labels, name=key))
    return tuple(conditions), notices


def _condition(given: dict[str, Any], mesh: BaseMesh, known: Known, name: str) -> Condition:
    def datum(key: str, definite: bool = False) -> Field:
        return values.field(f"{name}.{key}", given[key], mesh, 0, None, definite)

    with located(name):
        values.check_keys(given, KEYS)
        kinds = [key for key in _KINDS if key in given]
        if len(kinds) != 1:
            raise InputError(
                "give either a pressure or a flux, or else a transfer or resistance with ambient"
            )
        kind, value = kinds[0], given[kinds[0]]
        word = value.casefold() if isinstance(value, str) else None
        if ("ambient" in given) != (kind in _KINDS[2:]):
            raise InputError("ambient goes with a transfer or resistance; give both, or neither")
        if "flow" in given and (kind, word) != ("pressure", "floating"):
            raise InputError('a total flow goes with pressure = "floating"; add that, or use flux')
        if (kind, word) == ("pressure", "floating"):
            with located("flow"):
                flow = values.number(given.get("flow", 0))
            return Condition(kind, constant(name, mesh, 0), (), flow=flow)
    if kind in _KINDS[2:]:
        return _transfer(kind, datum(kind), datum("ambient"))
    if word != "exact":
        return Condition(kind, datum(kind), ())
    if known.pressure is None:
        raise InputError(
            f'{name}.{kind}: "exact" needs an exact_pressure; add one, or give a value'
        )
    return Condition(kind, known.pressure if kind == "pressure" else None, ())


def _transfer(kind: str, number: Field, ambient: Field) -> Condition:
    if number.zero:
        return (
            Condition("flux", number, ())
            if kind == "transfer"
            else Condition("pressure", ambient, ())
        )
    if number.table is not None and not np.all(number.table > 1e-100):
        raise InputError(f"{number.name} is not positive; give a value above zero")
    number = replace(number, definite=True)
    number = values.reciprocal(number) if kind == "resistance" else number
    return Condition("transfer", ambient, (), transfer=number)
