"""Static condensation: solve for the skeleton, and let each cell follow.

Both methods reduce to the same problem. A cell's state is an affine function of the pressures on
its skeleton, the state begins with the outflow at those nodes, and the outflows must balance.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from .._mesh.cells import Cell
from .._mesh.geometry import chunks
from .._system.errors import SolverError
from .._system.parallel import largest, norm
from . import skeleton as skeletons
from .compiled import Kernel
from .congruence import BATCH_VALUES, CongruenceClasses, apply
from .discrete import Discrete
from .linear import MAX_ITERATIONS, Solver, Statistics, user_chose
from .skeleton import Skeleton

# The imbalance of the outflows, relative to their size: the aim, and the most that is accepted.
TARGET = 1e-13
ACCEPTED = 1e-10
_MAX_PASSES = 30
# By dimension: the largest system on which Cholesky beats multigrid; the largest on which it
# takes over when multigrid is slow, as on stretched cells; and the iterations that count as slow.
_CHOLESKY_FIRST = {2: 50_000, 3: 20_000}
_CHOLESKY_SECOND = {2: 6_000_000, 3: 400_000}
_SLOW = {2: 50, 3: 400}
# On a system this small the coarse level may be singular, so even "iterative" may turn to Cholesky.
_TINY = 400

type Eliminate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Cells:
    """The cell problems, each divided by its cell's permeability scale.

    Attributes:
        loaded: Each cell's state under its load, with zero pressure on the skeleton.
        response: For each class, the map from skeleton pressures to the change of state.
        level: The state under unit pressure everywhere.
    """

    kind: np.ndarray
    scale: np.ndarray
    loaded: np.ndarray
    response: np.ndarray
    level: np.ndarray

    def respond(self, pressures: np.ndarray) -> np.ndarray:
        """The change of state. Only differences drive flow, and rounding must not alter that."""
        first = pressures[:, :1]
        change = apply(self.response, self.kind, pressures - first)
        moved = np.flatnonzero(self.level)
        change[:, moved] += first * self.level[moved]
        return change

    def outflow(self, state: np.ndarray) -> np.ndarray:
        return np.asarray(state[:, : self.response.shape[2]] * self.scale[:, None])


def condense(
    discrete: Discrete,
    shapes: CongruenceClasses,
    kernels: tuple[Kernel, Kernel],
    eliminate: Eliminate,
    level: np.ndarray,
    shared: int,
) -> Cells:
    """Solve the cell problems, batch by batch."""
    matrix, load = kernels
    loaded = np.zeros((len(shapes.kind), len(level)))
    response = np.empty((len(shapes.examples), len(level), shared))
    unloaded = discrete.darcy.source.zero and discrete.darcy.body_force.zero
    for classes, matrices, members in shapes.batches(discrete, matrix):
        gain, response[classes] = eliminate(matrices, shapes.examples[classes])
        for cells in () if unloaded and not discrete.surplus.any() else members:
            data = discrete.packed(cells, discrete.scale[cells], load.uses)
            loads = load(discrete.mesh.nodes[cells], data)
            loaded[cells] = apply(gain, shapes.kind[cells] - classes.start, loads)
    return Cells(shapes.kind, discrete.scale, loaded, response, level)


def solve(
    discrete: Discrete, cells: Cells, skeleton: Skeleton, choice: str
) -> tuple[np.ndarray, np.ndarray, Statistics]:
    """The skeleton pressures, each cell's state, and the solver's statistics."""
    dim, size = discrete.mesh.cell.dim, discrete.mesh.comm.allreduce(len(skeleton.free))
    first, second = _CHOLESKY_FIRST[dim], _CHOLESKY_SECOND[dim]
    if choice == "iterative":
        first, second = -1, _TINY
    if size > first:
        if user_chose() or size > second:
            return _balance(discrete, cells, skeleton, "multigrid")
        with suppress(SolverError):
            return _balance(discrete, cells, skeleton, "multigrid", _SLOW[dim])
    return _balance(discrete, cells, skeleton, "cholesky")


def _balance(
    discrete: Discrete, cells: Cells, skeleton: Skeleton, kind: str, patience: int = MAX_ITERATIONS
) -> tuple[np.ndarray, np.ndarray, Statistics]:
    """Correct the pressures until the outflows balance.

    The residual comes from the states themselves, which then change by increments. So the
    imbalance falls to rounding relative to the flow, even where the permeability is high and the
    pressure almost constant.
    """
    comm, free = skeleton.comm, skeleton.free
    matrix, unit, diagonal = _assemble(cells, skeleton)
    coarse = partial(_prolongation, discrete, skeleton)
    solver = Solver(matrix, kind, discrete.mesh.cell.dim, coarse, patience)
    # Weighted by the diagonal, an imbalance counts as much as the error that it causes.
    weights = (np.ones(len(free)), diagonal**-0.5)
    pressures = skeleton.values.copy()
    state = cells.loaded + cells.respond(pressures[skeleton.dofs])
    residual, floors = np.inf, np.zeros(2)
    try:
        while True:
            outflow = cells.outflow(state)
            imbalance = (skeleton.sum(outflow) - skeleton.demand)[free]
            flow = (skeleton.sum(np.abs(outflow)) + np.abs(skeleton.demand))[free]
            sizes = np.array([norm(comm, w * flow) for w in weights])
            if solver.passes <= 1:
                # A fluid at rest has no flow to compare with, beyond the rounding of its load.
                floors = np.maximum(floors, sizes * (1e-15 if solver.passes == 0 else 1e-3))
            errors = np.array([norm(comm, w * imbalance) for w in weights])
            previous, residual = (
                residual,
                float(np.max(errors / np.maximum(sizes, floors).clip(1e-300))),
            )
            stalled = solver.passes > 2 and residual > previous / 2
            if not residual > TARGET or stalled or solver.passes == _MAX_PASSES:
                break
            del outflow, flow  # the solver's set-up is the peak of memory
            step = solver.solve(imbalance / unit, min(max(TARGET / residual / 4, 1e-9), 1e-2))
            step = skeleton.spread(step)
            pressures += step
            if solver.passes == 1:
                state = cells.loaded + cells.respond(pressures[skeleton.dofs])
            else:
                state += cells.respond(step[skeleton.dofs])
        if not residual <= ACCEPTED:
            raise SolverError(
                f"{solver.method} left a relative residual of {residual:.1e}, above the limit of "
                f"{ACCEPTED:g}; check PETSC_OPTIONS, or try --solver direct"
            )
        return pressures, state, solver.statistics(residual)
    finally:
        solver.close()


def _assemble(cells: Cells, skeleton: Skeleton) -> tuple[PETSc.Mat, float, np.ndarray]:
    """The skeleton's matrix in a unit that makes its entries about one; that unit; its diagonal."""
    comm, free, shared = skeleton.comm, skeleton.free, skeleton.dofs.shape[1]
    blocks = cells.response[:, :shared]
    diagonal = skeleton.sum(-np.einsum("cii->ci", blocks)[cells.kind] * cells.scale[:, None])[free]
    high, low = largest(comm, diagonal, 1e-300), -largest(comm, -diagonal, -1e300)
    unit = float(np.sqrt(high) * np.sqrt(low))

    rows = skeleton.rows[skeleton.dofs]
    size = comm.allreduce(len(free))
    local = (rows >= skeleton.start) & (rows < skeleton.start + len(free))
    at_seam = np.any((rows >= 0) & ~local, axis=1)
    # A cell adds its other unknowns to a row, less those of the facets that hold the row's own.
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
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix, unit, diagonal


