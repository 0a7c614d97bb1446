"""What a certification is to make small, and how far each such thing is from its tolerance."""

from dataclasses import dataclass

import numpy as np

from .._problem.case import Case
from .measure import Measured

# An interval that holds zero is narrow enough at this share of the tolerance, of its natural size.
_ZERO = 1e-2


@dataclass(frozen=True)
class Target:
    """The squared velocity bound, or the half-width of an output.

    Attributes:
        error: Its size now, without the effect of the shape.
        wanted: The size that is to be reached.
        shares: Each local cell's part of the error.
        guaranteed: Whether the error is a bound.
        hopeless: Whether no refinement will make it one.
        unresolved: The local cells in which refinement would remove a doubt.
        floor: The part that rounding and the solver's residual explain.
        shape: The estimated effect of the gap between mesh and drawing.
        allowed: The effect that is aimed for, and the most that is accepted.
    """

    error: float
    wanted: float
    shares: np.ndarray
    guaranteed: bool
    hopeless: bool
    unresolved: np.ndarray
    floor: float
    shape: float
    allowed: tuple[float, float]

    @property
    def excess(self) -> float:
        """The factor by which the error must still fall."""
        return self.error / max(self.wanted, 1e-300)

    @property
    def met(self) -> bool:
        return self.guaranteed and self.excess <= 1 and self.shape <= self.allowed[1]


def targets(case: Case, measured: Measured, tolerance: float) -> list[Target]:
    """The outputs that were asked for and can have an interval, or else the velocity."""
    found = []
    for goal in (goal for goal in case.goals if goal.request.asked):
        enclosed, output = (
            measured.enclosed[goal.request.name],
            measured.row.outputs[goal.request.name],
        )
        if enclosed.hopeless or goal.adjoint is None:
            continue
        factor, shape = abs(goal.factor), output.shape_effect
        shares = enclosed.shares * factor
        width = output.half_width or abs(output.lagrange - output.mixed)
        natural = factor * enclosed.natural
        wanted = goal.request.tolerance or tolerance * abs(output.value)
        if abs(output.value) <= width and not goal.request.tolerance:
            # Its sign is unknown, so it may be zero, and then no relative width can be reached.
            wanted = max(_ZERO * tolerance, 1e-11) * natural + factor * 10 * enclosed.floor
        found.append(
            Target(
                width - shape,
                wanted - min(shape, wanted / 10),
                shares,
                output.guaranteed,
                False,
                enclosed.unresolved | measured.certificate.verdict.unresolved,
                factor * (enclosed.floor + 2 * goal.error),
                shape,
                (wanted / 10,) * 2,
            )
        )
    exact = any(
        goal.request.asked and measured.row.outputs[goal.request.name].guaranteed
        for goal in case.goals
    )
    if not found and not exact and not case.blocked:
        found = [_velocity(part, tolerance) for part in (measured, measured.hollow) if part]
    return found


def _velocity(measured: Measured, tolerance: float) -> Target:
    row, bound = measured.row, measured.certificate
    energy = row.velocity_norm**2
    # The energy's interval is as narrow as the tolerance squared, and the shape must keep it so.
    aim = max(
        tolerance**2, 1e-10 if measured.solved.discrete.mesh.cell.dim == 2 else tolerance / 100
    )
    return Target(
        row.error_bound**2,
        tolerance**2 * energy,
        bound.shares,
        row.bound_guaranteed,
        bound.verdict.permanent,
        bound.verdict.unresolved,
        (4 * row.bound_terms["residual"]) ** 2,
        row.shape_effect,
        (aim * energy / 10, max(tolerance, aim) * energy / 10),
    )
