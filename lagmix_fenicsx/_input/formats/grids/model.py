"""What the readers of grids are told, and what they find."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...._system.errors import InputError, shorten
from ...._system.files import decode
from ...._system.machine import check_memory
from ..mesh_file import Ledger

# A text file can claim any count, as in 999999999*1. This many values take 400 MB.
MAX_VALUES = 50_000_000
# Images are mostly of single bytes, and may hold 1000 x 1000 x 1000 of them.
MAX_VOXELS = 1_000_000_000
# A value is held as a double, of which reading and checking make two more copies.
BYTES_PER_VALUE = 24
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
# A value, with the count by which it may be repeated, as in 20*1.5.
ITEM = re.compile(rf"(?:([0-9]{{1,30}})\*)?({NUMBER})")


@dataclass(frozen=True)
class Hints:
    """What the case says of a grid.

    Attributes:
        dim: The dimension of the mesh.
        cells: The number of cells along each axis that is expected, x first.
        table: The case file's own table.
        is_dim_known: Whether a mesh or `cells` gives `dim`. If not, `dim` is 3.
        bytes_per_cell: The least memory that the grid's use will take for each of its cells.
    """

    dim: int
    cells: list[int] | None = None
    table: dict[str, Any] = field(default_factory=dict)
    is_dim_known: bool = True
    bytes_per_cell: float = BYTES_PER_VALUE

    def check_size(self, cells: int, stored_bytes: int) -> None:
        """Refuse a grid that will not fit into memory, before it is unpacked.

        Unpacking takes `stored_bytes` for each cell. Only the part that a crop keeps needs more.
        """
        if cells > MAX_VOXELS:
            raise InputError(f"its {cells:,} cells pass the limit of {MAX_VOXELS:,}; save a part")
        for_use = 0 if "crop" in self.table else self.bytes_per_cell
        check_memory(cells * max(stored_bytes, for_use), f"its {cells:,} cells")


@dataclass(frozen=True)
class GridFile:
    """A file that is to be read as a grid.

    Attributes:
        keyword: The name of the array that is wanted, if the file holds several.
        ledger: Receives the account of what the file holds.
    """

    path: Path
    content: bytes
    keyword: str | None
    hints: Hints
    ledger: Ledger = field(default_factory=Ledger)

    @cached_property
    def text(self) -> str:
        return decode(self.content).replace("\N{MINUS SIGN}", "-")


@dataclass
class Grid:
    """The values in a file. A cell with no data holds NaN.

    Arrays are in the file's own order and have x as their last index. Lists by axis have x first.

    Attributes:
        components: One array, or one for each axis. They are flat until their shape is known.
        stated: Whether the file states its shape, which no other reading may then replace.
        descending: For each axis, whether the coordinate falls as the index rises. None if the
            file does not say, in which case the first row (in 3D, the first layer) is the top one.
        widths: For each axis, the width of each cell along it, if the file gives them.
        origin: The corner with the lowest coordinates, if the file gives it.
        sealed: For each axis, the cells whose face towards the next index lets nothing through.
        is_image: Whether whole numbers stand for phases, and so need a table of values.
        names: What the file calls each component, if it names them.
        length_unit: The unit of the widths, if the file states one.
        headings: The lines of text that may say what the values are.
    """

    components: list[np.ndarray]
    stated: bool = False
    descending: list[bool] | None = None
    widths: list[np.ndarray] | None = None
    origin: np.ndarray | None = None
    sealed: list[np.ndarray] | None = None
    is_image: bool = False
    names: list[str] | None = None
    length_unit: str = ""
    headings: list[str] = field(default_factory=list)

    @property
    def counts(self) -> list[int]:
        """The number of cells along each axis."""
        return list(self.components[0].shape[::-1])

    @property
    def size(self) -> np.ndarray | None:
        """The lengths of the grid's sides, if the file gives them."""
        if self.widths is None:
            return None
        return np.array([_total(widths) for widths in self.widths])

    @property
    def is_even(self) -> bool:
        """Whether all cells are alike."""
        return all(np.ptp(widths) == 0 for widths in self.widths or [])


def _total(widths: np.ndarray) -> float:
    # A product is rounded only once, so that ten cells of 0.1 make exactly 1.
    return float(widths[0] * len(widths) if np.ptp(widths) == 0 else widths.sum())


def even_widths(counts: list[int], steps: list[float]) -> list[np.ndarray]:
    """The widths of a grid whose cells are all alike."""
    if not all(0 < step < np.inf for step in steps):
        raise InputError(f"it gives its cells the size {steps}; make each side positive and finite")
    return [np.full(count, float(step)) for count, step in zip(counts, steps, strict=True)]


def in_words(counts: Iterable[object]) -> str:
    """A grid's shape as it is printed, such as "4 x 3"."""
    return " x ".join(map(str, counts))


def check_repeats(total: int, most: int = MAX_VALUES) -> None:
    """Refuse repeat counts that add up to too many values, before they are written out."""
    if total > most:
        raise InputError(
            f"its {total:,} values pass the limit of {most:,} for this grid; correct the counts"
        )
    check_memory(total * BYTES_PER_VALUE, f"its {total:,} values")


def plain_numbers(text: str) -> np.ndarray:
    """The numbers in a text that holds nothing else. Fortran's exponent D is understood."""
    words = text.split()
    try:
        return np.array(text.lower().replace("d", "e").split(), dtype=float)
    except ValueError:
        wrong = next((word for word in words if not re.fullmatch(rf"(?i){NUMBER}|nan", word)), "")
        raise InputError(f"the value {shorten(wrong)} is not a number; correct it") from None
