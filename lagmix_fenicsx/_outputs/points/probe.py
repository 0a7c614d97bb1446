"""The two discrete solutions at a point, as the mean over the cells that touch it."""

from dataclasses import dataclass

import numpy as np

from ..._guarantee.postprocess import reconstruct
from ..._guarantee.sample import Sample
from ..._mesh.geometry import times
from ..._methods.solve import Solved
from ..._quadrature.batch import Batch
from ..._quadrature.rules import Rule
from ..._system.parallel import collective_errors, total
from .location import Location


@dataclass(frozen=True)
class Probe:
    """What each method gives at a point.

    Attributes:
        near: Which local cells touch the point.
    """

    pressure_lagrange: float
    pressure_mixed: float
    slope_lagrange: np.ndarray
    slope_mixed: np.ndarray
    near: np.ndarray


def probe(solved: Solved, location: Location, postprocessed: bool = False) -> Probe:
    """Both solutions at a point. The mixed pressure is `postprocessed` if that is asked for."""
    discrete = solved.discrete
    mesh, dim = discrete.mesh, discrete.mesh.cell.dim
    cells, reference = location.in_refinement(mesh)
    sums = np.zeros(3 + 2 * dim)
    with collective_errors(mesh.comm):
        if len(cells):
            # A formula may jump on a facet, so the data are taken just inside each cell.
            rule = Rule((reference + 1e-13 * (mesh.cell.centre - reference))[None])
            sample = Sample(solved, Batch(mesh, cells, None, rule, mesh.base.affine))
            mixed = sample.pressure_mixed
            if postprocessed:
                mixed = rule.evaluate(discrete.bases.nodal, reconstruct(solved, cells)[cells])
            slope_mixed = sample.slope - times(sample.resistance, sample.difference)
            rows = [
                np.ones_like(mixed),
                sample.pressure_lagrange,
                mixed,
                *sample.slope,
                *slope_mixed,
            ]
            sums[:] = np.sum(rows, axis=(1, 2))
    sums = total(mesh.comm, sums)
    means = sums[1:] / max(sums[0], 1)
    return Probe(
        pressure_lagrange=float(means[0] + discrete.reference_pressure),
        pressure_mixed=float(means[1] + discrete.reference_pressure),
        slope_lagrange=means[2 : 2 + dim],
        slope_mixed=means[2 + dim :],
        near=np.isin(np.arange(len(mesh.parent)), cells),
    )
