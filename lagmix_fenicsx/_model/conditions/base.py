"""What a kind of boundary condition supplies to the methods, the bound and the outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import ClassVar, NamedTuple, Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..fields.field import Field


class BoundTerm(Enum):
    """The term of the bound that pays for what the two solutions miss on a boundary."""

    LIFT = auto()  # Lagrange's pressure misses the given one.
    FLUX = auto()  # The mixed outflow misses the given one.
    DIFFERENCE = auto()  # The two methods' outflows differ.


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


class AdjointPart(NamedTuple):
    """How a condition takes an output's weights.

    Attributes:
        condition: The condition of the adjoint problem on the same facets.
        on_datum: The output also holds the integral of the condition's own datum times this.
    """

    condition: "Condition"
    on_datum: Field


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
        bound_term: Its part of the bound.
        datum_sign: For a kind that has an `outflow`, the sign with which its datum enters that.
    """

    value: Field | None
    labels: tuple[int, ...] = ()
    name: str = "default"
    transfer: Field | None = None

    fixes_level: ClassVar[bool]
    holds_pressure: ClassVar[bool]
    holds_outflow: ClassVar[bool]
    bound_term: ClassVar[BoundTerm]
    datum_sign: ClassVar[float]

    @property
    def level(self) -> float | None:
        """Its datum, if that is given and the same everywhere."""
        if self.value is None or self.value.uniform is None:
            return None
        return float(self.value.uniform)

    @property
    def is_sealed(self) -> bool:
        """Whether nothing flows through any of its facets."""
        return False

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
        raise NotImplementedError

    def lagrange_terms(self, p: Expr, w: Expr, data: FormData) -> FormTerms:
        """Its terms in Lagrange's weak form, with the pressure p and the test function w."""
        return FormTerms()

    def mixed_terms(self, u_n: Expr, v_n: Expr, data: FormData) -> FormTerms:
        """Its terms in the mixed weak form, with the outflows of u and of the test function v."""
        return FormTerms()

    @abstractmethod
    def adjoint(self, weights: Weights) -> AdjointPart:
        """The adjoint's condition for an output with these weights."""

    @abstractmethod
    def shape_sensitivity(self, primal: State, adjoint: State) -> Sensitivity:
        """The derivative of its term in the output's Lagrangian (docs/method.md)."""
