"""Sums, products and quotients of scalar fields that are given by region."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._mesh.geometry import Mapping
from . import values
from .expression import simplified
from .field import Field, constant


def scaled(field: Field, number: float) -> Field:
    """A field times a number."""
    return product(field, constant(field.name, field.mesh, number))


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


def _combined(operation: Callable[[Any, Any], Any], first: Field, second: Field) -> Field:
    name, mesh = second.name, second.mesh
    if first.sampled or second.sampled:

        def sampled(parent: np.ndarray, x: np.ndarray) -> np.ndarray:
            points = Mapping.at_points(x - mesh.origin[:, None, None])
            return np.asarray(operation(first.at(parent, points), second.at(parent, points)))

        return replace(constant(name, mesh, 0), sampled=sampled)
    pairs = zip(first.entries.tolist(), second.entries.tolist(), strict=True)
    return Field(name, mesh, values.entries([simplified(operation(a, b)) for a, b in pairs]))
