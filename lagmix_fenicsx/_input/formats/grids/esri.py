"""ESRI's ASCII raster, whose first row is the northern one."""

import re

import numpy as np

from ...._system.errors import InputError, shorten
from ..mesh_file import Ledger
from .model import Grid, GridFile, even_widths, plain_numbers

_FIELD = re.compile(r"\s*(?!(?i:nan|inf)\b)([A-Za-z_]\w*)[ \t]+(\S+)[ \t]*\n")
_DEFAULT_NODATA = -9999
# A mark such as -3.4e38 may be printed with more digits in the header than among the values.
_HUGE, _SINGLE_PRECISION = 1e30, 1e-5


def recognises(file: GridFile) -> bool:
    """Whether the file starts with its number of columns."""
    return bool(re.match(r"(?i)\s*ncols\s", file.text))


class _Header:
    """The fields above the values. Asking for one ticks it off."""

    def __init__(self, text: str, ledger: Ledger):
        self.fields: dict[str, str] = {}
        self.end = 0
        while match := _FIELD.match(text, self.end):
            self.fields[match[1].lower()] = match[2]
            self.end = match.end()
        self._ledger = ledger
        ledger.found("header field", self.fields)

    def number(self, *names: str) -> float:
        """The value of the first of these fields that the header has."""
        name = next((name for name in names if name in self.fields), None)
        if name is None:
            raise InputError(f"the header lacks {names[-1]}; export it again")
        self._ledger.used("header field", [name])
        try:
            return float(self.fields[name])
        except ValueError:
            found = shorten(self.fields[name])
            raise InputError(f"the header gives {name} as {found}; give a number") from None

    def count(self, name: str) -> int:
        value = self.number(name)
        if not (value >= 1 and value.is_integer()):
            raise InputError(f"the header gives {name} as {value:g}; give a number of cells")
        return int(value)

    def corner(self, axis: str, step: float) -> float:
        if f"{axis}llcenter" in self.fields and f"{axis}llcorner" not in self.fields:
            return self.number(f"{axis}llcenter") - step / 2
        return self.number(f"{axis}llcorner")


def read(file: GridFile) -> Grid:
    """The raster with its place and the size of its cells."""
    text = file.text.replace(",", ".")
    header = _Header(text, file.ledger)
    columns, rows = header.count("ncols"), header.count("nrows")
    steps = [header.number("dx", "cellsize"), header.number("dy", "cellsize")]
    origin = [header.corner("x", steps[0]), header.corner("y", steps[1])]
    values = plain_numbers(text[header.end :])
    if len(values) != columns * rows:
        raise InputError(
            f"it has {len(values):,} values for {columns} x {rows} cells; is the file cut short?"
        )
    has_own_nodata = "nodata_value" in header.fields
    nodata = header.number("nodata_value") if has_own_nodata else _DEFAULT_NODATA
    tolerance = _SINGLE_PRECISION if abs(nodata) > _HUGE else 0
    values[np.isclose(values, nodata, rtol=tolerance, atol=0)] = np.nan
    return Grid(
        [values.reshape(rows, columns)],
        stated=True,
        descending=[False, True],
        widths=even_widths([columns, rows], steps),
        origin=np.array(origin),
    )
