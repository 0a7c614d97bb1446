"""The two discrete solutions at a point, as the mean over the cells that touch it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._mesh.geometry import times
from ...._model.discrete.solved import Solved
from ...._model.quadrature.batch import Batch
from ...._model.quadrature.rules import Rule
from ...._system.parallel import collective_errors, largest, total
from ...sample import Sample
from .location import Location


@dataclass(frozen=True)
class Probe:
    """What each method gives at a point.

    Attributes:
        curvature: An estimate of how fast the slope changes from place to place.
        near: Which local cells touch the point.
    """

    pressure_lagrange: float
    pressure_mixed: float
    slope_lagrange: np.ndarray
    slope_mixed: np.ndarray
    curvature: float
    near: np.ndarray


def probe(
    solved: Solved,
    location: Location,
    postprocess: Callable[[Solved, np.ndarray], np.ndarray] | None = None,
) -> Probe:
    """Both solutions at a point. With `postprocess`, the mixed pressure is improved by that."""
    discrete = solved.discrete
    mesh, dim = solved.mesh, solved.mesh.cell.dim
    cells, reference = location.in_refinement(mesh)
    sums, curvature = np.zeros(3 + 2 * dim), 0.0
    with collective_errors(mesh.comm):
        if len(cells):
            # A formula may jump on a facet, so the data are taken just inside each cell.
            rule = Rule((reference + 1e-13 * (mesh.cell.centre - reference))[None])
            sample = Sample(solved, Batch(mesh, cells, None, rule, mesh.base.affine))
            mixed = sample.pressure_mixed
            if postprocess:
                mixed = rule.evaluate(discrete.bases.nodal, postprocess(solved, cells)[cells])
            slope_mixed = sample.slope - times(sample.resistance, sample.difference)
            rows = [
                np.ones_like(mixed),
                sample.pressure_lagrange,
                mixed,
                *sample.slope,
                *slope_mixed,
            ]
            sums[:] = np.sum(rows, axis=(1, 2))
            curvature = _curvature(solved, cells, sample)
    sums = total(mesh.comm, sums)
    means = sums[1:] / max(sums[0], 1)
    return Probe(
        pressure_lagrange=float(means[0] + solved.loads.reference_pressure),
        pressure_mixed=float(means[1] + solved.loads.reference_pressure),
        slope_lagrange=means[2 : 2 + dim],
        slope_mixed=means[2 + dim :],
        curvature=largest(mesh.comm, np.array(curvature)),
        near=np.isin(np.arange(len(mesh.parent)), cells),
    )


def _curvature(solved: Solved, cells: np.ndarray, at_point: Sample) -> float:
    """The largest change of Lagrange's slope between the point and a vertex, for each length.

    The two methods' difference counts too, since a slope of order 1 is constant in a simplex.
    """
    mesh = solved.mesh
    vertices = mesh.cell.vertices + 0.1 * (mesh.cell.centre - mesh.cell.vertices)
    around = Sample(solved, Batch(mesh, cells, None, Rule(vertices), mesh.base.affine))
    change = np.linalg.norm(around.slope - at_point.slope, axis=0)
    change += np.linalg.norm(times(around.resistance, around.difference), axis=0)
    distance = np.linalg.norm(around.batch.mapping.x - at_point.batch.mapping.x, axis=0)
    return float(np.max(change / np.maximum(distance, 0.01 * mesh.diameters[cells])))
