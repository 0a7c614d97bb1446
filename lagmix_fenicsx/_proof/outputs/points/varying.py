"""The formulas that an output at a point needs where the data vary around it."""

from dataclasses import replace

import numpy as np

from ...._model.conditions.base import Condition
from ...._model.darcy import Darcy
from ...._model.fields import algebra, values
from ...._model.fields.expression import Scalar, coordinates, simplified
from ...._model.fields.field import Field, constant
from ...._model.fields.pole import ContrastForce, slope_at_pole
from .patch import Patch


def strength(patch: Patch) -> float:
    """The factor that gives the fundamental solution a total outflow of 1."""
    return 1 / (patch.weighted_angle * (2 * np.pi * patch.radius if patch.is_ring else 1))


def ring_factor(patch: Patch) -> Field:
    """The factor r0 / r. With it, a plane flux has no divergence in a body of revolution."""
    mesh = patch.pole.mesh
    formula = patch.radius / coordinates()[0]
    return Field("r0/r", mesh, values.entries([formula] * len(mesh.regions.labels)))


def less_level(condition: Condition | None, level: float) -> Condition | None:
    """The condition for the pressure less a level, which is small beside a large ambient value."""
    if condition is None or condition.value is None or not condition.relative_to(level):
        return condition
    shift = constant(condition.value.name, condition.value.mesh, -level)
    return replace(condition, value=algebra.total(shift, condition.value))


def boundary_data(darcy: Darcy, condition: Condition | None) -> dict[str, Field]:
    """The data of a condition that lets something through, under the names that a batch needs."""
    if condition is None or condition.is_sealed:
        return {}
    data = {"datum": darcy.bounding_field(condition)}
    return data | {"h": condition.transfer} if condition.transfer else data


def less_value_at_pole(field: Field, at_pole: np.ndarray) -> Field:
    """A formula less its own value at the pole, which is given for each base cell."""
    if field.sampled:
        return algebra.total(field, Field(field.name, field.mesh, -at_pole, by_cell=True))
    by_row = np.zeros(field.entries.shape)
    by_row[field.rows] = at_pole
    pairs = zip(field.entries.flat, by_row.ravel().tolist(), strict=True)
    entries = values.entries([simplified(formula - value) for formula, value in pairs])
    return replace(field, entries=entries.reshape(field.entries.shape))


def may_be_nonzero(field: Field) -> np.ndarray:
    """The base cells in which a field is not known to be zero."""
    if field.sampled:
        return np.ones(field.mesh.size, dtype=bool)
    rows = field.entries.reshape(len(field.entries), -1)
    is_zero = [all(isinstance(entry, float) and entry == 0 for entry in row) for row in rows]
    return np.asarray(~np.array(is_zero)[field.rows])


def contrast_force(darcy: Darcy, patch: Patch) -> ContrastForce | None:
    """The adjoint's body force (K^-1 K0 - 1) grad G, unless that is zero."""
    mesh, permeability = darcy.mesh, darcy.permeability
    inside = np.flatnonzero(patch.factor)
    if not patch.is_ring and not permeability.varying[inside].any():
        return None
    contrast = _of_function(darcy, patch) if permeability.sampled else _of_formulas(darcy, patch)
    return ContrastForce(
        "point", mesh, np.zeros(1), pole=patch.pole, contrast=contrast, strength=strength(patch)
    )


def _of_function(darcy: Darcy, patch: Patch) -> Field:
    """The field  ring K0 / K - 1, for a scalar Function K."""
    mesh, name = darcy.mesh, darcy.permeability.name
    at_pole = Field(name, mesh, patch.factor, by_cell=True)
    ratio = algebra.product(at_pole, algebra.reciprocal(darcy.permeability))
    if patch.is_ring:
        ratio = algebra.product(ring_factor(patch), ratio)
    return algebra.total(ratio, constant(name, mesh, -1))


def _of_formulas(darcy: Darcy, patch: Patch) -> Field:
    """The field  ring K^-1 K0 - 1, for numbers or formulas by region."""
    mesh, permeability = darcy.mesh, darcy.permeability
    inside = np.flatnonzero(patch.factor)
    ring: Scalar = patch.radius / coordinates()[0] if patch.is_ring else 1.0
    if not permeability.varies:
        rows = [values.entries([ring - 1]).reshape(())] * len(mesh.regions.labels)
    else:
        factors = np.zeros(len(permeability.entries))
        factors[permeability.rows[inside]] = patch.factor[inside]
        rows = [
            _contrast(formulas, factor * patch.pole.tensor, ring)
            for formulas, factor in zip(permeability.entries, factors.tolist(), strict=True)
        ]
    return Field(permeability.name, mesh, np.stack(rows))


def _contrast(permeability: Scalar | np.ndarray, at_pole: np.ndarray, ring: Scalar) -> np.ndarray:
    """The formulas of  ring K^-1 K0 - 1, for the formulas of K in one region."""
    if not isinstance(permeability, np.ndarray):
        formula = ring * float(at_pole[0, 0]) / permeability - 1
        return values.entries([simplified(formula)]).reshape(())
    dim = len(permeability)
    minors = _cofactors(permeability)
    determinant = sum(permeability[0, j] * minors[0][j] for j in range(dim))
    formulas = []
    for i, j in np.ndindex(dim, dim):
        product = sum(minors[i][n] * float(at_pole[n, j]) for n in range(dim))
        formulas.append(simplified(ring * product / determinant - float(i == j)))
    return values.entries(formulas).reshape(dim, dim)


def _cofactors(m: np.ndarray) -> list[list[Scalar]]:
    if len(m) == 2:
        return [[m[1, 1], -m[1, 0]], [-m[0, 1], m[0, 0]]]
    rest = ((1, 2), (2, 0), (0, 1))
    return [[m[a, c] * m[b, d] - m[a, d] * m[b, c] for c, d in rest] for a, b in rest]


def is_smooth_at_pole(darcy: Darcy, patch: Patch) -> bool:
    """Whether a formula for the permeability has no jump or kink at the pole."""
    force, cells = contrast_force(darcy, patch), patch.location.cells
    if force is None:
        return True
    radius = np.full(len(cells), 1e-9 * darcy.mesh.extent.max())
    return bool(np.isfinite(slope_at_pole(force.contrast, patch.pole, cells, radius)).all())
