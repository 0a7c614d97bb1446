"""From the keys that name a grid to its values: the choice of a reader, and the shaping."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._model.fields import values
from ...._system.errors import InputError, located, shorten, unknown
from ...._system.files import read_bytes
from ...._system.machine import check_memory, within_memory
from ...._system.notices import Notice, note, warning
from ..mesh_file import Ledger
from . import arrays, esri, gslib, picture, table, tiff
from .eclipse import deck, grid
from .model import BYTES_PER_VALUE, Grid, GridFile, Hints, in_words
from .shape import cropped, shaped
from .translate import translated

_AS_RASTER = "save it as an ESRI ASCII raster or a GeoTIFF"
_AS_VOLUME = "save it as a TIFF stack or a NumPy array"
_AS_MESH = 'name it as the mesh of a case, with permeability = { field = "..." }, or ' + _AS_VOLUME
# Common formats that are not read, and would give puzzling errors as tables: how a file starts,
# what it is then called, and the remedy.
_FOREIGN = (
    (rb"north:\s*\S+\s+south:", "a GRASS raster", _AS_RASTER),
    (rb"DSAA\s|DSBB|DSRB", "a Surfer grid", _AS_RASTER),
    (rb"ObjectType\s*=|NDims\s*=", "a MetaImage file", _AS_VOLUME),
    (rb"NRRD000", "an NRRD file", _AS_VOLUME),
    (rb"# vtk DataFile|(<\?xml[^>]*>\s*)?<VTKFile", "a VTK file", _AS_MESH),
)
_HEAD_BYTES = 400


@dataclass(frozen=True)
class GridFormat:
    """A format of grid files.

    Attributes:
        name: What a file of this format is called in a message.
        recognises: Whether a file has this format.
        read: The reader, which keeps its account in the file's ledger.
        keys: The keys of a case file that only some formats use, and this one does.
    """

    name: str
    recognises: Callable[[GridFile], bool]
    read: Callable[[GridFile], Grid]
    keys: tuple[str, ...] = ()


def _complaint(file: GridFile) -> str:
    """Why the file is refused, if it starts as a foreign format does."""
    for start, name, remedy in _FOREIGN:
        if re.match(start, file.content[:_HEAD_BYTES]):
            return f"this is {name}, which cannot be read as a grid; {remedy}"
    return ""


def _refuse(file: GridFile) -> Grid:
    raise InputError(_complaint(file))


# The first format that recognises a file reads it. Binary formats come before those of text.
FORMATS = (
    GridFormat("a raw volume", arrays.is_raw, arrays.read_raw, keys=("dtype", "byte_order")),
    GridFormat("a NumPy array", arrays.is_array, arrays.read_array),
    GridFormat("a NumPy archive", arrays.is_archive, arrays.read_archive, keys=("keyword",)),
    GridFormat("a TIFF image", tiff.recognises, tiff.read),
    GridFormat("an image", picture.recognises, picture.read),
    GridFormat("a format that is not read", lambda file: bool(_complaint(file)), _refuse),
    GridFormat("an ESRI raster", esri.recognises, esri.read),
    GridFormat("a GSLIB grid", gslib.recognises, gslib.read, keys=("keyword",)),
    GridFormat("an Eclipse deck", deck.recognises, grid.read, keys=("keyword",)),
    GridFormat("a table", lambda _: True, table.read, keys=table.KEYS),
)
FORMAT_KEYS = tuple(dict.fromkeys(key for entry in FORMATS for key in entry.keys))
# These keys scale and place a grid once it is loaded.
_CALLERS_KEYS = ("scale", "origin", "size")
KEYS = ("file", "cells", "first_row", "values", "nodata", "crop", *FORMAT_KEYS, *_CALLERS_KEYS)


def read_grid(file: GridFile) -> Grid:
    """The values of a grid file, as it stores them."""
    chosen = next(entry for entry in FORMATS if entry.recognises(file))
    for key in FORMAT_KEYS:
        if key in file.hints.table and key not in chosen.keys:
            file.ledger.warn(f"The key {key} has no effect on {chosen.name}.")
    return chosen.read(file)


@dataclass(frozen=True)
class Files:
    """Where grids come from.

    Attributes:
        folder: The folder to which file names are relative.
        arrays: Grids in memory, under the names that stand for them.
    """

    folder: Path = Path()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Loaded:
    """A grid that is ready for use.

    Attributes:
        grid: Its components are of type float and indexed [y, x] or [z, y, x], in the file's own
            order. Its `descending` is never None.
        notices: What the user should know about how it was read.
    """

    grid: Grid
    notices: tuple[Notice, ...]

    @property
    def widths(self) -> list[np.ndarray]:
        """For each axis, x first, the widths of the cells. They are 1 if the file gives none."""
        given = self.grid.widths or []
        return [*given, *(np.ones(count) for count in self.grid.counts[len(given) :])]


def load_grid(
    table: dict[str, Any],
    files: Files,
    dim: int | None,
    mesh_cells: list[int] | None = None,
    bytes_per_cell: float = 0,
) -> Loaded:
    """The grid that a table of keys names.

    Args:
        table: The keys.
        files: Where the files lie.
        dim: The dimension of the mesh, or None to take the grid's own.
        mesh_cells: The numbers of cells of a built-in mesh, for a file that gives no shape.
        bytes_per_cell: The least memory that the caller will need for each cell of the grid.
    """
    values.check_keys(table, KEYS)
    cells = None
    if "cells" in table:
        with located("cells"):
            given = values.number_list(table["cells"], [dim] if dim else [2, 3])
            cells = values.counts(given, len(given))
    names, ledger = _file_names(table, files.folder), Ledger()
    hints = Hints(
        dim=len(cells) if cells else dim or 3,
        cells=cells or mesh_cells,
        table=table,
        is_dim_known=bool(cells or dim),
        bytes_per_cell=max(bytes_per_cell, BYTES_PER_VALUE),
    )
    grids: list[Grid] = []
    for name in names:
        grids += _read(name, files, hints, ledger)
        last = grids[-1].components[0]
        if grids[-1].is_image and last.ndim == 2:  # One slice tells the size of the stack.
            with located(files.folder / name):
                hints.check_size(len(names) * last.size, stored_bytes=2 * last.itemsize)
    with located(files.folder / names[0]), within_memory():
        grid = _joined(grids, ledger)
        grid = _arranged(grid, table, dim=dim, cells=cells, mesh_cells=mesh_cells, ledger=ledger)
        stored = grid.components[0]
        check_memory(stored.size * hints.bytes_per_cell, f"its {stored.size:,} cells")
        if grid.is_image and "values" not in table and stored.dtype.kind != "f":
            greys = ", ".join(f"{int(grey)} = ..." for grey in np.unique(stored)[:6])
            raise InputError(
                f"an image holds grey values; give each its value, as in values = {{ {greys} }}"
            )
        components = [_values(array, table, ledger) for array in grid.components]
    is_isotropic = all(np.array_equal(c, components[0], equal_nan=True) for c in components[1:])
    if is_isotropic and len(grids) == 1:
        components = components[:1]
    headings = [heading for part in grids for heading in part.headings]
    grid = replace(grid, components=components, headings=headings)
    # A stack goes by its pattern, and not by its first slice.
    return Loaded(grid, _notices(listed(table, "file")[0], grid, ledger))


def listed(table: dict[str, Any], key: str) -> list[str]:
    """The name or names that a key gives."""
    given = table.get(key, [])
    names = given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names) or (key in table and not names):
        raise InputError(f"{key}: found {shorten(given)}; give a name in quotes, or a list")
    return names


def _file_names(table: dict[str, Any], folder: Path) -> list[str]:
    """The named files. Those that match a pattern are in natural order: 2 comes before 10."""
    names = listed(table, "file")
    if len(names) != 1 or "*" not in names[0]:
        return names
    pattern = Path(names[0])
    if pattern.is_absolute():
        root = Path(pattern.anchor)
        found = [str(path) for path in root.glob(str(pattern.relative_to(root)))]
    else:
        found = [str(path.relative_to(folder)) for path in folder.glob(names[0])]
    if not found:
        raise InputError(f"{folder / pattern}: no file matches this pattern; check the path")
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(12), name))


def _read(name: str, files: Files, hints: Hints, ledger: Ledger) -> list[Grid]:
    """The grid in a file, or one for each keyword."""
    if name in files.arrays:
        array = np.asarray(files.arrays[name])
        return [Grid([array if array.dtype.kind in "fiub" else array.astype(float)])]
    path = files.folder / name
    keywords: Sequence[str | None] = listed(hints.table, "keyword") or (None,)
    with located(path), within_memory():
        content = read_bytes(path)
        grids = [read_grid(GridFile(path, content, word, hints, ledger)) for word in keywords]
    if len(grids) > 1:
        return [replace(grid, components=grid.components[:1]) for grid in grids]
    return grids


def _joined(grids: list[Grid], ledger: Ledger) -> Grid:
    """Several flat images as the slices of a volume, or several grids as a tensor's diagonal."""
    arrays = [array for grid in grids for array in grid.components]
    if len({array.shape for array in arrays}) > 1:
        raise InputError("its arrays differ in shape; give them one")
    if len({tuple(grid.size) for grid in grids if grid.size is not None}) > 1:
        raise InputError("its files differ in the size of their cells; give them one")
    with_geometry = [grid for grid in grids if grid.widths is not None]
    first = with_geometry[0] if with_geometry else grids[0]
    if not (first.is_image and len(grids) > 1 and arrays[0].ndim == 2):
        sealed = [grid.sealed for grid in grids if grid.sealed]
        merged = [np.any(faces, axis=0) for faces in zip(*sealed, strict=True)]
        names = first.names if len(grids) == 1 else None
        return replace(first, components=arrays, sealed=merged or None, names=names)
    widths = None
    if first.widths is not None:
        widths = [*first.widths, np.full(len(arrays), first.widths[0][0])]
        ledger.warn("The slices give no distance between them, so the width of a pixel is taken.")
    return replace(first, components=[np.stack(arrays)], widths=widths)


