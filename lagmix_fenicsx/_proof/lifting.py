"""The term lift of the bound, which pays for a given pressure that p_L misses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._mesh.geometry import dot, times
from .._model.conditions import Condition
from .._model.discrete.bases import bases
from .._model.discrete.seam import SeamLoads
from .._model.discrete.solved import Solved, nodal_pressure
from .._model.quadrature.batch import Batch
from .._model.quadrature.cover import cover, cover_boundary
from .._system.parallel import collective_errors, largest, total
from .sample import Sample

# The lifting has so many degrees more than p_L. Each makes what it leaves out smaller by the
# factor that one more order would gain.
EXTRA_DEGREES = 3
# The given pressure is sampled by rules that would integrate it to rounding.
_ACCURACY = 1e-14
# The lifting's norm includes its quadrature error, so a loose quadrature serves.
_NORM_ACCURACY = 1e-2
# A rule whose relative error is bounded by this has seen all of its datum.
_CONVERGED = 1e-7
# No rule has more spare degrees than this.
_MOST_FURTHER_DEGREES = 40


class Lifting(NamedTuple):
    """By local cell, the term lift, and an estimate of the same for what the lifting leaves out."""

    lift: np.ndarray
    unlifted: np.ndarray


@dataclass(frozen=True)
class _Given:
    """Given pressures at the points of some facets.

    Attributes:
        unseen: By subcell, a bound on how far the pressure strays between the quadrature points.
            It is zero where the rule has converged.
    """

    facets: Batch
    values: np.ndarray
    unseen: np.ndarray | float


def at_worst(lifting: Lifting, order: int) -> np.ndarray:
    """The unlifted part of a seam's jump, if it oscillated as fast as any converged rule allows.

    The estimate takes that part to have the lifting's own degree. But on each subcell the jump is a
    polynomial of at most so many more degrees, and by Markov's inequality the norm of its lifting
    grows at most like the degree.
    """
    degree = order + EXTRA_DEGREES
    return np.asarray(lifting.unlifted * (degree + _MOST_FURTHER_DEGREES) / degree)


def floating_levels(solved: Solved) -> dict[Condition, float]:
    """The mean of p_L on each floating boundary, less the reference pressure."""
    levels: dict[Condition, float] = {}
    for condition in solved.darcy.floating:
        sums = np.zeros(2)
        for patch in solved.loads.patches_of([condition]):
            nodal = solved.pressure_lagrange[patch.cells]
            if solved.loads.seam_loads:
                nodal = nodal - solved.loads.seam_loads.lagrange_offsets[patch.cells]
            pressure = patch.facets.rule.evaluate(solved.discrete.bases.nodal, nodal)
            sums += [patch.facets.integral(pressure).sum(), patch.facets.integral(1.0).sum()]
        integral, area = total(solved.mesh.comm, sums)
        levels[condition] = float(integral / area)
    return levels


def lift(solved: Solved, foreign: bool = False) -> Lifting:
    """The term lift = ||K grad l||, where p_L + l meets the given pressures.

    Of all functions with those boundary values, the part of the error that they cause has the least
    energy, so any such l bounds it. Ours has a higher degree than p_L. It is g - p_L at the nodes
    on the boundary, and zero at all others. A `foreign` p_L may miss even a constant pressure.
    The jump of an adjoint's seam is lifted in the same way, into the cells inside.
    """
    discrete = solved.discrete
    degree = discrete.order + EXTRA_DEGREES
    if solved.loads.seam_loads and solved.loads.seam_loads.seam.jump:
        # An adjoint's own given pressures are constant, so that only its jump can be missed.
        goal = _jump_to_meet(solved, solved.loads.seam_loads, degree)
    else:
        goal = _pressures_to_meet(solved, degree, foreign)
    if goal is None:
        return Lifting(*np.zeros((2, len(solved.mesh.parent))))

    cells = np.flatnonzero(goal.fixed.any(axis=1))
    points = discrete.lagrange_space_of(degree).element.basix_element.points
    met = goal.met[cells] @ discrete.bases.nodal.tabulate(points).T
    lifting = _Polynomials(degree, cells, goal.fixed[cells] * (goal.nodal[cells] - met))
    with collective_errors(solved.mesh.comm):
        energy = _energy(solved, lifting)
        rest = _unlifted_energy(solved, goal.given, _Polynomials(degree, cells, goal.nodal[cells]))
    return Lifting(lift=np.sqrt(energy), unlifted=np.sqrt(rest))


@dataclass(frozen=True)
class _ToMeet:
    """What the lifting has to meet. Arrays are indexed [local cell, node].

    Attributes:
        given: The data on the facets.
        fixed: Which nodes of the lifting's degree lie on those facets.
        nodal: The data at those nodes.
        met: What the solution has in their place, at its own nodes.
    """

    given: list[_Given]
    fixed: np.ndarray
    nodal: np.ndarray
    met: np.ndarray


def _pressures_to_meet(solved: Solved, degree: int, foreign: bool) -> _ToMeet | None:
    mesh, darcy = solved.mesh, solved.darcy
    missed = [c for c in darcy.essential if foreign or darcy.bounding_field(c).varies]
    if not missed:
        return None
    levels = floating_levels(solved)
    with collective_errors(mesh.comm):
        given = [part for c in missed for part in _given_pressures(solved, c, degree, levels)]
    met = solved.pressure_lagrange
    if _is_met_to_rounding(solved, given, met):
        return None
    space = solved.discrete.lagrange_space_of(degree)
    patches = solved.loads.patches_of(darcy.essential)
    nodal = nodal_pressure(mesh, space, patches, solved.loads.reference_pressure, levels)
    dofs = space.dofmap.list
    return _ToMeet(given, fixed=nodal.fixed[dofs], nodal=nodal.values[dofs], met=met)


def _jump_to_meet(solved: Solved, loads: SeamLoads, degree: int) -> _ToMeet | None:
    given = []
    for part in loads.seam.facets:
        if part.jump:
            converged = part.jump.quadrature_error <= _CONVERGED * part.jump.size
            unseen = np.where(converged, 0, part.jump.quadrature_error / part.batch.norm(1.0))
            given.append(_Given(part.batch, part.jump.values, unseen))
    if _is_met_to_rounding(solved, given, loads.lagrange_offsets):
        return None
    fixed, nodal = loads.interpolated_jump(solved.discrete.lagrange_space_of(degree))
    return _ToMeet(given, fixed=fixed, nodal=nodal, met=loads.lagrange_offsets)


@dataclass(frozen=True)
class _Polynomials:
    """A function by its values at the Lagrange nodes of some local cells. Elsewhere it is zero."""

    degree: int
    cells: np.ndarray
    nodal: np.ndarray

    def at_nodes(self, batch: Batch) -> np.ndarray:
        return np.asarray(self.nodal[np.searchsorted(self.cells, np.asarray(batch.cells))])

    def at(self, batch: Batch) -> np.ndarray:
        basis = bases(batch.mesh.base.cell.name, self.degree).nodal
        return batch.rule.evaluate(basis, self.at_nodes(batch))


def _given_pressures(
    solved: Solved, condition: Condition, degree: int, levels: dict[Condition, float]
) -> list[_Given]:
    found = []
    data = {"g": solved.darcy.bounding_field(condition)}
    for batch in cover_boundary(solved.mesh, condition.labels, data, 2 * degree, _ACCURACY):
        values = Sample(solved, batch).boundary_value(condition) + levels.get(condition, 0.0)
        found.append(_Given(batch, values, unseen=batch.unseen("g", _CONVERGED)))
    return found


def _is_met_to_rounding(solved: Solved, given: list[_Given], met: np.ndarray) -> bool:
    nodal, misses = solved.discrete.bases.nodal, []
    for part in given:
        values = part.facets.rule.evaluate(nodal, met[part.facets.cells])
        misses.append(np.max(np.abs(part.values - values) + part.unseen))
    span = largest(solved.mesh.comm, np.abs(met))
    rounding = 2e-14 * (span + abs(solved.loads.reference_pressure) / 8)
    return largest(solved.mesh.comm, np.array(misses)) <= rounding


def _energy(solved: Solved, lifting: _Polynomials) -> np.ndarray:
    """The squared norm of the lifting in each local cell, with its transfer facets."""
    mesh, darcy, cells = solved.mesh, solved.darcy, lifting.cells
    energy = np.zeros(len(mesh.parent))
    degree, gradient = 2 * lifting.degree, bases(mesh.cell.name, lifting.degree).gradient
    for batch in cover(mesh, {"K": darcy.permeability}, degree, _NORM_ACCURACY, cells):
        slope = Sample(solved, batch).gradient(gradient, lifting.at_nodes(batch))
        integral = batch.integral(dot(slope, times(batch.at(darcy.permeability), slope)))
        batch.add(energy, integral + batch.quadrature_error("K") * batch.norm(slope) ** 2)
    for condition in darcy.transfers:
        data = {"K": condition.transfer}
        for batch in cover_boundary(mesh, condition.labels, data, degree, _NORM_ACCURACY, cells):
            transfer = batch.at(condition.transfer) + batch.quadrature_error("K")
            integral = batch.integral(transfer * lifting.at(batch) ** 2)
            if solved.loads.seam_loads:  # A face lies beyond its own jump, and that one's lifting.
                integral *= ~solved.loads.seam_loads.jump_facets[batch.cells, batch.side]
            batch.add(energy, integral)
    return energy


def _unlifted_energy(solved: Solved, given: list[_Given], held: _Polynomials) -> np.ndarray:
    """An estimate of the energy of a lifting of the pressure that the polynomials do not hold.

    That lifting decays over 1 / degree^2 of the cell's height, or of the subcell's width if the
    formula needed small subcells.
    """
    mesh = solved.mesh
    energy = np.zeros(len(mesh.parent))
    for part in given:
        batch, cells = part.facets, part.facets.cells
        rest = np.abs(part.values - held.at(batch)) + part.unseen
        batch.rule.forget(held.degree)  # Near a pole, these tables would fill the memory.
        permeability = batch.at(solved.darcy.permeability)
        if permeability.ndim > 2:
            permeability = np.trace(permeability)
        permeability = np.maximum(permeability.max(axis=0), solved.discrete.scale[cells])
        area = batch.density.max(axis=0) * mesh.cell.facet.volume
        inverse_height = area / solved.discrete.volume[cells] + 1 / mesh.diameters[cells]
        decay = held.degree**2 * inverse_height / batch.fraction
        batch.add(energy, permeability * decay * batch.integral(rest**2))
    return energy
