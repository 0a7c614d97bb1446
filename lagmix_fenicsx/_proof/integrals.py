"""The integrals over each cell from which the energies, the bound and the outputs are made.

Each comes with a bound on its quadrature error, which is zero for a polynomial.
"""

from dataclasses import dataclass, fields

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.geometry import eigenvalues, times
from .._model.conditions import Condition, Transfer
from .._model.darcy import Darcy
from .._model.discrete.solved import Solved
from .._model.fields.field import Field
from .._model.quadrature.batch import Batch, inverse_of
from .._model.quadrature.cover import cover, cover_boundary, with_rule
from .._model.quadrature.rules import gauss
from .._system.parallel import Comm, collective_errors, total
from .sample import OWN, PRIMAL, Names, Sample, TransferSample

# By dimension. The true errors of the rules are several digits smaller than their bounds.
_LOOSEST = {2: 1e-8, 3: 1e-6}
# No converged rule leaves a relative error as large as this.
_ROUGH = 1e-3
# What a message calls each datum or its inverse. Any other belongs to an output's weight.
_WORDS = {"K": "permeability", "transfer": "boundary datum", "geometry": "geometry"}
_WORDS |= dict.fromkeys((OWN.load, PRIMAL.load), "source")
_WORDS |= dict.fromkeys((OWN.force, PRIMAL.force), "body force")
_WORDS |= dict.fromkeys((OWN.ambient, PRIMAL.ambient), "boundary datum")
_WORDS |= {inverse_of(name): words for name, words in _WORDS.items()}


@dataclass
class Integrals:
    """One number for each local cell, with its facets on the boundary.

    Attributes:
        squared_difference: The squared norm of u_L - u_M.
        difference_quadrature_error: The quadrature error of that square. The other quadrature
            errors are named likewise.
        squared_pressure_difference: The squared norm of p_L - p_M.
        squared_pressure: That of p_L, with the reference pressure put back.
        energy_of_force: That of the velocity K b.
        work: The integral of f p_L, less that of q p_L.
        imbalance: The integral of f - div u_M, less that of q - u_M.n.
        rounded_outflow: How far the outflow may be off, by the rounding of the source, of a given
            flux or of a transfer coefficient.
        squared_rounded_velocity: The squared norm of the velocity that the rounding of K, b
            and the Jacobian may add.
        squared_residual: The squared norm of f - div u_M with its quadrature error, pulled back to
            the reference cell unless all cells are convex.
        squared_missed_flux: That of q - u_M.n on each reference facet, indexed [facet, cell].
        least_permeability: A lower bound on the eigenvalues of K.
        least_determinant: A lower bound on the determinant, or infinity in an affine cell.
        rough: How many subcells are paid for at their worst case.
        unbounded: For each datum with no bound, the width of the smallest such subcell in each
            cell.
        subdivided: Whether some local cell needed more than one rule.
    """

    squared_difference: np.ndarray
    difference_quadrature_error: np.ndarray
    energy_lagrange: np.ndarray
    lagrange_quadrature_error: np.ndarray
    energy_mixed: np.ndarray
    mixed_quadrature_error: np.ndarray
    squared_pressure_difference: np.ndarray
    squared_pressure: np.ndarray
    energy_of_force: np.ndarray
    work: np.ndarray
    work_quadrature_error: np.ndarray
    imbalance: np.ndarray
    imbalance_quadrature_error: np.ndarray
    rounded_outflow: np.ndarray
    squared_rounded_velocity: np.ndarray
    squared_residual: np.ndarray
    least_permeability: np.ndarray
    least_determinant: np.ndarray
    rough: np.ndarray
    squared_missed_flux: np.ndarray
    unbounded: dict[str, np.ndarray]
    subdivided: bool

    @property
    def largest_imbalance(self) -> np.ndarray:
        """A bound on the modulus of each cell's true imbalance."""
        return np.asarray(np.abs(self.imbalance) + self.imbalance_quadrature_error)

    def add(self, batch: Batch, **values: np.ndarray | float) -> None:
        """Add the values of some subcells to the named sums of their cells."""
        for name, value in values.items():
            if np.ndim(value):
                batch.add(getattr(self, name), value)


def totals(comm: Comm, *by_cell: np.ndarray) -> list[float]:
    """The sum of each array over the cells of all ranks."""
    return list(total(comm, np.sum(by_cell, axis=1)).tolist())


