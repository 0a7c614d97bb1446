"""The output `point`: the pressure at a point."""

from dataclasses import dataclass, replace

import numpy as np

from ...._mesh.base import Gap, place
from ...._mesh.bisect import Spot
from ...._mesh.geometry import Points
from ...._model.conditions.base import Weights
from ...._model.darcy import Darcy
from ...._model.fields.field import constant
from ...._model.integrate import Integral, boundary_size
from ...._results import doubts
from ...._system.parallel import largest
from ...rounding import rounding_at
from ..adjoint import adjoint_for
from ..goal import Answer, Goal, Request
from ..integrand import Integrand, at_point, read_integrand
from ..plain import Plain, pressure_errors
from ..step import Step
from . import varying
from .extraction import Extraction
from .fundamental import Monopole
from .grading import spot_at
from .location import Location
from .patch import NoKernel, patch_around
from .probe import probe
from .sides import on_each_side

# A point that was moved changes its value by the distance times the slope. The slope is that of a
# discrete solution, so the product is taken this many times.
SAFETY = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class PointValue(Goal):
    """The value of an integrand at a location."""

    location: Location
    integrand: Integrand
    spot: Spot

    @property
    def spots(self) -> list[Spot]:
        return [self.spot]

    @property
    def solves_later(self) -> bool:
        return True

    def answer(self, step: Step) -> Answer:
        return value_at(step, self.location, self.integrand)


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goal for a line such as  piezometer = { point = [6, -5] }."""
    mesh = darcy.mesh
    integrand = read_integrand(request.given, mesh)
    return [
        PointValue(
            request=own,
            description=f"{integrand.words} at {place(np.array(location.true_point))}{side}",
            marker=location.true_point,
            location=location,
            integrand=integrand,
            spot=_spot(darcy, location),
        )
        for own, location, side in on_each_side(request, mesh)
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
    plain = Plain(
        lagrange=found.pressure_lagrange,
        mixed=found.pressure_mixed,
        uncertainty=largest(step.mesh.comm, pressure_errors(step.primal)[found.near]),
        near=found.near,
    )
    answer = replace(answer.scaled(weight), plain=plain.mapped(weight, offset), location=location)
    interval = replace(answer.interval, natural=abs(weight) * step.span).plus(Integral(offset))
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
    x = (
        location.point[:, None]
        + step * np.vstack([np.zeros(len(location.point)), np.eye(len(location.point))]).T
    )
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

    patch = patch_around(darcy, location)
    if not varying.is_smooth_at_pole(darcy, patch):
        raise NoKernel(doubts.ROUGH_PERMEABILITY)
    ring_radius = patch.radius if patch.is_ring else None
    kernel = Monopole(patch.pole, varying.strength(patch), ring_radius)
    answer = Extraction(step, patch, kernel, level).answer()
    # In 3D, a transfer or a varying permeability gives the adjoint data that grow like 1 / rho.
    on_transfer = any(darcy.condition_at(label).transfer for label in location.labels)
    is_slow = patch.pole.dim == 3 and (
        on_transfer or darcy.permeability.varying[location.cells].any()
    )
    return replace(
        answer,
        interval=answer.interval.plus(Integral(level)),
        spot=spot_at(darcy, location),
        slow_cells=location.in_refinement(step.mesh)[0] if is_slow else None,
    )
