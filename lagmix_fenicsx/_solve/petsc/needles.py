"""Exact solves on needle-shaped tetrahedra, on which the smoothers of multigrid fail.

Such cells lie along singular edges or in thin layers, so factorising their block of the matrix
costs far less than factorising all of it.
"""

import numpy as np
from petsc4py import PETSc

from ..._model.discrete.discretisation import Discretisation
from ..fast.skeleton import Skeleton

# In a needle the cubed diameter is so many times the volume. In a regular tetrahedron it is 8.5.
_NEEDLE = 100
# A block has at most so many unknowns, and is worth making for this share of the cells.
_MOST_UNKNOWNS, _FEWEST_CELLS = 600_000, 0.01


def rows(discrete: Discretisation, skeleton: Skeleton) -> np.ndarray | None:
    """The local rows of the needles' unknowns, or of the sharpest ones'. None if there are few."""
    mesh, comm = discrete.mesh, skeleton.comm
    if mesh.cell.name != "tetrahedron":
        return None
    sharpness, limit = mesh.diameters**3 / discrete.volume, _NEEDLE
    while comm.allreduce(int((sharpness > limit).sum())) > _FEWEST_CELLS * mesh.size:
        marks = np.repeat(1.0 * (sharpness > limit)[:, None], skeleton.dofs.shape[1], axis=1)
        found = np.flatnonzero(skeleton.sum(marks)[skeleton.free])
        if 0 < comm.allreduce(len(found)) <= _MOST_UNKNOWNS:
            return found
        limit *= 4
    return None


class WithExactBlock:
    """A PETSc shell that adds to a preconditioner the exact solution for some of the unknowns."""

    def __init__(self, preconditioner: PETSc.PC, rows: np.ndarray):
        matrix = preconditioner.getOperators()[0]
        self._preconditioner, self._rows = preconditioner, rows
        numbers = PETSc.IS().createGeneral(
            (matrix.getOwnershipRange()[0] + rows).astype(PETSc.IntType), matrix.comm
        )
        block = matrix.createSubMatrix(numbers, numbers)
        block.setOption(PETSc.Mat.Option.SPD, True)
        self._exact = PETSc.PC().create(matrix.comm)
        self._exact.setOperators(block)
        self._exact.setType("cholesky")
        self._exact.setFactorSolverType("mumps")
        self._exact.setUp()
        self._load, self._result = block.createVecs()
        block.destroy()
        numbers.destroy()

    def install(self, ksp: PETSc.KSP) -> None:
        """Make this the preconditioner of a Krylov method."""
        shell = PETSc.PC().createPython(self, ksp.comm)
        shell.setOperators(*ksp.getOperators())
        ksp.setPC(shell)
        shell.destroy()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._preconditioner.apply(residual, correction)
        self._load.array[:] = residual.array_r[self._rows]
        self._exact.apply(self._load, self._result)
        correction.array[self._rows] += self._result.array_r

    def destroy(self, _: PETSc.PC) -> None:
        for item in (self._preconditioner, self._exact, self._load, self._result):
            item.destroy()
