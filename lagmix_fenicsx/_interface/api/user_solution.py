"""A user's own pressure or velocity, and the bound on its error."""

import math
from dataclasses import replace
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..._input.case import Case
from ..._mesh import overlay
from ..._mesh.base import BaseMesh
from ..._mesh.cells import Cell
from ..._mesh.distributed import distribute
from ..._mesh.geometry import CellGeometry, Points, are_affine
from ..._mesh.internals import is_same_mesh
from ..._model.discrete.approximation import Approximation, CellPolynomials
from ..._model.fields import values
from ..._results import doubts
from ..._results.error_bound import ErrorBound
from ..._study.foreign import Given, judge
from ..._system.errors import InputError, located
from ..._system.parallel import Comm, largest, on_first, on_root
from . import read_back, user_data, user_functions
from .fields import in_true_coordinates
from .rounding import without_levels
from .user_mesh import UserMesh, cell_of, own_axes

# What is no polynomial is followed by polynomials of this degree.
_SAMPLING_DEGREE = 4
# An expression is its interpolant if the two agree to this share of its largest value.
_SAME = 1e-11


class _Cells:
    """The cells of a DOLFINx mesh on all ranks, and the one in which each base cell lies."""

    def __init__(self, mesh: Mesh, base: BaseMesh):
        self.mesh, self.cell, self.axes = mesh, cell_of(mesh), own_axes(mesh)
        index_map = mesh.topology.index_map(self.cell.dim)
        self._owned = index_map.size_local
        self.local_count = self._owned + index_map.num_ghosts
        self.numbers = index_map.local_to_global(np.arange(self.local_count, dtype=np.int32))
        nodes = mesh.geometry.x[:, self.axes][mesh.geometry.dofmaps[0]]
        if self.cell.dim == base.cell.dim:
            nodes -= base.origin
        self.nodes, self.base = self.gathered(nodes), base
        self.owners, self.affine, self.extent = on_root(mesh.comm, self._compared_with_base)

    def _compared_with_base(self) -> tuple[np.ndarray, bool, np.ndarray]:
        """Each base cell's owner, whether all cells are affine, and the sides of their box."""
        cell, nodes, base = self.cell, self.nodes, self.base
        owners = overlay.owners(cell, nodes, base.nodes) if cell.dim == base.cell.dim else None
        if owners is None or not _are_filled(cell, nodes, owners, base):
            raise InputError(
                "it lives on another mesh than the problem; pass its mesh to make_problem"
            )
        return owners, bool(are_affine(cell, nodes).all()), np.ptp(nodes, axis=(0, 1))

    def gathered(self, by_local_cell: np.ndarray) -> np.ndarray:
        whole = on_first(self.mesh.comm, by_local_cell[: self._owned])
        return on_root(self.mesh.comm, lambda: whole)

    def indicators(self, shares: np.ndarray) -> fem.Function:
        """The Function whose squares are the base cells' shares, added up in each of these."""
        summed = on_root(self.mesh.comm, lambda: np.bincount(self.owners, shares, len(self.nodes)))
        space = fem.functionspace(self.mesh, ("DG", 0))
        function = fem.Function(space, name="indicators", dtype=self.mesh.geometry.x.dtype)
        function.x.array[space.dofmap.list[:, 0]] = np.sqrt(summed[self.numbers])
        return function


def _are_filled(cell: Cell, nodes: np.ndarray, owners: np.ndarray, base: BaseMesh) -> bool:
    """Whether the base cells roughly fill those in which they lie. A much larger mesh fails."""
    volumes = cell.volume * np.abs(CellGeometry(cell, nodes, cell.centre).det[0])
    return bool(np.all(np.bincount(owners, base.volumes)[owners] > volumes[owners] / 2))


