"""The integrand of an output that is affine in the solution, and the adjoint of its integral.

That integral is  (f*, p) + <on_pressure, p> + <on_outflow, u.n>.  Its adjoint has the same
operator as the problem and the source f*, and each condition says what it makes of the weights.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl

from ..._mesh.base import BaseMesh
from ..._mesh.geometry import Points
from ..._model.conditions import Condition, Weights
from ..._model.darcy import Darcy
from ..._model.discrete.solved import Solved
from ..._model.fields import values
from ..._model.fields.evaluate import fold, polynomial_degree
from ..._model.fields.expression import (
    Scalar,
    coordinates,
    derivative,
    parameters_in_scope,
    parse,
    simplified,
    symbol,
)
from ..._model.fields.field import Field, constant
from ..._model.integrate import Integral
from ..._system.errors import InputError, located, shorten
from .. import shape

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
        # A parameter such as "Head" hides that spelling of the solution, which draws a warning.
        hidden = [name for name in parameters_in_scope() if name.casefold() in VARIABLES]
        names = dict.fromkeys([*VARIABLES, *hidden], symbol(_SOLUTION))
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


@dataclass(frozen=True)
class Adjoint:
    """An output's adjoint problem, and the part of the output that the data alone give.

    Attributes:
        known: Each condition whose datum is integrated for that part, with its weight.
    """

    problem: Darcy
    constant: Integral
    known: tuple[tuple[Condition, Field], ...]

    @property
    def is_zero(self) -> bool:
        """Whether the problem has no data, so that the constant is the whole output."""
        problem = self.problem
        with_levels = (*problem.level_fixing, *problem.contacts)
        loaded = any(condition.level != 0 for condition in with_levels)
        return problem.source.zero and not loaded and not problem.has_given_flow

    def shape_effect_of_constant(self, primal: Solved, level: float = 0.0) -> float:
        """How much the gap between mesh and drawing changes the constant, for p less a level."""
        return sum(
            shape.effect_on_integral(
                primal.mesh,
                facets=np.isin(primal.mesh.boundary, condition.labels),
                integrand=shape.weighted_datum(primal.darcy, condition, weight, level),
            )
            for condition, weight in self.known
        )


def adjoint_for(
    darcy: Darcy, labels: tuple[int, ...], weights: Weights, source: Field | None = None
) -> Adjoint:
    """The adjoint of the output with these weights on some boundary labels, and this source."""
    empty = darcy.without_data()
    conditions, known, constant = [], [], Integral()
    for given, without_data in zip(darcy.conditions, empty.conditions, strict=True):
        chosen = tuple(label for label in given.labels if label in labels)
        rest = tuple(label for label in given.labels if label not in labels)
        if not chosen:
            conditions.append(without_data)
            continue
        part = replace(given, labels=chosen)
        own, on_datum = part.adjoint(weights)
        if given in darcy.floating:  # It has one pressure, so it cannot be divided.
            conditions.append(replace(own, labels=given.labels))
        elif rest:
            conditions += [own, replace(without_data, labels=rest)]
        else:
            conditions.append(own)
        if not on_datum.zero:
            known.append((part, on_datum))
            constant = constant.plus(darcy.integrate_datum(part, on_datum).summed())
    problem = replace(empty, source=source or empty.source, conditions=tuple(conditions))
    return Adjoint(problem, constant, tuple(known))
