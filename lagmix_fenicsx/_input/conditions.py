"""From the [boundary] tables of a case to checked conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh, Groups
from .._model.conditions import Condition, Contact, Floating, Flux, Pressure, Transfer
from .._model.darcy import Known
from .._model.fields import algebra, values
from .._model.fields.field import Field, constant
from .._model.integrate import boundary_size
from .._results.inputs import boundary_tables
from .._system.errors import InputError, located, shorten
from .._system.notices import Notice, note
from . import contacts
from .meshing import AXIS
from .units.system import Units

# The boundary that the removal of impermeable cells lays bare.
IMPERMEABLE = "(impermeable)"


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
    case: dict[str, Any], mesh: BaseMesh, known: Known, origin: str, units: Units
) -> tuple[tuple[Condition, ...], list[Notice]]:
    """The conditions, and notices of what was assumed."""
    groups = mesh.boundaries
    with located(origin):
        tables(case)
    given, default = boundary_tables(case)
    sealed = {IMPERMEABLE: {"flux": 0}} if IMPERMEABLE in groups.members else {}
    stated = {name: _without_where(table) for name, table in given.items()}
    for name in given:  # A contact with no resistance is no boundary.
        if contacts.is_contact(stated[name]) and set(groups.find(name)).isdisjoint(mesh.contacts):
            del stated[name]
    with located(f"{origin}: boundary"):
        apart = [name for name, table in stated.items() if _stands_apart(table)]
        owners = values.assign(stated | sealed, groups, apart=apart)
    if AXIS in groups.members:
        sealed[AXIS] = {"flux": 0}
        for label in groups.members[AXIS]:
            _refuse_condition_on_axis(f"{origin}: boundary.{owners[label]}", owners[label], stated)
            owners[label] = AXIS

    notices = []
    if "default" not in stated:
        rest = [label for label, owner in enumerate(owners) if owner == "default"]
        if stated and rest:
            notices.append(_notice_of_default(groups, rest, exact=known.pressure is not None))
        stated["default"] = default
    perfect_contacts = [name for name in given if name not in stated]
    notices += _notices_of_idle_groups(groups, perfect_contacts, case.get("outputs"))

    conditions = []
    for name, table in (stated | sealed).items():
        labels = tuple(label for label, owner in enumerate(owners) if owner == name)
        place = f"{origin}: boundary.{name}"
        condition = _condition(_Table(place, table, mesh, known, units, labels))
        # A pressure whose cells were all removed still counts in the drop that drives the flow.
        was_removed = groups.find(name) and groups.is_empty(name) and condition.level is not None
        if labels or was_removed:
            conditions.append(replace(condition, labels=labels, name=name))
    return tuple(conditions), notices


def _stands_apart(table: dict[str, Any]) -> bool:
    """Whether no other condition may share facets with it: it is a contact, or gives a total."""
    return contacts.is_contact(table) or "flow" in table or "floating" in str(table).casefold()


def _refuse_condition_on_axis(place: str, name: str, stated: dict[str, Any]) -> None:
    if name != "default" and stated[name] != {"flux": 0}:
        raise InputError(
            f"{place}: this boundary lies on the axis x = 0, in whole or in part. The axis has no "
            "area, so a condition there has no meaning; leave the axis out of it, or for a well "
            "or a wire, start the mesh at its small radius"
        )


def _without_where(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != "where"}


def _notices_of_idle_groups(
    groups: Groups, perfect_contacts: list[str], outputs: object
) -> list[Notice]:
    """A note of the groups inside the mesh that neither a contact nor an output names."""
    named = {number for name in perfect_contacts for number in groups.find(name)}
    names = [groups.name(number) for number in groups.inner if number not in named]
    idle = ", ".join(name for name in names if repr(name) not in repr(outputs))
    text = (
        f"These groups lie inside the mesh and have no condition, so they have no effect: {idle}."
    )
    return [note(text)] if idle else []


def _notice_of_default(groups: Groups, rest: list[int], exact: bool) -> Notice:
    names = [name for name, labels in groups.members.items() if set(labels) <= set(rest)]
    if any(not groups.labels[label] for label in rest):
        names.append("the untagged facets")
    what = "the exact pressure" if exact else "no flow"
    return note(f"Boundaries with no condition have {what}: {', '.join(names) or 'the rest'}.")


@dataclass(frozen=True)
class _Table:
    """One [boundary] table, with what is needed to read its values."""

    name: str
    given: dict[str, Any]
    mesh: BaseMesh
    known: Known
    units: Units
    labels: tuple[int, ...]

    def field(self, key: str) -> Field:
        name = f"{self.name}.{key}"
        datum = values.field(name, self.given[key], self.mesh, rank=0, missing=None)
        return self.units.converted(datum, quantity="pressure" if key == "ambient" else key)

    @property
    def flow(self) -> float:
        with located(f"{self.name}: flow"):
            return values.number(self.given.get("flow", 0)) * self.units.factor("flow")

    def says(self, key: str, word: str) -> bool:
        value = self.given.get(key)
        return isinstance(value, str) and value.casefold() == word

    def exact_pressure(self, key: str) -> Field:
        if self.known.pressure is None:
            raise InputError(
                f'{self.name}.{key}: "exact" needs an exact_pressure; add one, or give a value'
            )
        return self.known.pressure


def _pressure(table: _Table) -> Condition:
    if table.says("pressure", "floating"):
        return Floating(value=constant(table.name, table.mesh, 0), flow=table.flow)
    if table.says("pressure", "exact"):
        return Pressure(value=table.exact_pressure("pressure"))
    return Pressure(value=table.field("pressure"))


def _flux(table: _Table) -> Condition:
    if table.says("flux", "exact"):
        table.exact_pressure("flux")
        return Flux(value=None)
    return Flux(value=table.field("flux"))


def _spread_flow(table: _Table) -> Condition:
    size = boundary_size(table.mesh, table.labels) if table.labels else 0.0
    if table.flow and not size:
        raise InputError(f"{table.name}: it has no facets to take its flow; name another boundary")
    return Flux(value=constant(f"{table.name}.flow", table.mesh, table.flow / (size or 1)))


def _transfer(table: _Table) -> Condition:
    transfer = table.field("transfer")
    ambient = table.field("ambient")
    if transfer.zero:
        return Flux(value=transfer)
    return Transfer(value=ambient, transfer=_positive(transfer))


def _resistance(table: _Table) -> Condition:
    resistance = table.field("resistance")
    ambient = table.field("ambient")
    if resistance.zero:
        return Pressure(value=ambient)
    transfer = algebra.reciprocal(_positive(resistance))
    return Transfer(value=ambient, transfer=replace(transfer, definite=True))


def _contact(table: _Table) -> Condition:
    half_resistance = algebra.scaled(_positive(table.field("contact_resistance")), 0.5)
    transfer = replace(algebra.reciprocal(half_resistance), definite=True)
    return Contact(value=constant(table.name, table.mesh, 0), transfer=transfer)


def _positive(field: Field) -> Field:
    if field.table is not None and not np.all(field.table > 1e-100):
        raise InputError(f"{field.name} is not positive; give a value above zero")
    return replace(field, definite=True)


# The key that selects each kind of condition, with the function that reads its table.
_READERS = {"pressure": _pressure, "flux": _flux, "transfer": _transfer, "resistance": _resistance}
KEYS = (*_READERS, "ambient", "flow", "where", *contacts.KEYS)


def _condition(table: _Table) -> Condition:
    given = table.given
    if list(given) == ["flow"]:
        return _spread_flow(table)
    if contacts.is_contact(given):
        return _contact(table)
    with located(table.name):
        values.check_keys(given, KEYS)
        keys = [key for key in _READERS if key in given]
        if len(keys) != 1:
            raise InputError(
                "give either a pressure or a flux, or a flow, or else a transfer or resistance "
                "with ambient"
            )
        if ("ambient" in given) != ("transfer" in given or "resistance" in given):
            raise InputError(
                "ambient goes with a transfer or resistance, toward a value outside the mesh; give "
                "both, or for a resistance between two parts, write contact_resistance alone"
            )
        if "flow" in given and not table.says("pressure", "floating"):
            raise InputError('a total flow stands alone, or with pressure = "floating"; correct it')
    return _READERS[keys[0]](table)
