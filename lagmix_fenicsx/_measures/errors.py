"""True errors, where the true solution or its energy is known."""

from collections.abc import Iterator

import numpy as np

from .._guarantee.bound import ROUNDING, Bound
from .._guarantee.integrals import Integrals
from .._guarantee.postprocess import reconstruct
from .._guarantee.sample import Sample, TransferSample
from .._methods.solve import Solved
from .._quadrature.batch import Batch
from .._quadrature.cover import cover, cover_boundary, with_rule
from .._system.parallel import collective_errors, largest, total
from .graded import graded_rules

PRESSURES = ("pressure_error_lagrange", "pressure_error_mixed", "pressure_error_postprocessed")
VELOCITIES = ("velocity_error_lagrange", "velocity_error_mixed")


def by_quadrature(solved: Solved, accuracy: float) -> tuple[dict[str, float], bool]:
    """The distances to a known pressure by column name, and whether one Gauss rule would do."""
    discrete = solved.discrete
    darcy, known, mesh = discrete.darcy, discrete.darcy.known, discrete.mesh
    if known.pressure is None and known.reference is None:
        return {}, False
    squares, plain = np.zeros(5), known.pressure is not None
    with collective_errors(mesh.comm):
        reconstructed = reconstruct(solved)
        for batch in _batches(solved, accuracy):
            s, plain = Sample(solved, batch), plain and batch.rule.points.ndim == 2
            if known.pressure is not None:
                exact = batch.at(known.pressure) - discrete.datum
                velocity = darcy.exact_velocity(batch.parent, batch.mapping)
                squares[3:] += [
                    s.energy(velocity - v).sum() for v in (s.velocity_lagrange, s.velocity_mixed)
                ]
            elif known.reference is not None:
                exact = known.reference().pressure(batch.mapping.x)
            local = batch.rule.evaluate(discrete.bases.nodal, reconstructed[batch.cells])
            pressures = (s.pressure_lagrange, s.pressure_mixed, local)
            squares[:3] += [batch.integral((exact - p) ** 2).sum() for p in pressures]
        for c in darcy.conditions:
            if c.transfer and c.value and known.pressure:
                data = {"h": c.transfer, "a": c.value, "p": known.pressure}
                for batch in cover_boundary(mesh, c.labels, data, 2 * discrete.order + 2, accuracy):
                    s = TransferSample(solved, batch, c)
                    inflow = batch.at(c.transfer) * (batch.at(c.value) - batch.at(known.pressure))
                    squares[3:] += [
                        s.energy(inflow - v).sum() for v in (s.velocity_lagrange, s.velocity_mixed)
                    ]
    names = PRESSURES if known.pressure is None else PRESSURES + VELOCITIES
    errors = dict(zip(names, np.sqrt(total(mesh.comm, squares)).tolist(), strict=False))
    return errors, not largest(mesh.comm, np.array(not plain))


def _batches(solved: Solved, accuracy: float) -> Iterator[Batch]:
    darcy, mesh = solved.discrete.darcy, solved.discrete.mesh
    if darcy.known.pressure and darcy.known.gradient:
        data = {"K": darcy.permeability, "b": darcy.body_force, "gradient": darcy.known.gradient}
        # The pressure is as smooth as its gradient, and the rules are far better than their bound.
        power = 0.75 if mesh.cell.dim == 2 else 0.4
        yield from cover(mesh, data, 2 * solved.discrete.order + 4, max(accuracy, 1e-12) ** power)
    else:
        for rule, cells in graded_rules(solved, extra=3):
            yield from with_rule(mesh, rule, cells)


def by_energy(
    solved: Solved, energies: tuple[float, float], sums: Integrals, bound: Bound
) -> dict[str, float]:
    """Where the true energy is known, each squared error is its distance from a method's energy.

    That needs the identity's hypotheses, and a difference that stands clear of the rounding.
    """
    known = solved.discrete.darcy.known
    energy, uncertainty = known.energy, 0.0
    if known.reference is not None:
        energy, uncertainty = known.reference().energy, known.reference().energy_error
        # With a source alone, these forms of the energies do not feel the solvers' residuals.
        constant = solved.discrete.bases.constant
        parts = [sums.work.sum(), constant * sums.imbalance @ solved.solution.pressure_mixed[:, 0]]
        work, leak = total(solved.discrete.mesh.comm, np.array(parts))
        energies = 2 * work - energies[0], energies[1] + 2 * leak
    if (
        energy is None
        or bound.doubts
        or bound.terms["oscillation"] > 1e-6 * bound.terms["difference"]
    ):
        return {}
    squares = np.abs(np.array(energies) - energy)
    if squares.min() < 100 * (uncertainty + ROUNDING * energy):
        return {}
    return dict(zip(VELOCITIES, np.sqrt(squares).tolist(), strict=True))
