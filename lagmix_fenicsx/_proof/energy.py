"""The energy bracket: an interval for the true energy, as wide as the square of the bound.

With exact data and solves its ends are the two methods' energies. As it is written here, it holds
for any continuous p_L, however inexactly that was solved for.
"""

import numpy as np

from .._system.parallel import total
from .allowance import ROUNDING
from .bounded import Bounded
from .lifting import floating_levels
from .rounding import effect_of_rounded_data


def energy_bracket(primal: Bounded) -> tuple[float, float] | None:
    """The ends of the interval, in the two cases that have one.

    If all given pressures are equal, E = 2 work(p_L) - ||u_L||^2 + ||u - u_L||^2, where the work
    is that of the source and the given flows. If nothing but the given pressures drives the flow,
    and p_L meets them, E = ||u_L||^2 - ||u - u_L||^2. The bound limits the last term of each.
    """
    sums, bound = primal.sums, primal.bound
    darcy = primal.solved.darcy
    if primal.verdict.doubts or not darcy.body_force.zero:
        return None
    parts = (
        sums.energy_lagrange,
        sums.lagrange_quadrature_error,
        sums.work,
        sums.work_quadrature_error,
    )
    energy, quadrature_error, work, work_quadrature_error = total(
        primal.solved.mesh.comm, np.sum(parts, axis=1)
    ).tolist()
    quadrature_error += ROUNDING * energy
    given_levels = {condition.level for condition in darcy.level_fixing}
    if len(given_levels) > 1 or None in given_levels:
        # The energy is quadratic in the given pressures, so to first order it changes by twice
        # their change times the outflow. That is an estimate, and is doubled to cover the rest.
        quadrature_error += 4 * effect_of_rounded_data(primal.solved, primal.solved)

    if all(
        condition.level == primal.solved.loads.reference_pressure
        for condition in darcy.level_fixing
    ):
        levels = floating_levels(primal.solved)
        work -= sum(condition.flow * levels[condition] for condition in darcy.floating)
        quadrature_error += 2 * work_quadrature_error
        low = 2 * work - energy
        high = low + bound.value**2
    elif darcy.source.zero and not darcy.has_given_flow and bound.lifted == 0:
        low = energy - bound.value**2
        high = energy
    else:
        return None
    return max(low - quadrature_error, 0), high + quadrature_error
