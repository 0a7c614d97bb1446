"""Stenberg's local reconstruction of the mixed pressure.

In each cell, find p* of the Lagrange degree with the mean of p_M such that

    (K grad p*, grad w) = (K b - u_M, grad w)   for every such w.
"""

import numpy as np

from .._methods.compiled import kernels
from .._methods.congruence import apply
from .._methods.solve import Solved
from .sample import gauss, samples


def reconstruct(solved: Solved) -> np.ndarray:
    """The nodal values of p* in each cell, found as a correction to p_L."""
    discrete, shapes = solved.discrete, solved.shapes
    rule = gauss(discrete.mesh.cell.name, discrete.order, discrete.variant.degree)
    pressure = solved.solution.pressure_lagrange.copy()
    stiffness = kernels(discrete.variant)["lagrange"][0]
    for classes, matrices, members in shapes.batches(discrete, stiffness):
        # Adding a constant to every entry removes the null space and leaves the solution alone.
        inverses = np.linalg.inv(matrices + matrices[:, :1, :1] / matrices.shape[1])
        for s in (s for cells in members for s in samples(solved, rule, cells)):
            load = s.against_gradients(s.velocity_lagrange - s.velocity_mixed)
            load /= discrete.scale[s.cells, None]
            change = apply(inverses, shapes.kind[s.cells] - classes.start, load)
            gap = s.pressure_mixed - s.pressure_lagrange - rule.nodal @ change.T
            pressure[s.cells] += change + (s.integral(gap) / s.dx.sum(axis=0))[:, None]
    return pressure
