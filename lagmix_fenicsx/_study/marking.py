"""Which cells to cut and how often, or whether to raise the order instead.

A cut lowers a smooth cell's error by a factor that the order sets. At a corner it gains far less,
but there only the cells that touch the corner need cutting again, which is cheap. So each cell is
cut until its error is expected to fall below a threshold that all cells share.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from .._mesh.distributed import Mesh
from .._problem.case import Case
from .._results.comparison import Comparison
from .._results.record import relative_bound
from .._system.parallel import largest, total
from .measure import Measured
from .plan import estimate
from .singular import at_edge, corner_vertices, metric
from .targets import Target, Tolerance

# Shares are rounded to this many steps in each factor of two, so that cells which are equal by
# symmetry are treated alike whatever the rounding.
_STEPS, _RANGE = 8, 100
_MOST_CUTS, _MOST_AT_CORNERS = 3, 24
# The exponent of a typical singularity. A stronger one takes more steps, and no more cells.
_EXPONENT = 0.7
# The most that one step may multiply the cells, and try to divide the squared error. In 3D the
# error along singular edges falls slowly unless cells stretch, and a larger aim would only cut the
# cells around them.
_GROWTH, _GAIN = {2: 3.0, 3: 2.5}, {2: 1e5, 3: 5}
_GAIN_IF_STRETCHING = 10
_FEW_CELLS, _MANY_CELLS = 600, 3000
# A step aims this much beyond the tolerance, so that a near miss does not cost another one.
_MARGIN = 1.6
# On a large mesh the gain that is aimed for is raised to this power, which is found by trial.
_OVERSHOOT = 1.6
_HIGHEST_FIRST_ORDER, _HIGHEST_ORDER = {2: 8, 3: 4}, {2: 8, 3: 5}
# A first step takes a lower order rather than have more unknowns than this.
_LARGE_START = 500_000
# The order is raised only if this share of the error is smooth, and on a step with so many unknowns
# that compiling another order pays.
_SMOOTH, _WORTH_COMPILING = 0.5, 15_000


@dataclass(frozen=True)
class Refinement:
    """The next step's order, and the arguments of `bisect` that give its mesh."""

    order: int
    cuts: np.ndarray
    towards: np.ndarray


def first_order(case: Case, tolerance: Tolerance, budget: int) -> int:
    """About one order per digit, which keeps the mesh small; less in 3D, where orders cost more."""
    mesh, dim = case.darcy.mesh, case.darcy.mesh.cell.dim
    digits = -math.log10(tolerance.relative)
    asked = [
        goal.request.tolerance or tolerance.relative for goal in case.goals if goal.request.asked
    ]
    if asked or tolerance.on_all_answers:
        # An output's error is the product of two, so each needs half the digits.
        digits = -math.log10(min([*asked, 0.1] if asked else [tolerance.relative, 0.1])) / 2 + 1
    lowest = 3 if dim == 2 and mesh.size < 50_000 else 2
    order = min(max(round(digits + (1.25 if dim == 2 else 0.5)), lowest), _HIGHEST_FIRST_ORDER[dim])
    most = min(_LARGE_START, budget)
    while order > 2 and estimate(case.darcy, order, 0, "auto").unknowns > most:
        order -= 1
    return order


def combined_shares(mesh: Mesh, unmet: list[Target]) -> np.ndarray:
    """Each local cell's part of the errors of some targets, as multiples of what they may be.

    A target counts no more than one step can gain, so that it does not starve the others.
    """
    shares = np.array([target.shares / max(target.wanted, 1e-300) for target in unmet])
    excesses = total(mesh.comm, shares.sum(axis=1))
    return np.asarray(np.minimum(_GAIN[mesh.cell.dim] / excesses.clip(1e-100), 1) @ shares)


