"""Bounds on the size and the variation of a field over subcells."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import ufl.classes as node

from ..._mesh.geometry import Points, eigenvalues
from .enclosure import Enclosure, Extent, enclose
from .expression import Scalar
from .field import Field


@dataclass(frozen=True)
class Bounds:
    """Norms of a field, by subcell. What is not known is infinite.

    Attributes:
        size: Its largest value.
        width: The largest difference between two values.
        value: Its value at the centre.
        disc: Its largest value on each complex disc, indexed [disc, subcell].
    """

    size: np.ndarray
    width: np.ndarray
    value: np.ndarray
    disc: np.ndarray


def bounds(field: Field, parent: np.ndarray, extent: Extent) -> list[Bounds]:
    """Bounds on a field and, if it is positive definite, on its inverse."""
    discs, rows = extent.radius.shape[1], field.rows[parent]
    found = np.zeros((1 + field.definite, 3 + discs, len(parent)))
    with np.errstate(all="ignore"):
        if field.enclosed:
            found[:] = _of_entries(field.enclosed(parent, extent), extent, field.definite)
        elif field.table is not None or field.sampled:
            point = Points(extent.centre[:, None] - field.mesh.origin[:, None, None])
            found[:] = _norms(field.at(parent, point), field.definite)[:, None]
            found[:, 1] = 0
        else:
            for row in np.unique(rows):
                mine = rows == row
                found[..., mine] = _of_formulas(field, int(row), extent[mine])
            if field.factor is not None:
                found *= np.abs(field.factor[parent])
    return [Bounds(part[0], part[1], part[2], part[3:]) for part in np.fmin(found, np.inf)]


def enclosures(field: Field, parent: np.ndarray, extent: Extent) -> list[Enclosure]:
    """Bounds on each component of a field that is not only sampled."""
    if field.enclosed:
        return field.enclosed(parent, extent)
    rows, discs = field.rows[parent], extent.radius.shape[1]
    entries = field.entries.reshape(len(field.entries), -1)
    low, high, centre = np.zeros((3, entries.shape[1], len(parent)))
    radius, least = np.zeros((2, entries.shape[1], discs, len(parent)))
    if field.table is not None:
        low = high = centre = field.table.reshape(entries.shape)[rows].T
        least += np.abs(centre)[:, None]
    else:
        for row in np.unique(rows):
            mine = rows == row
            found = _stacked(enclose(list(entries[row]), extent[mine]), extent[mine])
            for whole, part in zip((low, high, centre, radius, least), found[:5], strict=True):
                whole[..., mine] = part
    return [Enclosure(*parts) for parts in zip(low, high, centre, radius, least, strict=True)]


def _norms(values: np.ndarray, definite: bool) -> np.ndarray:
    if definite:
        spectrum = eigenvalues(values)[:, 0]
        return np.array([spectrum[-1], 1 / spectrum[0]])
    return np.asarray(np.linalg.norm(values.reshape(-1, values.shape[-1]), axis=0)[None])


def _of_formulas(field: Field, row: int, extent: Extent) -> np.ndarray:
    formulas, least, most = _factored(field, row)
    found = _of_entries(enclose(formulas, extent), extent, field.definite)
    return np.array([most * found[0], found[1] / least]) if field.definite else found


def _stacked(entries: list[Enclosure], extent: Extent) -> Enclosure:
    """The bounds of several entries as whole arrays, which start with the entry."""
    discs, subcells = extent.radius.shape[1:]
    return Enclosure(
        low=np.array([np.broadcast_to(entry.low, subcells) for entry in entries]),
        high=np.array([np.broadcast_to(entry.high, subcells) for entry in entries]),
        centre=np.array([np.broadcast_to(entry.centre, subcells) for entry in entries]),
        radius=np.array([np.broadcast_to(entry.radius, (discs, subcells)) for entry in entries]),
        least=np.array([np.broadcast_to(entry.least, (discs, subcells)) for entry in entries]),
    )


def _of_entries(entries: list[Enclosure], extent: Extent, definite: bool) -> np.ndarray:
    """The rows of `Bounds` for a field and, if it is definite, for its inverse."""
    low, high, centre, radius, least = _stacked(entries, extent)[:5]
    size, width, disc = np.fmax(-low, high), high - low, abs(centre)[:, None] + radius
    if not definite:
        norms = [np.linalg.norm(part, axis=0) for part in (size, width, centre, disc)]
        return np.vstack(norms)[None]
    inverse = 1 / _least_singular_value((low + high) / 2, spread=width / 2, floor=low, top=size)
    change = np.fmin(_matrix_norm(width) * inverse**2, inverse - 1 / _matrix_norm(size))
    on_discs = 1 / _least_singular_value(centre, spread=radius, floor=least, top=disc)
    direct = np.vstack([_matrix_norm(part) for part in (size, width, abs(centre), disc)])
    return np.array([direct, np.vstack([inverse, change, inverse, on_discs])])


def _square(entries: np.ndarray) -> np.ndarray:
    return entries.reshape(round(len(entries) ** 0.5), -1, *entries.shape[1:])


def _matrix_norm(moduli: np.ndarray) -> np.ndarray:
    """The largest sum of a row, which bounds the spectral norm of a symmetric matrix."""
    return np.asarray(_square(moduli).sum(axis=1).max(axis=0))


def _least_singular_value(
    middle: np.ndarray, spread: np.ndarray, floor: np.ndarray, top: np.ndarray
) -> np.ndarray:
    """The better of Weyl's and Gershgorin's lower bounds.

    Each entry lies within `spread` of `middle`. Its modulus is at most `top`, and on the diagonal
    at least `floor`.
    """
    if len(middle) == 1:
        return np.asarray(np.fmax(floor[0], 0))
    finite = np.nan_to_num(middle, posinf=0, neginf=0)
    weyl = eigenvalues(_square(finite)[:, :, None])[0, 0] - _matrix_norm(spread)
    off_diagonal = _square(top).sum(axis=1) - np.einsum("ii...->i...", _square(top))
    gershgorin = (np.einsum("ii...->i...", _square(floor)) - off_diagonal).min(axis=0)
    return np.asarray(np.fmax(np.fmax(weyl, gershgorin), 0))


@lru_cache(maxsize=64)
def _factored(field: Field, row: int) -> tuple[list[Scalar], float, float]:
    """The formulas of one row, with the extreme eigenvalues of a constant matrix that they scale.

    Interval arithmetic on each entry of g(x) times a matrix would not see that it stays definite.
    """
    entries = list(field.entries.reshape(len(field.entries), -1)[row])
    if not field.definite or len(entries) == 1:
        return entries, 1.0, 1.0
    numbers, shared = [], []
    for entry in entries:
        number = 1.0
        while isinstance(entry, node.Product) and isinstance(entry.ufl_operands[0], node.RealValue):
            number, entry = number * float(entry.ufl_operands[0]), entry.ufl_operands[1]
        if isinstance(entry, float):
            number, entry = entry, 1.0
        numbers.append(number)
        if number != 0:
            shared.append(entry)
    spectrum = np.linalg.eigvalsh(np.reshape(numbers, field.entries.shape[1:]))
    if spectrum[0] > 0 and len({repr(entry) for entry in shared}) == 1:
        return shared[:1], float(spectrum[0]), float(spectrum[-1])
    return entries, 1.0, 1.0
