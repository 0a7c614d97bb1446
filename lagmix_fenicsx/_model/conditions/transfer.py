"""Transfer to an ambient value: u.n = h (p - a)."""

from dataclasses import dataclass, replace

import numpy as np
from ufl.core.expr import Expr

from ..fields import algebra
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
class Transfer(Condition):
    """The value is the ambient value a, and `transfer` is the coefficient h."""

    fixes_level = True
    holds_pressure = False
    holds_outflow = False
    bound_term = BoundTerm.DIFFERENCE
    datum_sign = -1.0

    def outflow(
        self, value: np.ndarray, transfer: np.ndarray | None, pressure: np.ndarray | float
    ) -> np.ndarray:
        assert transfer is not None
        return np.asarray(transfer * (pressure - value))

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        ambient, h, ds = data
        return FormTerms(bilinear=h * p * w * ds, linear=h * ambient * w * ds)

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        ambient, h, ds = data
        return FormTerms(bilinear=u_n * v_n / h * ds, linear=-ambient * v_n * ds)

    def adjoint(self, weights: Weights) -> AdjointPart:
        """As p = a + u.n / h, a weight on the pressure is one on a, and one on the outflow."""
        assert self.transfer is not None
        through_pressure = algebra.product(weights.on_pressure, algebra.reciprocal(self.transfer))
        ambient = algebra.total(weights.on_outflow, through_pressure)
        return AdjointPart(replace(self, value=ambient), on_datum=weights.on_pressure)

    def shape_sensitivity(self, primal: State, adjoint: State) -> Sensitivity:
        """The term is -h (p - a) (z - a*), where h (p - a) is the outflow."""
        excess = primal.pressure - primal.value
        adjoint_excess = adjoint.pressure - adjoint.value
        return Sensitivity(
            per_distance={
                "slope of the transfer": -primal.transfer_slope * excess * adjoint_excess,
                "slope of the pressure": -primal.pressure_slope * adjoint.outflow,
                "slope of the ambient": primal.value_slope * adjoint.outflow,
                "slope of the adjoint": -adjoint.pressure_slope * primal.outflow,
                "slope of the adjoint's ambient": adjoint.value_slope * primal.outflow,
            },
            per_area={"exchange": -primal.outflow * adjoint_excess},
        )
