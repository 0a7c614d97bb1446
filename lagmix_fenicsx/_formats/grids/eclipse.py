"""A reader for the grid section of Eclipse's input."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._system.errors import InputError, located, shorten, unknown
from ..._system.files import read_text
from .model import ITEM, MAX_VALUES, Grid, Hints

_PERMS, _FACES, _STEPS = ([f"{prefix}{axis}" for axis in "XYZ"] for prefix in ("PERM", "MULT", "D"))
_USED = {*_PERMS, *_FACES, *_STEPS, "DXV", "DYV", "DZV", "ACTNUM", "NTG", "COORD", "ZCORN", "TOPS"}
_EDITS: dict[str, Callable[..., np.ndarray]] = {
    "EQUALS": lambda _, b: b,
    "MULTIPLY": np.multiply,
    "ADD": np.add,
}
_BARE = {"RUNSPEC", "GRID", "EDIT", "ECHO", "NOECHO", "INIT", "ENDBOX", "METRIC", "FIELD", "LAB"}
_BARE |= {"OIL", "WATER", "GAS", "DISGAS", "UNIFOUT", "UNIFIN", "NEWTRAN", "OLDTRAN", "NONNC"}
# These do not change a steady flow of one phase. Nor does anything after the grid's sections.
_HARMLESS = re.compile(
    r"PORO|PORV|MULTPV|\w+NUM|FIP\w*|\w+DIMS|S[WGO]\w*|PRESSURE|MAP\w+|GRID(UNIT|FILE)|GDORIENT|COORDSYS|RPT\w+|START|NSTACK|MESSAGES|FILEUNIT"
)
_LATER = {"PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END"}
_DEEPEST_INCLUDE = 8


def _plain(text: str) -> str:
    return re.sub(r"(?m)^\s*TITLE\s*\n.*|--.*|^\s*#.*", "", text)


def is_deck(text: str) -> bool:
    """Whether the text starts with a keyword, and ends some data with a slash."""
    plain = _plain(text)
    return bool(
        re.match(r"\s*[A-Za-z]\w{0,15}\s", plain)
        and re.search(r"(?m)(?:^|[\s\d'])/(?:\s|$)", plain)
    )


class _Deck:
    """The arrays of a deck, after its keywords have acted in order."""

    def __init__(self, wanted: str | None, shape: list[int] | None):
        self.arrays: dict[str, np.ndarray] = {}
        self.ignored: dict[str, None] = {}
        self.shape, self.stated, self._wanted = shape, False, wanted
        self._box: list[int] | None = None

    def run(self, text: str, folder: Path, depth: int = 0) -> None:
        # The rest of the line after a slash is a comment.
        words = re.findall(r"'[^'\n]*'|/.*|[^\s/']+", _plain(text))[::-1]

        def record(keyword: str) -> list[str]:
            found = []
            while words and words[-1][0] != "/":
                found.append(words.pop().strip("'"))
            if not words:
                raise InputError(
                    f"the values of {keyword} do not end with a /; is the file cut short?"
                )
            words.pop()
            return found

        while words and (keyword := words.pop().upper()) not in _LATER:
            if not keyword[0].isalpha():
                if keyword[0] == "/":
                    continue
                raise InputError(
                    f"{shorten(keyword)} stands where a keyword belongs; is a / too early?"
                )
            if keyword in _BARE:
                self._box = None if keyword == "ENDBOX" else self._box
            elif keyword == "INCLUDE":
                name = "".join(record(keyword)[:1]).replace("\\", "/")
                if depth == _DEEPEST_INCLUDE:
                    raise InputError("its files include each other without end; remove the loop")
                with located(name):
                    self.run(read_text(folder / name), folder, depth + 1)
            elif keyword in ("SPECGRID", "DIMENS"):
                self._dimensions(record(keyword))
            elif keyword == "BOX":
                self._box = self._range(record(keyword), None)
            elif keyword in (*_EDITS, "COPY"):
                box = self._box
                while items := record(keyword):
                    box = self._range(items[2:], box) if items[2:] else box
                    self._edit(keyword, [*items, ""][:2], box)
            elif self._matters(
                keyword, alone=not self.arrays and sum(w[0] == "/" for w in words) == 1
            ):
                self._assign(keyword, _values(record(keyword), keyword))
            else:
                record(keyword)

    def _matters(self, keyword: str, alone: bool = False) -> bool:
        if keyword in _USED or keyword == self._wanted or alone:
            return True
        if not _HARMLESS.fullmatch(keyword):
            raise InputError(
                f"the keyword {shorten(keyword)} is not supported, and may change the flow; remove "
                "it, or export the final permeabilities"
            )
        self.ignored[keyword] = None
        return False

    def _dimensions(self, items: list[str]) -> None:
        shape = _values(items[:3], "the grid's dimensions")[:3].tolist()
        if len(shape) < 3 or min(shape) < 1 or math.prod(shape) > MAX_VALUES or items[4:5] == ["T"]:
            raise InputError(
                f"the grid must be Cartesian, within the limit of {MAX_VALUES:,} cells; correct it"
            )
        self.shape, self.stated = [int(n) for n in shape], True

    def _range(self, items: list[str], before: list[int] | None) -> list[int]:
        if self.shape is None:
            raise InputError("a box needs the grid's shape; add SPECGRID, or cells = [nx, ny, nz]")
        box, given = list(before or [end for n in self.shape for end in (1, n)]), list[str]()
        for item in items:
            count, star, value = item.partition("*")
            given += (
                [value] * min(int(count or 1), 7)
                if star and (count.isdecimal() or not count)
                else [item]
            )
        for index, item in enumerate(given[:6]):
            box[index] = int(item) if item.isdecimal() else -1 if item else box[index]
        if len(given) > 6 or not all(
            1 <= box[2 * a] <= box[2 * a + 1] <= self.shape[a] for a in range(3)
        ):
            raise InputError(f"the box {' '.join(items[:7])} does not lie in the grid; correct it")
        return box

    def _part(self, name: str, box: list[int] | None, create: bool) -> np.ndarray:
        """A writable view of an array in a box."""
        if name not in self.arrays:
            default = 1.0 if name in (*_FACES, "NTG", "ACTNUM") else np.inf
            if self.shape is None or (default != 1 and not create):
                raise InputError(f"{name} is used before it has values or a shape; define it first")
            self.arrays[name] = np.full(math.prod(self.shape), default)
        if box is None or self.shape is None:
            return self.arrays[name]
        if self.arrays[name].size != math.prod(self.shape):
            raise InputError(f"{name} does not have one value for each cell; correct it")
        return self.arrays[name].reshape(self.shape[::-1])[
            tuple(slice(box[i] - 1, box[i + 1]) for i in (4, 2, 0))
        ]

    def _assign(self, name: str, values: np.ndarray) -> None:
        if self._box is None or name in ("COORD", "ZCORN", "TOPS"):
            self.arrays[name] = values
        elif values.size != (part := self._part(name, self._box, True)).size:
            raise InputError(
                f"{name} has {values.size:,} values for a box of {part.size:,} cells; correct it"
            )
        else:
            part[:] = values.reshape(part.shape)

    def _edit(self, keyword: str, items: list[str], box: list[int] | None) -> None:
        name, other = items[0].upper(), items[1].upper()
        if not self._matters(other if keyword == "COPY" else name):
            return
        if keyword != "COPY":
            part = self._part(name, box, keyword == "EQUALS")
            part[:] = _EDITS[keyword](part, _values([other], keyword)[:1].sum())
        elif box is None:
            self.arrays[other] = self._part(name, None, False).copy()
        else:
            self._part(other, box, True)[:] = self._part(name, box, False)


def _values(words: list[str], keyword: str) -> np.ndarray:
    items = [ITEM.fullmatch(word) for word in words]
    if None in items:
        word = words[items.index(None)]
        raise InputError(
            f"{keyword}: {shorten(word)} is not a number; write values as 1.5e-3 or 20*1.5, "
            "and leave none out"
        )
    counts = [int(item[1] or 1) for item in items if item]
    if sum(counts) > 8 * MAX_VALUES:
        raise InputError(f"the grid passes the limit of {MAX_VALUES:,} values; use a coarser one")
    values = [float(item[2].lower().replace("d", "e")) for item in items if item]
    return np.repeat(np.array(values), np.array(counts, dtype=np.int64))


def parse(text: str, keyword: str | None, hints: Hints, folder: Path) -> Grid:
    """The permeability that a deck gives, or the array of one keyword."""
    wanted = keyword.upper() if keyword else None
    deck = _Deck(wanted, hints.cells if hints.dim == 3 else None)
    with np.errstate(all="ignore"):
        deck.run(text, folder)
    arrays = deck.arrays
    first = wanted or ("PERMX" if len(arrays) != 1 else next(iter(arrays)))
    if first not in arrays:
        raise unknown("keyword", first, [*arrays, *deck.ignored])
    count = math.prod(deck.shape) if deck.stated and deck.shape else arrays[first].size
    for name in {first, *_PERMS, *_FACES, "ACTNUM", "NTG"} & set(arrays):
        if arrays[name].size != count:
            raise InputError(
                f"{name} has {arrays[name].size:,} values for {count:,} cells; correct it"
            )
    axes, grid = _axes(deck, hints), Grid([], stated=deck.stated)
    names = [first if wanted or _PERMS[a] not in arrays else _PERMS[a] for a in axes]
    if hints.dim == 2 and not deck.stated:  # the second axis may be y or z
        if "NTG" in arrays or set(_FACES[1:]) & set(arrays):
            raise InputError("NTG and multipliers need the grid's shape; add SPECGRID")
        along_y, along_z = (arrays.get(n, arrays[names[1]]) for n in _PERMS[1:])
        names = names if np.array_equal(along_y, along_z) else [first] * 2
    if others := [
        n
        for n in _PERMS
        if n in arrays and n not in names and not isinstance(hints.table.get("keyword"), list)
    ]:
        deck.ignored |= dict.fromkeys(others)
    # The net-to-gross ratio thins the layers, so it scales the flow along them alone.
    ratio = [arrays.get("NTG", 1) if axis < 2 else 1 for axis in axes]
    if isinstance(hints.table.get("keyword"), list) and first in _PERMS:
        ratio = [arrays.get("NTG", 1) if first != "PERMZ" else 1] * len(axes)
    shape = [deck.shape[a] for a in axes[::-1]] if deck.stated and deck.shape else [-1]
    active = arrays.get("ACTNUM", np.ones(count)) != 0
    for name, factor in zip(names, ratio, strict=True):
        if np.isinf(arrays[name][active]).any():
            raise InputError(f"{name} has no value in some cells; give it for the whole grid")
        grid.components.append(
            np.where(active, np.where(active, arrays[name], 0) * factor, np.nan).reshape(shape)
        )
    faces = [arrays.get(_FACES[axis], np.ones(count)) for axis in axes]
    for axis, multipliers in zip(axes, faces, strict=True):
        if not np.isin(multipliers, (0, 1)).all():
            raise InputError(
                f"{_FACES[axis]} is supported only as 0 or 1; mesh a leaky fault as a thin region"
            )
    grid.sealed = (
        [(m == 0).reshape(shape) for m in faces] if np.min(faces, initial=1) == 0 else None
    )
    steps = _steps(deck)
    if deck.stated and deck.shape and all(steps[axis] for axis in axes):
        grid.size = np.array([steps[axis] * deck.shape[axis] for axis in axes])
    grid.notices += [f"Not used: {', '.join(deck.ignored)}."] * bool(deck.ignored)
    return grid


def _axes(deck: _Deck, hints: Hints) -> list[int]:
    """The grid's axes that the mesh has."""
    if hints.dim == 3 or not deck.stated or deck.shape is None:
        return list(range(hints.dim))
    if 1 not in deck.shape:
        raise InputError(
            f"the grid has {' x '.join(map(str, deck.shape))} cells, but the mesh is 2D; "
            "use a 3D mesh"
        )
    flat = max(axis for axis in range(3) if deck.shape[axis] == 1)
    return [axis for axis in range(3) if axis != flat]