def error_bound(
    case: Case,
    comm: Comm,
    user: UserMesh | None,
    objects: dict[str, Any],
    within: float | None,
    solver: str,
) -> ErrorBound:
    """The bound for the objects that are given as the "pressure" and the "velocity"."""
    base, found, cells = case.darcy.mesh, {}, None
    if all(given is None for given in objects.values()):
        raise InputError("bound: give a pressure, or a velocity as velocity=...")
    for name, given in objects.items():
        with located(f"bound: the {name}"):
            rank = int(name == "velocity")
            if given is None:
                continue
            _check_kind(given, rank, base.cell.dim)
            if functions := extract_coefficients(given) if _is_ufl(given) else []:
                cells = _Cells(_mesh_of(functions), base)
                found[name] = _of_functions(given, cells)
            else:
                found[name] = _of_formula(given, rank, base, user)
    velocity, notes = found.get("velocity"), []
    if cells and np.any(cells.extent > (1 + 1e-6) * base.extent):
        notes.append("its mesh reaches beyond the problem's, and only the part within is measured")
    if velocity and (factor := case.units.factor("flux")) != 1:
        in_own_unit = velocity.at
        velocity = replace(velocity, at=lambda parent, x: factor * in_own_unit(parent, x))
        notes.append(f"the velocity is read in {case.units.own['flux']}, the unit of a flux")

    comm = cells.mesh.comm if cells else comm
    judged = judge(case, comm, Given(found.get("pressure"), velocity), within, solver)
    cells = cells or _Cells(
        user.mesh if user else in_true_coordinates(distribute(base, comm)).dolfinx, base
    )
    ends = replace(judged.ends, note="; ".join(filter(None, [judged.ends.note, *notes])))
    return ErrorBound(**vars(ends), indicators=cells.indicators(judged.shares))


def _is_ufl(given: object) -> bool:
    return isinstance(given, ufl.core.expr.Expr)


def _check_kind(given: Any, rank: int, dim: int) -> None:
    """Refuse an object that is no scalar field, or for the rank 1, no vector field."""
    wanted = "a vector-valued" if rank else "a scalar"
    remedy = f"give {wanted} dolfinx.fem.Function, UFL expression or Python function of points"
    if not _is_ufl(given):
        if not callable(given) or isinstance(given, ufl.Form | type):
            raise InputError(f"it is of the type {type(given).__name__}; {remedy}")
        return
    if extract_arguments(given) or given.ufl_free_indices:
        raise InputError(f"it holds a trial or test function, or a free index; {remedy}")
    is_mixed = isinstance(given, fem.Function) and given.ufl_element().is_mixed
    if is_mixed:
        raise InputError("it lives in a mixed space; give one of its parts, such as w.sub(1)")
    if len(given.ufl_shape) != rank or given.ufl_shape not in ((), (dim,), (3,)):
        other = "as the pressure, which comes first" if rank else "as velocity=..."
        raise InputError(
            f"its values have the shape {given.ufl_shape}; {remedy}, or pass this one {other}"
        )


def _mesh_of(functions: list[Any]) -> Mesh:
    if not all(isinstance(function, fem.Function) for function in functions):
        raise InputError("it holds a UFL coefficient that has no values; use dolfinx.fem.Function")
    mesh: Mesh = functions[0].function_space.mesh
    if not all(is_same_mesh(function.function_space.mesh, mesh) for function in functions):
        raise InputError("its Functions live on several meshes; interpolate them on one")
    return mesh


