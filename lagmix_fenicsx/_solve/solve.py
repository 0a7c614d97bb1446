"""Solving problems by both methods, whichever solver is chosen."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._mesh.distributed import Mesh
from .._model.darcy import Darcy
from .._model.discrete.problem import RESIDUAL, Coefficients, Discrete, variant
from .._model.discrete.trace import trace
from .._model.quadrature.cover import cover
from .._model.seam import Seam
from .._system.parallel import collective_errors, largest
from . import mixed
from .fast.congruence import CongruenceClasses, classify
from .fast.hybrid import CondensedLagrange, HybridisedMixed
from .fast.kernels import kernels
from .petsc.linear import Statistics


@dataclass(frozen=True)
class Solved:
    """Both solutions of one problem, with what they cost.

    Attributes:
        seconds: By method, the wall time from the mesh to the solutions of the first problems.
    """

    discrete: Discrete
    classes: CongruenceClasses
    solution: Coefficients
    statistics: dict[str, Statistics] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)


class Method(Protocol):
    """One method on one operator, which is set up by the first solve."""

    def solve(self, problems: Sequence[Discrete]) -> list[tuple[np.ndarray, Statistics]]:
        """For each problem, the solution's coefficients in each cell, and how it was solved."""

    def close(self) -> None:
        """Free the operator."""


class Operators:
    """Both methods' operators for one problem, which also solve for other loads.

    An operator is set up when it is first needed. All calls are collective.

    Args:
        discrete: The problem.
        solver: "auto", "iterative" or "direct".
        loads: How many loads are expected. A factorisation pays off sooner with several.
    """

    def __init__(self, discrete: Discrete, solver: str, loads: int):
        self._discrete, self._classes = discrete, classify(discrete)
        self._direct = solver == "direct"
        self._fast_solver = "auto" if self._direct else solver
        self._loads = loads
        self._open: dict[str, Method] = {}

    def solve_first(self, problems: Sequence[Discrete], started: float, keep: bool) -> list[Solved]:
        """Solve the problems that are known from the start, and time each method.

        Unless more are to follow, Lagrange's operator is freed before the mixed one is set up.
        """
        shared = time.perf_counter()
        lagrange = self._lagrange(self._direct)
        pressures = lagrange.solve(problems)
        coarse = lagrange.as_coarse_level() if isinstance(lagrange, CondensedLagrange) else None
        if coarse is None and not keep:
            self._close("lagrange", "direct lagrange")
        between = time.perf_counter()
        method = self._mixed(self._direct)
        if isinstance(method, HybridisedMixed):
            method.coarse_level = coarse
        velocities = method.solve(problems)
        # A set-up that serves both methods is charged to both.
        mixed_seconds = time.perf_counter() - between + (coarse.set_up_seconds if coarse else 0)
        comm = self._discrete.mesh.comm
        seconds = {
            "lagrange": largest(comm, np.array(between - started)),
            "mixed": largest(comm, np.array(shared - started + mixed_seconds)),
        }
        results = zip(problems, pressures, velocities, strict=True)
        return [self._solved(*result, seconds=seconds) for result in results]

    def solve(self, darcy: Darcy, seam: Seam | None = None) -> Solved:
        """Solve one more problem. The textbook path leaves one with a seam to the fast path."""
        problem = self._discrete.with_loads(darcy, seam)
        direct = self._direct and seam is None
        (pressure,) = self._lagrange(direct).solve([problem])
        (velocity,) = self._mixed(direct).solve([problem])
        return self._solved(problem, pressure, velocity, seconds={})

    def carry(self, amounts: np.ndarray) -> Solved:
        """A mixed solution with so much of a source in each cell, and no other data.

        Its Lagrange pressure is zero.
        """
        problem = self._discrete.with_cell_sources(amounts)
        ((coefficients, _),) = self._mixed(direct=False).solve([problem])
        zero = np.zeros(problem.lagrange_space.dofmap.list.shape)
        return Solved(problem, self._classes, _solution(problem, zero, coefficients))

    def close(self) -> None:
        """Free all operators. They are set up again if they are needed."""
        self._close("mixed", "lagrange", "direct mixed", "direct lagrange")

    def _close(self, *names: str) -> None:
        for name in names:
            if name in self._open:
                self._open.pop(name).close()

    def _lagrange(self, direct: bool) -> Method:
        return self._method("lagrange", CondensedLagrange, direct)

    def _mixed(self, direct: bool) -> Method:
        return self._method("mixed", HybridisedMixed, direct)

    def _method(
        self, name: str, fast: type[CondensedLagrange] | type[HybridisedMixed], direct: bool
    ) -> Method:
        if direct:
            from .textbook.direct import Direct  # slow to import

            return self._open.setdefault(f"direct {name}", Direct(name))
        if name not in self._open:
            self._open[name] = fast(self._discrete, self._classes, self._fast_solver, self._loads)
        return self._open[name]

    def _solved(
        self,
        problem: Discrete,
        pressure: tuple[np.ndarray, Statistics],
        velocity: tuple[np.ndarray, Statistics],
        seconds: dict[str, float],
    ) -> Solved:
        solution = _solution(problem, pressure[0], velocity[0])
        if len(problem.darcy.unanchored):
            _fix_means(problem, solution)
        statistics = {"lagrange": pressure[1], "mixed": velocity[1]}
        return Solved(problem, self._classes, solution, statistics, seconds)


