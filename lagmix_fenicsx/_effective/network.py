"""A network of resistors, which preconditions a method that is close to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from .._system.parallel import Comm
from .krylov import Operator, conjugate_gradients
from .multigrid import Multigrid, distributed_matrix

# The matrix's diagonal grows by this share. That outweighs its rounding, so the matrix is positive
# definite even where the potential is fixed only up to a constant.
_SHIFT = 2e-15
# Other operators get this share, which keeps a step along such a constant short.
_OPERATOR_SHIFT = 1e-18
# A residual that has fallen by this factor is mostly rounding, and is computed anew.
RESTART_BELOW = 1e-7
MOST_RESTARTS = 12

# The numbers of the resistors' two ends, or -1 for an end that is fixed, and their conductances.
type Resistors = tuple[np.ndarray, np.ndarray, np.ndarray]
# Takes the unknowns, and whether the unit drop drives them. Gives the net outflow at each unknown,
# and this rank's share of the energy.
type Method = Callable[[np.ndarray, bool], tuple[np.ndarray, float]]


@dataclass(frozen=True)
class Effort:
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
        rows, self._diagonal = _assemble(comm, count, resistors)
        matrix = distributed_matrix(comm, rows, own_columns=count)
        del rows
        self._multigrid = Multigrid(comm, matrix)

    def __enter__(self) -> "Network":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # After an error on one rank, a collective call could hang.
            self._multigrid.destroy()

    def operator(self, method: Method | None) -> Operator:
        """A method's operator, or with None, the network's own matrix."""
        if method is None:
            return self._multigrid.apply

        def apply(unknowns: np.ndarray) -> np.ndarray:
            return method(unknowns, False)[0] + _OPERATOR_SHIFT * self._diagonal * unknowns

        return apply

    def steps(
        self, apply: Operator, solution: np.ndarray, residual: np.ndarray, effort: Effort
    ) -> Iterator[float]:
        """Conjugate gradients in place, for an operator that is close to the network's."""
        gains = conjugate_gradients(self._comm, apply, self._multigrid.cycle, solution, residual)
        for gain in islice(gains, effort.steps):
            effort.on_step()
            yield gain

    def minimise(
        self, method: Method, solution: np.ndarray, effort: Effort, apply: Operator | None = None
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


def _assemble(
    comm: Comm, count: int, resistors: Iterator[Resistors]
) -> tuple[sparse.csr_array, np.ndarray]:
    """This rank's rows of the matrix, and their diagonal."""
    start = comm.scan(count) - count
    diagonal = np.zeros(count)
    rows, columns, values = [], [], []

    def add(own: np.ndarray, other: np.ndarray, conductance: np.ndarray) -> None:
        own = own - start
        np.add.at(diagonal, own, conductance)
        is_free = other >= 0
        rows.append(own[is_free])
        columns.append(other[is_free])
        values.append(-conductance[is_free])

    for_next_rank = []
    for first, second, conductance in resistors:
        # In a periodic cell that is one layer thick, a resistor may join an unknown to itself.
        carries = (first != second) & (conductance > 0)
        for here, there in ((first, second), (second, first)):
            is_own = (here >= start) & (here < start + count)
            mine, theirs = carries & is_own, carries & ~is_own & (here >= 0)
            add(here[mine], there[mine], conductance[mine])
            for_next_rank.append((here[theirs], there[theirs], conductance[theirs]))
    following, preceding = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    for received in comm.sendrecv(for_next_rank, dest=following, source=preceding):
        add(*received)

    diagonal[diagonal == 0] = 1
    own = np.arange(count, dtype=np.int32)
    rows.append(own)
    columns.append(own + start)
    values.append(diagonal * (1 + _SHIFT))
    entries = _joined(values), (_joined(rows), _joined(columns))
    return sparse.csr_array(entries, shape=(count, comm.allreduce(count))), diagonal


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """The parts as one array. The list is emptied, which frees their memory."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole
