"""From a grid file, or a case file that names one, to a checked image."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._input import cell_data, keys
from .._input.formats.grids.load import Files, load_grid
from .._input.formats.grids.model import Grid
from .._input.headings import on_headings
from .._model.fields import values
from .._model.fields.expression import within
from .._results.inputs import LABELS
from .._system.environment import launcher_size
from .._system.errors import InputError, located
from .._system.files import hashes, listing_inputs, read_text
from .._system.notices import Notice, note, warning
from .image import Image, checked_image
from .plan import BYTES_PER_CELL

# The readers' messages name the keys of a case file. These options stand for them.
_OPTIONS = {
    "values": "--values 0-89=1,default=0",
    "cells": "--cells NX,NY,NZ",
    "dtype": "--dtype TYPE",
    "keyword": "--keyword NAME",
    "crop": "--crop SLICES",
}
_KEYS_WITHOUT_OPTIONS = ("header", "index", "decimal", "layout")


@dataclass(frozen=True)
class Described:
    """An image with what is to be said about it.

    Attributes:
        hashes: The SHA-256 of each file that was read.
    """

    image: Image
    name: str = "image"
    title: str = ""
    author: str = ""
    project: str = ""
    notices: tuple[Notice, ...] = ()
    hashes: dict[str, str] = field(default_factory=dict)


def read_image(path: Path, overrides: dict[str, Any], spacing: list[float] | None) -> Described:
    """Read a grid or a case file. The overrides are keys of a grid, such as `values` and `crop`."""
    with listing_inputs() as paths:
        described = _grid_or_case(path, overrides, spacing)
    folder = path.parent if path.suffix.lower() == ".toml" else Path()
    return replace(described, hashes=hashes(paths, folder))


def _grid_or_case(path: Path, overrides: dict[str, Any], spacing: list[float] | None) -> Described:
    if path.suffix.lower() != ".toml":
        try:
            return _read(path, {"permeability": {"file": str(path)} | overrides}, Files(), spacing)
        except InputError as error:
            raise InputError(f"{error}{_how_to_give_keys(str(error), path)}") from None

    with located(path):
        case = keys.standard(keys.from_toml(read_text(path)))[0]
        table = case.get("permeability")
        if not isinstance(table, dict) or not cell_data.is_cellwise(table) or "file" not in table:
            raise InputError('it names no grid; add conductivity = { file = "scan.tif" }')
        with located("parameters"):
            scope = keys.parameters(case.get("parameters", {}), {})
        files = Files(path.parent)
        with within(scope):
            return _read(path, case | {"permeability": table | overrides}, files, spacing)


def _how_to_give_keys(message: str, path: Path) -> str:
    """What to add to a message that names keys, for a user who has no case file."""
    if options := [text for key, text in _OPTIONS.items() if f" {key} = " in message]:
        return f" (on the command line: {' and '.join(options)})"
    for key in _KEYS_WITHOUT_OPTIONS:
        if f" {key} = " in message:
            return f' (in a case file: conductivity = {{ file = "{path.name}", {key} = ... }})'
    return ""


def _read(path: Path, case: dict[str, Any], files: Files, spacing: list[float] | None) -> Described:
    table = case["permeability"]
    mesh_size, mesh_cells = _box(case)
    dim = len(mesh_size) if mesh_size else None
    # The ranks share the solver's arrays, and this one has at least an even share.
    share = BYTES_PER_CELL / launcher_size()
    loaded = load_grid(table, files, dim=dim, mesh_cells=mesh_cells, bytes_per_cell=share)
    notices = list(loaded.notices)
    with located(None if path.suffix.lower() == ".toml" else path):
        with located("scale"):
            scale = values.number(table.get("scale", 1))
        conductivity = _conductivity(loaded.grid, scale, notices)
        units = case.get("units", {})
        notices += on_headings(loaded.grid.headings, "permeability", units=units, scale=scale)
        size = _size(table, mesh_size, dim=len(loaded.grid.counts))
        if (spacing or size) and loaded.grid.widths is not None:
            notices.append(note("The given spacing or size replaces the file's own."))
        widths: Any = loaded.widths
        if spacing:
            widths = spacing[0] if len(spacing) == 1 else spacing
        elif size:
            widths = [own * (side / own.sum()) for own, side in zip(widths, size, strict=True)]
        image = checked_image(conductivity, widths)

    if unused := sorted(set(case) - {"permeability", "parameters", "mesh", *LABELS}):
        notices.append(
            warning(
                "This command sets its own boundary conditions and outputs, so it does not use "
                f"these keys of the case file: {', '.join(unused)}."
            )
        )
    return Described(
        image=image,
        name=re.sub(r"[*?]", "", path.stem) or "image",
        title=case.get("title", ""),
        author=case.get("author", ""),
        project=case.get("project", ""),
        notices=tuple(notices),
    )


def _conductivity(grid: Grid, scale: float, notices: list[Notice]) -> Any:
    """The grid's one array, or its array for each axis. What is assumed goes into the notices."""
    dim = len(grid.counts)
    if grid.sealed and any(faces.any() for faces in grid.sealed):
        raise InputError(
            "the grid has sealed faces, which this command cannot take; "
            "solve it from a case file with lagmix sweep or lagmix certify"
        )
    if len(grid.components) not in (1, dim, 3):
        raise InputError(f"found {len(grid.components)} values per cell; give 1 or {dim}")
    if len(grid.components) > dim:
        notices.append(note("The grid is flat, so its conductivity along z is not used."))
    components = grid.components[:dim]
    if any(np.isnan(part).any() for part in components):
        components = [np.where(np.isnan(part), 0.0, part) for part in components]
    if scale != 1:
        components = [part * scale for part in components]
    return components if len(components) > 1 else components[0]


def _size(table: dict[str, Any], mesh_size: list[float] | None, dim: int) -> list[float] | None:
    """The lengths of the grid's sides, if the case gives them."""
    size = mesh_size
    if "size" in table:
        with located("size"):
            size = values.number_list(table["size"], [dim])
    if mesh_size and (size != mesh_size or "origin" in table):
        raise InputError("the mesh and the grid each have a box; remove the mesh")
    return size


def _box(case: dict[str, Any]) -> tuple[list[float] | None, list[int] | None]:
    """The size and the numbers of cells of a case's mesh, which must be a plain box."""
    if "mesh" not in case:
        return None, None
    mesh = case["mesh"]
    if isinstance(mesh, str) and (match := re.fullmatch(r"(?i)(?:rectangle|box):(.+)", mesh)):
        parts = (re.split("[x,]", part) for part in match[1].split(":"))
        mesh = dict(zip(("size", "cells"), parts, strict=False))
    with located("mesh"):
        if (
            not isinstance(mesh, dict)
            or "size" not in mesh
            or set(mesh) - {"size", "cells", "origin"}
        ):
            raise InputError(
                "this command solves on the grid's own box; remove the mesh, or give only its "
                "size, as in mesh = { size = [4, 1] }"
            )
        size = values.number_list(mesh["size"], [2, 3])
        return size, values.counts(mesh["cells"], len(size)) if "cells" in mesh else None
