"""Our solutions as DOLFINx Functions, and a user's Function as a solution of ours."""

import math
import os
import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from ..._input.case import Case
from ..._mesh.distributed import Mesh, create, distribute, global_numbers, scatter_add
from ..._mesh.geometry import pull_back
from ..._model.discrete.bases import bases, lagrange_element, mixed_element
from ..._model.discrete.solved import Loads
from ..._model.quadrature.rules import Rule
from ..._proof.bounded import bounded
from ..._proof.integrals import accuracy_for, integrate
from ..._results.comparison import SHAPES
from ..._results.inputs import Vocabulary
from ..._results.results import ErrorBound, Solution
from ..._results.store.folder import field_name
from ..._solve.solve import solving
from ..._solve.textbook.ufl_problem import from_cells, to_cells
from ..._study import fields, plan
from ..._study.solve_step import Measured
from ..._system.cache import cache_folder
from ..._system.errors import InputError
from ..._system.parallel import collective_errors, deposit, fetch, largest, on_root
from . import read_back
from .user_mesh import UserMesh, own_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A change of basis at a high order moves nodal values by up to this share of the largest.
_ROUNDING = 1e-11


def solution(case: Case, measured: Measured, user: UserMesh | None) -> Solution:
    """The Functions of a case, on the user's own mesh if that is the one that was solved on."""
    solved = measured.solved
    discrete, mesh = solved.discrete, solved.mesh
    comm, base = mesh.comm, mesh.base
    target, numbers, rows = mesh.dolfinx, None, None
    if user and _is_the_users(mesh, user):
        target, numbers, rows = user.mesh, mesh.parent, user.rows
    elif base.origin.any():
        target = _in_true_coordinates(mesh)
        numbers = global_numbers(mesh.dolfinx.topology.index_map(mesh.cell.dim))
        rows = np.asarray(target.topology.original_cell_index)

    def function(
        element: basix.ufl._ElementBase | tuple[str, int], by_cell: np.ndarray, name: str
    ) -> fem.Function:
        if numbers is not None and rows is not None:
            by_cell = fetch(comm, deposit(comm, numbers, by_cell, mesh.size), rows)
        return from_cells(fem.functionspace(target, element), by_cell, name)

    velocity = mixed_element(mesh.cell.name, discrete.order).sub_elements[0]
    modal = solved.pressure_mixed.copy()
    modal[:, 0] += solved.loads.reference_pressure / discrete.bases.constant
    # Users expect the values of a pressure to be its values at nodes.
    variant = basix.LagrangeVariant.gll_warped
    nodal = basix.ufl.element("DG", mesh.cell.name, discrete.order - 1, lagrange_variant=variant)
    at_nodes = modal @ discrete.bases.modal.tabulate(nodal.basix_element.points).T
    continuous = lagrange_element(mesh.cell.name, discrete.order)
    pressure = solved.pressure_lagrange + solved.loads.reference_pressure
    indicators = np.sqrt(measured.bounded.shares)[:, None]
    return Solution(
        pressure_lagrange=function(continuous, pressure, "pressure_lagrange"),
        pressure_mixed=function(nodal, at_nodes, "pressure_mixed"),
        velocity_mixed=function(velocity, solved.velocity_mixed, "velocity_mixed"),
        indicators=function(("DG", 0), indicators, "indicators"),
        mesh=target,
        comparison=measured.row,
        _plot=partial(_plot, case, measured),
    )


def _is_the_users(mesh: Mesh, user: UserMesh) -> bool:
    """Whether the user's mesh was neither refined, split nor cut, and is on as many ranks."""
    return (
        mesh.size == mesh.base.size
        and np.array_equal(mesh.base.cells, user.base.cells)
        and mesh.comm.size == user.comm.size
    )


def _in_true_coordinates(mesh: Mesh) -> dolfinx.mesh.Mesh:
    geometry = mesh.dolfinx.geometry
    index_map = geometry.index_map()
    points = geometry.x[: index_map.size_local, : mesh.cell.dim] + mesh.base.origin
    cells = global_numbers(index_map)[geometry.dofmaps[0]]
    return create(mesh.base, mesh.comm, cells, points, mesh.parent, mesh.boundary).dolfinx


