"""A whitelist parser from what people type to UFL. Nothing here executes the text."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache

import basix.ufl
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..._system.errors import InputError, shorten, spelt

type Scalar = float | ufl.core.expr.Expr

# Limits on a formula, which keep Python's parser and UFL within the limit of recursion.
MAX_LENGTH = 5000
MAX_DEPTH = 100

_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "pi", "^": "**"}
    | {"\u00b2": "**2", "\u00b3": "**3"}
)
_COMPARISONS = {
    ast.Lt: (ufl.lt, operator.lt),
    ast.LtE: (ufl.le, operator.le),
    ast.Gt: (ufl.gt, operator.gt),
    ast.GtE: (ufl.ge, operator.ge),
}


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    if isinstance(base, float) and isinstance(exponent, float):
        return math.pow(base, exponent)
    whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) < 1e6
    return base ** (int(exponent) if whole else exponent)


def modulus(value: Scalar) -> Scalar:
    """The absolute value. UFL's own abs(abs(a)) would make the inner node its own operand."""
    return value if isinstance(value, ufl.classes.Abs) else abs(value)


def _where(condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
    if isinstance(condition, float):  # A test of parameters alone is decided at once.
        return yes if condition else no
    return ufl.conditional(ufl.ne(condition, 0.0), yes, no)


def _compared(kind: type[ast.cmpop], first: Scalar, second: Scalar) -> Scalar:
    """The number 1 where a comparison holds, and 0 elsewhere."""
    of_formulas, of_numbers = _COMPARISONS[kind]
    if isinstance(first, float) and isinstance(second, float):
        return float(of_numbers(first, second))
    return ufl.conditional(of_formulas(first, second), 1.0, 0.0)


def _smaller(first: Scalar, second: Scalar) -> Scalar:
    are_numbers = isinstance(first, float) and isinstance(second, float)
    return min(first, second) if are_numbers else ufl.min_value(first, second)


def _larger(first: Scalar, second: Scalar) -> Scalar:
    are_numbers = isinstance(first, float) and isinstance(second, float)
    return max(first, second) if are_numbers else ufl.max_value(first, second)


_OPERATORS: dict[type, Callable[[Scalar, Scalar], Scalar]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}
_UNARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
_FUNCTIONS: dict[str, tuple[int, Callable[..., Scalar]]] = {
    **{name: (1, getattr(ufl, name)) for name in (*_UNARY, "ln", "sign")},
    **{f"arc{name}": (1, getattr(ufl, f"a{name}")) for name in ("sin", "cos", "tan")},
    "log": (1, ufl.ln),
    "log10": (1, lambda a: ufl.ln(a) / math.log(10)),
    "abs": (1, modulus),
    "atan2": (2, ufl.atan2),
    "arctan2": (2, ufl.atan2),
    "hypot": (2, lambda a, b: ufl.sqrt(a * a + b * b)),
    "pow": (2, _power),
    "min": (2, _smaller),
    "max": (2, _larger),
    "where": (3, _where),
}
_FUNCTIONS |= {
    "minimum": _FUNCTIONS["min"],
    "maximum": _FUNCTIONS["max"],
    "power": _FUNCTIONS["pow"],
}
RESERVED = {"x", "y", "z", "pi", "e", "near", *_FUNCTIONS}


@dataclass
class Scope:
    """What a case adds to the language of expressions.

    Attributes:
        parameters: Its named numbers.
        used: Those that an expression has used so far.
        hiding: Those of them that have stood in place of an output or the solution of their name.
        nearness: The distance within which `near` holds.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    hiding: set[str] = field(default_factory=set)
    nearness: float = 1e-12


_SCOPE: ContextVar[Scope | None] = ContextVar("scope", default=None)


@contextmanager
def within(scope: Scope) -> Iterator[None]:
    """Parse expressions in this scope for a while."""
    token = _SCOPE.set(scope)
    try:
        yield
    finally:
        _SCOPE.reset(token)


def parameters_in_scope() -> dict[str, float]:
    """The parameters that an expression may use now."""
    return (_SCOPE.get() or Scope()).parameters


def _untidy(text: str) -> InputError:
    """The error for text that is no expression, with its likely cause."""
    remedy = "check the brackets, and write every product with *, as in 2*x"
    if re.search(r"\d,\d", text) and "(" not in text:
        remedy = "it has a comma in a number, so write decimals with a point and no separators"
    elif match := re.fullmatch(r"[-+\d.]+(?:[eE][-+]?\d+)? *([^\W\d_(].*|[%°].*)", text.strip()):
        remedy = (
            f"if {match[1]!r} is a unit, leave it out here and give it under [units], "
            "and write any product with *"
        )
    return InputError(f"cannot read the expression {shorten(text)}; {remedy}")


@cache
def space() -> ufl.Mesh:
    """The abstract domain on which all our formulas live."""
    return ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))


@cache
def coordinates() -> tuple[ufl.classes.Variable, ...]:
    """The variables x, y and z, which belong to no particular mesh."""
    x = ufl.SpatialCoordinate(space())
    return tuple(ufl.variable(x[axis]) for axis in range(3))


@cache
def symbol(index: int) -> ufl.classes.Variable:
    """A variable that `fold` takes for the coordinate of this index."""
    values = ufl.Constant(space(), shape=(index + 1,))
    return ufl.variable(values[index])


def derivative(expression: Scalar, axis: int) -> Scalar:
    """The partial derivative along one axis, or from 3 on, with respect to that `symbol`."""
    if isinstance(expression, float):
        return 0.0
    variable = coordinates()[axis] if axis < 3 else symbol(axis)
    try:
        symbolic = apply_algebra_lowering(ufl.diff(expression, variable))
        return simplified(apply_derivatives(symbolic))
    except RecursionError:
        raise InputError(
            "the expression is too deeply nested to differentiate; simplify it"
        ) from None
    except (ArithmeticError, ValueError):
        raise InputError("the expression has no finite derivative; check its powers") from None


def over_radius(expression: Scalar) -> Scalar:
    """A formula divided by x. A factor x is cancelled, to keep the result bounded on the axis."""
    cancelled = _without_factor_x(expression)
    return simplified(expression / coordinates()[0] if cancelled is None else cancelled)


def _without_factor_x(expression: Scalar) -> Scalar | None:
    if isinstance(expression, float):
        return 0.0 if expression == 0 else None
    x, operands = coordinates()[0], expression.ufl_operands
    if isinstance(expression, ufl.classes.Variable):
        return 1.0 if expression == x else None
    if isinstance(expression, ufl.classes.Power):
        base, exponent = operands[0], simplified(operands[1])
        is_multiple = base == x and isinstance(exponent, float) and exponent >= 1
        return _power(x, exponent - 1) if is_multiple else None
    if not isinstance(expression, ufl.classes.Sum | ufl.classes.Product | ufl.classes.Division):
        return None
    first, second = map(_without_factor_x, operands)
    if isinstance(expression, ufl.classes.Sum):
        return None if first is None or second is None else first + second
    if isinstance(expression, ufl.classes.Division):
        return None if first is None else first / operands[1]
    if first is not None:
        return first * operands[1]
    return None if second is None else operands[0] * second


def simplified(expression: Scalar | complex) -> Scalar:
    """A plain number where UFL has reduced an expression to one."""
    if isinstance(expression, int | float | ufl.classes.RealValue | ufl.classes.Zero):
        return float(expression)
    if isinstance(expression, complex | ufl.classes.ComplexValue):
        raise ValueError
    return expression


def parse(text: str, dim: int, symbols: Mapping[str, Scalar] | None = None) -> Scalar:
    """The number or UFL expression for a formula in the first `dim` of x, y and z.

    It may also use the `symbols`, unless a parameter has the same name.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression is longer than the limit of {MAX_LENGTH} characters; shorten it"
        )
    variables = dict(zip("xyz"[:dim], coordinates(), strict=False)) | dict(symbols or {})
    tree = _syntax_tree(text)
    try:
        return _convert(tree, variables)
    except InputError:
        raise
    except (ArithmeticError, ValueError, TypeError):
        raise InputError(
            f"{shorten(text)} is not a finite real number (the limit is 1.8e308); "
            "check its powers, roots and divisions"
        ) from None


