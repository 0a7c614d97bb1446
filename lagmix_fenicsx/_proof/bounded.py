"""A solved problem with its bound and the verdict on it, and what is reported of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.discrete.solved import Solved
from .._system.parallel import total
from .allowance import Carry
from .bound import Bound, bound
from .hypotheses import Verdict, judge
from .integrals import Integrals


@dataclass(frozen=True)
class Bounded:
    """All that the guarantee knows of one problem on one mesh."""

    solved: Solved
    sums: Integrals
    bound: Bound
    verdict: Verdict

    @cached_property
    def shares(self) -> np.ndarray:
        """Each local cell's part of the squared bound, by which refinement is steered.

        With the main part M and the allowance A, the squared bound is M^2 + (2 M + A) A.
        """
        allowance = self.bound.allowance
        unlifted = allowance.unlifted_by_cell**2 / max(allowance.unlifted, 1e-300)
        weight = self.bound.value + self.bound.main_part
        return self.bound.indicators**2 + weight * (allowance.imbalance.by_cell + unlifted)

    @property
    def rough(self) -> np.ndarray:
        """The local cells in which a datum is paid for at its worst case."""
        return np.asarray(self.sums.rough > 0)

    def reported_terms(self) -> dict[str, float]:
        """The `bound_terms` of the results. This is collective."""
        allowance = self.bound.allowance
        rough = total(self.solved.mesh.comm, self.shares[self.rough].sum())
        return self.bound.norms | {
            "allowance": allowance.total,
            "rounding": allowance.rounding,
            "unlifted": allowance.unlifted,
            "residual": allowance.imbalance.estimated + allowance.rounding,
            "rough": float(rough) ** 0.5,
        }


def bounded(solved: Solved, sums: Integrals, carry: Carry, foreign: bool = False) -> Bounded:
    """Bound the error of a problem from its integrals, and judge the hypotheses."""
    found = bound(solved, sums, carry, foreign)
    return Bounded(solved, sums, bound=found, verdict=judge(solved, sums, found))
