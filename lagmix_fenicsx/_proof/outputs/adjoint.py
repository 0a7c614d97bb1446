"""The adjoint of an output that is an integral over regions or boundaries.

Such an output is  (f*, p) + <on_pressure, p> + <on_outflow, u.n>.  Its adjoint has the same
operator as the problem and the source f*, and each condition says what it makes of the weights.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._model.conditions.base import Condition, Weights
from ..._model.darcy import Darcy
from ..._model.discrete.solved import Solved
from ..._model.fields.field import Field
from ..._model.integrate import Integral
from .. import shape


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
        loaded = any(condition.level != 0 for condition in problem.level_fixing)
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
