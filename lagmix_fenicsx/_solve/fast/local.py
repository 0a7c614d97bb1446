"""The problem inside each cell, solved in terms of the pressures on its skeleton.

Both methods reduce to the same form. A cell's state is an affine function of those pressures, and
begins with the outflow at their nodes. Congruent cells share their matrices.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._mesh.geometry import chunks, inverse, times
from ..._model.discrete.discretisation import Discretisation
from ..._model.discrete.solved import Loads
from ..._system.parallel import collective_errors
from .kernels import Kernel, kernels, packed, variant_of

# Values in the matrices of one batch. This bounds the working memory of the local algebra.
BATCH_VALUES = 250_000
# Cells whose shapes agree to this resolution share a matrix. It lies above the rounding noise of
# refined coordinates. Measures use each cell's own shape, so the bound does not depend on it.
_RESOLUTION = 2.0**-38
type Eliminate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class CongruenceClasses:
    """Classes of cells whose matrices are equal once divided by the cell's permeability scale.

    Attributes:
        kind: The class of each cell.
        examples: A cell of each class.
    """

    kind: np.ndarray
    examples: np.ndarray

    @cached_property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.kind))])
        return np.argsort(self.kind, kind="stable"), starts

    def batches(
        self, loads: Loads, kernel: Kernel, wanted: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray, Iterator[np.ndarray]]]:
        """Yield a range of classes, their matrices, and their cells in batches.

        With `wanted`, ranges that hold none of those cells are left out.
        """
        order, starts = self._members
        for classes in chunks(len(self.examples), kernel.shape[0] ** 2, BATCH_VALUES):
            members = order[starts[classes.start] : starts[classes.stop]]
            if wanted is not None and not wanted[members].any():
                continue
            cells = self.examples[classes]
            data = packed(loads, cells, kernel.uses)
            parts = chunks(len(members), 8 * kernel.shape[0], BATCH_VALUES)
            yield classes, kernel(loads.mesh.nodes[cells], data), map(members.__getitem__, parts)


def classify(discrete: Discretisation) -> CongruenceClasses:
    """Group the local cells by shape, as seen in the metric of their permeability."""
    count = len(discrete.mesh.parent)
    distinct = CongruenceClasses(np.arange(count), np.arange(count))
    if discrete.operator.permeability.varies or discrete.mesh.base.axisymmetric or not count:
        return distinct
    keys = np.concatenate([_keys(discrete, part) for part in chunks(count, 8)])
    multipliers = np.random.default_rng(0).integers(1, 2**62, keys.shape[1]) | 1
    _, examples, kind = np.unique(keys @ multipliers, return_index=True, return_inverse=True)
    if 2 * len(examples) > count or not np.array_equal(keys, keys[examples[kind]]):
        return distinct
    return CongruenceClasses(kind, examples)


def _keys(discrete: Discretisation, part: slice) -> np.ndarray:
    """Integers that fix a cell's matrix. Rotations, and scaling in 2D, do not change them."""
    mesh, cell = discrete.mesh, discrete.mesh.cell
    k = discrete.operator.permeability.at(mesh.parent[part], mesh.mapping(part, cell.centre))
    k = k / discrete.scale[part]
    nodes = np.ascontiguousarray(mesh.nodes[part].T)
    nodes = nodes - nodes[:, :1]
    sides = nodes[:, cell.axes]
    spans = sides if mesh.base.affine else nodes
    products = np.einsum("ajc,anc->jnc", times(inverse(k), sides), spans)
    lengths = products[np.arange(cell.dim), np.arange(cell.dim) if mesh.base.affine else cell.axes]
    # With the sides' lengths in this metric, the volume fixes the determinant of K.
    volume = discrete.volume[part]
    sizes = np.log(volume / lengths)
    if cell.dim == 3:
        sizes = np.vstack([sizes, np.log(volume)])
    shape = (products / lengths[:, None]).reshape(-1, len(volume))
    features = np.vstack([shape, sizes, discrete.orientation[part]])
    return np.round(features.T / _RESOLUTION).astype(np.int64)


def apply(matrices: np.ndarray, kind: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each vector times the matrix of its class."""
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0].T)
    result = np.empty((len(kind), matrices.shape[1]))
    size = matrices.shape[1] * matrices.shape[2]
    if len(kind) >= 4 * len(matrices) and len(kind) * size > 20_000 * len(matrices):
        members = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])
        for matrix, rows in zip(matrices, members, strict=False):
            result[rows] = vectors[rows] @ matrix.T
    else:
        for part in chunks(len(kind), size, BATCH_VALUES):
            result[part] = np.einsum("cij,cj->ci", matrices[kind[part]], vectors[part])
    return result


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
