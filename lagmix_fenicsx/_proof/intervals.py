"""Guaranteed intervals for an output, from its adjoint, and for the energy; see docs/intervals.md.

With R the residual of p_L in the weak form, z_L the adjoint's Lagrange solution, and B+ and B- the
bounds of the combined problems  kappa * primal +- adjoint / kappa,

    J(p) - J(p_L) - R(z_L)   lies in   [ -B-^2 / 4, B+^2 / 4 ].

`pair.py` integrates the centre J(p_L) + R(z_L).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._model.discrete.solved import Solved
from .._model.integrate import Integral
from .._results import doubts
from .._system.parallel import largest, total
from . import terms
from .allowance import ROUNDING, Carry, effect_of_rounded_data, noise
from .bounded import Bounded, Verdict, bounded
from .integrals import totals
from .lifting import floating_levels
from .pair import Pair, floating_part, integrate_pair

# The rounding of a body force, as a share of its size: a few units in the last place.
_ROUNDED_FORCE = 1e-15


@dataclass(frozen=True, kw_only=True)
class OutputInterval:
    """What is known of a linear functional of the solution.

    Attributes:
        lagrange, mixed: Its value by each method.
        low, high: The ends of its interval, which holds unless the verdict has doubts.
        shares: Each local cell's part of the half-width.
        natural: The size against which a value counts as zero.
        floor: The part of the half-width that no refinement removes.
        first_order: How much the allowances and the solvers' quadrature may change the functional
            of a solution. They enter the interval only at second order.
    """

    lagrange: float
    mixed: float
    low: float
    high: float
    verdict: Verdict
    shares: np.ndarray
    natural: float = 0.0
    floor: float = 0.0
    first_order: float = 0.0

    def plus(self, constant: Integral, shares: np.ndarray | None = None) -> "OutputInterval":
        """The functional plus a constant. If refinement lowers its error, `shares` says where."""
        if not np.isfinite(constant.error):
            interval = self.plus(Integral(constant.value))
            return interval.doubted(doubts.UNBOUNDED_WEIGHT)
        rounding = ROUNDING * abs(constant.value)
        error = constant.error + rounding
        return replace(
            self,
            lagrange=self.lagrange + constant.value,
            mixed=self.mixed + constant.value,
            low=self.low + constant.value - error,
            high=self.high + constant.value + error,
            shares=self.shares if shares is None else self.shares + shares,
            floor=self.floor + 2 * (error if shares is None else rounding),
        )

    def scaled(self, factor: float) -> "OutputInterval":
        """A multiple of the functional."""
        low, high = sorted((factor * self.low, factor * self.high))
        return replace(
            self,
            lagrange=factor * self.lagrange,
            mixed=factor * self.mixed,
            low=low,
            high=high,
            shares=abs(factor) * self.shares,
            natural=abs(factor) * self.natural,
            floor=abs(factor) * self.floor,
            first_order=abs(factor) * self.first_order,
        )

    def divided(self, divisor: Integral) -> "OutputInterval":
        """The functional over a positive number that is known to within an error."""
        share = divisor.error / (divisor.value - divisor.error)
        error = share * max(abs(self.low), abs(self.high)) if 0 <= share < 1 else np.inf
        return self.plus(Integral(error=error)).scaled(1 / divisor.value)

    def doubted(self, reason: str) -> "OutputInterval":
        """The same, with a doubt that no refinement removes in place of any others."""
        return replace(self, verdict=replace(self.verdict, doubts=(reason,), permanent=True))


def output_interval(
    primal: Bounded, adjoint: Solved, carry: Carry, accuracy: float, level: float = 0.0
) -> OutputInterval:
    """The interval for the functional of this adjoint, taken of the pressure less a level."""
    comm = adjoint.mesh.comm
    offset = primal.solved.loads.reference_pressure - level
    sums, pair = integrate_pair(primal.solved, adjoint, offset, accuracy)
    dual = bounded(adjoint, sums, carry)
    centre, quadrature_error = Integral(
        *totals(comm, pair.centre, pair.centre_quadrature_error)
    ).plus(floating_part(primal.solved, adjoint, offset))
    product, core_energy = totals(comm, pair.product, pair.core_energy)

    # This kappa makes the two combined problems equally accurate, and so the interval narrowest.
    kappa = (max(dual.bound.value, 1e-140) / max(primal.bound.value, 1e-140)) ** 0.5
    below = combined_bound(primal, dual, pair, kappa, sign=-1) ** 2 / 4
    above = combined_bound(primal, dual, pair, kappa, sign=+1) ** 2 / 4
    if primal.bound.value == 0 or dual.bound.value == 0:  # Then kappa may be taken to its limit.
        below = above = 0.0
    natural = primal.bound.size * dual.bound.size
    rounded_data = effect_of_rounded_data(primal.solved, adjoint) + _ROUNDED_FORCE * natural
    rounded_data += primal.bound.allowance.rounded_velocity * dual.bound.size
    # The centre is that of p_L and z_L, and the law above holds for these plus their liftings.
    lifted = dual.bound.value * primal.bound.lifted + primal.bound.value * dual.bound.lifted
    at_core = largest(comm, pair.core_norm) * (core_energy**0.5 + primal.bound.value)
    error = quadrature_error + rounded_data + lifted + at_core
    shares = (kappa**2 * primal.shares + dual.shares / kappa**2) / 4 + pair.centre_quadrature_error
    if 0 < at_core < np.inf:
        shares += at_core * pair.core_norm / total(comm, np.array(pair.core_norm.sum()))
    of_noise = noise(primal.solved) * dual.bound.value + noise(adjoint) * primal.bound.value
    verdict = _verdict(primal, dual, error)
    if verdict.permanent:
        # An energy may be infinite. Then only cells in which both errors are large count.
        shares = primal.bound.indicators * dual.bound.indicators
    return OutputInterval(
        lagrange=centre,
        mixed=centre + product,
        low=centre - below - error,
        high=centre + above + error,
        verdict=verdict,
        shares=shares,
        natural=natural,
        floor=2 * (ROUNDING * (natural + abs(centre)) + rounded_data + of_noise),
        first_order=_shared_error(primal) * dual.bound.size
        + dual.bound.allowance.total * primal.bound.size,
    )


def _shared_error(primal: Bounded) -> float:
    """The part of the bound that may change both solutions' outputs alike, and at first order."""
    # Both solvers integrate a body force with one fixed rule, whose error only the bound measures.
    if primal.solved.darcy.body_force.varies:
        return primal.bound.value
    return primal.bound.allowance.total


