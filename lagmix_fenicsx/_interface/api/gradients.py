"""The rounding in the gradients of a user's Functions.

A gradient is a difference of coefficients. So its rounding follows their size, and not its own.
"""

import math

import numpy as np
import ufl
import ufl.classes as node
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..._system.parallel import largest
from .read_back import has_nodal_values

# A level is taken off a Function if it is more than so many times the range of its values.
_HIGH_LEVEL = 1000


def without_levels(expression: Expr) -> Expr:
    """The same expression, in which no gradient is taken of a Lagrange Function at a high level.

    The gradients stay as they are, since the difference of two close numbers has no rounding.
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
        if abs(highest) > _HIGH_LEVEL * (highest - lowest):
            component -= highest
    return lowered


def with_steepest_slopes(expression: Expr, mesh: Mesh, length: float) -> Expr | None:
    """The expression if each Function changed by all of its size over a length, in every direction.

    That gives the size of terms which may cancel. With no gradient in it, the result is None.
    """
    steepest = {}
    for gradient in unique_post_traversal(expression):
        if not isinstance(gradient, node.Grad):
            continue
        operand, derivatives = gradient, 0
        while isinstance(operand, node.Grad):
            operand, derivatives = operand.ufl_operands[0], derivatives + 1
        slope = largest(mesh.comm, np.abs(operand.x.array)) / length**derivatives
        # The entries differ, so that they do not cancel themselves.
        entries = np.sqrt(2 + np.arange(math.prod(gradient.ufl_shape)))
        steepest[gradient] = fem.Constant(mesh, slope * entries.reshape(gradient.ufl_shape))
    return ufl.replace(expression, steepest) if steepest else None
