"""Halving cells or facets until a rule is accurate on each subcell, or the cell has too many."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._mesh.cells import Cell
from ..._mesh.geometry import chunks
from ..fields.bounds import bounds
from ..fields.field import Field
from ..fields.pole import Pole, Radial, Singular
from . import boxes
from .accuracy import GEOMETRY, Choice, Factor, choose, with_close_sizes
from .batch import Batch, Cells, inverse_of
from .rounding import with_rounding
from .rules import collapse, gauss, on_boxes, on_whole_box

# So many points, with their values, fit the processor's cache.
BATCH_POINTS = 20_000
# The widths of the complex discs, in units of the subcell's. Small cells need only the wide one,
# which is tried first with a few spare degrees.
_REACHES = np.array([1.5, 2, 3, 5, 10, 25, 64, 256, 4096])
_WIDE, _WIDE_SUFFICES = np.array([40.0]), 8
# The constant C of `accuracy._log_share`: on a simplex, and for each axis of a box.
_TAYLOR_CONSTANT, _CHEBYSHEV_CONSTANT = 2, 4
# By dimension, the spare degrees beyond which halving a subcell takes fewer points.
_MOST_SPARE = {1: 40, 2: 32, 3: 26}
# By then a subcell is narrower than the rounding of its coordinates.
_MOST_LEVELS = 60
# Beyond its cell's budget, a subcell is still halved if it holds this share of the cell's error.
_WORST = 0.1
# A box is halved along the axes on which a factor changes by more than this share of its most.
_LARGE_CHANGE = 0.4
# A length below this share of the coordinates is their rounding.
_ROUNDING = 2e-15
# A box of this width is only 16 roundings of the unit cube wide, and is not halved again.
_NARROWEST = 2.0**-48
# A subcell with less than this share of its cell may be less accurate, in proportion.
_SMALL_SHARE = 1 / 64
# By dimension, the loosest accuracy near a pole, where what a subcell adds falls with its width.
_LOOSEST_AT_POLE = {1: 1e-4, 2: 1e-4, 3: 1e-2}
# By dimension, the steps to which the spare degrees near a pole are rounded up.
_SPARE_STEP = {1: 40, 2: 8, 3: 2}


@dataclass(frozen=True)
class _Subcells:
    """Boxes in the unit cube, whose images are cells or facets. Arrays start with the box."""

    cells: np.ndarray
    low: np.ndarray
    size: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Subcells":
        return _Subcells(self.cells[rows], self.low[rows], self.size[rows])

    def halved(self, split: np.ndarray, axes: list[int]) -> "_Subcells":
        """The boxes, each halved along those of the axes that its row of `split` marks."""
        subcells = self
        for axis in axes:
            which = np.flatnonzero(split[:, axis])
            count = len(subcells.cells)
            rows = np.concatenate([np.arange(count), which])
            subcells, split = subcells[rows], split[rows]
            subcells.size[split[:, axis], axis] /= 2
            subcells.low[count:, axis] += subcells.size[count:, axis]
        return subcells


class _Final(NamedTuple):
    """Subcells that are not halved again, with what a `Batch` holds. They are the last index."""

    cells: np.ndarray
    low: np.ndarray
    widths: np.ndarray
    spare: np.ndarray
    size: np.ndarray
    error: np.ndarray
    unbounded: np.ndarray
    largest: np.ndarray
    least_determinant: np.ndarray
    core: np.ndarray
    loses_digits: np.ndarray

    def rows(self, chosen: np.ndarray) -> "_Final":
        return _Final(*(column[..., chosen] for column in self))

    @staticmethod
    def joined(parts: list["_Final"]) -> "_Final":
        return _Final(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


@dataclass(kw_only=True)
class Subdivision:
    """The work of `cover` on cells whose integrands are not polynomials.

    Attributes:
        affine: Whether the cells are all affine.
        power: How often a datum may appear in one integrand.
        budget: The subcells that a cell may have in hand at once.
    """

    mesh: Cells
    side: int | None
    data: dict[str, Field]
    accuracy: float
    affine: bool
    power: int
    budget: float
    core_radius: float

    def __post_init__(self) -> None:
        # The largest share of each datum's integral that one subcell of each cell has shown so far.
        self._seen = np.zeros((len(self.data), len(self.mesh.parent)))

    @property
    def _cell(self) -> Cell:
        return self.mesh.base.cell

    @property
    def _shape(self) -> Cell:
        """The reference cell or facet over which we integrate."""
        return self._cell if self.side is None else self._cell.facet

    @cached_property
    def _names(self) -> list[str]:
        """The name of each factor: each datum, the inverse of a definite one, and the geometry."""
        names = []
        for name, datum in self.data.items():
            names += [name, inverse_of(name)] if datum.definite else [name]
        return [*names, GEOMETRY]

    @cached_property
    def _singular(self) -> np.ndarray:
        """Which factors have a pole."""
        return np.array([isinstance(self.data.get(name), Singular) for name in self._names])

    @cached_property
    def _pole(self) -> Pole | None:
        return next((d.pole for d in self.data.values() if isinstance(d, Singular)), None)

    def batches(self, cells: np.ndarray, degree: int) -> Iterator[Batch]:
        """Batches that cover the cells, for integrands with a polynomial of this degree."""
        cell, dim = self._cell, self._shape.dim
        low = np.zeros((len(cells), dim))
        subcells = _Subcells(cells, low=low, size=np.ones_like(low))
        if self.affine and self._shape.simplex:
            for reaches, most in ((_WIDE, _WIDE_SUFFICES - 1), (_REACHES, _MOST_SPARE[dim])):
                if len(subcells.cells):
                    done = yield from self._whole_simplices(subcells, degree, reaches, most)
                    subcells = subcells[~done]
        if not self.affine:  # These are the degrees that the Jacobian adds to a velocity's square.
            bent = cell.degree - 1
            degree += 2 * (cell.dim - 1) * bent
            degree += 0 if cell.simplex else 2 * (cell.dim - 2 + bent)
        yield from self._boxes(subcells, degree)

    def _whole_simplices(
        self, subcells: _Subcells, degree: int, reaches: np.ndarray, most: int
    ) -> Generator[Batch, None, np.ndarray]:
        """Yield the simplices for which one Gauss rule is enough, and return which they were."""
        cell = self._cell
        corners = slice(cell.dim + 1) if self.side is None else cell.facets[self.side]
        vertices = (self.mesh.nodes[subcells.cells][:, corners] + self.mesh.base.origin).T
        shape = boxes.of_simplices(np.ascontiguousarray(vertices), reaches)
        choice, loses_digits = self._choose(
            subcells, shape, rho=reaches, constant=_TAYLOR_CONSTANT, most=most + most % 2
        )
        done = choice.enough & (choice.spare <= most)
        final = self._final(subcells, shape, choice, loses_digits).rows(done)
        yield from self._grouped(final, degree, on_box=False)
        return np.asarray(done)

    def _boxes(self, subcells: _Subcells, degree: int) -> Iterator[Batch]:
        dim = self._shape.dim
        # Along one axis, Bernstein's ellipse takes the place of the disc.
        ellipses = _REACHES + np.sqrt(_REACHES**2 - 1)
        # A pole on a line needs dozens of levels, so there each level halves three times.
        axes = [0, 0, 0] if dim == 1 and self._pole else list(range(dim))
        spent = np.zeros(len(self.mesh.parent))
        around_pole = []
        for level in range(_MOST_LEVELS):
            if not len(subcells.cells):
                break
            shape = boxes.of_boxes(
                self._cell,
                self.side,
                nodes=self.mesh.nodes[subcells.cells],
                origin=self.mesh.base.origin,
                boxes=(subcells.low, subcells.size),
                affine=self.affine,
                reaches=_REACHES,
            )
            choice, loses_digits = self._choose(
                subcells,
                shape,
                rho=ellipses,
                constant=_CHEBYSHEV_CONSTANT * dim,
                most=_MOST_SPARE[dim],
            )
            split = self._axes(shape, choice, subcells.size) & ~choice.enough[:, None]
            if self._pole and self.core_radius:
                split &= self._pole.range_on(shape.extent).farthest[:, None] > self.core_radius
            done = self._done(subcells, choice, split, spent) | (level == _MOST_LEVELS - 1)
            final = self._final(subcells, shape, choice, loses_digits).rows(done)
            if self._pole and level:
                around_pole.append(final)
            else:
                yield from self._grouped(final, degree, on_box=True)
            subcells = subcells[~done].halved(split[~done], axes)
        # Each level around a pole has only a few subcells, so they share their batches.
        if around_pole:
            yield from self._grouped(_Final.joined(around_pole), degree, on_box=True)

    def _share(self, subcells: _Subcells) -> np.ndarray:
        """An upper bound on each subcell's share of its cell's volume, up to a constant."""
        return np.asarray(subcells.size.prod(axis=1) * collapse(self._shape, subcells.low)[1])

    def _done(
        self, subcells: _Subcells, choice: Choice, split: np.ndarray, spent: np.ndarray
    ) -> np.ndarray:
        """Which subcells are final. Their errors are added to what their cells have `spent`."""
        owner = np.unique(subcells.cells, return_inverse=True)[1]
        children = np.bincount(owner, split.any(axis=1) * 2.0 ** split.sum(axis=1))
        with np.errstate(all="ignore"):
            size = choice.size.prod(axis=0, where=choice.size > 0)
            cost = np.nan_to_num(self._share(subcells) * size * choice.error.sum(axis=0), posinf=0)
        # Beyond the budget only the few worst subcells go on.
        worst = cost > _WORST * (np.bincount(owner, cost)[owner] + spent[subcells.cells])
        done = ~split.any(axis=1) | ((children > self.budget)[owner] & ~worst)
        np.add.at(spent, subcells.cells[done], cost[done])
        return np.asarray(done)

    def _choose(
        self, subcells: _Subcells, shape: boxes.Shape, rho: np.ndarray, constant: float, most: int
    ) -> tuple[Choice, np.ndarray]:
        """The rules, and where each datum loses digits, indexed [datum, subcell]."""
        cells, share = subcells.cells, self._share(subcells)
        parent, no_floor = self.mesh.parent[cells], np.zeros(len(cells))
        factors, floors = [], []
        loses_digits = np.zeros((len(self.data), len(cells)), dtype=bool)
        for seen, loses, datum in zip(self._seen, loses_digits, self.data.values(), strict=True):
            loses[:] = datum.loses_digits(parent, shape.extent)
            if isinstance(datum, Singular):
                own = datum.bounds(parent, shape.extent)
                factors.append(Factor(own, scale=own.value, power=self.power))
                floors.append(no_floor)
            elif datum.definite:
                own, inverse = bounds(datum, parent, shape.extent)
                factors += [
                    Factor(own, scale=1 / inverse.size),
                    Factor(inverse, scale=1 / own.size),
                ]
                floors += [no_floor, no_floor]
            else:
                (own,) = bounds(datum, parent, shape.extent)
                np.maximum.at(seen, cells, np.nan_to_num(own.value, posinf=0) * share)
                scale = np.maximum(datum.typical, seen[cells])
                factors.append(Factor(own, scale=scale, power=self.power))
                # A larger size than its values need would multiply a formula's rounding.
                least = np.where(loses, datum.mean_magnitude, datum.typical)
                floors.append(np.maximum(least, seen[cells]))
        factors.append(Factor(shape.density, scale=np.ones(len(cells))))
        accuracy = self._accuracy_of(subcells, share)
        choice = choose(factors, rho=rho, constant=constant, accuracy=accuracy, most=most)
        if loses_digits.any():
            choice = with_close_sizes(choice, factors, where=loses_digits.any(axis=0))
        # The error of a datum that is negligible on a subcell is a negligible share.
        with np.errstate(all="ignore"):
            for size, error, floor in zip(choice.size, choice.error, floors, strict=False):
                small = (size < floor) & (error > 0)
                error[small] *= size[small] / floor[small]
                size[small] = floor[small]
        return choice, loses_digits

    def _accuracy_of(self, subcells: _Subcells, share: np.ndarray) -> np.ndarray:
        """A small subcell adds little to its cell's integral, so it may be less accurate.

        That is not so next to a pole that lies just off the facet, which has no core.
        """
        if self._pole is None:
            return np.asarray(self.accuracy / np.minimum(share / _SMALL_SHARE, 1))
        if not self.core_radius:
            return np.full(len(share), self.accuracy)
        dim = self._shape.dim
        # In a 3D cell, 1 / rho adds a subcell's width squared. Anything steeper adds the width.
        powers = [datum.power for datum in self.data.values() if isinstance(datum, Radial)]
        exponent = 2 if dim == 3 and max(powers, default=0) <= 1 else 1
        looser = self.accuracy / np.minimum(2 * subcells.size.max(axis=1), 1) ** exponent
        return np.asarray(np.minimum(looser, max(self.accuracy, _LOOSEST_AT_POLE[dim])))

    def _axes(self, shape: boxes.Shape, choice: Choice, size: np.ndarray) -> np.ndarray:
        """The axes along which the troublesome factors change most, indexed [box, axis]."""
        used = sorted(set().union(*(datum.axes for datum in self.data.values())))
        lengths = np.linalg.norm(shape.spans[used], axis=0)
        resolution = _ROUNDING * np.abs(shape.extent.centre[used]).max(axis=0, initial=0)
        # The data change with the coordinates that they use, and the geometry with its density.
        changes = np.array([lengths * (lengths > resolution), shape.spans[-1]])
        is_large = changes > _LARGE_CHANGE * changes.max(axis=1, keepdims=True)
        # If neither would fail on its own, both count.
        is_troublesome = choice.trouble | ~choice.trouble.any(axis=0)
        is_wanted = (is_large & is_troublesome[:, None]).any(axis=0)
        return np.asarray(is_wanted.T & (size > _NARROWEST))

    def _final(
        self, subcells: _Subcells, shape: boxes.Shape, choice: Choice, loses_digits: np.ndarray
    ) -> _Final:
        unbounded = ~np.isfinite(choice.size) | ~np.isfinite(choice.error)
        size = np.where(unbounded, 0, choice.size)
        error = np.where(unbounded, 0, choice.error)
        core = self._core(shape, unbounded)
        for array in (unbounded, size, error):
            array[np.ix_(self._singular, core > 0)] = 0
        return _Final(
            cells=subcells.cells,
            low=subcells.low.T,
            widths=subcells.size.T,
            spare=choice.spare,
            size=size,
            error=error,
            unbounded=unbounded,
            largest=choice.largest,
            least_determinant=shape.least,
            core=core,
            loses_digits=loses_digits,
        )

    def _grouped(self, final: _Final, degree: int, on_box: bool) -> Iterator[Batch]:
        """Some subcells, in batches of one degree."""
        whole = final.widths.min(initial=1) == 1
        spares = final.spare
        if self._pole:  # Fewer and larger batches save more than their extra points cost.
            step = _SPARE_STEP[self._shape.dim]
            spares = step * np.ceil(spares / step).astype(int)
        for spare in np.unique(spares).tolist():
            members = np.flatnonzero(spares == spare)
            shared = (on_whole_box if on_box else gauss)(self._cell, degree + spare, self.side)
            for part in chunks(len(members), len(shared.points), BATCH_POINTS):
                own, rule = final.rows(members[part]), shared
                if not whole:
                    rule = on_boxes(self._shape, degree + spare, own.low.T, own.widths.T)
                    rule = rule.on_facet(self._cell, self.side)
                batch = Batch(
                    mesh=self.mesh,
                    cells=own.cells,
                    side=self.side,
                    rule=rule,
                    affine=self.affine,
                    size=self._by_name(own.size),
                    error=self._by_name(own.error),
                    unbounded=self._by_name(own.unbounded),
                    fraction=own.widths.min(axis=0),
                    least_determinant=own.least_determinant,
                    largest=self._by_name(own.largest),
                    widest=own.widths.max(axis=0),
                    core=own.core,
                )
                for (name, datum), loses in zip(self.data.items(), own.loses_digits, strict=True):
                    if loses.any():
                        batch = with_rounding(batch, name, datum, power=self.power, where=loses)
                yield batch

    def _core(self, shape: boxes.Shape, unbounded: np.ndarray) -> np.ndarray:
        """The entry `core` of a batch, for each subcell.

        The subcells at the pole are halved until they lie within `core_radius`, so they all get
        that radius. Only one that could not be halved so far keeps a larger radius of its own.
        """
        if self._pole is None or not self.core_radius:
            return np.zeros(unbounded.shape[1])
        rho = self._pole.range_on(shape.extent)
        at_pole = (rho.nearest == 0) | (rho.farthest <= self.core_radius)
        return np.where(at_pole, np.maximum(rho.farthest, self.core_radius), 0.0)

    def _by_name(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._names, rows, strict=True))