def combined_bound(primal: Bounded, dual: Bounded, pair: Pair, kappa: float, sign: int) -> float:
    """The bound of the problem  kappa * primal + sign * adjoint / kappa.

    Its eta follows from the two differences and their scalar product. The other terms are norms,
    so by the triangle inequality each is at most the weighted sum of the two problems' own.
    """
    squared = kappa**2 * pair.squared_difference + dual.sums.squared_difference / kappa**2
    squared += sign * 2 * pair.product
    of_adjoint = np.sqrt(dual.sums.difference_quadrature_error) / kappa
    quadrature_error = (kappa * np.sqrt(pair.quadrature_error) + of_adjoint) ** 2
    # Where the quadrature is loose, the triangle inequality gives the smaller eta too.
    by_triangle = kappa * terms.eta(primal.sums) + terms.eta(dual.sums) / kappa
    eta = np.minimum(np.sqrt((squared + quadrature_error).clip(0)), by_triangle)
    indicators = eta + kappa * primal.bound.data_terms + dual.bound.data_terms / kappa
    main_part = float(total(primal.solved.mesh.comm, np.array(indicators @ indicators))) ** 0.5
    return main_part + kappa * primal.bound.allowance.total + dual.bound.allowance.total / kappa


def _verdict(primal: Bounded, dual: Bounded, error: float) -> Verdict:
    verdict = primal.verdict.joined(dual.verdict)
    if primal.verdict.doubts:
        return replace(verdict, doubts=primal.verdict.doubts)
    if dual.verdict.doubts == (doubts.PRESSURES_DISAGREE,):
        return replace(verdict, doubts=(doubts.TOUCHING_PRESSURES,))
    if not np.isfinite(error) and not verdict.doubts:
        return replace(verdict, doubts=(doubts.UNBOUNDED_WEIGHT,), permanent=True)
    return verdict


def energy_bracket(primal: Bounded) -> tuple[float, float] | None:
    """An interval for the true energy, as wide as the squared bound, in the two cases with one.

    With exact data and solves its ends are the two methods' energies. As it is written here, it
    holds for any continuous p_L, however inexactly that was solved for.

    If all given pressures are equal, E = 2 work(p_L) - ||u_L||^2 + ||u - u_L||^2, where the work
    is that of the source and the given flows. If nothing but the given pressures drives the flow,
    and p_L meets them, E = ||u_L||^2 - ||u - u_L||^2. The bound limits the last term of each.
    """
    sums, bound = primal.sums, primal.bound
    darcy, comm = primal.solved.darcy, primal.solved.mesh.comm
    if primal.verdict.doubts or not darcy.body_force.zero:
        return None
    energy, quadrature_error = totals(comm, sums.energy_lagrange, sums.lagrange_quadrature_error)
    work, work_quadrature_error = totals(comm, sums.work, sums.work_quadrature_error)
    quadrature_error += ROUNDING * energy + 2 * bound.allowance.rounded_velocity * bound.size
    given_levels = {condition.level for condition in darcy.level_fixing}
    if len(given_levels) > 1 or None in given_levels:
        # The energy is quadratic in the given pressures, so to first order it changes by twice
        # their change times the outflow. That is an estimate, and is doubled to cover the rest.
        quadrature_error += 4 * effect_of_rounded_data(primal.solved, primal.solved)

    if given_levels <= {primal.solved.loads.reference_pressure}:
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
