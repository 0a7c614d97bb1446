"""What the two weak forms are written in."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Terms:
    """The data of a problem in UFL, with the measures on which they act.

    Attributes:
        K, b, f: The permeability, the body force and the source.
        dx: The measure of the cells.
        pressure: Each pressure g with the measure of its boundary.
        flux: Each outward flux q with its measure.
        transfer: Each coefficient h with its ambient value and its measure.
        dx_source: A finer measure for the source, if it needs one.
    """

    K: Expr
    b: Expr
    f: Expr
    dx: ufl.Measure
    dx_source: ufl.Measure
    pressure: Sequence[tuple[Expr, ufl.Measure]] = ()
    flux: Sequence[tuple[Expr, ufl.Measure]] = ()
    transfer: Sequence[tuple[Expr, Expr, ufl.Measure]] = ()
