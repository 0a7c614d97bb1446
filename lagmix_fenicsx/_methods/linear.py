"""PETSc's solvers, set up and checked. Options in PETSC_OPTIONS override all that is set here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._system.errors import SolverError, flag
from .._system.parallel import agree_or_abort
from .options import defaults, prefix
from .options import options as user_options

# MUMPS's codes for a workspace that its estimate made too small, and the margins tried (%).
_WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)
_MARGINS = (25, 100, 400, 1600)
MAX_ITERATIONS = 5000
# The largest relative residual with which a solve counts as done.
ACCEPTED = 1e-10

_GAMG = {
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.5,
    # The other aggressive coarsener, MIS-2, loops for ever in parallel on an isolated aggregate.
    "pc_gamg_aggressive_square_graph": 1,
    "pc_gamg_graph_symmetrize": 0,  # the matrix is symmetric already
    "pc_gamg_esteig_ksp_max_it": 5,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_esteig_ksp_type": "cg",
    "pc_mg_cycle_type": "w",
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
    "pc_mg_cycle_type": "v",
    "pc_gamg_threshold_scale": 0.1,
}
# Gauss-Seidel ignores the couplings between ranks, and on stretched cells it may then diverge.
# Its blocks can also be singular on the vertices, whose hourglass modes no facet sees.
_DAMPED = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "pc_gamg_esteig_ksp_max_it": 20,  # Chebyshev's smoother needs the largest eigenvalue
    "mg_levels_pc_type": "jacobi",
}
_BROKEN = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
    PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED,
)


class Coarse(NamedTuple):
    """A coarse level: the map from it, and its operator unless that is the Galerkin product."""

    prolongation: PETSc.Mat
    operator: PETSc.Mat | None


@dataclass(frozen=True)
class Statistics:
    """How a linear system was solved.

    Attributes:
        method: PETSc's names for the Krylov method and the preconditioner.
        unknowns: The size of the system.
        iterations: The Krylov iterations of all passes.
        passes: The solves, of which all but the first correct the true residual.
        residual: The final true residual, relative to the flows or loads that it balances.
    """

    method: str
    unknowns: int
    iterations: int
    passes: int
    residual: float


def user_chose() -> bool:
    """Whether the user's PETSc options pick or limit the solver."""
    return any(user_options().hasName(name) for name in ("ksp_type", "pc_type", "ksp_max_it"))


