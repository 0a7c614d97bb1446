"""When a certification stops short of its tolerance. Each reason is a key of `OUTCOMES`."""

import math
from dataclasses import dataclass

import numpy as np

from .._mesh.distributed import Mesh
from .._system.parallel import largest, total
from .marking import room
from .targets import Target, Tolerance

# Progress is judged over so many steps, and given up if it would need so many times the budget.
PATIENCE, _OUT_OF_REACH = 4, 30
# An error has stalled if it is still above this share of the least that it was long before.
_STALLED = 0.9
# A rate of convergence is sluggish below this share of the best that the order allows.
_SLUGGISH = 0.25
# A rate is judged only once the unknowns have grown by this factor over the steps that give it.
_GROWTH_TO_JUDGE = 4

# For each step on one base mesh: its unknowns, and the factor by which its error must still fall.
type History = list[tuple[int, float]]


@dataclass(frozen=True)
class Budget:
    """The relative tolerance, and the limits on reaching it.

    Attributes:
        chosen: Whether the user set the limit on unknowns, and so wants the best within it.
        one_order: Whether the user set the order, which then stays.
    """

    tolerance: Tolerance
    unknowns: int
    seconds: float
    memory: float
    chosen: bool
    one_order: bool

    def exceeded(self, unknowns: int, memory: float, seconds: float) -> str:
        """The limit that a step with these needs would pass, or an empty string."""
        passed = {
            "unknowns": unknowns > self.unknowns,
            "memory": memory > self.memory,
            "time": seconds > self.seconds,
        }
        return next((reason for reason, over in passed.items() if over), "")


def stall_reason(
    mesh: Mesh, order: int, unmet: list[Target], history: History, budget: Budget
) -> str:
    """The reason why further refinement will not reach the tolerance, or an empty string."""
    if all(target.trusted for target in unmet):
        if all(target.excess <= 1 for target in unmet):
            # The errors on the mesh are small enough, so only its gap from the drawing is left.
            return "shape"
        if all(target.error <= target.floor or target.excess <= 1 for target in unmet):
            return "rounding"
    elif _stays_unguaranteed(mesh, unmet, history):
        return "unguaranteed"

    # At best the squared error falls like unknowns^(-2 order / dimension), and often far slower.
    best_rate = 2 * order / mesh.cell.dim
    if _is_held_by_smallest_cells(mesh, unmet):
        return "slow"
    has_a_rate = not max(unmet, key=lambda target: target.excess).is_search
    return "slow" if has_a_rate and _too_slow(history, best_rate, budget) else ""


def _stays_unguaranteed(mesh: Mesh, unmet: list[Target], history: History) -> bool:
    """Whether cutting has failed to bring a guarantee, or no cell is known whose cuts might."""
    recent = [excess for _, excess in history[-2 * PATIENCE :]]
    has_long_been_accurate = len(history) > 2 * PATIENCE and max(recent) <= 1
    if has_long_been_accurate:
        return True
    has_cells_to_cut = np.array([target.unresolved.any() for target in unmet])
    return not largest(mesh.comm, has_cells_to_cut)


def _is_held_by_smallest_cells(mesh: Mesh, unmet: list[Target]) -> bool:
    """Whether the cells that cannot be cut again hold more error than some target allows."""
    uncuttable = room(mesh) == 0
    excess_held = np.zeros(len(unmet))
    for index, target in enumerate(unmet):
        if target.wanted:
            excess_held[index] = target.shares[uncuttable].sum() / target.wanted
    return bool(total(mesh.comm, excess_held).max() > 1)


def _too_slow(history: History, best_rate: float, budget: Budget) -> bool:
    """Whether the error has stalled, or falls too slowly for many times the budget to do."""
    if len(history) <= PATIENCE + 1:
        return False
    unknowns_before, excess_before = history[-PATIENCE - 1]
    unknowns, excess = history[-1]
    excesses_long_before = [earlier for _, earlier in history[: -2 * PATIENCE]]
    if excess > _STALLED * min(excesses_long_before, default=np.inf):
        return True

    # The excess has fallen like unknowns^-rate. At that rate, it is 1 at the unknowns needed.
    rate = math.log(excess_before / excess) / math.log(max(unknowns / unknowns_before, 1.01))
    log_unknowns_needed = math.log(unknowns) + math.log(max(excess, 1)) / max(rate, 1e-3)
    is_out_of_reach = log_unknowns_needed > math.log(_OUT_OF_REACH * budget.unknowns)
    can_judge = unknowns > _GROWTH_TO_JUDGE * unknowns_before
    # A user who set the limit wants the best within it, unless progress is sluggish.
    may_give_up = not budget.chosen or rate < _SLUGGISH * best_rate
    return can_judge and is_out_of_reach and may_give_up
