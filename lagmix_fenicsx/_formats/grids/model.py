"""What the readers of grids are told, and what they find."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MAX_VALUES = 50_000_000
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
    """

    dim: int
    cells: list[int] | None = None
    table: dict[str, Any] = field(default_factory=dict)


@dataclass
class Grid:
    """The values in a file. A cell with no data holds NaN.

    Attributes:
        components: One array, or one for each axis. Each has x as its last index, or is flat.
        stated: Whether the file states its shape, which no other reading may then replace.
        top_first: Whether the first row, in 3D the first layer, is the top one.
        origin, size: The grid's box, as far as the file gives it.
        sealed: For each axis, the cells whose face towards the next index lets nothing through.
    """

    components: list[np.ndarray]
    stated: bool = False
    top_first: bool = True
    origin: np.ndarray | None = None
    size: np.ndarray | None = None
    sealed: list[np.ndarray] | None = None
    notices: list[str] = field(default_factory=list)
