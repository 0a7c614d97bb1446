"""The allowance: what the bound adds for imbalances, rounding, and the rest of a lifting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._mesh import revolution
from .._model.discrete.solved import Solved
from .._system.parallel import largest, norm, total
from . import conformity
from .integrals import Integrals, integrate
from .rounding import rounded_data_term

# Finds a velocity with so much of a source in each cell. Like any field, it is measured before use.
type Carry = Callable[[np.ndarray], Solved]

# Rounding is estimated as this share of each sum, which is some 900 times that of one operation.
ROUNDING = 1e-13
# A part of the bound that is below this share of the velocity does not matter to any answer.
NEGLIGIBLE = 1e-9
# A part of the allowance that is only estimated may be this share of the bound.
MOST_ESTIMATED = 0.05
# Above this share of the bound, imbalances are no longer estimated, but carried away.
_CARRY_IMBALANCES_ABOVE = 0.01
# The norm of the carrying velocity includes its quadrature error, so a loose quadrature serves.
_CARRIER_ACCURACY = 1e-3


@dataclass(frozen=True)
class ImbalanceTerm:
    """The norm of a velocity that carries each cell's imbalance out of the domain.

    Attributes:
        carried: The part for which such a velocity was computed.
        estimated: The part that is estimated.
        left: The imbalances to which the estimate applies, by local cell.
        by_cell: The two parts together, shared out over the local cells.
    """

    carried: float
    estimated: float
    left: np.ndarray
    by_cell: np.ndarray


@dataclass(frozen=True)
class Allowance:
    """The parts of the allowance.

    Attributes:
        unlifted: An estimate for the part of the given pressures that the lifting does not hold.
        unlifted_by_cell: The same in each local cell.
    """

    imbalance: ImbalanceTerm
    unlifted: float
    unlifted_by_cell: np.ndarray
    rounding: float

    @property
    def total(self) -> float:
        return self.imbalance.carried + self.imbalance.estimated + self.unlifted + self.rounding


def allowance(
    solved: Solved,
    sums: Integrals,
    carry: Carry,
    *,
    unlifted: np.ndarray,
    main_part: float,
    size: float,
    nonconformity: float,
) -> Allowance:
    """The allowance of a bound with this main part, for a velocity of this size.

    The nonconformity is the share by which rounding was measured to break the hypotheses.
    """
    most_estimated = _CARRY_IMBALANCES_ABOVE * main_part + NEGLIGIBLE * size
    return Allowance(
        imbalance=imbalance_term(solved, sums, carry, most_estimated),
        unlifted=norm(solved.mesh.comm, unlifted),
        unlifted_by_cell=unlifted,
        rounding=(ROUNDING + nonconformity) * size + rounded_data_term(solved, size),
    )


def imbalance_term(
    solved: Solved, sums: Integrals, carry: Carry, most_estimated: float
) -> ImbalanceTerm:
    """A number I such that the sum of imbalance_T mean_T(v) is at most I ||K grad v||.

    The sum is at most that of |imbalance_T| mean_T(|v|), and |v| has the same energy as v. If a
    velocity w has the divergence |imbalance_T| in each cell, that second sum is -(w, grad |v|),
    and so I = ||w||. One more mixed solve finds such a w, unless the estimate is small anyway.
    """
    discrete = solved.discrete
    comm = solved.mesh.comm
    imbalance = sums.largest_imbalance
    estimated, shares = _estimate(solved, sums, imbalance)
    anchored = ~np.isin(discrete.piece, solved.darcy.unanchored)
    uncarried = ImbalanceTerm(0.0, estimated, left=imbalance, by_cell=estimated * shares)
    if estimated <= most_estimated or not largest(comm, anchored):
        return uncarried

    carrier = carry(imbalance * anchored)
    if not largest(comm, conformity.outflow_jump(carrier)) <= conformity.MOST_ROUNDING:
        return uncarried
    found = integrate(carrier, _CARRIER_ACCURACY)
    carried = float(total(comm, (found.energy_mixed + found.mixed_quadrature_error).sum())) ** 0.5
    work = imbalance * np.abs(carrier.pressure_mixed[:, 0])
    carried_shares = work / max(float(total(comm, work.sum())), 1e-300)
    left = np.abs(found.imbalance + imbalance * anchored) + imbalance * ~anchored
    estimated, shares = _estimate(solved, sums, left)
    by_cell = carried * carried_shares + estimated * shares
    return ImbalanceTerm(carried, estimated, left=left, by_cell=by_cell)


def _estimate(solved: Solved, sums: Integrals, imbalance: np.ndarray) -> tuple[float, np.ndarray]:
    """An estimate of the imbalance term, and each local cell's share of it.

    It is the smaller of two. Imbalances that are spread out follow Friedrichs's inequality, and
    those in tiny cells have the energy of a point source that is cut off at the cell's size.
    """
    discrete = solved.discrete
    mesh = solved.mesh
    length = float(np.linalg.norm(mesh.base.extent))
    resistance = largest(mesh.comm, 1 / sums.least_permeability) ** 0.5
    as_spread = norm(mesh.comm, 2 * length / np.pi * imbalance / np.sqrt(discrete.volume))

    near_field = np.log(3 * length / mesh.diameters) if mesh.cell.dim == 2 else 1 / mesh.diameters
    near_field = near_field / revolution.weighted(
        mesh.base, mesh.mapping(slice(None), mesh.cell.centre)
    )
    far_field = length**2 / revolution.volumes(mesh.base).sum()
    points = imbalance * np.sqrt(near_field.ravel() + far_field)
    as_points = float(total(mesh.comm, points.sum()))
    return resistance * min(as_spread, as_points), points / max(as_points, 1e-300)
