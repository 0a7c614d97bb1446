"""GSLIB and SGeMS grids, which run along x, then y, then z, all rising.

A file has a title, the number of variables, a line for each name, and a row for each cell. GSLIB's
own programs, such as sgsim, continue the second line with `nx ny nz`, the centre of the first cell,
the size of a cell and the number of realisations. Other programs put the shape in the title.
"""

import math
import re

import numpy as np

from ...._system.errors import InputError, unknown
from .model import NUMBER, Grid, GridFile, even_widths, in_words, plain_numbers

_HEAD = re.compile(
    r"(?P<title>.*)\n[ \t]*(?P<variables>\d{1,2})(?P<geometry>(?:[ \t]+[-+.\deE]+)*)[ \t]*\n"
    r"(?=[ \t]*[A-Za-z_])"
)
# The programs mark a missing value with one of these, or with a number such as -1e21.
_NODATA = (*(1 - 10**digits for digits in range(2, 10)), -999.25, -999.99, -9966699)
_HUGE = 1e20


def recognises(file: GridFile) -> bool:
    """Whether a title is followed by a count and by the names of so many variables."""
    head = _HEAD.match(file.text)
    if head is None:
        return False
    may_be_eclipse = re.fullmatch(r"\s*(--.*|[A-Z]{2,8}\s*)", head["title"]) and "/" in file.text
    names = file.text[head.end() :].split("\n", int(head["variables"]))[: int(head["variables"])]
    if may_be_eclipse or not names:
        return False
    return not any(re.match(rf"\s*{NUMBER}(\s|$)", name) for name in names)


def read(file: GridFile) -> Grid:
    """The wanted variable, in the shape and the box that the header gives."""
    head = _HEAD.match(file.text)
    assert head is not None
    width = int(head["variables"])
    *lines, body = file.text[head.end() :].split("\n", width)
    names, table = [line.strip() for line in lines], plain_numbers(body)
    if len(names) != width or len(table) % width or not len(table):
        raise InputError(f"its rows do not all have {width} values; is the file cut short?")
    table = table.reshape(-1, width)
    _check_order(names, table)
    column = _column(names, file.keyword)
    file.ledger.found("variable", names)
    file.ledger.used("variable", [names[column]])
    values = table[:, column]
    is_missing = np.isin(values, _NODATA) | (values <= -_HUGE)
    if is_missing.any() and "nodata" not in file.hints.table:
        file.ledger.warn(
            f"The value {values[is_missing][0]:g} is taken to mark a missing one. "
            "If it is meant as a number, give another mark as nodata."
        )
        values = np.where(is_missing, np.nan, values)

    geometry, headings = head["geometry"].split(), [head["title"], names[column]]
    counts, rest = _counts(geometry, head["title"])
    if counts is None:
        file.ledger.found("header field", geometry)
        return Grid([values], descending=[False] * file.hints.dim, headings=headings)
    _check_count(len(values), counts)
    grid = Grid([values.reshape(counts[::-1])], stated=True, descending=[False] * len(counts))
    grid.headings = headings
    if geometry and len(rest) >= 6:
        centre, steps = plain_numbers(" ".join(rest[:6])).reshape(2, 3)
        grid.widths, grid.origin = even_widths(counts, steps.tolist()), centre - steps / 2
        file.ledger.found("header field", rest[7:])
    elif rest:
        file.ledger.warn(
            f"Programs differ on the meaning of {' '.join(rest)} after its shape, so that is not "
            "used. If it is the grid's box, give it as origin and size."
        )
    return grid


def _column(names: list[str], keyword: str | None) -> int:
    if keyword is None:
        if len(names) > 1:
            listed = ", ".join(names)
            raise InputError(f'it holds the variables {listed}; pick one with keyword = "..."')
        return 0
    folded = [name.casefold() for name in names]
    if keyword.casefold() not in folded:
        raise unknown("keyword", keyword, names)
    return folded.index(keyword.casefold())


def _check_order(names: list[str], table: np.ndarray) -> None:
    """Refuse rows whose own coordinates contradict the format's order."""
    folded = [name.casefold() for name in names]
    coordinates = [table[:, folded.index(axis)] for axis in "xyz" if axis in folded]
    if len(coordinates) > 1 and np.any(np.lexsort(coordinates) != np.arange(len(table))):
        raise InputError(
            "by their coordinates, its rows do not run along x, then y, then z; sort them, or save "
            "them as a CSV list of positions and values"
        )


def _counts(geometry: list[str], title: str) -> tuple[list[int] | None, list[str]]:
    """The number of cells along each axis, if it is given, and the numbers that follow it."""
    words = geometry
    if not words and re.fullmatch(rf"\s*\d+\s+\d+\s+\d+(\s+{NUMBER})*\s*", title):
        words = title.split()
    elif not words and (shape := re.search(r"\d+ ?x ?\d+(?: ?x ?\d+)?", title)):
        words = re.findall(r"\d+", shape[0])
    if len(words) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words[:3]):
        return None, []
    return [int(word) for word in words[:3]], words[3:]


def _check_count(found: int, counts: list[int]) -> None:
    needed = math.prod(counts)
    if needed and found > needed and found % needed == 0:
        raise InputError(
            f"it holds {found // needed} realisations of {in_words(counts)} cells; "
            "save one of them to a file of its own"
        )
    if found != needed:
        raise InputError(
            f"it has {found:,} values for {in_words(counts)} cells; is the file cut short?"
        )