def _plot(case: Case, measured: Measured, path: str | os.PathLike[str] | None) -> "Figure | None":
    """Draw through files and a child process, as the report does. The ranks share the cache."""
    from ..._results.report.pictures import overview

    mesh = measured.solved.mesh
    folder = Path(on_root(mesh.comm, lambda: tempfile.mkdtemp(dir=cache_folder())))
    try:
        fields.save(folder, measured, adaptive=False)
        with collective_errors(mesh.comm, patient=True):
            source = folder / field_name(measured.row, adaptive=False)
            labels = Vocabulary(words=case.wording.words, case={"units": case.units.labels})
            return overview(source, path, labels) if mesh.comm.rank == 0 else None
    finally:
        if mesh.comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def error_bound(case: Case, pressure: fem.Function, solver: str) -> ErrorBound:
    """The bound for a continuous pressure, against a mixed solution of one order more."""
    if not isinstance(pressure, fem.Function) or pressure.ufl_shape:
        raise InputError(
            "bound: the pressure must be a scalar dolfinx.fem.Function; "
            "collapse a part of a mixed one"
        )
    pressure = read_back.whole(pressure)
    if math.isinf(read_back.polynomial_degree(pressure)):
        raise InputError(
            "bound: the pressure is not one polynomial of double precision in each cell, so its "
            "error cannot be bounded; interpolate it into a Lagrange space (for a macro element, "
            "on a refined mesh)"
        )
    own, base = pressure.function_space.mesh, case.darcy.mesh
    comm, degree = own.comm, max(int(read_back.polynomial_degree(pressure)), 1)
    order = max(min(degree + 1, plan.MAX_ORDER[base.cell.name]), degree)
    plan.check(case.darcy, plan.estimate(case.darcy, order, 0, solver), plan.available_memory(comm))
    axes = own_axes(own)
    with collective_errors(comm):
        rows, nodal = _at_our_nodes(case, pressure, order, axes)
    _read_back(case, pressure, order, axes, rows, nodal)
    mesh = distribute(base, comm)
    with solving([case.darcy], mesh, order, solver) as ((solved,), operators):
        nodal = (
            fetch(comm, deposit(comm, rows, nodal, base.size), mesh.parent)
            - solved.loads.reference_pressure
        )
        joined = _continuous(solved.loads, nodal)
        solved = replace(solved, pressure_lagrange=joined)
        sums = integrate(solved, accuracy_for(solved))
        limit = bounded(solved, sums, operators.carry, foreign=True)
    indicators = np.sqrt(limit.shares)[:, None]
    indicators = fetch(comm, deposit(comm, mesh.parent, indicators, base.size), rows)
    shape = "meshed" if case.drawn or base.cell.degree > 1 else ""
    return ErrorBound(
        error_bound=limit.bound.value,
        guaranteed=not limit.verdict.doubts,
        note="; ".join(limit.verdict.doubts) or SHAPES[shape],
        indicators=from_cells(fem.functionspace(own, ("DG", 0)), indicators, "indicators"),
    )


def _read_back(
    case: Case,
    pressure: fem.Function,
    order: int,
    axes: np.ndarray,
    rows: np.ndarray,
    nodal: np.ndarray,
) -> None:
    """Refuse a pressure unless the polynomials with these nodal values are that pressure."""
    own, base = pressure.function_space.mesh, case.darcy.mesh
    cells, points = read_back.some_cells(own), read_back.reference_points(base.cell)
    x = read_back.positions(own, cells, points)
    ours = np.zeros((*x.shape[:2], 1))
    if len(cells):
        relative = (x[..., axes] - base.origin).T
        rule = Rule(pull_back(base.cell, base.nodes[rows[cells]], relative))
        ours[..., 0] = rule.evaluate(bases(base.cell.name, order).nodal, nodal[cells]).T
    theirs = read_back.evaluated(pressure, cells, points)
    read_back.compare(own, "bound: the pressure", x, ours=ours, theirs=theirs)


def _continuous(loads: Loads, nodal: np.ndarray) -> np.ndarray:
    """Nodal values by cell, averaged between the cells. They may differ only by rounding."""
    comm, dofmap = loads.mesh.comm, loads.discrete.lagrange_space.dofmap
    sums = scatter_add(dofmap.index_map, 1, dofmap.list, nodal)
    counts = scatter_add(dofmap.index_map, 1, dofmap.list, np.ones(nodal.shape))
    joined = (sums / counts)[dofmap.list]
    gap = largest(comm, np.nan_to_num(np.abs(joined - nodal), nan=np.inf))
    size = largest(comm, np.abs(nodal)) + abs(loads.reference_pressure)
    if not gap <= _ROUNDING * size:
        raise InputError(
            "bound: the pressure is not continuous, or not finite; "
            "give a Lagrange Function whose ghosts are up to date"
        )
    return np.asarray(joined)


def _at_our_nodes(
    case: Case, pressure: fem.Function, order: int, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The base cell of each of a Function's local cells, and its values at our Lagrange nodes."""
    from scipy.spatial import KDTree

    own, base, cell = pressure.function_space.mesh, case.darcy.mesh, case.darcy.mesh.cell
    nodes = own.geometry.x[own.geometry.dofmaps[0]][..., axes]
    other = InputError(
        "bound: the pressure lives on another mesh than the problem; pass its mesh to make_problem"
    )
    if (
        nodes.shape[1:] != base.nodes.shape[1:]
        or own.topology.index_map(cell.dim).size_global != base.size
    ):
        raise other
    nodes = nodes - base.origin
    rows = KDTree(base.nodes.mean(axis=1)).query(nodes.mean(axis=1))[1]
    # The same cell may list its vertices in another order there.
    gaps = np.abs(base.nodes[rows, :, None] - nodes[:, None]).max(axis=3)
    if np.any(gaps.min(axis=2) > 1e-12 * base.extent.max() + 1e-15 * np.abs(base.origin).max()):
        raise other
    orders, which = np.unique(
        gaps.argmin(axis=2)[:, : len(cell.vertices)], axis=0, return_inverse=True
    )
    points = lagrange_element(cell.name, order).basix_element.points
    coefficients = to_cells(pressure)
    nodal = np.empty((len(rows), len(points)))
    for index, vertices in enumerate(orders):
        basis = pressure.function_space.element.basix_element.tabulate(
            0, cell.inside(cell.vertices[vertices], points)
        )
        nodal[which == index] = coefficients[which == index] @ basis[0, :, :, 0].T
    return rows, nodal
