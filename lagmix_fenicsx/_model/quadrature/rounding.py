"""A formula's rounding, counted as an error of quadrature so that every integral pays for it."""

from dataclasses import replace

import numpy as np

from ..fields.enclosure import LEEWAY
from ..fields.field import Field
from .batch import Batch, inverse_of


def with_rounding(batch: Batch, name: str, datum: Field, power: int, where: np.ndarray) -> Batch:
    """The batch with larger errors on some subcells, for a datum that may appear `power` times."""
    by_point = datum.rounding_at(batch.parent, batch.mapping)
    by_component = by_point.max(axis=-2).reshape(-1, len(batch.parent))
    rounding = np.where(where & ~batch.unbounded[name], power * by_component.sum(axis=0), 0)
    sliver = where * _sliver(batch, datum)

    size, errors = batch.size[name], dict(batch.error)
    if datum.definite:
        inverse = inverse_of(name)
        errors[inverse] = errors[inverse] + batch.size[inverse] * rounding + sliver
    else:  # Where the datum is negligible, so is its rounding as a share.
        floor = np.fmax(rounding, datum.mean_magnitude)
        size = np.where(rounding > 0, np.maximum(size, floor), size)
    share = rounding / size.clip(1e-300) + sliver
    errors[name] = errors[name] + share
    return replace(
        batch, size=batch.size | {name: size}, error=errors, rounded=batch.rounded | {name: share}
    )


def _sliver(batch: Batch, datum: Field) -> np.ndarray | float:
    """The share of each subcell that may lie beyond a jump, unseen for the rounding of its test.

    A whole cell has none, since a jump that is so near to a facet is taken to lie on it.
    """
    if np.all(batch.fraction == 1):
        return 0.0
    share_of_cell = 2 * LEEWAY * datum.cancellation_in_tests(batch.mesh.nodes[batch.cells].T)
    return np.where(batch.fraction < 1, np.minimum(share_of_cell / batch.fraction, 1), 0.0)
