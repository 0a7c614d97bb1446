"""A guaranteed interval for an output, from its adjoint. The proof is in docs/method.md.

With R the residual of p_L in the weak form, z_L the adjoint's Lagrange solution, and B+ and B- the
bounds of the combined problems  kappa * primal +- adjoint / kappa,

    J(p) - J(p_L) - R(z_L)   lies in   [ -B-^2 / 4, B+^2 / 4 ].
"""

from dataclasses import dataclass

import numpy as np

from .._mesh.locate import holding
from .._methods.solve import Equilibrator, Solved
from .._outputs.adjoint import Goal
from .._physics.conditions.base import Condition
from .._quadrature.batch import Batch
from .._quadrature.cover import cover, cover_boundary
from .._system.parallel import collective_errors, total
from . import integrals
from .allowance import ROUNDING
from .certificate import Certificate, certificate
from .lifting import floating_levels
from .postprocess import reconstruct
from .sample import Sample, TransferSample

# The suffix of the primal's data, in batches that hold those of both problems.
_PRIMAL = "'"


@dataclass(frozen=True)
class Enclosed:
    """An output's functional, before its factor is applied.

    Attributes:
        lagrange, mixed: Its value by each method.
        interval: None if there are `doubts`.
        shares: Each local cell's part of the half-width.
        unresolved: The local cells in which refinement would remove a doubt.
        hopeless: Whether a doubt will outlast any refinement.
        natural: The product of the two velocity norms, against which a value counts as zero.
        floor: The part of the half-width that rounding explains.
    """

    lagrange: float
    mixed: float
    interval: tuple[float, float] | None
    doubts: tuple[str, ...]
    hopeless: bool
    shares: np.ndarray
    unresolved: np.ndarray
    natural: float = 0.0
    floor: float = 0.0


class _Pair:
    """Integrals over each local cell that involve both problems.

    Attributes:
        difference, slack: The primal's squared difference under the same rules, and its slack.
        product: The scalar product of the two differences.
        centre: J(p_L) + R(z_L).
        centre_slack: Its quadrature and rounding errors.
    """

    def __init__(self, count: int):
        self.difference, self.slack, self.product, self.centre, self.centre_slack = np.zeros(
            (5, count)
        )

    def add_differences(self, p: Sample, z: Sample) -> None:
        batch = p.batch
        batch.add(self.difference, p.energy(p.difference))
        batch.add(self.slack, p.slacks()[2])
        batch.add(self.product, p.product(p.difference, z.difference))
        # On a transfer boundary this is the integral of h (p - a) (z - a*).
        slack = (
            0.0
            if batch.exact
            else np.maximum(p.slack_lagrange, z.slack_lagrange) * p.drive * z.drive
        )
        self._add(batch, -p.product(p.velocity_lagrange, z.velocity_lagrange), slack)

    def add_load(self, batch: Batch, name: str, datum: np.ndarray, against: np.ndarray) -> None:
        slack = 0.0 if batch.exact else batch.slack(name) * batch.norm(1.0) * batch.norm(against)
        self._add(batch, batch.integral(datum * against), slack)

    def _add(self, batch: Batch, value: np.ndarray, slack: np.ndarray | float) -> None:
        batch.add(self.centre, value)
        batch.add(self.centre_slack, slack + ROUNDING * np.abs(value))


def enclose(
    goals: list[tuple[Goal, Solved | None]],
    primal: Solved,
    limit: Certificate,
    equilibrator: Equilibrator,
    accuracy: float,
) -> list[Enclosed]:
    """The interval of each output, given the solution of its adjoint if it has one."""
    values = [
        (0.0, 0.0) if (point := goal.request.point) is None else point_values(primal, point, not z)
        for goal, z in goals
    ]
    # Each point's work falls to one rank, so the ranks do not wait for each other in between.
    with collective_errors(primal.discrete.mesh.comm):
        local = [
            _integrate(primal, z, primal.discrete.datum - value[0], max(accuracy / 10, 1e-15))
            if z
            else None
            for (_, z), value in zip(goals, values, strict=True)
        ]
    return [
        _enclose(goal, primal, limit, equilibrator, value, sums)
        for (goal, _), value, sums in zip(goals, values, local, strict=True)
    ]


