"""Splitting a table's text into entries, and reading them as numbers in any local style."""

import csv
import re
from typing import NamedTuple

import numpy as np

from ...._system.errors import InputError, shorten
from ...._system.machine import check_memory
from ..mesh_file import Ledger
from .model import ITEM, check_repeats

# Besides the point or the comma, these signs may group thousands.
_GROUPING = "' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMERIC = re.compile(rf"(?:[0-9]+\*)?[-+]?[.,]?[0-9][0-9.,{_GROUPING}]*(?:[eEdD][-+]?[0-9]+)?")
# What a spreadsheet writes for a missing value is neither a comment nor a title.
_MISSING = r"#N/[AVD]\b|#[A-Z/0]+[!?]|##+(?=[,;]|$)|--(?=[,;]|$)"
_COMMENT = re.compile(rf"\Asep=.$|(?!{_MISSING})(?<!#)(?:#|--).*", flags=re.MULTILINE)
_COMMENT_LINE = re.compile(r"\Asep=.$|^# .*", flags=re.MULTILINE)
_NO_VALUE = re.compile(rf"(?i){_MISSING}|nan?|n/a|null|inf|-")
_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
# The separator is judged from this many lines of the second half, where no title misleads.
_SAMPLE_LINES = 200
# Each line becomes a list of entries, and then an array.
_BYTES_PER_LINE = 700


class Row(NamedTuple):
    """The entries of a line, with its number in the file."""

    line: int
    cells: list[str]


def is_text(cell: str) -> bool:
    """Whether an entry is a word, and neither a number nor the mark of a missing one."""
    return bool(cell) and not _NUMERIC.fullmatch(cell) and not _NO_VALUE.fullmatch(cell)


def is_expression(cell: str) -> bool:
    """Whether an entry is a formula, in a table that has no counts of repeats."""
    return is_text(cell) or "*" in cell


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def rows(text: str, ledger: Ledger, has_words: bool = False) -> list[Row]:
    """The entries of each line that has any, split by the file's separator.

    If the table `has_words`, an entry may hold a # and, wherever tabs separate them, a space.
    """
    count = text.count("\n")
    check_memory(_BYTES_PER_LINE * count, f"its {count:,} lines")
    text = (_COMMENT_LINE if has_words else _COMMENT).sub("", text)
    numbered = enumerate(text.split("\n"), start=1)
    lines = {number: line for number, line in numbered if line.strip(' \t\xa0,;"')}
    separator = _separator(list(lines.values()), text)
    if has_words and separator is None and "\t" in text:
        separator = "\t"
    found = [Row(number, _split(line, separator)) for number, line in lines.items()]
    return found if separator is None else _unpadded(found, ledger)


def commented_header(text: str, line: int) -> list[str]:
    """The words of a comment just above a line, which is how NumPy saves a header."""
    above = [row for row in text.split("\n", line - 1)[: line - 1] if row.strip()]
    if not above or not above[-1].lstrip().startswith("#"):
        return []
    return re.findall(r"[^\s,;#]+", above[-1])


def _separator(lines: list[str], text: str) -> str | None:
    """The sign between the entries, or None if any white space separates them."""
    sample = "\n".join(lines[(len(lines) + 1) // 2 :][:_SAMPLE_LINES] or lines)
    sample = re.sub(r'"[^"\n]*"', "0", sample)
    for sign in ";\t|":
        if re.search(rf"\S *{re.escape(sign)}", sample):
            # Tabs are only white space, unless an entry is empty or may itself hold a space.
            if sign == "\t" and not re.search(r"(?m),|\t\t|^\t|\d \d{3}\b", text):
                return None
            return sign
    has_spaced_numbers = re.search(r"\d[ \xa0]+[-+]?\d", sample)
    return "," if "," in sample and not has_spaced_numbers else None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [word.rstrip(",") for word in line.replace('"', "").split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError("a line cannot be split into entries; save it again as CSV") from None
    return [cell.strip() for cell in cells]


def _unpadded(found: list[Row], ledger: Ledger) -> list[Row]:
    """The rows less the empty columns with which a spreadsheet pads them on either side."""
    filled = {column for row in found for column, cell in enumerate(row.cells) if cell}
    first, last = min(filled, default=0), max(filled, default=0)
    if first > 0:
        ledger.note("Its first column is empty, and was left out.")
    if any(len(row.cells) > last + 1 for row in found):
        ledger.note("Its last column is empty, and was left out.")
    return [Row(row.line, row.cells[first : last + 1] or [""]) for row in found]


def numbers(found: list[Row], decimal: str | None) -> list[np.ndarray]:
    """The values of each row. The decimal sign is worked out from the entries if it is None."""
    if decimal not in (None, ".", ","):
        raise InputError('decimal: give "." or ","; no other sign is known')
    decimal = decimal or _decimal_sign([cell for row in found for cell in row.cells])
    grouping = f"[{'.' if decimal == ',' else ','}{_GROUPING}]"
    values, total = [], 0
    for row in found:
        items = [_item(cell, decimal, grouping, row.line) for cell in row.cells]
        repeats = [count for count, _ in items]
        total += sum(repeats)
        if sum(repeats) > len(repeats):
            check_repeats(total)
        values.append(np.repeat([value for _, value in items], np.array(repeats, dtype=np.int64)))
    return values


def check_points(found: list[Row], text: str) -> None:
    """Refuse numbers such as 1.200 between semicolons, where a point often groups thousands."""
    dotted = [cell for row in found for cell in row.cells if "." in cell]
    if ";" in text and dotted and all(map(_GROUPED_BY_POINTS.fullmatch, dotted)):
        raise InputError(
            f"in {shorten(dotted[0])} the point may be a decimal sign or may group thousands; "
            "write it with no grouping, or with another number of decimals"
        )


def _decimal_sign(cells: list[str]) -> str:
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return "."
    if not all(_GROUPED_BY_COMMAS.fullmatch(cell) for cell in with_comma):
        return ","
    has_decimal_point = any("." in c and not _GROUPED_BY_POINTS.fullmatch(c) for c in cells)
    if not has_decimal_point and all(cell.count(",") == 1 for cell in with_comma):
        raise InputError(
            f"in {shorten(with_comma[0])} the comma may be a decimal sign or may group thousands; "
            'add decimal = "," or decimal = "."'
        )
    return "."


def _item(cell: str, decimal: str, grouping: str, line: int) -> tuple[int, float]:
    """How often an entry is repeated, and its value."""
    item = ITEM.fullmatch(cell) if decimal == "." else None
    if item is None:
        plain = cell
        if thousands := re.match(rf"[-+]?[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+(?!\d)", cell):
            plain = re.sub(grouping, "", thousands[0]) + cell[thousands.end() :]
        if decimal == "." or "." not in plain:
            item = ITEM.fullmatch(plain.replace(decimal, "."))
    if item is None:
        raise InputError(
            f"line {line}: {shorten(cell)} is not a number; write values as 1.5e-3 with one "
            "decimal sign throughout, leave none empty, and write 0 for a cell with no flow"
        )
    return int(item[1] or 1), float(item[2].lower().replace("d", "e"))
