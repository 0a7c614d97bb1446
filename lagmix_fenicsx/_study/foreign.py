"""Bounding someone else's approximation, with our own side refined until both ends are close."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.case import Case
from .._mesh.base import PRIVATE
from .._mesh.bisect import bisect
from .._mesh.distributed import Mesh, distribute
from .._mesh.refine import refine
from .._model.discrete.approximation import Approximation, with_pressure
from .._proof import foreign
from .._proof.foreign import ForeignError
from .._proof.outputs import named
from .._proof.outputs.foreign import values
from .._proof.outputs.goal import Step
from .._results.comparison import SHAPES, Comparison
from .._results.error_bound import ComparedOutput, ErrorEnds
from .._system.errors import InputError, shorten
from .._system.parallel import Comm, on_first, on_root
from . import plan, singular
from .adaptive import first_mesh
from .marking import combined_shares, mark
from .solve_step import Effort, Measured, measure
from .targets import on_velocity

# Our side gets no more unknowns than this, or than so many times those of its first step.
_MOST_UNKNOWNS, _MOST_GROWTH = 1_000_000, 16
_MOST_STEPS = 30
# An error below this share of the velocity is not told from rounding.
_ROUNDING = 1e-9
# For a pressure and for a velocity, our order exceeds the degree by so much.
_MORE_FOR_PRESSURE, _MORE_FOR_VELOCITY = 1, 2
# The field that tells in which cell of the unsplit mesh each cell lies.
_UNSPLIT = PRIVATE + "unsplit cell"


@dataclass(frozen=True)
class Given:
    """Someone else's fields. If there is a velocity, the error is that one's."""

    pressure: Approximation | None
    velocity: Approximation | None

    @property
    def fields(self) -> list[Approximation]:
        return [field for field in (self.pressure, self.velocity) if field]

    def order_on(self, cell: str) -> int:
        """The order at which our side holds these fields, and is likely to be more accurate."""
        degree = max(1, *(field.degree for field in self.fields))
        more = _MORE_FOR_VELOCITY if self.velocity else _MORE_FOR_PRESSURE
        return min(degree + more, plan.MAX_ORDER[cell])


@dataclass(frozen=True)
class Judged:
    """The ends of an approximation's error, with each base cell's share, and our own last row."""

    ends: ErrorEnds
    shares: np.ndarray
    row: Comparison


def judge(case: Case, comm: Comm, given: Given, within: float | None, solver: str) -> Judged:
    """Bound the error. With `within`, refine until the ratio of the two ends is at most that."""
    is_number = isinstance(within, int | float | np.number) and not isinstance(within, bool)
    if within is not None and not (is_number and within > 1):
        raise InputError(f"within: found {shorten(within)}; give a ratio above 1, such as 1.1")
    count, unsplit = case.darcy.mesh.size, case.darcy.mesh.parent
    if within and _may_split(case, given):
        case, given, unsplit = _in_simplices(case, comm, given)
    cell, memory = case.darcy.mesh.cell, plan.available_memory(comm)
    order, is_macro = given.order_on(cell.name), any(field.is_macro for field in given.fields)
    first = plan.estimate(case.darcy, order, int(is_macro), solver)
    plan.check(case.darcy, first, memory)
    most_unknowns = max(_MOST_UNKNOWNS, _MOST_GROWTH * first.unknowns)

    mesh = refine(distribute(case.darcy.mesh, comm)) if is_macro else first_mesh(case, comm)
    for number in range(_MOST_STEPS):
        measured, error, theirs = _compared(case, mesh, order, number, solver, given)
        is_rounding = measured.row.error_bound <= _ROUNDING * measured.row.velocity_norm
        is_close = not within or error.upper <= within * error.lower
        if is_close or is_rounding or measured.bounded.verdict.permanent:
            break
        assert within is not None
        mesh, order = _finer(measured, wanted=error.distance * (within - 1) / (within + 1))
        unknowns, needed = plan.needs(case.darcy, order, mesh.size, mesh.boundary_facets(), solver)
        if unknowns > most_unknowns or needed > memory:
            break

    parent = unsplit[measured.solved.mesh.parent]
    cells, own = on_first(comm, parent), on_first(comm, error.shares)
    shares = on_root(comm, lambda: np.bincount(cells, own, minlength=count))
    ends = _ends(case, measured, error, theirs, missed=None if is_close else within)
    return Judged(ends, shares, measured.row)


def _may_split(case: Case, given: Given) -> bool:
    """Whether the fields are still polynomials of a usable degree on the simplices of each cell."""
    mesh = case.darcy.mesh
    degree = mesh.cell.dim * max(field.degree for field in given.fields)
    fits = degree + _MORE_FOR_VELOCITY <= plan.MAX_ORDER["tetrahedron"]
    is_plain = mesh.affine and not any(field.is_macro for field in given.fields)
    return fits and is_plain and not mesh.cell.simplex


def _in_simplices(case: Case, comm: Comm, given: Given) -> tuple[Case, Given, np.ndarray]:
    """Both on simplices, which can be refined locally, and the cell that each of those lies in."""
    mesh = case.darcy.mesh
    marked = replace(mesh, fields=mesh.fields | {_UNSPLIT: mesh.parent[:, None]})
    split = replace(case, darcy=replace(case.darcy, mesh=marked)).in_simplices(comm)
    unsplit = split.darcy.mesh.fields[_UNSPLIT][:, 0]

    def moved(field: Approximation | None) -> Approximation | None:
        return field and field.on_children(unsplit, mesh.cell, split.darcy.mesh.cell)

    return split, Given(moved(given.pressure), moved(given.velocity)), unsplit


def _compared(
    case: Case, mesh: Mesh, order: int, number: int, solver: str, given: Given
) -> tuple[Measured, ForeignError, dict[str, float]]:
    """Our solution on one mesh, the approximation's error, and its values of the outputs."""
    found = []

    def inspect(step: Step) -> None:
        if given.velocity:
            error = foreign.of_velocity(step.primal, given.velocity)
            ours = step.primal.solved
            pressure = with_pressure(ours, given.pressure) if given.pressure else None
        else:
            assert given.pressure is not None
            error = foreign.of_pressure(step.primal, given.pressure, step.finder.carry)
            pressure = error.solved
        by_energy = {named.identifier(name): n * error.energy for name, n in case.multiples.items()}
        if error.missed_pressure:  # Then its energy says nothing of the named answers.
            by_energy = {}
        velocity = error.solved if given.velocity else None
        found.append((error, values(step, case.goals, by_energy, pressure, velocity)))

    measured = measure(case, mesh, order, number, solver, Effort(inspect=inspect))
    return measured, *found[0]


