"""Letting the keywords of a deck act on its arrays, in order."""

import math
import re
from pathlib import Path

import numpy as np

from ....._system.errors import InputError, located, shorten
from ...includes import Includes
from ...mesh_file import Ledger, refusal
from ..model import ITEM, MAX_VALUES, GridFile, Hints, check_repeats
from . import keywords

# The arrays of a deck, and the grid that is made of them, take at least so much for each cell.
_BYTES_PER_CELL = 64
# Ends the name under which a multiplier of the section EDIT is stored.
EDITED = " (EDIT)"
_REMEDY = "remove it, or export the final permeabilities"

# The first and last index along x, y and z, counted from 1.
type Box = list[int]


def _without_comments(text: str) -> str:
    """The text less its comments, its title, and whatever adorns the line of a section."""
    sections = "|".join((*keywords.GRID_SECTIONS, *keywords.LATER_SECTIONS))
    text = re.sub(rf"(?m)^({sections})[ \t]+[^A-Za-z\s].*", r"\1", text)
    return re.sub(r"(?m)^\s*TITLE\s*\n.*|--.*|^\s*#.*", "", text)


def recognises(file: GridFile) -> bool:
    """Whether a keyword is asked for, or the text starts with one and ends some data with a /."""
    text = _without_comments(file.text)
    starts_with_keyword = re.match(r"\s*[A-Za-z]\w{0,15}\s", text)
    has_slash = re.search(r"(?m)(?:^|[\s\d'])/(?:\s|$)", text)
    return file.keyword is not None or bool(starts_with_keyword and has_slash)


class _Words:
    """The words of one file. A slash ends a record, and the rest of its line is a comment."""

    def __init__(self, text: str):
        text = _without_comments(text)
        self._words = re.findall(r"'[^'\n]*'|/.*|[^\s/']+", text)[::-1]
        self._line_starters = set(re.findall(r"(?m)^[ \t]*([A-Za-z][\w-]{1,7})[ \t]*$", text))
        self.records = sum(word.startswith("/") for word in self._words)

    def __bool__(self) -> bool:
        return bool(self._words)

    def take(self) -> str:
        return self._words.pop()

    def remaining(self) -> list[str]:
        """The words that are not yet taken, each once and in capitals."""
        return list(dict.fromkeys(word.upper() for word in reversed(self._words)))

    def record(self, keyword: str) -> list[str]:
        """The items up to the next slash."""
        items: list[str] = []
        while self._words:
            word = self._words.pop()
            if word.startswith("/"):
                return items
            items.append(word.strip("'"))
        raise InputError(f"the values of {keyword} do not end with a /; is the file cut short?")

    def skip_past(self, keyword: str) -> bool:
        """Pass all up to a keyword or the end of the file, and say if the keyword was found."""
        while self._words:
            if self._words.pop().upper() == keyword:
                return True
        return False

    def skip_to_keyword(self) -> None:
        """Pass the data of an unknown keyword, up to a word that has a line to itself."""
        while self._words:
            word = self._words[-1]
            if word in self._line_starters or word.upper() in keywords.NEVER_SKIPPED:
                return
            self._words.pop()


