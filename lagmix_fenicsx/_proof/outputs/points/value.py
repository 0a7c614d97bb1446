"""The output `point`: the pressure at a point. A gradient and an extreme build on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...._mesh.base import INTERIOR, BaseMesh, Gap, place
from ...._mesh.geometry import Points, times
from ...._mesh.spots import Spot
from ...._model.conditions import Weights
from ...._model.darcy import Darcy
from ...._model.discrete.solved import Solved
from ...._model.fields.field import constant
from ...._model.integrate import Integral, boundary_size
from ...._model.quadrature.batch import Batch
from ...._model.quadrature.rules import Rule
from ...._results import doubts
from ...._system.parallel import collective_errors, largest, on_root, total
from ...allowance import rounding_at
from ...sample import Sample
from ..adjoint import Integrand, adjoint_for, at_point, read_integrand
from ..goal import AdjointGoal, Answer, Goal, Plain, Request, Step, pressure_errors
from ..selection import read_side
from .extraction import Extraction
from .fundamental import Monopole
from .location import Location, read_locations, spot_at
from .patch import NoKernel, Patch, is_smooth_at_pole, patch_around, strength

# A point that was moved changes its value by the distance times the slope. The slope is that of a
# discrete solution, so the product is taken this many times.
SAFETY = 4


@dataclass(frozen=True)
class Probe:
    """What each method gives at a point.

    Attributes:
        curvature: An estimate of how fast the slope changes from place to place.
        near: Which local cells touch the point.
    """

    pressure_lagrange: float
    pressure_mixed: float
    slope_lagrange: np.ndarray
    slope_mixed: np.ndarray
    curvature: float
    near: np.ndarray


def probe(
    solved: Solved,
    location: Location,
    postprocess: Callable[[Solved, np.ndarray], np.ndarray] | None = None,
) -> Probe:
    """Both solutions at a point. With `postprocess`, the mixed pressure is improved by that.

    Where a field jumps, each base cell at the point counts once, however it was refined.
    """
    mesh, dim = solved.mesh, solved.mesh.cell.dim
    cells, reference = location.in_refinement(mesh)
    sums, curvature = np.zeros((len(location.cells), 3 + 2 * dim)), 0.0
    with collective_errors(mesh.comm):
        if len(cells):
            # A formula may jump on a facet, so the data are taken just inside each cell.
            rule = Rule((reference + 1e-13 * (mesh.cell.centre - reference))[None])
            sample = Sample(solved, Batch(mesh, cells, None, rule, mesh.base.affine))
            mixed = sample.pressure_mixed
            if postprocess:
                mixed = rule.evaluate(
                    solved.discrete.bases.nodal, postprocess(solved, cells)[cells]
                )
            slope_mixed = sample.slope - times(sample.resistance, sample.difference)
            scalars = [np.ones_like(mixed), sample.pressure_lagrange, mixed]
            by_cell = np.vstack([*scalars, *sample.slope, *slope_mixed]).T
            sums += (location.cells[:, None] == mesh.parent[cells]) @ by_cell
            curvature = _curvature(solved, cells, sample)
    sums = total(mesh.comm, sums)
    sums = sums[sums[:, 0] > 0]
    means = (sums[:, 1:] / sums[:, :1]).sum(axis=0) / max(len(sums), 1)
    return Probe(
        pressure_lagrange=float(means[0] + solved.loads.reference_pressure),
        pressure_mixed=float(means[1] + solved.loads.reference_pressure),
        slope_lagrange=means[2 : 2 + dim],
        slope_mixed=means[2 + dim :],
        curvature=largest(mesh.comm, np.array(curvature)),
        near=np.isin(np.arange(len(mesh.parent)), cells),
    )


def _curvature(solved: Solved, cells: np.ndarray, at_point: Sample) -> float:
    """The largest change of Lagrange's slope between the point and a vertex, for each length.

    The two methods' difference counts too, since a slope of order 1 is constant in a simplex.
    """
    mesh = solved.mesh
    vertices = mesh.cell.vertices + 0.1 * (mesh.cell.centre - mesh.cell.vertices)
    around = Sample(solved, Batch(mesh, cells, None, Rule(vertices), mesh.base.affine))
    change = np.linalg.norm(around.slope - at_point.slope, axis=0)
    change += np.linalg.norm(times(around.resistance, around.difference), axis=0)
    distance = np.linalg.norm(around.batch.mapping.x - at_point.batch.mapping.x, axis=0)
    return float(np.max(change / np.maximum(distance, 0.01 * mesh.diameters[cells])))


@dataclass(frozen=True, eq=False, kw_only=True)
class PointValue(AdjointGoal):
    """The value of an integrand at a location."""

    location: Location
    integrand: Integrand

    def answer(self, step: Step) -> Answer:
        return value_at(step, self.location, self.integrand)


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goal for a line such as  piezometer = { point = [6, -5] }."""
    integrand = read_integrand(request.given, darcy.mesh)
    return [
        PointValue(
            request=own,
            description=f"{integrand.words} at {place(np.array(location.true_point))}{side}",
            marker=location.true_point,
            location=location,
            integrand=integrand,
            spot=_spot(darcy, location),
        )
        for own, location, side in on_each_side(request, darcy.mesh)
    ]


