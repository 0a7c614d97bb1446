"""The problem inside each cell, solved in terms of the pressures on its skeleton.

Both methods reduce to the same form. A cell's state is an affine function of those pressures, and
begins with the outflow at their nodes.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._model.discrete.loads import Loads
from ..._system.parallel import collective_errors
from .congruence import CongruenceClasses, apply
from .kernels import kernels, packed, variant_of

type Eliminate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class LocalSolvers:
    """The cell problems of one method, each divided by its cell's permeability scale.

    Args:
        primal: The problem that gives the operator.
        classes: Its congruent cells.
        method: "lagrange" or "mixed".
        eliminate: Turns cell matrices into the maps from loads, and from pressures, to states.
        level: The state under unit pressure everywhere.
        shared: The number of a cell's skeleton unknowns.

    Attributes:
        response: For each class, the map from skeleton pressures to the change of state. It is
            filled by the first call of `loaded`.
    """

    def __init__(
        self,
        primal: Loads,
        classes: CongruenceClasses,
        method: str,
        eliminate: Eliminate,
        level: np.ndarray,
        shared: int,
    ):
        self._primal, self._classes, self._method = primal, classes, method
        self._eliminate, self._level, self._fresh = eliminate, level, True
        self.kind, self.scale = classes.kind, primal.discrete.scale
        self.response = np.empty((len(classes.examples), len(level), shared))

    def loaded(self, problems: Sequence[Loads]) -> list[np.ndarray]:
        """For each problem, every cell's state under its load, with zero skeleton pressures."""
        primal, masks = self._primal, [problem.loaded for problem in problems]
        states = [np.zeros((len(self.kind), len(self._level))) for _ in problems]
        # The first call also fills the responses, so it needs every cell and not only loaded ones.
        wanted = None if self._fresh else np.any(masks, axis=0)
        self._fresh = False
        with collective_errors(primal.mesh.comm):
            matrix = kernels(variant_of(primal))[self._method][0]
            for classes, matrices, members in self._classes.batches(primal, matrix, wanted):
                examples = self._classes.examples[classes]
                gain, self.response[classes] = self._eliminate(matrices, examples)
                for batch in members:
                    for problem, mask, state in zip(problems, masks, states, strict=True):
                        cells = batch[mask[batch]]
                        if len(cells):
                            loads = self._loads(problem, cells)
                            state[cells] = apply(gain, self.kind[cells] - classes.start, loads)
        return states

    def _loads(self, problem: Loads, cells: np.ndarray) -> np.ndarray:
        kernel = kernels(variant_of(problem))[self._method][1]
        return kernel(problem.mesh.nodes[cells], packed(problem, cells, kernel.uses))

    def respond(self, pressures: np.ndarray) -> np.ndarray:
        """The change of state. Only differences drive flow, and rounding must not alter that."""
        first = pressures[:, :1]
        change = apply(self.response, self.kind, pressures - first)
        moved = np.flatnonzero(self._level)
        change[:, moved] += first * self._level[moved]
        return change

    def outflow(self, state: np.ndarray) -> np.ndarray:
        """The outflow of each cell at its skeleton nodes."""
        return np.asarray(state[:, : self.response.shape[2]] * self.scale[:, None])
