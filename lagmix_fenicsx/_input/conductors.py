"""Regions that are given a pressure, as a metal part is: each becomes a hole with that boundary."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.cut import without
from .._model.fields import values
from .._system.errors import InputError, located
from .._system.notices import note
from . import cell_data, data
from .axisymmetry import AXIS


def removed(mesh: BaseMesh, tables: dict[str, dict[str, Any]], case: dict[str, Any]) -> BaseMesh:
    """The mesh less each region that a [boundary] table names, with a boundary of that name."""
    for name, table in tables.items():
        if name == "default" or "where" in table or mesh.boundaries.has(name):
            continue
        if mesh.regions.has(name):
            with located(f"boundary.{name}"):
                mesh = _without_region(mesh, name, tables, case)
    return mesh


def _without_region(
    mesh: BaseMesh, name: str, tables: dict[str, dict[str, Any]], case: dict[str, Any]
) -> BaseMesh:
    if "pressure" not in tables[name]:
        raise InputError(
            'this is a region, which can only be a conductor; give it a pressure or "floating", '
            "or name a boundary"
        )
    inside = np.isin(mesh.region, mesh.regions.select(name))
    if inside.all():
        raise InputError("this region is the whole mesh, so nothing would be left; name a boundary")
    if _has_source(mesh, case, inside):
        raise InputError(
            "a conductor cannot have a source; limit the source to the other regions, and give "
            "what the conductor produces as its flow, with a minus sign"
        )
    for other in _conditions_on(mesh, inside, tables):
        if tables[other].get("flux", 1) != 0:
            raise InputError(
                f"this conductor has facets on the boundary {other!r}, whose condition would be "
                "lost; give those facets no flow, or give the region a high permeability instead"
            )
    text = (
        f"The region {name} is a conductor. Its {inside.sum():,} cells were removed, and its "
        "surface is the boundary of that name."
    )
    mesh = without(mesh, inside, name)
    return replace(mesh, notices=(*mesh.notices, note(text)))


def _conditions_on(
    mesh: BaseMesh, cells: np.ndarray, tables: dict[str, dict[str, Any]]
) -> list[str]:
    """The names of the tables that give a condition to a boundary facet of some cells."""
    groups, found = mesh.boundaries, []
    stated = [name for name, table in tables.items() if set(table) != {"where"}]
    for label in set(mesh.boundary[cells].ravel().tolist()) - {INTERIOR}:
        numbers = set(groups.labels[label])
        if numbers.isdisjoint(groups.find(AXIS)):
            owners = [name for name in stated if not numbers.isdisjoint(groups.find(name))]
            found += owners or [name for name in stated if name == "default"]
    return found


def _has_source(mesh: BaseMesh, case: dict[str, Any], inside: np.ndarray) -> bool:
    given = case.get("source", 0)
    if cell_data.is_cellwise(given):
        return bool(mesh.fields["source"][inside].any())
    source = values.field("source", given, mesh, rank=0, missing=0)
    return bool(data.has_source(source, np.flatnonzero(inside)).any())
