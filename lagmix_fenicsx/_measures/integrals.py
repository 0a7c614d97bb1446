"""The integrals over each cell from which the energies and the bound are made."""

from dataclasses import dataclass, fields

import numpy as np

from .._mesh.geometry import dot, eigenvalues, times
from .._methods.solve import Solved
from .._system.parallel import collective_errors
from .sample import Sample, gauss, samples


@dataclass(frozen=True)
class Cellwise:
    """One number per local cell. Norms are squared.

    Attributes:
        velocity_difference: Of u_L - u_M.
        pressure_difference: Of p_L - p_M.
        pressure: Of p_L, datum included.
        drive: Of K b.
        work: The integral of f p_L.
        imbalance: The integral of f - div u_M.
        residual: The norm of f - div u_M without its mean: on the cell if all are convex, else
            pulled back to the reference cell.
        lowest_permeability: The smallest eigenvalue of K at the quadrature points.
        rough_data: The relative change of the integrals of K, 1/K and b with the rule.
        rough_geometry: The same for the cell's metric.
    """

    velocity_difference: np.ndarray
    pressure_difference: np.ndarray
    energy_lagrange: np.ndarray
    energy_mixed: np.ndarray
    pressure: np.ndarray
    drive: np.ndarray
    work: np.ndarray
    imbalance: np.ndarray
    residual: np.ndarray
    lowest_permeability: np.ndarray
    rough_data: np.ndarray
    rough_geometry: np.ndarray


def integrate(solved: Solved) -> Cellwise:
    """Integrate exactly where that is possible, and else with a finer rule than the solver's."""
    discrete = solved.discrete
    darcy, variant, name = discrete.darcy, discrete.variant, discrete.mesh.cell.name
    out = Cellwise(*np.zeros((len(fields(Cellwise)), len(discrete.mesh.parent))))
    rule = gauss(name, discrete.order, variant.degree + 2 * variant.pointwise)
    solvers_rule = gauss(name, discrete.order, variant.degree)
    with collective_errors(discrete.mesh.comm):
        for s in samples(solved, rule):
            at = s.cells
            out.velocity_difference[at] = s.energy(s.velocity_lagrange - s.velocity_mixed)
            out.pressure_difference[at] = s.integral((s.pressure_lagrange - s.pressure_mixed) ** 2)
            out.energy_lagrange[at] = s.energy(s.velocity_lagrange)
            out.energy_mixed[at] = s.energy(s.velocity_mixed)
            out.pressure[at] = s.integral((s.pressure_lagrange + discrete.datum) ** 2)
            out.work[at] = s.integral(s.source * s.pressure_lagrange)
            out.lowest_permeability[at] = eigenvalues(s.permeability)[0].min(axis=0)
            if not darcy.body_force.zero:
                out.drive[at] = s.energy(times(s.permeability, s.body_force))
            residual = s.source - s.divergence_mixed
            out.imbalance[at] = s.integral(residual)
            if darcy.mesh.convex:
                out.residual[at] = s.integral((residual - out.imbalance[at] / s.dx.sum(0)) ** 2)
            else:
                pulled = residual * np.abs(s.mapping.det) - out.imbalance[at] / rule.weights.sum()
                out.residual[at] = rule.weights @ pulled**2
            if variant.pointwise:
                _roughness(solved, s, Sample(solved, solvers_rule, at), out)
    return out


def _roughness(solved: Solved, fine: Sample, coarse: Sample, out: Cellwise) -> None:
    """Record how far two rules disagree on the data and on the geometry."""
    darcy = solved.discrete.darcy

    def change(name: str, overall: bool = False) -> np.ndarray:
        a, b = (np.sum(getattr(s, name) * s.dx, -2) / s.dx.sum(0) for s in (fine, coarse))
        a, b = a.reshape(-1, a.shape[-1]), b.reshape(-1, b.shape[-1])
        size = (
            np.abs(getattr(fine, name)).reshape(-1, a.shape[-1]).max(0)
            if overall
            else np.abs(a).max(0)
        )
        return np.asarray(np.abs(a - b).max(axis=0) / size.clip(1e-300))

    changes = [out.rough_data[fine.cells]]
    if darcy.permeability.varies:
        changes += [change("permeability"), change("resistance")]
    if darcy.body_force.varies:
        changes.append(change("body_force", overall=True))
    out.rough_data[fine.cells] = np.max(changes, axis=0)
    if not darcy.mesh.affine:
        a, b = (
            s.integral(dot(s.mapping.jacobian, s.mapping.jacobian).sum(0) / s.mapping.det**2)
            for s in (fine, coarse)
        )
        out.rough_geometry[fine.cells] = np.abs(a - b) / a