def _finer(measured: Measured, wanted: float) -> tuple[Mesh, int]:
    """A mesh and an order at which our own bound should come nearer to the wanted one."""
    mesh, order = measured.solved.mesh, measured.solved.order
    if not mesh.cell.simplex:
        return refine(mesh), min(order + 1, plan.MAX_ORDER[mesh.cell.name])
    # While our own error dominates the distance, that says nothing of how far to go.
    wanted = min(wanted, measured.row.error_bound / 1.3)
    targets = [on_velocity(measured, wanted / max(measured.row.velocity_norm, 1e-300))]
    metric = singular.metric(measured.solved.darcy, mesh.comm)
    shares = combined_shares(mesh, targets)
    marks = mark(measured, targets, shares, may_raise=True, may_stretch=metric is not None)
    return bisect(mesh, marks.cuts, towards=marks.towards, metric=metric), marks.order


def _ends(
    case: Case,
    measured: Measured,
    error: ForeignError,
    theirs: dict[str, float],
    missed: float | None,
) -> ErrorEnds:
    row = measured.row
    notes = [*error.doubts, SHAPES[case.shape]]
    if error.has_jumps and not error.doubts:
        notes.append("the pressure is not continuous, and the norm leaves out its jumps")
    if case.darcy.transfers:
        notes.append("the norm also counts the error of u.n on transfer boundaries and contacts")
    if error.missed_pressure:
        notes.append(
            f"the pressure misses a given pressure by up to {error.missed_pressure:.3g}, and the "
            "norm sees only its slope"
        )
    # This is the squared norm of the sum of the two velocities, by the parallelogram law.
    of_sum = 2 * error.energy + 2 * row.energy_mixed - error.distance**2
    if of_sum < error.distance**2 / 4:
        notes.append(
            "the approximation seems to have the opposite sign; u is minus K times the slope"
        )
    if missed and measured.bounded.verdict.permanent:
        notes.append(f"no ratio of {missed:g} is sought for ends that can only be estimates")
    elif missed:
        notes.append(
            f"our own solution could not be made accurate enough for a ratio of {missed:g}"
        )
    least_norm = max(row.energy_lagrange, row.energy_mixed) ** 0.5 - row.error_bound
    quoted = [goal.request.name for goal in case.goals if goal.request.asked and goal.quoted]
    return ErrorEnds(
        error_bound=float(error.upper),
        guaranteed=not error.doubts,
        note=case.wording("; ".join(filter(None, notes))),
        lower_bound=float(error.lower),
        relative_bound=float(error.upper / least_norm if least_norm > 0 else np.inf),
        outputs={
            name: ComparedOutput(**vars(row.outputs[name]), user_value=theirs.get(name))
            for name in quoted or row.outputs
        },
    )
