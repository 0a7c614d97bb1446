"""The elements of both methods, with their bases in the cells and on the facets."""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import basix.ufl
import numpy as np

from ..._mesh import revolution
from ..._mesh.cells import Cell, match, quadrature
from ..._mesh.distributed import Mesh
from ..quadrature.rules import Basis, gauss


@cache
def lagrange_element(cell: str, order: int) -> basix.ufl._ElementBase:
    """Continuous polynomials of the given degree."""
    return basix.ufl.element("P", cell, order, lagrange_variant=basix.LagrangeVariant.gll_warped)


@cache
def mixed_element(cell: str, order: int) -> basix.ufl._ElementBase:
    """Basix's RT of the given degree (MFEM's RT of one less), and a pressure of one less."""
    legendre = basix.LagrangeVariant.legendre
    velocity = basix.ufl.element("RT", cell, order, lagrange_variant=legendre)
    pressure = basix.ufl.element("DG", cell, order - 1, lagrange_variant=legendre)
    return basix.ufl.mixed_element([velocity, pressure])


@dataclass(frozen=True)
class Bases:
    """The bases of one order.

    Attributes:
        nodal: Lagrange's pressure.
        gradient: Its reference gradient.
        velocity: The Raviart-Thomas velocity, before Piola's map.
        divergence: Its reference divergence.
        modal: The mixed pressure.
    """

    nodal: Basis
    gradient: Basis
    velocity: Basis
    divergence: Basis
    modal: Basis

    @cached_property
    def constant(self) -> float:
        """The value of the first modal function, which is the same all over the cell."""
        return float(self.modal.tabulate(Cell(self.modal.cell).centre)[0, 0])


@cache
def bases(cell: str, order: int) -> Bases:
    """The bases on a reference cell."""
    nodal = lagrange_element(cell, order).basix_element
    rt, modal = (e.basix_element for e in mixed_element(cell, order).sub_elements)
    return Bases(
        Basis(cell, order, lambda x: nodal.tabulate(0, x)[0, :, :, 0]),
        Basis(cell, order, lambda x: nodal.tabulate(1, x)[1:, :, :, 0]),
        Basis(cell, order, lambda x: np.moveaxis(rt.tabulate(0, x)[0], 2, 0)),
        Basis(cell, order, lambda x: np.einsum("apfa->pf", rt.tabulate(1, x)[1:])),
        Basis(cell, order, lambda x: modal.tabulate(0, x)[0, :, :, 0]),
    )


@dataclass(frozen=True)
class Trace:
    """Nodal polynomials of degree order - 1 on each facet of a reference cell.

    They are the pressure through which the hybridised mixed method joins its cells. Their nodes
    share the facet's symmetries, so two neighbours see the same unknowns, only in another order.
    """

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


class Outflows:
    """From each local cell's facet coefficients to its outflow at the facets' nodes, and back.

    The outflow at a node is the integral of u.n against the node's basis function. With a plain
    measure, that map is the same on every cell. With the weight r it differs from cell to cell, and
    on the axis it is zero. It holds for cells of positive orientation.
    """

    def __init__(self, mesh: Mesh, trace: Trace):
        self._trace = trace
        self._weights = _weights(mesh, trace) if mesh.base.axisymmetric else None
        self._axis = revolution.on_axis(mesh.base, mesh.nodes) if mesh.base.axisymmetric else None

    def coupling(self, cells: np.ndarray) -> np.ndarray:
        """The map as a matrix for each of some cells, or as one for all."""
        plain = self._trace.coupling
        if self._weights is None:
            return plain
        by_facet = plain.reshape(self._weights.shape[1], -1, len(plain))
        return np.asarray((self._weights[cells] @ by_facet).reshape(len(cells), *plain.shape))

    def on_axis(self, cells: np.ndarray | slice) -> np.ndarray | None:
        """Which facet coefficients of some cells belong to the axis, if there is an axis."""
        if self._axis is None:
            return None
        return np.repeat(self._axis[cells], len(self._trace.nodes), axis=1)

    def from_coefficients(self, coefficients: np.ndarray) -> np.ndarray:
        """The outflows of all cells, indexed [cell, facet, node]."""
        sides, nodes = len(self._trace.cell.facets), len(self._trace.nodes)
        plain = (coefficients @ self._trace.coupling.T).reshape(-1, sides, nodes)
        if self._weights is None:
            return np.asarray(plain)
        return np.asarray((self._weights @ plain[..., None])[..., 0])

    def to_coefficients(self, outflows: np.ndarray) -> np.ndarray:
        """The facet coefficients of all cells. On the axis they are zero."""
        if self._weights is not None and self._axis is not None:
            by_facet = outflows.reshape(self._weights.shape[:3])
            plain = np.zeros_like(by_facet)
            off_axis = ~self._axis
            solved = np.linalg.solve(self._weights[off_axis], by_facet[off_axis][..., None])
            plain[off_axis] = solved[..., 0]
            outflows = plain.reshape(outflows.shape)
        return np.asarray(outflows @ np.linalg.inv(self._trace.coupling).T)


def _weights(mesh: Mesh, trace: Trace) -> np.ndarray:
    """For each facet of each cell, the matrix that turns plain moments into weighted ones."""
    cell, nodes = mesh.cell, len(trace.nodes)
    found = np.empty((len(mesh.parent), len(cell.facets), nodes, nodes))
    for side in range(len(cell.facets)):
        rule = gauss(cell, 2 * trace.order + revolution.degree(mesh.base), side)
        basis = trace.basis(rule.facet.points)
        mapping = mesh.mapping(slice(None), rule.points)
        weights = revolution.weighted(mesh.base, mapping, rule.weights)
        plain_mass = (basis * rule.weights.T) @ basis.T
        found[:, side] = (basis * weights.T[:, None]) @ (basis.T @ np.linalg.inv(plain_mass))
    return found