class Deck:
    """The state of a deck.

    Attributes:
        arrays: The flat arrays by name. A value that was never given is NaN.
        shape: The number of cells along x, y and z, if it is known.
        stated: Whether the deck itself gives that shape.
        least_pore_volume: Cells with a smaller pore volume are inactive.
        pinches_out: Whether cells may be joined across inactive ones.
    """

    def __init__(self, wanted: list[str], hints: Hints, folder: Path, ledger: Ledger):
        self.arrays: dict[str, np.ndarray] = {}
        self.shape = hints.cells if hints.dim == 3 else None
        self.stated = False
        self.units = "METRIC"
        self.least_pore_volume = 0.0
        self.pinches_out = False
        self._wanted = wanted
        self._hints = hints
        self._folder = folder
        self._includes = Includes()
        self._ledger = ledger
        self._section = ""
        self._box: Box | None = None
        self._paths: dict[str, str] = {}
        self._has_ended = False

    def run(self, text: str, depth: int = 0) -> None:
        """Apply the keywords in the text of a file, up to the end of the grid's sections."""
        words = _Words(text)
        while words and not self._has_ended:
            keyword = words.take().upper()
            if keyword.startswith("/"):
                continue
            if not keyword[0].isalpha():
                raise InputError(
                    f"{shorten(keyword)} stands where a keyword belongs; is a / too early?"
                )
            self._ledger.found("keyword", [keyword])
            if keyword == "INCLUDE":
                self._include(words.record(keyword), depth)
            elif keyword in keywords.SKIPS:
                if not words.skip_past("ENDSKIP"):
                    self._ledger.warn(f"{keyword} has no ENDSKIP, so all after it is left out.")
            elif keyword == "ENDINC":
                self._ledger.used("keyword", [keyword])
                break
            elif self._is_array(keyword, words):
                self._assign(keyword, values(words.record(keyword), keyword, self._most(keyword)))
                continue  # An array counts as used only once it reaches the grid.
            elif not (self._set_up(keyword, words) or self._act(keyword, words)):
                self._pass_over(keyword, words)
                continue
            self._ledger.used("keyword", [keyword])
        if self._section in keywords.LATER_SECTIONS:
            self._warn_of_later_sections(words.remaining())

    def _most(self, array: str) -> int:
        """The largest number of values that an array may have. A porosity may be left over."""
        cells = math.prod(self.shape) if self.stated and self.shape else MAX_VALUES
        if array == "PORO":
            return MAX_VALUES
        # ZCORN has eight values for each cell, and COORD has six for each of up to four pillars.
        return 24 * cells if array in keywords.WHOLE_GEOMETRY else cells

    def _warn_of_later_sections(self, words: list[str]) -> None:
        if changes := [word for word in words if keywords.CHANGES_THE_FLOW_LATER.fullmatch(word)]:
            self._ledger.warn(
                f"{', '.join(changes)} would change the flow, but the sections after EDIT are not "
                "used. The answer is for the grid as it stands before them."
            )
        if any(word in keywords.DRIVES_THE_FLOW for word in words):
            self._ledger.warn("Its own wells, aquifers and boundary conditions are not used.")

    def _is_array(self, keyword: str, words: _Words) -> bool:
        if keyword in keywords.ARRAYS or keyword in self._wanted:
            return True
        # A file that holds a single array may call it anything.
        flags = (*keywords.HARMLESS_FLAGS, *keywords.GRID_SECTIONS, *keywords.UNIT_SYSTEMS)
        is_plain_file = not self.arrays and not self.stated and not self._section
        is_known = keyword in (*flags, "SPECGRID", "DIMENS")
        return words.records == 1 and is_plain_file and not is_known

    def _set_up(self, keyword: str, words: _Words) -> bool:
        """Apply a keyword that describes the deck as a whole. Returns whether it is one."""
        if keyword in keywords.GRID_SECTIONS:
            self._section, self._box = keyword, None
        elif keyword in keywords.LATER_SECTIONS:
            self._ledger.found("section", [f"{keyword} and all that follows it"])
            self._section, self._has_ended = keyword, True
        elif keyword == "END":
            self._has_ended = True
        elif keyword in keywords.UNIT_SYSTEMS:
            self.units = keyword
        elif keyword in ("SPECGRID", "DIMENS"):
            self._set_shape(keyword, _expanded(words.record(keyword)))
        elif keyword == "NUMRES":
            _check_one_reservoir(keyword, _expanded(words.record(keyword))[:1])
        elif keyword == "PATHS":
            while items := words.record(keyword):
                self._paths[f"${items[0]}"] = items[-1]
        else:
            return False
        return True

    def _act(self, keyword: str, words: _Words) -> bool:
        """Apply a keyword that acts on cells. Returns whether it is one."""
        if keyword == "BOX":
            self._box = self._box_of(words.record(keyword), self._box)
        elif keyword == "ENDBOX":
            self._box = None
        elif keyword in keywords.OPERATIONS:
            box = self._box
            while items := words.record(keyword):
                if len(items) < 2:
                    raise InputError(f"{keyword}: {shorten(items[0])} has no value; give it one")
                box = self._box_of(items[2:], box)
                self._operate(keyword, items[0].upper(), items[1].upper(), box)
        elif keyword in ("MINPV", "MINPORV"):
            given = [item for item in _expanded(words.record(keyword))[:1] if item]
            self.least_pore_volume = float(values(given, keyword).sum())
        elif keyword == "PINCH":
            words.record(keyword)
            self.pinches_out = True
        else:
            return False
        return True

    def _pass_over(self, keyword: str, words: _Words) -> None:
        """Skip a keyword that cannot change the flow, and refuse any other."""
        if keyword in keywords.CHANGES_THE_MODEL:
            effect = keywords.CHANGES_THE_MODEL[keyword]
            raise refusal("keyword", keyword, effect, "export a Cartesian grid of one medium")
        if keyword in keywords.HARMLESS_FLAGS:
            return
        if self._section == "RUNSPEC" and not self.arrays:
            words.skip_to_keyword()
        elif keyword in keywords.HARMLESS_LISTS:
            while words.record(keyword):
                pass
        elif keywords.HARMLESS.fullmatch(keyword):
            words.record(keyword)
        else:
            raise refusal("keyword", keyword, "may change the flow", _REMEDY)

    def _include(self, items: list[str], depth: int) -> None:
        name = "".join(items[:1]).replace("\\", "/")
        name = re.sub(r"\$\w+", lambda alias: self._paths.get(alias[0], alias[0]), name)
        with located(name):
            self.run(self._includes.text(self._folder / name, depth + 1), depth + 1)

    def _set_shape(self, keyword: str, items: list[str]) -> None:
        shape = values(items[:3], keyword).tolist()
        is_whole = len(shape) == 3 and all(count >= 1 and count.is_integer() for count in shape)
        if not is_whole or math.prod(shape) > MAX_VALUES:
            raise InputError(
                f"{keyword} must give three whole numbers, within the limit of {MAX_VALUES:,} "
                "cells; correct it"
            )
        _check_one_reservoir(keyword, items[3:4])
        if items[4:5] == ["T"]:
            raise refusal("keyword", keyword, "makes the grid cylindrical", "make it Cartesian")
        self.shape, self.stated = [int(count) for count in shape], True
        self._hints.check_size(math.prod(self.shape), stored_bytes=_BYTES_PER_CELL)

    def _box_of(self, items: list[str], current: Box | None) -> Box | None:
        """The box of a record.

        If all six ends are defaulted, the current box stays. Otherwise a defaulted end is that of
        the whole grid, and not that of the current box.
        """
        ends = _expanded(items)
        if not any(ends):
            return current
        if self.shape is None:
            raise InputError("a box needs the grid's shape; add SPECGRID, or cells = [nx, ny, nz]")
        box = [end for count in self.shape for end in (1, count)]
        for position, end in enumerate(ends[:6]):
            if end:
                box[position] = int(end) if re.fullmatch("[0-9]{1,9}", end) else -1
        spans = zip(box[::2], box[1::2], self.shape, strict=True)
        if len(ends) > 6 or not all(1 <= first <= last <= count for first, last, count in spans):
            raise InputError(f"the box {' '.join(items[:7])} does not lie in the grid; correct it")
        return box

    def _part(self, name: str, box: Box | None, create: bool = False) -> np.ndarray:
        """A writable view of an array in a box."""
        has_default = name.removesuffix(EDITED) in keywords.DEFAULT_TO_ONE
        if name not in self.arrays:
            sizes = [math.prod(self.shape)] if self.shape else [*map(len, self.arrays.values())]
            if not sizes or not (create or has_default):
                raise InputError(f"{name} is used before it has values or a shape; define it first")
            self.arrays[name] = np.full(sizes[0], 1.0 if has_default else np.nan)
        array = self.arrays[name]
        if box is None or self.shape is None:
            return array
        if name in keywords.GEOMETRY and array.size == self.shape[0] * self.shape[1]:
            lower_layers = np.full(array.size * (self.shape[2] - 1), np.nan)
            array = self.arrays[name] = np.concatenate([array, lower_layers])
        if array.size != math.prod(self.shape):
            raise InputError(f"{name} does not have one value for each cell; correct it")
        along_x, along_y, along_z = (slice(box[i] - 1, box[i + 1]) for i in (0, 2, 4))
        return array.reshape(self.shape[::-1])[along_z, along_y, along_x]

    def _stored_name(self, name: str) -> str:
        """Multipliers in the section EDIT act on top of those in GRID, so they are kept apart."""
        return name + EDITED if self._section == "EDIT" and name in keywords.MULTIPLIERS else name

    def _assign(self, name: str, given: np.ndarray) -> None:
        if self._box is None or name in keywords.WHOLE_GEOMETRY:
            self.arrays[self._stored_name(name)] = given
            return
        part = self._part(self._stored_name(name), self._box, create=True)
        if name == "TOPS" and given.size == part[0].size:
            part = part[0]
        if given.size != part.size:
            raise InputError(
                f"{name} has {given.size:,} values for a box of {part.size:,} cells; correct it"
            )
        part[:] = given.reshape(part.shape)

    def _operate(self, operation: str, first: str, second: str, box: Box | None) -> None:
        target = second if operation == "COPY" else first
        self._ledger.found("keyword", [target])
        if target not in (*keywords.ARRAYS, *self._wanted, *self.arrays):
            if not keywords.HARMLESS.fullmatch(target):
                raise refusal("keyword", target, "may change the flow", _REMEDY)
            return
        if target == "PORV" and target not in self.arrays:
            self._part(target, None, create=True)[:] = np.inf  # not zero, but otherwise unknown
        target = self._stored_name(target)
        if operation == "COPY":
            self._ledger.used("keyword", [first])
            if box is None:
                self.arrays[target] = self._part(first, None).copy()
            else:
                self._part(target, box, create=True)[:] = self._part(first, box)
            return
        operand = values([second], operation)[:1].sum()
        part = self._part(target, box, create=operation == "EQUALS")
        if operation == "ADD":
            part += operand
        elif operation == "EQUALS" or operand == 0:
            part[:] = operand
        else:
            part *= operand


