"""What the rounding of the given pressures costs.

A pressure near 1e7 has only nine digits left for a drop of 1. The solvers subtract a reference
pressure, but that cannot bring back what was lost in reading the number or evaluating its formula.
"""

from decimal import Decimal

import numpy as np

from .._mesh.geometry import Points, Positions
from .._model.discrete.boundary import BoundaryPatch
from .._model.discrete.solved import Solved
from .._model.fields.bounds import largest_in_cells
from .._model.fields.evaluate import term_sizes
from .._model.fields.field import Field
from .._system.parallel import largest, total

# A formula takes several operations, and each may err by half a unit in the last place of a term.
# This also covers what the lifting takes for rounding, and therefore leaves out.
_FORMULA_ROUNDING = 12 * np.finfo(float).eps
# That of a Function, as a share of its largest value in the cell; see `polynomials.MAX_DEGREE`.
_POLYNOMIAL_ROUNDING = 1e-12
# The rounding of a pressure that is evaluated from its nodal values, as a share of the largest.
NODAL_ROUNDING = 16 * np.finfo(float).eps


def rounding_of(patch: BoundaryPatch) -> np.ndarray:
    """How far the given pressure on each facet may be from the one that was meant."""
    assert patch.condition.value is not None
    return _rounding(patch.condition.value, patch.facets.parent, patch.facets.mapping)


def rounding_at(field: Field, cell: int, point: np.ndarray) -> float:
    """The same for a given pressure at one point of a base cell."""
    return float(_rounding(field, np.array([cell]), Points(point[:, None, None]))[0])


def _rounding(field: Field, parent: np.ndarray, mapping: Positions) -> np.ndarray:
    if field.uniform is not None:
        level = float(field.uniform)
        is_exact = Decimal(repr(level)) == Decimal(level)
        return np.full(len(parent), 0.0 if is_exact else np.spacing(abs(level)))
    if field.enclosed:  # The terms of a polynomial may cancel, and they grow with its degree.
        return _POLYNOMIAL_ROUNDING * largest_in_cells(field, parent)
    sizes = field.unchecked(parent, mapping, evaluate=term_sizes)
    return np.asarray(_FORMULA_ROUNDING * np.abs(sizes).max(axis=0))


def effect_of_rounded_data(primal: Solved, adjoint: Solved) -> float:
    """An output changes by the change of each given pressure times its adjoint's outflow there."""
    discrete = adjoint.discrete
    coefficients = adjoint.velocity_mixed[:, : len(discrete.trace.points)]
    outflow = np.abs(discrete.outflows.from_coefficients(coefficients)).sum(axis=2)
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
    discrete = solved.discrete
    mesh = solved.mesh
    of_constants, energy = 0.0, 0.0
    for patch in solved.loads.patches_of(solved.darcy.level_fixing):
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
