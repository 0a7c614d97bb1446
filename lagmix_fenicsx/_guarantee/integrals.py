"""The integrals over each cell from which the energies, the bound and the outputs are made.

Each comes with its slack: a bound on its quadrature error, which is zero for a polynomial.
"""

from dataclasses import dataclass, fields

import numpy as np

from .._fields.field import Field
from .._mesh.geometry import eigenvalues, times
from .._methods.solve import Solved
from .._physics.model import Condition, Darcy
from .._quadrature.batch import Batch
from .._quadrature.cover import cover, cover_boundary, with_rule
from .._quadrature.rules import gauss
from .._system.parallel import collective_errors, total
from .sample import Sample, TransferSample

# By dimension. The true errors of the rules are several digits smaller than their bounds.
_LOOSEST = {2: 1e-8, 3: 1e-6}
_NAMES = {"K": "permeability", "f": "source", "b": "body force", "geometry": "geometry"}


@dataclass
class Integrals:
    """One number for each local cell, with its facets on the boundary. Norms are squared.

    Attributes:
        difference: The norm of u_L - u_M.
        pressure_difference: That of p_L - p_M.
        pressure: That of p_L, datum included.
        drive: That of K b.
        work: The integral of f p_L, less that of q p_L.
        imbalance: The integral of f - div u_M, less that of q - u_M.n.
        residual: The norm of f - div u_M with its slack, pulled back to the reference cell unless
            all cells are convex.
        flux: That of q - u_M.n on each reference facet, indexed [facet, cell].
        least_permeability: A lower bound on the eigenvalues of K.
        least_density: A lower bound on the determinant, or infinity in an affine cell.
        rough: How many pieces are paid for at their worst case.
        unbounded: For each datum with no bound, the width of the smallest such piece in each cell.
        subdivided: Whether some local cell needed more than one rule.
    """

    difference: np.ndarray
    difference_slack: np.ndarray
    energy_lagrange: np.ndarray
    lagrange_slack: np.ndarray
    energy_mixed: np.ndarray
    mixed_slack: np.ndarray
    pressure_difference: np.ndarray
    pressure: np.ndarray
    drive: np.ndarray
    work: np.ndarray
    work_slack: np.ndarray
    imbalance: np.ndarray
    imbalance_slack: np.ndarray
    residual: np.ndarray
    least_permeability: np.ndarray
    least_density: np.ndarray
    rough: np.ndarray
    flux: np.ndarray
    unbounded: dict[str, np.ndarray]
    subdivided: bool = False

    def add(self, batch: Batch, **values: np.ndarray | float) -> None:
        """Add the values of some pieces to the named sums of their cells."""
        for name, value in values.items():
            if np.ndim(value):
                batch.add(getattr(self, name), value)


def accuracy_for(solved: Solved) -> float:
    """A relative accuracy of quadrature whose price is a tiny part of the squared bound."""
    discrete, darcy = solved.discrete, solved.discrete.darcy
    varies = any(field.varies for field in darcy.fields) or darcy.known.speed is not None
    if not varies and darcy.mesh.affine:
        return 1e-14
    sums = np.zeros(2)
    with collective_errors(discrete.mesh.comm):
        for batch in with_rule(discrete.mesh, gauss(darcy.mesh.cell, 2 * discrete.order)):
            s = Sample(solved, batch)
            sums += [s.energy(s.difference).sum(), s.energy(s.velocity_mixed).sum()]
    difference, energy = total(discrete.mesh.comm, sums)
    wanted = np.clip(
        3e-4 * difference / max(energy, 1e-300),
        1e-26 if varies else 1e-14,
        _LOOSEST[darcy.mesh.cell.dim],
    )
    return float(10 ** np.floor(np.log10(wanted) + 1e-9))


def cell_data(darcy: Darcy, suffix: str = "") -> dict[str, Field]:
    """The data of the cells, under the names that `Sample` expects."""
    data = {"K": darcy.permeability, "f" + suffix: darcy.source}
    return data if darcy.body_force.zero else data | {"b" + suffix: darcy.body_force}


def facet_data(darcy: Darcy, condition: Condition, suffix: str = "") -> dict[str, Field]:
    """The data of a boundary, where h goes by "K", the ambient value by "b" and others by "f"."""
    if condition.transfer:
        return {"K": condition.transfer, "b" + suffix: darcy.bounded_by(condition)}
    return {"f" + suffix: darcy.bounded_by(condition)}


def start(solved: Solved) -> Integrals:
    """Sums with nothing in them yet."""
    count, sides = solved.discrete.mesh.boundary.shape
    sums = Integrals(*np.zeros((len(fields(Integrals)) - 3, count)), np.zeros((sides, count)), {})  # type: ignore[call-arg]
    sums.least_permeability[:] = sums.least_density[:] = np.inf
    return sums


