"""The table of grid formats, and the choice of a reader for a file."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...._system.errors import InputError
from . import arrays, esri, gslib, picture, table, tiff
from .eclipse import deck, grid
from .model import Grid, GridFile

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


def read_grid(file: GridFile) -> Grid:
    """The values of a grid file, as it stores them."""
    chosen = next(entry for entry in FORMATS if entry.recognises(file))
    for key in FORMAT_KEYS:
        if key in file.hints.table and key not in chosen.keys:
            file.ledger.warn(f"The key {key} has no effect on {chosen.name}.")
    return chosen.read(file)
