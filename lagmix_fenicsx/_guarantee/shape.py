"""An estimate of how much the gap between mesh and drawing changes an answer.

To first order, moving a boundary or an interface changes an output by the volume that it sweeps
times products of the primal and the adjoint solution (Hadamard). Here all their signs are taken as
equal, so no part cancels another.
"""

import numpy as np

from .._mesh.base import GAP
from .._mesh.geometry import dot, times
from .._methods.solve import Solved
from .._quadrature.batch import Batch
from .._quadrature.cover import facets, with_rule
from .._quadrature.rules import gauss
from .._system.parallel import collective_errors, total
from .sample import Sample

# The estimate is first order and made from an approximate solution, so it is doubled.
_SAFETY = 2


def effect(primal: Solved, adjoint: Solved, offset: float = 0.0) -> float:
    """The estimate for the output with this adjoint, or for the energy if that is the primal.

    The output sees p_L plus the offset.
    """
    discrete = primal.discrete
    mesh, degree = discrete.mesh, 2 * discrete.order
    swept, distance, stretch = mesh.base.fields[GAP][mesh.parent].T

    def density(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """What a unit of volume is worth and, on a facet, what a unit of area is worth."""
        p, z = Sample(primal, batch), Sample(adjoint, batch)
        speeds = [
            dot(s.velocity_lagrange, times(s.resistance, s.velocity_lagrange)) for s in (p, z)
        ]
        levels = np.abs(p.pressure_lagrange + offset), np.abs(z.pressure_lagrange)
        volume = (
            np.sqrt(speeds[0] * speeds[1]) + abs(p.source) * levels[1] + abs(z.source) * levels[0]
        )
        if batch.side is None:
            return volume, 0 * volume
        return volume, abs(p.outflow_mixed) * levels[1] + abs(z.outflow_mixed) * levels[0]

    sums = np.zeros(3)
    with collective_errors(mesh.comm):
        for batch in with_rule(mesh, gauss(mesh.cell, degree), np.flatnonzero(swept)):
            sums[0] += batch.integral(density(batch)[0]) @ swept[batch.cells]
        for condition in discrete.darcy.conditions:
            for cells, side in facets(mesh, condition.labels):
                for batch in with_rule(
                    mesh, gauss(mesh.cell, degree, side), cells[swept[cells] > 0], side
                ):
                    volume, area = map(batch.integral, density(batch))
                    sums[1] += volume @ distance[batch.cells]
                    sums[2] += area @ stretch[batch.cells] * (not condition.holds_pressure)
    # The cells' means also cover interfaces, and the facets' own values cover thin layers.
    in_cells, on_facets, by_area = total(mesh.comm, sums)
    return float(_SAFETY * (max(in_cells, on_facets) + by_area))
