"""Which cells to cut and how often, or whether to raise the order instead.

A cut lowers a smooth cell's error by a factor that the order sets. At a corner it gains far less,
but there only the cells that touch the corner need cutting again, which is cheap. So each cell is
cut until its error is expected to fall below a threshold that all cells share.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from .._input.case import Case
from .._mesh.distributed import Mesh
from .._results.comparison import Comparison
from .._results.record import relative_bound
from .._system.parallel import largest, total
from .plan import estimate
from .singular import corner_vertices, edge_vertices
from .solve_step import Measured
from .targets import Target, Tolerance

# Shares are rounded to this many steps in each factor of two, so that cells which are equal by
# symmetry are treated alike whatever the rounding.
_STEPS = 8
# Shares are told apart over so many factors of two.
_RANGE = 100
_LEVELS = np.arange(_STEPS * _RANGE + 1)
# The most cuts of one step, in a smooth cell and toward a corner.
_MOST_CUTS = 3
_MOST_AT_CORNERS = 24
# A cell that keeps a target from being guaranteed is cut at least so often, whatever its share.
_CUTS_IF_UNRESOLVED = 2
# The exponent of a typical singularity. A stronger one takes more steps, and no more cells.
_EXPONENT = 0.7
# By dimension, the most that one step may multiply the cells. It may always add a few.
_GROWTH = {2: 3.0, 3: 2.5}
_FEW_CELLS = 600
# By dimension, the most that one step tries to divide the squared error. In 3D the error along
# singular edges falls slowly unless cells stretch, and a larger aim would only cut those around.
_GAIN = {2: 1e5, 3: 5}
_GAIN_IF_STRETCHING = 10
# By dimension, a step aims this much beyond the tolerance, so that a near miss does not cost
# another one.
_MARGIN = {2: 1.6, 3: 1.4}
# A step is content with this multiple of the least error that its cuts could leave.
_NEAR_LEAST = 1.5
# On a mesh of many cells the gain that is aimed for is raised to a power, which is found by trial.
_MANY_CELLS = 3000
_OVERSHOOT = 1.6
_HIGHEST_FIRST_ORDER = {2: 8, 3: 4}
_HIGHEST_ORDER = {2: 8, 3: 5}
# A first step takes a lower order rather than have more unknowns than this.
_LARGE_START = 500_000
# The order is raised only if this share of the error is smooth.
_SMOOTH = 0.5
# Compiling another order pays only on a step with so many unknowns.
_WORTH_COMPILING = 15_000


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
    requests = [goal.request for goal in case.goals if goal.request.asked]
    asked = [request.tolerance or tolerance.relative for request in requests]
    if asked or tolerance.on_all_answers:
        # An output's error is the product of two, so each needs half the digits.
        digits = -math.log10(min([*asked, 0.1] if asked else [tolerance.relative, 0.1])) / 2 + 1
    lowest = 3 if dim == 2 and mesh.size < 50_000 else 2
    order = min(max(round(digits + (1.25 if dim == 2 else 0.5)), lowest), _HIGHEST_FIRST_ORDER[dim])
    most = min(_LARGE_START, budget)
    while order > 2 and estimate(case.darcy, order, 0, "auto").unknowns > most:
        order -= 1
    if order == 2 and estimate(case.darcy, order, 0, "auto").unknowns > budget:
        return 1
    return order


def combined_shares(mesh: Mesh, unmet: list[Target]) -> np.ndarray:
    """Each local cell's part of the errors of some targets, as multiples of what they may be.

    A target counts no more than one step can gain, so that it does not starve the others.
    """
    shares = np.array([target.shares / max(target.wanted, 1e-300) for target in unmet])
    excesses = total(mesh.comm, shares.sum(axis=1))
    return np.asarray(np.minimum(_GAIN[mesh.cell.dim] / excesses.clip(1e-100), 1) @ shares)


def mark(
    measured: Measured, unmet: list[Target], shares: np.ndarray, may_raise: bool, may_stretch: bool
) -> Refinement:
    """The refinement that should bring some targets, with these shares, within their tolerances."""
    darcy, mesh, order = measured.solved.darcy, measured.solved.mesh, measured.solved.order
    corners = corner_vertices(darcy, mesh)
    has_singular_edges = mesh.cell.dim == 3 and may_stretch
    if has_singular_edges:  # Cells are cut toward a vertex on such an edge as toward a corner.
        corners = np.where(corners.any(axis=1, keepdims=True), corners, edge_vertices(darcy, mesh))
    at_corner = corners.any(axis=1)
    needed_gain = _MARGIN[mesh.cell.dim] * max(1, *(target.excess for target in unmet))
    gain = _gain_of_one_step(mesh, needed_gain, stretching=has_singular_edges)
    cuts, corner_cuts = _cuts(mesh, order, shares, at_corner, gain)

    if may_raise and _order_is_cheaper(measured.row, mesh.cell.dim, needed_gain):
        rough = at_corner | edge_vertices(darcy, mesh).any(axis=1) | measured.bounded.rough
        smooth_part, whole = total(mesh.comm, np.array([shares[~rough].sum(), shares.sum()]))
        if smooth_part > _SMOOTH * whole:
            # The higher order takes the place of the cuts wherever the solution is smooth.
            order += 1
            cuts = np.where(rough, cuts, 0)

    unresolved = np.any([target.unresolved for target in unmet], axis=0)
    cuts = np.where(unresolved, np.maximum(cuts, _CUTS_IF_UNRESOLVED), cuts)
    most = room(mesh)
    return Refinement(
        order=order,
        cuts=np.minimum(cuts, most),
        towards=corners * np.minimum(corner_cuts, most)[:, None],
    )


def _gain_of_one_step(mesh: Mesh, needed_gain: float, *, stretching: bool) -> float:
    """The factor by which this step tries to divide the squared error."""
    if stretching:
        return min(needed_gain, _GAIN_IF_STRETCHING)
    gain = needed_gain
    # A large mesh has many edges and corners that gain less than is expected, and costly steps.
    if mesh.size > _MANY_CELLS:
        gain = min(needed_gain, _GAIN[mesh.cell.dim]) ** _OVERSHOOT
    return min(gain, _GAIN[mesh.cell.dim])


def room(mesh: Mesh) -> np.ndarray:
    """How often each cell can be cut before its coordinates have too few digits left."""
    resolution = 2e-13 * np.abs(mesh.nodes[:, 0]).max(axis=1) + 1e-40 * mesh.base.extent.max()
    return np.floor(mesh.cell.dim * np.log2(mesh.diameters / resolution)).clip(0).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class _CellGroup:
    """The smooth cells or those at corners, with what a cut is expected to do to them.

    A cell's *level* says how small its share is: the share is 2^(-level / _STEPS) of the largest.

    Attributes:
        counts: How many cells of the whole mesh have each level.
        bits: A cut divides the share of a child that holds error by 2^bits.
        most_cuts: The most cuts of one step.
    """

    counts: np.ndarray
    bits: float
    most_cuts: int

    @property
    def shares(self) -> np.ndarray:
        """The sum of the shares on each level."""
        return np.asarray(self.counts * 2.0 ** (-_LEVELS / _STEPS))

    def cuts(self, threshold: int) -> np.ndarray:
        """For each level, the cuts that take a cell's children to the level of the threshold."""
        missing_bits = (threshold - _LEVELS) / _STEPS
        return np.asarray(np.ceil(missing_bits / self.bits).clip(0, self.most_cuts))


