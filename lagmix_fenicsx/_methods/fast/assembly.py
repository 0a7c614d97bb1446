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
    comm, free, shared = skeleton.comm, skeleton.free, skeleton.dofs.shape[1]
    blocks = cells.response[:, :shared]
    diagonal = skeleton.sum(-np.einsum("cii->ci", blocks)[cells.kind] * cells.scale[:, None])
    diagonal += skeleton.scatter([(at, np.einsum("cii->ci", m)) for at, m in skeleton.transfer])
    diagonal = diagonal[free]
    high, low = largest(comm, diagonal, 1e-300), -largest(comm, -diagonal, -1e300)
    unit = float(np.sqrt(high) * np.sqrt(low))

    rows = skeleton.rows[skeleton.dofs]
    size = comm.allreduce(len(free))
    local = (rows >= skeleton.start) & (rows < skeleton.start + len(free))
    at_seam = np.any((rows >= 0) & ~local, axis=1)
    # Preallocate: each adjacent cell couples this row to its other skeleton unknowns.
    count = skeleton.cells_at[free]
    width = count * (shared - skeleton.block) + skeleton.block
    seam = skeleton.sum(np.repeat(at_seam[:, None], shared, axis=1).astype(float))[free] > 0
    matrix = PETSc.Mat().createAIJ(
        ((len(free), size), (len(free), size)),
        nnz=tuple(
            np.minimum(n, most).astype(PETSc.IntType)
            for n, most in ((width, len(free)), (width * seam, size - len(free)))
        ),
        comm=comm,
    )
    # PETSc sets this only on ranks that have rows, and assembly hangs unless all ranks agree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    for part in chunks(len(rows), shared**2, BATCH_VALUES):
        values = blocks[cells.kind[part]] * (-cells.scale[part] / unit)[:, None, None]
        matrix.setValuesRCV(rows[part], rows[part], values.reshape(len(values), -1), addv=True)
    for dofs, values in skeleton.transfer:
        at = np.ascontiguousarray(skeleton.rows[dofs])
        matrix.setValuesRCV(
            at, at, np.ascontiguousarray(values.reshape(len(at), -1) / unit), addv=True
        )
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix, unit, diagonal
