"""The flow through a group of facets inside the mesh.

Its adjoint has no data but a jump of 1 across those facets. That has finite energy if the facets
end only where no pressure is held, so that the cells along them fall into two sides.

A mask of facets is indexed [cell, facet], so it marks an inner facet in one of its two cells, or in
both. The flow counts from the *upstream* side to the *downstream* one. The user's `side` is the
downstream one. A closed section needs none: the cells that it encloses are upstream.
"""

from dataclasses import dataclass

import numpy as np

from ..._mesh import revolution
from ..._mesh.base import INTERIOR, BaseMesh
from ..._mesh.geometry import dot
from ..._mesh.topology import components, neighbours
from ..._model import integrate
from ..._model.darcy import Darcy
from ..._model.quadrature.cover import cover_facets
from ..._model.seam import Seam, SeamFacets, sampled
from ..._results import doubts
from ..._system.errors import InputError
from ..._system.parallel import collective_errors, total
from ..sample import Sample
from .goal import Answer, Goal, Request
from .plain import Plain, flow_error
from .selection import Selection, opposite_facets
from .step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class SectionFlow(Goal):
    """The flow through some inner facets, out of the upstream cells.

    Attributes:
        selection: The facets, marked in their upstream cells.
        upstream: The base cells that touch the section on its upstream side.
        doubt: Why it has no interval.
    """

    selection: Selection
    upstream: np.ndarray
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
            inside=self.upstream[mesh.parent],
            jump=lambda x: np.ones(x.shape[1:]),
        )
        adjoint = step.finder.solve(step.darcy.without_data(), seam)
        return Answer(
            interval=step.interval_for(adjoint),
            plain=Plain(lagrange=lagrange, mixed=mixed, uncertainty=flow_error(step.primal)),
            shape_effect=step.shape_effect(adjoint),
            adjoint=adjoint,
        )


def through(
    request: Request, darcy: Darcy, selected: np.ndarray, names: str, has_side: bool
) -> SectionFlow:
    """The goal for the flow through some facets.

    If the user gave a side, `selected` marks the facets in their downstream cells.
    """
    mesh = darcy.mesh
    opposite = np.zeros_like(selected)
    opposite.flat[opposite_facets(mesh)[selected]] = True
    section = selected | opposite
    is_section_vertex = np.zeros(len(mesh.points), dtype=bool)
    is_section_vertex[mesh.cells[:, mesh.cell.facets][section]] = True
    touches_section = is_section_vertex[mesh.cells[:, mesh.cell.facets]].any(axis=2)
    # Cells are on one bank if a path joins them that stays at the section and never crosses it.
    bank = _connected(mesh, passable=touches_section & ~section)

    upstream_facets = opposite if has_side else _marked_from_within(mesh, section, bank)
    downstream_facets = section & ~upstream_facets
    upstream = np.isin(bank, bank[upstream_facets.any(axis=1)])
    doubt = ""
    if np.any(upstream[:, None] & downstream_facets):
        # A path leads around an end of the section, from one side to the other.
        doubt = doubts.SECTION_ENDS_INSIDE
    elif np.any(touches_section & np.isin(mesh.boundary, darcy.pressure_labels)):
        doubt = doubts.SECTION_TOUCHES_PRESSURE
    direction = "into the side that is given" if has_side else "from within"
    return SectionFlow(
        request=request,
        description=f"the flow through {names}, {direction}",
        selection=Selection(inner=upstream_facets),
        upstream=upstream,
        doubt=doubt,
    )


def _connected(mesh: BaseMesh, passable: np.ndarray) -> np.ndarray:
    """A number for each cell, which cells share if a path through passable facets joins them."""
    first, second = neighbours(mesh.cell, mesh.cells)
    joined = passable.flat[first]
    count = len(mesh.cell.facets)
    return components(mesh.size, first[joined] // count, second[joined] // count)


def _marked_from_within(mesh: BaseMesh, section: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """The facets of a closed section, marked in the cells that it encloses.

    By the divergence theorem, the integral of x.n is positive for the normal that points outward.
    """
    wall = (mesh.boundary != INTERIOR) & ~revolution.on_axis(mesh, mesh.nodes)
    at_ends = np.isin(mesh.cells[:, mesh.cell.facets], mesh.cells[:, mesh.cell.facets][wall])
    enclosed = integrate.over_facets(mesh, section, {}, lambda b: dot(b.mapping.x, b.normal)).value
    within = section & (np.bincount(bank, enclosed)[bank] > 0)[:, None]
    is_two_sided = np.all((within != within.flat[opposite_facets(mesh)])[section])
    if at_ends[section].any() or not is_two_sided:
        raise InputError(
            "this group lies inside the mesh and is not closed, so the flow needs a direction; add "
            'side = [1, 0] or side = "REGION" for the side into which it counts'
        )
    return np.asarray(within)