class Solver:
    """A KSP on a matrix.

    Args:
        matrix: The assembled matrix, which this object destroys when it is closed.
        kind: "cholesky", "lu" or "multigrid".
        dim: The dimension of the mesh, which picks the ordering.
        coarse: Makes the coarse level for multigrid, if it is to have one.
        patience: The most iterations of one solve.
        even: Whether all couplings are about equally strong, so that none need be filtered out.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        kind: str,
        dim: int,
        coarse: Callable[[], Coarse | None] | None = None,
        patience: int = MAX_ITERATIONS,
        even: bool = False,
    ):
        self._patience, self._even = patience, even
        self.matrix, self.iterations, self.passes = matrix, 0, 0
        self._kind, self._dim, self._coarse = kind, dim, coarse
        self._ksp: PETSc.KSP | None = None
        self._damped = self._two_point = False
        self._watch = matrix.comm.tompi4py().Dup()
        self._load, self._result = matrix.createVecs()

    def solve(self, load: np.ndarray, tolerance: float) -> np.ndarray:
        """The solution, to the given relative tolerance if the method is iterative."""
        try:
            if self._ksp is None:
                self._ksp = self._set_up()
            if not user_options().hasName("ksp_rtol"):
                self._ksp.setTolerances(rtol=tolerance)
            self._load.array[:] = load
            with defaults(self._options()):
                self._ksp.solve(self._load, self._result)
        except PETSc.Error as error:
            lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()]
            message = f"PETSc failed ({lines[-1]}); check PETSC_OPTIONS"
            agree_or_abort(self._watch, message)
            raise SolverError(message) from None
        agree_or_abort(self._watch, None)
        self.iterations += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        if reason in _BROKEN and self._kind == "multigrid" and not self._damped:
            self._ksp.destroy()
            self._ksp, self._damped = None, True
            return self.solve(load, tolerance)
        self.passes += 1
        if reason <= 0:
            names = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise SolverError(
                f"{self.method} did not converge ({names.get(reason, reason)} after "
                f"{self.iterations} iterations); check PETSC_OPTIONS, "
                f"or try {flag('solver', 'direct')}"
            )
        return np.array(self._result.array_r)

    @property
    def method(self) -> str:
        if self._ksp is None:
            return "none"
        return f"{self._ksp.getType()}/{self._ksp.getPC().getType()}"

    def turn_to(self, kind: str) -> None:
        """Solve by another method from now on."""
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp, self._kind = None, kind

    def accepted(self, residual: float) -> Statistics:
        """How the system was solved, if its final relative residual is small enough."""
        if not residual <= ACCEPTED:
            other = "auto" if self._kind == "lu" else "direct"
            raise SolverError(
                f"{self.method} left a relative residual of {residual:.1e}, above the limit of "
                f"{ACCEPTED:g}; check PETSC_OPTIONS, or try {flag('solver', other)}"
            )
        return Statistics(
            self.method, self.matrix.getSize()[0], self.iterations, self.passes, residual
        )

    def close(self) -> None:
        """Free PETSc's memory now, and on all ranks together."""
        for item in (self._ksp, self._load, self._result, self.matrix):
            if item is not None:
                item.destroy()
        self._watch.Free()

    def _options(self) -> dict[str, object]:
        if self._kind != "multigrid":
            # In 2D the minimum-fill ordering is found much faster than nested dissection.
            ordering = {"mat_mumps_icntl_7": 2} if self._dim == 2 else {}
            scaling = {"mat_mumps_icntl_8": 0} if self._kind == "cholesky" else {}  # no pivots
            return {"ksp_type": "preonly", "pc_type": self._kind, **ordering, **scaling}
        hypre = PETSc.Sys.hasExternalPackage("hypre")
        gamg = _GAMG | (_DAMPED if self._damped else _INCOMPLETE if self._two_point else {})
        gamg |= {"pc_gamg_threshold": -1} if self._even else {}
        amg: dict[str, object] = {"pc_type": "gamg", **gamg}
        if hypre:
            threshold = 0.25 if self._dim == 2 else 0.5
            amg = {"pc_type": "hypre", "pc_hypre_boomeramg_strong_threshold": threshold}
        krylov = {
            "ksp_type": "cg",
            "ksp_norm_type": "unpreconditioned",
            "ksp_max_it": self._patience,
        }
        if user_options().getString("ksp_type", "cg") != "cg":
            del krylov["ksp_norm_type"]
        if self._coarse is None:
            return krylov | amg
        smoother = {key: value for key, value in gamg.items() if key.startswith("mg_levels")}
        if self._two_point and not self._damped:  # the skeleton's own matrix is no M-matrix
            smoother = {key: value for key, value in _GAMG.items() if key.startswith("mg_levels")}
        elif not (self._damped or any(k.startswith("mg_levels") for k in user_options().getAll())):
            smoother |= _ONE_SWEEP_EACH_WAY
        coarse = {f"mg_coarse_{key}": value for key, value in amg.items()}
        galerkin = "none" if self._two_point else "both"
        return krylov | {"pc_type": "mg", "pc_mg_galerkin": galerkin, **smoother, **coarse}

    def _set_up(self) -> PETSc.KSP:
        coarse = None
        if self._kind == "multigrid" and self._coarse and not user_options().hasName("pc_type"):
            coarse = self._coarse()
        if coarse is None:
            self._coarse = None
        self._two_point = coarse is not None and coarse.operator is not None
        for margin in _MARGINS:
            ksp = PETSc.KSP().create(self.matrix.comm)
            ksp.setOptionsPrefix(prefix())
            ksp.setOperators(self.matrix)
            pc = ksp.getPC()
            if coarse is not None:
                pc.setType("mg")
                pc.setMGLevels(2)
                pc.setMGInterpolation(1, coarse.prolongation)
                coarse.prolongation.destroy()
                if coarse.operator is not None:
                    pc.getMGCoarseSolve().setOperators(coarse.operator)
                    coarse.operator.destroy()
            options = self._options()
            if user_options().getString("pc_type", str(options["pc_type"])) in ("cholesky", "lu"):
                # PETSc's own factorisations neither pivot nor run in parallel.
                options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": margin}
            elif self._kind != "multigrid":
                options["ksp_type"] = "cg" if self._kind == "cholesky" else "gmres"
            with defaults(options, force=("mat_mumps_icntl_14",) * (margin > _MARGINS[0])):
                ksp.setFromOptions()
                ksp.setUp()
            factored = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
            code = pc.getFactorMatrix().getMumpsInfog(1) if factored else 0
            if code >= 0:
                return ksp
            ksp.destroy()
            if code not in _WORKSPACE_ERRORS:
                break
        cause = {-10: "a singular matrix", -13: "too little memory"}.get(code, "see its manual")
        raise SolverError(
            f"MUMPS failed with error {code} ({cause}); try {flag('solver', 'iterative')}"
        )
