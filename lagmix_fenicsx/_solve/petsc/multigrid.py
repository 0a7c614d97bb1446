"""The set-ups of multigrid, as PETSc's options and shells."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

_GAMG: dict[str, object] = {
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.5,
    # The other aggressive coarsener, MIS-2, loops for ever in parallel on an isolated aggregate.
    "pc_gamg_aggressive_square_graph": 1,
    "pc_gamg_graph_symmetrize": 0,  # the matrix is symmetric already
    "pc_gamg_esteig_ksp_max_it": 5,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_esteig_ksp_type": "cg",
    "pc_mg_cycle_type": "w",
}
_SYMMETRIC_SWEEP: dict[str, object] = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# Symmetric as a pair, at half the cost of two symmetric sweeps.
_ONE_SWEEP_EACH_WAY = {
    "pc_mg_distinct_smoothup": 1,
    "mg_levels_pc_sor_local_forward": 1,
    "mg_levels_up_ksp_type": "richardson",
    "mg_levels_up_ksp_max_it": 1,
    "mg_levels_up_pc_type": "sor",
    "mg_levels_up_pc_sor_local_backward": 1,
}
# An incomplete factorisation smooths along the strong couplings of flat cells and of channels.
_INCOMPLETE = {
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
    "pc_gamg_threshold": 0.03,
    "pc_gamg_threshold_scale": 0.2,
}
# Gauss-Seidel ignores the couplings between ranks, and on stretched cells it may then diverge.
# Its blocks can also be singular on the vertices, whose hourglass modes no facet sees.
_DAMPED = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "pc_gamg_esteig_ksp_max_it": 20,  # Chebyshev's smoother needs the largest eigenvalue
    "mg_levels_pc_type": "jacobi",
}


class Scheme(Enum):
    """How algebraic multigrid coarsens and smooths."""

    GENERAL = auto()
    EVEN = auto()  # all couplings are about equally strong, so none need be filtered out
    TWO_POINT = auto()  # it works on the matrix of a finite volume scheme
    DAMPED = auto()  # a slower one, for when another has diverged


_CHANGES: dict[Scheme, dict[str, object]] = {
    Scheme.GENERAL: {},
    Scheme.EVEN: {"pc_gamg_threshold": -1},
    Scheme.TWO_POINT: _INCOMPLETE,
    Scheme.DAMPED: _DAMPED,
}


class Coarse(NamedTuple):
    """A coarse level.

    Attributes:
        prolongation: The map from it.
        operator: Its matrix, unless that is the Galerkin product.
        preconditioner: One for that matrix that is set up already.
    """

    prolongation: PETSc.Mat
    operator: PETSc.Mat | None = None
    preconditioner: PETSc.PC | None = None

    def install(self, pc: PETSc.PC) -> None:
        """Make a preconditioner a cycle on two levels, which takes over the matrices."""
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self.prolongation)
        self.prolongation.destroy()
        solver = pc.getMGCoarseSolve()
        if self.operator is not None:
            solver.setOperators(self.operator)
            self.operator.destroy()
        if self.preconditioner is not None:
            solver.getPC().setType("python")
            solver.getPC().setPythonContext(_Borrowed(self.preconditioner))


class _Borrowed:
    """A PETSc shell around a preconditioner, which shields it from being set up again."""

    def __init__(self, preconditioner: PETSc.PC):
        self._preconditioner = preconditioner

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._preconditioner.apply(residual, correction)


def options(scheme: Scheme, coarse: Coarse | None, is_users_smoother: bool) -> dict[str, object]:
    """The options of algebraic multigrid, below a level of our own if there is a coarse one."""
    algebraic = {"pc_type": "gamg"} | _GAMG | _SYMMETRIC_SWEEP | _CHANGES[scheme]
    if coarse is None:
        return algebraic
    # The skeleton's own matrix is no M-matrix, so it never gets the incomplete factorisation.
    smoother = dict(_SYMMETRIC_SWEEP)
    if scheme is Scheme.DAMPED:
        smoother = {key: value for key, value in _DAMPED.items() if key.startswith("mg_levels")}
    elif scheme is not Scheme.TWO_POINT and not is_users_smoother:
        smoother |= _ONE_SWEEP_EACH_WAY
    if coarse.preconditioner is None:
        smoother |= {f"mg_coarse_{key}": value for key, value in algebraic.items()}
    galerkin = "both" if coarse.operator is None else "none"
    return smoother | {"pc_type": "mg", "pc_mg_galerkin": galerkin}


class WithExactBlock:
    """A PETSc shell that adds to a preconditioner the exact solution for some of the unknowns.

    They are those of needle-shaped tetrahedra, on which the smoothers fail. Such cells lie along
    singular edges or in thin layers, so their block costs far less to factorise than the matrix.
    """

    def __init__(self, preconditioner: PETSc.PC, rows: np.ndarray):
        matrix = preconditioner.getOperators()[0]
        self._preconditioner, self._rows = preconditioner, rows
        global_rows = (matrix.getOwnershipRange()[0] + rows).astype(PETSc.IntType)
        numbers = PETSc.IS().createGeneral(global_rows, matrix.comm)
        block = matrix.createSubMatrix(numbers, numbers)
        block.setOption(PETSc.Mat.Option.SPD, True)
        self._exact = PETSc.PC().create(matrix.comm)
        self._exact.setOperators(block)
        self._exact.setType("cholesky")
        self._exact.setFactorSolverType("mumps")
        self._exact.setUp()
        self._load, self._result = block.createVecs()
        block.destroy()
        numbers.destroy()

    def install(self, ksp: PETSc.KSP) -> None:
        """Make this the preconditioner of a Krylov method."""
        shell = PETSc.PC().createPython(self, ksp.comm)
        shell.setOperators(*ksp.getOperators())
        ksp.setPC(shell)
        shell.destroy()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._preconditioner.apply(residual, correction)
        self._load.array[:] = residual.array_r[self._rows]
        self._exact.apply(self._load, self._result)
        correction.array[self._rows] += self._result.array_r

    def destroy(self, _: PETSc.PC) -> None:
        for item in (self._preconditioner, self._exact, self._load, self._result):
            item.destroy()
