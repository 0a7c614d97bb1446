"""The terms eta, osc and flux of the bound, each with an entry for every local cell.

The fourth term, lift, is in `lifting.py`. Below, lambda is the least eigenvalue of K in the cell,
and v is any function that vanishes where the pressure is held.
"""

import numpy as np

from .._mesh.distributed import Mesh
from . import constants
from .integrals import Integrals


def eta(sums: Integrals) -> np.ndarray:
    """The term eta = ||u_L - u_M||, with the bound on its quadrature error.

    By Cauchy and Schwarz, (u_L - u_M, grad v) <= eta ||K grad v|| in the cell. The norm includes
    the cell's facets on a transfer boundary.
    """
    return np.sqrt(sums.squared_difference + sums.difference_quadrature_error)


def osc(mesh: Mesh, sums: Integrals) -> np.ndarray:
    """The term osc = C ||f - div u_M|| / sqrt(lambda), where C is Poincare's constant of the cell.

    Poincare's inequality is ||v - mean|| <= C ||grad v||. So it gives
    (f - div u_M, v - mean) <= osc ||K grad v||. The allowance pays for the mean.
    """
    residual = np.sqrt(sums.squared_residual)
    if constants.has_convex_cells(mesh.base):
        residual += _change_of_mean(sums)
        constant = constants.convex_poincare(mesh.diameters)
    else:
        cells = np.arange(len(residual))
        poincare = constants.on_reference_cell(mesh.base, mesh.nodes).poincare
        constant = poincare * constants.gradient_factor(mesh, cells, sums.least_determinant)
    return np.asarray(constant * residual / np.sqrt(sums.least_permeability))


def _change_of_mean(sums: Integrals) -> np.ndarray:
    """What osc adds to the residual's norm, because a convex cell's inequality has another mean.

    That inequality takes the true mean of v, and the allowance the mean over the reference cell.
    In an affine cell they are equal. In any other, by Cauchy and Schwarz, they differ by at most
    ||v - mean|| / sqrt(least determinant * reference volume), and the imbalance multiplies that.
    """
    is_affine = np.isinf(sums.least_determinant)
    # No reference cell has a volume below 1/6.
    per_imbalance = np.sqrt(6 / sums.least_determinant.clip(1e-300))
    return np.where(is_affine, 0.0, sums.largest_imbalance * per_imbalance)


def flux(mesh: Mesh, sums: Integrals) -> np.ndarray:
    """The term flux = C ||q - u_M.n|| / sqrt(lambda) on each facet, with the trace constant C.

    The trace inequality is ||v - mean|| <= C ||grad v||, with the first norm on a facet. So it
    gives <q - u_M.n, v - mean> <= flux ||K grad v||. The allowance pays for the mean.
    """
    missed = np.sqrt(sums.squared_missed_flux).sum(axis=0)
    cells = np.flatnonzero(missed)
    trace = constants.on_reference_cell(mesh.base, mesh.nodes[cells]).trace
    missed[cells] *= trace * constants.gradient_factor(mesh, cells, sums.least_determinant)
    return np.asarray(missed / np.sqrt(sums.least_permeability))
