"""A network of resistors, which preconditions a method that is close to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._system.parallel import Comm
from .multigrid import Multigrid, Operator, conjugate_gradients
from .resistors import Resistors, sorted_out

# Other operators get this share of the multigrid's shift. Where the potential is fixed only up to a
# constant, that keeps a step along the constant short.
_SHARE_OF_SHIFT = 5e-4
# A residual that has fallen by this factor is mostly rounding, and is computed anew.
RESTART_BELOW = 1e-7
MOST_RESTARTS = 12

# Takes the unknowns, and whether the unit drop drives them. Gives the net outflow at each unknown,
# and this rank's share of the energy.
type Iteration = Callable[[np.ndarray, bool], tuple[np.ndarray, float]]


@dataclass(frozen=True)
class Stopping:
    """How far the solves go. Any setting gives true bounds.

    Attributes:
        tolerance: A solve ends with a step that gains less than this share of the energy.
        steps: The most steps in one run of conjugate gradients.
        on_step: Called after each step.
    """

    tolerance: float
    steps: int = 300
    on_step: Callable[[], None] = lambda: None


class Network:
    """The network's matrix and solver. Use it in a `with` block, which frees them.

    This rank has `count` unknowns, and numbers run through the ranks in order. A rank's resistors
    may also end at unknowns of the next rank.
    """

    def __init__(self, comm: Comm, count: int, resistors: Iterator[Resistors]):
        self._comm = comm
        self._multigrid = Multigrid(sorted_out(comm, count, resistors))

    def __enter__(self) -> "Network":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # After an error on one rank, a collective call could hang.
            self._multigrid.destroy()

    def operator(self, method: Iteration | None) -> Operator:
        """A method's operator, or with None, the network's own matrix."""
        if method is None:
            return self._multigrid.apply

        def apply(unknowns: np.ndarray) -> np.ndarray:
            return method(unknowns, False)[0] + _SHARE_OF_SHIFT * self._multigrid.shift * unknowns

        return apply

    def steps(
        self, apply: Operator, solution: np.ndarray, residual: np.ndarray, effort: Stopping
    ) -> Iterator[float]:
        """Conjugate gradients in place, for an operator that is close to the network's."""
        gains = conjugate_gradients(self._comm, apply, self._multigrid.cycle, solution, residual)
        for gain in islice(gains, effort.steps):
            effort.on_step()
            yield gain

    def minimise(
        self,
        method: Iteration,
        solution: np.ndarray,
        effort: Stopping,
        apply: Operator | None = None,
    ) -> float:
        """Lower a method's energy in place, and return it. `apply` may be a quicker operator."""
        for _ in range(MOST_RESTARTS):
            outflow, own_energy = method(solution, True)
            energy = first_energy = self._comm.allreduce(own_energy)
            for gain in self.steps(apply or self.operator(method), solution, -outflow, effort):
                energy -= gain
                if energy < RESTART_BELOW * first_energy or gain <= effort.tolerance * energy:
                    break
            if energy >= RESTART_BELOW * first_energy:
                break
        return max(energy, 0.0)
