"""What the two weak forms are written in."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from .._physics.conditions.base import Condition, FormData


@dataclass(frozen=True)
class Terms:
    """The data of a problem in UFL, with the measures on which they act.

    Attributes:
        K, b, f: The permeability, the body force and the source.
        dx: The measure of the cells.
        dx_source: A finer measure for the source, if it needs one.
        boundaries: Each condition with its data.
    """

    K: Expr
    b: Expr
    f: Expr
    dx: ufl.Measure
    dx_source: ufl.Measure
    boundaries: Sequence[tuple[Condition, FormData]] = ()
