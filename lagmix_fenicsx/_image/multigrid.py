"""Conjugate gradients, and multigrid by plain aggregation with Notay's K-cycle.

PETSc multiplies and smooths. Its own GAMG spends longer on its set-up than this spends on a solve.

The callers stop by the energy that a step gains, or by the sum of the imbalances, as those decide
the bounds. PETSc's own loop reports neither.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg.blas import daxpy
from scipy.sparse.linalg import splu

from .._system.parallel import Comm, total
from . import kernels
from .resistors import GROUND, Circuit

# The finest diagonal grows by this share. That outweighs its rounding, so the matrix is positive
# definite even where the potential is fixed only up to a constant.
_SHIFT = 2e-15
_DIRECT_BELOW = 2000
# A level that shrinks by less than this is solved directly.
_LEAST_COARSENING = 1.2
# Two steps on every coarse level cost a bounded multiple of the finest, if levels shrink by this.
_COARSENING_FOR_TWO_STEPS = 2.5
_SWEEP = PETSc.Mat.SORType

type Operator = Callable[[np.ndarray], np.ndarray]


class Multigrid:
    """A circuit's matrix, with the coarser levels below it. All ranks must call `destroy`.

    Attributes:
        shift: What was added to the diagonal. A coarse level takes it over from the finer one.
    """

    def __init__(self, circuit: Circuit, shift: np.ndarray | None = None):
        self._comm = comm = circuit.comm
        self._start, self._count = comm.scan(circuit.count) - circuit.count, circuit.count
        self._size = comm.allreduce(circuit.count)

        own, other, places = circuit.rows()
        diagonal = own.data[places]
        self.shift = _SHIFT * diagonal if shift is None else shift
        own.data[places] = np.where(diagonal > 0, diagonal + self.shift, 1.0)
        elsewhere = -other.sum(axis=1)
        del diagonal, places
        self._matrix = PETSc.Mat().createAIJWithArrays(
            size=[(self._count, self._size)] * 2,
            csr=[(part.indptr, part.indices, part.data) for part in (own, other)],
            comm=comm,
        )
        # PETSc would invert rows of one pattern as a block, and such a block may be singular.
        self._matrix.setOption(PETSc.Mat.Option.USE_INODES, False)

        self._coarse: Multigrid | None = None
        if self._size > _DIRECT_BELOW:
            self._coarse = self._coarser(circuit, *kernels.aggregate(own, elsewhere))
        if self._coarse is None:
            pointers, columns, values = self._matrix.getValuesCSR()
            rows = sparse.csr_array((values, columns, pointers), shape=(self._count, self._size))
            whole = sparse.vstack(comm.allgather(rows)).tocsc()
            self._factors = splu(whole) if self._size else None
        # NumPy's arrays are placed in these for each call.
        self._input, self._output = self._matrix.createVecs()

    def _coarser(self, circuit: Circuit, owner: np.ndarray, count: int) -> "Multigrid | None":
        coarse_size = self._comm.allreduce(count)
        if coarse_size == 0 or coarse_size * _LEAST_COARSENING > self._size:
            return None
        # Unknowns that have no aggregate point to one more entry, which is dropped.
        self._owner, self._coarse_count = np.where(owner == GROUND, count, owner).astype(int), count
        return Multigrid(circuit.merged(owner, count), self._restricted(self.shift))

    def _restricted(self, vector: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._owner, weights=vector, minlength=self._coarse_count + 1)
        return sums[:-1].astype(float, copy=False)

    def _call(self, given: np.ndarray, result: np.ndarray, sweep: int | None = None) -> np.ndarray:
        """Multiply a vector by the matrix, or else sweep for it as a load, into `result`."""
        self._input.placeArray(given)
        self._output.placeArray(result)
        if sweep is None:
            self._matrix.mult(self._input, self._output)
        else:
            self._matrix.SOR(self._input, self._output, sortype=sweep)
        self._input.resetArray()
        self._output.resetArray()
        return result

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """The matrix times a vector."""
        return self._call(vector, np.empty(self._count))

    def cycle(self, load: np.ndarray) -> np.ndarray:
        """An approximate solution for a load."""
        coarse = self._coarse
        if coarse is None:
            whole = np.concatenate(self._comm.allgather(load))
            solved = self._factors.solve(whole) if self._factors else whole
            return np.array(solved[self._start : self._start + self._count])

        first_sweep = _SWEEP.LOCAL_FORWARD_SWEEP | _SWEEP.ZERO_INITIAL_GUESS
        solution = self._call(load, np.empty(self._count), first_sweep)
        work = self.apply(solution)
        residual = self._restricted(np.subtract(load, work, out=work))

        correction = np.zeros(self._coarse_count + 1)
        has_two_steps = coarse._coarse and self._size > _COARSENING_FOR_TWO_STEPS * coarse._size
        steps = conjugate_gradients(
            self._comm, coarse.apply, coarse.cycle, correction[:-1], residual
        )
        for _ in islice(steps, 2 if has_two_steps else 1):
            pass

        solution += correction.take(self._owner, out=work, mode="clip")
        return self._call(load, solution, _SWEEP.LOCAL_BACKWARD_SWEEP)

    def destroy(self) -> None:
        """Free PETSc's memory now, and not whenever Python collects it."""
        if self._coarse:
            self._coarse.destroy()
        for held in (self._matrix, self._input, self._output):
            held.destroy()


def conjugate_gradients(
    comm: Comm,
    apply: Operator,
    precondition: Operator,
    solution: np.ndarray,
    residual: np.ndarray,
) -> Iterator[float]:
    """Improve the solution and its residual in place, and yield each step's fall in energy.

    This is the flexible variant, as the preconditioner is not linear. It ends on all ranks when
    no further step is possible.
    """
    previous = None
    while True:
        direction = precondition(residual)
        if previous is not None:
            old_direction, old_image, old_curvature = previous
            overlap = float(total(comm, direction @ old_image))
            _add(direction, -overlap / old_curvature, old_direction)
        image = apply(direction)
        products = total(comm, np.array([direction @ image, direction @ residual]))
        curvature, slope = products.tolist()
        if not (curvature > 0 and math.isfinite(slope / curvature)):
            return
        step = slope / curvature
        _add(solution, step, direction)
        _add(residual, -step, image)
        previous = direction, image, curvature
        yield step * slope


def _add(target: np.ndarray, factor: float, other: np.ndarray) -> None:
    """Add a multiple of another vector in place, with no temporary array."""
    if len(target):  # daxpy fails on empty arrays.
        daxpy(other, target, a=factor)
