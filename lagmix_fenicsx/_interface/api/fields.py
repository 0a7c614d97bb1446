"""Our solutions as DOLFINx Functions."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import basix.ufl
import numpy as np
from dolfinx import fem

from ..._input.case import Case
from ..._mesh.distributed import Mesh, create, global_numbers
from ..._mesh.keeping import SMALL
from ..._model.discrete.bases import lagrange_element, mixed_element
from ..._results.inputs import Vocabulary
from ..._results.results import Solution
from ..._results.store.folder import field_name
from ..._solve.textbook.ufl_problem import from_cells
from ..._study import fields
from ..._study.solve_step import Measured
from ..._system.cache import cache_folder
from ..._system.parallel import collective_errors, deposit, fetch, on_root
from .user_mesh import UserMesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def solution(case: Case, measured: Measured, user: UserMesh | None) -> Solution:
    """The Functions of a case, on the user's own mesh if that is the one that was solved on."""
    solved = measured.solved
    discrete, mesh = solved.discrete, solved.mesh
    comm, base = mesh.comm, mesh.base
    target, numbers, rows = mesh.dolfinx, None, None
    if user and _is_the_users(mesh, user):
        target, numbers, rows = user.mesh, mesh.parent, user.rows
    elif base.origin.any() or mesh.size <= SMALL:  # A small mesh is kept, and the user may move it.
        copy = in_true_coordinates(mesh)
        target, numbers, rows = copy.dolfinx, _cell_numbers(mesh), copy.parent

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
    """Whether the user's mesh was neither refined, split nor cut, and is on as many ranks.

    A mesh of single precision cannot carry our Functions, so it does not count.
    """
    return (
        mesh.size == mesh.base.size
        and np.array_equal(mesh.base.cells, user.base.cells)
        and mesh.comm.size == user.comm.size
        and user.mesh.geometry.x.dtype == np.float64
    )


def _cell_numbers(mesh: Mesh) -> np.ndarray:
    return global_numbers(mesh.dolfinx.topology.index_map(mesh.cell.dim))


def in_true_coordinates(mesh: Mesh) -> Mesh:
    """A copy for the user, in which each cell's parent is its global number in the given mesh."""
    geometry = mesh.dolfinx.geometry
    index_map = geometry.index_map()
    points = geometry.x[: index_map.size_local, : mesh.cell.dim] + mesh.base.origin
    cells = global_numbers(index_map)[geometry.dofmaps[0]]
    return create(mesh.base, mesh.comm, cells, points, _cell_numbers(mesh), mesh.boundary)


def _plot(case: Case, measured: Measured, path: str | os.PathLike[str] | None) -> "Figure | None":
    """Draw through files and a child process, as the report does."""
    from ..._results.report.pictures import rendered, saved

    mesh = measured.solved.mesh
    folder = Path(on_root(mesh.comm, lambda: tempfile.mkdtemp(dir=cache_folder())))
    try:
        fields.save(folder, measured, adaptive=False)
        with collective_errors(mesh.comm, patient=True):
            source = folder / field_name(measured.row, adaptive=False)
            labels = Vocabulary(words=case.wording.words, case={"units": case.units.labels})
            return (
                saved(rendered("overview", source, labels), path) if mesh.comm.rank == 0 else None
            )
    finally:
        if mesh.comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
