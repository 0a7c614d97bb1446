"""The mesh that a case file or option names."""

import re
from pathlib import Path
from typing import Any

from .._formats import builtin
from .._formats.read import read_mesh
from .._mesh.base import BaseMesh
from .._mesh.cells import CELL_NAMES, PLURALS
from .._mesh.split import simplex_of, split
from .._system.errors import InputError, located, shorten, unknown
from .._system.files import sha256
from . import values
from .catalogue import MESHES

_ALIASES = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_ALIASES |= {f"{short}s": name for short, name in _ALIASES.items()}
_ALIASES |= {plural: name for name, plural in PLURALS.items()} | {n: n for n in CELL_NAMES}
_BOXES = {"rectangle": 2, "square": 2, "box": 3, "cube": 3}


def load_mesh(given: Any, folder: Path, hashes: dict[str, str]) -> tuple[BaseMesh, Any]:
    """The mesh, and its cell counts if it is a built-in rectangle or box."""
    if isinstance(given, dict):
        return _box(given)
    if not isinstance(given, str) or not given:
        raise InputError(f"mesh: found {shorten(given)}; give a file name or a built-in name")
    if given == "star":
        return builtin.star(), None
    if given in ("l-shape", "checkerboard"):
        return builtin.quartered_square(without_corner=given == "l-shape"), None
    name, *numbers = given.split(":")
    if name in _BOXES and len(numbers) <= 2:
        parts = (re.split("[x,]", part) for part in numbers)
        return _box({"shape": name} | dict(zip(("size", "cells"), parts, strict=False)))
    if not re.search(r"[./\\]", given) and not (folder / given[:200]).exists():
        raise unknown("mesh", given, MESHES)
    path = folder / given
    mesh = read_mesh(path)
    hashes[given] = sha256(path)
    return mesh, None


def with_cells(mesh: BaseMesh, wanted: Any) -> BaseMesh:
    """The mesh in the given cell type, which may be its own or its simplex."""
    if not isinstance(wanted, str) or wanted not in _ALIASES:
        raise unknown("cell type", wanted, CELL_NAMES)
    name = _ALIASES[wanted]
    if name not in (mesh.cell.name, simplex_of(mesh.cell).name):
        raise InputError(
            f"a mesh of {PLURALS[mesh.cell.name]} cannot be turned into {PLURALS[name]}; "
            "leave the cell type out"
        )
    return mesh if name == mesh.cell.name else split(mesh)


def _box(table: dict[str, Any]) -> tuple[BaseMesh, list[int]]:
    with located("mesh"):
        values.check_keys(table, ("shape", "size", "cells", "origin"))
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
