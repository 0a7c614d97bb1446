"""DOLFINx's Functions, and UFL expressions that hold them, as a problem's data."""

import hashlib
import math
from dataclasses import replace
from typing import Any, cast

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..._mesh.base import BaseMesh
from ..._mesh.cells import Cell
from ..._mesh.geometry import pull_back
from ..._model.fields.enclosure import Enclosure, Extent
from ..._model.fields.polynomials import MAX_DEGREE, Polynomials, sample_points
from ..._model.fields.values import Given
from ..._model.quadrature.rules import Basis, Rule
from ..._system.cache import cache_folder
from ..._system.errors import InputError
from ..._system.parallel import on_root
from . import read_back, rounding
from .user_mesh import ORIGINAL, UserMesh

# An expression that is no polynomial is sampled by polynomials of at least this degree.
_SAMPLING_DEGREE = 4
# Equal values become one number, unless that would lose an error of more than this share.
_NEGLIGIBLE_ERROR = 1e-13


def from_expression(user: UserMesh, expression: Any) -> Any:
    """The datum for an expression of Functions, whose algebra and derivatives are expanded."""
    degree, shape = read_back.polynomial_degree(expression), expression.ufl_shape
    reason = why_unbounded(user, degree)
    degree = max(int(degree), 1) if math.isfinite(degree) else _SAMPLING_DEGREE
    if reason:
        degree = min(max(degree, _SAMPLING_DEGREE), 2 * MAX_DEGREE)
    points = nodes_for(user, degree, reason)
    cells, others = read_back.some_cells(user.mesh), read_back.reference_points(user.base.cell)
    is_nodal = isinstance(expression, fem.Function) and read_back.has_nodal_values(expression)
    if is_nodal:
        local = values_at(expression.function_space, expression.x.array, points)
    else:
        local = compiled_values(user.mesh, expression, points).astype(float)
    local = local.reshape(len(user.rows), len(points), math.prod(shape))
    if reason:  # Such a datum gives only estimates, for which it is interpolated.
        return from_values(user, local, shape, degree, reason)

    error = None
    if is_nodal:
        theirs = read_back.evaluated(expression, cells, others)
    else:
        theirs, error = _values_and_error(user, expression, others)
        theirs = theirs[cells]
    datum = from_values(user, local, shape, degree, reason, error=error)
    read_back.check_function(user, datum, theirs, error=0.0 if error is None else error.max())
    return datum


