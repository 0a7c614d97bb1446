"""A problem on one mesh at one order: all that both methods and both solvers share."""

from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx
import numpy as np

from .._mesh.cells import quadrature
from .._mesh.distributed import Mesh
from .._mesh.geometry import Mapping, chunks
from .._problem.model import Darcy
from .._system.parallel import collective_errors, largest, total
from . import lagrange
from .boundary import NodalPressure, Patch, nodal_pressure, patches, scatter_add
from .compiled import Variant
from .trace import Trace, trace

type Cells = slice | np.ndarray


def variant(darcy: Darcy, order: int) -> Variant:
    """The compiled forms that a problem needs."""
    return Variant(darcy.mesh.cell, order, darcy.varies or not darcy.mesh.affine)


@dataclass(frozen=True)
class Solution:
    """Both solutions, as coefficients of the reference basis indexed [cell, function].

    Pressures are relative to the datum of their `Discrete`.
    """

    pressure_lagrange: np.ndarray
    velocity_mixed: np.ndarray
    pressure_mixed: np.ndarray


class Discrete:
    """The data of a problem on a distributed mesh. Making one is collective.

    Attributes:
        datum: The boundary pressure nearest to zero. It is subtracted from all pressures, so that
            a small difference between large ones keeps its digits.
        pressure_patches: The pressure boundary, with values relative to the datum.
        flux_patches: The flux boundary.
        volume: The size of each cell.
        orientation: The sign of each cell's Jacobian.
        scale: A typical permeability of each cell.
        production: The integral of the source over each cell, as the solvers see it.
        surplus: For each piece, the constant taken off the source to make it balance exactly.
    """

    def __init__(self, darcy: Darcy, mesh: Mesh, order: int):
        self.darcy, self.mesh, self.order = darcy, mesh, order
        self.variant = variant(darcy, order)
        self.piece = darcy.mesh.piece[mesh.parent]
        found = patches(darcy, mesh, 2 * order + 8)
        given = [patch for patch in found if patch.condition.kind == "pressure"]
        values = np.concatenate([np.zeros(0), *(patch.values.ravel() for patch in given)])
        high, low = largest(mesh.comm, values, -np.inf), -largest(mesh.comm, -values, -np.inf)
        self.datum = 0.0 if high < low or low <= 0 <= high else min(low, high, key=abs)
        self.pressure_patches = [replace(p, values=p.values - self.datum) for p in given]
        self.flux_patches: list[Patch] = [p for p in found if p.condition.kind == "flux"]
        self._integrate_cells()
        self.surplus = np.zeros(darcy.mesh.piece.max() + 1)
        if len(darcy.floating):
            net = self.production.copy()
            for patch in self.flux_patches:
                net[patch.cells] -= patch.weights @ (patch.values * patch.stretch)
            self.surplus[darcy.floating] = self.piece_means(net)[darcy.floating]
            self.production -= self.surplus[self.piece] * self.volume

    def _integrate_cells(self) -> None:
        mesh, points = self.mesh, self.variant.data_points
        weights = quadrature(mesh.cell.name, self.variant.degree)[1]
        weights = weights if self.variant.pointwise else weights.sum(keepdims=True)
        self.volume, self.orientation, self.scale, self.production = np.empty((4, len(mesh.parent)))
        with collective_errors(mesh.comm):
            for part in chunks(len(mesh.parent), len(points)):
                mapping, parent = mesh.mapping(part, points), mesh.parent[part]
                dx = weights[:, None] * np.abs(mapping.det)
                k = self.darcy.permeability.at(parent, mapping)
                self.darcy.body_force.at(parent, mapping)  # checked now, while errors are shared
                self.volume[part], self.orientation[part] = dx.sum(axis=0), np.sign(mapping.det[0])
                self.scale[part] = (k if k.ndim == 2 else np.trace(k) / len(k)).mean(axis=0)
                self.production[part] = (dx * self.darcy.source.at(parent, mapping)).sum(axis=0)

    @property
    def trace(self) -> Trace:
        return trace(self.mesh.cell, self.order)

    @cached_property
    def lagrange_space(self) -> dolfinx.fem.FunctionSpace:
        element = lagrange.element(self.mesh.cell.name, self.order)
        return dolfinx.fem.functionspace(self.mesh.dolfinx, element)

    @cached_property
    def dirichlet(self) -> NodalPressure:
        return nodal_pressure(self.mesh, self.lagrange_space, self.pressure_patches, self.datum)

    @cached_property
    def flux_load(self) -> np.ndarray:
        """The given outflow against each local Lagrange basis function of the whole mesh."""
        space = self.lagrange_space
        dofs, loads = [np.zeros(0, dtype=np.int32)], [np.zeros(0)]
        for patch in self.flux_patches:
            basis = space.element.basix_element.tabulate(0, patch.points)[0, :, :, 0].T
            dofs.append(space.dofmap.list[patch.cells].ravel())
            loads.append(patch.integrate(basis).ravel())
        return scatter_add(space.dofmap.index_map, 1, np.concatenate(dofs), np.concatenate(loads))

    @cached_property
    def anchors(self) -> np.ndarray:
        """Local cells, one on all ranks for each piece with no pressure boundary."""
        pieces, first = np.unique(self.piece, return_index=True)
        earlier = self.mesh.comm.allgather(pieces)[: self.mesh.comm.rank]
        taken = np.concatenate([np.zeros(0, dtype=np.int64), *earlier])
        return first[np.isin(pieces, self.darcy.floating) & ~np.isin(pieces, taken)]

    def piece_means(self, integrals: np.ndarray) -> np.ndarray:
        """Mean values in each piece, from integrals over the cells."""
        count = len(self.surplus)
        sums = [np.bincount(self.piece, values, count) for values in (integrals, self.volume)]
        integral, volume = total(self.mesh.comm, np.array(sums))
        return np.asarray(integral / volume)

    def source(self, cells: Cells, mapping: Mapping) -> np.ndarray:
        """The source that the solvers see."""
        given = self.darcy.source.at(self.mesh.parent[cells], mapping)
        return np.asarray(given - self.surplus[self.piece[cells]])

    def packed(
        self, cells: Cells, scale: np.ndarray | float, names: tuple[str, ...]
    ) -> dict[str, np.ndarray]:
        """The named coefficients of the forms, by cell, with K and f divided by `scale`."""
        points, parent, dim = self.variant.data_points, self.mesh.parent[cells], self.mesh.cell.dim
        mapping = self.mesh.mapping(cells, points)
        data = {}
        if "K" in names:
            k = self.darcy.permeability.at(parent, mapping) / scale
            data["K"] = np.eye(dim)[:, :, None, None] * k if k.ndim == 2 else k
        if "b" in names:
            data["b"] = self.darcy.body_force.at(parent, mapping)
        if "f" in names:
            data["f"] = self.source(cells, mapping) / scale
        shape = (len(parent), len(points))
        flat = {name: v.reshape(-1, *v.shape[-2:]).T for name, v in data.items()}
        return {
            name: np.broadcast_to(v, (*shape, v.shape[2])).reshape(len(parent), -1)
            for name, v in flat.items()
        }
