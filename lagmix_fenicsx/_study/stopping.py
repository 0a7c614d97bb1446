"""When a certification stops short, and what would help. Each reason is a key of `OUTCOMES`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._input.case import Case
from .._mesh.base import INTERIOR
from .._mesh.distributed import Mesh, worst_place
from .._model.darcy import Darcy
from .._results import audit
from .._results.comparison import Comparison
from .._system.errors import flag
from .._system.parallel import largest, total
from .marking import room
from .singular import corner_vertices, permeability_tensors, well
from .solve_step import Measured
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

# The error sits in one place if the cells within this share of the domain's size hold enough of it.
_NEAR, _ENOUGH = 0.01, 0.4
# From these ratios on, a well's height over its radius and an anisotropy are named as the cause.
_TOO_SLENDER, _TOO_ANISOTROPIC = 3e4, 1e4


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
    if not excess or not excess_before:  # An estimate on which both methods agree has no rate.
        return False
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


def advice_on(darcy: Darcy, reason: str, cause: str) -> str:
    """The sentences that follow the outcome, which itself names the outputs that missed."""
    remedies = {
        "unknowns": f"Allow more unknowns with {flag('max_unknowns')}.",
        "time": f"Allow more time with {flag('max_seconds')}.",
        "memory": "Ask for a looser tolerance, or run on a machine with more memory.",
        "rounding": "Ask for a looser tolerance.",
    }
    if reason in ("slow", "failed", "unknowns", "time", "memory"):
        cause = hardship(darcy) or cause
    return f"{remedies.get(reason, '')} {cause}".strip()


def on_search(unmet: list[Target]) -> str:
    """A sentence for a run that missed nothing but the search for an extreme."""
    if not all(target.is_search for target in unmet):
        return ""
    return (
        "The intervals are narrow enough, but another place may still pass an extreme by more "
        "than its tolerance."
    )


def why_unconfirmed(case: Case, rows: Sequence[Comparison]) -> str:
    """Why the answers are for the meshed shape, and not for the drawn one."""
    if case.obstacle:
        return case.obstacle
    if audit.witness(rows[-1], rows[:-1]):
        return (
            "The last two meshes of the drawing disagree, and gmsh could not make a closer one. So "
            "the answers are for the meshed shape. Look for a detail that is too fine to mesh."
        )
    return (
        "Answers for the drawn shape need two meshes, of which one lies clearly closer to the "
        "drawing. gmsh could not make the second, so the answers are for the meshed shape. If a "
        "script asks for small cells, let it ask for larger ones; otherwise remove small fillets."
    )


def hardship(darcy: Darcy) -> str:
    """Sentences on a feature of the problem that is known to need very many cells, if any."""
    _, slenderness = well(darcy)
    if slenderness > _TOO_SLENDER:
        return (
            f"The likely cause is a wall near the axis, whose height is {slenderness:.0e} times "
            "its radius r, since it needs very many thin cells. Draw it at a larger radius R, and "
            "replace the ring in between by a transfer coefficient of K / (R ln(R / r)). That is "
            "exact where the flow is radial."
        )
    principal = np.linalg.eigvalsh(np.nan_to_num(permeability_tensors(darcy), posinf=0, neginf=0))
    principal = principal[principal[:, 0] > 0]
    ratio = (principal[:, -1] / principal[:, 0]).max(initial=1)
    if ratio < _TOO_ANISOTROPIC:
        return ""
    return (
        f"The likely cause is the permeability's anisotropy of {ratio:.0e}, which makes thin "
        "layers in the solution, and refinement does not stretch cells along them. Shrink the "
        f"geometry by a factor of {ratio**0.5:.4g} in the direction of the largest permeability, "
        "so that the material becomes isotropic. Mesh that shape, and scale the answers back."
    )


def diagnose(case: Case, measured: Measured, shares: np.ndarray) -> str:
    """Sentences on the place that holds most of the error, or nothing if it is spread out."""
    mesh = measured.solved.mesh
    top = shares >= (1 - 1e-6) * largest(mesh.comm, shares)
    corner = corner_vertices(case.darcy, mesh) & top[:, None]
    # A corner of the base mesh goes before the centre of a cell.
    places = [(True, *x) for x in mesh.nodes[top].mean(axis=1).tolist()]
    places += [(False, *x) for x in mesh.nodes[:, : corner.shape[1]][corner].tolist()]
    is_centre, *point = min(mesh.comm.allgather(min(places, default=(True, np.inf))))
    distances = np.linalg.norm(mesh.nodes.mean(axis=1) - point, axis=1)
    near = top | (distances < _NEAR * mesh.base.extent.max())
    part, whole = total(mesh.comm, np.array([shares[near].sum(), shares.sum()]))
    where = worst_place(mesh, shares)
    if measured.row.bound_terms["rough"] ** 2 > measured.row.error_bound**2 / 2:
        return f"The error is largest near {where}."
    if part <= _ENOUGH * whole:
        return ""
    cause = "The data may be singular there, or vary faster than the cells can follow."
    if not is_centre:
        cause = (
            f"That is {_corner_in_words(case.darcy, point)}, where the solution is singular. If "
            "that detail is not meant, move or round it."
        )
    return f"{100 * part / whole:.0f} % of the squared error sits near {where}. {cause}"


def _corner_in_words(darcy: Darcy, point: list[float]) -> str:
    mesh, permeability = darcy.mesh, darcy.permeability
    around = np.all(mesh.nodes == point, axis=2).any(axis=1)
    materials = permeability.rows[around]
    if permeability.table is not None:
        materials = permeability.table[materials]
    words = "a corner of the boundary"
    if len(np.unique(materials, axis=0)) > 1:
        words = "a corner between materials"
        members = mesh.regions.members.items()
        regions = [name for name, labels in members if np.isin(mesh.region[around], labels).any()]
        if len(regions) > 1:
            words += f" ({', '.join(regions)})"
    labels = set(mesh.boundary[around].ravel().tolist()) - {INTERIOR}
    names = [c.name for c in darcy.conditions if c.name != "default" and labels & set(c.labels)]
    if names:
        words += f" at the end of {' and '.join(names)}"
    return words
