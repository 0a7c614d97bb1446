"""Comparing an output's interval with its plain value, which needs no adjoint.

An interval rests on an adjoint that must state the output rightly, and the proof cannot see a slip
in that statement. But the output's definition can be applied to each of the two solutions as well.
Those values have no guarantee, yet the interval must lie near them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._results import doubts
from ..._system.parallel import largest, total
from ..bounded import Bounded
from ..hypotheses import Verdict
from ..intervals import OutputInterval

# Both methods may err on the same side, by this many times their distance and the interval's width.
_LENIENCY = 4
# The plain values are summed with no care for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Plain:
    """An output's definition, applied to each solution.

    Attributes:
        uncertainty: An estimate of an error that both values may share.
        near: The local cells at its point, if it has one.
    """

    lagrange: float
    mixed: float
    uncertainty: float = 0.0
    near: np.ndarray | bool = False

    def mapped(self, factor: float, offset: float = 0.0) -> "Plain":
        """The plain values of  factor * output + offset."""
        return replace(
            self,
            lagrange=factor * self.lagrange + offset,
            mixed=factor * self.mixed + offset,
            uncertainty=abs(factor) * self.uncertainty,
        )


def slope_errors(primal: Bounded) -> np.ndarray:
    """A generous estimate of the error of the pressure's gradient in each local cell."""
    discrete = primal.solved.discrete
    error = primal.bound.indicators + primal.bound.allowance.unlifted_by_cell
    return np.asarray(error / np.sqrt(primal.sums.least_permeability * discrete.volume))


def pressure_errors(primal: Bounded) -> np.ndarray:
    """The same for the pressure, without what cells far away add to it."""
    return np.asarray(slope_errors(primal) * primal.solved.mesh.diameters)


def flow_error(primal: Bounded) -> float:
    """How far a plain flow may be off because the cells do not balance. This is collective."""
    solved = primal.solved
    return float(total(solved.mesh.comm, primal.sums.largest_imbalance.sum()))


def discrepancy(interval: OutputInterval, plain: Plain) -> float:
    """The distance between an interval and the plain values, as a multiple of what is accepted."""
    low, high = sorted((plain.lagrange, plain.mixed))
    distance = max(interval.low - high, low - interval.high, 0.0)
    accepted = _LENIENCY * (high - low + interval.high - interval.low + plain.uncertainty)
    accepted += interval.first_order + _ROUNDING * (interval.natural + max(abs(low), abs(high)))
    return distance / max(accepted, 1e-300)


def reconciled(interval: OutputInterval, plain: Plain, primal: Bounded) -> OutputInterval:
    """The interval, with a doubt if it lies far from the plain values. This is collective.

    Refinement then goes on where the solutions are worst, which removes an innocent discrepancy.
    """
    if interval.verdict.doubts or discrepancy(interval, plain) <= 1:
        return interval
    comm = primal.solved.mesh.comm
    worst = primal.shares >= 0.1 * largest(comm, primal.shares)
    verdict = Verdict(unresolved=worst | plain.near, doubts=(doubts.UNRECONCILED,))
    return replace(interval, lagrange=plain.lagrange, mixed=plain.mixed, verdict=verdict)
