"""Gathering what a reader finds: cells, sets of cells, sets of facets and sets of nodes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._mesh.base import places_by_value, row_ids
from ..._mesh.convert import AddedNodes, with_nodes
from ..._mesh.raw import UNTAGGED, Block, RawMesh, facets_of, vertex_count
from ..._system.errors import InputError, shorten
from ..._system.machine import check_memory
from ..._system.notices import warning
from .mesh_file import Ledger

FACET_KINDS = {2: "line", 3: "triangle", 4: "quad"}
REDUCED = warning(
    "Cells of third order or above were reduced to second order, "
    "which changes curved ones slightly."
)
INNER_NODES = warning(
    "Some nodes in the middle of faces or cells were left out, which changes curved faces slightly."
)
# A set of nodes names a boundary if at least this share of its vertices lies on whole boundary
# facets. A set that is picked by a box often has a few more, while that of a region has far more.
_LEAST_SHARE_ON_FACETS = 0.9
# Reading and checking a mesh takes at least so much memory for each cell.
_BYTES_PER_CELL = 500


class Collector:
    """A mesh in the making. Groups that have no number of their own get the next free one."""

    def __init__(self, points: np.ndarray, ledger: Ledger):
        self.points = np.asarray(points, dtype=float)
        self.ledger = ledger
        self._blocks: list[Block] = []
        self._added: list[AddedNodes | None] = []
        self._numbers: dict[tuple[int, str], tuple[int, ...]] = {}
        self._highest = defaultdict[int, int](int)
        self._node_sets: list[tuple[str, np.ndarray]] = []

    def reserve(self, dim: int, name: str | None, number: int) -> None:
        """Record a group that the file numbers itself. Several may share a name."""
        self._highest[dim] = max(self._highest[dim], number)
        if name:
            self._numbers[dim, name] = (*self._numbers.get((dim, name), ()), number)

    def _number(self, dim: int, name: str) -> int:
        if (dim, name) not in self._numbers:
            self.reserve(dim, name, self._highest[dim] + 1)
        return self._numbers[dim, name][0]

    def add(
        self,
        kind: str,
        nodes: np.ndarray,
        group: str | int | np.ndarray = UNTAGGED,
        fields: dict[str, np.ndarray] | None = None,
        curved: AddedNodes | None = None,
    ) -> None:
        """Add elements to a group, given by name or number. If `curved`, they gain more nodes."""
        if not len(nodes):
            return
        block = Block(kind, np.asarray(nodes, dtype=np.int64), np.zeros(0), fields or {})
        number = self._number(block.dim, group) if isinstance(group, str) else group
        tags = np.broadcast_to(np.asarray(number, dtype=np.int64), len(block.nodes))
        self._blocks.append(replace(block, tags=tags))
        self._added.append(curved)

    def add_nodes(self, name: str, nodes: np.ndarray) -> None:
        """Name the boundary facets whose vertices all lie in a set."""
        self._node_sets.append((name, nodes))

    def finish(self) -> RawMesh:
        """The mesh. Its notices stay in the ledger."""
        dim = max((block.dim for block in self._blocks), default=0)
        if self._node_sets and dim > 1:
            self._use_node_sets(dim)
        return with_nodes(RawMesh(self.points, self._blocks, self._numbers), self._added)

    def _use_node_sets(self, dim: int) -> None:
        """Make a boundary of each set, unless it only restates the group that has its name."""
        vertices, regions = set(), defaultdict[int, set[int]](set)
        for block in self._blocks:
            corners = block.nodes[:, : vertex_count(block.kind)]
            vertices.update(np.unique(corners).tolist())
            if block.dim == dim:
                for number, rows in places_by_value(block.tags).items():
                    regions[number].update(np.unique(corners[rows]).tolist())
        facets_from = defaultdict(list)
        for facets in self._outer_facets(dim):
            for facet in facets.tolist():
                facets_from[facet[0]].append(facet)

        for name, nodes in self._node_sets:
            own = vertices.intersection(nodes.tolist())
            numbers = self._numbers.get((dim, name), ())
            is_region = bool(numbers) and all(regions[number] <= own for number in numbers)
            if not is_region and (dim - 1, name) not in self._numbers:
                nearby = (facet for vertex in sorted(own) for facet in facets_from[vertex])
                self._name_facets(name, own, list(filter(own.issuperset, nearby)))

    def _name_facets(self, name: str, vertices: set[int], facets: list[list[int]]) -> None:
        on_facets = len({vertex for facet in facets for vertex in facet})
        if not on_facets or on_facets < _LEAST_SHARE_ON_FACETS * len(vertices):
            self.ledger.found("node set", [name])
            return
        if on_facets < len(vertices):
            self.ledger.warn(
                f"Of the node set {name}, {len(vertices) - on_facets:,} nodes span no facet of the "
                "boundary, and were left out."
            )
        for width, kind in FACET_KINDS.items():
            self.add(kind, np.array([facet for facet in facets if len(facet) == width]), name)

    def _outer_facets(self, dim: int) -> list[np.ndarray]:
        """The facets that belong to one cell alone, in an array for each number of vertices."""
        by_kind, by_width = defaultdict(list), defaultdict(list)
        for block in self._blocks:
            if block.dim == dim:
                by_kind[block.kind].append(block.nodes)
        for kind, parts in by_kind.items():
            nodes = np.concatenate(parts)
            _, once = np.unique(row_ids(np.sort(nodes, axis=1)), return_index=True)
            for facet in facets_of(kind):
                by_width[len(facet)].append(nodes[once][:, facet])
        outer = []
        for facets in map(np.concatenate, by_width.values()):
            ids = row_ids(np.sort(facets, axis=1))
            outer.append(facets[np.bincount(ids)[ids] == 1])
        return outer


def check_cell_count(count: int) -> None:
    """Refuse a mesh that will not fit into memory, before its cells are unpacked or made."""
    check_memory(_BYTES_PER_CELL * count, f"its {count:,} cells")


def indices(labels: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """The positions of the wanted labels among a file's labels of nodes or elements."""
    order = np.argsort(labels, kind="stable")
    found = np.searchsorted(labels, wanted, sorter=order)
    missing = found == len(labels)
    missing[~missing] = labels[order[found[~missing]]] != wanted[~missing]
    if missing.any():
        raise InputError(
            f"the {what} {wanted[missing][0]} is used but not defined; is the file cut short?"
        )
    return np.asarray(order[found])


def columns(rows: list[list[str]], wanted: Sequence[int], dtype: type, section: str) -> np.ndarray:
    """The wanted columns of rows of words, as an array of `int` or `float`."""
    table: np.ndarray = np.empty((len(rows), len(wanted)), dtype=dtype)
    for index, row in enumerate(rows):
        try:
            table[index] = [dtype(row[column]) for column in wanted]
        except (ValueError, OverflowError, IndexError) as error:
            fault = "is too short" if isinstance(error, IndexError) else "has a damaged number"
            raise InputError(
                f"in {section}, the line {shorten(' '.join(row))} {fault}; export the mesh again"
            ) from None
    return table


def counted(claim: list[str], rows: list[list[str]], section: str) -> list[list[str]]:
    """The rows of a section, which must be as many as the first word of the claim says."""
    count = columns([claim], [0], int, section)[0, 0]
    if count != len(rows):
        raise InputError(
            f"{section} claims {count:,} lines but has {len(rows):,}; is the file cut short?"
        )
    return rows