def _steps(deck: _Deck) -> list[float]:
    """The size of a cell along each axis, or zero. A grid that is not regular is refused."""
    arrays = deck.arrays
    steps = [
        (name, arrays[name], axis)
        for axis, base in enumerate(_STEPS)
        for name in (base, base + "V")
        if name in arrays
    ]
    if "TOPS" in arrays and deck.shape:
        steps.append(("TOPS", arrays["TOPS"][: deck.shape[0] * deck.shape[1]], 3))
    if "COORD" in arrays or "ZCORN" in arrays:
        nx, ny, nz = deck.shape or (0, 0, 0)
        pillars, depths = (arrays.get(name, np.zeros(0)) for name in ("COORD", "ZCORN"))
        if pillars.size != 6 * (nx + 1) * (ny + 1) or depths.size != 8 * nx * ny * nz:
            raise InputError("COORD and ZCORN do not fit SPECGRID; export the grid again")
        pillars, depths = pillars.reshape(ny + 1, nx + 1, 2, 3), depths.reshape(nz, 2, -1)
        steps += [("COORD", np.diff(pillars[..., a], axis=1 - a), a) for a in (0, 1)]
        steps += [
            ("COORD", np.diff(pillars[..., a], axis=b) + 1, 3)
            for a, b in ((0, 0), (1, 1), (0, 2), (1, 2))
        ]
        steps += [("ZCORN", depths[:, 1] - depths[:, 0], 2), ("ZCORN", depths[0, 0], 3)]
        steps += [("ZCORN", depths[1:, 0] - depths[:-1, 1] + 1, 3)]
    found = [0.0] * 4
    for name, values, axis in (step for step in steps if step[1].size):
        if not np.ptp(values) <= 1e-6 * np.abs(values).max() < np.inf:
            raise InputError(
                f"{name} describes a grid whose cells are not all alike, which is not supported; "
                "resample it on a regular grid"
            )
        found[axis] = abs(float(values.flat[0]))
    return found[:3]
