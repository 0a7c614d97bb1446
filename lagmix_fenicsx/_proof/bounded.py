"""A solved problem with its bound, and the verdict on whether the proof's hypotheses hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._mesh.distributed import worst_place
from .._model.discrete.solved import ACCEPTED, Solved
from .._model.fields.field import is_lost
from .._results import doubts
from .._system.parallel import largest, norm, total
from .allowance import MOST_ESTIMATED, NEGLIGIBLE, Carry
from .bound import Bound, bound
from .conformity import MOST_ROUNDING
from .integrals import Integrals

# A datum that has no bound on a subcell of this share of a cell's width has none at all.
_POINTLIKE = 1e-9
# A transfer coefficient below this share of K over the domain's size acts nearly linearly.
_SMALL_TRANSFER = 1e-3


@dataclass(frozen=True)
class Verdict:
    """What stands against a guarantee.

    Attributes:
        unresolved: The local cells in which refinement would remove a doubt.
        doubts: The reasons, in words. With none, the number is guaranteed.
        permanent: Whether a doubt will outlast any refinement.
    """

    unresolved: np.ndarray
    doubts: tuple[str, ...] = ()
    permanent: bool = False

    def joined(self, other: "Verdict") -> "Verdict":
        """The doubts of both."""
        return Verdict(
            unresolved=self.unresolved | other.unresolved,
            doubts=tuple(dict.fromkeys(self.doubts + other.doubts)),
            permanent=self.permanent or other.permanent,
        )


def judge(solved: Solved, sums: Integrals, bound: Bound) -> Verdict:
    """Check the hypotheses in turn. After a permanent doubt, further ones would only distract."""
    verdict = _finite_energy(solved)
    if not verdict.permanent:
        verdict = _conforming(solved, bound)
    if not verdict.permanent:
        verdict = verdict.joined(_bounded_data(solved, sums))
    if not verdict.permanent:
        verdict = verdict.joined(_small_estimates(solved, bound))
    return verdict


def _no_doubt(solved: Solved) -> Verdict:
    return Verdict(unresolved=np.zeros(len(solved.mesh.parent), dtype=bool))


def _finite_energy(solved: Solved) -> Verdict:
    """The data passed their checks, and the given pressures agree where they meet."""
    reasons = solved.darcy.doubts
    span = largest(solved.mesh.comm, np.abs(solved.pressure_lagrange))
    rounding = 1e-10 * span + 1e-14 * abs(solved.loads.reference_pressure)
    if not reasons and solved.loads.dirichlet.jump > rounding:
        reasons = (_cause_of_jump(solved),)
    if not reasons and _has_lost_transfer(solved):
        reasons = (doubts.LOST_IN_ROUNDING,)
    return Verdict(_no_doubt(solved).unresolved, doubts=reasons, permanent=bool(reasons))


def _cause_of_jump(solved: Solved) -> str:
    """Given pressures may disagree as they are stated, or only by the rounding of a Function."""
    roundings = [0.0]
    for patch in solved.loads.patches_of(solved.darcy.essential):
        datum = solved.darcy.bounding_field(patch.condition)
        roundings.append(np.max(patch.facets.rounding(datum)))
    is_rounding = solved.loads.dirichlet.jump <= largest(solved.mesh.comm, np.array(roundings))
    return doubts.LOST_IN_ROUNDING if is_rounding else doubts.PRESSURES_DISAGREE


def _has_lost_transfer(solved: Solved) -> bool:
    """Whether a transfer coefficient may have no correct digit, where that could matter.

    The allowance pays for its rounding only to first order.
    """
    rounded = [condition for condition in solved.darcy.transfers if condition.transfer.rounding]
    if not rounded:
        return False
    is_found = False
    for patch in solved.loads.patches_of(rounded):
        assert patch.condition.transfer and patch.transfer is not None
        rounding = np.asarray(patch.facets.rounding(patch.condition.transfer))
        conductance = solved.discrete.scale[patch.cells] / solved.mesh.base.extent.max()
        matters = rounding > _SMALL_TRANSFER * conductance
        is_found |= bool(np.any(matters & is_lost(patch.transfer, rounding)))
    return any(solved.mesh.comm.allgather(is_found))


def _conforming(solved: Solved, bound: Bound) -> Verdict:
    """The solutions are continuous where they must be, and meet what they are taken to meet."""
    reasons = tuple(
        doubts.fault_of_solver(failure, worst_place(solved.mesh, shares))
        for failure, shares in bound.failures.items()
        if largest(solved.mesh.comm, shares) > MOST_ROUNDING
    )
    return Verdict(_no_doubt(solved).unresolved, doubts=reasons, permanent=bool(reasons))


def _bounded_data(solved: Solved, sums: Integrals) -> Verdict:
    """Interval arithmetic found a bound for every datum on every subcell of every cell."""
    mesh = solved.mesh
    verdict = _no_doubt(solved)
    names = set().union(*mesh.comm.allgather(set(sums.unbounded)))
    for name in sorted(names):
        widths = sums.unbounded.get(name, np.full(len(mesh.parent), np.inf))
        narrowest = -largest(mesh.comm, -widths, initial=-np.inf)
        found = Verdict(
            unresolved=np.isfinite(widths),
            doubts=(doubts.unbounded(name, worst_place(mesh, 1 / widths)),),
            permanent=narrowest < _POINTLIKE,
        )
        verdict = verdict.joined(found)
    return verdict


def _small_estimates(solved: Solved, bound: Bound) -> Verdict:
    """The parts of the allowance that are only estimated are a small share of the bound."""
    comm, allowance = solved.mesh.comm, bound.allowance
    tolerated = MOST_ESTIMATED * bound.main_part + NEGLIGIBLE * bound.size

    failures = {}
    # A seam's jump is analytic, so the bound has paid for its worst case instead.
    # No lifting holds the rounding of a formula, so as much as is paid for that is tolerated too.
    if allowance.unlifted > tolerated + allowance.rounding and solved.loads.seam is None:
        failures[doubts.PRESSURE_TOO_STEEP] = allowance.unlifted_by_cell
    # At a high contrast even the solver's accepted residual makes a large estimate. It is paid.
    throughflow = norm(comm, solved.facet_velocity)
    beyond_residual = norm(comm, allowance.imbalance.left) > ACCEPTED * throughflow
    if allowance.imbalance.estimated > tolerated and beyond_residual:
        failures[doubts.IMBALANCE] = allowance.imbalance.by_cell

    unresolved = _no_doubt(solved).unresolved
    for by_cell in failures.values():
        unresolved |= by_cell >= 0.1 * largest(comm, by_cell)
    return Verdict(unresolved, doubts=tuple(failures))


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
