"""Values of scalar UFL expressions at arrays of points.

Data reach the compiled forms as values at quadrature points, so no change to a case file needs
a compilation.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import ufl.classes as node

from .expression import Scalar

OPERATIONS: dict[type, Callable[..., np.ndarray]] = {
    node.Sum: np.add,
    node.Product: np.multiply,
    node.Division: np.divide,
    node.Power: lambda base, exponent: np.asarray(base) ** exponent,
    node.Abs: np.abs,
    node.Sqrt: np.sqrt,
    node.Exp: np.exp,
    node.Ln: np.log,
    node.Sin: np.sin,
    node.Cos: np.cos,
    node.Tan: np.tan,
    node.Sinh: np.sinh,
    node.Cosh: np.cosh,
    node.Tanh: np.tanh,
    node.Asin: np.arcsin,
    node.Acos: np.arccos,
    node.Atan: np.arctan,
    node.Atan2: np.arctan2,
    node.Erf: np.vectorize(math.erf, otypes=[float]),
    node.MinValue: np.minimum,
    node.MaxValue: np.maximum,
    node.Conditional: np.where,
    node.LT: np.less,
    node.LE: np.less_equal,
    node.GT: np.greater,
    node.GE: np.greater_equal,
    node.EQ: np.equal,
    node.NE: np.not_equal,
    node.Real: np.real,
    node.Conj: np.conj,
}
# To see how its rounding spreads, an operand is moved by this share of its size.
_STEP = 16 * np.finfo(float).eps


def evaluate(expressions: list[Scalar], x: np.ndarray) -> np.ndarray:
    """Values indexed [expression, ...] at points indexed [axis, ...]. They may not be finite."""
    values = np.empty((len(expressions), *x.shape[1:]))
    found = fold(expressions, float, x.__getitem__, lambda kind, *a: OPERATIONS[kind](*a))
    for row, value in enumerate(found):
        values[row] = value
    return values


def term_sizes(expressions: list[Scalar], x: np.ndarray) -> np.ndarray:
    """Like `evaluate`, but the magnitudes to which the rounding of the values is proportional.

    They are far above the values where terms cancel, as in sin(x - 5e5).
    """
    return _values_and_sizes(expressions, x, _size_for_rounding)[1]


def typical_sizes(expressions: list[Scalar], x: np.ndarray) -> np.ndarray:
    """Like `evaluate`, but magnitudes that are at least a hundredth of the terms' sizes."""
    values, sizes = _values_and_sizes(expressions, x, _size_of_terms)
    return np.asarray(np.fmax(np.abs(values), 0.01 * sizes))


def _values_and_sizes(
    expressions: list[Scalar], x: np.ndarray, size_of: Callable[..., np.ndarray]
) -> np.ndarray:
    def apply(kind: type, *operands: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        values, sizes = zip(*operands, strict=True)
        result = OPERATIONS[kind](*values)
        if kind is node.Sum:
            return result, sizes[0] + sizes[1]
        if kind is node.Product:  # Each factor's rounding is multiplied by the other's value.
            return result, np.fmax(sizes[0] * np.abs(values[1]), np.abs(values[0]) * sizes[1])
        return result, size_of(kind, result, values, sizes)

    found = fold(expressions, lambda c: (c, abs(c)), lambda a: (x[a], np.abs(x[a])), apply)
    pairs = [[np.broadcast_to(part, x.shape[1:]) for part in pair] for pair in found]
    return np.array(pairs, dtype=float).swapaxes(0, 1)


def _size_of_terms(_: type, result: np.ndarray, *__: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(np.abs(result))


def _size_for_rounding(
    kind: type, result: np.ndarray, values: Sequence[np.ndarray], sizes: Sequence[np.ndarray]
) -> np.ndarray:
    """The size of a result, from how it changes when each operand is moved by its rounding."""
    if kind is node.Conditional:
        return np.where(values[0], sizes[1], sizes[2])
    size = np.abs(result)
    if issubclass(kind, node.Condition):
        return np.asarray(size)
    for index, value in enumerate(values):
        if np.ndim(value) == 0:  # A number is the datum as it stands.
            continue
        changes = []
        for step in (_STEP, -_STEP):
            moved = [*values[:index], value + step * sizes[index], *values[index + 1 :]]
            changes.append(np.abs(OPERATIONS[kind](*moved) - result))
        # To one side, the operand may leave its domain or cross a branch cut.
        size = np.fmax(size, np.fmin(*changes) / _STEP)
    return np.asarray(size)


def polynomial_degree(expression: Scalar, variables: Collection[int]) -> float:
    """Its degree as a polynomial in some of the variables, or infinity if it is none."""

    def apply(kind: type, *operands: tuple[float, float | None]) -> tuple[float, float | None]:
        """From each operand's degree, and its value if it is a number, the same for the result."""
        degrees, numbers = zip(*operands, strict=True)
        degree = math.inf if any(degrees) else 0
        if kind is node.Sum or (kind is node.Conditional and degrees[0] == 0):
            degree = max(degrees)
        elif kind is node.Product:
            degree = sum(degrees)
        elif kind is node.Division and degrees[1] == 0:
            degree = degrees[0]
        elif (
            kind is node.Power and numbers[1] is not None and numbers[1] > 0 and numbers[1] % 1 == 0
        ):
            degree = degrees[0] * numbers[1]
        return degree, None

    ((degree, _),) = fold(
        [expression], lambda c: (0, c), lambda a: (int(a in variables), None), apply
    )
    return float(degree)


def fold(
    expressions: list[Scalar],
    constant: Callable[[float], Any],
    coordinate: Callable[[int], Any],
    apply: Callable[..., Any],
) -> list[Any]:
    """Combine each expression from its leaves up, with no recursion and shared parts done once."""
    steps, results = _program(_Formulas(expressions))
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for kind, *arguments in steps:
            if kind is float:
                values.append(constant(*arguments))
            elif kind is node.Variable:
                values.append(coordinate(*arguments))
            else:
                values.append(apply(kind, *[values[index] for index in arguments]))
    return [values[index] for index in results]


class _Formulas:
    """Some formulas as the key of a cache. Comparing their trees would take too long."""

    def __init__(self, expressions: list[Scalar]):
        self.expressions = list(expressions)
        self._key = tuple(e if isinstance(e, float) else (id(e),) for e in expressions)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Formulas) and self._key == other._key


@lru_cache(maxsize=256)
def _program(formulas: _Formulas) -> tuple[list[tuple[Any, ...]], list[int]]:
    """The steps that evaluate some formulas, and the step that gives each one's value.

    A step is a number, a coordinate, or an operation on earlier steps. Equal parts share a step,
    whether or not they are one object.
    """
    step_of: dict[int, int] = {}
    steps: dict[tuple[Any, ...], int] = {}
    pending: list[Any] = list(formulas.expressions)
    while pending:
        step: tuple[Any, ...]
        top = pending[-1]
        if id(top) in step_of:
            pending.pop()
            continue
        if isinstance(top, float | node.RealValue | node.Zero):
            step = float, float(top)
        elif isinstance(top, node.Variable):
            step = node.Variable, int(top.ufl_operands[0].ufl_operands[1][0])
        elif missing := [child for child in top.ufl_operands if id(child) not in step_of]:
            pending += missing
            continue
        else:
            step = type(top), *(step_of[id(child)] for child in top.ufl_operands)
        step_of[id(top)] = steps.setdefault(step, len(steps))
    return list(steps), [step_of[id(expression)] for expression in formulas.expressions]
