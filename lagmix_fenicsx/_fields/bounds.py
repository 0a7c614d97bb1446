"""Bounds on the size and the variation of a field over pieces of cells."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import ufl.classes as node

from .._mesh.geometry import Mapping, eigenvalues
from .enclosure import Extent, enclose
from .expression import Scalar
from .field import Field


@dataclass(frozen=True)
class Bounds:
    """Norms of a field, by piece. What is not known is infinite.

    Attributes:
        size: Its largest value.
        width: The largest difference between two values.
        value: Its value at the centre.
        disc: Its largest value on each complex disc, indexed [disc, piece].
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
        if field.table is not None or field.sampled:
            point = Mapping.at_points(extent.centre[:, None] - field.mesh.origin[:, None, None])
            found[:] = _norms(field.at(parent, point), field.definite)[:, None]
            found[:, 1] = 0
        else:
            for row in np.unique(rows):
                mine = rows == row
                found[..., mine] = _of_formulas(field, int(row), extent[mine])
            if field.factor is not None:
                found *= np.abs(field.factor[parent])
    return [Bounds(part[0], part[1], part[2], part[3:]) for part in np.fmin(found, np.inf)]


def _norms(values: np.ndarray, definite: bool) -> np.ndarray:
    if definite:
        spectrum = eigenvalues(values)[:, 0]
        return np.array([spectrum[-1], 1 / spectrum[0]])
    return np.asarray(np.linalg.norm(values.reshape(-1, values.shape[-1]), axis=0)[None])


def _of_formulas(field: Field, row: int, extent: Extent) -> np.ndarray:
    formulas, least, most = _factored(field, row)
    found, shape = enclose(formulas, extent), extent.radius.shape[1:]
    low, high, centre = (
        np.array([np.broadcast_to(e[i], shape[1:]) for e in found]) for i in range(3)
    )
    radius, modulus = (np.array([np.broadcast_to(e[i], shape) for e in found]) for i in (3, 4))
    size, width, disc = np.fmax(-low, high), high - low, abs(centre)[:, None] + radius
    if not field.definite:
        norms = [np.linalg.norm(part, axis=0) for part in (size, width, centre, disc)]
        return np.vstack(norms)[None]

    def square(entries: np.ndarray) -> np.ndarray:
        return entries.reshape(round(len(entries) ** 0.5), -1, *entries.shape[1:])

    def norm(entries: np.ndarray) -> np.ndarray:
        return np.asarray(square(entries).sum(axis=1).max(axis=0))

    def lowest(
        middle: np.ndarray, spread: np.ndarray, floor: np.ndarray, top: np.ndarray
    ) -> np.ndarray:
        """The better of Weyl's and Gershgorin's lower bounds on the singular values."""
        if len(middle) == 1:
            return np.asarray(np.fmax(floor[0], 0))
        weyl = eigenvalues(square(np.nan_to_num(middle, posinf=0, neginf=0))[:, :, None])[0, 0]
        rows = square(top).sum(axis=1) - np.einsum("ii...->i...", square(top))
        gershgorin = (np.einsum("ii...->i...", square(floor)) - rows).min(axis=0)
        return np.asarray(np.fmax(np.fmax(weyl - norm(spread), gershgorin), 0))

    inverse = 1 / lowest((low + high) / 2, width / 2, low, size)
    change = np.fmin(norm(width) * inverse**2, inverse - 1 / norm(size))
    on_discs = 1 / lowest(centre, radius, modulus, disc)
    direct = np.vstack([norm(size), norm(width), norm(abs(centre)), norm(disc)])
    return np.array([most * direct, np.vstack([inverse, change, inverse, on_discs]) / least])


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
