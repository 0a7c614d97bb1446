"""A given pressure: p = g."""

from dataclasses import dataclass, replace

from ufl.core.expr import Expr

from .base import (
    AdjointPart,
    BoundTerm,
    Condition,
    FormData,
    FormTerms,
    Sensitivity,
    State,
    Weights,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pressure(Condition):
    """The value is the pressure g."""

    fixes_level = True
    holds_pressure = True
    holds_outflow = False
    bound_term = BoundTerm.LIFT

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        return FormTerms(linear=-data.value * v_n * data.ds)

    def adjoint(self, weights: Weights) -> AdjointPart:
        """The pressure is known here, and the weight on the outflow is the adjoint's pressure."""
        return AdjointPart(replace(self, value=weights.on_outflow), on_datum=weights.on_pressure)

    def shape_sensitivity(self, primal: State, adjoint: State) -> Sensitivity:
        """The term is (g - p) u*.n + (g* - z) u.n, which vanishes, though its slope does not."""
        return Sensitivity(
            per_distance={
                "slope of the pressure": -primal.pressure_slope * adjoint.outflow,
                "slope of the given pressure": primal.value_slope * adjoint.outflow,
                "slope of the adjoint": -adjoint.pressure_slope * primal.outflow,
                "slope of the adjoint's given pressure": adjoint.value_slope * primal.outflow,
            },
            per_area={},
        )
