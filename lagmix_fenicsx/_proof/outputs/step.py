"""What an output may use of one step of a run: the solved problem, and the means to solve more."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._mesh.base import Gap
from ..._model.darcy import Darcy
from ..._model.discrete.seam import Seam
from ..._model.discrete.solved import Solved
from ..._results.output import Output
from ..._system.parallel import largest
from .. import shape
from ..bounded import Bounded, Verdict, bounded
from ..conservation import boundary_outflows
from ..integrals import accuracy_for, integrate
from ..intervals import OutputInterval, output_interval

# By dimension, the limits on the relative accuracy to which a seam's data are integrated.
_SEAM_ACCURACY = {2: (1e-15, 1e-8), 3: (1e-13, 1e-6)}


class Finder(Protocol):
    """Whatever finds fields for the operator. The proof measures them, and trusts none."""

    def solve(self, darcy: Darcy, seam: Seam | None = None) -> Solved:
        """Both solutions of one more problem."""

    def carry(self, amounts: np.ndarray) -> Solved:
        """A mixed solution with so much of a source in each cell, and no other data."""

    def postprocess(self, solved: Solved, cells: np.ndarray | None = None) -> np.ndarray:
        """The nodal values of a better mixed pressure, in the given cells at least."""


class Step:
    """One mesh and order, with the problem solved and bounded. All methods are collective.

    Args:
        solved: The problem, and after it any adjoints that were solved with it.
        finder: The means to solve others.
        needed: Each problem that an output will ask for, once for each time that it will.
        previous: The outputs of the step before, if that had the same base mesh.
        tolerance: The relative tolerance of a certification, or zero.
        quadrature_accuracy: A relative accuracy that is enough for its outputs, or zero.
    """

    def __init__(
        self,
        solved: Sequence[Solved],
        finder: Finder,
        needed: Sequence[Darcy],
        previous: Mapping[str, Output],
        tolerance: float,
        quadrature_accuracy: float,
    ):
        primal = solved[0]
        self.finder, self.previous, self.tolerance = finder, previous, tolerance
        self._quadrature_accuracy = quadrature_accuracy
        self.accuracy = accuracy_for(primal)
        self.primal = bounded(primal, integrate(primal, self.accuracy), finder.carry)
        self.darcy, self.mesh, self.order = primal.darcy, primal.mesh, primal.order
        self._solved = {other.darcy: other for other in solved[1:]}
        self._uses_left = Counter(needed)
        self._outflows: dict[Darcy, np.ndarray] = {}

    def solved(self, darcy: Darcy) -> Solved:
        """The solution of a problem. It is forgotten after its last use, so memory stays level."""
        if darcy not in self._solved:
            self._solved[darcy] = self.finder.solve(darcy)
        self._uses_left[darcy] -= 1
        return self._solved[darcy] if self._uses_left[darcy] > 0 else self._solved.pop(darcy)

    def bounded(self, darcy: Darcy) -> Bounded:
        """Another problem with the same operator, solved and bounded."""
        solved = self.solved(darcy)
        return bounded(solved, integrate(solved, self.accuracy), self.finder.carry)

    def outflows(self, solved: Solved) -> np.ndarray:
        """Both methods' outflows for a problem, indexed [method, boundary label]."""
        darcy = solved.darcy
        if darcy not in self._outflows:
            self._outflows[darcy] = boundary_outflows(solved)
        return self._outflows[darcy]

    def interval_for(
        self, adjoint: Solved, level: float = 0.0, primal: Bounded | None = None
    ) -> OutputInterval:
        """The interval for the functional of an adjoint, taken of the pressure less a level."""
        accuracy = max(self.accuracy / 10, 1e-15)
        if not adjoint.darcy.body_force.zero:  # It has a pole, which is costly to follow.
            accuracy = max(accuracy, self.seam_accuracy)
        return output_interval(primal or self.primal, adjoint, self.finder.carry, accuracy, level)

    def nothing(self) -> OutputInterval:
        """The functional that is zero, to which integrals of the data may be added.

        Those have no interval if a datum can only be sampled.
        """
        shares = np.zeros(len(self.mesh.parent))
        verdict = Verdict(unresolved=shares > 0)
        zero = OutputInterval(lagrange=0, mixed=0, low=0, high=0, verdict=verdict, shares=shares)
        if any(field.only_sampled for field in self.darcy.fields):
            return zero.doubted("; ".join(self.darcy.doubts))
        return zero

    def estimate(
        self, lagrange: float, mixed: float, reason: str, near: np.ndarray | float = 0.0
    ) -> OutputInterval:
        """A number that has no interval, and whose error sits in part in the local cells `near`."""
        shares = self.primal.shares / largest(self.mesh.comm, self.primal.shares, initial=1e-300)
        doubted = self.nothing().doubted(reason)
        return replace(doubted, lagrange=lagrange, mixed=mixed, shares=np.maximum(shares, near))

    @property
    def drawn(self) -> bool:
        """Whether the mesh only approaches the curves of a drawing."""
        return Gap.exists(self.darcy.mesh)

    def shape_effect(self, adjoint: Solved, level: float = 0.0) -> float:
        """The effect of the gap from the drawing on the functional of an adjoint."""
        return shape.effect(self.primal.solved, adjoint, level) if self.drawn else 0.0

    @cached_property
    def span(self) -> float:
        """The difference between the highest and the lowest pressure."""
        pressure, comm = self.primal.solved.pressure_lagrange, self.mesh.comm
        return largest(comm, pressure, initial=-np.inf) + largest(comm, -pressure, initial=-np.inf)

    @cached_property
    def seam_accuracy(self) -> float:
        """A relative accuracy of quadrature whose price is a tiny part of an interval's width.

        That width is about the square of the relative bound, and need not be below the tolerance.
        """
        bound = self.primal.bound
        relative = bound.value / max(bound.size, bound.value, 1e-300)
        limits = _SEAM_ACCURACY[self.mesh.cell.dim]
        wanted = np.clip(max(1e-4 * relative**2, self._quadrature_accuracy), *limits)
        return float(10 ** np.floor(np.log10(wanted) + 1e-9))
