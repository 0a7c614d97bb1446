"""The key `of`: an expression that is affine in the solution, such as 9.81 * (head - y)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ..._mesh.base import BaseMesh
from ..._mesh.geometry import Points
from ..._model.fields import values
from ..._model.fields.evaluate import fold, polynomial_degree
from ..._model.fields.expression import Scalar, coordinates, derivative, parse, simplified, symbol
from ..._model.fields.field import Field, constant
from ..._system.errors import InputError, located, shorten

# The words that stand for the solution.
VARIABLES = ("pressure", "head", "temperature", "potential", "concentration")
_SOLUTION = 3  # It comes after x, y and z.


@dataclass(frozen=True)
class Integrand:
    """The expression  weight * p + offset.

    Attributes:
        words: What a description calls it.
    """

    weight: Field
    offset: Field
    words: str


def read_integrand(given: dict[str, Any], mesh: BaseMesh) -> Integrand:
    """The key `of` of an output. Without it, the integrand is the solution itself."""
    if "of" not in given:
        return Integrand(constant("of", mesh, 1), constant("of", mesh, 0), words="the {pressure}")
    text = given["of"]
    with located("of"):
        if not isinstance(text, str):
            raise InputError(f'found {shorten(text)}; give an expression such as "9.81*(head - y)"')
        names = dict.fromkeys(VARIABLES, symbol(_SOLUTION))
        expression = parse(text, mesh.cell.dim, symbols=names)
        if polynomial_degree(expression, [_SOLUTION]) > 1:
            raise InputError(
                f"{shorten(text)} is not affine in the solution, so it cannot be certified; write "
                "it as a * pressure + b, where a and b may depend on the coordinates"
            )
        weight = _at_zero(derivative(expression, _SOLUTION))
        offset = _at_zero(expression)
    count = len(mesh.regions.labels)
    return Integrand(
        weight=Field(f"of = {shorten(text)}", mesh, values.entries([weight] * count)),
        offset=Field(f"of = {shorten(text)}", mesh, values.entries([offset] * count)),
        words=text,
    )


def _at_zero(expression: Scalar) -> Scalar:
    """The expression with zero in place of the solution."""
    variables = [*coordinates(), ufl.as_ufl(0.0)]
    (found,) = fold([expression], ufl.as_ufl, variables.__getitem__, lambda kind, *a: kind(*a))
    return simplified(found)


def at_point(field: Field, cell: int, point: np.ndarray) -> float:
    """A scalar field at one point of a base cell."""
    return float(field.at(np.array([cell]), Points(point[:, None, None]))[0, 0])
