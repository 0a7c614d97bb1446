"""The reference solver: each method as a plain DOLFINx program, with MUMPS as the solver.

It assembles the whole weak forms, and shares no assembly or integration with the fast solvers.
"""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from ..._model.conditions import Condition
from ..._model.discrete.bases import mixed_element
from ..._model.discrete.solved import Loads
from ..._system.parallel import norm, total
from .. import jit, lagrange, mixed
from ..petsc.linear import Solver, Statistics
from .ufl_problem import UflProblem, to_cells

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
                reaction, _ = self._correct(residual, u, bcs)
                flows.append(total(comm, np.array(floating_flows(reaction))))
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
        matrix_norm = solver.matrix.norm(PETSc.NormType.INFINITY)
        size = matrix_norm * norm(comm, u.x.array[:owned]) + sizes[0]
        return reaction, solver.accepted(sizes[-1] / max(size, 1e-300))

    def close(self) -> None:
        """Free the matrix and its factors."""
        if self._solver:
            self._solver.close()
        self._solver = None


def _set(levels: dict[Condition, fem.Constant], values: np.ndarray) -> None:
    for constant, value in zip(levels.values(), values, strict=True):
        constant.value = value


def solve_lagrange(problem: UflProblem, system: LinearSystem) -> tuple[np.ndarray, Statistics]:
    """The pressure's coefficients in each cell."""
    space, darcy = problem.discrete.lagrange_space, problem.darcy
    a, L = lagrange.forms(space, problem.terms)
    p = fem.Function(space)

    bcs, on_facets = [], {}
    for condition in darcy.essential:
        facets = problem.facets(condition)
        on_facets[condition] = fem.locate_dofs_topological(space, darcy.mesh.cell.dim - 1, facets)
        bcs.append(_pressure_bc(problem, condition, on_facets[condition]))
    pins = space.dofmap.list[problem.discrete.anchors, 0]
    bcs.append(fem.dirichletbc(0.0, _with_ghosts(space, pins), space))

    def floating_flows(residual: np.ndarray) -> list[float]:
        owned = (dofs[dofs < len(residual)] for dofs in (on_facets[c] for c in darcy.floating))
        return [residual[dofs].sum() for dofs in owned]

    statistics = system.solve(problem, a, L, p, bcs, floating_flows)
    return to_cells(p), statistics


def solve_mixed(problem: UflProblem, system: LinearSystem) -> tuple[np.ndarray, Statistics]:
    """The velocity's and then the pressure's coefficients in each cell."""
    darcy, mesh, comm = problem.darcy, problem.mesh, problem.discrete.mesh.comm
    space = fem.functionspace(mesh, mixed_element(darcy.mesh.cell.name, problem.discrete.order))
    a, L = mixed.forms(space, problem.terms)
    solution, velocities = fem.Function(space), space.sub(0).collapse()[0]

    # The flux is an essential condition here, and the pressure a natural one.
    facets = _facets_of(problem, darcy.given_outflows)
    dofs = fem.locate_dofs_topological((space.sub(0), velocities), darcy.mesh.cell.dim - 1, facets)
    bcs = [fem.dirichletbc(_normal_flux(problem, velocities), dofs, space.sub(0))]
    pins = space.sub(1).dofmap.list[problem.discrete.anchors, 0]
    bcs.append(fem.dirichletbc(fem.Function(space), np.sort(pins)))

    outflow = ufl.dot(ufl.split(solution)[0], ufl.FacetNormal(mesh))
    flows = [jit.form(comm, outflow * problem.ds(condition)) for condition in darcy.floating]
    statistics = system.solve(
        problem, a, L, solution, bcs, lambda _: [*map(fem.assemble_scalar, flows)]
    )
    u, p = (to_cells(part.collapse()) for part in solution.split())
    return np.hstack([problem.unit * u, p]), statistics


def _pressure_bc(problem: UflProblem, condition: Condition, dofs: np.ndarray) -> fem.DirichletBC:
    """The condition that the pressure takes its given value at these nodes."""
    space = problem.discrete.lagrange_space
    if condition in problem.levels:
        return fem.dirichletbc(problem.datum(condition), dofs, space)
    g = fem.Function(space)
    g.x.array[:] = problem.loads.dirichlet.values
    return fem.dirichletbc(g, dofs)


def _facets_of(problem: UflProblem, conditions: list[Condition]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int32), *map(problem.facets, conditions)])


def _normal_flux(problem: UflProblem, space: fem.FunctionSpace) -> fem.Function:
    """The velocity whose normal component has the moments of the given flux on each facet."""
    flux = fem.Function(space)
    flowing = [condition for condition in problem.darcy.given_outflows if not condition.is_sealed]
    if not flowing:
        return flux
    u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(problem.mesh)
    moment = ufl.dot(v, n) * ufl.classes.FacetJacobianDeterminant(problem.mesh)
    a = problem.constant(0.0) * ufl.dot(u, v) * problem.dx(0)  # for the matrix's diagonal
    L = 0
    for data in map(problem.form_data, flowing):
        a += ufl.dot(u, n) * moment * data.ds
        L += data.value * moment * data.ds
    facet_dim = problem.darcy.mesh.cell.dim - 1
    dofs = fem.locate_dofs_topological(space, facet_dim, _facets_of(problem, flowing))
    others = np.setdiff1d(np.arange(len(flux.x.array), dtype=np.int32), dofs)
    with closing(LinearSystem()) as system:
        system.solve(problem, a, L, flux, [fem.dirichletbc(fem.Function(space), others)])
    return flux


def _with_ghosts(space: fem.FunctionSpace, dofs: np.ndarray) -> np.ndarray:
    """These unknowns on every rank that holds them."""
    marks = fem.Function(space).x
    marks.array[dofs] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return np.flatnonzero(marks.array).astype(np.int32)


class TextbookMethods:
    """Both methods, behind the same calls as the fast solvers."""

    def __init__(self) -> None:
        self._lagrange, self._mixed = LinearSystem(), LinearSystem()

    def lagrange(self, problems: Sequence[Loads]) -> list[tuple[np.ndarray, Statistics]]:
        return [solve_lagrange(UflProblem(loads), self._lagrange) for loads in problems]

    def mixed(self, problems: Sequence[Loads]) -> list[tuple[np.ndarray, Statistics]]:
        return [solve_mixed(UflProblem(loads), self._mixed) for loads in problems]

    def hand_over(self, keep: bool) -> float:
        if not keep:
            self._lagrange.close()
        return 0.0

    def close(self) -> None:
        self._mixed.close()
        self._lagrange.close()
