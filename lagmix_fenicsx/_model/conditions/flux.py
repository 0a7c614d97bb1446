"""A given outward flux: u.n = q."""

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
class Flux(Condition):
    """The value is the outward flux q."""

    fixes_level = False
    holds_pressure = False
    holds_outflow = True
    bound_term = BoundTerm.FLUX
    datum_sign = 1.0

    @property
    def is_sealed(self) -> bool:
        return self.level == 0

    def outflow(
        self, value: np.ndarray, transfer: np.ndarray | None, pressure: np.ndarray | float
    ) -> np.ndarray:
        return value

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        return FormTerms(linear=-data.value * w * data.ds)

    def adjoint(self, weights: Weights) -> AdjointPart:
        """The outflow is known here, and the weight on the pressure is the adjoint's inflow."""
        outflow = algebra.scaled(weights.on_pressure, -1.0)
        return AdjointPart(replace(self, value=outflow), on_datum=weights.on_outflow)

    def shape_sensitivity(self, primal: State, adjoint: State) -> Sensitivity:
        """The term is -(q z + q* p)."""
        return Sensitivity(
            per_distance={
                "slope of the flux": -primal.value_slope * adjoint.pressure,
                "slope of the adjoint": -primal.value * adjoint.pressure_slope,
                "slope of the adjoint's flux": -adjoint.value_slope * primal.pressure,
                "slope of the pressure": -adjoint.value * primal.pressure_slope,
            },
            per_area={
                "flux": -primal.value * adjoint.pressure,
                "adjoint's flux": -adjoint.value * primal.pressure,
            },
        )
