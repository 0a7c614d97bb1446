"""Common formats of grids that are not read. As tables, they would give puzzling errors."""

import re

from ...._system.errors import InputError
from .model import Grid, GridFile

_AS_RASTER = "save it as an ESRI ASCII raster or a GeoTIFF"
_AS_VOLUME = "save it as a TIFF stack or a NumPy array"
_AS_MESH = 'name it as the mesh of a case, with permeability = { field = "..." }, or ' + _AS_VOLUME
# How a file starts, what it is then called, and the remedy.
_FORMATS = (
    (rb"north:\s*\S+\s+south:", "a GRASS raster", _AS_RASTER),
    (rb"DSAA\s|DSBB|DSRB", "a Surfer grid", _AS_RASTER),
    (rb"ObjectType\s*=|NDims\s*=", "a MetaImage file", _AS_VOLUME),
    (rb"NRRD000", "an NRRD file", _AS_VOLUME),
    (rb"# vtk DataFile|(<\?xml[^>]*>\s*)?<VTKFile", "a VTK file", _AS_MESH),
)
_HEAD_BYTES = 400


def recognises(file: GridFile) -> bool:
    """Whether the file starts as one of these formats does."""
    return bool(_complaint(file))


def read(file: GridFile) -> Grid:
    """Refuse the file, with the name of its format."""
    raise InputError(_complaint(file))


def _complaint(file: GridFile) -> str:
    for start, name, remedy in _FORMATS:
        if re.match(start, file.content[:_HEAD_BYTES]):
            return f"this is {name}, which cannot be read as a grid; {remedy}"
    return ""
