"""A DOLFINx mesh spread over the ranks, whose cells remember where they came from."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from .._system.parallel import Comm, deposit, fetch
from .base import INTERIOR, BaseMesh
from .cells import Cell, equispaced, match
from .geometry import Mapping, diameters

_IMBALANCE = 1.15


@dataclass(frozen=True, eq=False)
class Mesh:
    """A refinement of a base mesh. There are no ghost cells, and a rank may have no cell.

    Attributes:
        base: The mesh that was refined.
        comm: The ranks that share it.
        dolfinx: The DOLFINx mesh.
        parent: The base cell of each local cell, which gives its region and data.
        boundary: The boundary label of each facet of each local cell, or `INTERIOR`.
    """

    base: BaseMesh
    comm: Comm
    dolfinx: dolfinx.mesh.Mesh
    parent: np.ndarray
    boundary: np.ndarray

    @property
    def cell(self) -> Cell:
        return self.base.cell

    @property
    def size(self) -> int:
        """The number of cells on all ranks."""
        return int(self.dolfinx.topology.index_map(self.cell.dim).size_global)

    @cached_property
    def nodes(self) -> np.ndarray:
        """Coordinates relative to the base mesh's origin, indexed [cell, node, axis]."""
        geometry = self.dolfinx.geometry
        return np.asarray(geometry.x[:, : self.cell.dim][geometry.dofmaps[0]])

    @cached_property
    def diameters(self) -> np.ndarray:
        return diameters(self.cell, self.nodes)

    def mapping(self, cells: slice | np.ndarray, points: np.ndarray) -> Mapping:
        """The geometry of some cells at reference points."""
        return Mapping(self.cell, self.nodes[cells], points, self.base.affine)

    def entities(self, dim: int) -> tuple[dolfinx.common.IndexMap, np.ndarray]:
        """The index map of the vertices or facets, and their local numbers in each cell."""
        topology = self.dolfinx.topology
        topology.create_connectivity(self.cell.dim, dim)
        width = len(basix.topology(self.cell.type)[dim])
        numbers = topology.connectivity(self.cell.dim, dim).array.reshape(-1, width)
        return topology.index_map(dim), numbers


def global_numbers(index_map: dolfinx.common.IndexMap) -> np.ndarray:
    """The global number of every owned and ghost entry."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


@cache
def lagrange_geometry(name: str, degree: int, *shape: int) -> basix.ufl._ElementBase:
    """The evenly spaced Lagrange element that describes and numbers geometry nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", name, degree, lagrange_variant=variant, shape=shape or None)


def domain(cell: Cell) -> ufl.Mesh:
    """A new UFL domain made of such cells."""
    return ufl.Mesh(lagrange_geometry(cell.name, cell.degree, cell.dim))


def distribute(base: BaseMesh, comm: Comm) -> Mesh:
    """Spread a base mesh over the ranks, by recursive bisection of its cells' positions.

    Every rank holds the base mesh and finds its own part, far sooner than a graph partitioner.
    """
    mine, low, high = np.arange(len(base.cells)), 0, comm.size
    while high - low > 1 and len(mine):
        centres = base.nodes[mine].mean(axis=1)
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        middle = (low + high) // 2
        cut = len(mine) * (middle - low) // (high - low)
        if comm.rank < middle:
            mine, high = mine[order[:cut]], middle
        else:
            mine, low = mine[order[cut:]], middle
    points = np.array_split(base.points, comm.size)[comm.rank]
    return create(base, comm, base.cells[mine], points, mine, base.boundary[mine])


