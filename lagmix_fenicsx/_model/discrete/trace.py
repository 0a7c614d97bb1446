"""The pressure on the facets, through which the hybridised mixed method joins its cells.

Its nodes share the symmetries of the facet, so two neighbours see the same unknowns in a
different order and no more.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np

from ..._mesh.cells import Cell, match, quadrature
from .bases import mixed_element


@dataclass(frozen=True)
class Trace:
    """Nodal polynomials of degree order - 1 on each facet of a reference cell."""

    cell: Cell
    order: int

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes on the reference facet."""
        facet = self.cell.facet
        if facet.name != "triangle":
            line = (np.polynomial.legendre.leggauss(self.order)[0] + 1) / 2
            return np.stack(np.meshgrid(*[line] * facet.dim), axis=-1).reshape(-1, facet.dim)
        kind, method = basix.LatticeType.gll, basix.LatticeSimplexMethod.centroid
        return np.asarray(basix.create_lattice(facet.type, self.order + 2, kind, False, method))

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes of all facets, in the reference cell."""
        sides = range(len(self.cell.facets))
        return np.concatenate([self.cell.on_facet(side, self.nodes) for side in sides])

    def span(self, side: int) -> slice:
        """Where one facet's unknowns stand among the cell's."""
        return slice(side * len(self.nodes), (side + 1) * len(self.nodes))

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The nodal basis at points of the reference facet, indexed [function, point]."""

        def orthonormal(at: np.ndarray) -> np.ndarray:
            kind, facet = basix.PolynomialType.legendre, self.cell.facet.type
            return np.asarray(basix.tabulate_polynomials(kind, facet, self.order - 1, at))

        return np.linalg.solve(orthonormal(self.nodes), orthonormal(points))

    def project(self, points: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The L2 projection of each column of values at a facet rule's points, by node.

        The weights are indexed [point], or [point, column] if each column has its own.
        """
        basis = self.basis(points)
        if weights.size > len(points):
            weighted = basis * weights.T[:, None]
            return np.linalg.solve(weighted @ basis.T, weighted @ values.T[..., None])[..., 0].T
        weighted = basis * weights.ravel()
        return np.linalg.solve(weighted @ basis.T, weighted @ values)

    @cached_property
    def coupling(self) -> np.ndarray:
        """Moments of the normal component of the RT facet functions, the same on every cell."""
        points, weights = quadrature(self.cell.facet.name, 2 * self.order)
        velocity = mixed_element(self.cell.name, self.order).sub_elements[0].basix_element
        matrix = np.zeros((len(self.points),) * 2)
        for side, normal in enumerate(self.cell.normals):
            span = self.span(side)
            outflow = velocity.tabulate(0, self.cell.on_facet(side, points))[0, :, span] @ normal
            matrix[span, span] = (self.basis(points) * weights) @ outflow
        return matrix

    def positions(self, vertices: np.ndarray) -> np.ndarray:
        """The place of each node in its facet's global order, from global vertex numbers.

        Args:
            vertices: Global numbers, indexed [cell, vertex].
        """
        facet = self.cell.facet
        turns = facet.symmetries
        seen = np.array([facet.inside(facet.vertices[np.argsort(t)], self.nodes) for t in turns])
        corners = vertices[:, self.cell.facets]
        lowest = (corners[..., turns[:, 0]] << 32 | corners[..., turns[:, 1]]).argmin(axis=-1)
        return match(seen, self.nodes).astype(np.int32)[lowest]


@cache
def trace(cell: Cell, order: int) -> Trace:
    """The trace space, with its tables kept."""
    return Trace(cell, order)