def _prolongation(discrete: Discrete, fine: Skeleton) -> PETSc.Mat | None:
    """Interpolation from the vertices, on which algebraic multigrid works at any order."""
    if np.array_equal(fine.points, discrete.mesh.cell.vertices):
        return None
    coarse = skeletons.of_vertices(discrete)
    if not fine.comm.allreduce(len(coarse.free)):
        return None
    weights = Cell(discrete.mesh.cell.name).shape(fine.points)[0]
    columns = coarse.rows[coarse.dofs]
    source = np.empty(len(fine.rows), dtype=np.int64)
    source[fine.dofs.ravel()] = np.arange(fine.dofs.size)
    cell, node = np.divmod(source[fine.free], fine.dofs.shape[1])
    width = discrete.mesh.cell.facets.shape[1]
    sizes = ((len(fine.free), None), (len(coarse.free), None))
    matrix = PETSc.Mat().createAIJ(sizes, nnz=(width, width), comm=fine.comm)
    for part in chunks(len(cell), 1):
        values = weights[node[part]]
        used = np.where(np.abs(values) > 1e-12, columns[cell[part]], -1).astype(PETSc.IntType)
        matrix.setValuesRCV(fine.rows[fine.free[part], None], used, values)
    matrix.assemble()
    return matrix