def integrate(solved: Solved, accuracy: float) -> Integrals:
    """Integrate over all local cells and boundary facets."""
    discrete, sums = solved.discrete, start(solved)
    darcy, mesh, degree = discrete.darcy, discrete.mesh, 2 * discrete.order
    with collective_errors(mesh.comm):
        for batch in cover(mesh, cell_data(darcy), degree, accuracy):
            s = Sample(solved, batch)
            add_cells(sums, solved, s)
            sums.add(
                batch,
                pressure_difference=batch.integral((s.pressure_lagrange - s.pressure_mixed) ** 2),
                pressure=batch.integral((s.pressure_lagrange + discrete.datum) ** 2),
            )
        for condition in darcy.of_kind("flux", "transfer"):
            if condition.transfer or condition.level != 0:
                data = facet_data(darcy, condition)
                for batch in cover_boundary(mesh, condition.labels, data, degree, accuracy):
                    add_facets(sums, sample_on(solved, batch, condition), condition)
    return sums


def sample_on(solved: Solved, batch: Batch, condition: Condition, suffix: str = "") -> Sample:
    """The sample that suits a boundary."""
    if condition.transfer:
        return TransferSample(solved, batch, condition, suffix)
    return Sample(solved, batch, suffix)


def add_cells(sums: Integrals, solved: Solved, s: Sample) -> None:
    """Add what a sample of cells shows."""
    batch, darcy = s.batch, solved.discrete.darcy
    _add_energies(sums, s)
    if s.force is not None:
        sums.add(batch, drive=s.energy(times(s.permeability, s.force)))
    residual, density = s.source - s.divergence_mixed, 1 if darcy.mesh.convex else batch.density
    squared = batch.integral(residual**2 * density)
    sums.add(batch, imbalance=batch.integral(residual))
    if not darcy.source.zero:
        sums.add(batch, work=batch.integral(s.source * s.pressure_lagrange))
    least = eigenvalues(s.permeability[..., :1, :])[0, 0]  # where K varies, its bound takes over
    if not batch.exact:
        size, slack, divergence = batch.norm(1.0), batch.slack("f"), batch.norm(s.divergence_mixed)
        varying = (batch.slack("f", "f") * size + 2 * slack * divergence) * size
        varying += batch.slack() * divergence**2
        varying *= np.max(density * np.ones_like(residual), axis=0) * batch.size["geometry"]
        # A constant source times the determinant is a polynomial.
        squared += np.where(batch.error["f"] > 0, varying, batch.slack() * squared)
        sums.add(
            batch,
            imbalance_slack=slack * size**2,
            work_slack=slack * size * batch.norm(s.pressure_lagrange),
        )
        resistance = batch.largest["1/K"]
        least = np.where(resistance < np.inf, np.fmin(least, 1 / resistance), least)
        batch.lower(sums.least_density, batch.least_density)
        batch.lower(sums.least_permeability, least)
    else:
        sums.least_permeability[batch.cells] = least
    sums.add(batch, residual=squared)


def add_facets(sums: Integrals, s: Sample, condition: Condition) -> None:
    """Add what a sample of a flux or transfer boundary shows."""
    batch = s.batch
    if condition.transfer:
        return _add_energies(sums, s)
    given = s.boundary_value(condition)
    miss = given - s.outflow_mixed
    squared = batch.integral(miss**2 * batch.density)
    sums.add(
        batch, imbalance=-batch.integral(miss), work=-batch.integral(given * s.pressure_lagrange)
    )
    if not batch.exact:
        size, slack = batch.norm(1.0), batch.slack("f")
        varying = (batch.slack("f", "f") * size + 2 * slack * batch.norm(s.outflow_mixed)) * size
        squared += 2 * varying * batch.density.max(axis=0) * batch.size["geometry"]
        sums.add(
            batch,
            imbalance_slack=slack * size**2,
            work_slack=slack * size * batch.norm(s.pressure_lagrange),
        )
        _note_unbounded(sums, batch)
    batch.add(sums.flux[batch.side], squared)


def _add_energies(sums: Integrals, s: Sample) -> None:
    lagrange, mixed, difference = s.slacks()
    sums.add(
        s.batch,
        difference=s.energy(s.difference),
        energy_lagrange=s.energy(s.velocity_lagrange),
        energy_mixed=s.energy(s.velocity_mixed),
        difference_slack=difference,
        lagrange_slack=lagrange,
        mixed_slack=mixed,
    )
    _note_unbounded(sums, s.batch)


def _note_unbounded(sums: Integrals, batch: Batch) -> None:
    sums.subdivided |= batch.rule.points.ndim == 3
    if not batch.exact:
        batch.add(
            sums.rough,
            np.any([e > 1e-3 for n, e in batch.error.items() if n != "geometry"], axis=0),
        )
    for name, pieces in batch.unbounded.items():
        if pieces.any():
            key = _NAMES[name.removeprefix("1/").rstrip("'")]
            key = key if batch.side is None or key == "geometry" else "boundary datum"
            widths = sums.unbounded.setdefault(key, np.full(len(sums.work), np.inf))
            batch.lower(widths, np.where(pieces, batch.fraction, np.inf))