def _spot(darcy: Darcy, location: Location) -> Spot:
    if set(location.labels).isdisjoint(darcy.pressure_labels):
        return spot_at(darcy, location)
    return Spot(location.point, size=np.inf)  # The pressure is held there, so no kernel is used.


def value_at(step: Step, location: Location, integrand: Integrand) -> Answer:
    """The value of  weight * p + offset  at a location."""
    found = probe(step.primal.solved, location)
    try:
        answer = _pressure_at(step, location, level=found.pressure_lagrange)
    except NoKernel as reason:
        found = probe(step.primal.solved, location, step.finder.postprocess)
        pressures = found.pressure_lagrange, found.pressure_mixed
        answer = Answer(interval=step.estimate(*pressures, str(reason), near=found.near))

    cell = int(location.cells[0])
    weight = at_point(integrand.weight, cell, location.point)
    offset = at_point(integrand.offset, cell, location.point)
    ends = np.abs([answer.interval.low, answer.interval.high])
    pressure = float(ends.max()) if np.isfinite(ends).all() else abs(found.pressure_lagrange)
    rounding = pressure * rounding_at(integrand.weight, cell, location.point)
    rounding += rounding_at(integrand.offset, cell, location.point)
    plain = Plain(
        lagrange=found.pressure_lagrange,
        mixed=found.pressure_mixed,
        uncertainty=largest(step.mesh.comm, pressure_errors(step.primal)[found.near]),
        near=found.near,
    )
    answer = replace(answer.scaled(weight), plain=plain.mapped(weight, offset), location=location)
    excess = found.pressure_lagrange - step.primal.solved.loads.reference_pressure
    answer = replace(answer, difference=step.above_datum(weight * excess, weight))
    interval = replace(answer.interval, natural=abs(weight) * step.span)
    interval = interval.plus(Integral(offset, error=rounding))
    slope = _slope_of(integrand, location, found.pressure_lagrange)
    slope += abs(weight) * float(np.linalg.norm(found.slope_lagrange))
    if not Gap.exists(location.mesh):
        shifted = Integral(error=SAFETY * slope * location.shift)
        return replace(answer, interval=interval.plus(shifted))
    distance = location.shift
    if location.on_facets.any():  # It may lie on a wall or an interface, which is off by its gap.
        distance += Gap.of(location.mesh).farthest[location.cells].max()
    return replace(
        answer,
        interval=interval,
        shape_effect=answer.shape_effect + SAFETY * slope * distance,
        moved=_remark_on_move(location),
    )


def _remark_on_move(location: Location) -> str:
    """What to say of a point that lay between a drawing and its mesh."""
    if location.was_moved:
        return f"at {place(np.array(location.true_point))}, the nearest point of the mesh"
    return ""


def _slope_of(integrand: Integrand, location: Location, pressure: float) -> float:
    """How fast the integrand changes from place to place while the pressure stays the same."""
    if not integrand.weight.varies and not integrand.offset.varies:
        return 0.0
    step = max(location.shift, 1e-9 * location.mesh.extent.max())
    dim = len(location.point)
    x = location.point[:, None] + step * np.vstack([np.zeros(dim), np.eye(dim)]).T
    points, cell = Points(x[..., None]), location.cells[:1]
    values = integrand.weight.unchecked(cell, points) * pressure
    values = (values + integrand.offset.unchecked(cell, points)).ravel()
    return float(np.linalg.norm(np.nan_to_num(values[1:] - values[0])) / step)


