"""The plain solvers: each method as one system, assembled by DOLFINx and factored by MUMPS."""

from collections.abc import Callable

import dolfinx
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._mesh.geometry import chunks
from .._system.errors import SolverError
from .._system.parallel import largest, norm
from . import mixed
from .boundary import scatter_add
from .compiled import dolfinx_forms, weak_forms
from .condensed import ACCEPTED
from .discrete import Discrete
from .linear import Solver, Statistics

_PASSES = 3


def solve_lagrange(discrete: Discrete) -> tuple[np.ndarray, Statistics]:
    """The pressure's coefficients in each cell."""
    space, given, unit = discrete.lagrange_space, discrete.dirichlet, _unit(discrete)
    pins = space.dofmap.list[discrete.anchors, 0]
    fixed = given.fixed | (scatter_add(space.dofmap.index_map, 1, pins, np.ones(len(pins))) > 0)
    load = -discrete.flux_load / unit
    solution, statistics = _solve(discrete, "lagrange", space, unit, fixed, given.values, load)
    return solution[space.dofmap.list], statistics


def solve_mixed(discrete: Discrete) -> tuple[np.ndarray, Statistics]:
    """The velocity's and then the pressure's coefficients in each cell."""
    mesh, trace, unit = discrete.mesh, discrete.trace, _unit(discrete)
    element = mixed.element(mesh.cell.name, discrete.order)
    space, velocity = fem.functionspace(mesh.dolfinx, element), element.sub_elements[0].dim
    dofs, sign = space.dofmap.list, discrete.orientation[:, None]

    load, values, fixed = np.zeros((3, *dofs.shape))
    for patch in discrete.pressure_patches:
        span = trace.span(patch.side)
        load[patch.cells, span] = (
            -sign[patch.cells] * patch.project(trace) @ trace.coupling[span, span]
        )
    for patch in discrete.flux_patches:
        span = trace.span(patch.side)
        moments = sign[patch.cells] * patch.integrate(trace.basis(patch.facet_points)) / unit
        values[patch.cells, span] = np.linalg.solve(trace.coupling[span, span], moments.T).T
        fixed[patch.cells, span] = 1
    fixed[discrete.anchors, velocity] = 1

    # DOLFINx orients each facet's basis by global vertex numbers; ours is the reference cell's.
    mesh.dolfinx.topology.create_entity_permutations()
    turns = mesh.dolfinx.topology.get_cell_permutation_info()
    rt = space.sub(0).element

    def turn(transformation: Callable[..., None], by_cell: np.ndarray) -> None:
        if len(turns):
            part = np.ascontiguousarray(by_cell[:, :velocity])
            transformation(part.reshape(-1), turns, 1)
            by_cell[:, :velocity] = part

    turn(rt.T_apply, load)
    turn(rt.Tt_inv_apply, values)
    load, values, fixed = (
        scatter_add(space.dofmap.index_map, 1, dofs, v) for v in (load, values, fixed)
    )
    solution, statistics = _solve(discrete, "mixed", space, unit, fixed > 0, values, load)
    coefficients = solution[dofs]
    turn(rt.Tt_apply, coefficients)
    coefficients[:, :velocity] *= unit
    return coefficients, statistics


def _unit(discrete: Discrete) -> float:
    """A permeability between the extremes, in units of which the system is well scaled."""
    comm, scale = discrete.mesh.comm, discrete.scale
    return float(np.sqrt(largest(comm, scale) / largest(comm, 1 / scale)))


def _forms(
    discrete: Discrete, method: str, space: fem.FunctionSpace, unit: float
) -> list[fem.Form]:
    """The compiled forms, bound to this mesh and its data."""
    mesh, functions = discrete.mesh.dolfinx, {}
    for name, coefficient in weak_forms(discrete.variant, method)[2].items():
        function = fem.Function(fem.functionspace(mesh, coefficient.ufl_element()))
        dofmap = function.function_space.dofmap
        nodal = function.x.array.reshape(-1, dofmap.bs)
        for part in chunks(*dofmap.list.shape):
            values = discrete.packed(part, unit, (name,))[name]
            nodal[dofmap.list[part]] = values.reshape(len(values), -1, dofmap.bs)
        functions[coefficient] = function
    return [
        fem.create_form(code, [space] * rank, mesh, {}, functions, {})
        for code, rank in zip(dolfinx_forms(discrete.variant, method), (2, 1), strict=True)
    ]


def _imbalance(
    a: fem.Form, space: fem.FunctionSpace, load: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Lagrange's residual from differences of pressure, given this rank's share of the load.

    In a plain product, rounding acts as a source wherever the permeability is high.
    """
    share = fem.assemble_matrix(a)
    rows = np.repeat(np.arange(len(share.indptr) - 1, dtype=np.int32), np.diff(share.indptr))
    ours = share.data != 0  # the other entries await other ranks
    rows, columns, entries = rows[ours], share.indices[ours], share.data[ours]

    def residual(pressure: np.ndarray) -> np.ndarray:
        flows = np.bincount(rows, entries * (pressure[columns] - pressure[rows]), len(load))
        return scatter_add(space.dofmap.index_map, 1, np.arange(len(load)), load - flows)

    return residual


def _solve(
    discrete: Discrete,
    method: str,
    space: fem.FunctionSpace,
    unit: float,
    fixed: np.ndarray,
    values: np.ndarray,
    boundary_load: np.ndarray,
) -> tuple[np.ndarray, Statistics]:
    from dolfinx.fem.petsc import assemble_matrix  # slow to import, and needed only here

    a, linear = _forms(discrete, method, space, unit)
    comm, owned = discrete.mesh.comm, space.dofmap.index_map.size_local
    solution = fem.Function(space)
    solution.x.array[:] = values
    bcs = [fem.dirichletbc(solution, np.flatnonzero(fixed).astype(np.int32))]
    matrix = assemble_matrix(a, bcs=bcs)
    matrix.assemble()
    vector = fem.assemble_vector(linear)
    imbalance = _imbalance(a, space, vector.array.copy()) if method == "lagrange" else None
    fem.apply_lifting(vector.array, [a], [bcs])
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    load = np.where(fixed, values, vector.array + boundary_load)[:owned]

    solver = Solver(matrix, "lu", discrete.mesh.cell.dim)
    x, product = matrix.createVecs()
    residual = load
    try:
        for _ in range(_PASSES):
            x.array[:] += solver.solve(residual, 1e-12)
            solution.x.array[:owned] = x.array_r
            solution.x.scatter_forward()
            matrix.mult(x, product)
            residual = load - product.array_r
            if imbalance:
                sharper = (imbalance(solution.x.array) + boundary_load)[:owned]
                residual = np.where(fixed[:owned], residual, sharper)
        size = matrix.norm(PETSc.NormType.INFINITY) * x.norm() + norm(comm, load)
        relative = norm(comm, residual) / max(size, 1e-300)
        if not relative <= ACCEPTED:
            raise SolverError(
                f"{solver.method} left a relative residual of {relative:.1e}, above the limit of "
                f"{ACCEPTED:g}; check PETSC_OPTIONS, or try --solver auto"
            )
        return np.array(solution.x.array), solver.statistics(relative)
    finally:
        x.destroy()
        product.destroy()
        solver.close()
