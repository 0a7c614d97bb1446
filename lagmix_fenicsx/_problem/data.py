"""From the keys of a case to checked fields and boundary conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.geometry import Mapping
from .._system.errors import InputError, located, shorten
from . import cell_data, values
from .expression import Scalar, derivative, simplified
from .field import Field
from .model import Condition, Darcy, Known


def darcy(case: dict[str, Any], mesh: BaseMesh, origin: str) -> tuple[Darcy, list[str]]:
    """The problem that a case describes, and notices of what was assumed."""
    dim = mesh.cell.dim

    def field(key: str, rank: int, default: Any, missing: Any) -> Field:
        with located(f"{origin}: {key}"):
            entries = values.by_region(case.get(key, default), mesh, rank, missing)
        return Field(f"{origin}: {key}", mesh, entries, definite=rank == 2)

    if cell_data.is_cellwise(case.get("permeability")):
        table = mesh.fields[cell_data.FIELD]
        permeability = Field(f"{origin}: permeability", mesh, table, by_cell=True, definite=True)
    else:
        permeability = field("permeability", 2, 1, None)
    body_force = field("body_force", 1, [0] * dim, [0] * dim)
    source, known = field("source", 0, 0, 0), Known()
    if "exact_pressure" in case:
        pressure = field("exact_pressure", 0, None, None)
        with located(pressure.name):
            slopes = [[derivative(p, axis) for axis in range(dim)] for p in pressure.entries]
            entries = np.stack([values.entries(row) for row in slopes])
            known = Known(pressure, Field(f"{pressure.name}'s gradient", mesh, entries))
            if "source" not in case:
                derived = _divergence(entries, permeability, body_force)
                source = Field(f"{pressure.name}'s source", mesh, derived)
    centres = Mapping(mesh.cell, mesh.nodes, mesh.cell.centre)
    for datum in (permeability, body_force, source):
        datum.check(
            datum.at(np.arange(len(mesh.cells)), centres), centres.x + mesh.origin[:, None, None]
        )
    conditions, notices = _conditions(case.get("boundary", {}), mesh, known, origin)
    return Darcy(mesh, permeability, source, body_force, conditions, known), notices


def _divergence(gradient: np.ndarray, permeability: Field, body_force: Field) -> np.ndarray:
    """The source div(-K (grad p - b)) in each region."""
    if permeability.by_cell:
        raise InputError("no source follows from a permeability given by cell; give the source too")
    dim = gradient.shape[1]
    sources: list[Scalar] = []
    for slope, k, b in zip(gradient, permeability.entries, body_force.entries, strict=True):
        matrix = k if isinstance(k, np.ndarray) else values.diagonal([k] * dim)
        velocity = [sum(row[j] * (b[j] - slope[j]) for j in range(dim)) for row in matrix]
        sources.append(simplified(sum(derivative(simplified(velocity[i]), i) for i in range(dim))))
    return values.entries(sources)


def _conditions(
    table: Any, mesh: BaseMesh, known: Known, origin: str
) -> tuple[tuple[Condition, ...], list[str]]:
    with located(f"{origin}: boundary"):
        if not isinstance(table, dict) or not all(isinstance(v, dict) for v in table.values()):
            raise InputError(
                f"found {shorten(table)}; write [boundary.NAME] or [boundary.default], "
                "with pressure = ... or flux = ... below it"
            )
        keys = values.assign(table, mesh.boundaries)
    rest = [label for label, key in enumerate(keys) if key == "default"]
    notices = []
    if "default" not in table:
        default: dict[str, Any] = {"flux": 0} if table else {"pressure": 0}
        if known.pressure is not None:
            default = {"pressure": "exact"}
        if table and rest:
            names = [n for n, labels in mesh.boundaries.members.items() if set(labels) <= set(rest)]
            names += ["the untagged facets"] * any(not mesh.boundaries.labels[n] for n in rest)
            what = "no flow" if known.pressure is None else "the exact pressure"
            notices.append(
                f"Boundaries with no condition have {what}: {', '.join(names) or 'the rest'}."
            )
        table = table | {"default": default}
    conditions = []
    for key, given in table.items():
        condition = _condition(given, mesh, known, f"{origin}: boundary.{key}")
        if labels := tuple(label for label, owner in enumerate(keys) if owner == key):
            conditions.append(replace(condition, labels=labels))
    return tuple(conditions), notices


def _condition(given: dict[str, Any], mesh: BaseMesh, known: Known, name: str) -> Condition:
    with located(name):
        values.check_keys(given, ("pressure", "flux"))
        if len(given) != 1:
            raise InputError("give either a pressure or a flux")
    ((kind, value),) = given.items()
    with located(f"{name}.{kind}"):
        if value != "exact":
            entries = values.by_region(value, mesh, 0, None)
            return Condition(kind, Field(f"{name}.{kind}", mesh, entries), ())
        if known.pressure is None:
            raise InputError('"exact" needs an exact_pressure; add one, or give a value')
    return Condition(kind, known.pressure if kind == "pressure" else None, ())
