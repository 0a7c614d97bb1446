"""Newton's step toward the least value of a function in a cell, from its values on a lattice."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import basix
import numpy as np

from ...._mesh.cells import Cell


def trial_points(
    cell: Cell,
    side: int | None,
    *,
    lattice: np.ndarray,
    values: np.ndarray,
    start: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """Where a parabola through some values is stationary in a cell, and on its faces and edges.

    Args:
        cell, side: The reference cell, and the facet that is searched if not all of it is.
        lattice: Points of that cell or facet.
        values: The values at  start + size * (lattice - start),  indexed [point, candidate].
        start, size: Each candidate's point, and the size of its lattice.

    Returns:
        Reference points, indexed [trial, candidate, axis]. The start replaces any that is outside.
    """
    slope_at_origin, hessian = _parabola(lattice, values)
    slope = (slope_at_origin + np.einsum("cij,cj->ci", hessian, start)) * size[:, None]
    trials = []
    for origin, tangents in _entities(cell, side):
        slope_there = slope + np.einsum("cij,cj->ci", hessian, origin - start)
        inverse = np.linalg.pinv(tangents @ hessian @ tangents.T, rcond=1e-10, hermitian=True)
        along = -np.einsum("cij,cj->ci", inverse, slope_there @ tangents.T)
        farthest = along.sum(axis=1) if cell.simplex else along.max(axis=1)
        is_inside = (along.min(axis=1) >= 0) & (farthest <= 1)
        trials.append(np.where(is_inside[:, None], origin + along @ tangents, start))
    return np.array(trials)


def _parabola(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, the gradient at the origin and the Hessian of a fit by least squares."""
    dim = points.shape[1]
    pairs = list(combinations_with_replacement(range(dim), 2))
    products = [points[:, i] * points[:, j] for i, j in pairs]
    terms = np.column_stack([np.ones(len(points)), points, *products])
    coefficients = np.linalg.pinv(terms, rcond=1e-10) @ (values - values[0])
    hessian = np.zeros((values.shape[1], dim, dim))
    for (i, j), coefficient in zip(pairs, coefficients[1 + dim :], strict=True):
        hessian[:, i, j] += coefficient
        hessian[:, j, i] += coefficient
    return coefficients[1 : 1 + dim].T, hessian


def _entities(cell: Cell, side: int | None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A cell or one facet, with its faces and edges: a vertex of each, and the edges from there."""
    within = set(range(len(cell.vertices)) if side is None else cell.facets[side].tolist())
    for dim in range(1, cell.dim + 1):
        for vertices in basix.topology(cell.type)[dim]:
            if set(vertices) <= within:
                corners = cell.vertices[vertices]
                yield corners[0], corners[cell.axes[:dim]] - corners[0]