def _pressure_at(step: Step, location: Location, level: float) -> Answer:
    darcy, verdict = step.darcy, step.primal.verdict
    if verdict.permanent:
        raise NoKernel("; ".join(verdict.doubts))
    for label in location.labels:
        condition = darcy.condition_at(label)
        if condition in darcy.floating:
            # The pressure is the same all over that boundary, so it is the mean there.
            weight = constant("point", darcy.mesh, 1 / boundary_size(darcy.mesh, condition.labels))
            weights = Weights(on_pressure=weight, on_outflow=constant("point", darcy.mesh, 0))
            adjoint = step.finder.solve(adjoint_for(darcy, condition.labels, weights).problem)
            return Answer(
                interval=step.interval_for(adjoint), shape_effect=step.shape_effect(adjoint)
            )
        if condition in darcy.essential and condition.value:
            # A datum by region or by cell may differ in a cell that only touches the boundary.
            has_facet = (darcy.mesh.boundary[location.cells] == label) & location.on_facets
            cell = int(location.cells[has_facet.any(axis=1)][0])
            given = at_point(condition.value, cell, location.point)
            error = rounding_at(condition.value, cell, location.point)
            return Answer(interval=step.nothing().plus(Integral(given, error)))

    surroundings = on_root(step.mesh.comm, lambda: _around(darcy, location), known=[darcy.mesh])
    if isinstance(surroundings, NoKernel):
        raise surroundings
    patch, spot = surroundings
    ring_radius = patch.radius if patch.is_ring else None
    kernel = Monopole(patch.pole, strength(patch), ring_radius)
    answer = Extraction(step, patch, kernel, level).answer()
    # In 3D, a transfer or a varying permeability gives the adjoint data that grow like 1 / rho.
    on_transfer = any(darcy.condition_at(label).transfer for label in location.labels)
    is_varying = darcy.permeability.varying[location.cells].any()
    is_slow = patch.pole.dim == 3 and (on_transfer or is_varying)
    return replace(
        answer,
        interval=answer.interval.plus(Integral(level)),
        spot=spot,
        slow_cells=location.in_refinement(step.mesh)[0] if is_slow else None,
    )


def _around(darcy: Darcy, location: Location) -> tuple[Patch, Spot] | NoKernel:
    """What follows from the base mesh around a point, or why the point can have no interval."""
    try:
        patch = patch_around(darcy, location)
    except NoKernel as reason:
        return reason
    if not is_smooth_at_pole(darcy, patch):
        return NoKernel(doubts.ROUGH_PERMEABILITY)
    return patch, spot_at(darcy, location)


def on_each_side(request: Request, mesh: BaseMesh) -> Iterator[tuple[Request, Location, str]]:
    """The request with its location, and words on its side to follow the point's coordinates.

    A point on a cut that is given no side becomes an output for each, as in name[+x] and name[-x].
    """
    locations = read_locations(request.subject, mesh, read_side(request.given, mesh))
    if len(locations) == 1:
        yield request, locations[0], ""
        return
    directions = np.array([_inward(location) for location in locations])
    axis = int(np.ptp(directions, axis=0).round(6).argmax())
    if len(locations) == 2:
        signs = "+-" if directions[0, axis] > directions[1, axis] else "-+"
        labels = [sign + "xyz"[axis] for sign in signs]
    else:
        labels = [",".join(f"{c + 0.0:g}" for c in row) for row in directions.round(1)]
    for label, location in sorted(zip(labels, locations, strict=True), key=lambda pair: pair[0]):
        own = replace(request, name=f"{request.name}[{label}]")
        yield own, location, f" on the side of the cut toward {label}"


def _inward(location: Location) -> np.ndarray:
    """The mean direction from the walls at a point into its cells."""
    on_walls = location.on_facets & (location.mesh.boundary[location.cells] != INTERIOR)
    direction = -location.normals()[on_walls].sum(axis=0)
    return np.asarray(direction / max(np.linalg.norm(direction), 1e-9))
