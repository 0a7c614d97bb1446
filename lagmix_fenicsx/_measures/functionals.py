"""The norms of the reference path, as UFL functionals that DOLFINx assembles over all ranks."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad, inv

from .._guarantee.integrals import transfer_data
from .._methods import jit, mixed
from .._methods.functions import from_cells
from .._methods.solve import Solved
from .._methods.textbook.ufl_problem import UflProblem
from .._physics.conditions.base import BoundTerm
from .._system.parallel import total


@dataclass(frozen=True)
class Fields:
    """Both solutions in UFL. Pressures are relative to the datum."""

    problem: UflProblem
    p_L: fem.Function
    u_L: ufl.core.expr.Expr
    p_M: fem.Function
    u_M: fem.Function


def fields(solved: Solved) -> Fields:
    """The solutions as Functions on the solver's own mesh."""
    discrete, solution, problem = solved.discrete, solved.solution, UflProblem(solved.discrete)
    elements = mixed.element(discrete.mesh.cell.name, discrete.order).sub_elements
    velocities, pressures = (fem.functionspace(problem.mesh, element) for element in elements)
    p_L = from_cells(discrete.lagrange_space, solution.pressure_lagrange)
    u_L = problem.permeability * (problem.body_force - grad(p_L))
    p_M, u_M = (
        from_cells(pressures, solution.pressure_mixed),
        from_cells(velocities, solution.velocity_mixed),
    )
    return Fields(problem, p_L, u_L, p_M, u_M)


def assemble(
    problem: UflProblem, integrals: dict[str, list[tuple[ufl.core.expr.Expr, ufl.Measure]]]
) -> dict[str, np.ndarray]:
    """Each named sum of integrals, by local cell. They are compiled as one form."""
    space = fem.functionspace(problem.mesh, ("DG", 0, (len(integrals),)))
    test = ufl.TestFunction(space)
    form = sum(
        term * test[i] * measure
        for i, terms in enumerate(integrals.values())
        for term, measure in terms
    )
    vector = fem.assemble_vector(jit.form(problem.discrete.mesh.comm, form))
    return dict(zip(integrals, vector.array.reshape(-1, len(integrals)).T, strict=True))


def norms(solved: Solved, with_errors: bool) -> dict[str, float]:
    """The differences, the energies and any true errors, by their column names."""
    s = fields(solved)
    problem, darcy, discrete = s.problem, s.problem.darcy, solved.discrete
    K, n, datum = (
        problem.permeability,
        ufl.FacetNormal(problem.mesh),
        problem.constant(discrete.datum),
    )
    polynomial = not discrete.variant.pointwise and not with_errors
    dx = problem.dx(2 * discrete.order + (0 if polynomial else 28 - 6 * darcy.mesh.cell.dim))

    # A velocity is a field in the cells, with an outflow on each transfer boundary.
    transfers = [
        (problem.expression(transfer_data(darcy, c)["K"]), problem.datum(c), problem.ds(c))
        for c in darcy.paid_by(BoundTerm.DIFFERENCE)
    ]
    lagrange = [s.u_L, *(h * (s.p_L - ambient) for h, ambient, _ in transfers)]
    by_mixed = [s.u_M, *(dot(s.u_M, n) for _ in transfers)]

    def energy(u: list, less: list | None = None) -> list:
        inside, *outflows = [a - b for a, b in zip(u, less, strict=True)] if less else u
        on_facets = [(q**2 / h, ds) for q, (h, _, ds) in zip(outflows, transfers, strict=True)]
        return [(dot(inv(K) * inside, inside), dx), *on_facets]

    squares = {
        "velocity_difference": energy(lagrange, by_mixed),
        "energy_lagrange": energy(lagrange),
        "energy_mixed": energy(by_mixed),
        "pressure_difference": [((s.p_L - s.p_M) ** 2, dx)],
        "pressure_norm": [((s.p_L + datum) ** 2, dx)],
    }
    if with_errors and darcy.known.pressure:
        p = problem.expression(darcy.known.pressure) - datum
        exact = [problem.exact_velocity(), *(h * (p - ambient) for h, ambient, _ in transfers)]
        squares |= {
            "pressure_error_lagrange": [((p - s.p_L) ** 2, dx)],
            "pressure_error_mixed": [((p - s.p_M) ** 2, dx)],
            "velocity_error_lagrange": energy(exact, lagrange),
            "velocity_error_mixed": energy(exact, by_mixed),
        }
    sums = total(
        discrete.mesh.comm, np.array([v.sum() for v in assemble(problem, squares).values()])
    )
    return {
        name: float(v if name.startswith("energy") else abs(v) ** 0.5)
        for name, v in zip(squares, sums, strict=True)
    }