def _values_and_error(
    user: UserMesh, expression: Any, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values by local cell, point and component, and their rounding by base cell."""
    components = rounding.components(expression)
    entries = [*components, *map(rounding.estimate, components)]
    found = compiled_values(user.mesh, ufl.as_vector(entries), points)
    values, errors = np.split(found.reshape(len(user.rows), len(points), len(entries)), 2, axis=2)
    return values, user.gathered(errors.max(axis=1))


def by_cell(user: UserMesh, function: fem.Function) -> np.ndarray:
    """The values of a Function that `is_constant_by_cell`, indexed [base cell, component]."""
    dofmap = function.function_space.dofmap
    local = function.x.array.reshape(-1, dofmap.bs)[dofmap.list[:, 0]]
    values = user.gathered(local.astype(float))
    if not function.ufl_element().is_quadrature:  # DOLFINx cannot evaluate that.
        cells, points = read_back.some_cells(user.mesh), read_back.reference_points(user.base.cell)
        read_back.check_function(user, values, read_back.evaluated(function, cells, points))
    return values


def why_unbounded(user: UserMesh, degree: float) -> str:
    """Why the range of an expression of this degree cannot be bounded. It is empty if it can."""
    if math.isinf(degree):
        return (
            "it is no polynomial of double precision in each whole cell; interpolate it into a "
            "Lagrange Function"
        )
    if degree > MAX_DEGREE:
        return f"its degree is {degree}; interpolate it at a degree of at most {MAX_DEGREE}"
    if not user.base.affine:
        return (
            "a Function is bounded only on straight triangles and tetrahedra, parallelograms and "
            "parallelepipeds; on this mesh, write it in UFL as a formula of the coordinates"
        )
    return ""


def nodes_for(user: UserMesh, degree: int, reason: str) -> np.ndarray:
    """The reference points at which `from_values` needs the values."""
    if reason:
        return np.asarray(inner_element(user.base.cell, degree).points)
    return sample_points(user.base.cell, degree)


def values_at(space: Any, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The values of a Lagrange Function, indexed [local cell, reference point, component]."""
    dofmap = space.dofmap
    dofs = dofmap.list if isinstance(space, fem.FunctionSpace) else dofmap.map()
    basis = np.asarray(space.element.basix_element.tabulate(0, points))[0, :, :, 0]
    nodal = coefficients.reshape(-1, dofmap.bs)[dofs]
    first = nodal[:, :1]  # Taking it out keeps a constant exact.
    return np.asarray(basis @ (nodal - first) + first)


def from_values(
    user: UserMesh,
    local: np.ndarray,
    shape: tuple[int, ...],
    degree: int,
    reason: str,
    error: np.ndarray | None = None,
) -> Any:
    """The datum with the given values, which are indexed [local cell, point, component].

    The error is an estimate of how far they are off already, by base cell and component.
    """
    values, is_polynomial = user.gathered(local), not reason

    def name_or_value() -> str | list[float] | float:
        if not np.isfinite(values).all():
            raise InputError("the Function is not finite in every cell; correct its values")
        if is_polynomial and np.all(values == values[0, 0]) and _is_exact(values[0, 0], error):
            return cast(list[float] | float, values[0, 0].reshape(shape).tolist())
        return f"a Function ({hashlib.sha256(values.tobytes()).hexdigest()[:12]})"

    name = on_root(user.comm, name_or_value)
    if not isinstance(name, str):
        return name
    given, base = Given(name), user.base
    if is_polynomial:
        polynomials = Polynomials(base.cell, degree, base.nodes, values.T)
        known = [polynomials.nodes, polynomials.values]
        _bound(given, on_root(user.comm, lambda: polynomials, known), shape, error)
    else:
        _sample(given, user, values, shape, degree)
        given.why_unbounded = reason
    return given


def _is_exact(value: np.ndarray, error: np.ndarray | None) -> bool:
    """Whether a constant may be taken as it stands. Rounding would not leave one of few digits."""
    if error is None:
        return True
    has_few_digits = np.array([float(f"{entry:.9g}") == entry for entry in value])
    is_accurate = error.max(axis=0) <= _NEGLIGIBLE_ERROR * np.abs(value)
    return bool(np.all(has_few_digits | is_accurate))


def _original(mesh: BaseMesh, parent: np.ndarray) -> np.ndarray:
    """The user's cells in which some base cells lie."""
    return np.asarray(mesh.fields[ORIGINAL][parent, 0], dtype=np.int64)


def _bound(
    given: Given, polynomials: Polynomials, shape: tuple[int, ...], error: np.ndarray | None
) -> None:
    def sampled(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        return polynomials.at(_original(mesh, parent), x).reshape(*shape, *x.shape[1:])

    def enclosed(mesh: BaseMesh, parent: np.ndarray, extent: Extent) -> list[Enclosure]:
        hull = extent.hull - mesh.origin[:, None, None]
        relative = replace(extent, hull=hull, centre=extent.centre - mesh.origin[:, None])
        return polynomials.enclose(_original(mesh, parent), relative)

    def rounded(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        cells = _original(mesh, parent)
        in_cells = polynomials.rounding(cells) + (0 if error is None else error[cells].T)
        return np.broadcast_to(in_cells.reshape(*shape, 1, len(cells)), (*shape, *x.shape[1:]))

    given.sampled, given.enclosed, given.rounding = sampled, enclosed, rounded


def _sample(
    given: Given, user: UserMesh, values: np.ndarray, shape: tuple[int, ...], degree: int
) -> None:
    cell, element = user.base.cell, inner_element(user.base.cell, degree)
    basis = Basis(cell.name, degree, lambda x: element.tabulate(0, x)[0, :, :, 0])

    def sampled(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        cells = _original(mesh, parent)
        rule = Rule(pull_back(cell, user.base.nodes[cells], x))
        parts = [rule.evaluate(basis, values[cells, :, k]) for k in range(values.shape[2])]
        return np.reshape(parts, (*shape, *x.shape[1:]))

    given.sampled = sampled


def inner_element(cell: Cell, degree: int) -> Any:
    """An element with no node on the facets, where an expression may jump."""
    variants = basix.LagrangeVariant
    variant = variants.gl_centroid if cell.simplex else variants.gl_warped
    return basix.ufl.element("DG", cell.name, degree, variant).basix_element


def compiled_values(mesh: Mesh, expression: Any, points: np.ndarray) -> np.ndarray:
    """The values of an expression at reference points of every local cell, ghosts included."""
    options = {"cache_dir": cache_folder() / "expressions"}
    try:
        compiled = fem.Expression(expression, points, jit_options=options)
    except Exception as error:  # FFCx raises errors of many types.
        raise InputError(
            f"this expression has no values inside cells ({error}); give another"
        ) from None
    count = len(mesh.geometry.dofmaps[0])
    return np.asarray(compiled.eval(mesh, np.arange(count, dtype=np.int32)))
