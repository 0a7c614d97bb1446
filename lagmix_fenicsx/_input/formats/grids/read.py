"""The table of grid formats, and the choice of a reader for a file."""

from collections.abc import Callable
from dataclasses import dataclass

from . import arrays, eclipse, esri, foreign, gslib, picture, table, tiff, volume
from .model import Grid, GridFile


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


# The first format that recognises a file reads it. Binary formats come before those of text.
FORMATS = (
    GridFormat("a raw volume", volume.recognises, volume.read, keys=("dtype", "byte_order")),
    GridFormat("a NumPy array", arrays.is_array, arrays.read_array),
    GridFormat("a NumPy archive", arrays.is_archive, arrays.read_archive, keys=("keyword",)),
    GridFormat("a TIFF image", tiff.recognises, tiff.read),
    GridFormat("an image", picture.recognises, picture.read),
    GridFormat("a format that is not read", foreign.recognises, foreign.read),
    GridFormat("an ESRI raster", esri.recognises, esri.read),
    GridFormat("a GSLIB grid", gslib.recognises, gslib.read, keys=("keyword",)),
    GridFormat("an Eclipse deck", eclipse.recognises, eclipse.read, keys=("keyword",)),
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
