"""The unknowns that cells share: Lagrange's boundary nodes, and the mixed facet pressures."""

from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
from petsc4py import PETSc

from .._mesh.distributed import global_numbers
from .._system.parallel import Comm
from . import lagrange
from .boundary import nodal_pressure, scatter_add
from .discrete import Discrete


@dataclass(frozen=True)
class Skeleton:
    """Nodal pressures between cells. At each free one the cells' outflows sum to the demand.

    Attributes:
        index_map: The distribution of the unknowns, in blocks of `block`.
        dofs: The local unknowns of each cell.
        points: Their positions in the reference cell.
        given: Which unknowns lie on the pressure boundary.
        values: The pressure there, and zero elsewhere.
        demand: The outflow given on the flux boundary.
        pins: Unknowns held at zero, one for each piece with no pressure boundary.
    """

    comm: Comm
    index_map: dolfinx.common.IndexMap
    block: int
    dofs: np.ndarray
    points: np.ndarray
    given: np.ndarray
    values: np.ndarray
    demand: np.ndarray
    pins: np.ndarray

    def sum(self, by_cell: np.ndarray) -> np.ndarray:
        """Values at each cell's unknowns, added up over cells and ranks."""
        return scatter_add(self.index_map, self.block, self.dofs, by_cell)

    @cached_property
    def cells_at(self) -> np.ndarray:
        """The number of cells that share each unknown."""
        return self.sum(np.ones(self.dofs.shape))

    @cached_property
    def free(self) -> np.ndarray:
        """The owned unknowns that are solved for."""
        pinned = scatter_add(self.index_map, self.block, self.pins, np.ones(len(self.pins))) > 0
        free = (self.cells_at > 0) & ~self.given & ~pinned
        return np.flatnonzero(free[: self.index_map.size_local * self.block])

    @cached_property
    def start(self) -> int:
        """This rank's first row."""
        return int(self.comm.exscan(len(self.free)) or 0)

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of each local unknown in the global system, or -1."""
        numbers = self.start + np.arange(len(self.free))
        return (self.spread(numbers + 1) - 1).astype(PETSc.IntType)

    def spread(self, at_free: np.ndarray) -> np.ndarray:
        """Values at the free unknowns, extended by zero and copied to the ghosts."""
        vector = dolfinx.la.vector(self.index_map, self.block)
        vector.array[self.free] = at_free
        vector.scatter_forward()
        return np.array(vector.array)


def of_lagrange(discrete: Discrete) -> Skeleton:
    """The Lagrange nodes on the boundaries of the cells."""
    space, fixed = discrete.lagrange_space, discrete.dirichlet
    shared = lagrange.skeleton_size(discrete.mesh.cell.name, discrete.order)
    dofs = np.ascontiguousarray(space.dofmap.list[:, :shared])
    points = space.element.basix_element.points[:shared]
    return Skeleton(
        discrete.mesh.comm,
        space.dofmap.index_map,
        1,
        dofs,
        points,
        fixed.fixed,
        fixed.values,
        discrete.flux_load,
        dofs[discrete.anchors, 0],
    )


def of_vertices(discrete: Discrete) -> Skeleton:
    """The mesh's vertices, which are the coarse level of the multigrid solver."""
    mesh = discrete.mesh
    space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange.element(mesh.cell.name, 1))
    given = nodal_pressure(mesh, space, discrete.pressure_patches, 0).fixed
    zero, dofs = np.zeros(len(given)), space.dofmap.list
    return Skeleton(
        mesh.comm,
        space.dofmap.index_map,
        1,
        dofs,
        mesh.cell.vertices,
        given,
        zero,
        zero,
        dofs[:0, 0],
    )


def of_mixed(discrete: Discrete) -> Skeleton:
    """The nodes of the pressure on the facets."""
    mesh, trace = discrete.mesh, discrete.trace
    index_map, facets = mesh.entities(mesh.cell.dim - 1)
    block = len(trace.nodes)
    dofs = facets
    if block > 1:
        vertex_map, vertices = mesh.entities(0)
        positions = trace.positions(global_numbers(vertex_map)[vertices])
        dofs = (facets[..., None] * block + positions).reshape(-1, len(trace.points))
    size = (index_map.size_local + index_map.num_ghosts) * block
    # A boundary facet has one cell and so one rank: these need no exchange.
    given, values, demand = np.zeros(size, dtype=bool), np.zeros(size), np.zeros(size)
    for patch in discrete.pressure_patches:
        where = dofs[patch.cells, trace.span(patch.side)]
        given[where], values[where] = True, patch.project(trace)
    for patch in discrete.flux_patches:
        where = dofs[patch.cells, trace.span(patch.side)]
        demand[where] = patch.integrate(trace.basis(patch.facet_points))
    pins = dofs[discrete.anchors, 0]
    return Skeleton(mesh.comm, index_map, block, dofs, trace.points, given, values, demand, pins)
