"""The condensed operator: one factorisation or multigrid set-up, for any number of loads."""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..._mesh.geometry import chunks
from ..._model.discrete.discretisation import Discretisation
from ..._system.errors import SolverError
from ..._system.parallel import largest, total
from ..petsc.linear import MAX_ITERATIONS, Solver, Statistics, user_chose
from ..petsc.multigrid import Scheme
from . import coarse
from .local import BATCH_VALUES, LocalSolvers
from .skeleton import BoundaryData, Skeleton

# By dimension: the largest system on which Cholesky beats multigrid; the largest on which it
# takes over when multigrid is slow, as on stretched cells; and the iterations that count as slow.
_CHOLESKY_FIRST = {2: 50_000, 3: 30_000}
_CHOLESKY_SECOND = {2: 6_000_000, 3: 1_000_000}
_SLOW = {2: 50, 3: 400}
# With n loads, the first of those sizes grows like n to this power. Multigrid's work is n N, and a
# factorisation's is N^1.5 in 2D, which gives 2. In 3D it is N^2, which would give at most 1.
_GAIN_FROM_LOADS = {2: 2, 3: 0.7}
# On triangles, multigrid would prove slow beyond this ratio of diagonal entries.
_CONTRAST = 1e5
# Below this contrast and stretch, multigrid in 2D need not look for weak couplings.
_EVEN = 6
# On tetrahedra, Cholesky beats multigrid if needles hold this share of the unknowns. It also does
# if there are some, and less than the second share of the cells is larger than the mean. Most cells
# then lie along a few edges, which keeps the factors small.
_NEEDLES, _GRADED = 0.2, 0.2
# On a system this small the coarse level may be singular, so even "iterative" may turn to Cholesky.
_TINY = 400
# In a needle the cubed diameter is so many times the volume. In a regular tetrahedron it is 8.5.
_NEEDLE = 100
# A block has at most so many unknowns, and is worth making for this share of the cells.
_MOST_UNKNOWNS, _FEWEST_CELLS = 600_000, 0.01
# From the third pass on, each must halve the residual. This limit only guards against a slow creep.
_MAX_PASSES = 30
# One pass asks the Krylov solver for a reduction between these. Beyond the first, the recurred
# residual of conjugate gradients parts from the true one.
_TIGHTEST, _LOOSEST = 1e-9, 1e-2


@dataclass(frozen=True)
class Demand:
    """What is asked of the solvers.

    Attributes:
        solver: "auto", "iterative" or "direct".
        problems: How many loads are expected. A factorisation pays off sooner with several.
        residual: The imbalance to aim for, relative to the outflows.
    """

    solver: str
    problems: int
    residual: float


@dataclass(frozen=True)
class Choice:
    """How a system is solved.

    Attributes:
        iterates: Whether multigrid is tried first.
        fallback: The kind of solver that takes over if the first one fails, if any.
        patience: The iterations after which multigrid has failed.
        even: Whether multigrid need not look for weak couplings.
        needle_rows: The rows that are solved exactly in each iteration.
    """

    iterates: bool
    fallback: str | None
    patience: int
    even: bool
    needle_rows: np.ndarray | None


def choose(discrete: Discretisation, skeleton: Skeleton, demand: Demand, contrast: float) -> Choice:
    """The solver for a system whose diagonal entries have this ratio. This is collective."""
    dim, size = discrete.mesh.cell.dim, skeleton.comm.allreduce(len(skeleton.free))
    must_iterate = demand.solver == "iterative"
    if must_iterate:
        factor_first, factor_if_slow = -1.0, _TINY
    else:
        factor_if_slow = _CHOLESKY_SECOND[dim]
        gain = (demand.problems + len(skeleton.floating)) ** _GAIN_FROM_LOADS[dim]
        factor_first = min(_CHOLESKY_FIRST[dim] * gain, factor_if_slow)
    needle_rows = _needle_rows(discrete, skeleton) if size > factor_first else None
    if not must_iterate and _defeats_multigrid(discrete, size, contrast, needle_rows):
        factor_first = factor_if_slow
    iterates = size > factor_first
    fallback = None
    if not iterates:  # On very thin cells, rounding can spoil a factorisation.
        fallback = "multigrid"
    elif size <= factor_if_slow:
        fallback = "cholesky"
    if user_chose():
        fallback = None
    return Choice(
        iterates=iterates,
        fallback=fallback,
        patience=_SLOW[dim] if fallback == "cholesky" else MAX_ITERATIONS,
        even=dim == 2 and iterates and contrast < _EVEN and _stretch(discrete) < _EVEN,
        needle_rows=needle_rows,
    )


