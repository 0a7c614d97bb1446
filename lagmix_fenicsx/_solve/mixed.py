"""The mixed method.

Find the Raviart-Thomas velocity u, with u.n = q on the flux boundary, and the discontinuous
pressure p such that

    (K^-1 u, v) + <u.n / h, v.n> - (p, div v) = (b, v) - <g, v.n> - <a, v.n>
                                 - (div u, w) = -(f, w)

for every v with v.n = 0 there, and every w. The brackets are integrals over the pressure and
transfer boundaries, which the conditions supply.

The fast solvers run only the integrals over cells from these forms, and add the others themselves.
"""

import numpy as np
import ufl
from ufl import dot, inv

from .terms import Terms


def forms(space: ufl.FunctionSpace, data: Terms) -> tuple[ufl.Form, ufl.Form]:
    """The bilinear and the linear form."""
    (u, p), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    K, b, f, dx, div = data.K, data.b, data.f, data.dx, data.div
    n = ufl.FacetNormal(space.ufl_domain())
    a = (dot(inv(K) * u, v) - p * div(v) - div(u) * w) * dx
    L = dot(b, v) * dx - f * w * data.dx_source
    for condition, given in data.boundaries:
        terms = condition.mixed_terms(dot(u, n), dot(v, n), given)
        a += terms.bilinear
        L += terms.linear
    return a, L


def eliminate(
    matrices: np.ndarray, coupling: np.ndarray, orientation: np.ndarray, held: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Solve a stack of cell problems in terms of the pressure on their facets.

    Args:
        matrices: The cell matrices.
        coupling: The map from the velocity's facet coefficients to outflow moments.
        orientation: The sign of each cell's Jacobian.
        held: Which facet coefficients are held at zero, as those on the axis are.

    Returns:
        The maps from the load, and from the facet pressures, to the cell's state: the outflow
        moments, then the interior velocity and the pressure.
    """
    shared = coupling.shape[-1]
    signed = orientation[:, None, None] * coupling
    if held is None:
        gain = np.linalg.inv(matrices)
    else:
        cells, rows = np.nonzero(held)
        matrices[cells, rows] = matrices[cells, :, rows] = 0
        matrices[cells, rows, rows] = 1
        gain = np.linalg.inv(matrices)
        gain[cells, rows, rows] = 0
    gain[:, :shared] = signed @ gain[:, :shared]
    return gain, -(gain[:, :, :shared] @ signed.mT)