def _check_one_reservoir(keyword: str, items: list[str]) -> None:
    if items and items[0] not in ("", "1"):
        raise refusal("keyword", keyword, "asks for several reservoirs", "export one of them")


def _expanded(items: list[str]) -> list[str]:
    """The items of a short record with 2*5 written out. A defaulted item, as in 2*, is empty."""
    expanded = []
    for item in items:
        if repeat := re.fullmatch(r"([0-9]{0,2})\*(.*)", item):
            expanded += [repeat[2]] * int(repeat[1] or 1)
        else:
            expanded.append(item)
    return expanded


def values(words: list[str], keyword: str, most: int = 100) -> np.ndarray:
    """The numbers of a record, of which there may be so many. In it, 20*1.5 repeats a value."""
    repeats, numbers = [], []
    for word in words:
        item = ITEM.fullmatch(word)
        if item is None:
            raise InputError(
                f"{keyword}: {shorten(word)} is not a number; write values as 1.5e-3 or 20*1.5, "
                "and leave none out"
            )
        repeats.append(int(item[1] or 1))
        numbers.append(float(item[2].lower().replace("d", "e")))
    with located(keyword):
        check_repeats(sum(repeats), most)
    return np.repeat(np.array(numbers), np.array(repeats, dtype=np.int64))
