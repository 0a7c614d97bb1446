"""The guaranteed error bound and the energy bracket. The proof is in docs/method.md.

Both velocity errors are at most

    sqrt(sum over cells of (eta + oscillation + flux term + pressure term)^2) + allowance

with eta the norm of u_L - u_M. Every term includes a bound on its own quadrature error.
"""

from dataclasses import dataclass

import numpy as np

from .._mesh.base import place
from .._mesh.distributed import Mesh
from .._methods.petsc.linear import ACCEPTED
from .._methods.solve import Equilibrator, Solved
from .._system.parallel import largest, norm, total
from . import constants, lifting
from .integrals import Integrals, integrate

ROUNDING = 1e-13
# An estimated part may be this share of the bound, or this share of the velocity.
_SHARE, _NEGLIGIBLE = 0.05, 1e-9
# Above this share, the cells' imbalances are paid for by a velocity that carries them away.
_ESTIMATED_SHARE = 0.01
# A datum that has no bound on a piece this small has none at all.
_POINTLIKE = 1e-9


@dataclass(frozen=True)
class Bound:
    """The bound with its parts.

    Attributes:
        value: The bound, or an estimate if there are `doubts`.
        doubts: Why it is not guaranteed.
        hopeless: Whether a doubt will outlast any refinement.
        indicators: Each local cell's share, without the allowance.
        others: The part of that share that is not the difference.
        shares: Each local cell's part of the squared bound, the allowance included.
        unresolved: The local cells in which refinement would remove a doubt.
        rough: The local cells in which a datum is paid for at its worst case.
        terms: The norms of its parts, by name.
        size: The norm of the velocity and of K b together.
    """

    value: float
    doubts: tuple[str, ...]
    hopeless: bool
    indicators: np.ndarray
    others: np.ndarray
    shares: np.ndarray
    unresolved: np.ndarray
    rough: np.ndarray
    terms: dict[str, float]
    size: float


def bound(
    solved: Solved, sums: Integrals, equilibrator: Equilibrator, foreign: bool = False
) -> Bound:
    """The bound on the velocity errors of both methods. A `foreign` p_L is the user's own."""
    discrete = solved.discrete
    mesh, comm = discrete.mesh, discrete.mesh.comm
    imbalance = np.abs(sums.imbalance) + sums.imbalance_slack
    oscillation, flux = _data_terms(mesh, sums, imbalance)
    lifted, unlifted = lifting.pressure_term(solved, foreign)
    others = oscillation + flux + lifted
    indicators = np.sqrt(sums.difference + sums.difference_slack) + others
    parts = {
        "difference": sums.difference,
        "quadrature": sums.difference_slack,
        "oscillation": oscillation**2,
        "flux": flux**2,
        "pressure": lifted**2,
    }
    squares = (*parts.values(), indicators**2, unlifted**2, sums.energy_lagrange + sums.drive)
    *norms, paid, left, size = np.sqrt(total(comm, np.array([s.sum() for s in squares]))).tolist()
    tolerated = _SHARE * paid + _NEGLIGIBLE * size

    leak, leaks, leaky, estimated = _leak(solved, sums, imbalance, equilibrator, paid, size)
    span = largest(comm, np.abs(solved.solution.pressure_lagrange))
    doubts = list(discrete.darcy.doubts)
    if not doubts and discrete.dirichlet.jump > 1e-10 * span + 1e-14 * abs(discrete.datum):
        doubts.append(
            "the boundary pressure jumps where two conditions meet, so the energy is infinite"
        )
    hopeless, unresolved = bool(doubts), np.zeros(len(indicators), dtype=bool)
    for name in sorted(set().union(*comm.allgather(set(sums.unbounded)))) if not doubts else ():
        widths = sums.unbounded.get(name, np.full(len(indicators), np.inf))
        cause = f"the {name} has no finite bound" + " or is not shown to be positive" * (
            name == "permeability"
        )
        cause = (
            "a cell is too distorted for its Jacobian to be bounded"
            if name == "geometry"
            else cause
        )
        doubts.append(f"{cause} near {worst_place(mesh, 1 / widths)}")
        hopeless |= -largest(comm, -widths, -np.inf) < _POINTLIKE
        unresolved |= np.isfinite(widths)
    checks = (
        (left > tolerated, unlifted, "the boundary pressure varies too fast within a facet"),
        (leaky, leaks, "the balance of source and flux is not known closely enough"),
    )
    for failed, shares, reason in checks if not hopeless else ():
        if failed:
            doubts.append(reason)
            unresolved |= shares >= 0.1 * largest(comm, shares)

    allowance = leak + left + ROUNDING * size
    value = paid + allowance
    shares = indicators**2 + (value + paid) * (leak * leaks + unlifted**2 / max(left, 1e-300))
    terms = dict(zip(parts, norms, strict=True))
    terms |= {"allowance": allowance, "rounding": ROUNDING * size, "unlifted": left}
    terms["residual"] = estimated + ROUNDING * size
    terms["rough"] = float(total(comm, shares[sums.rough > 0].sum())) ** 0.5
    return Bound(
        value,
        tuple(doubts),
        hopeless,
        indicators,
        others,
        shares,
        unresolved,
        sums.rough > 0,
        terms,
        size,
    )