@lru_cache(maxsize=256)
def _syntax_tree(text: str) -> ast.expr:
    too_deep = InputError(f"the expression is nested beyond the limit of {MAX_DEPTH}; simplify it")
    source = " ".join(text.translate(_TYPOGRAPHY).split())
    source = re.sub(r"\b(?:np|numpy|math|ufl)\.(?=[A-Za-z])", "", source)
    source = re.sub(r"\b[xX]\[ ?([012]) ?\]", lambda axis: "xyz"[int(axis[1])], source)
    source = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD](?=[-+]?\d)", r"\1e", source)  # Fortran's 1D-3
    source = re.sub(r"\|+", " or ", re.sub(r"&+", " and ", source))  # Python's & binds before <.
    try:
        if "#" in source:
            raise SyntaxError("")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise too_deep from None
        raise _untidy(text) from None
    level = [tree]
    for _ in range(MAX_DEPTH + 1):
        children = (child for parent in level for child in ast.iter_child_nodes(parent))
        level = [child for child in children if isinstance(child, ast.expr)]
    if level:
        raise too_deep
    return tree


def _convert(node: ast.expr, variables: Mapping[str, Scalar]) -> Scalar:
    value = simplified(_node(node, variables))
    if isinstance(value, float) and not math.isfinite(value):
        raise OverflowError
    return value


