"""What `solve` and `bound` return. Importing this module starts neither MPI nor DOLFINx."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .comparison import Comparison

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Solution:
    """Both solutions, as `dolfinx.fem.Function`s.

    Attributes:
        pressure_lagrange: The continuous pressure.
        pressure_mixed: The discontinuous one.
        velocity_mixed: The Raviart-Thomas velocity.
        indicators: Each cell's share of the bound. Their squares add up to its square.
        mesh: The DOLFINx mesh on which they live: the user's own, unless it was refined or cut.
        comparison: The numbers.
    """

    pressure_lagrange: Function = field(repr=False)
    pressure_mixed: Function = field(repr=False)
    velocity_mixed: Function = field(repr=False)
    indicators: Function = field(repr=False)
    mesh: Mesh = field(repr=False)
    comparison: Comparison
    _plot: Callable[[str | os.PathLike[str] | None], Figure | None] = field(repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure | None:
        """Draw both pressures, the speed and the indicators, and save the picture if asked.

        All ranks call this together. Rank 0 gets a Matplotlib figure, and the others None.
        """
        return self._plot(path)


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """The error of a user's own pressure.

    Attributes:
        error_bound: A bound on the energy norm of its error.
        guaranteed: If false, that number is only an estimate.
        note: Why it is an estimate, or for which shape it holds.
        indicators: Each cell's share, as a Function on the pressure's mesh.
    """

    error_bound: float
    guaranteed: bool
    note: str
    indicators: Function = field(repr=False)
