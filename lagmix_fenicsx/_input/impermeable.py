"""Removing the cells through which nothing can flow."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.cut import without
from .._model.fields import values
from .._system.errors import InputError, located
from .._system.notices import note
from . import cell_data, conditions, data


def removed(mesh: BaseMesh, case: dict[str, Any]) -> BaseMesh:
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
    darcy = data.darcy(case, mesh, "")[0]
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
    darcy, cells = data.darcy(plain, mesh, "")[0], np.flatnonzero(among)
    labels = [label for c in darcy.given_outflows if not c.is_sealed for label in c.labels]
    has_flux = np.isin(mesh.boundary[cells], labels).any(axis=1)
    return cells[data.has_source(darcy.source, cells) | has_flux]