def _enclose(
    goal: Goal,
    primal: Solved,
    limit: Certificate,
    equilibrator: Equilibrator,
    at_point: tuple[float, float],
    local: tuple[Solved, integrals.Integrals, _Pair] | None,
) -> Enclosed:
    comm, nothing, point = primal.discrete.mesh.comm, 0 * limit.bound.indicators, goal.request.point
    error = goal.error + ROUNDING * abs(goal.constant)
    if local is None and not goal.doubt and not (point is not None and limit.verdict.permanent):
        ends = goal.constant - error, goal.constant + error
        return Enclosed(goal.constant, goal.constant, ends, (), False, nothing, nothing > 0)
    if local is None:
        doubts = (goal.doubt,) if goal.doubt else limit.verdict.doubts
        return Enclosed(*at_point, None, doubts, True, nothing, nothing > 0)

    (adjoint, sums, pair), offset = local, primal.discrete.datum - at_point[0]
    dual = certificate(adjoint, sums, equilibrator)
    centre, product, slack = total(comm, np.sum([pair.centre, pair.product, pair.centre_slack], 1))
    centre += goal.constant + at_point[0]
    centre -= sum(
        c.flow * z
        for c, z in zip(
            primal.discrete.darcy.floating, floating_levels(adjoint).values(), strict=True
        )
    )
    centre -= sum(
        c.flow * (p + offset)
        for c, p in zip(
            adjoint.discrete.darcy.floating, floating_levels(primal).values(), strict=True
        )
    )

    kappa = (max(dual.bound.value, 1e-140) / max(limit.bound.value, 1e-140)) ** 0.5
    both = kappa**2 * pair.difference + sums.difference / kappa**2
    both += (kappa * np.sqrt(pair.slack) + np.sqrt(sums.difference_slack) / kappa) ** 2
    others = kappa * limit.bound.data_terms + dual.bound.data_terms / kappa
    cells = [np.sqrt((both + sign * 2 * pair.product).clip(0)) + others for sign in (-1, 1)]
    combined = np.sqrt(total(comm, np.square(cells).sum(axis=1)))
    below, above = (
        combined + kappa * limit.bound.allowance.total + dual.bound.allowance.total / kappa
    ) ** 2 / 4
    error += slack + dual.bound.value * limit.bound.lifted
    error += ROUNDING * abs(at_point[0]) + goal.spill * np.abs(primal.discrete.surplus).max()

    doubts = limit.verdict.doubts or dual.verdict.doubts or (goal.doubt,) * bool(goal.doubt)
    if not limit.verdict.doubts and adjoint.discrete.dirichlet.jump > 0.1:
        doubts = (
            (
                "its boundary touches another one with a given pressure, "
                "so its adjoint has infinite energy"
            ),
        )
    return Enclosed(
        float(centre),
        float(centre + product),
        None if doubts else (float(centre - below - error), float(centre + above + error)),
        doubts,
        limit.verdict.permanent or dual.verdict.permanent or bool(goal.doubt),
        (kappa**2 * limit.shares + dual.shares / kappa**2) / 4 + pair.centre_slack,
        dual.verdict.unresolved,
        limit.bound.size * dual.bound.size,
        2 * ROUNDING * (limit.bound.size * dual.bound.size + abs(centre) + abs(at_point[0])),
    )


def _integrate(
    primal: Solved, adjoint: Solved, offset: float, accuracy: float
) -> tuple[Solved, integrals.Integrals, _Pair]:
    """The adjoint, its own integrals and those of the pair. This is local.

    The output sees p_L plus the offset. The bump of a point has the mass one, so its quadrature
    need only see how p varies around it.
    """
    mesh, degree = primal.discrete.mesh, 2 * primal.discrete.order
    first, second = primal.discrete.darcy, adjoint.discrete.darcy
    sums, pair = integrals.start(adjoint), _Pair(len(mesh.parent))
    data = integrals.cell_data(first, _PRIMAL) | integrals.cell_data(second)
    for batch in cover(mesh, data, degree, accuracy):
        p, z = Sample(primal, batch, _PRIMAL), Sample(adjoint, batch)
        integrals.add_cells(sums, adjoint, z)
        pair.add_differences(p, z)
        if not first.source.zero or primal.discrete.surplus.any():
            pair.add_load(batch, "f" + _PRIMAL, p.source, z.pressure_lagrange)
        if not second.source.zero:
            pair.add_load(batch, "f", batch.at(second.source), p.pressure_lagrange + offset)
    for own in second.conditions:
        given = next(c for c in first.conditions if own.labels[0] in c.labels)
        if _contributes(given, own):
            data = {"f" + _PRIMAL: first.bounded_by(given), "f": second.bounded_by(own)}
            if own.transfer:
                data = integrals.transfer_data(first, given, _PRIMAL)
                data |= integrals.transfer_data(second, own)
            for batch in cover_boundary(mesh, own.labels, data, degree, accuracy):
                p, z = Sample(primal, batch, _PRIMAL), Sample(adjoint, batch)
                if own.transfer:
                    p = TransferSample(primal, batch, given, _PRIMAL)
                    z = TransferSample(adjoint, batch, own)
                _add_facets(sums, pair, (p, z), (given, own), offset)
    integrals.add_missed_fluxes(sums, adjoint, accuracy)
    return adjoint, sums, pair


def _contributes(given: Condition, own: Condition) -> bool:
    if given.holds_pressure:
        return given.value is not None and given.value.varies
    return bool(given.transfer) or given.level != 0 or own.level != 0


def _add_facets(
    sums: integrals.Integrals,
    pair: _Pair,
    samples: tuple[Sample, Sample],
    conditions: tuple[Condition, Condition],
    offset: float,
) -> None:
    (p, z), (given, own), batch = samples, conditions, samples[0].batch
    if given.holds_pressure:
        miss = p.boundary_value(given) - p.pressure_lagrange
        return pair.add_load(batch, "f" + _PRIMAL, miss, z.outflow_mixed)
    if given.transfer:
        integrals.add_energies(sums, z)
        return pair.add_differences(p, z)
    pair.add_load(batch, "f" + _PRIMAL, -p.boundary_value(given), z.pressure_lagrange)
    pair.add_load(batch, "f", -z.boundary_value(own), p.pressure_lagrange + offset)


def point_values(solved: Solved, point: np.ndarray, postprocessed: bool) -> tuple[float, float]:
    """Each method's pressure at a point, as the mean over the cells that touch it."""
    discrete = solved.discrete
    mesh, solution = discrete.mesh, solved.solution
    near = np.flatnonzero(np.isin(mesh.parent, holding(mesh.cell, mesh.base.nodes, point)[0]))
    found, reference = holding(mesh.cell, mesh.nodes[near], point)
    with collective_errors(mesh.comm):
        mixed = reconstruct(solved, near[found]) if postprocessed else solution.pressure_lagrange
    sums = np.zeros(3)
    if len(found):
        basis = discrete.bases.nodal.tabulate(reference)
        sums[:] = [
            *(np.sum(basis * p[near[found]]) for p in (solution.pressure_lagrange, mixed)),
            len(found),
        ]
    sums = total(mesh.comm, sums)
    lagrange, other = sums[:2] / max(sums[2], 1) + discrete.datum
    return float(lagrange), float(other)
