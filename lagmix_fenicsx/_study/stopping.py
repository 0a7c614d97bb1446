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
            return "shape"
        if all(target.error <= target.floor or target.excess <= 1 for target in unmet):
            return "rounding"
    else:
        recent = [excess for _, excess in history[-2 * PATIENCE :]]
        waited = len(history) > 2 * PATIENCE and max(recent) <= 1
        if waited or not largest(
            mesh.comm, np.array([target.unresolved.any() for target in unmet])
        ):
            return "unguaranteed"
    uncuttable = room(mesh) == 0
    kept = [
        target.shares[uncuttable].sum() / target.wanted if target.wanted else 0 for target in unmet
    ]
    stuck = total(mesh.comm, np.array(kept)).max() > 1
    # At best the squared error falls like unknowns^(-2 order / dimension), and often far slower.
    return "slow" if stuck or _too_slow(history, 2 * order / mesh.cell.dim, budget) else ""


def _too_slow(history: History, best_rate: float, budget: Budget) -> bool:
    """Whether the error has stalled, or falls too slowly for many times the budget to do."""
    if len(history) <= PATIENCE + 1:
        return False
    (first, before), (last, now) = history[-PATIENCE - 1], history[-1]
    if now > 0.9 * min((excess for _, excess in history[: -2 * PATIENCE]), default=np.inf):
        return True
    rate = math.log(before / now) / math.log(max(last / first, 1.01))
    needed = math.log(last) + math.log(max(now, 1)) / max(rate, 1e-3)
    sluggish = rate < 0.25 * best_rate or not budget.chosen
    return last > 4 * first and sluggish and needed > math.log(_OUT_OF_REACH * budget.unknowns)
