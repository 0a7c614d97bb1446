"""The norms of the reference path, as UFL functionals that DOLFINx assembles over all ranks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad, inv

from ..._model.discrete.bases import mixed_element
from ..._model.discrete.solved import Solved
from ..._system.parallel import total
from .. import jit
from .ufl_problem import UflProblem, from_cells

# By dimension, the further degrees for integrands that are no polynomials. In 3D each costs more.
_SPARE_DEGREES = {2: 16, 3: 10}


@dataclass(frozen=True)
class Fields:
    """Both solutions in UFL. Pressures are relative to the reference pressure."""

    problem: UflProblem
    p_L: fem.Function
    u_L: ufl.core.expr.Expr
    p_M: fem.Function
    u_M: fem.Function


def fields(solved: Solved) -> Fields:
    """The solutions as Functions on the solver's own mesh."""
    discrete, problem = solved.discrete, UflProblem(solved.loads)
    elements = mixed_element(solved.mesh.cell.name, discrete.order).sub_elements
    velocities, pressures = (fem.functionspace(problem.mesh, element) for element in elements)
    p_L = from_cells(discrete.lagrange_space, solved.pressure_lagrange)
    u_L = problem.permeability * (problem.body_force - grad(p_L))
    p_M = from_cells(pressures, solved.pressure_mixed)
    u_M = from_cells(velocities, solved.velocity_mixed)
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
    discrete, solutions = solved.discrete, fields(solved)
    is_polynomial = not solved.loads.pointwise and not with_errors
    spare = 0 if is_polynomial else _SPARE_DEGREES[solved.mesh.cell.dim]
    squares = _squares(solutions, solutions.problem.dx(2 * discrete.order + spare), with_errors)
    by_cell = assemble(solutions.problem, squares)
    sums = total(solved.mesh.comm, np.array([values.sum() for values in by_cell.values()]))
    return {
        name: float(value if name.startswith("energy") else abs(value) ** 0.5)
        for name, value in zip(squares, sums, strict=True)
    }


def _squares(solutions: Fields, dx: ufl.Measure, with_errors: bool) -> dict[str, list]:
    """The integrands and measures of each squared norm."""
    problem, p_L, p_M = solutions.problem, solutions.p_L, solutions.p_M
    darcy, K, n = problem.darcy, problem.permeability, ufl.FacetNormal(problem.mesh)
    datum = problem.constant(problem.loads.reference_pressure)

    # A velocity is a field in the cells, with an outflow on each transfer boundary.
    transfers = [
        (problem.expression(c.transfer), problem.datum(c), problem.ds(c)) for c in darcy.transfers
    ]
    u_L = [solutions.u_L, *(h * (p_L - ambient) for h, ambient, _ in transfers)]
    u_M = [solutions.u_M, *(dot(solutions.u_M, n) for _ in transfers)]
    energy = partial(_energy, K=K, dx=dx, transfers=transfers)

    squares = {
        "velocity_difference": energy(_difference(u_L, u_M)),
        "energy_lagrange": energy(u_L),
        "energy_mixed": energy(u_M),
        "pressure_difference": [((p_L - p_M) ** 2, dx)],
        "pressure_norm": [((p_L + datum) ** 2, dx)],
    }
    if with_errors and darcy.known.pressure:
        p = problem.expression(darcy.known.pressure) - datum
        u = [problem.exact_velocity(), *(h * (p - ambient) for h, ambient, _ in transfers)]
        squares |= {
            "pressure_error_lagrange": [((p - p_L) ** 2, dx)],
            "pressure_error_mixed": [((p - p_M) ** 2, dx)],
            "velocity_error_lagrange": energy(_difference(u, u_L)),
            "velocity_error_mixed": energy(_difference(u, u_M)),
        }
    return squares


def _difference(first: list, second: list) -> list:
    return [a - b for a, b in zip(first, second, strict=True)]


def _energy(velocity: list, K: ufl.core.expr.Expr, dx: ufl.Measure, transfers: list) -> list:
    """The terms of  int u.K^-1 u dx + int (u.n)^2 / h ds."""
    inside, *outflows = velocity
    on_facets = [(q**2 / h, ds) for q, (h, _, ds) in zip(outflows, transfers, strict=True)]
    return [(dot(inv(K) * inside, inside), dx), *on_facets]
