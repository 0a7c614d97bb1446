"""The mesh as the user gave it: checked, unrefined and known to every rank."""

import hashlib
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._system.errors import InputError, unknown
from .cells import PLURALS, Cell, quadrature
from .geometry import Mapping, are_affine, are_convex

INTERIOR = -1


@dataclass(frozen=True)
class Groups:
    """The regions or the boundaries of a mesh.

    Groups may overlap, so a cell or facet carries a label that stands for a set of groups.

    Attributes:
        kind: "region" or "boundary".
        labels: For each label, the numbers of its groups. Untagged ones have none.
        names: For each name, the numbers of its groups.
        inner: Numbers of facet groups that reach into the domain.
    """

    kind: str
    labels: tuple[tuple[int, ...], ...]
    names: dict[str, tuple[int, ...]]
    inner: tuple[int, ...] = ()

    @cached_property
    def members(self) -> dict[str, list[int]]:
        """The labels of every group, under its name or else its number."""
        named = {numbers[0] for numbers in self.names.values() if len(numbers) == 1}
        groups = dict(self.names) | {str(n): (n,) for n in self.numbers if n not in named}
        found = {name: self._holding(numbers) for name, numbers in groups.items()}
        return {name: labels for name, labels in found.items() if labels}

    @property
    def numbers(self) -> list[int]:
        return sorted({number for label in self.labels for number in label})

    def select(self, key: str) -> list[int]:
        """The labels of the group that a case file names."""
        names = {unicodedata.normalize("NFC", name): n for name, n in self.names.items()}
        numbers = names.get(unicodedata.normalize("NFC", key))
        if numbers is None and key.isdecimal() and len(key) < 19:
            numbers = (int(key),)
        if numbers and set(numbers) & set(self.inner):
            raise InputError(
                f"{self.kind} {key!r} runs through the inside of the mesh, where no condition can "
                "be set; cut the mesh open along it, or name a part of the outer boundary"
            )
        if not (labels := self._holding(numbers or ())):
            valid = dict.fromkeys([*self.members, *map(str, self.numbers), "default"])
            raise unknown(self.kind, key, valid)
        return labels

    def _holding(self, numbers: tuple[int, ...]) -> list[int]:
        return [i for i, label in enumerate(self.labels) if not set(label).isdisjoint(numbers)]


@dataclass(frozen=True, eq=False)
class BaseMesh:
    """A conforming mesh of one cell type.

    Attributes:
        cell: The reference cell.
        points: Node coordinates relative to `origin`.
        origin: Zero, unless the mesh lies so far out that refinement would lose digits.
        cells: Node numbers, indexed [cell, node].
        region: The region label of each cell.
        boundary: The boundary label of each facet of each cell, or `INTERIOR`.
        piece: The connected piece of each cell.
        fields: Cell data from the file, indexed [cell, ...].
        notices: What the user should know about how the file was read.
    """

    cell: Cell
    points: np.ndarray
    origin: np.ndarray
    cells: np.ndarray
    region: np.ndarray
    boundary: np.ndarray
    piece: np.ndarray
    regions: Groups
    boundaries: Groups
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    @cached_property
    def nodes(self) -> np.ndarray:
        """Coordinates indexed [cell, node, axis]."""
        return self.points[self.cells]

    @cached_property
    def extent(self) -> np.ndarray:
        """The side lengths of the bounding box."""
        return np.asarray(np.ptp(self.points, axis=0))

    @cached_property
    def affine(self) -> bool:
        return are_affine(self.cell, self.nodes)

    @cached_property
    def convex(self) -> bool:
        return self.affine or are_convex(self.cell, self.nodes)

    @cached_property
    def volumes(self) -> np.ndarray:
        degree = 0 if self.affine else self.cell.dim * self.cell.degree
        points, weights = quadrature(self.cell.name, degree)
        return np.asarray(weights @ np.abs(Mapping(self.cell, self.nodes, points).det))

    @cached_property
    def digest(self) -> str:
        """A hash of the cells, their positions and their tags."""
        digest = hashlib.sha256(repr((self.regions.labels, self.boundaries.labels)).encode())
        # Rounded, so that the last bit of a generated mesh may differ between machines.
        grid = np.round(self.points / self.extent.max() * 2.0**40)
        for array in (grid, self.cells, self.region, self.boundary):
            digest.update(np.ascontiguousarray(array, dtype="<i8").tobytes())
        frame = (*self.origin, self.extent.max())
        digest.update(" ".join(f"{value:.12e}" for value in frame).encode())
        return digest.hexdigest()

    def __str__(self) -> str:
        curved = "curved " if self.cell.degree > 1 else ""
        noun = PLURALS[self.cell.name] if len(self.cells) > 1 else self.cell.name
        return f"{len(self.cells):,} {curved}{noun}"


def place(point: np.ndarray) -> str:
    """A position for a message."""
    return "(" + ", ".join(f"{value + 0.0:.9g}" for value in point) + ")"


def row_ids(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal for equal rows of non-negative integers."""
    ids = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        span = int(column.max(initial=0)) + 1
        if (int(ids.max(initial=0)) + 1) * span >= 2**62:
            ids = np.unique(ids, return_inverse=True)[1]
        ids = ids * span + column
    if ids.max(initial=0) <= 4 * len(ids):  # so few values are ranked sooner without a sort
        return np.asarray(np.cumsum(np.bincount(ids) > 0)[ids] - 1)
    return np.unique(ids, return_inverse=True)[1]
