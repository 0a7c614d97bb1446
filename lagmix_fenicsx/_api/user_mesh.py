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

    Attributes:
        rows: The base cell of each of its local cells, ghosts included.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, cell_tags: Any, facet_tags: Any):
        self.mesh, self.comm = mesh, mesh.comm
        topology, geometry = mesh.topology, mesh.geometry
        dim, element = topology.dim, mesh.ufl_domain().ufl_coordinate_element()
        if topology.cell_name() not in CELL_NAMES or element.degree > 2:
            raise InputError(
                f"the mesh has {topology.cell_name()} cells of degree {element.degree}; use "
                "triangles, quadrilaterals, tetrahedra or hexahedra of degree 1 or 2"
            )
        cell, self._owned = (
            Cell(topology.cell_name(), element.degree),
            topology.index_map(dim).size_local,
        )
        # The order in which cells and nodes were first given does not depend on the partition.
        given = np.asarray(topology.original_cell_index)
        everyone = np.concatenate(everyones(self.comm, given[: self._owned]))
        self._order = np.argsort(everyone, kind="stable")
        numbers = topology.index_map(dim).local_to_global(np.arange(len(given), dtype=np.int32))
        self.rows = np.argsort(self._order)[numbers]
        names, count = np.asarray(geometry.input_global_indices), geometry.index_map().size_local
        nodes = names[geometry.dofmaps[0]]
        labels, x = (np.concatenate(everyones(self.comm, a[:count])) for a in (names, geometry.x))
        points = np.zeros((labels.max() + 1, 3))
        points[labels] = x

        regions, blocks = np.full(len(given), UNTAGGED), []
        for name, tags, wanted in (
            ("cell_tags", cell_tags, dim),
            ("facet_tags", facet_tags, dim - 1),
        ):
            if tags is not None and (
                not isinstance(tags, dolfinx.mesh.MeshTags)
                or tags.dim != wanted
                or tags.topology.index_map(dim).size_global != len(everyone)
            ):
                raise InputError(
                    f"{name}: give MeshTags of dimension {wanted} on this mesh; they do not fit it"
                )
        if cell_tags is not None:
            regions[cell_tags.indices] = cell_tags.values
        if facet_tags is not None:
            topology.create_connectivity(dim, dim - 1)
            values = np.full(
                topology.index_map(dim - 1).size_local + topology.index_map(dim - 1).num_ghosts,
                UNTAGGED,
            )
            values[facet_tags.indices] = facet_tags.values
            by_side = values[
                topology.connectivity(dim, dim - 1).array.reshape(-1, len(cell.facets))
            ]
            tagged = np.column_stack(
                [nodes[:, cell.facets][by_side != UNTAGGED], by_side[by_side != UNTAGGED]]
            )
            tagged = np.concatenate(everyones(self.comm, tagged))
            blocks.append(Block(FACET_KINDS[cell.facets.shape[1]], tagged[:, :-1], tagged[:, -1]))
        cells = self.gathered(nodes)[:, match(positions(cell.name, cell.degree), cell.nodes)]
        fields = {ORIGINAL: np.arange(len(cells), dtype=float)[:, None]}
        blocks.append(
            Block(kind_of(cell.name, len(cell.nodes)), cells, self.gathered(regions), fields)
        )
        self.base: BaseMesh = on_root(
            self.comm, lambda: build(RawMesh(points, blocks), keep_order=True)
        )

    def gathered(self, by_cell: np.ndarray) -> np.ndarray:
        """Values by local cell, as values by base cell on every rank."""
        return np.concatenate(everyones(self.comm, by_cell[: self._owned]))[self._order]

    def fits(self, count: int) -> bool:
        """Whether every rank has so many values as it has cells, with or without ghosts."""
        return bool(min(self.comm.allgather(count in (self._owned, len(self.rows)))))
