"""The integrals that involve both a problem and the adjoint of one of its outputs.

The centre of the output's interval is J(p_L) + R(z_L). With a star on the adjoint's data, that is

    (f, z_L) + (f*, p_L) - (u_L, K^-1 u*_L)      over the cells
    - <q, z_L> - <q*, p_L>                       on flux boundaries
    - <h (p_L - a), z_L - a*>                    on transfer boundaries
    + <g - p_L, u*_M.n>                          on pressure boundaries
    + <source, p_L> + <jump - [z_L], u_M.n>      on the adjoint's seam

less, on each floating boundary, each problem's flow times the other's level.
"""

from collections.abc import Iterator

import numpy as np

from .._model.conditions import Transfer
from .._model.darcy import Shared
from .._model.discrete.solved import Solved
from .._model.fields.pole import ContrastForce
from .._model.integrate import Integral
from .._model.quadrature.batch import Batch
from .._model.quadrature.cover import cover, cover_boundary
from .._system.parallel import collective_errors, largest
from . import integrals
from .allowance import ROUNDING
from .integrals import Integrals
from .lifting import floating_levels
from .sample import NODAL_ROUNDING, OWN, PRIMAL, Sample, TransferSample


class Pair:
    """Sums over each local cell.

    Attributes:
        squared_difference, quadrature_error: The primal's under the same rules, and its quadrature
            error.
        product: The scalar product of the two differences.
        centre: J(p_L) + R(z_L).
        centre_quadrature_error: Its quadrature and rounding errors.
        core_norm: The largest of these bounds the norm of the part of the adjoint's body force that
            is left out at its pole.
        core_energy: The squared norm of u_L there.
    """

    def __init__(self, count: int):
        self.squared_difference = np.zeros(count)
        self.quadrature_error = np.zeros(count)
        self.product = np.zeros(count)
        self.centre = np.zeros(count)
        self.centre_quadrature_error = np.zeros(count)
        self.core_norm = np.zeros(count)
        self.core_energy = np.zeros(count)

    def add_velocities(self, primal: Sample, adjoint: Sample) -> None:
        """Add the products of the velocities, in cells or on a transfer boundary."""
        batch = primal.batch
        batch.add(self.squared_difference, primal.energy(primal.difference))
        batch.add(self.quadrature_error, primal.quadrature_errors().difference)
        batch.add(self.product, primal.product(primal.difference, adjoint.difference))
        quadrature_error: np.ndarray | float = 0.0
        if not batch.exact:
            factor = np.maximum(primal.lagrange_error_factor, adjoint.lagrange_error_factor)
            quadrature_error = factor * primal.net_slope_norm * adjoint.net_slope_norm
        energy = primal.product(primal.velocity_lagrange, adjoint.velocity_lagrange)
        self.add(batch, -energy, quadrature_error)

    def add_load(self, batch: Batch, name: str, datum: np.ndarray, against: np.ndarray) -> None:
        """Add the integral of the named datum against a polynomial."""
        quadrature_error = batch.quadrature_error(name)
        if not batch.exact:
            quadrature_error = quadrature_error * batch.norm(1.0) * batch.norm(against)
        self.add(batch, batch.integral(datum * against), quadrature_error)

    def add_weighted_pressure(
        self, name: str, weight: np.ndarray, sample: Sample, offset: float = 0.0
    ) -> None:
        """Add the integral of the named datum against Lagrange's pressure plus an offset."""
        self.add_load(sample.batch, name, weight, sample.pressure_plus(offset))
        self.add_rounding(sample, weight, offset)

    def add_rounding(self, sample: Sample, weight: np.ndarray, offset: float = 0.0) -> None:
        """Pay for the rounding of a pressure against a weight.

        That follows the pressure's level, however much of the integral cancels.
        """
        rounding = sample.rounding_of_pressure(offset) * sample.batch.integral(np.abs(weight))
        sample.batch.add(self.centre_quadrature_error, rounding)

    def add_rounded_outflow(
        self, batch: Batch, rounding: np.ndarray | float, adjoint: np.ndarray
    ) -> None:
        """Pay for the rounding of the primal's outflow, against the adjoint's pressure."""
        batch.add(self.centre_quadrature_error, batch.integral(rounding * np.abs(adjoint)))

    def add(self, batch: Batch, value: np.ndarray, quadrature_error: np.ndarray | float) -> None:
        """Add a part of the centre, by subcell."""
        batch.add(self.centre, value)
        batch.add(self.centre_quadrature_error, quadrature_error + ROUNDING * np.abs(value))


