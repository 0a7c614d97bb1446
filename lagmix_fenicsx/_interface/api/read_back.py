"""Which of a user's objects are understood, and checking our reading against DOLFINx's own.

We read a Function from its coefficients, and translate UFL into formulas. A kind of element or of
mesh that we did not foresee could make that another datum. So DOLFINx or UFL evaluates each object
too, at points inside some cells, and an object on which we disagree is refused.

An element is taken to be one polynomial in each cell only if it is on the lists below.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl.classes as node
from dolfinx import fem
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..._mesh.base import place
from ..._mesh.cells import Cell
from ..._mesh.geometry import CellGeometry
from ..._model.fields.evaluate import evaluate, typical_sizes
from ..._model.fields.values import Given
from ..._system.errors import InputError
from ..._system.parallel import collective_errors, largest
from .user_mesh import UserMesh

# So many cells of each rank are looked at. UFL evaluates in Python, and gets the second number.
_CELLS, _CELLS_FOR_UFL = 500, 4
# Two readings agree to this share of the largest value, or in single precision to the second.
_SAME, _SAME_IF_SINGLE = 1e-9, 1e-5
_REMEDY = "interpolate it into a Lagrange Function, and please report this"

_FAMILIES = (
    *("P", "DPC", "serendipity", "bubble", "CR", "Hermite", "custom"),
    *("RT", "BDM", "N1E", "N2E", "Regge", "HHJ"),
)
_MAPS = (
    *("identity", "L2Piola", "covariantPiola", "contravariantPiola"),
    *("doubleCovariantPiola", "doubleContravariantPiola"),
)
# These operations are linear in their operands, and take no derivative.
LINEAR = (
    node.Sum,
    node.Indexed,
    node.IndexSum,
    node.ComponentTensor,
    node.ListTensor,
    node.Variable,
    node.Conj,
    node.Real,
)
_CONSTANT = (node.ConstantValue, node.Constant, node.MultiIndex, node.Label)


def reference_points(cell: Cell) -> np.ndarray:
    """A point near each vertex, on no line of symmetry and on no lattice."""
    count = len(cell.vertices)
    weights = 1 + np.sqrt(np.arange(2, count + 2)) + 3 * count * np.eye(count)
    return np.asarray(weights @ cell.vertices / weights.sum(axis=1, keepdims=True))


def some_cells(mesh: dolfinx.mesh.Mesh, most: int = _CELLS) -> np.ndarray:
    """Cells of this rank, spread over its numbers."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.linspace(0, owned - 1, min(owned, most)).astype(np.int32)


def positions(mesh: dolfinx.mesh.Mesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where the mesh's own element puts some reference points, indexed [cell, point, axis]."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    weights = element.tabulate(0, points)[0, :, :, 0]
    return np.asarray(weights @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])


