"""Integrals of the data over the base mesh, with bounds on their errors."""

from collections.abc import Callable, Iterable

import numpy as np

from .._fields.field import Field
from .._mesh.base import BaseMesh
from .._quadrature.batch import Batch
from .._quadrature.cover import cover, cover_boundary
from .model import Condition, Darcy

_ACCURACY = 1e-13


def over_cells(
    mesh: BaseMesh,
    data: dict[str, Field],
    integrand: Callable[[Batch], np.ndarray],
    cells: np.ndarray | None = None,
) -> np.ndarray:
    """By cell: the integral of a product of the data, its error, and that of its modulus."""
    effort = 1 if cells is None else 4
    return _summed(
        mesh, cover(mesh, data, 0, _ACCURACY, cells, effort=effort, squared=False), data, integrand
    )


def over_boundary(
    darcy: Darcy, condition: Condition, labels: Iterable[int], weight: Field
) -> np.ndarray:
    """The same for a condition's datum times a weight, on those of its facets that are named."""
    mesh, data = darcy.mesh, {"datum": darcy.bounded_by(condition), "weight": weight}

    def integrand(batch: Batch) -> np.ndarray:
        normal = mesh.cell.normals[batch.side]
        datum = darcy.boundary_values(condition, batch.parent, batch.mapping, normal)
        return np.asarray(datum * batch.at(weight))

    chosen = tuple(set(labels) & set(condition.labels))
    return _summed(mesh, cover_boundary(mesh, chosen, data, 0, _ACCURACY), data, integrand)


def boundary_size(mesh: BaseMesh, labels: Iterable[int]) -> float:
    """The length or area of the facets with these labels."""
    batches = cover_boundary(mesh, tuple(labels), {}, 0, _ACCURACY)
    return float(sum(batch.integral(1.0).sum() for batch in batches))


def _summed(
    mesh: BaseMesh,
    batches: Iterable[Batch],
    data: dict[str, Field],
    integrand: Callable[[Batch], np.ndarray],
) -> np.ndarray:
    totals = np.zeros((3, len(mesh.cells)))
    for batch in batches:
        values, error = integrand(batch), batch.slack(*data) * batch.integral(1.0)
        if not batch.exact:
            error = np.where(np.any([batch.unbounded[name] for name in data], 0), np.inf, error)
        parts = (batch.integral(values), error, batch.integral(np.abs(values)))
        for row, part in zip(totals, parts, strict=True):
            batch.add(row, part)
    return totals
