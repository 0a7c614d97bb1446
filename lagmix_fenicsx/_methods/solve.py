"""One call that solves a problem by both methods, whichever solver is chosen."""

import time
from dataclasses import dataclass

import numpy as np

from .._mesh.cells import quadrature
from .._mesh.distributed import Mesh
from .._mesh.geometry import chunks
from .._problem.model import Darcy
from .._system.parallel import collective_errors, largest
from . import direct, hybrid, lagrange, mixed
from .compiled import compile_for
from .congruence import CongruenceClasses, classify
from .discrete import Discrete, Solution, variant
from .linear import Statistics
from .trace import trace


@dataclass(frozen=True)
class Solved:
    """Both solutions, with what they cost.

    Attributes:
        seconds: By method, the wall time from the mesh to the solution, without compilation.
    """

    discrete: Discrete
    shapes: CongruenceClasses
    solution: Solution
    statistics: dict[str, Statistics]
    seconds: dict[str, float]


def solve(darcy: Darcy, mesh: Mesh, order: int, solver: str) -> Solved:
    """Solve by both methods with the solver "auto", "iterative" or "direct"."""
    with collective_errors(mesh.comm):
        compile_for(variant(darcy, order), solver)
    mesh.entities(mesh.cell.dim - 1)  # part of the mesh, so neither method is charged for it
    trace(mesh.cell, order).coupling  # noqa: B018 (tabulated once, like the compiled forms)
    clock = [time.perf_counter()]
    discrete = Discrete(darcy, mesh, order)
    shapes = classify(discrete)
    clock.append(time.perf_counter())
    plain = solver == "direct"
    pressure, first = (
        direct.solve_lagrange(discrete)
        if plain
        else hybrid.solve_lagrange(discrete, shapes, solver)
    )
    clock.append(time.perf_counter())
    coefficients, second = (
        direct.solve_mixed(discrete) if plain else hybrid.solve_mixed(discrete, shapes, solver)
    )
    clock.append(time.perf_counter())
    split = mixed.element(mesh.cell.name, order).sub_elements[0].dim
    solution = Solution(pressure, coefficients[:, :split], coefficients[:, split:])
    if len(darcy.floating):
        _fix_means(discrete, solution)
    shared, *own = (largest(mesh.comm, np.array(t)) for t in np.diff(clock))
    seconds = {"lagrange": shared + own[0], "mixed": shared + own[1]}
    return Solved(discrete, shapes, solution, {"lagrange": first, "mixed": second}, seconds)


def _fix_means(discrete: Discrete, solution: Solution) -> None:
    """Where no pressure is given, set the mean to zero, or to that of the exact pressure."""
    mesh, exact = discrete.mesh, discrete.darcy.known.pressure
    points, weights = quadrature(mesh.cell.name, 2 * discrete.order + 6)
    elements = (
        lagrange.element(mesh.cell.name, discrete.order),
        mixed.element(mesh.cell.name, discrete.order).sub_elements[1],
    )
    nodal, modal = (e.basix_element.tabulate(0, points)[0, :, :, 0] for e in elements)
    pressures = (solution.pressure_lagrange, solution.pressure_mixed)
    excess = np.empty((2, len(mesh.parent)))
    with collective_errors(mesh.comm):
        for part in chunks(len(mesh.parent), len(points)):
            mapping = mesh.mapping(part, points)
            wanted = (exact.at(mesh.parent[part], mapping) if exact else 0) - discrete.datum
            for row, basis, pressure in zip(excess, (nodal, modal), pressures, strict=True):
                row[part] = weights @ ((basis @ pressure[part].T - wanted) * np.abs(mapping.det))
    floating = np.isin(discrete.piece, discrete.darcy.floating)
    shifts = [discrete.piece_means(row)[discrete.piece] * floating for row in excess]
    solution.pressure_lagrange[:] -= shifts[0][:, None]
    solution.pressure_mixed[:, 0] -= shifts[1] / modal[0, 0]