def evaluated(function: fem.Function, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A Function's values by DOLFINx, indexed [cell, reference point, component]."""
    x = positions(function.function_space.mesh, cells, points)
    shape = (*x.shape[:2], math.prod(function.ufl_shape))
    found = np.full(shape, np.nan, dtype=function.x.array.dtype)
    for index, cell in enumerate(cells):
        with suppress(RuntimeError):  # In a strongly warped cell, DOLFINx may not find the points.
            found[index] = function.eval(x[index], np.full(len(points), cell))
    return found


def compare(
    mesh: dolfinx.mesh.Mesh,
    name: str,
    x: np.ndarray,
    *,
    ours: np.ndarray,
    theirs: np.ndarray,
    size: np.ndarray | float = 0.0,
) -> None:
    """Refuse on all ranks unless two arrays, which are indexed [cell, point, component], agree.

    The size is that of the terms of a formula, which may be larger than its values.
    """
    is_finite = np.isfinite(theirs)
    size = largest(mesh.comm, np.fmax(np.abs(theirs), size)[is_finite])
    # DOLFINx finds a point from its coordinates, whose rounding is large in a small cell far out.
    widths = np.ptp(x, axis=1).max(axis=1).clip(1e-300)
    share = 1e-12 * np.abs(x).max(axis=(1, 2)) / widths
    share += _SAME_IF_SINGLE if theirs.dtype == np.float32 else _SAME
    with collective_errors(mesh.comm):
        if ours.shape != theirs.shape:
            raise InputError(f"{name} has components that would be misread; {_REMEDY}")
        differs = is_finite & ~(np.abs(ours - theirs) <= share[:, None, None] * size)
        if differs.any():
            at = tuple(np.argwhere(differs)[0])
            raise InputError(
                f"{name} is {theirs[at]:.12g} at {place(x[at[:2]][: mesh.geometry.dim])} by "
                f"DOLFINx, but would be taken as {ours[at]:.12g} here; {_REMEDY}"
            )


def check_function(user: UserMesh, datum: Any, theirs: np.ndarray, error: float = 0.0) -> None:
    """Compare a datum with the values that DOLFINx gives at the points of `some_cells`.

    The error is an estimate of the rounding in those values.
    """
    cells, points = some_cells(user.mesh), reference_points(user.base.cell)
    x = positions(user.mesh, cells, points)
    ours = _ours(user, datum, cells, _our_positions(user, cells, points))
    compare(user.mesh, "this Function", x, ours=ours, theirs=theirs, size=10 * error / _SAME)


def check_formulas(user: UserMesh, datum: Any, expression: Expr) -> None:
    """Compare our formulas with an expression of the coordinates, which UFL evaluates itself."""
    cells, points = some_cells(user.mesh, _CELLS_FOR_UFL), reference_points(user.base.cell)[:2]
    x = positions(user.mesh, cells, points)
    constants = {c: np.asarray(c.value).tolist() for c in extract_constants(expression)}
    components = list(np.ndindex(expression.ufl_shape))
    theirs = np.empty((*x.shape[:2], len(components)))
    for cell, point, k in np.ndindex(theirs.shape):
        theirs[cell, point, k] = _by_ufl(expression, x[cell, point], constants, components[k])
    # A steep formula must get the very same coordinates.
    relative = (x[..., user.axes] - user.base.origin).T
    ours = _ours(user, datum, cells, relative)
    size = np.nan_to_num(_ours(user, datum, cells, relative, by=typical_sizes), posinf=0)
    compare(user.mesh, "this expression", x, ours=ours, theirs=theirs, size=size)


def _by_ufl(expression: Expr, x: np.ndarray, constants: dict, component: tuple[int, ...]) -> float:
    """One value, or NaN where the expression has none, as outside the region that it is for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return float(expression(tuple(x.tolist()), constants, component))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def check_condition(
    user: UserMesh, datum: Any, condition: fem.DirichletBC, space: fem.FunctionSpace
) -> None:
    """Compare a given pressure with the values that DOLFINx sets at the nodes that it fixes."""
    dofs, index_map = np.asarray(space.dofmap.map()), space.dofmap.index_map
    points = np.asarray(space.element.basix_element.points)
    by_node = np.full(index_map.size_local + index_map.num_ghosts, np.nan)
    condition.set(by_node)
    cells = np.flatnonzero(np.isfinite(by_node[dofs]).any(axis=1))[:_CELLS]
    x = positions(user.mesh, cells, points)
    ours = _ours(user, datum, cells, _our_positions(user, cells, points))
    # The fixed values have the rounding of the other nodes in their cells, which is paid for.
    size = np.abs(np.nan_to_num(ours, posinf=0, neginf=0)).max(initial=0)
    theirs = by_node[dofs[cells], None]
    compare(user.mesh, "a DirichletBC", x, ours=ours, theirs=theirs, size=size)


def _our_positions(user: UserMesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    return CellGeometry(user.base.cell, user.base.nodes[user.rows[cells]], points).x


def _ours(
    user: UserMesh, datum: Any, cells: np.ndarray, x: np.ndarray, by: Callable = evaluate
) -> np.ndarray:
    """A datum at points [axis, point, cell] of some local cells, indexed [cell, point, component].

    It is an array with a row for each base cell, a sampled Function, or numbers and formulas.
    """
    base, rows = user.base, user.rows[cells]
    if isinstance(datum, np.ndarray):
        return np.repeat(datum[rows, None], x.shape[1], axis=1)
    if isinstance(datum, Given) and datum.sampled:
        values = datum.sampled(base, rows, x)
        return np.asarray(values.reshape(math.prod(values.shape[:-2]), *x.shape[1:]).T)
    entries = np.array(datum, dtype=object).ravel()
    formulas = [entry.formula if isinstance(entry, Given) else entry for entry in entries]
    return np.asarray(by(formulas, x + base.origin[:, None, None]).T)


def whole(function: fem.Function) -> fem.Function:
    """A real Function with coefficients of its own, also if it was a part of another."""
    if np.iscomplexobj(function.x.array):
        raise InputError("the Function has complex values; give a real one")
    return function.collapse() if len(function.function_space.component()) else function


def is_constant_by_cell(function: fem.Function) -> bool:
    """Whether a Function has one coefficient in each cell for each of its components."""
    element = function.ufl_element()
    if element.is_mixed or element.is_symmetric:
        return False
    has_one_node = function.function_space.dofmap.list.shape[1] == 1
    is_of_degree_0 = element.embedded_superdegree == 0 and has_nodal_values(function)
    return bool(has_one_node and (element.is_quadrature or is_of_degree_0))


def has_nodal_values(function: fem.Function) -> bool:
    """Whether its coefficients are the values of its components at nodes."""
    element = function.ufl_element()
    if not _is_one_polynomial(element) or element.is_symmetric:
        return False
    own = element.basix_element
    return bool(
        own.family == basix.ElementFamily.P
        and own.map_type == basix.MapType.identity
        and own.interpolation_is_identity
    )


def _is_one_polynomial(element: Any) -> bool:
    """A macro element has several in each cell, and a quadrature element has none."""
    if element.is_mixed or element.is_quadrature:
        return False
    own = element.basix_element
    return bool(
        own.family.name in _FAMILIES
        and own.map_type.name in _MAPS
        and own.polyset_type == basix.PolysetType.standard
    )


def _element_degree(element: Any) -> float:
    if element.is_mixed:
        return max(map(_element_degree, element.sub_elements))
    return int(element.embedded_superdegree) if _is_one_polynomial(element) else math.inf


def polynomial_degree(expression: Any) -> float:
    """An upper bound on its degree in an affine cell, or infinity if it may be no polynomial."""
    degrees: dict[Any, float] = {}
    for part in unique_post_traversal(expression):
        degrees[part] = _degree_of(part, [degrees[operand] for operand in part.ufl_operands])
    return degrees[expression]


def _degree_of(part: Any, operands: list[float]) -> float:
    if isinstance(part, fem.Function):
        is_double = part.x.array.dtype == np.float64
        return _element_degree(part.ufl_element()) if is_double else math.inf
    if isinstance(part, node.SpatialCoordinate):
        return 1
    if isinstance(part, _CONSTANT):
        return 0
    if not operands:
        return math.inf
    # On an affine cell, a derivative does not raise the degree either.
    if isinstance(part, (*LINEAR, node.Grad)) or not any(operands):
        return max(operands)
    if isinstance(part, node.Product):
        return sum(operands)
    if isinstance(part, node.Division) and operands[1] == 0:
        return operands[0]
    if isinstance(part, node.Power) and isinstance(part.ufl_operands[1], node.RealValue):
        exponent = float(part.ufl_operands[1])
        if exponent > 0 and exponent.is_integer():
            return operands[0] * int(exponent)
    return math.inf
