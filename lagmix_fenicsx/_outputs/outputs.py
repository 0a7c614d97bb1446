"""The [outputs] of a case: the numbers that the user asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fields import values
from .._mesh.base import BaseMesh, place
from .._mesh.locate import holding
from .._physics.model import Darcy
from .._system.errors import InputError, located, shorten, unknown

_KINDS = ("flow", "integral", "mean", "point")
KEYS = (*_KINDS, "scale", "unit", "tolerance")
_MOST_AUTOMATIC_FLOWS = 6


@dataclass(frozen=True)
class Request:
    """One output, checked against the mesh.

    Attributes:
        kind: "flow", "integral", "mean" or "point".
        boundaries, regions: The labels over which it is taken.
        point: The point, relative to the mesh's origin.
        tolerance: An absolute half-width to be reached, in place of the relative one.
        asked: Whether the user asked for it, so that a certification refines for it.
    """

    name: str
    kind: str
    boundaries: tuple[int, ...] = ()
    regions: tuple[int, ...] = ()
    point: np.ndarray | None = None
    scale: float = 1.0
    unit: str = ""
    tolerance: float | None = None
    asked: bool = True


def read(table: Any, mesh: BaseMesh) -> list[Request]:
    """The outputs of a case."""
    if not isinstance(table, dict) or not all(isinstance(v, dict) for v in table.values()):
        raise InputError(
            f"outputs: found {shorten(table)}; under [outputs], write lines such as "
            'seepage = { flow = "outlet" }'
        )
    found = []
    for name, given in table.items():
        with located(f"outputs.{name}"):
            found.append(_request(name, given, mesh))
    return found


def automatic_flows(darcy: Darcy) -> list[Request]:
    """The flows to report when no output is named and the energy does not give them."""
    driving = darcy.driving
    if not 2 <= len(driving) <= _MOST_AUTOMATIC_FLOWS or darcy.known.pressure is not None:
        return []
    closed = not darcy.has_given_flow and not darcy.floating
    if len(driving) == 2 and closed and darcy.source.zero:
        return [Request("flow_rate", "flow", driving[1].labels, asked=False)]
    if darcy.body_force.zero and {c.level for c in driving} == {driving[0].level} - {None}:
        return []
    return [Request(f"flow_{c.name}", "flow", c.labels, asked=False) for c in driving]


def _request(name: str, given: dict[str, Any], mesh: BaseMesh) -> Request:
    values.check_keys(given, KEYS)
    if len(kinds := [key for key in _KINDS if key in given]) != 1:
        raise InputError("give one of flow, integral, mean and point")
    kind, unit, numbers = kinds[0], given.get("unit", ""), {}
    if not isinstance(unit, str):
        raise InputError(f"unit: found {shorten(unit)}; give text in quotes")
    for key in ("scale", "tolerance"):
        with located(key):
            if key in given:
                numbers[key] = values.number(given[key])
    if numbers.get("tolerance", 1) <= 0 or numbers.get("scale") == 0:
        raise InputError("give a tolerance above zero, and a scale other than zero")
    with located(kind):
        where = _point(given[kind], mesh) if kind == "point" else _groups(kind, given[kind], mesh)
    return Request(name, kind, unit=unit, **where, **numbers)  # type: ignore[arg-type]


def _point(given: Any, mesh: BaseMesh) -> dict[str, Any]:
    point = np.array(values.number_list(given, [mesh.cell.dim])) - mesh.origin
    if not len(holding(mesh.cell, mesh.nodes, point)[0]):
        nearest = mesh.points[np.linalg.norm(mesh.points - point, axis=1).argmin()]
        raise InputError(
            f"{place(point + mesh.origin)} lies outside the mesh, whose nearest node is "
            f"{place(nearest + mesh.origin)}; give a point inside it or on its boundary"
        )
    return {"point": point}


def _groups(kind: str, given: Any, mesh: BaseMesh) -> dict[str, Any]:
    names = given if isinstance(given, list) else [given]
    if not names or not all(type(name) in (str, int) for name in names):
        raise InputError(f"found {shorten(given)}; give a name in quotes, or a list of names")
    found: dict[str, set[int]] = {"boundaries": set(), "regions": set()}
    for name in map(str, names):
        prefix, _, rest = name.partition(":")
        choices = {"boundary": "boundaries"} | ({} if kind == "flow" else {"region": "regions"})
        keys = [choices[prefix]] if prefix in choices and rest else list(choices.values())
        name = rest if prefix in choices and rest else name
        hits = [key for key in keys if getattr(mesh, key).has(name)]
        if not hits and name == "all" and "regions" in keys:
            found["regions"] |= set(range(len(mesh.regions.labels)))
        elif not hits:
            valid = [member for key in keys for member in getattr(mesh, key).members]
            raise unknown(" or ".join(choices), name, [*valid, *["all"] * (kind != "flow")])
        elif len(hits) > 1:
            raise InputError(
                f'{name!r} is both a boundary and a region; write "boundary:{name}" or '
                f'"region:{name}"'
            )
        else:
            found[hits[0]] |= set(getattr(mesh, hits[0]).select(name))
    if all(found.values()):
        raise InputError("the list mixes boundaries and regions; make two outputs of it")
    if kind == "mean" and not any(found.values()):
        raise InputError("nothing is left of it once the impermeable cells are gone; leave it out")
    return {key: tuple(sorted(labels)) for key, labels in found.items()}