def has_convex_cells(mesh: BaseMesh) -> bool:
    """Whether Poincare's inequality is taken on the cells themselves, not on the reference cell."""
    return mesh.convex and not mesh.axisymmetric


def accuracy_for(solved: Solved) -> float:
    """A relative accuracy of quadrature whose price is a tiny part of the squared bound."""
    darcy = solved.darcy
    varies = any(field.varies for field in darcy.fields) or darcy.known.speed is not None
    if not varies and darcy.mesh.affine:
        return 1e-14
    sums = np.zeros(2)
    with collective_errors(solved.mesh.comm):
        for batch in with_rule(solved.mesh, gauss(darcy.mesh.cell, 2 * solved.order)):
            s = Sample(solved, batch)
            sums += [s.energy(s.difference).sum(), s.energy_mixed.sum()]
    difference, energy = total(solved.mesh.comm, sums)
    tightest, loosest = 1e-26 if varies else 1e-14, _LOOSEST[darcy.mesh.cell.dim]
    wanted = np.clip(3e-4 * difference / max(energy, 1e-300), tightest, loosest)
    return float(10 ** np.floor(np.log10(wanted) + 1e-9))


def cell_data(darcy: Darcy, names: Names = OWN) -> dict[str, Field]:
    """The data of the cells, under the names that `Sample` expects."""
    data = {"K": darcy.permeability, names.load: darcy.source}
    return data if darcy.body_force.zero else data | {names.force: darcy.body_force}


def transfer_data(darcy: Darcy, condition: Transfer, names: Names = OWN) -> dict[str, Field]:
    """The data of a transfer boundary, under the names that `TransferSample` expects."""
    return {"transfer": condition.transfer, names.ambient: darcy.bounding_field(condition)}


def start(solved: Solved) -> Integrals:
    """Sums with nothing in them yet."""
    count, sides = solved.mesh.boundary.shape
    arrays = {part.name: np.zeros(count) for part in fields(Integrals) if part.type is np.ndarray}
    arrays["squared_missed_flux"] = np.zeros((sides, count))
    arrays["least_permeability"] = np.full(count, np.inf)
    arrays["least_determinant"] = np.full(count, np.inf)
    return Integrals(**arrays, unbounded={}, subdivided=False)


def integrate(solved: Solved, accuracy: float) -> Integrals:
    """Integrate over all local cells and boundary facets."""
    sums = start(solved)
    darcy, mesh, degree = solved.darcy, solved.mesh, 2 * solved.order
    with collective_errors(mesh.comm):
        for batch in cover(mesh, cell_data(darcy), degree, accuracy):
            sample = Sample(solved, batch)
            add_cells(sums, solved, sample)
            pressure = sample.pressure_lagrange
            sums.add(
                batch,
                squared_pressure_difference=batch.integral((pressure - sample.pressure_mixed) ** 2),
                squared_pressure=batch.integral((pressure + solved.loads.reference_pressure) ** 2),
            )
        for condition in darcy.transfers:
            data = transfer_data(darcy, condition)
            for batch in cover_boundary(mesh, condition.labels, data, degree, accuracy):
                add_transfer(sums, TransferSample(solved, batch, condition))
        add_missed_fluxes(sums, solved, accuracy)
    add_missed_floating_flows(sums, solved)
    return sums


def add_cells(sums: Integrals, solved: Solved, sample: Sample) -> None:
    """Add what a sample of cells shows."""
    batch, darcy = sample.batch, solved.darcy
    add_energies(sums, sample)
    _add_source_residual(sums, sample, pulled_back=not has_convex_cells(darcy.mesh))
    if sample.force is not None:
        sums.add(batch, energy_of_force=sample.energy(times(sample.permeability, sample.force)))
    if not darcy.source.zero or solved.loads.surplus.any():
        sums.add(batch, work=batch.integral(sample.source * sample.pressure_lagrange))
    if darcy.source.rounding:
        _add_rounded_outflow(sums, batch, batch.rounding(darcy.source), sample.pressure_lagrange)
    sums.add(batch, squared_rounded_velocity=sample.squared_rounded_velocity())

    least = eigenvalues(sample.permeability[..., :1, :])[0, 0]
    if batch.exact:
        sums.least_permeability[batch.cells] = least
        return
    # Where K varies, the bound on its inverse takes over from the value at one point.
    resistance = batch.largest[inverse_of("K")]
    least = np.where(resistance < np.inf, np.fmin(least, 1 / resistance), least)
    batch.lower(sums.least_permeability, least)
    batch.lower(sums.least_determinant, batch.least_determinant)


