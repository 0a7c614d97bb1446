"""A user's distributed DOLFINx mesh, with its tags."""

from typing import Any

import dolfinx
import numpy as np

from .._formats.collector import FACET_KINDS
from .._mesh.base import PRIVATE, BaseMesh
from .._mesh.build import build
from .._mesh.cells import CELL_NAMES, Cell, match
from .._mesh.raw import UNTAGGED, Block, RawMesh, kind_of, positions
from .._system.errors import InputError
from .._system.parallel import everyones, on_root

# The field that tells which of the user's cells each cell lies in, whatever was split or removed.
ORIGINAL = PRIVATE + "cell"


class UserMesh:
    """A distributed DOLFINx mesh, gathered as a base mesh whose cells keep their vertex order.

    Args:
        mesh: The mesh.
        cell_tags: The MeshTags of its regions, or None.
        facet_tags: Those of its boundaries.
        named: Further boundaries, each as a mask that is indexed [local cell, facet].

    Attributes:
        rows: The base cell of each of its local cells, ghosts included.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, cell_tags: Any, facet_tags: Any, named: dict[str, np.ndarray]
    ):
        self.mesh, self.comm = mesh, mesh.comm
        self._cell = _cell_of(mesh)
        cell_map = mesh.topology.index_map(self._cell.dim)
        self._owned = cell_map.size_local
        _check_tags("cell_tags", cell_tags, mesh, dim=self._cell.dim)
        _check_tags("facet_tags", facet_tags, mesh, dim=self._cell.dim - 1)

        # The order in which cells and nodes were first given does not depend on the partition.
        given = np.asarray(mesh.topology.original_cell_index)
        self._order = np.argsort(self._joined(given[: self._owned]), kind="stable")
        numbers = cell_map.local_to_global(np.arange(len(given), dtype=np.int32))
        self.rows = np.argsort(self._order)[numbers]
        self._nodes = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]

        blocks, names = self._boundaries(facet_tags, named)
        raw = RawMesh(self._points(), [*blocks, self._cells(cell_tags)], names)
        self.base: BaseMesh = on_root(self.comm, lambda: build(raw, keep_order=True))

    def gathered(self, by_cell: np.ndarray) -> np.ndarray:
        """Values by local cell, as values by base cell on every rank."""
        return np.asarray(self._joined(by_cell[: self._owned])[self._order])

    def fits(self, count: int) -> bool:
        """Whether every rank has so many values as it has cells, with or without ghosts."""
        return all(self.comm.allgather(count in (self._owned, len(self.rows))))

    def _joined(self, local: np.ndarray) -> np.ndarray:
        return np.concatenate(everyones(self.comm, local))

    def _points(self) -> np.ndarray:
        geometry = self.mesh.geometry
        owned = geometry.index_map().size_local
        numbers = self._joined(np.asarray(geometry.input_global_indices)[:owned])
        points = np.zeros((numbers.max() + 1, 3))
        points[numbers] = self._joined(geometry.x[:owned])
        return points

    def _cells(self, tags: Any) -> Block:
        cell = self._cell
        regions = np.full(len(self.rows), UNTAGGED)
        if tags is not None:
            regions[tags.indices] = tags.values
        nodes = self.gathered(self._nodes)[:, match(positions(cell.name, cell.degree), cell.nodes)]
        return Block(
            kind=kind_of(cell.name, len(cell.nodes)),
            nodes=nodes,
            tags=self.gathered(regions),
            fields={ORIGINAL: np.arange(len(nodes), dtype=float)[:, None]},
        )

    def _boundaries(
        self, tags: Any, named: dict[str, np.ndarray]
    ) -> tuple[list[Block], dict[tuple[int, str], tuple[int, ...]]]:
        """The tagged facets, and the numbers that the named boundaries get after the user's."""
        topology, dim = self.mesh.topology, self._cell.dim
        blocks = []
        names: dict[tuple[int, str], tuple[int, ...]] = {}
        if tags is not None:
            topology.create_connectivity(dim, dim - 1)
            facet_map = topology.index_map(dim - 1)
            by_facet = np.full(facet_map.size_local + facet_map.num_ghosts, UNTAGGED)
            by_facet[tags.indices] = tags.values
            facets = topology.connectivity(dim, dim - 1).array.reshape(-1, len(self._cell.facets))
            blocks.append(self._facets(by_facet[facets]))
        first_free = 1 + int(blocks[0].tags.max(initial=0)) if blocks else 1
        for number, (name, mask) in enumerate(named.items(), start=first_free):
            blocks.append(self._facets(np.where(mask, number, UNTAGGED)))
            names[dim - 1, name] = (number,)
        return blocks, names

    def _facets(self, tags: np.ndarray) -> Block:
        """The facets of all ranks that have a tag, from tags indexed [local cell, facet]."""
        facets, is_tagged = self._cell.facets, tags != UNTAGGED
        return Block(
            kind=FACET_KINDS[facets.shape[1]],
            nodes=self._joined(self._nodes[:, facets][is_tagged]),
            tags=self._joined(tags[is_tagged]),
        )


def _cell_of(mesh: dolfinx.mesh.Mesh) -> Cell:
    name, degree = mesh.topology.cell_name(), mesh.ufl_domain().ufl_coordinate_element().degree
    if name not in CELL_NAMES or degree > 2:
        raise InputError(
            f"the mesh has {name} cells of degree {degree}; use "
            "triangles, quadrilaterals, tetrahedra or hexahedra of degree 1 or 2"
        )
    return Cell(name, degree)


def _check_tags(name: str, tags: Any, mesh: dolfinx.mesh.Mesh, dim: int) -> None:
    if tags is None:
        return
    top = mesh.topology.dim
    if (
        not isinstance(tags, dolfinx.mesh.MeshTags)
        or tags.dim != dim
        or tags.topology.index_map(top).size_global != mesh.topology.index_map(top).size_global
    ):
        raise InputError(
            f"{name}: give MeshTags of dimension {dim} on this mesh; they do not fit it"
        )
