"""Checked values of a case file's keys."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._mesh.base import BaseMesh, Groups
from ..._system.errors import InputError, located, shorten, unknown
from .enclosure import Enclosure, Extent
from .expression import Scalar, parse
from .field import Field


class Given(str):
    """A datum that came as a Python object. Its text stands for it in the stored results.

    Attributes:
        formula: Its expression in our coordinates, if it has one.
        sampled, enclosed, rounding, why_unbounded: Otherwise as in `Field`, but the functions take
            the base mesh first.
        build: In place of all these, a function that makes its field from a name and a mesh.
    """

    formula: Scalar | None = None
    sampled: Callable[[BaseMesh, np.ndarray, np.ndarray], np.ndarray] | None = None
    enclosed: Callable[[BaseMesh, np.ndarray, Extent], list[Enclosure]] | None = None
    rounding: Callable[[BaseMesh, np.ndarray, np.ndarray], np.ndarray] | None = None
    why_unbounded: str = ""
    build: Callable[[str, BaseMesh], Field] | None = None


def given_in(value: object) -> list[Given]:
    """The data that came as Python objects, in the tables and lists of a case."""
    if isinstance(value, dict | list):
        entries = value.values() if isinstance(value, dict) else value
        return [given for entry in entries for given in given_in(entry)]
    return [value] if isinstance(value, Given) else []


def field(
    name: str, value: object, mesh: BaseMesh, rank: int, missing: object, definite: bool = False
) -> Field:
    """The field that a key gives. The other arguments are those of `by_region`."""
    with located(name):
        if isinstance(value, Given) and value.build:
            return value.build(name, mesh)
        if not isinstance(value, Given) or value.sampled is None:
            return Field(name, mesh, by_region(value, mesh, rank, missing), definite=definite)
        sampled = partial(value.sampled, mesh)
        shape = sampled(mesh.parent[:1], mesh.nodes[:1].mean(axis=1).T[:, None]).shape[:-2]
        is_isotropic = rank == 2 and shape == ()
        if shape != (mesh.cell.dim,) * rank and not is_isotropic:
            raise InputError(
                f"its values have the shape {shape}, which does not fit; give them the shape "
                f"{(mesh.cell.dim,) * rank}"
            )
        return Field(
            name,
            mesh,
            entries=np.zeros((len(mesh.regions.labels), *shape)),
            definite=definite,
            sampled=sampled,
            enclosed=partial(value.enclosed, mesh) if value.enclosed else None,
            rounding=partial(value.rounding, mesh) if value.rounding else None,
            why_unbounded=value.why_unbounded,
        )


def check_keys(table: Mapping[str, object], valid: Iterable[str]) -> None:
    """Refuse a key that is not one of the valid ones."""
    names = list(valid)
    for key in table:
        if key not in names:
            raise unknown("key", key, names)


def scalar(value: object, dim: int) -> Scalar:
    """A number or an expression."""
    if isinstance(value, Given):
        if value.formula is None:
            raise InputError(
                "a Function or a Python function must be the whole value; give it for all "
                "regions, and join components with ufl.as_vector"
            )
        return value.formula
    if isinstance(value, str):
        return parse(value, dim)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f'found {shorten(value)}; give a number or an expression such as "2*x"')
    exact: Any = value  # an integer may be too large to convert
    if not abs(exact) < 1e100:
        raise InputError("the value is not finite (or passes the limit of 1e100); correct it")
    return float(value)


def number(value: object) -> float:
    """A number, which may be written as an expression with no coordinates."""
    result = scalar(value, 0)
    if not isinstance(result, float):
        raise InputError(f"found {shorten(value)}; give a plain number")
    return result


def number_list(value: object, lengths: Sequence[int]) -> list[float]:
    """A list of numbers with one of the given lengths."""
    if not isinstance(value, list) or len(value) not in lengths:
        wanted = " or ".join(map(str, lengths))
        raise InputError(f"found {shorten(value)}; give a list of {wanted} numbers")
    return [number(entry) for entry in value]


def counts(value: object, dim: int) -> list[int]:
    """A number of cells along each axis."""
    found = number_list(value, [dim])
    if not all(math.isfinite(n) and n.is_integer() and n >= 1 for n in found):
        raise InputError(f"found {shorten(value)}; give whole numbers of at least 1")
    return [int(n) for n in found]


def tensor(value: object, dim: int, rank: int) -> np.ndarray:
    """Entries of a scalar (rank 0), a vector (1), or a scalar, diagonal or full matrix (2)."""
    if rank == 0 or (rank == 2 and not isinstance(value, list)):
        return entries([scalar(value, dim)]).reshape(())
    if not isinstance(value, list) or len(value) != dim:
        raise InputError(f"found {shorten(value)}; this {dim}D mesh needs a list of {dim} entries")
    if rank == 2 and any(isinstance(row, list) for row in value):
        return np.stack([tensor(row, dim, 1) for row in value])
    vector = entries([scalar(entry, dim) for entry in value])
    return vector if rank == 1 else diagonal(vector)


def diagonal(scalars: Sequence[Scalar] | np.ndarray) -> np.ndarray:
    """The matrix with the given diagonal."""
    size = range(len(scalars))
    flat = entries([scalars[i] if i == j else 0.0 for i in size for j in size])
    return flat.reshape(len(scalars), -1)


def by_region(value: object, mesh: BaseMesh, rank: int, missing: object) -> np.ndarray:
    """Entries indexed [region label, ...], from one value or from a table by region.

    Args:
        value: The value of the key.
        mesh: The mesh whose regions a table names.
        rank: As for `tensor`.
        missing: The value in regions that a table leaves out, or None if it may leave out none.
    """
    dim, regions = mesh.cell.dim, mesh.regions
    if not isinstance(value, dict):
        return np.repeat(tensor(value, dim, rank)[None], len(regions.labels), axis=0)
    keys = assign(value, regions)
    parsed = {} if missing is None else {"default": tensor(missing, dim, rank)}
    for key, given in value.items():
        with located(key):
            parsed[key] = tensor(given, dim, rank)
    if "default" not in parsed:
        _check_none_left_out(keys, mesh)
        # Only regions whose cells were removed are left, and any value serves for those.
        parsed["default"] = tensor(1.0 if rank != 1 else [1.0] * dim, dim, rank)
    rows = [parsed[key] for key in keys]
    if rank == 2 and any(row.ndim for row in rows):
        rows = [row if row.ndim else diagonal([row.item()] * dim) for row in rows]
    return np.stack(rows)


def _check_none_left_out(keys: list[str], mesh: BaseMesh) -> None:
    for label in np.unique(mesh.region):
        if keys[label] == "default":
            names = mesh.regions.holders[label]
            where = f"region {names[0]!r}" if names else "the cells in no region"
            raise InputError(f"no value for {where}; add one, or add 'default' for all the rest")


def assign(table: dict[str, Any], groups: Groups, apart: Collection[str] = ()) -> list[str]:
    """For each label, the key of the table that covers it, or "default".

    Two keys may overlap if they have the same value, and are not to be kept `apart`.
    """
    keys = ["default"] * len(groups.labels)
    for key, value in table.items():
        if key == "default":
            continue
        for label in groups.select(key):
            if keys[label] != "default" and (table[keys[label]] != value or key in apart):
                raise InputError(
                    f"{keys[label]!r} and {key!r} overlap but are given different values; "
                    "give each part of the mesh one value"
                )
            keys[label] = key
    return keys


def entries(scalars: list[Scalar]) -> np.ndarray:
    """An array of numbers and UFL expressions, which NumPy must not try to unpack."""
    array = np.empty(len(scalars), dtype=object)
    for index, entry in enumerate(scalars):
        array[index] = entry
    return array
