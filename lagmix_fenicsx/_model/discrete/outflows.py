"""From a cell's Raviart-Thomas coefficients to its outflow at the facets' nodes, and back.

The outflow at a node is the integral of u.n against the node's basis function. With a plain
measure, that map is the same on every cell. With the weight r it differs from cell to cell, and on
the axis it is zero.
"""

import numpy as np

from ..._mesh import revolution
from ..._mesh.distributed import Mesh
from ..quadrature.rules import gauss
from .trace import Trace


class Outflows:
    """The map for the local cells of a mesh. It holds for cells of positive orientation."""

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
        assert rule.facet is not None
        basis = trace.basis(rule.facet.points)
        weights = revolution.weighted(
            mesh.base, mesh.mapping(slice(None), rule.points), rule.weights
        )
        plain_mass = (basis * rule.weights.T) @ basis.T
        found[:, side] = (basis * weights.T[:, None]) @ (basis.T @ np.linalg.inv(plain_mass))
    return found
