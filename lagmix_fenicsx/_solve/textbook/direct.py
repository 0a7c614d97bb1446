"""The reference solver: each method as a plain DOLFINx program, with MUMPS as the solver.

It assembles the whole weak forms, and shares no assembly or integration with the fast solvers.
"""

from collections.abc import Sequence
from contextlib import closing

import numpy as np
import ufl
from dolfinx import fem, la

from ..._model.conditions.base import Condition
from ..._model.discrete.bases import mixed_element
from ..._model.discrete.loads import Loads
from .. import jit, lagrange, mixed
from ..functions import to_cells
from ..petsc.linear import Statistics
from .linear_system import LinearSystem
from .ufl_problem import UflProblem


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
