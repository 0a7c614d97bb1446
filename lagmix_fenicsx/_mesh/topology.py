"""Which cells of a whole mesh are neighbours, and which are connected."""

import numpy as np

from .base import row_ids
from .cells import Cell


def neighbours(cell: Cell, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of every shared facet, as flat indices into [cell, facet]."""
    facet = row_ids(np.sort(cells[:, cell.facets].reshape(-1, cell.facets.shape[1]), axis=1))
    order = np.argsort(facet, kind="stable")
    shared = np.diff(facet[order]) == 0
    return order[:-1][shared], order[1:][shared]


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The connected component of each of so many items, given the pairs that are joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array(
        (np.ones(first.size, dtype=bool), (first.ravel(), second.ravel())), (count,) * 2
    )
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
