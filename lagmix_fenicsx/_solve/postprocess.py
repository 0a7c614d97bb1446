"""Stenberg's local reconstruction of the mixed pressure.

In each cell, find p* of the Lagrange degree with the mean of p_M such that

    (K grad p*, grad w) = (K b - u_M, grad w)   for every such w.
"""

import numpy as np

from .._model.discrete.solved import Solved
from .._model.quadrature.cover import with_rule
from .._model.quadrature.rules import gauss
from .._proof.sample import Sample
from .fast.congruence import CongruenceClasses, apply
from .fast.kernels import kernels, variant_of


def reconstruct(
    solved: Solved, congruent: CongruenceClasses, cells: np.ndarray | None
) -> np.ndarray:
    """The nodal values of p*, found as a correction to p_L, in the given cells at least."""
    discrete, kind = solved.discrete, congruent.kind
    rule = gauss(solved.mesh.cell, solved.loads.degree)
    pressure = solved.pressure_lagrange.copy()
    stiffness = kernels(variant_of(solved.loads))["lagrange"][0]
    wanted = None if cells is None else np.isin(np.arange(len(kind)), cells)
    for classes, matrices, members in congruent.batches(solved.loads, stiffness, wanted):
        # Adding a constant to every entry removes the null space and leaves the solution alone.
        inverses = np.linalg.inv(matrices + matrices[:, :1, :1] / matrices.shape[1])
        for batch in (b for part in members for b in with_rule(solved.mesh, rule, part)):
            s = Sample(solved, batch)
            load = -s.against_gradients(s.difference) / discrete.scale[s.cells, None]
            change = apply(inverses, kind[s.cells] - classes.start, load)
            gap = (
                s.pressure_mixed - s.pressure_lagrange - rule.evaluate(discrete.bases.nodal, change)
            )
            pressure[s.cells] += change + (batch.integral(gap) / batch.integral(1.0))[:, None]
    return pressure
