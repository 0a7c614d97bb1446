"""One call that solves problems by both methods, whichever solver is chosen."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._mesh.distributed import Mesh
from .._physics.model import Darcy
from .._quadrature.cover import cover
from .._system.parallel import collective_errors, largest
from . import mixed
from .discrete import RESIDUAL, Discrete, Solution, variant
from .fast import hybrid
from .fast.congruence import CongruenceClasses, classify
from .fast.kernels import kernels
from .fast.trace import trace
from .petsc.linear import Statistics


@dataclass(frozen=True)
class Solved:
    """Both solutions of one problem, with what they cost.

    Attributes:
        seconds: By method, the wall time from the mesh to all solutions with this operator.
    """

    discrete: Discrete
    classes: CongruenceClasses
    solution: Solution
    statistics: dict[str, Statistics]
    seconds: dict[str, float]


class Equilibrator:
    """Finds velocities that carry a given amount out of each cell, on the mixed operator."""

    def __init__(self, discrete: Discrete, classes: CongruenceClasses, solver: str):
        self._arguments = discrete, classes, solver.replace("direct", "auto")
        self.method: Any = None

    def carry(self, amounts: np.ndarray) -> Solved:
        """A mixed solution with these sources and no other data. Its Lagrange pressure is zero."""
        discrete, classes, _ = self._arguments
        self.method = self.method or hybrid.HybridisedMixed(*self._arguments)
        problem = discrete.with_cell_sources(amounts)
        ((coefficients, _),) = self.method.solve([problem])
        zero = np.zeros(discrete.lagrange_space.dofmap.list.shape)
        return Solved(problem, classes, _solution(discrete, zero, coefficients), {}, {})

    def close(self) -> None:
        """Free the operator."""
        if self.method:
            self.method.close()
        self.method = None


@contextmanager
def solving(
    problems: Sequence[Darcy], mesh: Mesh, order: int, solver: str, residual: float = RESIDUAL
) -> Iterator[tuple[list[Solved], Equilibrator]]:
    """Solve problems that share the first one's operator, by "auto", "iterative" or "direct"."""
    with collective_errors(mesh.comm, patient=True):
        for darcy in problems if solver != "direct" else ():
            kernels(variant(darcy, order, problems[0]))
    mesh.entities(mesh.cell.dim - 1)  # part of the mesh, so neither method is charged for it
    trace(mesh.cell, order).coupling  # noqa: B018 (tabulated once, like the compiled forms)
    clock = [time.perf_counter()]
    discrete = Discrete(problems[0], mesh, order, residual)
    loads, classes = [discrete, *map(discrete.with_loads, problems[1:])], classify(discrete)
    clock.append(time.perf_counter())
    nodal = _method("lagrange", discrete, classes, solver)
    equilibrator = Equilibrator(discrete, classes, solver)
    with closing(nodal), closing(equilibrator):
        pressures = nodal.solve(loads)
        lender = None if solver == "direct" else nodal.lend()
        if lender is None:
            nodal.close()
        clock.append(time.perf_counter())
        equilibrator.method = _method("mixed", discrete, classes, solver)
        equilibrator.method.lender = lender
        velocities = equilibrator.method.solve(loads)
        # A set-up that serves both methods is charged to both.
        clock.append(time.perf_counter() + (lender.set_up_seconds if lender else 0))
        # The bound may need the fast operator again, but only where a source is a formula.
        if solver == "direct" or not any(darcy.source.varies for darcy in problems):
            equilibrator.close()
            nodal.close()
        del lender

        shared, *own = (largest(mesh.comm, np.array(t)) for t in np.diff(clock))
        seconds, found = {"lagrange": shared + own[0], "mixed": shared + own[1]}, []
        for load, (p, first), (u, second) in zip(loads, pressures, velocities, strict=True):
            statistics = {"lagrange": first, "mixed": second}
            found.append(Solved(load, classes, _solution(load, p, u), statistics, seconds))
            if len(load.darcy.unanchored):
                _fix_means(load, found[-1].solution)
        yield found, equilibrator


def _method(name: str, discrete: Discrete, classes: CongruenceClasses, solver: str) -> Any:
    if solver == "direct":
        from .textbook.direct import Direct  # slow to import

        return Direct(name)
    kind = hybrid.CondensedLagrange if name == "lagrange" else hybrid.HybridisedMixed
    return kind(discrete, classes, solver)


def _solution(discrete: Discrete, pressure: np.ndarray, coefficients: np.ndarray) -> Solution:
    split = mixed.element(discrete.mesh.cell.name, discrete.order).sub_elements[0].dim
    return Solution(pressure, coefficients[:, :split], coefficients[:, split:])


def _fix_means(discrete: Discrete, solution: Solution) -> None:
    """Where no pressure is given, set the mean to zero, or to that of the exact pressure."""
    mesh, exact, bases = discrete.mesh, discrete.darcy.known.pressure, discrete.bases
    pairs = ((bases.nodal, solution.pressure_lagrange), (bases.modal, solution.pressure_mixed))
    excess = np.zeros((2, len(mesh.parent)))
    with collective_errors(mesh.comm):
        for batch in cover(mesh, {"p": exact} if exact else {}, discrete.order, 1e-14):
            wanted = (batch.at(exact) if exact else 0) - discrete.datum
            for row, (basis, pressure) in zip(excess, pairs, strict=True):
                batch.add(
                    row, batch.integral(batch.rule.evaluate(basis, pressure[batch.cells]) - wanted)
                )
    unanchored = np.isin(discrete.piece, discrete.darcy.unanchored)
    shifts = [discrete.piece_means(row)[discrete.piece] * unanchored for row in excess]
    solution.pressure_lagrange[:] -= shifts[0][:, None]
    solution.pressure_mixed[:, 0] -= shifts[1] / bases.constant