def _needle_rows(discrete: Discretisation, skeleton: Skeleton) -> np.ndarray | None:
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


def _stretch(discrete: Discretisation) -> float:
    """The largest ratio of a cell's squared diameter to its area, or infinity if K is a tensor."""
    k = discrete.operator.permeability
    if (k.entries if k.table is None else k.table).ndim > 1:
        return np.inf
    return largest(discrete.mesh.comm, discrete.mesh.diameters**2 / discrete.volume)


def _defeats_multigrid(
    discrete: Discretisation, size: int, contrast: float, needle_rows: np.ndarray | None
) -> bool:
    """Whether multigrid would prove slow, so that it is better to factorise at once."""
    mesh = discrete.mesh
    if mesh.cell.dim == 2:
        return mesh.cell.simplex and contrast > _CONTRAST
    if needle_rows is None:
        return False
    volume = total(mesh.comm, np.array(discrete.volume.sum()))
    large_cells = mesh.comm.allreduce(int((discrete.volume > volume / mesh.size).sum()))
    is_graded = large_cells < _GRADED * mesh.size
    return is_graded or mesh.comm.allreduce(len(needle_rows)) > _NEEDLES * size


class CondensedOperator:
    """The system for the skeleton pressures. Close it on all ranks together.

    Args:
        discrete: The operator on its mesh.
        cells: Its local solvers, with their responses filled.
        skeleton: Its skeleton.
        demand: What is asked of the solver.
        shared_level: For the mixed method, Lagrange's system if that is to be its coarse level.
    """

    def __init__(
        self,
        discrete: Discretisation,
        cells: LocalSolvers,
        skeleton: Skeleton,
        demand: Demand,
        shared_level: coarse.SharedCoarseLevel | None,
    ):
        self._cells, self._skeleton = cells, skeleton
        # At higher orders in 2D it would save the mixed method no time.
        self._is_useful_coarse_level = discrete.order == 1 or discrete.mesh.cell.dim == 3
        self._target = demand.residual
        self._transfer = bool(discrete.operator.transfers)
        matrix, unit, diagonal = _assembled(cells, skeleton)
        self._unit = unit
        # Weighted by the diagonal, an imbalance counts as much as the error that it causes.
        self._weights = 1 / diagonal
        contrast = (largest(skeleton.comm, diagonal) / self._unit) ** 2
        choice = choose(discrete, skeleton, demand, contrast)
        self._fallback = choice.fallback
        self._solver = Solver(
            matrix,
            kind="multigrid" if choice.iterates else "cholesky",
            dim=discrete.mesh.cell.dim,
            coarse=lambda: coarse.level(discrete, cells, skeleton, unit, shared_level, choice.even),
            patience=choice.patience,
            scheme=Scheme.EVEN if choice.even else Scheme.GENERAL,
            exact_rows=choice.needle_rows,
            # A pinned unknown would leave one facet's block short.
            block=1 if len(discrete.operator.unanchored) else skeleton.block,
        )
        # For each floating boundary at unit pressure: the skeleton pressures, and the outflows.
        self._units: list[tuple[np.ndarray, np.ndarray]] = []

    def as_coarse_level(self) -> coarse.SharedCoarseLevel | None:
        """This system as a coarse level, if it is set up and worth keeping for that."""
        cycle = self._solver.preconditioner
        if not cycle or not self._is_useful_coarse_level:
            return None
        seconds = self._solver.set_up_seconds
        return coarse.SharedCoarseLevel(self._skeleton, self._unit, cycle, seconds)

    def close(self) -> None:
        """Free the matrix and its factors."""
        self._solver.close()

    def solve(
        self, loaded: np.ndarray, data: BoundaryData, flows: list[float]
    ) -> tuple[np.ndarray, np.ndarray, Statistics]:
        """The skeleton pressures, each cell's state, and the solver's statistics.

        Args:
            loaded: The states under the load alone.
            data: The boundary data.
            flows: The total outflow through each floating boundary.
        """
        masks = self._skeleton.floating
        if not masks:
            return self._attempt(loaded, data)
        if not self._units:
            units = (BoundaryData(1.0 * mask, 0 * data.demand) for mask in masks)
            self._units = [self._held(0 * loaded, unit)[:2] for unit in units]
        responses, capacitance = map(np.array, zip(*self._units, strict=True))
        pressures, outflows, first = self._held(loaded, data)
        levels = np.linalg.solve(capacitance.T, flows - outflows)
        # The sum is the solution, but for rounding. A last solve starts from it and mends that.
        guess = BoundaryData(pressures + levels @ responses, data.demand)
        pressures, state, last = self._attempt(loaded, guess)
        iterations, passes = first.iterations + last.iterations, first.passes + last.passes
        return pressures, state, replace(last, iterations=iterations, passes=passes)

    def _held(
        self, loaded: np.ndarray, data: BoundaryData
    ) -> tuple[np.ndarray, np.ndarray, Statistics]:
        """The pressures, the floating outflows and the statistics, with all levels held."""
        skeleton = self._skeleton
        pressures, state, statistics = self._attempt(loaded, data)
        excess = skeleton.sum(self._cells.outflow(state)) - data.demand
        excess -= skeleton.transferred(pressures)
        owned = slice(skeleton.index_map.size_local * skeleton.block)
        outflows = total(skeleton.comm, np.array(skeleton.floating)[:, owned] @ excess[owned])
        return pressures, outflows, statistics

    def _attempt(
        self, loaded: np.ndarray, data: BoundaryData
    ) -> tuple[np.ndarray, np.ndarray, Statistics]:
        try:
            return self._balance(loaded, data)
        except SolverError:
            if self._fallback is None:
                raise
        self._solver.turn_to(self._fallback)
        self._fallback = None
        return self._balance(loaded, data)

    def _balance(
        self, loaded: np.ndarray, data: BoundaryData
    ) -> tuple[np.ndarray, np.ndarray, Statistics]:
        """Correct the pressures until the outflows balance.

        The residual comes from the states themselves, which then change by increments. So the
        imbalance falls to rounding relative to the flow, even where the permeability is high and
        the pressure almost constant.
        """
        cells, skeleton, solver = self._cells, self._skeleton, self._solver
        free = skeleton.free
        solver.iterations = solver.passes = 0
        pressures, demand = data.values.copy(), data.demand
        if self._transfer:
            demand = demand + skeleton.transferred(pressures)
        state = loaded + cells.respond(pressures[skeleton.dofs])
        residual, floors = np.inf, np.zeros(2)
        while True:
            outflow = cells.outflow(state)
            imbalance = (skeleton.sum(outflow) - demand)[free]
            flow = (skeleton.sum(np.abs(outflow)) + np.abs(demand))[free]
            squares = [[v @ v, (self._weights * v) @ v] for v in (flow, imbalance)]
            sizes, errors = np.sqrt(total(skeleton.comm, np.array(squares)))
            if solver.passes <= 1:
                # A fluid at rest has no flow to compare with, beyond the rounding of its load.
                floors = np.maximum(floors, sizes * (1e-15 if solver.passes == 0 else 1e-3))
            previous = residual
            residual = float(np.max(errors / np.maximum(sizes, floors).clip(1e-300)))
            stalled = solver.passes > 2 and residual > previous / 2
            if not residual > self._target or stalled or solver.passes == _MAX_PASSES:
                break
            del outflow, flow  # the solver's set-up is the peak of memory
            reduction = min(max(self._target / residual / 4, _TIGHTEST), _LOOSEST)
            step = skeleton.spread(solver.solve(imbalance / self._unit, tolerance=reduction))
            pressures += step
            if self._transfer:
                demand = demand + skeleton.transferred(step)
            if solver.passes == 1:
                state = loaded + cells.respond(pressures[skeleton.dofs])
            else:
                state += cells.respond(step[skeleton.dofs])
        return pressures, state, solver.accepted(residual)


