"""DOLFINx's Functions, and UFL expressions that hold them, as a problem's data."""

import hashlib
import math
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl.classes as node
from dolfinx import fem
from ufl.corealg.traversal import unique_post_traversal

from .._fields.enclosure import Enclosure, Extent
from .._fields.polynomials import MAX_DEGREE, Polynomials, sample_points
from .._fields.values import Given
from .._mesh.base import BaseMesh
from .._mesh.locate import pull_back
from .._quadrature.rules import Basis, Rule
from .._system.errors import InputError
from .._system.files import cache_folder
from .user_mesh import ORIGINAL, UserMesh

# An expression that is no polynomial is sampled by polynomials of at least this degree.
_SAMPLING_DEGREE = 4
# These operations do not raise the degree of a polynomial on an affine cell.
_LINEAR = (
    node.Sum,
    node.Indexed,
    node.IndexSum,
    node.ComponentTensor,
    node.ListTensor,
    node.Variable,
    node.Grad,
)
_CONSTANT = (node.ConstantValue, node.Constant, node.MultiIndex, node.Label)


def from_expression(user: UserMesh, expression: Any) -> Any:
    """The datum for an expression of Functions, whose algebra and derivatives are expanded."""
    degree, shape = _degree(expression), expression.ufl_shape
    reason = why_unbounded(user, degree)
    degree = max(int(degree), 1) if math.isfinite(degree) else _SAMPLING_DEGREE
    if reason:
        degree = min(max(degree, _SAMPLING_DEGREE), 2 * MAX_DEGREE)
    points = nodes_for(user, degree, reason)
    if isinstance(expression, fem.Function) and _is_lagrange(expression):
        local = values_at(expression.function_space, expression.x.array, points)
    else:
        local = _compiled_values(user, expression, points)
    local = local.reshape(len(user.rows), len(points), math.prod(shape))
    return from_values(user, local, shape, degree, reason)


def why_unbounded(user: UserMesh, degree: float) -> str:
    """Why the range of an expression of this degree cannot be bounded. It is empty if it can."""
    if math.isinf(degree):
        return "it is no polynomial in its Functions; interpolate it into a Lagrange Function"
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
        return np.asarray(_inner_element(user, degree).points)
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
    user: UserMesh, local: np.ndarray, shape: tuple[int, ...], degree: int, reason: str
) -> Any:
    """The datum with the given values, which are indexed [local cell, point, component]."""
    values = user.gathered(local)
    if not np.isfinite(values).all():
        raise InputError("the Function is not finite in every cell; correct its values")
    is_polynomial = not reason
    if is_polynomial and np.all(values == values[0, 0]):
        return values[0, 0].reshape(shape).tolist()
    given = Given(f"a Function ({hashlib.sha256(values.tobytes()).hexdigest()[:12]})")
    if is_polynomial:
        polynomials = Polynomials(user.base.cell, degree, user.base.nodes, values.T)
        _bound(given, polynomials, shape)
    else:
        _sample(given, user, values, shape, degree)
        given.why_unbounded = reason
    return given


def _original(mesh: BaseMesh, parent: np.ndarray) -> np.ndarray:
    """The user's cells in which some base cells lie."""
    return np.asarray(mesh.fields[ORIGINAL][parent, 0], dtype=np.int64)


def _bound(given: Given, polynomials: Polynomials, shape: tuple[int, ...]) -> None:
    def sampled(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        return polynomials.at(_original(mesh, parent), x).reshape(*shape, *x.shape[1:])

    def enclosed(mesh: BaseMesh, parent: np.ndarray, extent: Extent) -> list[Enclosure]:
        hull = extent.hull - mesh.origin[:, None, None]
        relative = replace(extent, hull=hull, centre=extent.centre - mesh.origin[:, None])
        return polynomials.enclose(_original(mesh, parent), relative)

    given.sampled, given.enclosed = sampled, enclosed


def _sample(
    given: Given, user: UserMesh, values: np.ndarray, shape: tuple[int, ...], degree: int
) -> None:
    cell, element = user.base.cell, _inner_element(user, degree)
    basis = Basis(cell.name, degree, lambda x: element.tabulate(0, x)[0, :, :, 0])

    def sampled(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        cells = _original(mesh, parent)
        rule = Rule(pull_back(cell, user.base.nodes[cells], x))
        parts = [rule.evaluate(basis, values[cells, :, k]) for k in range(values.shape[2])]
        return np.reshape(parts, (*shape, *x.shape[1:]))

    given.sampled = sampled


def _inner_element(user: UserMesh, degree: int) -> Any:
    """An element with no node on the facets, where an expression may jump."""
    cell, variants = user.base.cell, basix.LagrangeVariant
    variant = variants.gl_centroid if cell.simplex else variants.gl_warped
    return basix.ufl.element("DG", cell.name, degree, variant).basix_element


def _compiled_values(user: UserMesh, expression: Any, points: np.ndarray) -> np.ndarray:
    options = {"cache_dir": cache_folder() / "expressions"}
    try:
        compiled = fem.Expression(expression, points, jit_options=options)
    except Exception as error:  # FFCx raises errors of many types.
        raise InputError(
            f"this expression has no values inside cells ({error}); give another"
        ) from None
    return np.asarray(compiled.eval(user.mesh, np.arange(len(user.rows), dtype=np.int32)))


def _basix_element(ufl_element: Any) -> Any:
    """Basix's element, if its functions are one polynomial in each cell, and otherwise None."""
    try:
        element = ufl_element.basix_element
    except NotImplementedError:  # Mixed and quadrature elements have none.
        return None
    return element if element.polyset_type == basix.PolysetType.standard else None


def _element_degree(ufl_element: Any) -> float:
    if ufl_element.is_mixed:
        return max(map(_element_degree, ufl_element.sub_elements))
    element = _basix_element(ufl_element)
    return math.inf if element is None else int(element.embedded_superdegree)


def _is_lagrange(function: fem.Function) -> bool:
    """Whether it is a scalar or a vector whose coefficients are its values at nodes."""
    element = _basix_element(function.ufl_element())
    if element is None or len(function.ufl_shape) > 1:
        return False
    return bool(element.family == basix.ElementFamily.P and element.interpolation_is_identity)


def _degree(expression: Any) -> float:
    """An upper bound on its degree in an affine cell, or infinity if it may be no polynomial."""
    degrees: dict[Any, float] = {}
    for part in unique_post_traversal(expression):
        degrees[part] = _degree_of(part, [degrees[operand] for operand in part.ufl_operands])
    return degrees[expression]


def _degree_of(part: Any, operands: list[float]) -> float:
    if isinstance(part, fem.Function):
        return _element_degree(part.ufl_element())
    if isinstance(part, node.SpatialCoordinate):
        return 1
    if isinstance(part, _CONSTANT):
        return 0
    if not operands:
        return math.inf
    if isinstance(part, _LINEAR) or not any(operands):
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
