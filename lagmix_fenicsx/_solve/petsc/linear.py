"""PETSc's solvers, set up and checked. Options in PETSC_OPTIONS override all that is set here."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache

import numpy as np
from petsc4py import PETSc

from ..._model.discrete.solved import ACCEPTED
from ..._system.errors import SolverError, flag
from ..._system.parallel import agree_or_abort
from . import multigrid
from .multigrid import Coarse, Scheme, WithExactBlock

_GUEST_PREFIX = "lagmix_"
_PREFIX: ContextVar[str | None] = ContextVar("prefix", default=None)
# MUMPS's codes for a workspace that its estimate made too small, and the margins tried (%).
_WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)
_MARGINS = (25, 100, 400, 1600)
# Multigrid needs tens to hundreds of iterations, so a solve that needs this many has failed.
MAX_ITERATIONS = 5000
# The relative residual at which the solves stop. It is a few hundred roundings of a double.
RESIDUAL = 1e-13
# The ordering by minimum fill is found much sooner than nested dissection. In 3D it leaves twice
# the work for the factorisation, so there it serves only up to this size, or less with blocks.
_MINIMUM_FILL = 120_000

_BROKEN = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
    PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED,
)


def user_options() -> PETSc.Options:
    """The options that our solvers read."""
    return PETSc.Options(_PREFIX.get())


@contextmanager
def as_guest() -> Iterator[None]:
    """Ignore a host script's options, but for those with our prefix and those in PETSC_OPTIONS."""
    token = _PREFIX.set(_GUEST_PREFIX)
    try:
        with defaults(_from_environment(os.environ.get("PETSC_OPTIONS", ""))):
            yield
    finally:
        _PREFIX.reset(token)


@cache
def _from_environment(text: str) -> dict[str, object]:
    private = PETSc.Options().create()
    private.insertString(text)
    solvers = ("ksp_", "pc_", "mg_", "mat_mumps_", "sub_")
    return {key: value for key, value in private.getAll().items() if key.startswith(solvers)}


@contextmanager
def defaults(values: dict[str, object], force: tuple[str, ...] = ()) -> Iterator[None]:
    """Set the options that the user has not set, and those in `force`, for a while."""
    current = user_options()
    before = {key: current.getString(key) for key in force if current.hasName(key)}
    ours = [key for key in values if key in force or not current.hasName(key)]
    for key in ours:
        current[key] = values[key]
    try:
        yield
    finally:
        for key in ours:
            del current[key]
        for key, value in before.items():
            current[key] = value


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


def _remedy(other_solver: str) -> str:
    """What to do about a solve that has failed."""
    if user_chose():
        return f"check PETSC_OPTIONS, or try {flag('solver', other_solver)}"
    return (
        f"try a lower order or {flag('solver', other_solver)}. Very thin cells or a huge contrast "
        "can cause this, so it may help to state a thin layer as a contact resistance"
    )


def _name_of(reason: int) -> str:
    """PETSc's name for the reason why a solver stopped."""
    names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
    return str(names.get(reason, reason))