def _of_functions(given: Any, cells: _Cells) -> Approximation:
    """A Function, or an expression that holds some, from its values at nodes in each cell."""
    whole = {part: _up_to_date(part) for part in extract_coefficients(given)}
    expression = apply_derivatives(apply_algebra_lowering(ufl.replace(given, whole)))
    expression = without_levels(expression)
    is_function = isinstance(expression, fem.Function)
    is_macro = is_function and _is_macro(expression)
    degree = read_back.polynomial_degree(expression)
    is_polynomial = is_macro or math.isfinite(degree)
    is_piola = bool(expression.ufl_shape) and not cells.affine
    if is_macro:
        element = expression.function_space.element.basix_element
        degree = element.degree
    else:
        degree = int(degree) if is_polynomial else _SAMPLING_DEGREE
        of_jacobian = cells.cell.dim * cells.cell.degree if is_piola else 0
        element = user_functions.inner_element(cells.cell, degree + of_jacobian)

    others = read_back.reference_points(cells.cell)
    sampled = _values(expression, cells, np.vstack([element.points, others]))
    nodal, at_others = np.split(sampled, [element.dim], axis=1)
    own_nodes = cells.nodes[cells.numbers]
    if is_piola:
        nodal = nodal * CellGeometry(cells.cell, own_nodes, element.points).det.T[..., None]
    polynomials = CellPolynomials(
        cells.cell, cells.nodes, element, cells.gathered(nodal), is_piola=is_piola
    )
    doubt = "" if is_polynomial else doubts.NO_POLYNOMIAL
    if is_function and is_polynomial:
        _read_back(expression, polynomials, cells)
    elif is_polynomial:
        comm, missed = cells.mesh.comm, np.zeros(0)
        if len(own_nodes):
            x = CellGeometry(cells.cell, own_nodes, others).x
            missed = np.abs(polynomials.at(cells.numbers, x).T - at_others)
        if not largest(comm, missed) <= _SAME * largest(comm, np.abs(at_others)):
            # On a curved cell, a derivative brings in the inverse of the Jacobian.
            doubt = doubts.APPROXIMATION_ROUNDED if cells.affine else doubts.NO_POLYNOMIAL
    whole_cells = Approximation(polynomials.at, degree, doubt, is_macro)
    return whole_cells.on_children(cells.owners, cells.cell, cells.base.cell)


def _values(expression: Any, cells: _Cells, points: np.ndarray) -> np.ndarray:
    """The values at reference points of the local cells, by cell, point and any axis."""
    if isinstance(expression, fem.Function) and read_back.has_nodal_values(expression):
        local = user_functions.values_at(expression.function_space, expression.x.array, points)
    else:
        local = user_functions.compiled_values(cells.mesh, expression, points)
    shape = (cells.local_count, len(points), *expression.ufl_shape)
    found = np.reshape(local, shape).astype(float)
    if largest(cells.mesh.comm, ~np.isfinite(found)):
        raise InputError("it is not finite in every cell; correct its values")
    return found[..., cells.axes] if expression.ufl_shape == (3,) else found


def _up_to_date(function: fem.Function) -> fem.Function:
    """A copy whose ghosts have their owners' values."""
    whole = read_back.whole(function).copy()
    whole.x.scatter_forward()
    return whole


def _is_macro(function: fem.Function) -> bool:
    element = function.ufl_element()
    is_plain = not (element.is_mixed or element.is_quadrature or function.ufl_shape)
    is_double = function.x.array.dtype == np.float64
    return is_plain and is_double and element.basix_element.family == basix.ElementFamily.iso


def _read_back(function: fem.Function, polynomials: CellPolynomials, cells: _Cells) -> None:
    """Refuse a Function unless the polynomials are what DOLFINx itself evaluates."""
    mesh = cells.mesh
    some, points = read_back.some_cells(mesh), read_back.reference_points(cells.cell)
    numbers = some + mesh.topology.index_map(cells.cell.dim).local_range[0]
    theirs = read_back.evaluated(function, some, points)
    theirs = theirs[..., cells.axes] if function.ufl_shape == (3,) else theirs
    ours = theirs
    if len(some):
        x = CellGeometry(cells.cell, cells.nodes[numbers], points).x
        ours = polynomials.at(numbers, x).T.reshape(theirs.shape)
    read_back.compare(mesh, "it", read_back.positions(mesh, some, points), ours=ours, theirs=theirs)


def _of_formula(given: Any, rank: int, base: BaseMesh, user: UserMesh | None) -> Approximation:
    """A UFL expression of the coordinates, or a Python function of points."""
    field = values.field("", user_data.converted(given, user), base, rank, missing=None)
    degree = math.inf
    if _is_ufl(given) and base.affine:
        degree = read_back.polynomial_degree(apply_derivatives(apply_algebra_lowering(given)))

    def at(parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        shape = x.shape if rank else x.shape[1:]
        return np.broadcast_to(
            replace(field, name="bound: the function").at(parent, Points(x)), shape
        )

    if math.isinf(degree):
        return Approximation(at, _SAMPLING_DEGREE, doubts.NO_POLYNOMIAL)
    return Approximation(at, int(degree))
