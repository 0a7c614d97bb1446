"""The allowance: what the bound adds for imbalances, rounding, and the rest of a lifting.

The rounding of given pressures counts too. One near 1e7 has only nine digits left for a drop
of 1. The solvers subtract a reference pressure, but that cannot bring back what was lost in reading
the number or evaluating its formula.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from .._mesh import revolution
from .._mesh.geometry import Points, Positions
from .._model.discrete.solved import BoundaryPatch, Solved
from .._model.fields.field import Field
from .._system.parallel import largest, norm, total
from . import conformity
from .integrals import Integrals, integrate
from .sample import NODAL_ROUNDING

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
        rounded_velocity: The part of `rounding` that comes from K, b and the Jacobian.
    """

    imbalance: ImbalanceTerm
    unlifted: float
    unlifted_by_cell: np.ndarray
    rounding: float
    rounded_velocity: float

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
    of_data = rounded_data_term(solved, size)
    rounded_velocity = float(total(solved.mesh.comm, sums.squared_rounded_velocity.sum())) ** 0.5
    if any(field.rounding for field in solved.darcy.fields):
        of_data += _estimate(solved, sums, sums.rounded_outflow)[0]
    return Allowance(
        imbalance=imbalance_term(solved, sums, carry, most_estimated),
        unlifted=norm(solved.mesh.comm, unlifted),
        unlifted_by_cell=unlifted,
        rounding=(ROUNDING + nonconformity) * size + of_data + rounded_velocity,
        rounded_velocity=rounded_velocity,
    )


def imbalance_term(
    solved: Solved, sums: Integrals, carry: Carry, most_estimated: float
) -> ImbalanceTerm:
    """A number I such that the sum of imbalance_T mean_T(v) is at most I ||K grad v||.

    The sum is at most that of |imbalance_T| mean_T(|v|), and |v| has the same energy as v. If a
    velocity w has the divergence |imbalance_T| in each cell, that second sum is -(w, grad |v|),
    and so I = ||w||. One more mixed solve finds such a w, unless the estimate is small anyway.
    """
    comm = solved.mesh.comm
    imbalance = sums.largest_imbalance
    estimated, shares = _estimate(solved, sums, imbalance)
    anchored = ~np.isin(solved.discrete.piece, solved.darcy.unanchored)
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
    mesh = solved.mesh
    length = float(np.linalg.norm(mesh.base.extent))
    resistance = largest(mesh.comm, 1 / sums.least_permeability) ** 0.5
    as_spread = norm(mesh.comm, 2 * length / np.pi * imbalance / np.sqrt(solved.discrete.volume))

    centres = mesh.mapping(slice(None), mesh.cell.centre)
    near_field = np.log(3 * length / mesh.diameters) if mesh.cell.dim == 2 else 1 / mesh.diameters
    near_field = near_field / revolution.weighted(mesh.base, centres)
    far_field = length**2 / revolution.volumes(mesh.base).sum()
    points = imbalance * np.sqrt(near_field.ravel() + far_field)
    as_points = float(total(mesh.comm, points.sum()))
    return resistance * min(as_spread, as_points), points / max(as_points, 1e-300)


def rounding_of(patch: BoundaryPatch) -> np.ndarray:
    """How far the given pressure on each facet may be from the one that was meant."""
    assert patch.condition.value is not None
    return _rounding(patch.condition.value, patch.facets.parent, patch.facets.mapping)


def rounding_at(field: Field, cell: int, point: np.ndarray) -> float:
    """The same for any scalar datum at one point of a base cell."""
    return float(_rounding(field, np.array([cell]), Points(point[:, None, None]))[0])


def _rounding(field: Field, parent: np.ndarray, mapping: Positions) -> np.ndarray:
    if field.uniform is not None:
        level = float(field.uniform)
        is_exact = Decimal(repr(level)) == Decimal(level)
        return np.full(len(parent), 0.0 if is_exact else np.spacing(abs(level)))
    return np.asarray(field.rounding_at(parent, mapping).max(axis=0))


def effect_of_rounded_data(primal: Solved, adjoint: Solved) -> float:
    """An output changes by the change of each given pressure times its adjoint's outflow there."""
    outflow = np.abs(adjoint.discrete.outflows.from_coefficients(adjoint.facet_velocity)).sum(
        axis=2
    )
    if adjoint.loads.seam_loads:
        outflow += np.abs(adjoint.loads.seam_loads.production)
    effect = 0.0
    for patch in primal.loads.patches_of(primal.darcy.level_fixing):
        effect += rounding_of(patch) @ outflow[patch.cells, patch.side]
    return float(total(primal.mesh.comm, np.array(effect)))


def noise(solved: Solved) -> float:
    """An estimate of the norm of the velocity that the rounding of p_L's nodal values drives.

    The bound measures that velocity like any other error, but no refinement lowers it.
    """
    discrete = solved.discrete
    level = np.abs(solved.pressure_lagrange[:, 0])
    conductance = discrete.scale * discrete.volume * (discrete.order / solved.mesh.diameters) ** 2
    return NODAL_ROUNDING * float(total(solved.mesh.comm, np.array(conductance @ level**2))) ** 0.5


def rounded_data_term(solved: Solved, size: float) -> float:
    """An estimate of the norm of the velocity that the rounding of the given pressures drives.

    A constant that is off by a share of the pressure's span drives that share of the velocity. A
    formula is off by another amount at each node, which drives a flow within each cell.
    """
    discrete, mesh = solved.discrete, solved.mesh
    of_constants, energy = 0.0, 0.0
    for patch in solved.loads.patches_of([*solved.darcy.level_fixing, *solved.darcy.contacts]):
        rounding, cells = rounding_of(patch), patch.cells
        if patch.transfer is not None:  # The outflow is h times a difference of two pressures.
            level = np.abs(solved.pressure_lagrange[cells]).max(axis=1)
            energy += patch.facets.integral(patch.transfer) @ (NODAL_ROUNDING * level) ** 2
        if patch.condition.level is not None:
            of_constants = max(of_constants, rounding.max())
            continue
        conductance = discrete.scale[cells] * discrete.order**2 / mesh.diameters[cells]
        if patch.transfer is not None:
            conductance = np.minimum(conductance, patch.transfer.max(axis=0))
        energy += (conductance * patch.facets.integral(1.0)) @ rounding**2
    span = largest(mesh.comm, np.abs(solved.pressure_lagrange))
    share = min(largest(mesh.comm, np.array(of_constants)) / max(span, 1e-300), 1.0)
    return share * size + float(total(mesh.comm, np.array(energy))) ** 0.5
