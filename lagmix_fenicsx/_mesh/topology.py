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
    """The connected component of each of so many items, given the pairs that are joined.

    Components are numbered in the order of their first items. SciPy would do this too, but its
    import takes a tenth of a typical run.
    """
    root, first, second = np.arange(count), first.ravel(), second.ravel()
    while len(first):
        # Each root hooks on to its lowest neighbour, and then all paths are halved until they end.
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        higher = root[root]
        while not np.array_equal(root, higher):
            root, higher = higher, higher[higher]
        apart = root[first] != root[second]
        first, second = root[first[apart]], root[second[apart]]
    return np.asarray(np.cumsum(root == np.arange(count))[root] - 1)


def between_labels(cell: Cell, cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The facets at which two cells have different labels, each marked in one of the two."""
    first, second = neighbours(cell, cells)
    by_facet = labels.repeat(len(cell.facets))
    found = np.zeros((len(cells), len(cell.facets)), dtype=bool)
    found.flat[first] = by_facet[first] != by_facet[second]
    return found
