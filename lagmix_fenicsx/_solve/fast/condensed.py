"""The condensed operator: one factorisation or multigrid set-up, for any number of loads."""

from dataclasses import replace

import numpy as np

from ..._model.discrete.discretisation import Discretisation
from ..._system.errors import SolverError
from ..._system.parallel import largest, total
from ..petsc.linear import Solver, Statistics
from ..petsc.multigrid import Scheme
from . import assembly, coarse
from .choice import Demand, choose
from .local import LocalSolvers
from .skeleton import BoundaryData, Skeleton

# From the third pass on, each must halve the residual. This limit only guards against a slow creep.
_MAX_PASSES = 30
# One pass asks the Krylov solver for a reduction between these. Beyond the first, the recurred
# residual of conjugate gradients parts from the true one.
_TIGHTEST, _LOOSEST = 1e-9, 1e-2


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
        dim = discrete.mesh.cell.dim
        # At higher orders in 2D it would save the mixed method no time.
        self._is_useful_coarse_level = discrete.order == 1 or dim == 3
        self._target = demand.residual
        self._transfer = discrete.operator.has_transfer
        matrix, unit, diagonal = assembly.operator(cells, skeleton)
        self._unit = unit
        # Weighted by the diagonal, an imbalance counts as much as the error that it causes.
        self._weights = 1 / diagonal
        contrast = (largest(skeleton.comm, diagonal) / self._unit) ** 2
        choice = choose(discrete, skeleton, demand, contrast)
        self._may_factor = choice.may_factor
        self._solver = Solver(
            matrix,
            kind="multigrid" if choice.iterates else "cholesky",
            dim=dim,
            coarse=lambda: coarse.level(discrete, cells, skeleton, unit, shared_level, choice.even),
            patience=choice.patience,
            scheme=Scheme.EVEN if choice.even else Scheme.GENERAL,
            exact_rows=choice.needle_rows,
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
        pressures, state, last = self._attempt(
            loaded, BoundaryData(pressures + levels @ responses, data.demand)
        )
        statistics = replace(
            last, iterations=first.iterations + last.iterations, passes=first.passes + last.passes
        )
        return pressures, state, statistics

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
            if not self._may_factor:
                raise
        self._may_factor = False
        self._solver.turn_to("cholesky")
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