def _arranged(
    grid: Grid,
    table: dict[str, Any],
    *,
    dim: int | None,
    cells: list[int] | None,
    mesh_cells: list[int] | None,
    ledger: Ledger,
) -> Grid:
    """The grid in its final shape, with the direction of each axis."""
    if "crop" in table:
        # `cells` is the shape of the whole file if it fits that, and otherwise of the part.
        if cells and _is_shape_of_file(cells, grid):
            grid = shaped(grid, len(cells), cells, None, ledger)
            cells = None
        grid = cropped(grid, table["crop"])
    if dim is None:
        dim = len(cells) if cells else min(max(grid.components[0].ndim, 2), 3)
    if cells and len(cells) != dim:
        raise InputError(f"cells: found {cells}; give a list of {dim} numbers for this mesh")
    grid = shaped(grid, dim, cells, mesh_cells, ledger)
    descending = list(grid.descending or [False] * (dim - 1) + [True])
    if "first_row" in table:
        if table["first_row"] not in ("top", "bottom"):
            raise unknown("first_row", table["first_row"], ("top", "bottom"))
        descending[-1] = table["first_row"] == "top"
    return replace(grid, descending=descending)


def _is_shape_of_file(cells: list[int], grid: Grid) -> bool:
    array = grid.components[0]
    has_three_blocks = len(cells) == 3 and array.ndim < 3 and not grid.stated
    return array.size == math.prod(cells) or (
        has_three_blocks and array.size == 3 * math.prod(cells)
    )


