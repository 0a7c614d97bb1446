"""The Lagrange method.

Find the continuous pressure p, equal to g on the pressure boundary, such that

    (K grad p, grad w) + <h p, w> = (f, w) + (K b, grad w) - <q, w> + <h a, w>

for every w that vanishes there. The brackets are integrals over the flux and transfer boundaries,
which the conditions supply.

The fast solvers run only the integrals over cells from these forms, and add the others themselves.
"""

import numpy as np
import ufl
from ufl import dot, grad

from .._model.discrete.bases import lagrange_element
from .terms import Terms


def forms(space: ufl.FunctionSpace, data: Terms) -> tuple[ufl.Form, ufl.Form]:
    """The bilinear and the linear form."""
    p, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    K, b, f, dx = data.K, data.b, data.f, data.dx
    a = dot(K * grad(p), grad(w)) * dx
    L = f * w * data.dx_source + dot(K * b, grad(w)) * dx
    for condition, given in data.boundaries:
        terms = condition.lagrange_terms(p, w, given)
        a += terms.bilinear
        L += terms.linear
    return a, L


def skeleton_size(cell: str, order: int) -> int:
    """The number of nodes on the boundary of a cell. Basix lists them first."""
    nodes = lagrange_element(cell, order)
    return int(nodes.dim - len(nodes.entity_dofs[-1][0]))


def eliminate(matrices: np.ndarray, shared: int) -> tuple[np.ndarray, np.ndarray]:
    """Condense the interior nodes of a stack of cell matrices.

    Returns:
        The maps from the load, and from the pressures at the `shared` boundary nodes, to the
        cell's state: the outflow at those nodes, then the interior pressures.
    """
    inverse = np.linalg.inv(matrices[:, shared:, shared:])
    gain = np.zeros_like(matrices)
    gain[:, :shared, :shared] = np.eye(shared)
    gain[:, :shared, shared:] = -matrices[:, :shared, shared:] @ inverse
    gain[:, shared:, shared:] = inverse
    return gain, -(gain @ matrices[:, :, :shared])
