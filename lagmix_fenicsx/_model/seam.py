"""Data that an adjoint problem has on facets: a source there, and a jump of its pressure.

An output adds two integrals over such facets to its functional: that of source * p, and that of
jump * u.n. Each facet is seen from one of its cells, and n points out of that cell. Unlike all
other data, a seam belongs to one refinement of the mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .quadrature.batch import Batch


@dataclass(frozen=True)
class Sampled:
    """A datum at the points of a batch, with bounds by subcell.

    Attributes:
        size: A bound on its L2 norm.
        quadrature_error: The rule integrates it against a polynomial w to quadrature_error * ||w||.
        core_mass: A bound on the integral of its modulus over a subcell at a pole. Its values are
            zero there, since no rule could integrate them.
        core_norm: What that part adds to the norm that the term flux takes on the facet.
    """

    values: np.ndarray
    size: np.ndarray
    quadrature_error: np.ndarray
    core_mass: np.ndarray | float = 0.0
    core_norm: np.ndarray | float = 0.0

    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(
            values=self.values + other.values,
            size=self.size + other.size,
            quadrature_error=self.quadrature_error + other.quadrature_error,
            core_mass=self.core_mass + other.core_mass,
            core_norm=self.core_norm + other.core_norm,
        )


def sampled(batch: Batch, polynomial: np.ndarray | float, data: dict[str, np.ndarray]) -> Sampled:
    """A polynomial times the values of data, which go by the names that the batch knows."""
    values = np.broadcast_to(polynomial, batch.dx.shape)
    for factor in data.values():
        values = values * factor
    if batch.exact:
        size = batch.norm(values)
        return Sampled(values, size=size, quadrature_error=np.zeros_like(size))
    norm = batch.norm(polynomial)
    size = norm * np.prod([batch.size[name] for name in (*data, "geometry")], axis=0)
    return Sampled(values, size=size, quadrature_error=batch.quadrature_error(*data) * norm)


@dataclass(frozen=True)
class SeamFacets:
    """Subcells of facets on one side of their cells, with the data that they have."""

    batch: Batch
    source: Sampled | None = None
    jump: Sampled | None = None


@dataclass(frozen=True)
class Seam:
    """The local part of a seam.

    Attributes:
        inside: The local cells on the side from which the jump is seen. A body force of the adjoint
            acts in these cells alone.
        jump: The jump at positions that are indexed [axis, ...], or None if there is none. It is
            the pressure inside, less the one outside or the one that a boundary holds.
        singular: For an output at a point, the function that was taken off its adjoint inside. It
            gives that function and its gradient at such positions.
        core_radius: The distance from the pole within which the body force is not integrated.
    """

    facets: list[SeamFacets]
    inside: np.ndarray
    jump: Callable[[np.ndarray], np.ndarray] | None = None
    singular: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    core_radius: float = 0.0
