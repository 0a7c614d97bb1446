"""The kinds of condition: a given pressure, a flux, a transfer, a contact, and a floating one.

Each gives its terms in the weak forms, its adjoint, and how an output changes when it moves. The
set is closed: the fast solvers and the proof treat each kind by itself.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from .._system.errors import InputError
from . import integrate
from .fields import algebra
from .fields.field import Field


class FormData(NamedTuple):
    """A condition's data in UFL, with the measure of its facets."""

    value: Expr
    transfer: Expr | None
    ds: ufl.Measure


class FormTerms(NamedTuple):
    """What a condition adds to the bilinear form and to the linear form."""

    bilinear: ufl.Form | int = 0
    linear: ufl.Form | int = 0


class Weights(NamedTuple):
    """An output's part on a boundary: the integral of  on_pressure * p + on_outflow * u.n."""

    on_pressure: Field
    on_outflow: Field


@dataclass(frozen=True)
class State:
    """A solution and its boundary data at points of a boundary, indexed [point, facet].

    A slope is a derivative along the outward normal.
    """

    pressure: np.ndarray
    pressure_slope: np.ndarray
    outflow: np.ndarray
    value: np.ndarray
    value_slope: np.ndarray
    transfer_slope: np.ndarray | float = 0.0


class Sensitivity(NamedTuple):
    """How an output changes when a boundary moves, as named terms at points of the boundary.

    Attributes:
        per_distance: The change for each unit of volume that the boundary sweeps outward. The
            terms of the cells, which are the same for all kinds, are not included.
        per_area: The change for each unit by which the boundary grows.
    """

    per_distance: dict[str, np.ndarray]
    per_area: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition(ABC):
    """A boundary condition on the facets with the given labels.

    Attributes:
        value: Its datum. None stands for the flux of the exact solution.
        name: What the case file calls it.
        transfer: The factor h by which the outflow grows with the pressure, if it does.
        fixes_level: Whether it sets the level of the pressure, so that its datum is a pressure.
        holds_pressure: Whether Lagrange's method imposes it on the nodes. Otherwise it enters
            that method's weak form, as `outflow`.
        holds_outflow: Whether the mixed method imposes it on the facets.
    """

    value: Field | None
    labels: tuple[int, ...] = ()
    name: str = "default"
    transfer: Field | None = None

    fixes_level: ClassVar[bool]
    holds_pressure: ClassVar[bool]
    holds_outflow: ClassVar[bool]

    @property
    def level(self) -> float | None:
        """Its datum, if that is given and the same everywhere."""
        if self.value is None or self.value.uniform is None:
            return None
        return float(self.value.uniform)

    @property
    def is_sealed(self) -> bool:
        """Whether nothing flows through any of its facets."""
        return self.holds_outflow and self.level == 0

    def relative_to(self, reference: float) -> float:
        """What is taken off its value when all pressures are measured from a reference."""
        return reference if self.fixes_level else 0.0

    def without_data(self, zero: Field) -> Self:
        """The same kind of condition, with all its data set to zero."""
        return replace(self, value=zero)

    def outflow(
        self, value: np.ndarray, transfer: np.ndarray | None, pressure: np.ndarray | float
    ) -> np.ndarray:
        """The outflow at a given pressure, for a kind that does not hold the pressure."""
        return value if transfer is None else np.asarray(transfer * (pressure - value))

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        """Its terms in Lagrange's weak form, with the pressure p and the test function w."""
        return FormTerms()

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        """Its terms in the mixed weak form, with the outflows of u and of the test function v."""
        return FormTerms()

    @abstractmethod
    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """The adjoint's condition for an output with these weights, and a second weight.

        The output also holds the integral of this condition's own datum times that.
        """

    @abstractmethod
    def shape_sensitivity(self, primal: State, adjoint: State) -> Sensitivity:
        """The derivative of its term in the output's Lagrangian (docs/intervals.md)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Pressure(Condition):
    """A given pressure: p = g, where g is the value."""

    fixes_level = True
    holds_pressure = True
    holds_outflow = False

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        return FormTerms(linear=-data.value * v_n * data.ds)

    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """The pressure is known here, and the weight on the outflow is the adjoint's pressure."""
        return replace(self, value=weights.on_outflow), weights.on_pressure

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Flux(Condition):
    """A given outward flux: u.n = q, where q is the value."""

    fixes_level = False
    holds_pressure = False
    holds_outflow = True

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        return FormTerms(linear=-data.value * w * data.ds)

    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """The outflow is known here, and the weight on the pressure is the adjoint's inflow."""
        outflow = algebra.scaled(weights.on_pressure, -1.0)
        return replace(self, value=outflow), weights.on_outflow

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfer(Condition):
    """Transfer to an ambient value: u.n = h (p - a), where a is the value and h is `transfer`."""

    transfer: Field = field()

    fixes_level = True
    holds_pressure = False
    holds_outflow = False

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        ambient, h, ds = data
        return FormTerms(bilinear=h * p * w * ds, linear=h * ambient * w * ds)

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        ambient, h, ds = data
        return FormTerms(bilinear=u_n * v_n / h * ds, linear=-ambient * v_n * ds)

    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """As p = a + u.n / h, a weight on the pressure is one on a, and one on the outflow."""
        through_pressure = algebra.product(weights.on_pressure, algebra.reciprocal(self.transfer))
        ambient = algebra.total(weights.on_outflow, through_pressure)
        return replace(self, value=ambient), weights.on_pressure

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Contact(Transfer):
    """The faces of a cut across which u.n is continuous, and the pressure drops by R u.n.

    Each face is a transfer boundary with h = 2 / R. Its ambient value is an unknown pressure m in
    the middle, plus the value: u.n = h (p - m - a). That value is a constant, which is zero except
    in the adjoint of a flow.
    """

    fixes_level = False

    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """The pressure is not known from the outflow here, so its weight is left to a seam."""
        own = replace(self, value=weights.on_outflow)
        return own, algebra.scaled(weights.on_outflow, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Floating(Pressure):
    """The pressure is one unknown constant, and the total outflow is given.

    The solvers treat it as a given pressure, whose level they set to give the flow.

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

    def adjoint(self, weights: Weights) -> tuple["Condition", Field]:
        """The pressure is constant, so only the integral of its weight counts, as an inflow.

        The total outflow is known, and its part is left to the output that asks for it.
        """
        weight = weights.on_pressure
        inflow, error = integrate.weight_on_boundary(weight, self.labels)
        typical = integrate.boundary_size(weight.mesh, self.labels) * weight.typical
        # The error is paid for, so it need only be small. It may be mostly rounding.
        if not error <= max(1e-10 * typical, 1e-5 * abs(inflow)):
            raise InputError(
                f"the weight jumps or is too steep on the floating boundary {self.name!r}; ask for "
                "the mean there, and use it in a formula"
            )
        own = replace(self, flow=-inflow, flow_error=error)
        return own, algebra.scaled(weight, 0.0)
