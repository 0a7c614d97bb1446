"""The measure of integration. Every integral over cells or facets takes its weight from here."""

import numpy as np

from .base import BaseMesh
from .geometry import Mapping


def weighted(mesh: BaseMesh, mapping: Mapping, element: np.ndarray) -> np.ndarray:
    """The measure at some points, from the element of volume or area there."""
    return element