def mark(
    measured: Measured, unmet: list[Target], shares: np.ndarray, may_raise: bool
) -> Refinement:
    """The refinement that should bring some targets, with these shares, within their tolerances."""
    discrete = measured.solved.discrete
    darcy, mesh, order = discrete.darcy, discrete.mesh, discrete.order
    gain, corner = (
        _MARGIN * max(1, *(target.excess for target in unmet)),
        corner_vertices(darcy, mesh),
    )
    stretching, at_corner = metric(darcy) is not None, corner.any(axis=1)
    # A large mesh has many edges and corners that gain less than is expected, and costly steps.
    wanted = gain**_OVERSHOOT if mesh.size > _MANY_CELLS and not stretching else gain
    wanted = min(wanted, _GAIN_IF_STRETCHING if stretching else _GAIN[mesh.cell.dim])
    cuts, focused = _cuts(mesh, order, shares, at_corner, wanted)
    if may_raise and _order_is_cheaper(measured.row, mesh.cell.dim, gain):
        rough = at_corner | at_edge(darcy, mesh) | measured.certificate.rough
        smooth, whole = total(mesh.comm, np.array([shares[~rough].sum(), shares.sum()]))
        if smooth > _SMOOTH * whole:
            order, cuts = order + 1, cuts * rough
    cuts = np.maximum(cuts, 2 * np.any([target.unresolved for target in unmet], axis=0))
    most = room(mesh)
    return Refinement(order, np.minimum(cuts, most), corner * np.minimum(focused, most)[:, None])


def room(mesh: Mesh) -> np.ndarray:
    """How often each cell can be cut before its coordinates have too few digits left."""
    resolution = 2e-13 * np.abs(mesh.nodes[:, 0]).max(axis=1) + 1e-40 * mesh.base.extent.max()
    return np.floor(mesh.cell.dim * np.log2(mesh.diameters / resolution)).clip(0).astype(np.int64)


def _cuts(
    mesh: Mesh, order: int, shares: np.ndarray, at_corner: np.ndarray, gain: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cuts of each cell, and of its part at a corner, that should bring this gain."""
    comm, dim = mesh.comm, mesh.cell.dim
    relative = (shares / largest(comm, shares, 1e-300)).clip(2.0**-_RANGE)
    level = np.round(-_STEPS * np.log2(relative)).astype(int)
    steps = np.arange(size := _STEPS * _RANGE + 1)
    by_kind = [np.bincount(level[cells], minlength=size) for cells in (~at_corner, at_corner)]
    counts = total(comm, np.array(by_kind))
    weights = counts * 2.0 ** (-steps / _STEPS)
    # By kind of cell: the bits by which a cut lowers the share of each child, and the most cuts.
    bits = np.array([2 * order / dim + 1, (2 * _EXPONENT + dim - 2) / dim])[:, None]
    most = np.array([_MOST_CUTS, _MOST_AT_CORNERS])[:, None]

    def plan(threshold: int) -> np.ndarray:
        return np.ceil((threshold - steps) / _STEPS / bits).clip(0, most)

    def far_enough(threshold: int) -> bool:
        """Whether this threshold gains enough, or costs too much."""
        n = plan(threshold)
        left = np.sum(weights * 2.0 ** (-n * (bits - [[1], [0]])))
        # Keeping the mesh conforming adds cells too, and more of them in 3D.
        added = dim**2 / 3 * np.sum(counts * [2 ** n[0] - 1, n[1]])
        allowed = max((_GROWTH[dim] - 1) * mesh.size, _FEW_CELLS)
        return bool(left * gain <= weights.sum() or added > allowed)

    threshold = bisect_left(range(size), True, lo=1, key=far_enough)
    smooth, focused = plan(threshold).astype(np.int64)[:, level]
    return np.where(at_corner, np.minimum(smooth, 1), smooth), focused


def _order_is_cheaper(row: Comparison, dim: int, gain: float) -> bool:
    """Whether one more order lowers a smooth error at less cost than cuts do.

    A relative error e at order k is about the k-th power of what each order gains. To be safe, only
    e^(0.7 / k) is expected of the next one.
    """
    if row.order >= _HIGHEST_ORDER[dim] or row.dofs_mixed < _WORTH_COMPILING:
        return False
    useful = min(gain, max(relative_bound(row), 1e-16) ** (-1.4 / row.order))
    return bool(useful ** (dim / (2 * row.order)) > (1 + 1 / row.order) ** (dim + 0.5))
