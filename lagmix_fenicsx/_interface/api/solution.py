"""What `solve` and `bound` return. Importing this module starts neither MPI nor DOLFINx."""

from dataclasses import dataclass, field
from typing import Any

from ..._results.comparison import Comparison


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

    pressure_lagrange: Any = field(repr=False)
    pressure_mixed: Any = field(repr=False)
    velocity_mixed: Any = field(repr=False)
    indicators: Any = field(repr=False)
    mesh: Any = field(repr=False)
    comparison: Comparison
    _plot: Any = field(repr=False)

    def plot(self, path: Any = None) -> Any:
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
    indicators: Any = field(repr=False)