def _check_names(node: ast.expr, variables: Mapping[str, Scalar]) -> None:
    """Check a branch that is not taken. It need have no value, as when it divides by zero."""
    try:
        _convert(node, variables)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        return


def _deciding_operand(
    nodes: list[ast.expr], variables: Mapping[str, Scalar], is_and: bool
) -> Scalar:
    """The value of `and` or `or`. As in Python it is an operand, so (x > 0) and 5 may be 5."""
    operands: list[Scalar] = []
    for node in nodes:
        is_decided = operands and isinstance(operands[-1], float) and bool(operands[-1]) != is_and
        if is_decided:
            _check_names(node, variables)
        else:
            operands.append(_convert(node, variables))
    *earlier, result = operands
    for value in reversed(earlier):
        result = _where(value, result, 0.0) if is_and else _where(value, value, result)
    return result


def _node(node: ast.expr, variables: Mapping[str, Scalar]) -> Scalar:
    def each(*nodes: ast.expr) -> list[Scalar]:
        return [_convert(child, variables) for child in nodes]

    scope = _SCOPE.get() or Scope()
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name):
            names = {"pi": math.pi, "e": math.e, **variables, **scope.parameters}
            # An E is far more likely a missing parameter than Euler's number.
            name = spelt(
                "name", name, [n for n in names if n != "e" or name == "e" or n in variables]
            )
            scope.used.add(name)
            if name in variables and name in scope.parameters:
                scope.hiding.add(name)
            return names[name]
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return _where(_convert(operand, variables), 0.0, 1.0)
        case ast.Call(func=ast.Name(id=name), args=[a, b, *more], keywords=[]) if (
            name.casefold() in ("near", "isclose") and len(more) < 2
        ):
            first, second, *distance = each(a, b, *more)
            nearness = scope.nearness
            if isinstance(first, float) and isinstance(second, float):  # These need be no lengths.
                nearness = 1e-12 * abs(first)
            gap = first - second
            return _compared(ast.LtE, _larger(gap, -gap), distance[0] if distance else nearness)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return (-1.0 if isinstance(sign, ast.USub) else 1.0) * _convert(operand, variables)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*each(left, right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            count, function = _FUNCTIONS[spelt("function", name, _FUNCTIONS)]
            if len(arguments) != count:
                raise InputError(f"{name} takes {count} argument(s); correct the call")
            return function(*each(*arguments))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(
            type(op) in _COMPARISONS for op in ops
        ):
            terms = each(left, *rest)
            return math.prod(map(_compared, map(type, ops), terms, terms[1:]))
        case ast.BoolOp(op=op, values=values):
            return _deciding_operand(values, variables, is_and=isinstance(op, ast.And))
        case ast.IfExp(test=test, body=yes, orelse=no):
            (condition,) = each(test)
            if not isinstance(condition, float):
                return _where(condition, *each(yes, no))
            chosen, other = (yes, no) if condition else (no, yes)
            _check_names(other, variables)
            return _convert(chosen, variables)
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            raise InputError(
                "numbers are rarely exactly equal; write near(a, b) in place of a == b"
            )
        case ast.Tuple():
            raise InputError("the expression has a stray comma; write decimals with a point")
    raise InputError(
        f"{shorten(ast.unparse(node))} is not allowed in an expression; "
        "use numbers, coordinates, + - * / ^, comparisons and functions such as sin(x)"
    )