def create(
    base: BaseMesh,
    comm: Comm,
    cells: np.ndarray,
    points: np.ndarray,
    parent: np.ndarray,
    boundary: np.ndarray,
) -> Mesh:
    """A mesh from each rank's cells and block of points, partitioned anew if it is lopsided."""
    counts = comm.allgather(len(cells))
    lopsided = max(counts) > _IMBALANCE * sum(counts) / comm.size + 1
    partitioner = None
    if lopsided and sum(counts) >= 2 * comm.size:
        partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, 2)
    ufl_domain = domain(base.cell)
    element = dolfinx.fem.coordinate_element(ufl_domain.ufl_coordinate_element().basix_element)
    # The Python wrapper would replace "leave the cells where they are" by a graph partitioner.
    created = dolfinx.cpp.mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells, dtype=np.int64),
        element._cpp_object,
        np.ascontiguousarray(points, dtype=float),
        partitioner,
        2,
    )
    mesh = dolfinx.mesh.Mesh(created, ufl_domain)
    carried = np.column_stack([parent, boundary]).astype(np.int32)
    source = np.asarray(mesh.topology.original_cell_index)
    if partitioner is None:
        carried = carried[source - sum(counts[: comm.rank])]
    else:
        carried = fetch(comm, carried, source)
    return Mesh(base, comm, mesh, carried[:, 0].copy(), carried[:, 1:].copy())


def from_loose_cells(
    base: BaseMesh,
    comm: Comm,
    cells: np.ndarray,
    nodes: np.ndarray,
    parent: np.ndarray,
    boundary: np.ndarray,
) -> Mesh:
    """A mesh from cells that carry their own coordinates, under global node numbers."""
    size = max(comm.allgather(int(cells.max(initial=-1)))) + 1
    points = deposit(comm, cells.ravel(), nodes.reshape(-1, base.cell.dim), size)
    return create(base, comm, cells, points, parent, boundary)


def refine(mesh: Mesh, levels: int = 1) -> Mesh:
    """Halve every edge so many times. Curved cells keep their shape, and facets their labels.

    The nodes of the new mesh are those of a Lagrange space of higher degree, so DOLFINx's
    numbering of that space joins the children across cells and ranks.
    """
    cell, degree = mesh.cell, mesh.cell.degree << levels
    lattice, corners = np.asarray(equispaced(cell.name, degree).points), cell.children(levels)
    space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange_geometry(cell.name, degree))
    index_map, dofs = space.dofmap.index_map, space.dofmap.list
    points = np.empty((index_map.size_local + index_map.num_ghosts, cell.dim))
    points[dofs] = cell.shape(lattice)[0] @ mesh.nodes
    children = match(cell.inside(corners, cell.nodes), lattice)
    cells = global_numbers(index_map)[dofs[:, children]].reshape(-1, len(cell.nodes))
    under = np.array([cell.facets_under(child) for child in corners])
    boundary = np.where(under < 0, INTERIOR, mesh.boundary[:, under]).reshape(-1, len(cell.facets))
    parent = np.repeat(mesh.parent, len(children))
    return create(mesh.base, mesh.comm, cells, points[: index_map.size_local], parent, boundary)


class Hierarchy:
    """The uniform refinements of a base mesh, of which the last one asked for is kept."""

    def __init__(self, base: BaseMesh, comm: Comm):
        self._base, self._comm = base, comm
        self._last: tuple[int, Mesh] | None = None

    def __getitem__(self, refinements: int) -> Mesh:
        if self._last is None or self._last[0] > refinements:
            self._last = (0, distribute(self._base, self._comm))
        while (missing := refinements - self._last[0]) > 0:
            # Two levels at once skip making the mesh between them.
            levels = 1 if missing % 2 or self._base.cell.degree > 1 else 2
            self._last = (self._last[0] + levels, refine(self._last[1], levels))
        return self._last[1]


def gather(mesh: Mesh) -> dict[str, np.ndarray]:
    """On rank 0, the whole mesh as arguments for `create`; on the others, empty arrays."""
    geometry = mesh.dolfinx.geometry
    index_map = geometry.index_map()
    local = {
        "cells": global_numbers(index_map)[geometry.dofmaps[0]],
        "points": geometry.x[: index_map.size_local, : mesh.cell.dim],
        "parent": mesh.parent,
        "boundary": mesh.boundary,
    }
    return {name: np.concatenate(mesh.comm.gather(v) or [v[:0]]) for name, v in local.items()}


def flatten(base: BaseMesh, whole: dict[str, np.ndarray]) -> BaseMesh:
    """A gathered refinement as a base mesh of its own."""
    parent = whole["parent"]
    return replace(
        base,
        points=whole["points"],
        cells=whole["cells"],
        boundary=whole["boundary"],
        region=base.region[parent],
        piece=base.piece[parent],
        fields={name: values[parent] for name, values in base.fields.items()},
    )
