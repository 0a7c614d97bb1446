"""Integrals of data over the base mesh, with bounds on their errors."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._mesh.base import BaseMesh
from .fields.field import Field
from .quadrature.batch import Batch
from .quadrature.cover import cover, cover_boundary, cover_facets

# This is near the rounding of the sums.
_ACCURACY = 1e-13

type BatchIntegrand = Callable[[Batch], np.ndarray]


class Integral(NamedTuple):
    """A number with a bound on its error."""

    value: float = 0.0
    error: float = 0.0

    def plus(self, other: "Integral") -> "Integral":
        return Integral(self.value + other.value, self.error + other.error)


class ByCell(NamedTuple):
    """For each base cell: an integral, a bound on its error, and the integral of the modulus."""

    value: np.ndarray
    error: np.ndarray
    modulus: np.ndarray

    def summed(self) -> Integral:
        """The whole integral. Its rounding follows the modulus, however much of it cancels."""
        rounding = _ACCURACY * self.modulus.sum()
        return Integral(float(self.value.sum()), float(self.error.sum() + rounding))


def over_cells(datum: Field) -> ByCell:
    """The integrals of a scalar field."""
    data = {"datum": datum}
    batches = cover(datum.mesh, data, degree=0, accuracy=_ACCURACY, squared=False)
    return _by_cell(datum.mesh, batches, data, lambda batch: batch.at(datum))


def over_boundary(
    mesh: BaseMesh, labels: Iterable[int], data: dict[str, Field], integrand: BatchIntegrand
) -> ByCell:
    """The integrals of a product of the data over the facets with these labels."""
    batches = cover_boundary(mesh, tuple(labels), data, degree=0, accuracy=_ACCURACY)
    return _by_cell(mesh, batches, data, integrand)


def over_facets(
    mesh: BaseMesh, chosen: np.ndarray, data: dict[str, Field], integrand: BatchIntegrand
) -> ByCell:
    """The same over the facets of a mask, which is indexed [cell, facet]."""
    degree = mesh.cell.degree * mesh.cell.dim  # The integrand may hold the position once.
    return _by_cell(mesh, cover_facets(mesh, chosen, data, degree, _ACCURACY), data, integrand)


def weight_on_boundary(weight: Field, labels: Iterable[int]) -> Integral:
    """The integral of a scalar field over the facets with these labels."""
    data = {"weight": weight}
    return over_boundary(weight.mesh, labels, data, lambda batch: batch.at(weight)).summed()


def boundary_size(mesh: BaseMesh, labels: Iterable[int]) -> float:
    """The length or area of the facets with these labels."""
    return over_boundary(mesh, labels, {}, lambda batch: np.ones(1)).summed().value


def _effect_of_rounding(batch: Batch, data: dict[str, Field]) -> np.ndarray:
    """How much the rounding of each datum changes the integral of their product over facets."""
    effect = np.zeros(len(batch.parent))
    for name, datum in data.items():
        if datum.rounding and batch.side is not None:
            others = np.prod([batch.size[other] for other in data if other != name], axis=0)
            effect += batch.integral(batch.rounding(datum)) * others
    return effect


def _by_cell(
    mesh: BaseMesh, batches: Iterable[Batch], data: dict[str, Field], integrand: BatchIntegrand
) -> ByCell:
    sums = ByCell(*np.zeros((3, mesh.size)))
    for batch in batches:
        values = integrand(batch)
        error = batch.quadrature_error(*data) * batch.integral(1.0)
        if not batch.exact:
            unbounded = np.any([batch.unbounded[name] for name in data], axis=0)
            error = np.where(unbounded, np.inf, error + _effect_of_rounding(batch, data))
        batch.add(sums.value, batch.integral(values))
        batch.add(sums.error, error)
        batch.add(sums.modulus, batch.integral(np.abs(values)))
    return sums
