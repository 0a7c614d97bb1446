"""What the two weak forms are written in."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from .._model.conditions import Condition, FormData


@dataclass(frozen=True)
class Revolved:
    """A UFL measure with the weight 2 pi r of a body of revolution."""

    plain: ufl.Measure
    radius: Expr

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * (2 * ufl.pi * self.radius) * self.plain


def weighted(plain: ufl.Measure, radius: Expr | None) -> ufl.Measure | Revolved:
    """The measure of integration. The radius is None unless the problem is axisymmetric."""
    return plain if radius is None else Revolved(plain, radius)


@dataclass(frozen=True)
class Terms:
    """The data of a problem in UFL, with the measures on which they act.

    Attributes:
        K, b, f: The permeability, the body force and the source.
        dx: The measure of the cells.
        dx_source: A finer measure for the source, if it needs one.
        boundaries: Each condition with its data.
        radius: The distance from the axis, if the problem is axisymmetric.
    """

    K: Expr
    b: Expr
    f: Expr
    dx: ufl.Measure
    dx_source: ufl.Measure
    boundaries: Sequence[tuple[Condition, FormData]] = ()
    radius: Expr | None = None

    def div(self, v: Expr) -> Expr:
        """The divergence that goes with the measure."""
        if self.radius is None:
            return ufl.div(v)
        return ufl.div(v) + v[0] / self.radius
