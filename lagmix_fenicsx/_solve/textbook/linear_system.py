"""A variational problem that DOLFINx assembles and PETSc solves."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from ..._model.conditions.base import Condition
from ..._system.parallel import norm, total
from .. import jit
from ..petsc.linear import Solver, Statistics
from .ufl_problem import UflProblem

# One solve, and two steps of iterative refinement, which take its residual to rounding.
_PASSES = 3


class LinearSystem:
    """A matrix that is assembled and factored once, for any number of loads."""

    def __init__(self) -> None:
        self._solver: Solver | None = None

    def solve(
        self,
        problem: UflProblem,
        a: ufl.Form,
        L: ufl.Form,
        u: fem.Function,
        bcs: list[fem.DirichletBC],
        floating_flows: Callable[[np.ndarray], list[float]] | None = None,
    ) -> Statistics:
        """Solve a(u, v) = L(v) for u.

        `floating_flows` gives this rank's share of the outflow through each floating boundary,
        from the residual. Their pressures are then set so that the outflows are the given ones.
        """
        comm = problem.discrete.mesh.comm
        if self._solver is None:
            matrix = assemble_matrix(jit.form(comm, a), bcs=bcs)
            matrix.assemble()
            self._solver = Solver(matrix, "lu", problem.darcy.mesh.cell.dim)
        residual = jit.form(comm, L - ufl.action(a, u))
        if floating_flows and problem.levels:
            # The outflows are an affine function of the levels, which so many solves determine.
            flows = []
            for trial in np.eye(len(problem.levels) + 1)[:, 1:]:
                _set(problem.levels, trial)
                flows.append(
                    total(comm, np.array(floating_flows(self._correct(residual, u, bcs)[0])))
                )
            wanted = np.array([c.flow for c in problem.darcy.floating]) / problem.unit
            _set(problem.levels, np.linalg.solve((flows[1:] - flows[0]).T, wanted - flows[0]))
        return self._correct(residual, u, bcs)[1]

    def _correct(
        self, residual: fem.Form, u: fem.Function, bcs: list[fem.DirichletBC]
    ) -> tuple[np.ndarray, Statistics]:
        """Solve by defect correction. The assembled residual has more digits than b - A u."""
        solver, owned = self._solver, u.function_space.dofmap.index_map.size_local
        assert solver is not None
        solver.iterations = solver.passes = 0
        comm, sizes = u.function_space.mesh.comm, []
        u.x.array[:] = 0
        for bc in bcs:
            bc.set(u.x.array)
        while True:
            u.x.scatter_forward()
            vector = fem.assemble_vector(residual)
            vector.scatter_reverse(la.InsertMode.add)
            reaction = vector.array[:owned].copy()
            for bc in bcs:
                bc.set(vector.array, alpha=0)
            sizes.append(norm(comm, vector.array[:owned]))
            if solver.passes == _PASSES:
                break
            u.x.array[:owned] += solver.solve(vector.array[:owned], 1e-12)
        size = (
            solver.matrix.norm(PETSc.NormType.INFINITY) * norm(comm, u.x.array[:owned]) + sizes[0]
        )
        return reaction, solver.accepted(sizes[-1] / max(size, 1e-300))

    def close(self) -> None:
        """Free the matrix and its factors."""
        if self._solver:
            self._solver.close()
        self._solver = None


def _set(levels: dict[Condition, fem.Constant], values: np.ndarray) -> None:
    for constant, value in zip(levels.values(), values, strict=True):
        constant.value = value