def _add_source_residual(sums: Integrals, sample: Sample, pulled_back: bool) -> None:
    """Add the integral and the squared norm of f - div u_M."""
    batch = sample.batch
    residual = sample.source - sample.divergence_mixed
    density = batch.density if pulled_back else np.ones((1, 1))
    squared = batch.integral(residual**2 * density)
    if not batch.exact:
        divergence = batch.norm(sample.divergence_mixed)
        of_geometry = batch.quadrature_error() * divergence**2
        if_varying = _quadrature_error_of_square(batch, divergence) + of_geometry
        if_varying *= density.max(axis=0) * batch.size["geometry"]
        # A constant source times the determinant is a polynomial.
        squared += np.where(
            batch.error[OWN.load] > 0, if_varying, batch.quadrature_error() * squared
        )
        _add_quadrature_error_of_load(sums, sample)
    sums.add(batch, imbalance=batch.integral(residual), squared_residual=squared)


def add_missed_fluxes(sums: Integrals, solved: Solved, accuracy: float) -> None:
    """Add the integral and the squared norm of q - u_M.n. `conformity.py` sees to sealed walls."""
    for condition in solved.darcy.given_outflows:
        if condition.is_sealed:
            continue
        datum = solved.darcy.bounding_field(condition)
        for batch in cover_boundary(
            solved.mesh, condition.labels, {OWN.load: datum}, 2 * solved.order, accuracy
        ):
            sample = Sample(solved, batch)
            _add_missed_flux(sums, sample, condition)
            if datum.rounding:
                _add_rounded_outflow(sums, batch, batch.rounding(datum), sample.pressure_lagrange)


def add_transfer(sums: Integrals, sample: TransferSample) -> None:
    """Add what a sample of a transfer boundary shows."""
    add_energies(sums, sample)
    if sample.rounded_outflow is not None:
        _add_rounded_outflow(sums, sample.batch, sample.rounded_outflow, sample.excess)


def _add_rounded_outflow(
    sums: Integrals, batch: Batch, rounding: np.ndarray | float, pressure: np.ndarray
) -> None:
    """Add the rounding of an outflow. The energy changes by twice its work against the pressure."""
    sums.add(
        batch,
        rounded_outflow=batch.integral(rounding),
        lagrange_quadrature_error=2 * batch.integral(rounding * np.abs(pressure)),
    )


def _add_missed_flux(sums: Integrals, sample: Sample, condition: Condition) -> None:
    batch = sample.batch
    given = sample.boundary_value(condition)
    missed = given - sample.outflow_mixed
    squared = batch.integral(missed**2 * batch.jacobian_measure)
    if not batch.exact:
        quadrature_error = _quadrature_error_of_square(batch, batch.norm(sample.outflow_mixed))
        squared += _on_reference_facet(batch, quadrature_error)
        _add_quadrature_error_of_load(sums, sample)
        _note_rough_subcells(sums, batch)
    batch.add(sums.squared_missed_flux[batch.side], squared)
    sums.add(
        batch,
        imbalance=-batch.integral(missed),
        work=-batch.integral(given * sample.pressure_lagrange),
    )


def add_missed_floating_flows(sums: Integrals, solved: Solved) -> None:
    """Add what u_M misses of each floating boundary's flow to the imbalances of the cells there.

    This is collective.
    """
    for condition in solved.darcy.floating:
        areas, outflow = np.zeros(len(sums.work)), 0.0
        for batch in cover_boundary(solved.mesh, condition.labels, {}, 2 * solved.order, 1e-14):
            batch.add(areas, batch.integral(1.0))
            outflow += batch.integral(Sample(solved, batch).outflow_mixed).sum()
        area, outflow = total(solved.mesh.comm, np.array([areas.sum(), outflow]))
        missed = abs(outflow - condition.flow) + condition.flow_error
        sums.imbalance_quadrature_error += missed * areas / max(area, 1e-300)