def _assembled(cells: LocalSolvers, skeleton: Skeleton) -> tuple[PETSc.Mat, float, np.ndarray]:
    """The skeleton's matrix in a unit that makes its entries about one; that unit; its diagonal."""
    blocks = cells.response[:, : skeleton.dofs.shape[1]]
    diagonal = skeleton.sum(-np.einsum("cii->ci", blocks)[cells.kind] * cells.scale[:, None])
    diagonal += skeleton.scatter([(at, np.einsum("cii->ci", m)) for at, m in skeleton.transfer])
    diagonal = np.abs(diagonal[skeleton.free])  # At a huge contrast, rounding may flip a sign.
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
    # Each face of a contact also couples its rows to those of the other face.
    facing = skeleton.scatter([(at, np.full(at.shape, at.shape[1])) for at, _ in skeleton.contacts])
    couples_to_others = (skeleton.sum(marks) + facing)[free] > 0
    width = skeleton.cells_at[free] * (per_cell - skeleton.block) + skeleton.block + facing[free]
    own_columns = np.minimum(width, owned).astype(PETSc.IntType)
    other_columns = np.minimum(width * couples_to_others, size - owned).astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(
        ((owned, size), (owned, size)), nnz=(own_columns, other_columns), comm=skeleton.comm
    )
    # PETSc sets this only on ranks that have rows, and assembly hangs unless all ranks agree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix
