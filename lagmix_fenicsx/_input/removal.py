"""Removing cells: those through which nothing can flow, and regions that are given a pressure.

Such a region, as a metal part is, becomes a hole with that pressure on its boundary.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.cut import without
from .._model.fields import values
from .._system.errors import InputError, located
from .._system.notices import note
from . import cell_data, conditions, data
from .meshing import AXIS
from .units.system import Units


def without_conductors(
    mesh: BaseMesh, tables: dict[str, dict[str, Any]], case: dict[str, Any]
) -> BaseMesh:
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
    given = data.with_totals_spread(case, mesh, Units()).get("source", 0)
    if cell_data.is_cellwise(given):
        return bool(mesh.fields["source"][inside].any())
    source = values.field("source", given, mesh, rank=0, missing=0)
    return bool(data.has_source(source, np.flatnonzero(inside)).any())


def without_impermeable_cells(mesh: BaseMesh, case: dict[str, Any]) -> BaseMesh:
    """The mesh less its cells of zero permeability, and less the clusters that those seal off."""
    given = case.get("permeability", 1)
    if cell_data.is_cellwise(given):
        zero = ~mesh.fields["permeability"].reshape(mesh.size, -1).any(axis=1)
    elif isinstance(given, dict):
        with located("permeability"):
            rows = values.by_region(given, mesh, 2, None).reshape(len(mesh.regions.labels), -1)
        zero = np.array([all(isinstance(k, float) and k == 0 for k in row) for row in rows])
        zero = zero[mesh.region]
    else:
        return mesh
    if not zero.any() and conditions.IMPERMEABLE not in mesh.boundaries.names:
        return mesh
    if zero.all():
        raise InputError("the permeability is zero everywhere; check its values and its scale")
    if len(_loaded(mesh, case, among=zero)):
        raise InputError(
            "cells of zero permeability have a source or a given flux, which cannot get through; "
            "limit these to the permeable part"
        )
    notices = []
    if zero.any():
        count = f"{zero.sum():,} of {mesh.size:,}"
        notices.append(note(f"{count} cells are impermeable or inactive, and were removed."))
    mesh = without(mesh, zero, conditions.IMPERMEABLE)
    darcy = data.darcy(case, mesh, "", Units())[0]
    loaded = _loaded(mesh, case, among=np.isin(mesh.piece, darcy.unanchored))
    sealed = np.setdiff1d(darcy.unanchored, mesh.piece[loaded])
    dropped = np.isin(mesh.piece, sealed)
    if dropped.all():
        dropped[:] = mesh.piece != mesh.piece[0]  # something must be left to solve on
    if dropped.any():
        notices.append(
            note(
                f"{len(sealed):,} cluster(s) of {dropped.sum():,} cells in all reach no pressure "
                "or transfer boundary and have no source, and were dropped."
            )
        )
        mesh = without(mesh, dropped, conditions.IMPERMEABLE)
    return replace(mesh, notices=(*mesh.notices, *notices))


def _loaded(mesh: BaseMesh, case: dict[str, Any], among: np.ndarray) -> np.ndarray:
    """The cells of a mask that have a source, or a facet with a given flux other than zero."""
    plain = {key: case[key] for key in ("source", "boundary", "exact_pressure") if key in case}
    darcy, cells = data.darcy(plain, mesh, "", Units())[0], np.flatnonzero(among)
    labels = [label for c in darcy.given_outflows if not c.is_sealed for label in c.labels]
    has_flux = np.isin(mesh.boundary[cells], labels).any(axis=1)
    return cells[data.has_source(darcy.source, cells) | has_flux]
