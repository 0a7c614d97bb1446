"""The mesh that a case names: cut open, split, or made a section about the axis."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._mesh import revolution
from .._mesh.base import BaseMesh, place
from .._mesh.cells import CELL_NAMES, PLURALS
from .._mesh.cut import cut_open, in_simplices, named
from .._model.fields import values
from .._proof.terms import on_reference_cell
from .._system.errors import InputError, located, shorten, unknown
from .._system.notices import note, warning
from .built_in import MESHES
from .formats import builtin
from .formats.mesh_file import ReadOptions
from .formats.read import read_mesh
from .units.labels import in_metres

_ALIASES = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_ALIASES |= {f"{short}s": name for short, name in _ALIASES.items()}
_ALIASES |= {plural: name for name, plural in PLURALS.items()} | {n: n for n in CELL_NAMES}
_BOXES = {"rectangle": 2, "square": 2, "box": 3, "cube": 3}
_BOX_KEYS = ("shape", "size", "cells", "origin")
_FILE_KEYS = ("file", "boundaries", "regions", "unit", "snap")
KEYS = (*_BOX_KEYS, *_FILE_KEYS)

# The boundary that lies on the axis.
AXIS = "(axis)"
# A node within this share of the mesh's size lies on the axis. CAD kernels leave such errors.
_ON_AXIS = 1e-12


def load_mesh(
    given: object, folder: Path, options: ReadOptions | None = None
) -> tuple[BaseMesh, list[int] | None]:
    """The mesh, and its cell counts if it is a built-in rectangle or box."""
    if isinstance(given, builtin.Rectilinear):
        even, counts = _box(given.box)
        return given.spaced(even), counts
    if isinstance(given, list) and given:
        given = {"file": given[0], "boundaries": given[1:]}
    if isinstance(given, dict):
        return (_files(given, folder, options), None) if "file" in given else _box(given)
    if not isinstance(given, str) or not given:
        raise InputError(f"mesh: found {shorten(given)}; give a file name or a built-in name")
    name, *numbers = given.casefold().split(":")
    if name == "star" and not numbers:
        return builtin.star(), None
    if name in ("l-shape", "checkerboard") and not numbers:
        return builtin.quartered_square(without_corner=name == "l-shape"), None
    if name in _BOXES and len(numbers) <= 2:
        parts = (re.split("[x,]", part) for part in numbers)
        return _box({"shape": name} | dict(zip(("size", "cells"), parts, strict=False)))
    if not re.search(r"[./\\]", given) and not (folder / given[:200]).exists():
        raise unknown("mesh", given, MESHES)
    return _files({"file": given}, folder, options), None


def _files(table: dict[str, Any], folder: Path, options: ReadOptions | None) -> BaseMesh:
    with located("mesh"):
        values.check_keys(table, _FILE_KEYS)
        others = table.get("boundaries", [])
        names = [table["file"], *(others if isinstance(others, list) else [others])]
        if not all(isinstance(name, str) and name for name in (*names, table.get("regions", "-"))):
            raise InputError(f"found {shorten(table)}; give each name in quotes")
        unit = in_metres(table.get("unit"))
        if "unit" in table and unit is None:
            raise InputError(f'unit: found {shorten(table["unit"])}; give a length, such as "mm"')
        with located("snap"):
            snap = values.number(table.get("snap", 0))
            if snap < 0:
                raise InputError("it is negative; give the distance within which parts are joined")
    options = replace(options or ReadOptions(), regions=table.get("regions"), unit=unit, snap=snap)
    mesh = read_mesh(*(folder / name for name in names), options=options)
    return replace(mesh, length_unit=table["unit"]) if unit else mesh


def with_cuts(mesh: BaseMesh, tables: dict[str, dict[str, Any]]) -> BaseMesh:
    """The mesh cut open along the inner groups that have a condition."""
    groups = mesh.boundaries
    conditioned = [name for name, table in tables.items() if "where" not in table]
    cuts = {number for name in conditioned for number in groups.find(name)} & set(groups.inner)
    return cut_open(mesh, cuts) if cuts else mesh


def with_cells(mesh: BaseMesh, wanted: object) -> BaseMesh:
    """The mesh in the given cell type, which may be its own or its simplex."""
    if not isinstance(wanted, str) or wanted.casefold() not in _ALIASES:
        raise unknown("cell type", wanted, CELL_NAMES)
    name = _ALIASES[wanted.casefold()]
    if name not in (mesh.cell.name, mesh.cell.as_simplex.name):
        raise InputError(
            f"a mesh of {PLURALS[mesh.cell.name]} cannot be turned into {PLURALS[name]}; "
            "leave the cell type out"
        )
    return mesh if name == mesh.cell.name else in_simplices(mesh)


def _box(table: dict[str, Any]) -> tuple[BaseMesh, list[int]]:
    with located("mesh"):
        values.check_keys(table, _BOX_KEYS)
        shape = table.get("shape")
        if shape is not None and str(shape) not in _BOXES:
            raise unknown("shape", shape, _BOXES)
        with located("size"):
            lengths = [_BOXES[shape]] if shape else [2, 3]
            size = values.number_list(table.get("size", [1] * lengths[0]), lengths)
            if not 1e-60 < min(size) <= max(size) < 1e60:
                raise InputError("every side must lie between 1e-60 and 1e60; correct it")
        dim = len(size)
        with located("cells"):
            counts = values.counts(table.get("cells", [4, 4] if dim == 2 else [2, 2, 2]), dim)
        with located("origin"):
            origin = values.number_list(table.get("origin", [0] * dim), [dim])
        return builtin.box(size, counts, origin), counts


def as_stated(mesh: BaseMesh, stated: object) -> BaseMesh:
    """The mesh, axisymmetric if the case says so, or if it says nothing and the mesh file does."""
    if stated is not None and not isinstance(stated, bool):
        raise InputError(f"found {shorten(stated)}; write true or false, with no quotes")
    notices = list(mesh.notices)
    if mesh.axisymmetric and stated is None:
        notices.append(
            note(
                "The mesh file has axisymmetric elements, so x is the radius, and flows are those "
                "of the whole turn. Write axisymmetric = false to solve a plane problem."
            )
        )
    elif mesh.axisymmetric and not stated:
        notices.append(
            warning(
                "The mesh file has axisymmetric elements, but the case says axisymmetric = false, "
                "so a plane problem is solved."
            )
        )
    axisymmetric = mesh.axisymmetric if stated is None else stated
    mesh = replace(mesh, axisymmetric=axisymmetric, notices=tuple(notices))
    return _with_axis(mesh) if axisymmetric else mesh


def _with_axis(mesh: BaseMesh) -> BaseMesh:
    if mesh.cell.dim != 2:
        raise InputError(
            "the mesh is 3D; give the 2D section of the body, with x as the radius, or leave "
            "axisymmetric out"
        )
    points = mesh.points.copy()
    radii = points[:, 0] + mesh.origin[0]
    nearness = _ON_AXIS * mesh.extent.max()
    if radii.min() < -nearness:
        raise InputError(
            f"the mesh reaches {place(points[radii.argmin()] + mesh.origin)}, but x is the radius "
            "and cannot be negative; draw only the half of the section that has x >= 0"
        )
    points[np.abs(radii) <= nearness, 0] = -mesh.origin[0]
    mesh = replace(mesh, points=points)
    bulging = ~np.isfinite(on_reference_cell(mesh, mesh.nodes).poincare)
    if bulging.any():
        where = place(mesh.nodes[bulging][0].mean(axis=0) + mesh.origin)
        raise InputError(
            f"a curved cell near {where} touches or crosses the axis between its nodes; keep the "
            "curve clear of the axis, or let it meet the axis at an angle"
        )
    axis = revolution.on_axis(mesh, mesh.nodes)
    return named(mesh, axis, AXIS) if axis.any() else mesh