def _cuts(
    mesh: Mesh, order: int, shares: np.ndarray, at_corner: np.ndarray, gain: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cuts of each cell, and of its part at a corner, that should bring this gain."""
    comm, dim = mesh.comm, mesh.cell.dim
    relative = (shares / largest(comm, shares, 1e-300)).clip(2.0**-_RANGE)
    level = np.round(-_STEPS * np.log2(relative)).astype(int)

    def count(cells: np.ndarray) -> np.ndarray:
        return np.asarray(total(comm, np.bincount(level[cells], minlength=len(_LEVELS))))

    # A cut divides h^dim by two. A smooth cell's squared error goes like h^(2 order + dim), and
    # that of a cell at a corner like h^(2 exponent + dim - 2).
    smooth = _CellGroup(counts=count(~at_corner), bits=2 * order / dim + 1, most_cuts=_MOST_CUTS)
    corner = _CellGroup(
        counts=count(at_corner), bits=(2 * _EXPONENT + dim - 2) / dim, most_cuts=_MOST_AT_CORNERS
    )
    threshold = _threshold(mesh, smooth, corner, gain)
    cuts = smooth.cuts(threshold).astype(np.int64)[level]
    corner_cuts = corner.cuts(threshold).astype(np.int64)[level]
    # A cell at a corner is cut at most once as a whole. Its other cuts go toward the corner.
    return np.where(at_corner, np.minimum(cuts, 1), cuts), corner_cuts


def _threshold(mesh: Mesh, smooth: _CellGroup, corner: _CellGroup, gain: float) -> int:
    """The first level at which cutting brings the gain, or adds more cells than one step may."""
    dim = mesh.cell.dim
    error_now = np.sum([smooth.shares, corner.shares])
    allowed_cells = max((_GROWTH[dim] - 1) * mesh.size, _FEW_CELLS)

    def error_left(threshold: int) -> float:
        # Both children of a smooth cell hold error, which takes back one bit of each cut. At a
        # corner only the child that touches it does.
        smooth_left = smooth.shares * 2.0 ** (-smooth.cuts(threshold) * (smooth.bits - 1))
        corner_left = corner.shares * 2.0 ** (-corner.cuts(threshold) * corner.bits)
        return float(np.sum([smooth_left, corner_left]))

    # The worst cells get only so many cuts. Below what those leave, cutting others gains nothing.
    wanted = max(error_now / gain, _NEAR_LEAST * error_left(_LEVELS[-1]))

    def is_far_enough(threshold: int) -> bool:
        smooth_cuts, corner_cuts = smooth.cuts(threshold), corner.cuts(threshold)
        # Each cut doubles a smooth cell's descendants, and adds one cell at a corner.
        children = np.sum([smooth.counts * (2**smooth_cuts - 1), corner.counts * corner_cuts])
        # Keeping the mesh conforming adds cells too, and more of them in 3D.
        added_cells = dim**2 / 3 * children
        return bool(error_left(threshold) <= wanted or added_cells > allowed_cells)

    return bisect_left(range(len(_LEVELS)), True, lo=1, key=is_far_enough)


def _order_is_cheaper(row: Comparison, dim: int, gain: float) -> bool:
    """Whether one more order lowers a smooth error at less cost than cuts do.

    A relative error e at order k is about the k-th power of what each order gains. To be safe, only
    e^(0.7 / k) is expected of the next one.
    """
    if row.order >= _HIGHEST_ORDER[dim] or row.dofs_mixed < _WORTH_COMPILING:
        return False
    # The gains are those of the squared error, which doubles the exponent.
    useful_gain = min(gain, max(relative_bound(row), 1e-16) ** (-2 * 0.7 / row.order))
    cost_of_cuts = useful_gain ** (dim / (2 * row.order))
    # The unknowns grow like order^dim, and each of them costs a little more.
    cost_of_order = (1 + 1 / row.order) ** (dim + 0.5)
    return bool(cost_of_cuts > cost_of_order)
