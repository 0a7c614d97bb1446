"""The sparse matrix of a skeleton's condensed operator."""

import numpy as np
from petsc4py import PETSc

from ..._mesh.geometry import chunks
from ..._system.parallel import largest
from .congruence import BATCH_VALUES
from .local import LocalSolvers
from .skeleton import Skeleton


def operator(cells: LocalSolvers, skeleton: Skeleton) -> tuple[PETSc.Mat, float, np.ndarray]:
    """The skeleton's matrix in a unit that makes its entries about one; that unit; its diagonal."""
    blocks = cells.response[:, : skeleton.dofs.shape[1]]
    diagonal = skeleton.sum(-np.einsum("cii->ci", blocks)[cells.kind] * cells.scale[:, None])
    diagonal += skeleton.scatter([(at, np.einsum("cii->ci", m)) for at, m in skeleton.transfer])
    diagonal = diagonal[skeleton.free]
    high = largest(skeleton.comm, diagonal, initial=1e-300)
    low = -largest(skeleton.comm, -diagonal, initial=-1e300)
    unit = float(np.sqrt(high) * np.sqrt(low))

    rows = skeleton.rows[skeleton.dofs]
    matrix = _preallocated(skeleton, rows)
    for part in chunks(len(rows), rows.shape[1] ** 2, BATCH_VALUES):
        values = blocks[cells.kind[part]] * (-cells.scale[part] / unit)[:, None, None]
        matrix.setValuesRCV(rows[part], rows[part], values.reshape(len(values), -1), addv=True)
    for dofs, values in skeleton.transfer:
        at = np.ascontiguousarray(skeleton.rows[dofs])
        scaled = np.ascontiguousarray(values.reshape(len(at), -1) / unit)
        matrix.setValuesRCV(at, at, scaled, addv=True)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix, unit, diagonal


def _preallocated(skeleton: Skeleton, rows: np.ndarray) -> PETSc.Mat:
    """An empty matrix, with room for each row to couple to all unknowns of its adjacent cells."""
    free, per_cell = skeleton.free, rows.shape[1]
    owned, size = len(free), skeleton.comm.allreduce(len(free))
    is_owned = (rows >= skeleton.start) & (rows < skeleton.start + owned)
    has_foreign_row = np.any((rows >= 0) & ~is_owned, axis=1)
    marks = np.repeat(has_foreign_row[:, None], per_cell, axis=1).astype(float)
    couples_to_others = skeleton.sum(marks)[free] > 0
    width = skeleton.cells_at[free] * (per_cell - skeleton.block) + skeleton.block
    own_columns = np.minimum(width, owned).astype(PETSc.IntType)
    other_columns = np.minimum(width * couples_to_others, size - owned).astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(
        ((owned, size), (owned, size)), nnz=(own_columns, other_columns), comm=skeleton.comm
    )
    # PETSc sets this only on ranks that have rows, and assembly hangs unless all ranks agree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix
