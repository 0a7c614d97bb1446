"""DOLFINx's Constants and Functions, UFL, arrays and callables as a problem's data."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags
from ufl.algorithms import expand_indices, extract_coefficients, extract_type, strip_variables
from ufl.algorithms.analysis import extract_constants
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from ..._input.cell_data import RANKS
from ..._input.keys import our_name
from ..._input.source import Source
from ..._mesh.base import OWN_DATA, BaseMesh
from ..._mesh.internals import is_same_mesh
from ..._model.fields.evaluate import OPERATIONS
from ..._model.fields.expression import Scalar, coordinates, simplified
from ..._model.fields.values import Given
from ..._system.errors import InputError, located
from ..._system.notices import Notice, warning
from . import read_back, user_conditions, user_functions, user_normal
from .agreement import are_alike, refuse_unlike_kinds
from .rounding import components
from .user_mesh import ORIGINAL, UserMesh
from .watched import Watched

_WITH_NORMAL = ("flux", "ambient")
_TWO_READINGS = (
    "The array of the {} is taken as one value for the whole mesh, though it also has a row for "
    "each cell. Give one value as a list, and values by cell as a Function."
)
_LEAVES = (ufl.classes.MultiIndex, ufl.classes.Label, ufl.classes.RealValue, ufl.classes.Zero)


def read(
    mesh: Any,
    *,
    cell_tags: MeshTags | None,
    facet_tags: MeshTags | None,
    bcs: Any,
    keys: dict[str, Any],
    watched: Watched,
) -> tuple[Source, UserMesh | None]:
    """The arguments of `make_problem`, with Python's objects replaced by what a case can hold."""
    groups = {}
    if hasattr(mesh, "physical_groups"):  # It is the MeshData of dolfinx.io.gmsh.
        groups, data, mesh = mesh.physical_groups, mesh, mesh.mesh
        cell_tags = data.cell_tags if cell_tags is None else cell_tags
        facet_tags = data.facet_tags if facet_tags is None else facet_tags
    with located("make_problem"):
        if user_conditions.are_conditions(keys.get("boundary")) and bcs is None:
            bcs, keys = keys["boundary"], keys | {"boundary": {}}
        if isinstance(mesh, Mesh):
            arguments = {"cell_tags": cell_tags, "facet_tags": facet_tags, "bcs": bcs}
            refuse_unlike_kinds(mesh.comm, keys | arguments)
        conditions = user_conditions.by_name(mesh, bcs)
        if not isinstance(mesh, Mesh):
            if cell_tags is not None or facet_tags is not None:
                raise InputError("cell_tags and facet_tags go with a DOLFINx mesh; pass that mesh")
            return _source(mesh, None, keys, watched), None
        held = user_conditions.held_facets(mesh, conditions)
        user = UserMesh(mesh, cell_tags, facet_tags, named=held, groups=groups)
        tables = keys.get("boundary", {})
        if bcs is not None and isinstance(tables, Mapping):
            # As in DOLFINx, nothing flows through a boundary that has no condition.
            tables = {"default": {"flux": 0}, **tables}
            for name in held:
                tables[name] = {"pressure": user_conditions.pressure(user, conditions[name])}
                watched.add("bcs", conditions[name].g)
            keys = keys | {"boundary": tables}
    return _source(mesh, user, keys, watched), user


def converted(value: Any, user: UserMesh | None) -> Any:
    """One of Python's objects, as what a case can hold."""
    return _Converter(user).datum("", value)


def _source(mesh: Any, user: UserMesh | None, keys: dict[str, Any], watched: Watched) -> Source:
    converter = _Converter(user)
    found = {}
    for key, value in keys.items():
        with located(f"make_problem: {key}"):
            _refuse_misplaced_normal(our_name(key), value)
            found[key] = converter.datum(our_name(key), value)
        for given in _objects_in(value):
            watched.add(key, given)
    if user is None:
        named = {} if mesh is None else {"mesh": mesh}
        return Source(named | found, arrays=converter.arrays)
    notices = (*user.base.notices, *converter.notices)
    base = replace(user.base, fields=user.base.fields | converter.fields, notices=notices)
    return Source({"mesh": "a DOLFINx mesh"} | found, base=base, arrays=converter.arrays)


def _expressions_in(value: Any) -> Iterator[Any]:
    """The UFL expressions in a value, which may be a table or a list."""
    if isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _expressions_in(entry)
    elif isinstance(value, ufl.core.expr.Expr):
        yield value


def _objects_in(value: Any) -> list[Any]:
    """The Functions and Constants in a value."""
    found = [(*extract_coefficients(e), *extract_constants(e)) for e in _expressions_in(value)]
    return [
        part for parts in found for part in parts if isinstance(part, fem.Function | fem.Constant)
    ]