class Solver:
    """A KSP on a matrix.

    Args:
        matrix: The assembled matrix, which this object destroys when it is closed.
        kind: "cholesky", "lu" or "multigrid".
        dim: The dimension of the mesh, which picks the ordering.
        coarse: Makes the coarse level for multigrid, if it is to have one.
        patience: The most iterations of one solve.
        scheme: The set-up of algebraic multigrid, unless the coarse level calls for another.
        exact_rows: The local rows of a block that multigrid is to solve exactly as well.
        block: So many consecutive rows have their entries in the same columns.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        kind: str,
        dim: int,
        coarse: Callable[[], Coarse | None] | None = None,
        patience: int = MAX_ITERATIONS,
        scheme: Scheme = Scheme.GENERAL,
        exact_rows: np.ndarray | None = None,
        block: int = 1,
    ):
        self._patience, self._scheme, self._exact_rows = patience, scheme, exact_rows
        self.matrix, self.iterations, self.passes = matrix, 0, 0
        self._kind, self._dim, self._coarse, self._block = kind, dim, coarse, block
        self._ksp: PETSc.KSP | None = None
        self.set_up_seconds = 0.0
        self._settings: dict[str, object] = {}
        self._watch = matrix.comm.tompi4py().Dup()
        self._load, self._result = matrix.createVecs()

    def solve(self, load: np.ndarray, tolerance: float) -> np.ndarray:
        """The solution, to the given relative tolerance if the method is iterative."""
        try:
            if self._ksp is None:
                start = time.perf_counter()
                self._ksp = self._set_up()
                self.set_up_seconds = time.perf_counter() - start
            if not user_options().hasName("ksp_rtol"):
                self._ksp.setTolerances(rtol=tolerance)
            self._load.array[:] = load
            with defaults(self._settings):
                self._ksp.solve(self._load, self._result)
        except PETSc.Error as error:
            lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()]
            message = f"PETSc failed ({lines[-1]}); check PETSC_OPTIONS"
            agree_or_abort(self._watch, message)
            raise SolverError(message) from None
        agree_or_abort(self._watch, None)
        self.iterations += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        if reason in _BROKEN and self._kind == "multigrid" and self._scheme is not Scheme.DAMPED:
            self._ksp.destroy()
            self._ksp, self._scheme = None, Scheme.DAMPED
            return self.solve(load, tolerance)
        self.passes += 1
        if reason <= 0:
            raise SolverError(
                f"{self.method} did not converge ({_name_of(reason)} after "
                f"{self.iterations} iterations); {_remedy('direct')}"
            )
        return np.array(self._result.array_r)

    @property
    def method(self) -> str:
        if self._ksp is None:
            return "none"
        # Our only Python shell is the one that adds an exact block to multigrid.
        preconditioner = self._ksp.getPC().getType().replace("python", "mg+cholesky")
        return f"{self._ksp.getType()}/{preconditioner}"

    @property
    def preconditioner(self) -> PETSc.PC | None:
        """The multigrid cycle for this very matrix, once a solve has set it up."""
        usable = self._kind == "multigrid" and self._scheme is not Scheme.TWO_POINT
        return self._ksp.getPC() if self._ksp and usable and not user_chose() else None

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
                f"{ACCEPTED:g}; {_remedy(other)}"
            )
        unknowns = self.matrix.getSize()[0]
        return Statistics(self.method, unknowns, self.iterations, self.passes, residual)

    def close(self) -> None:
        """Free PETSc's memory now, and on all ranks together."""
        for item in (self._ksp, self._load, self._result, self.matrix):
            if item is not None:
                item.destroy()
        self._watch.Free()

    def _options(self, coarse: Coarse | None) -> dict[str, object]:
        if self._kind != "multigrid":
            ordering = {}
            if self._dim == 2 or self.matrix.getSize()[0] * self._block <= _MINIMUM_FILL:
                ordering["mat_mumps_icntl_7"] = 2
            if self._block > 1:  # MUMPS then orders the blocks, which is quicker.
                ordering["mat_mumps_icntl_15"] = -self._block
            scaling = {"mat_mumps_icntl_8": 0} if self._kind == "cholesky" else {}  # no pivots
            return {"ksp_type": "preonly", "pc_type": self._kind, **ordering, **scaling}
        krylov: dict[str, object] = {"ksp_type": "cg", "ksp_max_it": self._patience}
        if user_options().getString("ksp_type", "cg") == "cg":
            krylov["ksp_norm_type"] = "unpreconditioned"
        is_users_smoother = any(key.startswith("mg_levels") for key in user_options().getAll())
        return krylov | multigrid.options(self._scheme, coarse, is_users_smoother)

    def _new_ksp(self, coarse: Coarse | None, margin: int) -> PETSc.KSP:
        """A solver that is set up. MUMPS's workspace is its estimate plus the margin."""
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOptionsPrefix(_PREFIX.get())
        ksp.setOperators(self.matrix)
        if coarse is not None:
            coarse.install(ksp.getPC())
        options = dict(self._settings)
        if user_options().getString("pc_type", str(options["pc_type"])) in ("cholesky", "lu"):
            # PETSc's own factorisations neither pivot nor run in parallel.
            options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": margin}
        elif self._kind != "multigrid":
            options["ksp_type"] = "cg" if self._kind == "cholesky" else "gmres"
        is_retry = margin > _MARGINS[0]  # Then the user's own margin has proved too small.
        with defaults(options, force=("mat_mumps_icntl_14",) if is_retry else ()):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp

    def _set_up(self) -> PETSc.KSP:
        coarse = None
        if self._kind == "multigrid" and self._coarse and not user_options().hasName("pc_type"):
            coarse = self._coarse()
        is_two_point = coarse and coarse.operator is not None and coarse.preconditioner is None
        if is_two_point and self._scheme is not Scheme.DAMPED:
            self._scheme = Scheme.TWO_POINT
        self._settings = self._options(coarse)
        for margin in _MARGINS:
            ksp = self._new_ksp(coarse, margin)
            pc = ksp.getPC()
            factored = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
            code = pc.getFactorMatrix().getMumpsInfog(1) if factored else 0
            if self._kind == "multigrid" and self._exact_rows is not None and not user_chose():
                WithExactBlock(pc, self._exact_rows).install(ksp)
            if code >= 0:
                return ksp
            ksp.destroy()
            if code not in _WORKSPACE_ERRORS:
                break
        cause = {-10: "a singular matrix", -13: "too little memory"}.get(code, "see its manual")
        raise SolverError(
            f"MUMPS failed with error {code} ({cause}); try {flag('solver', 'iterative')}"
        )
