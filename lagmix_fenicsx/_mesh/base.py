"""The mesh as the user gave it: checked and unrefined.

Every rank can look up any of its cells, but a large one is stored only once on each host. Work on
all its cells belongs on rank 0; see `_system/broadcast.py`.
"""

import hashlib
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._system.errors import InputError, unknown
from .._system.notices import Notice
from .._system.pickling import state_with
from .cells import PLURALS, Cell, quadrature
from .geometry import CellGeometry, are_affine, are_convex

INTERIOR = -1
# Cell fields whose names start with this are our own, and are neither listed nor written.
PRIVATE = "\0"
# For a mesh made from a drawing, the columns of `Gap`.
GAP = PRIVATE + "gap"
# If a datum may jump between any two cells, this field has another value in each.
OWN_DATA = PRIVATE + "own data"


@dataclass(frozen=True)
class Groups:
    """The regions or the boundaries of a mesh.

    Groups may overlap, so a cell or facet carries a label that stands for a set of groups.

    Attributes:
        kind: "region" or "boundary".
        labels: For each label, the numbers of its groups. Untagged ones have none.
        names: For each name, the numbers of its groups.
        inner: Numbers of facet groups that reach into the domain.
        removed: Numbers of groups that may have lost all their members with removed cells.
    """

    kind: str
    labels: tuple[tuple[int, ...], ...]
    names: dict[str, tuple[int, ...]]
    inner: tuple[int, ...] = ()
    removed: tuple[int, ...] = ()

    @cached_property
    def members(self) -> dict[str, list[int]]:
        """The labels of every group, under its name or else its number."""
        named = {numbers[0] for numbers in self.names.values() if len(numbers) == 1}
        groups = dict(self.names) | {str(n): (n,) for n in self.numbers if n not in named}
        found = {name: self._holding(numbers) for name, numbers in groups.items()}
        return {name: labels for name, labels in found.items() if labels}

    @cached_property
    def holders(self) -> list[list[str]]:
        """For each label, the names in `members` of the groups that hold it."""
        holders: list[list[str]] = [[] for _ in self.labels]
        for name, labels in self.members.items():
            for label in labels:
                holders[label].append(name)
        return holders

    @property
    def numbers(self) -> list[int]:
        return sorted(self._labels_by_number)

    # A mesh may have thousands of groups, so each is looked up in these tables, and not searched.
    @cached_property
    def _labels_by_number(self) -> dict[int, list[int]]:
        labels: dict[int, list[int]] = {}
        for label, numbers in enumerate(self.labels):
            for number in numbers:
                labels.setdefault(number, []).append(label)
        return labels

    @cached_property
    def _spellings(self) -> dict[str, dict[str, tuple[int, ...]]]:
        """The entries of `names`, gathered under their names in lower case."""
        spellings: dict[str, dict[str, tuple[int, ...]]] = {}
        for name, numbers in self.names.items():
            composed = unicodedata.normalize("NFC", name)
            spellings.setdefault(composed.casefold(), {})[composed] = numbers
        return spellings

    @cached_property
    def _first_names(self) -> dict[int, str]:
        return {n: name for name, numbers in reversed(self.names.items()) for n in numbers}

    def find(self, key: str) -> tuple[int, ...]:
        """The numbers of the group that a case file names, in any letter case if that is unique."""
        key = unicodedata.normalize("NFC", key)
        alike = self._spellings.get(key.casefold(), {})
        if key in alike:
            return alike[key]
        if len(alike) == 1:
            return next(iter(alike.values()))
        return (int(key),) if key.isdecimal() and len(key) < 19 else ()

    def has(self, key: str) -> bool:
        """Whether this is the name or number of a group."""
        known = (self._labels_by_number, self.inner, self.removed)
        return any(number in numbers for number in self.find(key) for numbers in known)

    def is_empty(self, key: str) -> bool:
        """Whether this names a group that the removal of cells has left with nothing."""
        numbers = self.find(key)
        return not self._holding(numbers) and set(numbers) <= set(self.removed)

    def name(self, number: int) -> str:
        """What a message calls the group with this number."""
        return self._first_names.get(number, str(number))

    def select(self, key: str) -> list[int]:
        """The labels of the group that a case file names."""
        numbers = self.find(key)
        if set(numbers) & set(self.inner):
            raise InputError(
                f"{self.kind} {key!r} runs through the inside of the mesh and has no condition; "
                "give it one, which cuts the mesh open there, or name a part of the boundary"
            )
        labels = self._holding(numbers)
        if not labels and not (numbers and self.is_empty(key)):
            valid = dict.fromkeys([*self.members, *map(self.name, self.inner)])
            valid |= dict.fromkeys([*map(str, self.numbers), "default"])
            raise unknown(self.kind, key, valid)
        return labels

    def _holding(self, numbers: tuple[int, ...]) -> list[int]:
        return sorted({label for n in numbers for label in self._labels_by_number.get(n, ())})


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
        inner: For each facet of each cell, an index into `inner_labels`. None if no group reaches
            inside the mesh.
        inner_labels: The numbers of the groups that hold a facet inside the mesh.
        box: The corners of the box that the mesh filled before cells were removed, if it did.
        notices: What the user should know about how the file was read.
        axisymmetric: Whether the mesh is the section of a body of revolution,
            with x as the radius.
        drawn_points: If it was made from a drawing, the positions of that drawing's own points.
        length_unit: The unit of its coordinates, if its file or the key `unit` gives it one.
        rescaled: The factor by which a CAD file's millimetres were turned into that unit, unasked.
        selects_by_facet: Whether a test of position changes within facets, so that one of its
            boundaries depends on where the facets happen to lie.
        contacts: The numbers of the groups that are cuts whose two faces stay in contact. A
            piece reaches across them.
        glued: For each node, the one that stands for all its copies along the contacts.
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
    notices: tuple[Notice, ...] = ()
    inner: np.ndarray | None = None
    inner_labels: tuple[tuple[int, ...], ...] = ()
    box: np.ndarray | None = None
    axisymmetric: bool = False
    drawn_points: np.ndarray | None = None
    length_unit: str = ""
    rescaled: float = 1.0
    selects_by_facet: bool = False
    contacts: tuple[int, ...] = ()
    glued: np.ndarray | None = None

    def __getstate__(self) -> dict[str, object]:
        """Other ranks get all that is as large as the mesh, and nothing that `kept` has added."""
        names = ("nodes", "parent", "extent", "affine", "convex", "outer", "volumes")
        return {name: value for name, value in state_with(self, *names).items() if name != "_kept"}

    def take(self, cells: np.ndarray) -> "BaseMesh":
        """The given cells, which may repeat, with their tags and fields."""
        return replace(
            self,
            **{key: getattr(self, key)[cells] for key in ("cells", "region", "boundary", "piece")},
            fields={name: values[cells] for name, values in self.fields.items()},
            inner=None if self.inner is None else self.inner[cells],
        )

    def children(self, parent: np.ndarray, under: np.ndarray) -> "BaseMesh":
        """As `take`, for parts whose facets lie on those with the flat indices `under`, or -1.

        The caller gives the parts their own nodes.
        """
        boundary = np.where(under < 0, INTERIOR, self.boundary.flat[under])
        inner = None
        if self.inner is not None:
            inner = np.where(under < 0, self.inner_labels.index(()), self.inner.flat[under])
        return replace(self.take(parent), boundary=boundary, inner=inner)

    @cached_property
    def contact_labels(self) -> list[int]:
        """The boundary labels of the faces of its contacts."""
        labels = enumerate(self.boundaries.labels)
        return [label for label, numbers in labels if not set(numbers).isdisjoint(self.contacts)]

    @property
    def closed_cells(self) -> np.ndarray:
        """The node numbers of the cells, if the two faces of each contact share their nodes."""
        return self.cells if self.glued is None else np.asarray(self.glued[self.cells])

    @property
    def public_fields(self) -> dict[str, np.ndarray]:
        return {name: v for name, v in self.fields.items() if not name.startswith(PRIVATE)}

    @cached_property
    def nodes(self) -> np.ndarray:
        """Coordinates indexed [cell, node, axis]."""
        return self.points[self.cells]

    @property
    def centres(self) -> CellGeometry:
        """The geometry at the centre of each cell."""
        return CellGeometry(self.cell, self.nodes, self.cell.centre)

    @cached_property
    def extent(self) -> np.ndarray:
        """The side lengths of the bounding box."""
        return np.asarray(np.ptp(self.points, axis=0))

    @cached_property
    def affine_cells(self) -> np.ndarray:
        return are_affine(self.cell, self.nodes)

    @cached_property
    def affine(self) -> bool:
        return bool(self.affine_cells.all())

    # With these three, a base mesh serves wherever the local cells of a refinement do.
    @property
    def base(self) -> "BaseMesh":
        return self

    @cached_property
    def parent(self) -> np.ndarray:
        return np.arange(len(self.cells))

    @property
    def size(self) -> int:
        return len(self.cells)

    @cached_property
    def outer(self) -> np.ndarray:
        """The cells that have a boundary facet."""
        return np.unique(np.flatnonzero(self.boundary.ravel() >= 0) // len(self.cell.facets))

    @cached_property
    def convex(self) -> bool:
        return self.affine or are_convex(self.cell, self.nodes)

    @cached_property
    def volumes(self) -> np.ndarray:
        degree = 0 if self.affine else self.cell.dim * self.cell.degree
        points, weights = quadrature(self.cell.name, degree)
        return np.asarray(weights @ np.abs(CellGeometry(self.cell, self.nodes, points).det))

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


class Gap(NamedTuple):
    """How far each cell of a mesh is from its drawing. Cells that touch no curve have zeros.

    Attributes:
        swept: The volume between its facets and the drawing, as a share of its own.
        distance: The distance of its facets from the drawing, as a cautious mean.
        stretch: The share by which the size of its facets may differ from the drawing's.
        strain: The distance of an edge between two faces (in 2D, of a joint between two
            conditions) from where it was drawn, as a share of the cell's height.
        farthest: The largest distance of any of these from the drawing.
        relative: That distance as a share of the size of the drawing's curve or surface, as far as
            a closer mesh would lessen it.
    """

    swept: np.ndarray
    distance: np.ndarray
    stretch: np.ndarray
    strain: np.ndarray
    farthest: np.ndarray
    relative: np.ndarray

    @staticmethod
    def exists(mesh: BaseMesh) -> bool:
        return GAP in mesh.fields

    @staticmethod
    def of(mesh: BaseMesh) -> "Gap":
        return Gap(*mesh.fields[GAP].T)

    def rows(self, cells: np.ndarray) -> "Gap":
        return Gap(*(column[cells] for column in self))


def place(point: np.ndarray) -> str:
    """A position for a message."""
    return "(" + ", ".join(f"{value + 0.0:.9g}" for value in point) + ")"


def places_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """For each of some whole numbers, the rising indices at which it stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))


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
