"""The guaranteed error bound and the energy bracket. The proof is in docs/method.md.

Both velocity errors are at most

    sqrt(sum over cells of (eta + oscillation + flux term + pressure term)^2)

with eta the norm of u_L - u_M. What the solver, quadrature and rounding leave is estimated and
added, and the result is only called guaranteed while that allowance is a small part of it.
"""

from dataclasses import dataclass

import numpy as np

from .._mesh.geometry import chunks
from .._methods.condensed import ACCEPTED
from .._methods.solve import Solved
from .._system.parallel import largest, norm, total
from . import boundary_terms
from .hidden import hidden
from .integrals import Cellwise
from .sample import Rule

ROUNDING = 1e-13
# The allowance may be this share of the bound, or this share of the velocity.
_SHARE, _NEGLIGIBLE = 0.05, 1e-9
_ROUGH_DATA, _ROUGH_GEOMETRY = 1e-3, 0.05


@dataclass(frozen=True)
class Bound:
    """The bound with its parts.

    Attributes:
        value: The bound, or an estimate if there are `doubts`.
        doubts: Why it is not guaranteed.
        indicators: Each local cell's share.
        unresolved: The local cells in which refinement would remove a doubt.
        terms: The norms of its parts, by name.
        floor: The part that rounding alone explains.
        bracket: An interval that holds the true energy, where the theory gives one.
    """

    value: float
    doubts: tuple[str, ...]
    indicators: np.ndarray
    unresolved: np.ndarray
    terms: dict[str, float]
    floor: float
    bracket: tuple[float, float] | None


def bound(solved: Solved, cells: Cellwise) -> Bound:
    """The bound on the velocity errors of both methods."""
    discrete = solved.discrete
    mesh, comm = discrete.mesh, discrete.mesh.comm
    resistance = cells.lowest_permeability**-0.5
    constant = mesh.diameters / np.pi
    if not mesh.base.convex:
        for part in chunks(len(constant), len(mesh.cell.nodes) ** 2):
            constant[part] = boundary_terms.poincare(mesh.cell) * boundary_terms.stretch(
                solved, part
            )
    invalid = np.isinf(constant)
    constant[invalid] = mesh.diameters[invalid] / np.pi / np.sqrt(discrete.volume[invalid])
    flux, net_flux = boundary_terms.flux_term(solved)
    lifting, unlifted = boundary_terms.pressure_term(solved)
    rough = cells.rough_data + cells.rough_geometry
    terms = {
        "difference": np.sqrt(cells.velocity_difference),
        "oscillation": constant * resistance * np.sqrt(cells.residual),
        "flux": np.where(invalid, 0, flux) * resistance,
        "pressure": lifting,
    }
    indicators = np.sum(list(terms.values()), axis=0) * (1 + rough)
    paid = norm(comm, indicators)
    energy, drive = total(comm, np.array([cells.energy_lagrange.sum(), cells.drive.sum()]))
    size = float(np.sqrt(energy + drive))
    imbalance = cells.imbalance - net_flux
    leak, leaks = _leak(solved, cells, imbalance)
    left = norm(comm, unlifted)

    tolerated = _SHARE * paid + _NEGLIGIBLE * size
    # At a high contrast even the solver's accepted residual makes a large allowance. It is paid.
    through = norm(comm, solved.solution.velocity_mixed[:, : len(discrete.trace.points)])
    leaky = leak > tolerated and norm(comm, imbalance) > ACCEPTED * through
    span = largest(comm, np.abs(solved.solution.pressure_lagrange))
    jumps = discrete.dirichlet.jump > 1e-10 * span + 1e-14 * abs(discrete.datum)
    coarse = cells.rough_data > _ROUGH_DATA
    distorted = invalid | (cells.rough_geometry > _ROUGH_GEOMETRY)
    checks = (
        (jumps, "the boundary pressure jumps where two conditions meet, so the energy is infinite"),
        (left > tolerated and not jumps, "the boundary pressure varies too fast within a facet"),
        (leaky, "the source or flux varies too fast for the quadrature"),
        (largest(comm, coarse), "the permeability or body force varies too fast within a cell"),
        (largest(comm, distorted), "some cells are too distorted for their constants to be known"),
    )
    doubts = tuple(reason for failed, reason in checks if failed)
    unresolved = coarse | distorted
    for name, where in hidden(discrete, tolerated, size).items():
        if largest(comm, where):
            doubts += (f"the {name} has a narrow feature between the quadrature points",)
            unresolved |= where
    for failed, shares in ((left > tolerated, unlifted), (leaky, leaks)):
        if failed:
            unresolved |= shares >= 0.1 * largest(comm, shares)
    floor = ROUNDING * size
    value = paid + leak + left + floor
    norms = {name: norm(comm, term) for name, term in terms.items()}
    bracket = None
    if not doubts:
        inexact = discrete.darcy.varies or discrete.darcy.boundary_varies
        slack = 2 * size * leak * inexact + total(comm, cells.rough_data @ cells.energy_lagrange)
        bracket = _bracket(solved, cells, energy, value, float(slack), norms["pressure"] == 0)
    norms["allowance"] = leak + left + floor
    return Bound(value, doubts, indicators, unresolved, norms, floor, bracket)


def _leak(solved: Solved, cells: Cellwise, imbalance: np.ndarray) -> tuple[float, np.ndarray]:
    """An estimate of the velocity that would carry each cell's imbalance out of the domain.

    Spread imbalances follow Friedrichs's inequality, and those in tiny cells a point source.
    """
    discrete = solved.discrete
    mesh = discrete.mesh
    length = float(np.linalg.norm(mesh.base.extent))
    resistance = largest(mesh.comm, 1 / cells.lowest_permeability) ** 0.5
    spread = 2 * length / np.pi * np.abs(imbalance) / np.sqrt(discrete.volume)
    reach = np.log(3 * length / mesh.diameters) if mesh.cell.dim == 2 else 1 / mesh.diameters
    points = np.abs(imbalance) * np.sqrt(reach + length / mesh.base.volumes.sum() * length)
    by_spread, by_points = norm(mesh.comm, spread), float(total(mesh.comm, points.sum()))
    return resistance * min(by_spread, by_points), points


def _bracket(
    solved: Solved, cells: Cellwise, energy: float, error: float, slack: float, represented: bool
) -> tuple[float, float] | None:
    """The true energy lies within the squared bound of a value known from p_L alone.

    Under the identity's hypotheses the ends are the two energies. Written this way they hold for
    any continuous p_L, however inexactly it was solved for, and they pay for the oscillation.
    """
    discrete = solved.discrete
    darcy, comm = discrete.darcy, discrete.mesh.comm
    if not darcy.body_force.zero:
        return None
    pressures = [c.value for c in darcy.conditions if c.kind == "pressure"]
    fluxes = [c.value for c in darcy.conditions if c.kind == "flux"]
    slack += ROUNDING * energy
    if all(g and g.uniform is not None and g.uniform == discrete.datum for g in pressures):
        work = cells.work.sum()
        for patch in discrete.flux_patches:
            basis = Rule(discrete.mesh.cell.name, discrete.order, patch.points).nodal.T
            work -= np.sum(patch.integrate(basis) * solved.solution.pressure_lagrange[patch.cells])
        low = 2 * float(total(comm, work)) - energy
        high = low + error**2
    elif darcy.source.zero and all(q and q.zero for q in fluxes) and represented:
        low, high = energy - error**2, energy
    else:
        return None
    return float(max(low - slack, 0)), float(high + slack)
