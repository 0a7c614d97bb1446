"""A scalar, vector or matrix datum of the problem, given by region or by cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl.classes as node

from ..._mesh.base import BaseMesh, place
from ..._mesh.geometry import CellGeometry, Points, Positions, inverse
from ..._system.errors import InputError
from ..._system.pickling import state_with
from .enclosure import LEEWAY, Enclosure, Extent
from .evaluate import OPERATIONS, evaluate, fold, term_sizes, typical_sizes

_MOST_SAMPLES = 50_000
# Samples avoid the lines of symmetry of a cell, on which a formula such as (y - 0.5)**2 may vanish.
_OFF_CENTRE = np.sqrt([0.7, 0.5, 0.3])
# A formula takes several operations, and each may err by half a unit in the last place of a term.
# This also covers what the lifting takes for rounding, and therefore leaves out.
_FORMULA_ROUNDING = 12 * np.finfo(float).eps
# If terms exceed their sum by less than this factor, its rounding is below the 1e-13 of each sum.
_HARMLESS_CANCELLATION = 30
# A Function's rounding is usually overestimated by more than this factor.
_MARGIN_OF_ROUNDING = 300


@dataclass(frozen=True, eq=False)
class Field:
    """A datum on a base mesh.

    Attributes:
        name: The file and key that gave it, for messages.
        mesh: The base mesh.
        entries: Numbers or UFL expressions, indexed [region label or base cell, component...].
        by_cell: Whether `entries` has a row for each base cell.
        definite: Whether the values must be symmetric positive definite.
        factor: A number for each base cell by which a formula is multiplied.
        sampled: In place of formulas, a function that gives the values in some base cells, at
            positions relative to the mesh's origin. Then `entries` only has their shape.
        enclosed: With `sampled`, a function that bounds each component on some subcells.
        rounding: With `sampled`, a function that estimates how far each of its values may be off.
        why_unbounded: If there is no `enclosed`, the reason or the remedy.
    """

    name: str
    mesh: BaseMesh
    entries: np.ndarray
    by_cell: bool = False
    definite: bool = False
    factor: np.ndarray | None = None
    sampled: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    enclosed: Callable[[np.ndarray, Extent], list[Enclosure]] | None = None
    rounding: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    why_unbounded: str = ""

    def __getstate__(self) -> dict[str, object]:
        return state_with(self, "rows", "varying" if self.varies else "uniform")

    @property
    def only_sampled(self) -> bool:
        """Whether nothing is known of it between the points at which it is sampled."""
        return self.sampled is not None and self.enclosed is None

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of `entries` for each base cell."""
        return self.mesh.parent if self.by_cell else self.mesh.region

    @cached_property
    def table(self) -> np.ndarray | None:
        """The entries as numbers, if the field is constant in every base cell."""
        if self.sampled:
            return None
        if self.entries.dtype != object:
            return self.entries
        numbers = all(isinstance(entry, float) for entry in self.entries.flat)
        return self.entries.astype(float) if numbers else None

    @property
    def varies(self) -> bool:
        """Whether the field may vary inside a cell."""
        return self.table is None

    @property
    def is_formula(self) -> bool:
        """Whether some entry is a formula of the coordinates."""
        return self.varies and not self.sampled

    @cached_property
    def varying(self) -> np.ndarray:
        """The base cells in which it may vary."""
        if not self.is_formula:
            return np.broadcast_to(self.varies, self.mesh.size)
        flat = self.entries.reshape(len(self.entries), -1)
        formula = np.array([not all(isinstance(entry, float) for entry in row) for row in flat])
        return np.asarray(formula[self.rows])

    @cached_property
    def axes(self) -> set[int]:
        """The coordinates on which its formulas depend."""
        if self.enclosed:
            return set(range(self.mesh.cell.dim))
        formulas = list(self.entries.flat) if self.is_formula else []
        used = fold(formulas, lambda _: set(), lambda a: {a}, lambda _, *sets: set().union(*sets))
        return set().union(*used)

    def cancellation_in_tests(self, x: np.ndarray) -> np.ndarray:
        """By how many times the two sides of a test, such as a < b, exceed the range of a - b.

        The positions are indexed [axis, point, cell], and the range is over each cell's points.
        """
        found = np.zeros(x.shape[-1])

        def apply(kind: type, *operands: np.ndarray) -> np.ndarray:
            if issubclass(kind, node.BinaryCondition):
                first, second = (np.broadcast_to(side, x.shape[1:]) for side in operands)
                ratio = (np.abs(first) + np.abs(second)).max(axis=0) / np.ptp(first - second, 0)
                # A difference that varies by no more than its rounding places no jump.
                np.fmax(found, np.where(ratio < 1 / LEEWAY, ratio, 0), out=found)
            return OPERATIONS[kind](*operands)

        true_x = x + self.mesh.origin[:, None, None]
        fold(list(self.entries.flat), float, true_x.__getitem__, apply)
        return found

    @cached_property
    def typical(self) -> float:
        """Its mean magnitude, from one point in each base cell.

        Terms may cancel, as in the source of a harmonic pressure. No rule is accurate relative to
        what is left of them, so a share of their own size counts too. Only the order of magnitude
        matters, so a large mesh is sampled.
        """
        return self._mean(typical_sizes)

    @cached_property
    def mean_magnitude(self) -> float:
        """Like `typical`, but of the values alone, however much their terms cancel."""
        return self._mean(evaluate)

    def loses_digits(self, parent: np.ndarray, extent: Extent) -> np.ndarray:
        """On which subcells its formula has more rounding than is allowed for each sum."""
        if not self.is_formula:
            return np.zeros(len(parent), dtype=bool)
        if self._always_loses_digits:
            return np.ones(len(parent), dtype=bool)
        # The origin is zero here, so the extent's coordinates are also the mesh's own.
        # The formula may vanish at the centre by symmetry, and be singular at a corner.
        between = (extent.centre + _OFF_CENTRE[0] * (extent.hull[:, 0] - extent.centre))[:, None]
        points = Points(np.concatenate([extent.centre[:, None], between], axis=1))
        values, terms = (
            np.abs(self.unchecked(parent, points, evaluate=by)).reshape(-1, len(parent)).max(axis=0)
            for by in (evaluate, term_sizes)
        )
        return np.asarray(terms > _HARMLESS_CANCELLATION * values)

    @cached_property
    def _always_loses_digits(self) -> bool:
        """Whether the coordinates themselves lose digits, or the numbers in one of its tests do."""
        if self.mesh.origin.any():
            return True
        nodes = self.mesh.nodes[self._sampled_cells].T
        all_as_one = nodes.reshape(len(nodes), -1, 1)
        return bool(self.cancellation_in_tests(all_as_one)[0] > _HARMLESS_CANCELLATION)

    @property
    def _sampled_cells(self) -> slice:
        return slice(None, None, 1 + self.mesh.size // _MOST_SAMPLES)

    def _mean(self, evaluate: Callable[..., np.ndarray]) -> float:
        """The mean magnitude of its largest component, from one point in each sampled cell."""
        mesh, cells = self.mesh, self._sampled_cells
        point = mesh.cell.centre * _OFF_CENTRE[: mesh.cell.dim]
        mapping = CellGeometry(mesh.cell, mesh.nodes[cells], point)
        values = self.unchecked(mesh.parent[cells], mapping, evaluate=evaluate)
        largest = np.abs(values).reshape(-1, values.shape[-1]).max(axis=0)
        return float(np.average(np.nan_to_num(largest, posinf=0), weights=mesh.volumes[cells]))

    @cached_property
    def uniform(self) -> np.ndarray | None:
        """The value, if it is the same everywhere."""
        table = self.table
        return table[0] if table is not None and np.all(table == table[0]) else None

    @property
    def zero(self) -> bool:
        return self.uniform is not None and not self.uniform.any()

    def at(self, parent: np.ndarray, mapping: Positions) -> np.ndarray:
        """Values indexed [component..., point, cell] in cells with the given base cells."""
        values = self.unchecked(parent, mapping)
        if self.varies:
            self.check(values, mapping.x + self.mesh.origin[:, None, None])
        return values

    def unchecked(
        self,
        parent: np.ndarray,
        mapping: Positions,
        evaluate: Callable[..., np.ndarray] = evaluate,
    ) -> np.ndarray:
        """The values as `at` gives them, but they need not be finite or positive."""
        rows = self.rows[parent]
        if self.table is not None:
            return np.ascontiguousarray(np.moveaxis(self.table[rows], 0, -1))[..., None, :]
        if self.sampled:
            return self.sampled(parent, mapping.x)
        x = mapping.x + self.mesh.origin[:, None, None]
        flat = self.entries.reshape(len(self.entries), -1)
        if self._one_formula:
            values = evaluate(list(flat[0]), x)
        else:
            values = np.zeros((flat.shape[1], *x.shape[1:]))
            for row in np.unique(rows):
                mine = rows == row
                values[..., mine] = evaluate(list(flat[row]), x[..., mine])
        if self.factor is not None:
            values = values * self.factor[parent]
        return values.reshape(*self.entries.shape[1:], *x.shape[1:])

    def rounding_at(self, parent: np.ndarray, mapping: Positions) -> np.ndarray:
        """An estimate of how far the values of `at` may be off."""
        if self.rounding:
            return self.rounding(parent, mapping.x)
        sizes = self.unchecked(parent, mapping, evaluate=term_sizes)
        return np.asarray(_FORMULA_ROUNDING * np.abs(sizes))

    @cached_property
    def _one_formula(self) -> bool:
        flat = self.entries.reshape(len(self.entries), -1)
        return all(a is b for row in flat for a, b in zip(row, flat[0], strict=True))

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
        with np.errstate(all="ignore"):
            # These are the pivots of elimination. One that is mere rounding stands for zero.
            pivots = (k[0, 0], k[1, 1] - k[0, 1] ** 2 / k[0, 0], 1 / inverse(k)[-1, -1])
        roundings = _FORMULA_ROUNDING * np.abs([k[0, 0], k[1, 1], k[-1, -1]])
        definite = np.all(pivots > roundings, axis=0) & (size > 1e-100)
        refuse(definite, "positive definite at {}; every eigenvalue must be above zero")


def is_lost(values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Which values may have no correct digit. The estimate of their rounding has a wide margin."""
    return np.asarray(rounding > _MARGIN_OF_ROUNDING * np.abs(values))


def constant(name: str, mesh: BaseMesh, value: float | np.ndarray) -> Field:
    """The field that has one value everywhere."""
    entries = np.asarray(value, dtype=float)[None]
    return Field(name, mesh, np.repeat(entries, len(mesh.regions.labels), axis=0))
