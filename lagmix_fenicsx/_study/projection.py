"""Data as a polynomial in each cell or on each facet, which is how a certificate holds them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._mesh.distributed import Mesh
from .._model.discrete.bases import lagrange_element
from .._model.fields.evaluate import polynomial_degree
from .._model.fields.field import Field
from .._model.quadrature.batch import Batch
from .._model.quadrature.cover import cover, cover_facets
from .._model.quadrature.rules import orthonormal
from .._system.parallel import collective_errors

# The relative accuracy of the integrals, by dimension.
_ACCURACY = {2: 1e-11, 3: 1e-8}
# A rule of this degree gives mean values, so they are exact for polynomials up to that degree.
MOST_EXACT = 6


class Part(NamedTuple):
    """A datum on some local cells or facets.

    Attributes:
        where: A mask that is indexed [cell] or [cell, facet].
        values: Gives the datum on a batch, if `field` only bounds it.
    """

    where: np.ndarray
    field: Field
    values: Callable[[Batch], np.ndarray] | None = None


def is_exact(field: Field, degree: int) -> bool:
    """Whether a field is a polynomial of at most this degree in every reference cell."""
    if not field.varies:
        return True
    if field.sampled or not field.mesh.affine:
        return False
    return all(polynomial_degree(entry, range(3)) <= degree for entry in field.entries.flat)


def projected(mesh: Mesh, order: int, parts: list[Part]) -> np.ndarray:
    """The projection on polynomials, indexed [cell or facet, Lagrange node, component...].

    If no part varies, there is one node. The cells or facets come in the order of their masks.
    """
    if not parts:
        return np.zeros((0, 1))
    where = np.any([part.where for part in parts], axis=0)
    components = parts[0].field.entries.shape[1:] if where.ndim == 1 else ()
    if not any(part.field.varies for part in parts):
        constants = np.zeros((where.sum(), 1, *components))
        for part in parts:
            for _, rows, values in _sampled(mesh, part, where, degree=0):
                constants[rows, 0] = np.moveaxis(values[..., 0, :], -1, 0)
        return constants

    shape = mesh.cell if where.ndim == 1 else mesh.cell.facet
    modes = orthonormal(shape.name, order)
    moments = np.zeros((where.sum(), len(modes.expansion), *components))
    with collective_errors(mesh.comm):
        for part in parts:
            for batch, rows, values in _sampled(mesh, part, where, 2 * order):
                rule = batch.rule.facet or batch.rule
                for index in np.ndindex(components):
                    at_points = np.broadcast_to(values[index], (len(rule.points), len(rows)))
                    np.add.at(moments[(..., *index)], rows, rule.moments(modes, at_points))
    nodes = lagrange_element(shape.name, order).basix_element.points
    return np.asarray(np.einsum("nm,cm...->cn...", modes.tabulate(nodes), moments))


def mean_values(mesh: Mesh, part: Part) -> np.ndarray:
    """The mean of a scalar datum over each of its cells or facets."""
    integrals, sizes = np.zeros((2, part.where.sum()))
    with collective_errors(mesh.comm):
        for batch, rows, values in _sampled(mesh, part, part.where, MOST_EXACT * part.field.varies):
            np.add.at(integrals, rows, batch.integral(values))
            np.add.at(sizes, rows, batch.integral(1.0))
    return np.asarray(integrals / sizes.clip(1e-300))


def _sampled(
    mesh: Mesh, part: Part, stored: np.ndarray, degree: int
) -> Iterator[tuple[Batch, np.ndarray, np.ndarray]]:
    """Batches that cover a part, each with its rows among those that are stored, and its values."""
    rows = np.cumsum(stored).reshape(stored.shape) - 1
    data, accuracy = {"datum": part.field}, _ACCURACY[mesh.cell.dim]
    if stored.ndim == 1:
        batches = cover(
            mesh, data, degree, accuracy, cells=np.flatnonzero(part.where), squared=False
        )
    else:
        batches = cover_facets(mesh, part.where, data, degree, accuracy)
    for batch in batches:
        own_rows = rows[batch.cells] if batch.side is None else rows[batch.cells, batch.side]
        yield batch, own_rows, part.values(batch) if part.values else batch.at(part.field)
