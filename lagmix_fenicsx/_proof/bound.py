"""The bound on the velocity errors of both methods. The proof is in docs/method.md.

    error_bound = sqrt(sum over cells of (eta + osc + flux + lift)^2) + allowance

Each term has a function of its name, in `terms.py`, `lifting.py` and `allowance.py`. Whether the
hypotheses of the proof hold is judged in `bounded.py`.
"""

from dataclasses import dataclass

import numpy as np

from .._model.discrete.solved import Solved
from .._results import doubts
from .._system.parallel import largest, norm, total
from . import conformity, terms
from .allowance import MOST_ESTIMATED, Allowance, Carry, allowance
from .integrals import Integrals
from .lifting import at_worst, lift

# Stored results name the term lift after what it pays for, which is the missed pressure.
_LIFT = "pressure"


@dataclass(frozen=True)
class Bound:
    """The bound with its parts. Arrays have an entry for each local cell.

    Attributes:
        indicators: eta + osc + flux + lift.
        data_terms: osc + flux + lift, which pay for data that the solutions do not meet.
        main_part: The root of the sum of the squared indicators.
        allowance: What is added to that.
        size: The norm of the velocity and of K b together.
        norms: The norm of each term, under its name in the results. There eta is split into
            "difference" and "quadrature", osc is "oscillation", and lift is "pressure".
        failures: For each hypothesis on the solutions, the share by which it fails in each cell.
    """

    indicators: np.ndarray
    data_terms: np.ndarray
    main_part: float
    allowance: Allowance
    size: float
    norms: dict[str, float]
    failures: dict[str, np.ndarray]

    @property
    def value(self) -> float:
        return self.main_part + self.allowance.total

    @property
    def lifted(self) -> float:
        """The norm of a function that makes p_L meet the given pressures."""
        return self.norms[_LIFT] + self.allowance.unlifted


def bound(solved: Solved, sums: Integrals, carry: Carry, foreign: bool = False) -> Bound:
    """Add up the terms. A `foreign` p_L is the user's own, and may miss any given pressure."""
    mesh = solved.mesh
    osc = terms.osc(mesh, sums)
    flux = terms.flux(mesh, sums)
    lifting = lift(solved, foreign)
    data_terms = osc + flux + lifting.lift
    indicators = terms.eta(sums) + data_terms

    squares = {
        "difference": sums.squared_difference,
        "quadrature": sums.difference_quadrature_error,
        "oscillation": osc**2,
        "flux": flux**2,
        _LIFT: lifting.lift**2,
        "main part": indicators**2,
        "size": sums.energy_lagrange + sums.energy_of_force,
    }
    summed = total(mesh.comm, np.array([square.sum() for square in squares.values()]))
    norms = dict(zip(squares, np.sqrt(summed).tolist(), strict=True))
    main_part = norms.pop("main part")
    size = norms.pop("size")
    unlifted = lifting.unlifted
    if solved.loads.seam and norm(mesh.comm, unlifted) > MOST_ESTIMATED * main_part:
        unlifted = at_worst(lifting, solved.order)
    failures = {
        doubts.PRESSURE_JUMPS: conformity.pressure_jump(solved),
        doubts.OUTFLOW_JUMPS: conformity.outflow_jump(solved),
    }
    if not foreign:
        failures[doubts.PRESSURE_MISSED] = conformity.missed_pressure(solved)
    worst_failure = largest(mesh.comm, np.array(list(failures.values())))
    return Bound(
        indicators=indicators,
        data_terms=data_terms,
        main_part=main_part,
        allowance=allowance(
            solved,
            sums,
            carry,
            unlifted=unlifted,
            main_part=main_part,
            size=size,
            nonconformity=min(worst_failure, conformity.MOST_ROUNDING),
        ),
        size=size,
        norms=norms,
        failures=failures,
    )