def integrate_pair(
    primal: Solved, adjoint: Solved, offset: float, accuracy: float
) -> tuple[Integrals, Pair]:
    """The adjoint's own integrals and those of the pair. The output sees p_L plus the offset."""
    sums, pair = integrals.start(adjoint), Pair(len(primal.mesh.parent))
    with collective_errors(primal.mesh.comm):
        for batch in _cover_cells(primal, adjoint, accuracy):
            _add_cells(sums, pair, primal, adjoint, batch, offset=offset)
        for shared in primal.darcy.beside(adjoint.darcy):
            if shared.first.transfer:
                _add_transfer(sums, pair, primal, adjoint, accuracy, shared=shared)
            else:
                _add_pressures_and_fluxes(pair, primal, adjoint, offset, accuracy, shared=shared)
        integrals.add_missed_fluxes(sums, adjoint, accuracy)
        integrals.add_missed_seam_sources(sums, adjoint)
        _add_seam(pair, primal, adjoint, offset)
    integrals.add_missed_floating_flows(sums, adjoint)
    return sums, pair


def floating_part(primal: Solved, adjoint: Solved, offset: float) -> Integral:
    """What the floating boundaries add to the centre. This is collective."""
    primal_levels, adjoint_levels = floating_levels(primal), floating_levels(adjoint)
    part = Integral()
    for given, own in zip(primal.darcy.floating, adjoint.darcy.floating, strict=True):
        level = primal_levels[given] + offset
        terms = np.array([given.flow * adjoint_levels[own], own.flow * level])
        error = own.flow_error * abs(level) + ROUNDING * np.abs(terms).sum()
        # A level is evaluated from all nodes of its cells, so it has the rounding of the largest.
        cells = np.isin(primal.mesh.boundary, given.labels).any(axis=1)
        for flow, solved in ((own.flow, primal), (given.flow, adjoint)):
            height = largest(primal.mesh.comm, np.abs(solved.pressure_lagrange[cells]))
            error += NODAL_ROUNDING * abs(flow) * height
        part = part.plus(Integral(-float(terms.sum()), float(error)))
    return part


def _cover_cells(primal: Solved, adjoint: Solved, accuracy: float) -> Iterator[Batch]:
    mesh, degree = primal.mesh, 2 * primal.order
    darcy, seam = adjoint.darcy, adjoint.loads.seam
    data = integrals.cell_data(primal.darcy, PRIMAL) | integrals.cell_data(darcy)
    if seam is None or darcy.body_force.zero:
        yield from cover(mesh, data, degree, accuracy)
        return
    inside = np.flatnonzero(seam.inside)
    yield from cover(mesh, data, degree, accuracy, cells=inside, core_radius=seam.core_radius)
    unforced = {name: datum for name, datum in data.items() if name != OWN.force}
    yield from cover(mesh, unforced, degree, accuracy, cells=np.flatnonzero(~seam.inside))


def _add_cells(
    sums: Integrals, pair: Pair, primal: Solved, adjoint: Solved, batch: Batch, offset: float
) -> None:
    p, z = Sample(primal, batch, PRIMAL), Sample(adjoint, batch)
    source, force = adjoint.darcy.source, adjoint.darcy.body_force
    integrals.add_cells(sums, adjoint, z)
    pair.add_velocities(p, z)
    if not primal.darcy.source.zero or primal.loads.surplus.any():
        pair.add_weighted_pressure(PRIMAL.load, p.source, z)
    if primal.darcy.source.rounding:
        pair.add_rounded_outflow(batch, batch.rounding(primal.darcy.source), z.pressure_lagrange)
    if not source.zero:
        pair.add_weighted_pressure(OWN.load, batch.at(source), p, offset)
    if isinstance(force, ContrastForce) and np.any(batch.core):
        # The output holds -(u, b*) on these subcells too. By Cauchy and Schwarz that is at most the
        # norm of b* times the norm of u_L, plus the same with the error of u_L.
        core = np.flatnonzero(batch.core)
        norm = np.zeros(len(batch.parent))
        norm[core] = force.core_norm(batch.parent[core], np.asarray(batch.core)[core])
        norm *= np.sqrt(batch.largest["K"])
        energy = p.energy_lagrange + p.quadrature_errors().lagrange
        # The largest bound covers the whole core; see `Batch`.
        np.maximum.at(pair.core_norm, np.asarray(batch.cells), norm)
        batch.add(pair.core_energy, energy * (batch.core > 0))


