"""True errors, where the true solution or its energy is known."""

import numpy as np

from .._methods.solve import Solved
from .._system.parallel import collective_errors, total
from .bound import ROUNDING, Bound
from .graded import graded_rules
from .integrals import Cellwise
from .postprocess import reconstruct
from .sample import samples

_PRESSURES = ("pressure_error_lagrange", "pressure_error_mixed", "pressure_error_postprocessed")
_VELOCITIES = ("velocity_error_lagrange", "velocity_error_mixed")


def true_errors(solved: Solved, cells: Cellwise, bound: Bound) -> dict[str, float]:
    """The errors that can be measured, by column name."""
    known = solved.discrete.darcy.known
    errors: dict[str, float] = {}
    if known.pressure is not None or known.reference is not None:
        errors |= _by_quadrature(solved)
    if known.reference is not None:
        reference = known.reference()
        errors |= _by_energy(solved, cells, bound, reference.energy, reference.energy_error)
    elif known.energy is not None:
        errors |= _by_energy(solved, cells, bound, known.energy, 0)
    return errors


def _by_quadrature(solved: Solved) -> dict[str, float]:
    discrete = solved.discrete
    darcy, known = discrete.darcy, discrete.darcy.known
    squares = np.zeros(5)
    with collective_errors(discrete.mesh.comm):
        reconstructed = reconstruct(solved)
        for rule, cells in graded_rules(solved, extra=3 if known.reference else 7):
            for s in samples(solved, rule, cells):
                if known.pressure is not None:
                    exact = known.pressure.at(s.parent, s.mapping) - discrete.datum
                    velocity = darcy.exact_velocity(s.parent, s.mapping)
                    computed = (s.velocity_lagrange, s.velocity_mixed)
                    squares[3:] += [s.energy(velocity - v).sum() for v in computed]
                elif known.reference is not None:
                    exact = known.reference().pressure(s.mapping.x)
                local = rule.nodal @ reconstructed[s.cells].T
                pressures = (s.pressure_lagrange, s.pressure_mixed, local)
                squares[:3] += [s.integral((exact - p) ** 2).sum() for p in pressures]
    names = _PRESSURES if known.pressure is None else _PRESSURES + _VELOCITIES
    return dict(zip(names, np.sqrt(total(discrete.mesh.comm, squares)).tolist(), strict=False))


def _by_energy(
    solved: Solved, cells: Cellwise, bound: Bound, energy: float, uncertainty: float
) -> dict[str, float]:
    """By orthogonality each squared error is a difference of energies.

    That needs the identity's hypotheses, and a difference that stands clear of the rounding.
    """
    if bound.bracket is None or bound.terms["oscillation"] > 1e-6 * bound.terms["difference"]:
        return {}
    sums = [cells.energy_lagrange.sum(), cells.energy_mixed.sum()]
    squares = np.abs(total(solved.discrete.mesh.comm, np.array(sums)) - energy)
    if squares.min() < 100 * (uncertainty + ROUNDING * energy):
        return {}
    return dict(zip(_VELOCITIES, np.sqrt(squares).tolist(), strict=True))
