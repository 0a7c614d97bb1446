"""Gathering what a reader finds: cells, sets of cells, sets of facets and sets of nodes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .._mesh.base import row_ids
from .._mesh.convert import with_nodes
from .._mesh.raw import UNTAGGED, Block, RawMesh, facets_of, vertex_count
from .._system.errors import InputError
from .._system.notices import Notice, note

FACET_KINDS = {2: "line", 3: "triangle", 4: "quad"}
REDUCED = note(
    "Cells of third order or above were reduced to second order, "
    "which changes curved ones slightly."
)


class Collector:
    """A mesh in the making. Groups that have no number of their own get the next free one."""

    def __init__(self, points: np.ndarray):
        self.points = np.asarray(points, dtype=float)
        self.notices: list[Notice] = []
        self._blocks: list[tuple[Block, str | None, np.ndarray | None]] = []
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
        curved: tuple[str, np.ndarray] | None = None,
    ) -> None:
        """Add elements. If `curved`, they gain nodes at these positions and become that kind."""
        block = Block(kind, np.asarray(nodes, dtype=np.int64), np.zeros(0), fields or {})
        number = self._number(block.dim, group) if isinstance(group, str) else group
        tags = np.broadcast_to(np.asarray(number, dtype=np.int64), len(block.nodes))
        if len(tags):
            self._blocks.append((replace(block, tags=tags), *(curved or (None, None))))

    def add_nodes(self, name: str, nodes: np.ndarray) -> None:
        """Name the boundary facets whose vertices all lie in a set."""
        self._node_sets.append((name, nodes))

    def finish(self) -> RawMesh:
        """The mesh."""
        dim, unused = max((block.dim for block, _, _ in self._blocks), default=0), []
        outer = self._outer_facets(dim) if self._node_sets and dim > 1 else []
        for name, nodes in self._node_sets:
            # A set of facets of the same name says more exactly what is meant.
            if (dim - 1, name) not in self._numbers:
                chosen = [facets[np.isin(facets, nodes).all(axis=1)] for facets in outer]
                whole = np.isin(nodes, np.concatenate([[], *(c.ravel() for c in chosen)]))
                whole |= ~np.isin(
                    nodes, np.concatenate([[], *(c.ravel() for c in self._vertices())])
                )
                if not any(map(len, chosen)) or whole.mean() < 0.9 or (dim, name) in self._numbers:
                    unused += [name] * ((dim, name) not in self._numbers)
                    continue
                for facets in chosen:
                    self.add(FACET_KINDS[facets.shape[1]], facets, name)
        if unused:
            self.notices.append(
                note(
                    "These sets of nodes span no part of the boundary, "
                    f"and were left out: {', '.join(unused)}."
                )
            )
        raw = RawMesh(
            self.points,
            [b for b, _, _ in self._blocks],
            self._numbers,
            tuple(dict.fromkeys(self.notices)),
        )
        return with_nodes(
            raw, [k or "" for _, k, _ in self._blocks], [x for _, _, x in self._blocks]
        )

    def _vertices(self) -> list[np.ndarray]:
        return [block.nodes[:, : vertex_count(block.kind)] for block, _, _ in self._blocks]

    def _outer_facets(self, dim: int) -> list[np.ndarray]:
        by_kind, by_width = defaultdict(list), defaultdict(list)
        for block in (block for block, _, _ in self._blocks if block.dim == dim):
            by_kind[block.kind].append(block.nodes)
        for kind, parts in by_kind.items():
            nodes = np.concatenate(parts)
            nodes = nodes[np.unique(row_ids(np.sort(nodes, axis=1)), return_index=True)[1]]
            for facet in facets_of(kind):
                by_width[len(facet)].append(nodes[:, facet])
        outer = []
        for facets in map(np.concatenate, by_width.values()):
            ids = row_ids(np.sort(facets, axis=1))
            outer.append(facets[np.bincount(ids)[ids] == 1])
        return outer


def indices(labels: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """The positions of the wanted labels among a file's labels of nodes or elements."""
    order = np.argsort(labels, kind="stable")
    found = np.searchsorted(labels, wanted, sorter=order).clip(max=max(len(labels) - 1, 0))
    if wanted.size and (not len(labels) or np.any(missing := labels[order[found]] != wanted)):
        label = wanted[missing][0] if len(labels) else wanted.flat[0]
        raise InputError(f"the {what} {label} is used but not defined; is the file cut short?")
    return np.asarray(order[found]) if wanted.size else found
