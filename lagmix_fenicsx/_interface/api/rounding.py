"""The rounding with which DOLFINx evaluates a polynomial in a user's Functions.

A gradient is a difference of coefficients, and so is an expression such as p - p0. Its rounding
follows their size, and not its own.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
import ufl.classes as node
from dolfinx import fem
from ufl.algorithms import expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..._model.fields.expression import modulus
from ..._system.parallel import largest
from .read_back import has_nodal_values, is_constant_by_cell

# The rounding of a sum of basis functions is estimated as this share of the Function's size.
_ROUNDING = 4e-15


def components(expression: Expr) -> list[Expr]:
    """The scalar entries of an expression of any shape."""
    indices = np.ndindex(expression.ufl_shape)
    return [expression[index] if index else expression for index in indices]


def estimate(scalar: Expr) -> Any:
    """An expression for how far a scalar one may be off, to first order."""
    expanded = expand_indices(scalar)
    errors: dict[Any, Any] = {}
    for part in unique_post_traversal(expanded):
        errors[part] = _of_part(part, [errors[operand] for operand in part.ufl_operands])
    return errors[expanded]


def _of_part(part: Any, errors: list[Any]) -> Any:
    """The error of one operation's result, from those of its operands."""
    if isinstance(part, fem.Function) and not part.ufl_shape:
        return _of_entry(part, [])
    if isinstance(part, node.Indexed):
        operand, indices = part.ufl_operands
        return _of_entry(operand, [int(index) for index in indices])
    if isinstance(part, node.Product):
        first, second = part.ufl_operands
        return errors[0] * modulus(second) + modulus(first) * errors[1]
    if isinstance(part, node.Division):
        return errors[0] / modulus(part.ufl_operands[1])
    if isinstance(part, node.Power) and not isinstance(ufl.as_ufl(errors[0]), node.Zero):
        base, exponent = part.ufl_operands
        return errors[0] * exponent * modulus(base) ** (exponent - 1)
    return sum(errors)


def _of_entry(operand: Any, indices: list[int]) -> Any:
    """The error of one component of a terminal, or of a derivative of it.

    Each derivative multiplies the rounding of the values by degree^2 over the cell's width.
    """
    axes = []
    while isinstance(operand, node.Grad):
        operand = operand.ufl_operands[0]
        axes.append(indices.pop())
    if isinstance(operand, node.SpatialCoordinate):
        return _ROUNDING * abs(operand[indices[0]])
    if not isinstance(operand, fem.Function) or is_constant_by_cell(operand):
        return 0
    mesh, element = operand.function_space.mesh, operand.ufl_element()
    entry = int(np.ravel_multi_index(indices, operand.ufl_shape)) if indices else 0
    entries = components(operand)
    error = _ROUNDING * sum(abs(entries[other]) for other in _coupled(element, mesh, entry))
    inverse = ufl.JacobianInverse(mesh)
    for axis in axes:
        inverse_width = sum(abs(inverse[row, axis]) for row in range(inverse.ufl_shape[0]))
        error = error * element.embedded_superdegree**2 * inverse_width
    return error


def _coupled(element: Any, mesh: Any, entry: int) -> range:
    """The components that are made of the same coefficients as one, as all of an RT field's are."""

    def size(part: Any) -> int:
        return math.prod(part.pullback.physical_value_shape(part, mesh.ufl_domain()))

    if not element.is_mixed:
        is_blocked = bool(element.sub_elements)
        return range(entry, entry + 1) if is_blocked else range(size(element))
    start = 0
    for part in element.sub_elements:
        if entry < start + size(part):
            break
        start += size(part)
    own = _coupled(part, mesh, entry - start)
    return range(start + own.start, start + own.stop)


def without_levels(expression: Expr) -> Expr:
    """The same expression, in which no gradient is taken of a Lagrange Function at a high level.

    The gradients stay as they are, since a difference of two numbers within a factor of two of each
    other has no rounding.
    """
    lowered = {}
    for gradient in unique_post_traversal(expression):
        if isinstance(gradient, node.Grad) and isinstance(gradient.ufl_operands[0], fem.Function):
            lowered[gradient] = node.Grad(_without_level(gradient.ufl_operands[0]))
    return ufl.replace(expression, lowered) if lowered else expression


def _without_level(function: fem.Function) -> fem.Function:
    lowered, comm = function.copy(), function.function_space.mesh.comm
    for dofs in _dofs_of_nodal_parts(function):
        values = function.x.array[dofs]
        highest = largest(comm, values, initial=-np.inf)
        lowest = -largest(comm, -values, initial=-np.inf)
        if abs(highest) > 2 * (highest - lowest):
            lowered.x.array[dofs] -= highest
    return lowered


def _dofs_of_nodal_parts(function: fem.Function) -> Iterator[np.ndarray]:
    """The local unknowns of each scalar Lagrange Function that is, or is a part of, this one."""
    space = function.function_space
    for index in range(space.num_sub_spaces):
        yield from _dofs_of_nodal_parts(function.sub(index))
    if not space.num_sub_spaces and has_nodal_values(function):
        yield np.unique(space.dofmap.list)