def _add_pressures_and_fluxes(
    pair: Pair, primal: Solved, adjoint: Solved, offset: float, accuracy: float, shared: Shared
) -> None:
    given, own, labels = shared
    datum = primal.darcy.bounding_field(given)
    if (given.holds_pressure and not datum.varies) or (given.is_sealed and own.is_sealed):
        return
    data = {PRIMAL.load: datum, OWN.load: adjoint.darcy.bounding_field(own)}
    for batch in cover_boundary(primal.mesh, labels, data, 2 * primal.order, accuracy):
        p, z = Sample(primal, batch, PRIMAL), Sample(adjoint, batch)
        if given.holds_pressure:
            missed = p.boundary_value(given) - p.pressure_lagrange
            pair.add_load(batch, PRIMAL.load, missed, z.outflow_mixed)
            pair.add_rounding(p, z.outflow_mixed)
        else:
            pair.add_weighted_pressure(PRIMAL.load, -p.boundary_value(given), z)
            pair.add_weighted_pressure(OWN.load, -z.boundary_value(own), p, offset)
            if datum.rounding:
                pair.add_rounded_outflow(batch, batch.rounding(datum), z.pressure_lagrange)


def _add_transfer(
    sums: Integrals, pair: Pair, primal: Solved, adjoint: Solved, accuracy: float, shared: Shared
) -> None:
    given, own, labels = shared
    assert isinstance(given, Transfer) and isinstance(own, Transfer)
    data = integrals.transfer_data(primal.darcy, given, PRIMAL)
    data |= integrals.transfer_data(adjoint.darcy, own)
    for batch in cover_boundary(primal.mesh, labels, data, 2 * primal.order, accuracy):
        p, z = TransferSample(primal, batch, given, PRIMAL), TransferSample(adjoint, batch, own)
        integrals.add_transfer(sums, z)
        pair.add_velocities(p, z)
        pair.add_rounding(p, z.velocity_lagrange)
        pair.add_rounding(z, p.velocity_lagrange)
        if p.rounded_outflow is not None:
            pair.add_rounded_outflow(batch, p.rounded_outflow, z.excess)


def _add_seam(pair: Pair, primal: Solved, adjoint: Solved, offset: float) -> None:
    loads = adjoint.loads.seam_loads
    if loads is None:
        return
    for part in loads.seam.facets:
        batch = part.batch
        p = Sample(primal, batch)
        if part.source:
            pressure = p.pressure_plus(offset)
            quadrature_error = part.source.quadrature_error * batch.norm(pressure)
            if np.any(batch.core):
                on_core = part.source.core_mass * _largest_on_core(primal, batch, offset)
                quadrature_error = quadrature_error + on_core
            pair.add(batch, batch.integral(part.source.values * pressure), quadrature_error)
            pair.add_rounding(p, part.source.values, offset)
        if part.jump:
            offsets = loads.lagrange_offsets[batch.cells]
            missed = part.jump.values - batch.rule.evaluate(adjoint.discrete.bases.nodal, offsets)
            quadrature_error = part.jump.quadrature_error * batch.norm(p.outflow_mixed)
            pair.add(batch, batch.integral(missed * p.outflow_mixed), quadrature_error)


def _largest_on_core(primal: Solved, batch: Batch, offset: float) -> np.ndarray:
    """A bound on |p_L + offset| on each subcell, from its values there and Markov's inequality."""
    nodal = primal.pressure_lagrange[batch.cells]
    # Lebesgue's constant of the nodes, and Markov's for the slope, are each below 4 order^2.
    slope = (4 * primal.order**2) ** 2 * np.ptp(nodal, axis=1)
    at_points = np.abs(Sample(primal, batch).pressure_lagrange + offset).min(axis=0)
    return np.asarray(at_points + slope * batch.widest)
