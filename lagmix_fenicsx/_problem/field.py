"""A scalar, vector or matrix datum of the problem, given by region or by cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._mesh.base import BaseMesh, place
from .._mesh.geometry import Mapping, cofactors, dot
from .._system.errors import InputError
from .evaluate import evaluate


@dataclass(frozen=True, eq=False)
class Field:
    """A datum on a base mesh.

    Attributes:
        name: The file and key that gave it, for messages.
        mesh: The base mesh.
        entries: Numbers or UFL expressions, indexed [region label or base cell, component...].
        by_cell: Whether `entries` has a row for each base cell.
        definite: Whether the values must be symmetric positive definite.
    """

    name: str
    mesh: BaseMesh
    entries: np.ndarray
    by_cell: bool = False
    definite: bool = False

    @cached_property
    def table(self) -> np.ndarray | None:
        """The entries as numbers, if the field is constant in every base cell."""
        if self.entries.dtype != object:
            return self.entries
        numbers = all(isinstance(entry, float) for entry in self.entries.flat)
        return self.entries.astype(float) if numbers else None

    @property
    def varies(self) -> bool:
        """Whether the field may vary inside a cell."""
        return self.table is None

    @cached_property
    def uniform(self) -> np.ndarray | None:
        """The value, if it is the same everywhere."""
        table = self.table
        return table[0] if table is not None and np.all(table == table[0]) else None

    @property
    def zero(self) -> bool:
        return self.uniform is not None and not self.uniform.any()

    def at(self, parent: np.ndarray, mapping: Mapping) -> np.ndarray:
        """Values indexed [component..., point, cell] in cells with the given base cells."""
        rows = parent if self.by_cell else self.mesh.region[parent]
        if self.table is not None:
            return np.ascontiguousarray(np.moveaxis(self.table[rows], 0, -1))[..., None, :]
        x = mapping.x + self.mesh.origin[:, None, None]
        flat = self.entries.reshape(len(self.entries), -1)
        if len(flat) == 1:
            values = evaluate(list(flat[0]), x)
        else:
            values = np.empty((flat.shape[1], *x.shape[1:]))
            for row in np.unique(rows):
                values[..., rows == row] = evaluate(list(flat[row]), x[..., rows == row])
        values = values.reshape(*self.entries.shape[1:], *x.shape[1:])
        self.check(values, x)
        return values

    def check(self, values: np.ndarray, x: np.ndarray) -> None:
        """Refuse values at the points x that are not finite or not positive definite."""
        components = tuple(range(values.ndim - 2))

        def refuse(good: np.ndarray, cause: str) -> None:
            if not good.all():
                point = x[(slice(None), *np.argwhere(~good)[0])]
                raise InputError(f"{self.name} is not {cause.format(place(point))}")

        finite = np.all(np.abs(values) < 1e100, axis=components)
        refuse(finite, "finite (or passes the limit of 1e100) at {}; correct it there")
        if not self.definite:
            return
        if values.ndim == 2:
            remedy = "give a value above 1e-100 there, or leave that part out of the mesh"
            refuse(values > 1e-100, "positive at {}; " + remedy)
            return
        size = np.abs(values).max(axis=components)
        skew = np.abs(values - values.swapaxes(0, 1)).max(axis=components)
        refuse(skew <= 1e-12 * size, "symmetric at {}; make the off-diagonal entries agree")
        k = values / size.clip(1e-100)
        minors = (k[0, 0], k[0, 0] * k[1, 1] - k[0, 1] ** 2, dot(k[0], cofactors(k)[0]))
        definite = (np.min(minors, axis=0) > 0) & (size > 1e-100)
        refuse(definite, "positive definite at {}; every eigenvalue must be above zero")