def _values(stored: np.ndarray, table: dict[str, Any], ledger: Ledger) -> np.ndarray:
    """The array after its no-data value and its table of values."""
    if "nodata" in table:
        with located("nodata"):
            stored = np.where(stored == values.number(table["nodata"]), np.nan, stored)
    if "values" not in table:
        return np.asarray(stored, dtype=float)
    with located("values"):
        return translated(stored, table["values"], ledger)


def _notices(name: str, grid: Grid, ledger: Ledger) -> tuple[Notice, ...]:
    """One note with the grid's shape, its range and how it was read, and then any warnings."""
    lowest = np.fmin.reduce([np.fmin.reduce(array, axis=None) for array in grid.components])
    highest = np.fmax.reduce([np.fmax.reduce(array, axis=None) for array in grid.components])
    span = "no values" if np.isnan(lowest) else f"values from {lowest:.6g} to {highest:.6g}"
    sentences = [f"{name}: a grid of {in_words(grid.counts)} cells, with {span}."]
    warnings = []
    if missing := np.count_nonzero(np.any([np.isnan(array) for array in grid.components], axis=0)):
        text = f"{name}: {missing:,} of its cells are inactive or have no value, and count as 0."
        warnings.append(warning(text))
    for notice in ledger.notices():
        if notice.is_warning:
            warnings.append(warning(f"{name}: {notice.text}"))
        else:
            sentences.append(notice.text)
    return (note(" ".join(sentences)), *warnings)
