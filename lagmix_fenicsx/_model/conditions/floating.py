"""A floating boundary: the pressure is one unknown constant, and the total outflow is given."""

from dataclasses import dataclass, replace
from typing import Self

from ..._system.errors import InputError
from .. import integrate
from ..fields import algebra
from ..fields.field import Field
from .base import AdjointPart, Weights
from .pressure import Pressure


@dataclass(frozen=True, eq=False, kw_only=True)
class Floating(Pressure):
    """The solvers treat it as a given pressure, whose level they set to give the flow.

    Attributes:
        flow: The total outflow.
        flow_error: For an adjoint, a bound on the error with which that was integrated.
    """

    flow: float
    flow_error: float = 0.0

    fixes_level = False

    @property
    def level(self) -> None:
        return None

    def without_data(self, zero: Field) -> Self:
        return replace(self, value=zero, flow=0.0, flow_error=0.0)

    def adjoint(self, weights: Weights) -> AdjointPart:
        """The pressure is constant, so only the integral of its weight counts, as an inflow.

        The total outflow is known, and its part is left to the output that asks for it.
        """
        weight = weights.on_pressure
        inflow, error = integrate.weight_on_boundary(weight, self.labels)
        if not error <= 1e-10 * integrate.boundary_size(weight.mesh, self.labels) * weight.typical:
            raise InputError(
                f"the weight jumps or is too steep on the floating boundary {self.name!r}; ask for "
                "the mean there, and use it in a formula"
            )
        own = replace(self, flow=-inflow, flow_error=error)
        return AdjointPart(own, on_datum=algebra.scaled(weight, 0.0))
