"""The flow through a group of facets inside the mesh.

Its adjoint has no data but a jump of 1 across those facets. That has finite energy if the facets
end only where no pressure is held, so that the cells along them fall into two sides.
"""

from dataclasses import dataclass

import numpy as np

from .._guarantee.sample import Sample
from .._mesh import measure
from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.geometry import dot
from .._mesh.topology import components, neighbours
from .._physics import integrate
from .._physics.model import Darcy
from .._physics.seam import Seam, SeamFacets, sampled
from .._quadrature.cover import cover_facets
from .._results import doubts
from .._system.errors import InputError
from .._system.parallel import collective_errors, total
from .goal import Answer, Goal, Request
from .selection import Selection, opposite_facets
from .step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class SectionFlow(Goal):
    """The flow out of the cells from which some inner facets are seen.

    Attributes:
        behind: The base cells that touch the facets from that side.
        doubt: Why it has no interval.
    """

    selection: Selection
    behind: np.ndarray
    doubt: str

    @property
    def solves_later(self) -> bool:
        return not self.doubt

    def answer(self, step: Step) -> Answer:
        mesh, degree = step.mesh, 2 * step.primal.solved.discrete.order
        facets = self.selection.inner_facets(mesh)
        with collective_errors(mesh.comm):
            batches = list(cover_facets(mesh, facets, {}, degree, step.seam_accuracy))
            estimates = np.zeros(2)
            for batch in batches:
                sample = Sample(step.primal.solved, batch)
                outflows = dot(sample.velocity_lagrange, batch.normal), sample.outflow_mixed
                estimates += [batch.integral(outflow).sum() for outflow in outflows]
        lagrange, mixed = total(mesh.comm, estimates).tolist()
        if self.doubt:
            return Answer(interval=step.estimate(lagrange, mixed, self.doubt, facets.any(axis=1)))

        seam = Seam(
            facets=[SeamFacets(batch, jump=sampled(batch, 1.0, {})) for batch in batches],
            inside=self.behind[mesh.parent],
            jump=lambda x: np.ones(x.shape[1:]),
        )
        adjoint = step.operators.solve(step.darcy.without_data(), seam)
        return Answer(interval=step.interval_for(adjoint), shape_effect=step.shape_effect(adjoint))


def through(
    request: Request, darcy: Darcy, seen_from: np.ndarray, names: str, has_side: bool
) -> SectionFlow:
    """The goal for the flow into the cells from which the facets are seen, or with no side, out."""
    mesh = darcy.mesh
    across = np.zeros_like(seen_from)
    across.flat[opposite_facets(mesh)[seen_from]] = True
    both = seen_from | across
    on_section = np.zeros(len(mesh.points), dtype=bool)
    on_section[mesh.cells[:, mesh.cell.facets][both]] = True
    touching = on_section[mesh.cells[:, mesh.cell.facets]].any(axis=2)
    side = _sides(mesh, touching & ~both)

    facets = across if has_side else _seen_from_within(mesh, both, side)
    behind = np.isin(side, side[facets.any(axis=1)])
    doubt = ""
    if np.any(behind[:, None] & both & ~facets):
        doubt = doubts.SECTION_ENDS_INSIDE
    elif np.any(touching & np.isin(mesh.boundary, darcy.pressure_labels)):
        doubt = doubts.SECTION_TOUCHES_PRESSURE
    direction = "into the side that is given" if has_side else "from within"
    return SectionFlow(
        request=request,
        description=f"the flow through {names}, {direction}",
        selection=Selection(inner=facets),
        behind=behind,
        doubt=doubt,
    )


def _sides(mesh: BaseMesh, passable: np.ndarray) -> np.ndarray:
    """A number for each cell, which cells share if a path through passable facets joins them."""
    first, second = neighbours(mesh.cell, mesh.cells)
    joined = passable.flat[first]
    count = len(mesh.cell.facets)
    return components(mesh.size, first[joined] // count, second[joined] // count)


def _seen_from_within(mesh: BaseMesh, both: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The facets of a closed section, as seen from the cells that it encloses.

    By the divergence theorem, the integral of x.n is positive for the normal that points outward.
    """
    wall = (mesh.boundary != INTERIOR) & ~measure.on_axis(mesh, mesh.nodes)
    at_ends = np.isin(mesh.cells[:, mesh.cell.facets], mesh.cells[:, mesh.cell.facets][wall])
    enclosed = integrate.over_facets(mesh, both, {}, lambda b: dot(b.mapping.x, b.normal)).value
    within = both & (np.bincount(side, enclosed)[side] > 0)[:, None]
    is_two_sided = np.all((within != within.flat[opposite_facets(mesh)])[both])
    if at_ends[both].any() or not is_two_sided:
        raise InputError(
            "this group lies inside the mesh and is not closed, so the flow needs a direction; add "
            'side = [1, 0] or side = "REGION" for the side into which it counts'
        )
    return np.asarray(within)