@contextmanager
def solving(
    problems: Sequence[Darcy],
    mesh: Mesh,
    order: int,
    solver: str,
    residual: float = RESIDUAL,
    later: int = 0,
) -> Iterator[tuple[list[Solved], Operators]]:
    """Solve problems that share the first one's operator, and keep it for so many `later` ones."""
    # Neither method is charged for compiling, for the mesh's facets, or for tabulating.
    if solver != "direct":
        with collective_errors(mesh.comm, patient=True):
            for darcy in problems:
                kernels(variant(darcy, order, problems[0]))
    mesh.entities(mesh.cell.dim - 1)
    _ = trace(mesh.cell, order).coupling

    started = time.perf_counter()
    discrete = Discrete(problems[0], mesh, order, residual)
    loads = [discrete, *map(discrete.with_loads, problems[1:])]
    with closing(Operators(discrete, solver, loads=len(problems) + later)) as operators:
        solved = operators.solve_first(loads, started, keep=later > 0)
        # The bound may need the fast mixed operator again, but only where a source is a formula.
        may_carry = solver != "direct" and any(darcy.source.varies for darcy in problems)
        if not later and not may_carry:
            operators.close()
        yield solved, operators


def _solution(discrete: Discrete, pressure: np.ndarray, coefficients: np.ndarray) -> Coefficients:
    split = mixed.element(discrete.mesh.cell.name, discrete.order).sub_elements[0].dim
    return Coefficients(pressure, coefficients[:, :split], coefficients[:, split:])


def _fix_means(discrete: Discrete, solution: Coefficients) -> None:
    """Where no pressure is given, set the mean to zero, or to that of the exact pressure."""
    mesh, exact, bases = discrete.mesh, discrete.darcy.known.pressure, discrete.bases
    lagrange_excess, mixed_excess = np.zeros((2, len(mesh.parent)))
    with collective_errors(mesh.comm):
        for batch in cover(mesh, {"p": exact} if exact else {}, discrete.order, 1e-14):
            wanted = (batch.at(exact) if exact else 0) - discrete.reference_pressure
            lagrange = batch.rule.evaluate(bases.nodal, solution.pressure_lagrange[batch.cells])
            by_mixed = batch.rule.evaluate(bases.modal, solution.pressure_mixed[batch.cells])
            batch.add(lagrange_excess, batch.integral(lagrange - wanted))
            batch.add(mixed_excess, batch.integral(by_mixed - wanted))
    unanchored = np.isin(discrete.piece, discrete.darcy.unanchored)
    lagrange_shift = discrete.piece_means(lagrange_excess)[discrete.piece] * unanchored
    mixed_shift = discrete.piece_means(mixed_excess)[discrete.piece] * unanchored
    solution.pressure_lagrange[:] -= lagrange_shift[:, None]
    solution.pressure_mixed[:, 0] -= mixed_shift / bases.constant
