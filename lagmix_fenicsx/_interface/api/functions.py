"""The public functions. Importing this module starts neither MPI nor DOLFINx."""

from __future__ import annotations

import atexit
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._image.results import ImageResults
from ..._input.built_in import PROBLEMS
from ..._results.checked import CheckVerdict
from ..._results.comparison import Comparison
from ..._results.error_bound import ErrorBound
from ..._results.results import Results, Solution
from ..._results.store.folder import FolderOptions, lock
from ..._results.study import Study
from ..._system import environment
from ..._system.errors import InputError, LagmixError, ReportWarning, SolverError
from ..._system.notices import Notice

if TYPE_CHECKING:
    from dolfinx.fem import DirichletBC
    from dolfinx.mesh import MeshTags
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ..._input.case import Case
    from ..._input.source import Source
    from ..._study.requests import Numbers
    from ..._system.parallel import Comm
    from .user_mesh import UserMesh
    from .watched import Watched

type _Path = str | os.PathLike[str]


class Problem:
    """A checked problem on a mesh. Make one with `load_problem` or `make_problem`."""

    def __init__(
        self, case: Case, comm: Comm, user: UserMesh | None = None, watched: Watched | None = None
    ):
        self._case, self._comm, self._user, self._watched = case, comm, user, watched

    @property
    def name(self) -> str:
        return self._case.name

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or changed while the problem was read."""
        return tuple(str(notice) for notice in self._case.notices)

    def plot(self, path: _Path | None = None) -> Figure | None:
        """Draw the mesh with its regions, boundaries and conditions, and save that if asked.

        All ranks call this together. Rank 0 gets a Matplotlib figure, and the others None.
        """
        with _collective(self._comm) as ranks:
            from ..._results.report.pictures import saved
            from ..._study import preview
            from ..._system.parallel import collective_errors

            with collective_errors(ranks, patient=True):
                if ranks.rank > 0:
                    return None
                return saved(preview.figure(self._case.darcy.mesh, self._case), path)

    def _stale_data(self, comm: Comm) -> list[str]:
        """Warn of any Constant or Function that has changed, and return that warning."""
        changed = self._watched.changed(comm) if self._watched else []
        if not changed:
            return []
        text = (
            f"a Constant or Function of {' and '.join(changed)} has changed since make_problem, "
            "and the results are for its earlier values (call make_problem again for the new ones)"
        )
        if comm.rank == 0:
            warnings.warn(f"{text[0].upper()}{text[1:]}.", stacklevel=3)
        return [text]

    def __repr__(self) -> str:
        return "\n".join([f"Problem {self.name!r} on {self._case.darcy.mesh}", *self.notices])


def load_problem(
    source: _Path = "paper",
    *,
    mesh: _Path | None = None,
    cells: str | None = None,
    parameters: Mapping[str, float] | None = None,
    comm: Comm | None = None,
) -> Problem:
    """Read a case file, or take a built-in problem by name.

    Args:
        source: A case file, or "paper", "smooth", "harmonic", "l-shape" or "checkerboard".
        mesh: A mesh file or built-in mesh to use in place of the problem's own.
        cells: "triangle" or "tetrahedron" splits the mesh.
        parameters: Values to use in place of those under [parameters].
        comm: The ranks that call this together; by default all.
    """
    named = isinstance(source, str) and (
        source in PROBLEMS or not ("." in source or os.path.exists(source))
    )
    with _collective(comm) as ranks:
        from ..._input.source import Source

        file = None if mesh is None else os.fspath(mesh)
        return _load(
            ranks,
            Source(str(source) if named else Path(source), file, cells, dict(parameters or {})),
        )


def make_problem(
    mesh: Any = None,
    *,
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
    bcs: DirichletBC | Sequence[DirichletBC] | None = None,
    comm: Comm | None = None,
    **keys: Any,
) -> Problem:
    """Build a problem from the keys of a case file, with dictionaries for its tables.

    Args:
        mesh: What a case file takes, a DOLFINx mesh, or the `MeshData` of `dolfinx.io.gmsh`. Leave
            it out if you give `shapes`.
        cell_tags: With a DOLFINx mesh, the `MeshTags` of its regions.
        facet_tags: Those of its boundaries.
        bcs: With a DOLFINx mesh, a `DirichletBC` or a list. Their boundaries are called "bc0",
            "bc1" and so on, and a boundary with no condition has no flow.
        comm: The ranks that call this together; by default the mesh's, or all.
        keys: A datum may also be a `Constant`, a UFL expression, a Function, an array by cell or
            on a grid, or a function of points. `variable`, `units`, `title`, `author` and `project`
            set the words and labels of messages and of the report.
    """
    with _collective(comm or getattr(getattr(mesh, "mesh", mesh), "comm", None)) as ranks:
        from .agreement import refuse_unequal
        from .user_data import read
        from .watched import Watched

        watched = Watched()
        source, user = read(
            mesh, cell_tags=cell_tags, facet_tags=facet_tags, bcs=bcs, keys=keys, watched=watched
        )
        assert isinstance(source.case, Mapping)
        refuse_unequal(ranks, source.case)
        return _load(ranks, source, user, watched)


def solve(
    problem: Problem,
    order: int = 1,
    refinements: int = 0,
    *,
    solver: str = "auto",
    comm: Comm | None = None,
) -> Solution:
    """Solve one case by both methods, and return the solutions as DOLFINx Functions.

    Raises:
        SolverError: If a solve fails.
    """
    with _collective(comm or problem._comm) as ranks:
        from ..._study import requests
        from .fields import solution

        problem._stale_data(ranks)
        measured = requests.solve(problem._case, ranks, order, refinements, solver)
        return solution(problem._case, measured, problem._user)


def bound(
    problem: Problem,
    pressure: Any = None,
    *,
    velocity: Any = None,
    within: float | None = None,
    solver: str = "auto",
) -> ErrorBound:
    """Bound the error of an approximation from both sides, however it was computed.

    The error is that of its velocity, cell by cell, in the energy norm.

    Args:
        pressure: A scalar Function or UFL expression on the problem's mesh. It may be
            discontinuous, and may miss its boundary values. A Python function of points gets an
            estimate.
        velocity: The same for u = -K grad p. If both are given, the error is this one's, and the
            pressure serves for the outputs.
        within: Refine our own solution until `error_bound` is at most this times `lower_bound`.
    """
    if not isinstance(problem, Problem):
        raise InputError("bound: give the problem first, as in bound(make_problem(...), pressure)")
    with _collective(problem._comm) as ranks:
        from ..._study.requests import RunOptions
        from .user_solution import error_bound

        objects = {"pressure": pressure, "velocity": velocity}
        case, solver = problem._case, RunOptions(solver).solver
        notes = problem._stale_data(ranks)
        if problem._watched and problem._watched.interpolated:
            keys = " and ".join(problem._watched.interpolated)
            notes.append(f"the bound is for the {keys} as interpolated in the given Functions")
        found = error_bound(case, ranks, problem._user, objects, within, solver)
        return replace(found, note="; ".join(filter(None, [found.note, *notes])))


def compare(
    problem: Problem,
    order: int = 1,
    refinements: int = 0,
    *,
    solver: str = "auto",
    comm: Comm | None = None,
) -> Comparison:
    """Solve one case by both methods, distributed over all ranks.

    Raises:
        SolverError: If a solve fails.
    """
    if any(isinstance(value, Iterable) or value is None for value in (order, refinements)):
        raise InputError(
            "compare takes one order and one number of refinements; use sweep for more"
        )
    results = sweep(problem, order, refinements, solver=solver, distribute=True, comm=comm)
    if results.failures:
        raise SolverError(results.failures[0].cause)
    return results.rows[0]


def sweep(
    problem: Problem | None = None,
    orders: Numbers | None = None,
    refinements: Numbers | None = None,
    *,
    solver: str = "auto",
    out: _Path | None = None,
    overwrite: bool = False,
    figures: bool = True,
    fields: str | None = None,
    distribute: bool = False,
    check: bool = False,
    comm: Comm | None = None,
) -> Results:
    """Solve every combination of orders and refinements; with no arguments, the paper's cases.

    The arguments are those of the command line, but nothing is written unless `out` is given.
    Every rank gets the same results. `comm` defaults to the problem's own.
    """
    problem = problem or load_problem(comm=comm)
    with _collective(comm or problem._comm) as ranks:
        from ..._study import requests

        options = requests.RunOptions(
            solver,
            fields,
            distribute,
            check,
            out=_folder(out),
            overwrite=overwrite,
            figures=figures,
        )
        problem._stale_data(ranks)
        return requests.sweep(problem._case, ranks, orders, refinements, options)


def certify(
    problem: Problem | None = None,
    tol: float | None = None,
    *,
    digits: int | None = None,
    order: int | None = None,
    max_unknowns: int | None = None,
    max_seconds: float | None = None,
    solver: str = "auto",
    out: _Path | None = None,
    overwrite: bool = False,
    figures: bool = True,
    fields: str | None = None,
    check: bool = False,
    comm: Comm | None = None,
) -> Results:
    """Refine until each output's half-width is at most `tol` times its value.

    With no outputs, refine until the guaranteed error is at most `tol` times the velocity's norm.
    The default is 1e-3. In place of `tol`, `digits` asks for a relative half-width of
    5 * 10^-digits on every output or, with none, on every named answer.

    Check `ok` on the results: when a budget runs out they hold the best step so far.
    """
    problem = problem or load_problem(comm=comm)
    with _collective(comm or problem._comm) as ranks:
        from ..._study import requests

        options = requests.RunOptions(
            solver, fields, check=check, out=_folder(out), overwrite=overwrite, figures=figures
        )
        wanted = requests.CertifyOptions(tol, digits, order, max_unknowns, max_seconds)
        problem._stale_data(ranks)
        results, best = requests.certify(problem._case, ranks, wanted, options)
        from .fields import solution

        return replace(
            results, solution=solution(problem._case, best, problem._user) if best else None
        )


def study(
    problem: Problem,
    variants: Any,
    tol: float | None = None,
    *,
    out: _Path | None = None,
    overwrite: bool = False,
    figures: bool = True,
    comm: Comm | None = None,
) -> Study:
    """Certify a problem for several sets of values of its parameters.

    Args:
        variants: A list of dictionaries, a DataFrame or a CSV file. A column `name` names them.
        out: A folder for the results. A variant that is finished there is not solved again.
    """
    with _collective(comm or problem._comm) as ranks:
        from ..._input.variants import combined, read
        from ..._study import parameter_study, requests
        from ..._system.parallel import on_root

        def solve(case: Case, own_ranks: Comm, folder: Path | None) -> Results:
            options = requests.RunOptions(
                out=folder, overwrite=overwrite, archive=True, figures=figures
            )
            return requests.certify(case, own_ranks, requests.CertifyOptions(tol), options)[0]

        def warn_of_new(notices: Iterable[Notice]) -> None:
            new = [notice for notice in notices if notice not in problem._case.notices]
            _warn(ranks, new, stacklevel=5)

        listed = combined(on_root(ranks, lambda: read(variants)), lists={})
        problem._stale_data(ranks)
        source = problem._case.source
        cases = parameter_study.load(ranks, source, listed, in_simplices=True, max_seconds=None)
        return cases.run(
            ranks,
            _folder(out),
            solve,
            request=repr([tol, figures]),
            tell=warn_of_new,
            overwrite=overwrite,
            figures=figures,
        )


def effective(
    array: ArrayLike,
    axes: str = "xyz",
    periodic: bool = False,
    spacing: ArrayLike | Sequence[ArrayLike] | None = None,
    split: int = 1,
    tol: float | None = None,
    *,
    out: _Path | None = None,
    overwrite: bool = False,
    figures: bool = True,
    comm: Comm | None = None,
) -> ImageResults:
    """Guaranteed intervals for the effective conductivity of an image or a rectilinear grid.

    Args:
        array: Conductivities, shaped (ny, nx) or (nz, ny, nx); 0 does not conduct. A tuple
            (kx, ky) or (kx, ky, kz) of such arrays gives a diagonal tensor. Only rank 0's is read.
        axes: The directions to solve for. In 2D, "xyz" means x and y.
        periodic: Whether the image is a periodic cell, which gives the full tensor. Otherwise each
            direction has fixed values on its two ends, and no flow through the sides.
        spacing: The size of a voxel: one number, or (dx, dy, dz), where each may be a list with a
            width for every layer.
        split: Into how many parts each voxel is divided along each axis.
        tol: Split further until each conductivity's half-width is at most this share of it.
        out: A folder for the results and the report. Without it, nothing is written.
        overwrite: Whether to start afresh in that folder.
        figures: Whether to write the report.
        comm: The ranks that make this call together; by default all.

    Returns:
        The results, with the answers in `best.outputs`. With `tol`, check `ok`.
    """
    with _collective(comm) as ranks:
        from ..._image.image import checked_image
        from ..._image.reading import Described
        from ..._image.run import ImageRequest, prepare, solve

        request = ImageRequest(axes=axes, periodic=periodic, split=split, tolerance=tol)
        prepared = prepare(ranks, lambda: Described(checked_image(array, spacing)), request)
        options = FolderOptions(out=_folder(out), overwrite=overwrite, figures=figures)
        return solve(ranks, prepared, options)


def check(folder: _Path, *, comm: Comm | None = None) -> CheckVerdict:
    """Prove the numbers of an output folder again, with an independent program.

    All ranks take part. The verdict also goes into the folder's report, if that can be written.
    """
    with _collective(comm) as ranks:
        from ..._study.checking import check_folder

        return check_folder(Path(folder), ranks)


def load_results(folder: _Path) -> Results | ImageResults:
    """Read an output folder."""
    from ..._image import store
    from ..._results.store import records
    from ..._results.store.parameter_study import holds_study

    path = Path(folder)
    if holds_study(path):
        raise InputError(f"{path}: this is a study; name the subfolder of one of its variants")
    return store.load(path) if store.holds_image(path) else records.load(path)


def write_report(folder: _Path) -> Path:
    """Rebuild the figures, tables and page of an output folder, and return the page's path.

    This solves nothing. Under MPI, call it on one rank.
    """
    from ..._paper import page as paper_page
    from ..._results.report.page import build_study
    from ..._results.store.parameter_study import holds_study

    path = Path(folder)
    if holds_study(path):
        build_study(path)
        return path / "report.html"
    results = load_results(path)
    with lock(path):
        if isinstance(results, ImageResults):
            from ..._image import report

            report.build(path, results)
        else:
            for note in paper_page.build(path, results):
                warnings.warn(note, ReportWarning, stacklevel=2)
    return path / "report.html"


def _folder(out: _Path | None) -> Path | None:
    return None if out is None else Path(out)


def _load(
    comm: Comm, source: Source, user: UserMesh | None = None, watched: Watched | None = None
) -> Problem:
    from ..._input.case import load_case

    case = load_case(comm, source)
    _warn(comm, case.notices)
    return Problem(case, comm, user, watched)


def _warn(comm: Comm, notices: Iterable[Notice], stacklevel: int = 4) -> None:
    for notice in notices:
        if notice.is_warning and comm.rank == 0:
            warnings.warn(notice.text, stacklevel=stacklevel)


@contextmanager
def _collective(comm: Comm | None) -> Iterator[Comm]:
    """Work with one BLAS thread, and leave no rank waiting after a crash.

    Our matrices are small, so BLAS's threads would mostly wait for each other. The limit reaches
    only the libraries that are loaded: the check loads those of NumPy, Basix and PETSc. SciPy's
    serves only for images, whose solver sets the limit again.
    """
    environment.check()
    from mpi4py import MPI
    from threadpoolctl import threadpool_limits

    from ..._solve.petsc.linear import as_guest

    try:
        with as_guest(), threadpool_limits(1):
            yield comm or MPI.COMM_WORLD
    except LagmixError:
        raise
    except BaseException:
        if MPI.COMM_WORLD.size > 1:
            # On its exit this rank must end the others, before PETSc's finaliser waits for them.
            atexit.register(_abort, MPI.COMM_WORLD)
        raise


def _abort(comm: Comm) -> None:
    sys.stdout.flush()
    time.sleep(0.1)  # for the launcher to pass the traceback on
    comm.Abort(1)
