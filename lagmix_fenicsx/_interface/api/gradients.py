"""The rounding in the gradients of a user's Functions.

A gradient is a difference of coefficients. So its rounding follows their size, and not its own.
"""

from typing import Any

import numpy as np
import ufl
import ufl.classes as node
from dolfinx import fem
from ufl.algorithms import expand_indices, extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..._system.parallel import largest
from .read_back import has_nodal_values

# The rounding of a sum of basis functions is estimated as this share of the Function's size.
_ROUNDING = 4e-15


def without_levels(expression: Expr) -> Expr:
    """The same expression, in which no gradient is taken of a Lagrange Function at a high level.

    The gradients stay as they are, since a difference of two numbers within a factor of two of each
    other has no rounding.
    """
    lowered = {}
    for gradient in unique_post_traversal(expression):
        function = gradient.ufl_operands[0] if isinstance(gradient, node.Grad) else None
        if isinstance(function, fem.Function) and has_nodal_values(function):
            lowered[gradient] = node.Grad(_without_level(function))
    return ufl.replace(expression, lowered) if lowered else expression


def _without_level(function: fem.Function) -> fem.Function:
    space, lowered = function.function_space, function.copy()
    comm = space.mesh.comm
    for component in lowered.x.array.reshape(-1, space.dofmap.bs).T:
        highest = largest(comm, component, initial=-np.inf)
        lowest = -largest(comm, -component, initial=-np.inf)
        if abs(highest) > 2 * (highest - lowest):
            component -= highest
    return lowered


def sensitivity(expression: Expr) -> Expr | None:
    """How far a polynomial expression may be off by the rounding of its gradients, to first order.

    The result is a scalar that covers every component. With no gradient, it is None.
    """
    if not extract_type(expression, node.Grad):
        return None
    errors = [_of_scalar(expand_indices(part)) for part in components(expression)]
    return ufl.as_ufl(sum(errors))


def components(expression: Expr) -> list[Expr]:
    """The scalar entries of an expression of any shape."""
    indices = np.ndindex(expression.ufl_shape)
    return [expression[index] if index else expression for index in indices]


def _of_scalar(expression: Expr) -> Any:
    errors: dict[Any, Any] = {}
    for part in unique_post_traversal(expression):
        errors[part] = _of_part(part, [errors[operand] for operand in part.ufl_operands])
    return errors[expression]


def _of_part(part: Any, errors: list[Any]) -> Any:
    """The error of one operation's result, from those of its operands."""
    if isinstance(part, node.Indexed) and isinstance(part.ufl_operands[0], node.Grad):
        gradient, indices = part.ufl_operands
        return _of_derivative(gradient, [int(index) for index in indices])
    if isinstance(part, node.Product):
        first, second = part.ufl_operands
        return errors[0] * abs(second) + abs(first) * errors[1]
    if isinstance(part, node.Division):
        return errors[0] / abs(part.ufl_operands[1])
    if isinstance(part, node.Power) and not isinstance(ufl.as_ufl(errors[0]), node.Zero):
        base, exponent = part.ufl_operands
        return errors[0] * exponent * abs(base) ** (exponent - 1)
    return sum(errors)


def _of_derivative(operand: Any, indices: list[int]) -> Any:
    """Each derivative multiplies the rounding of the values by degree^2 over the cell's width."""
    axes = []
    while isinstance(operand, node.Grad):
        operand = operand.ufl_operands[0]
        axes.append(indices.pop())
    inverse = ufl.JacobianInverse(operand.function_space.mesh)
    degree = operand.ufl_element().embedded_superdegree
    error = _ROUNDING * abs(operand[tuple(indices)] if indices else operand)
    for axis in axes:
        inverse_width = sum(abs(inverse[row, axis]) for row in range(inverse.ufl_shape[0]))
        error = error * degree**2 * inverse_width
    return error
