"""Values on a Cartesian grid, from a NumPy file, plain text or an Eclipse keyword."""

import io
import math
import re
from pathlib import Path

import numpy as np

from .._system.errors import InputError, located, shorten, unknown
from .._system.files import decode, read_bytes

MAX_VALUES = 50_000_000

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_ITEM = re.compile(rf"(?:([0-9]{{1,30}})\*)?({_NUMBER})")
_KEYWORD = re.compile(r"^[ \t]*([A-Za-z][A-Za-z0-9_]*)(?=\s|$)", re.M)
# What a spreadsheet writes for a missing value is no comment, or its row would vanish unnoticed.
_COMMENT = re.compile(
    r"\Asep=.$|#(?!N/[AVD]\b|[A-Z/0]+[!?]|#+[,;]).*|--(?![,;]).*", flags=re.MULTILINE
)
# These change values that were given before, so ignoring them would misread the file.
_EDITS = {"ADD", "BOX", "COPY", "EQUALS", "INCLUDE", "MULTIPLY", "OPERATE", "MINVALUE", "MAXVALUE"}
_EDITS |= {"ADDREG", "COPYREG", "EQUALREG", "MULTIREG", "OPERATER"}


def read_grid(path: Path, keyword: str | None) -> np.ndarray:
    """The values of a grid file, in the shape that the file gives them, if any."""
    with located(path):
        content = read_bytes(path)
        if content.startswith(b"\x93NUMPY"):
            return _numpy(content)
        return parse(decode(content), keyword)


def parse(text: str, keyword: str | None = None) -> np.ndarray:
    """The values of a text grid: a table if its rows are equally long, else a flat list."""
    text = _COMMENT.sub("", text).replace("\u2212", "-")
    names = [m for m in _KEYWORD.finditer(text) if m[1].lower() not in ("nan", "inf")]
    if keyword is not None or (names and "/" in text):
        return _eclipse(text, names, keyword)
    rows = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t\xa0,;")]
    table, room = [], MAX_VALUES
    for number, line in rows:
        table.append(_values(_cells(line, number), number, room))
        room -= len(table[-1])
    if not table:
        raise InputError("the file holds no number; give one value for each grid cell")
    regular = len({len(row) for row in table}) == 1 and min(len(table), len(table[0])) > 1
    return np.array(table) if regular and "*" not in text else np.concatenate(table)


def _cells(line: str, number: int) -> list[str]:
    """The entries of a row, separated by semicolons, commas or white space."""
    line = line.replace('"', "").strip()
    separator = ";" if ";" in line else "," if "," in line else None
    cells = [cell.strip() for cell in line.rstrip(",; ").split(separator)]
    if separator and any("," in cell or len(cell.split()) > 1 for cell in cells):
        raise InputError(
            f"line {number}: {shorten(line)} seems to have decimal commas or two kinds of "
            "separator; write decimals with a point, and use one separator"
        )
    return cells


def _values(words: list[str], line: int, room: int) -> np.ndarray:
    counts, values = [], []
    for word in words:
        if not (item := _ITEM.fullmatch(word)):
            raise InputError(
                f"line {line}: {shorten(word)} is not a number; write values as 1.5e-3 or 20*1.5, "
                "leave none empty, and start titles and comments with # or --"
            )
        counts.append(int(item[1] or 1))
        values.append(float(item[2].lower().replace("d", "e")))
    if sum(counts) > room:
        raise InputError(f"the grid passes the limit of {MAX_VALUES:,} values; use a coarser one")
    return np.repeat(np.array(values), np.array(counts, dtype=np.int64))


def _eclipse(text: str, names: list[re.Match[str]], keyword: str | None) -> np.ndarray:
    present = [match[1].upper() for match in names]
    if edits := _EDITS.intersection(present):
        raise InputError(
            f"the keyword {min(edits)} is not supported; export the final values under one keyword"
        )
    wanted = (keyword or ("PERMX" if len(present) > 1 else present[0])).upper()
    if wanted not in present:
        raise unknown("keyword", wanted, present)
    if present.count(wanted) > 1:
        raise InputError(f"the keyword {wanted} stands twice; keep one")
    start = names[present.index(wanted)].end()
    body, slash, _ = text[start:].partition("/")
    if not slash:
        raise InputError(f"the values of {wanted} do not end with a /; is the file cut short?")
    parts, room = [], MAX_VALUES
    for number, line in enumerate(body.split("\n"), text.count("\n", 0, start) + 1):
        parts.append(_values(line.split(), number, room))
        room -= len(parts[-1])
    return np.concatenate(parts)


def _numpy(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    try:
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)
        if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False), dtype=float)
    except Exception:  # NumPy's header parser raises errors of many types
        raise InputError("this is not a whole array of real numbers; save it again") from None
