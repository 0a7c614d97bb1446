"""Sums, products and quotients of fields."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl.classes as node

from ..._mesh.geometry import Points
from . import values
from .bounds import enclosures
from .enclosure import Enclosure, Extent, combine
from .expression import simplified
from .field import Field, constant, is_lost

# An operator, which takes formulas as well as arrays.
type Operation = Callable[[Any, Any], Any]

_KINDS = {operator.add: node.Sum, operator.mul: node.Product, operator.truediv: node.Division}
# This stands for a rounding of any size. Infinity would make the whole solve count as failed.
_UNKNOWN = 1e50


def scaled(field: Field, number: float) -> Field:
    """A field times a number."""
    if number == 0:
        return constant(field.name, field.mesh, 0)
    if field.sampled:
        factor = constant(field.name, field.mesh, np.full(field.entries.shape[1:], number))
        return _combined_at_points(operator.mul, field, factor)
    if field.entries.dtype != object:
        return replace(field, entries=number * field.entries)
    formulas = [simplified(number * entry) for entry in field.entries.flat]
    return replace(field, entries=values.entries(formulas).reshape(field.entries.shape))


def product(first: Field, second: Field) -> Field:
    """The product of two fields."""
    if first.zero or second.zero:
        return constant(first.name, first.mesh, 0)
    return _combined(operator.mul, first, second)


def total(first: Field, second: Field) -> Field:
    """The sum of two fields."""
    if first.zero:
        return second
    if second.zero:
        return first
    return _combined(operator.add, first, second)


def reciprocal(field: Field) -> Field:
    """One over a field."""
    return _combined(operator.truediv, constant(field.name, field.mesh, 1), field)


def _combined(operation: Operation, first: Field, second: Field) -> Field:
    """The fields are scalars by region, or one is sampled and both have the same shape."""
    if first.sampled or second.sampled:
        return _combined_at_points(operation, first, second)
    pairs = zip(first.entries.tolist(), second.entries.tolist(), strict=True)
    formulas = [simplified(operation(a, b)) for a, b in pairs]
    return Field(second.name, second.mesh, values.entries(formulas))


def _combined_at_points(operation: Operation, first: Field, second: Field) -> Field:
    is_bounded = not first.only_sampled and not second.only_sampled
    return Field(
        second.name,
        second.mesh,
        entries=np.zeros((len(second.mesh.regions.labels), *second.entries.shape[1:])),
        sampled=partial(_sampled, operation, first, second),
        enclosed=partial(_enclosed, operation, first, second) if is_bounded else None,
        rounding=partial(_rounding, operation, first, second) if is_bounded else None,
        why_unbounded=first.why_unbounded or second.why_unbounded,
    )


def _sampled(
    operation: Operation, first: Field, second: Field, parent: np.ndarray, x: np.ndarray
) -> np.ndarray:
    points = Points(x)
    with np.errstate(all="ignore"):
        found = operation(first.unchecked(parent, points), second.unchecked(parent, points))
    return np.asarray(found)


def _rounding(
    operation: Operation, first: Field, second: Field, parent: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """The effect of both operands' rounding, to first order."""
    points = Points(x)
    with np.errstate(all="ignore"):
        of_first, of_second = (field.rounding_at(parent, points) for field in (first, second))
        if operation is operator.add:
            return np.asarray(of_first + of_second)
        left, right = (np.abs(field.unchecked(parent, points)) for field in (first, second))
        of_product = of_first * right + left * of_second
        if operation is operator.mul:
            return np.asarray(of_product)
        return np.where(is_lost(right, of_second), _UNKNOWN, of_product / right**2)


def _enclosed(
    operation: Operation, first: Field, second: Field, parent: np.ndarray, extent: Extent
) -> list[Enclosure]:
    left, right = (enclosures(field, parent, extent) for field in (first, second))
    return [combine(_KINDS[operation], a, b) for a, b in zip(left, right, strict=True)]