def add_missed_seam_sources(sums: Integrals, solved: Solved) -> None:
    """Add what the mixed velocity misses of a seam's source. It counts as a missed flux does."""
    loads = solved.loads.seam_loads
    if loads is None:
        return
    squares, cores = np.zeros((2, *sums.squared_missed_flux.shape))
    for part in loads.seam.facets:
        batch, source = part.batch, part.source
        if source is None:
            continue
        met = loads.source_met(batch)
        missed = source.values - met
        # In (s - w)^2 = s^2 - 2 s w + w^2, the source s stands twice against itself and twice
        # against the polynomial w.
        quadrature_error = 2 * source.quadrature_error * (source.size + batch.norm(met))
        quadrature_error = _on_reference_facet(batch, quadrature_error)
        squared = batch.integral(missed**2 * batch.jacobian_measure)
        batch.add(squares[batch.side], squared + quadrature_error)
        # The largest bound covers the facet's whole core; see `Batch`.
        np.maximum.at(cores[batch.side], np.asarray(batch.cells), source.core_norm)
        sums.add(
            batch,
            imbalance=batch.integral(missed),
            imbalance_quadrature_error=source.quadrature_error * batch.norm(1.0) + source.core_mass,
        )
    for part in loads.seam.facets:
        _note_rough_subcells(sums, part.batch)
    # On one facet, the norms of the three parts add by the triangle inequality.
    sums.squared_missed_flux = (np.sqrt(sums.squared_missed_flux) + np.sqrt(squares) + cores) ** 2


def _on_reference_facet(batch: Batch, quadrature_error: np.ndarray) -> np.ndarray:
    """From the quadrature error of a squared flux on a facet, that on the reference facet.

    The second integrand holds the area element once more. That multiplies it by at most the
    element's largest value, and at most doubles the share of the error that the geometry causes.
    """
    largest_at_points = batch.jacobian_measure.max(axis=0)
    if batch.exact:
        return np.asarray(quadrature_error * largest_at_points)
    # The geometry's size bounds the ratio of any two values of the area element.
    return np.asarray(2 * quadrature_error * largest_at_points * batch.size["geometry"])


def _quadrature_error_of_square(batch: Batch, polynomial_norm: np.ndarray) -> np.ndarray:
    """The quadrature error of (f - w)^2 = f^2 - 2 f w + w^2, for the load f and a polynomial w."""
    size = batch.norm(1.0)
    of_square = batch.quadrature_error(OWN.load, OWN.load) * size
    of_cross_term = 2 * batch.quadrature_error(OWN.load) * polynomial_norm
    return np.asarray((of_square + of_cross_term) * size)


def _add_quadrature_error_of_load(sums: Integrals, sample: Sample) -> None:
    """Add the quadrature errors of the integrals of the load, alone and against p_L."""
    batch = sample.batch
    size = batch.norm(1.0)
    quadrature_error = batch.quadrature_error(OWN.load) * size
    sums.add(
        batch,
        imbalance_quadrature_error=quadrature_error * size,
        work_quadrature_error=quadrature_error * batch.norm(sample.pressure_lagrange),
    )


def add_energies(sums: Integrals, sample: Sample) -> None:
    """Add both energies and the squared difference, in cells or on a transfer boundary."""
    quadrature_errors = sample.quadrature_errors()
    sums.add(
        sample.batch,
        squared_difference=sample.energy(sample.difference),
        energy_lagrange=sample.energy_lagrange,
        energy_mixed=sample.energy_mixed,
        difference_quadrature_error=quadrature_errors.difference,
        lagrange_quadrature_error=quadrature_errors.lagrange,
        mixed_quadrature_error=quadrature_errors.mixed,
    )
    _note_rough_subcells(sums, sample.batch)


def _note_rough_subcells(sums: Integrals, batch: Batch) -> None:
    """Note the subcells that are paid for at their worst case, and those that have no bound."""
    if batch.exact:
        return
    sums.subdivided |= batch.rule.points.ndim == 3
    errors = [error for name, error in batch.error.items() if name != "geometry"]
    batch.add(sums.rough, np.max(errors, axis=0) > _ROUGH if errors else 0)
    for name, subcells in batch.unbounded.items():
        if subcells.any():
            datum = _WORDS.get(name, "output's weight")
            if batch.side is not None and datum == "source":
                datum = "boundary datum"
            widths = sums.unbounded.setdefault(datum, np.full(len(sums.work), np.inf))
            batch.lower(widths, np.where(subcells, batch.fraction, np.inf))