def worst_place(mesh: Mesh, values: np.ndarray) -> str:
    """Where the cell with the largest value on any rank lies."""
    top = largest(mesh.comm, values)
    centres = mesh.nodes[values >= (1 - 1e-6) * top].mean(axis=1) + mesh.base.origin
    centre = min(mesh.comm.allgather(min(centres.tolist(), default=[np.inf])))
    step = 10.0 ** np.floor(np.log10(mesh.base.extent.max()) - 4)
    return place(np.round(np.array(centre) / step) * step)


def _data_terms(
    mesh: Mesh, sums: Integrals, imbalance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the terms for f - div u_M and for q - u_M.n."""
    residual, everywhere = np.sqrt(sums.residual), np.arange(len(imbalance))
    if mesh.base.convex:
        # An imbalance acts on the mean over the reference cell, and not on the true mean.
        residual += imbalance * np.sqrt(6 / sums.least_density.clip(1e-300))
        oscillation = constants.convex_poincare(mesh.diameters) * residual
    else:
        stretch = constants.stretch(mesh, everywhere, sums.least_density)
        oscillation = constants.poincare(mesh.cell) * stretch * residual
    flux = np.sqrt(sums.flux).sum(axis=0)
    outer = np.flatnonzero(flux)
    flux[outer] *= constants.trace_constant(mesh.cell) * constants.stretch(
        mesh, outer, sums.least_density
    )
    return oscillation / np.sqrt(sums.least_permeability), flux / np.sqrt(sums.least_permeability)


def _leak(
    solved: Solved,
    sums: Integrals,
    imbalance: np.ndarray,
    equilibrator: Equilibrator,
    paid: float,
    size: float,
) -> tuple[float, np.ndarray, bool, float]:
    """The norm of a velocity that carries each cell's imbalance out of the domain.

    Returns:
        That norm, each local cell's part of it, whether too much of it is only estimated, and the
        estimated part.
    """
    discrete = solved.discrete
    comm, carried, parts = discrete.mesh.comm, 0.0, 0 * imbalance
    estimate, shares = _leak_estimate(solved, sums, imbalance)
    anchored = ~np.isin(discrete.piece, discrete.darcy.unanchored)
    if estimate > _ESTIMATED_SHARE * paid + _NEGLIGIBLE * size and largest(comm, anchored):
        # Whatever their signs, the imbalances do no more work than their moduli do.
        carrier = equilibrator.carry(imbalance * anchored)
        found = integrate(carrier, 1e-3)
        carried = float(total(comm, (found.energy_mixed + found.mixed_slack).sum())) ** 0.5
        parts = imbalance * np.abs(carrier.solution.pressure_mixed[:, 0])
        parts *= carried / max(float(total(comm, parts.sum())), 1e-300)
        imbalance = np.abs(found.imbalance + imbalance * anchored) + imbalance * ~anchored
        estimate, shares = _leak_estimate(solved, sums, imbalance)
    # At a high contrast even the solver's accepted residual makes a large estimate. It is paid.
    through = norm(comm, solved.solution.velocity_mixed[:, : len(discrete.trace.points)])
    leaky = (
        estimate > _SHARE * paid + _NEGLIGIBLE * size and norm(comm, imbalance) > ACCEPTED * through
    )
    leak = carried + estimate
    return leak, (parts + estimate * shares) / max(leak, 1e-300), bool(leaky), estimate


def _leak_estimate(
    solved: Solved, sums: Integrals, imbalance: np.ndarray
) -> tuple[float, np.ndarray]:
    """Spread imbalances follow Friedrichs's inequality, and those in tiny cells a point source."""
    discrete = solved.discrete
    mesh = discrete.mesh
    length = float(np.linalg.norm(mesh.base.extent))
    resistance = largest(mesh.comm, 1 / sums.least_permeability) ** 0.5
    spread = 2 * length / np.pi * imbalance / np.sqrt(discrete.volume)
    reach = np.log(3 * length / mesh.diameters) if mesh.cell.dim == 2 else 1 / mesh.diameters
    points = imbalance * np.sqrt(reach + length / mesh.base.volumes.sum() * length)
    by_spread, by_points = norm(mesh.comm, spread), float(total(mesh.comm, points.sum()))
    return resistance * min(by_spread, by_points), points / max(by_points, 1e-300)


def bracket(solved: Solved, sums: Integrals, limit: Bound) -> tuple[float, float] | None:
    """The true energy lies within the squared bound of a value known from p_L alone.

    Under the identity's hypotheses the ends are the two energies. Written this way they hold for
    any continuous p_L, however inexactly it was solved for, and they pay for the oscillation.
    """
    discrete = solved.discrete
    darcy, comm = discrete.darcy, discrete.mesh.comm
    if limit.doubts or not darcy.body_force.zero:
        return None
    parts = (sums.energy_lagrange, sums.lagrange_slack, sums.work, sums.work_slack)
    energy, slack, work, work_slack = total(comm, np.sum(parts, axis=1)).tolist()
    slack += ROUNDING * energy
    unforced = all(c.level == 0 for c in darcy.of_kind("flux")) and not any(
        c.flow for c in darcy.floating
    )
    levels = [c.level for c in darcy.of_kind("pressure", "transfer") if c.flow is None]
    if all(level == discrete.datum for level in levels):
        work -= sum((c.flow or 0) * level for c, level in lifting.floating_levels(solved).items())
        low, slack = 2 * work - energy, slack + 2 * work_slack
        high = low + limit.value**2
    elif darcy.source.zero and unforced and limit.terms["pressure"] + limit.terms["unlifted"] == 0:
        low, high = energy - limit.value**2, energy
    else:
        return None
    return max(low - slack, 0), high + slack
