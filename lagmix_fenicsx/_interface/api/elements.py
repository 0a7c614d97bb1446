"""Which of DOLFINx's Functions are understood, and their degree in an affine cell.

An element is taken to be one polynomial in each cell only if it is on the lists below.
"""

import math
from typing import Any

import basix
import numpy as np
import ufl.classes as node
from dolfinx import fem
from ufl.corealg.traversal import unique_post_traversal

from ..._system.errors import InputError

_FAMILIES = (
    *("P", "DPC", "serendipity", "bubble", "CR", "Hermite", "custom"),
    *("RT", "BDM", "N1E", "N2E", "Regge", "HHJ"),
)
_MAPS = (
    *("identity", "L2Piola", "covariantPiola", "contravariantPiola"),
    *("doubleCovariantPiola", "doubleContravariantPiola"),
)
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
