"""DOLFINx's Constants and Functions, UFL, arrays and callables as a problem's data."""

import hashlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_indices, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from .._fields.evaluate import OPERATIONS
from .._fields.expression import coordinates, simplified
from .._fields.values import Given
from .._mesh.base import BaseMesh
from .._mesh.locate import pull_back
from .._problem.cell_data import RANKS
from .._problem.keys import our_name
from .._problem.source import Source
from .._quadrature.rules import Basis, Rule
from .._system.errors import InputError, located
from .._system.files import cache_folder
from .._system.internals import is_same_mesh
from .user_mesh import ORIGINAL, UserMesh

_SAMPLING_DEGREE = 4


def source(mesh: Any, user: UserMesh | None, keys: dict[str, Any]) -> Source:
    """The arguments of `make_problem`, with Python's objects replaced by what a case can hold."""
    converter = _Converter(user)
    found = {}
    for key, value in keys.items():
        with located(f"make_problem: {key}"):
            found[key] = converter.datum(our_name(key), value)
    if user is None:
        return Source({"mesh": mesh} | found, arrays=converter.arrays)
    base = replace(user.base, fields=user.base.fields | converter.fields)
    return Source({"mesh": "a DOLFINx mesh"} | found, base=base, arrays=converter.arrays)


class _Converter:
    def __init__(self, user: UserMesh | None):
        self._user = user
        self.fields: dict[str, np.ndarray] = {}
        self.arrays: dict[str, np.ndarray] = {}

    def datum(self, key: str, value: Any) -> Any:
        """The whole value of a key, which may also be given by cell or on a grid."""
        user = self._user
        if key not in RANKS:
            return self._value(value)
        if isinstance(value, Mapping) and isinstance(value.get("grid"), np.ndarray | list):
            self.arrays[name := f"the array of {key}"] = np.asarray(value["grid"])
            return {"file": name} | {k: v for k, v in value.items() if k != "grid"}
        if isinstance(value, fem.Function) and value.ufl_element().embedded_superdegree == 0:
            space = self._on_the_mesh(value).function_space
            value = value.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[:, 0]]
        elif not isinstance(value, np.ndarray):
            return self._value(value)
        else:
            # A vector or a matrix of the mesh's dimension is one value for the whole mesh.
            tensor = (
                value.ndim <= RANKS[key] and set(value.shape) <= {user.base.cell.dim}
                if user
                else value.ndim <= RANKS[key] and value.shape in ((), (2,), (3,), (2, 2), (3, 3))
            )
            if min(user.comm.allgather(tensor)) if user else tensor:
                return self._value(value)
            if not user or not user.fits(
                len(value)
                if value.ndim
                and math.prod(value.shape[1:]) in (1, *(user.base.cell.dim**n for n in (1, 2)))
                else -1
            ):
                if value.ndim < 2:
                    raise InputError(
                        "this array has not one value for each local cell of a DOLFINx mesh; "
                        "for a grid, give it two or three axes"
                    )
                return self.datum(key, {"grid": value})
        assert user is not None
        self.fields[key] = user.gathered(
            np.asarray(value, dtype=float).reshape(len(value), math.prod(value.shape[1:]))
        )
        return {"field": key}

    def _value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self._value(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [self._value(entry) for entry in value]
        if isinstance(value, fem.Constant):
            return np.asarray(value.value).tolist()
        if isinstance(value, ufl.core.expr.Expr):
            try:
                return _formulas(apply_derivatives(apply_algebra_lowering(value)))
            except NotImplementedError:
                return self._interpolated(value)
        return _callable(value) if callable(value) else value

    def _on_the_mesh(self, function: fem.Function) -> fem.Function:
        if self._user is None or not is_same_mesh(function.function_space.mesh, self._user.mesh):
            raise InputError(
                "a Function must live on the DOLFINx mesh of the problem; pass that mesh, "
                "or interpolate it there"
            )
        return function

    def _interpolated(self, expression: Any) -> Given:
        """An expression that holds Functions, as a polynomial in each of the user's cells."""
        for function in extract_coefficients(expression):
            self._on_the_mesh(function)
        if (user := self._user) is None:
            raise InputError(
                "this UFL expression needs a DOLFINx mesh; pass one, or write a formula"
            )
        cell, shape = user.base.cell, expression.ufl_shape
        element = basix.ufl.element(
            "DG",
            cell.name,
            _SAMPLING_DEGREE,
            basix.LagrangeVariant.gl_centroid if cell.simplex else basix.LagrangeVariant.gl_warped,
        ).basix_element
        try:
            compiled = fem.Expression(
                expression,
                element.points,
                jit_options={"cache_dir": cache_folder() / "expressions"},
            )
        except Exception as error:  # FFCx raises errors of many types
            raise InputError(
                f"this expression has no values inside cells ({error}); give another"
            ) from None
        local = compiled.eval(user.mesh, np.arange(len(user.rows), dtype=np.int32))
        nodal = user.gathered(local.reshape(len(user.rows), element.dim, math.prod(shape)))
        basis = Basis(cell.name, _SAMPLING_DEGREE, lambda x: element.tabulate(0, x)[0, :, :, 0])

        def sampled(mesh: BaseMesh, parent: np.ndarray, x: np.ndarray) -> np.ndarray:
            rows = mesh.fields[ORIGINAL][parent, 0].astype(np.int64)
            rule = Rule(pull_back(cell, user.base.nodes[rows], x - mesh.origin[:, None, None]))
            parts = [rule.evaluate(basis, nodal[rows, :, i]) for i in range(nodal.shape[2])]
            return np.reshape(parts, (*shape, *x.shape[1:]))

        given = Given(f"a Function ({hashlib.sha256(nodal.tobytes()).hexdigest()[:12]})")
        given.sampled = sampled
        return given


def _formulas(expression: Any, component: tuple[int, ...] = ()) -> Any:
    """A UFL expression of the coordinates and of Constants, as nested lists of our formulas."""
    if len(component) < len(shape := expression.ufl_shape):
        return [_formulas(expression, (*component, i)) for i in range(shape[len(component)])]
    scalar, known = (
        expand_indices(expression[component] if component else expression),
        dict[Any, Any](),
    )
    for node in unique_post_traversal(scalar):
        operands = [known[operand] for operand in node.ufl_operands]
        if isinstance(node, ufl.classes.SpatialCoordinate):
            known[node] = coordinates()
        elif isinstance(node, fem.Constant):
            known[node] = np.asarray(node.value).tolist()
        elif isinstance(
            node,
            ufl.classes.MultiIndex | ufl.classes.Label | ufl.classes.RealValue | ufl.classes.Zero,
        ):
            known[node] = node
        elif isinstance(node, ufl.classes.Indexed):
            known[node] = reduce(lambda part, index: part[int(index)], operands[1], operands[0])
        elif isinstance(node, ufl.classes.Variable):
            known[node] = operands[0]
        elif type(node) in OPERATIONS:
            known[node] = type(node)(*map(ufl.as_ufl, operands))
        elif isinstance(
            node, ufl.classes.AndCondition | ufl.classes.OrCondition | ufl.classes.NotCondition
        ):
            count = sum(ufl.conditional(operand, 1.0, 0.0) for operand in operands)
            known[node] = (
                ufl.lt(count, 0.5)
                if len(operands) == 1
                else ufl.gt(count, 0.5 + isinstance(node, ufl.classes.AndCondition))
            )
        else:
            raise NotImplementedError
    formula = simplified(known[scalar])
    if isinstance(formula, float):
        return formula
    given = Given(re.sub(r"var\d+\(x\[(\d)\]\)", lambda axis: "xyz"[int(axis[1])], str(formula)))
    given.formula = formula
    return given


def _callable(function: Callable[[np.ndarray], Any]) -> Given:
    """A function of points of shape (3, n), as for DOLFINx's `interpolate`."""

    def sampled(_: BaseMesh, __: np.ndarray, x: np.ndarray) -> np.ndarray:
        flat = np.pad(x.reshape(len(x), -1), ((0, 3 - len(x)), (0, 0)))
        try:
            values = np.asarray(function(flat), dtype=float)
            values = np.broadcast_to(values, (*values.shape[:-1], flat.shape[1]))
        except Exception as error:
            raise InputError(
                f"a function failed on points of shape (3, n) ({error!r}); correct it"
            ) from None
        shape = {(1,): (), (len(x) ** 2,): (len(x),) * 2}.get(values.shape[:-1], values.shape[:-1])
        return values.reshape(*shape, *x.shape[1:])

    given = Given(f"the Python function {getattr(function, '__name__', type(function).__name__)}")
    given.sampled = sampled
    return given
