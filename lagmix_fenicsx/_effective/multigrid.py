"""Multigrid for a resistor network, by plain aggregation with Notay's K-cycle.

PETSc holds the matrices, smooths, and forms the coarse ones. Its own GAMG spends longer on its
set-up than this spends on a whole solve.
"""

from itertools import islice

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from .._system.parallel import Comm
from .aggregates import aggregate
from .krylov import conjugate_gradients

_DIRECT_BELOW = 2000
# A level that shrinks by less than this is solved directly.
_LEAST_COARSENING = 1.2
# Two steps on every coarse level cost a bounded multiple of the finest, if levels shrink by this.
_COARSENING_FOR_TWO_STEPS = 2.5
_SWEEP = PETSc.Mat.SORType


def distributed_matrix(comm: Comm, rows: sparse.csr_array, own_columns: int) -> PETSc.Mat:
    """The PETSc matrix of which each rank gives its rows."""
    pointers = rows.indptr.astype(PETSc.IntType, copy=False)
    columns = rows.indices.astype(PETSc.IntType, copy=False)
    size = (rows.shape[0], None), (own_columns, None)
    return PETSc.Mat().createAIJ(size, csr=(pointers, columns, rows.data), comm=comm)


class Multigrid:
    """A matrix, with the coarser levels below it. All ranks must call `destroy` at the end."""

    def __init__(self, comm: Comm, matrix: PETSc.Mat):
        self._comm, self._matrix = comm, matrix
        # PETSc would invert rows of one pattern as a block, and such a block may be singular.
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._solution, self._load = matrix.createVecs()
        self._work = self._load.duplicate()
        self._coarse: Multigrid | None = None

        self._size = matrix.getSize()[0]
        self._start, self._stop = matrix.getOwnershipRange()
        if self._size > _DIRECT_BELOW:
            self._coarsen()
        if self._coarse is None:
            pointers, columns, values = matrix.getValuesCSR()
            shape = self._stop - self._start, self._size
            rows = comm.allgather(sparse.csr_array((values, columns, pointers), shape=shape))
            self._factors = splu(sparse.vstack(rows).tocsc()) if self._size else None

    def _coarsen(self) -> None:
        owner, count = aggregate(self._start, *self._matrix.getValuesCSR())
        coarse_size = self._comm.allreduce(count)
        if coarse_size == 0 or coarse_size * _LEAST_COARSENING > self._size:
            return
        is_member = owner >= 0
        pointers = np.zeros(len(owner) + 1, dtype=np.int32)
        np.cumsum(is_member, out=pointers[1:])
        columns = owner[is_member] + (self._comm.scan(count) - count)
        rows = sparse.csr_array(
            (np.ones(len(columns)), columns, pointers), shape=(len(owner), coarse_size)
        )
        self._prolongation = distributed_matrix(self._comm, rows, own_columns=count)
        product = self._matrix.ptap(self._prolongation)
        coarse_matrix = product.copy()  # The product holds on to its work space.
        product.destroy()
        self._coarse = Multigrid(self._comm, coarse_matrix)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """The matrix times a vector."""
        self._solution.array[:] = vector
        self._matrix.mult(self._solution, self._work)
        return np.array(self._work.array_r)

    def cycle(self, load: np.ndarray) -> np.ndarray:
        """An approximate solution for a load."""
        coarse = self._coarse
        if coarse is None:
            whole = np.concatenate(self._comm.allgather(load))
            solved = self._factors.solve(whole) if self._factors else whole
            return np.array(solved[self._start : self._stop])

        self._load.array[:] = load
        first_sweep = _SWEEP.LOCAL_FORWARD_SWEEP | _SWEEP.ZERO_INITIAL_GUESS
        self._matrix.SOR(self._load, self._solution, sortype=first_sweep)
        self._matrix.mult(self._solution, self._work)
        self._work.aypx(-1.0, self._load)
        self._prolongation.multTranspose(self._work, coarse._load)

        residual = np.array(coarse._load.array_r)
        correction = np.zeros_like(residual)
        has_two_steps = coarse._coarse and self._size > _COARSENING_FOR_TWO_STEPS * coarse._size
        steps = conjugate_gradients(self._comm, coarse.apply, coarse.cycle, correction, residual)
        for _ in islice(steps, 2 if has_two_steps else 1):
            pass

        coarse._solution.array[:] = correction
        self._prolongation.multAdd(coarse._solution, self._solution, self._solution)
        self._matrix.SOR(self._load, self._solution, sortype=_SWEEP.LOCAL_BACKWARD_SWEEP)
        return np.array(self._solution.array_r)

    def destroy(self) -> None:
        """Free PETSc's memory now, and not whenever Python collects it."""
        if self._coarse:
            self._coarse.destroy()
            self._prolongation.destroy()
        for held in (self._matrix, self._solution, self._load, self._work):
            held.destroy()