def _refuse_misplaced_normal(key: str, value: Any) -> None:
    if key == "boundary" and isinstance(value, Mapping):
        tables = [table for table in value.values() if isinstance(table, Mapping)]
        value = [v for table in tables for k, v in table.items() if our_name(k) not in _WITH_NORMAL]
    if any(map(user_normal.has_normal, _expressions_in(value))):
        raise InputError("the FacetNormal has a meaning only in a flux or an ambient value")


class _Converter:
    def __init__(self, user: UserMesh | None):
        self._user = user
        self.fields: dict[str, np.ndarray] = {}
        self.arrays: dict[str, np.ndarray] = {}
        self.notices: list[Notice] = []

    def datum(self, key: str, value: Any) -> Any:
        """The whole value of a key, which may also be given by cell or on a grid."""
        if key not in RANKS:
            return self._value(value)
        if isinstance(value, Mapping) and isinstance(value.get("grid"), np.ndarray | list):
            return self._on_grid(key, value)
        if isinstance(value, fem.Function):
            value = self._on_the_mesh(value)
            if self._user and read_back.is_constant_by_cell(value):
                return self._by_cell(key, user_functions.by_cell(self._user, value))
        if not isinstance(value, np.ndarray):
            return self._value(value)
        if self._is_one_value(value, rank=RANKS[key]):
            if self._row_width(value):
                self.notices.append(warning(_TWO_READINGS.format(key)))
            return self._value(value)
        if self._user and (width := self._row_width(value)):
            rows = np.asarray(value, dtype=float).reshape(len(value), width)
            return self._by_cell(key, self._user.gathered(rows))
        if value.ndim < 2:
            raise InputError(
                "this array has not one value for each local cell of a DOLFINx mesh; "
                "for a grid, give it two or three axes"
            )
        return self._on_grid(key, {"grid": value})

    def _is_one_value(self, array: np.ndarray, rank: int) -> bool:
        """A vector or a matrix of the mesh's dimension is one value for the whole mesh."""
        if self._user is None:
            return array.ndim <= rank and array.shape in ((), (2,), (3,), (2, 2), (3, 3))
        is_tensor = array.ndim <= rank and set(array.shape) <= {self._user.base.cell.dim}
        if not all(self._user.comm.allgather(is_tensor)):
            return False
        # If each rank has as many cells as the mesh has axes, only the values tell the two apart.
        return not self._row_width(array) or are_alike(self._user.comm, array)

    def _row_width(self, array: np.ndarray) -> int:
        """The length of an array's rows if it has a tensor for each cell, and otherwise zero."""
        if self._user is None:
            return 0
        # An array that was built from a list has no width on a rank with no cells.
        own = {math.prod(array.shape[1:])} if array.size else set()
        widths = set().union(*self._user.comm.allgather(own))
        dim = self._user.base.cell.dim
        are_tensors = array.ndim > 0 and widths in ({1}, {dim}, {dim**2})
        return int(widths.pop()) if self._user.fits(len(array) if are_tensors else -1) else 0

    def _by_cell(self, key: str, rows: np.ndarray) -> dict[str, Any]:
        """A datum with a row for each base cell. Components in space follow a plane mesh's axes."""
        assert self._user is not None
        axes = self._user.axes
        if self._user.mesh.geometry.dim == 2 and rows.shape[1] == 3 and rows[:, 2].any():
            self.notices.append(
                warning(
                    f"The {key} has three components on a mesh with two coordinates, and the third "
                    "is left out. For a symmetric tensor, give all four entries."
                )
            )
        in_space = {3: axes, 9: (3 * axes[:, None] + axes).ravel()}
        self.fields[key] = rows[:, in_space.get(rows.shape[1], slice(None))]
        return {"field": key}

    def _on_grid(self, key: str, table: Mapping[str, Any]) -> dict[str, Any]:
        name = f"the array of {key}"
        self.arrays[name] = np.array(table["grid"])
        return {"file": name} | {k: v for k, v in table.items() if k != "grid"}

    def _value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self._value(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [self._value(entry) for entry in value]
        if isinstance(value, fem.Constant):
            return np.asarray(value.value).tolist()
        if isinstance(value, fem.DirichletBC):
            raise InputError(
                "a DirichletBC brings its own facets; give it to make_problem as bcs=[...]"
            )
        if isinstance(value, ufl.core.expr.Expr):
            return self._expression(value)
        return _callable(value, self._user) if callable(value) else value

    def _expression(self, given: Any) -> Any:
        # UFL's expand_indices would take all components of a variable to be its first.
        expression = strip_variables(apply_derivatives(apply_algebra_lowering(given)))
        if self._user and user_normal.has_normal(expression):
            return user_normal.datum(expression, self._user, self._expression)
        x = self._user.in_space(coordinates()) if self._user else coordinates()
        try:
            formulas = _formulas(expression, x)
        except NotImplementedError:
            return self._with_functions(expression)
        except RecursionError:
            raise InputError(
                "this UFL expression is nested too deeply; interpolate it into a Function"
            ) from None
        # Any Functions have dropped out of the formulas, but UFL would still try to evaluate them.
        if extract_coefficients(given):
            given = ufl.as_vector([expand_indices(part) for part in components(expression)])
        if self._user:
            read_back.check_formulas(self._user, formulas, given)
        return formulas

    def _on_the_mesh(self, function: fem.Function) -> fem.Function:
        if self._user is None or not is_same_mesh(function.function_space.mesh, self._user.mesh):
            raise InputError(
                "a Function must live on the DOLFINx mesh of the problem; pass that mesh, "
                "or interpolate it there"
            )
        return read_back.whole(function)

    def _with_functions(self, expression: Any) -> Any:
        whole = {part: self._on_the_mesh(part) for part in extract_coefficients(expression)}
        if self._user is None:
            raise InputError(
                "this UFL expression needs a DOLFINx mesh; pass one, or write a formula"
            )
        constants = [np.asarray(constant.value) for constant in extract_constants(expression)]
        if not are_alike(self._user.comm, constants):
            raise InputError("a Constant has unequal values on the ranks; give the same on each")
        numbers = sorted(map(float, extract_type(expression, ufl.classes.RealValue)))
        if not are_alike(self._user.comm, numbers):
            raise InputError("the ranks give unequal values; give the same on each")
        self.fields[OWN_DATA] = self._user.base.fields[ORIGINAL]
        return user_functions.from_expression(self._user, ufl.replace(expression, whole))


def _formulas(expression: Any, x: Sequence[Scalar], component: tuple[int, ...] = ()) -> Any:
    """A UFL expression of the coordinates and of Constants, as nested lists of our formulas."""
    shape = expression.ufl_shape
    if len(component) < len(shape):
        return [_formulas(expression, x, (*component, i)) for i in range(shape[len(component)])]
    scalar = expand_indices(expression[component] if component else expression)
    known: dict[Any, Any] = {}
    for node in unique_post_traversal(scalar):
        known[node] = _translated(node, x, [known[operand] for operand in node.ufl_operands])
    formula = simplified(known[scalar])
    if isinstance(formula, float):
        return formula
    given = Given(re.sub(r"var\d+\(x\[(\d)\]\)", lambda axis: "xyz"[int(axis[1])], str(formula)))
    given.formula = formula
    return given


def _translated(node: Any, x: Sequence[Scalar], operands: list[Any]) -> Any:
    """One node of a UFL expression, in our coordinates and with the operations that we bound."""
    if isinstance(node, ufl.classes.SpatialCoordinate):
        return x
    if isinstance(node, fem.Constant):
        return np.asarray(node.value).tolist()
    if isinstance(node, _LEAVES):
        return node
    if isinstance(node, ufl.classes.Indexed):
        return reduce(lambda part, index: part[int(index)], operands[1], operands[0])
    if isinstance(node, ufl.classes.Variable):
        return operands[0]
    if type(node) in OPERATIONS:
        return type(node)(*map(ufl.as_ufl, operands))
    if isinstance(node, ufl.classes.NotCondition):
        return ufl.lt(_count_true(operands), 0.5)
    if isinstance(node, ufl.classes.OrCondition):
        return ufl.gt(_count_true(operands), 0.5)
    if isinstance(node, ufl.classes.AndCondition):
        return ufl.gt(_count_true(operands), 1.5)
    raise NotImplementedError


def _count_true(conditions: list[Any]) -> Any:
    return sum(ufl.conditional(condition, 1.0, 0.0) for condition in conditions)


def _callable(function: Callable[[np.ndarray], Any], user: UserMesh | None) -> Given:
    """A function of points of shape (3, n), as for DOLFINx's `interpolate`."""

    def sampled(mesh: BaseMesh, _: np.ndarray, x: np.ndarray) -> np.ndarray:
        x = x + mesh.origin[:, None, None]
        flat = np.pad(x.reshape(len(x), -1), ((0, 3 - len(x)), (0, 0)))
        if user:
            flat = np.array(np.broadcast_arrays(*user.in_space(flat)))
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
    given.why_unbounded = "write it as a formula or in UFL, or interpolate it into a Function"
    return given
