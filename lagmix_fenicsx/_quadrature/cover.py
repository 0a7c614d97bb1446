"""Covering cells or facets with pieces, each with a rule that suits its Jacobian and its data."""

from collections.abc import Iterator

import numpy as np

from .._fields.bounds import bounds
from .._fields.field import Field
from .._mesh import measure
from .._mesh.cells import Cell
from .._mesh.geometry import chunks
from . import boxes
from .accuracy import GEOMETRY, Choice, Factor, choose
from .batch import Batch, Cells
from .rules import Rule, collapse, gauss, on_boxes, on_whole_box

# The widths of the complex discs, in units of the piece's. Small cells need only the wide one.
_REACHES = np.array([1.5, 2, 3, 5, 10, 25, 64, 256, 4096])
_WIDE, _WIDE_SUFFICES = np.array([40.0]), 8
_MOST_SPARE = {1: 40, 2: 32, 3: 26}
# Pieces that may be in hand at once: on the whole mesh, and at least and at most in each cell.
_PIECES = {1: (2**17, 24, 512), 2: (2**17, 24, 512), 3: (2**12, 16, 96)}
_MOST_LEVELS = 60
_WORST = 0.1
# Nothing is known of data that can only be sampled, so they get this many more degrees.
_SAMPLED_SPARE = 6
# So many points, with their values, fit the processor's cache.
_BATCH_POINTS = 20_000
# Facets are fewer and cheaper than cells, so each may have so many times as many pieces.
FACET_EFFORT = 4


def cover(
    mesh: Cells,
    data: dict[str, Field],
    degree: int,
    accuracy: float,
    cells: np.ndarray | None = None,
    side: int | None = None,
    effort: float = 1,
    squared: bool = True,
) -> Iterator[Batch]:
    """Batches that cover the given local cells, or their facets on one side. This is local.

    Args:
        mesh: The mesh.
        data: The data that multiply the polynomial in the integrands, by name.
        degree: The degree of that polynomial on an affine cell.
        accuracy: The relative error to aim for. A cell that would need too many pieces gets less.
        cells: By default all.
        side: The local number of a facet, or None for the cells themselves.
        effort: A factor on the number of pieces that a cell may have.
        squared: Whether an integrand may hold a datum twice.
    """
    base, cell = mesh.base, mesh.base.cell
    degree += 2 * measure.degree(base)  # A residual that is pulled back holds the weight twice.
    if any(datum.sampled for datum in data.values()):
        degree += _SAMPLED_SPARE
    rule, formulas = gauss(cell, degree, side), [d for d in data.values() if d.varies]
    hard = np.zeros(0, dtype=np.int64)
    if formulas or not base.affine:
        cells = np.arange(len(mesh.parent)) if cells is None else cells
        parent = mesh.parent[cells]
        inexact = np.any([~base.affine_cells[parent], *(d.varying[parent] for d in formulas)], 0)
        cells, hard = cells[~inexact], cells[inexact]
    count = len(mesh.parent if cells is None else cells)
    for part in chunks(count, min(len(rule.points), 1000), _BATCH_POINTS):
        yield Batch(mesh, part if cells is None else cells[part], side, rule, True)
    pieces, least, most = _PIECES[cell.dim - (side is not None)]
    budget = effort * np.clip(pieces / mesh.size, least, most)
    for affine in (True, False) if len(hard) else ():
        alike = hard[base.affine_cells[mesh.parent[hard]] == affine]
        for part in chunks(len(alike), 1, 8192):
            subdivision = _Subdivision(mesh, side, data, accuracy, affine, 1 + squared)
            yield from subdivision.batches(alike[part], degree, budget)


class _Subdivision:
    """Halves boxes until a rule is accurate on each, or their cell has too many."""

    def __init__(
        self,
        mesh: Cells,
        side: int | None,
        data: dict[str, Field],
        accuracy: float,
        affine: bool,
        power: int,
    ):
        self._mesh, self._side, self._data, self._affine = mesh, side, data, affine
        self._cell: Cell = mesh.base.cell
        self._shape = self._cell if side is None else self._cell.facet
        self._accuracy, self._power = accuracy, power
        self._names = [p + n for n, d in data.items() for p in ("", "1/")[: 1 + d.definite]]
        self._names.append(GEOMETRY)
        self._singular = any(datum.majorant for datum in data.values())
        # The largest share of each datum's integral that one piece of a cell has shown.
        self._seen = np.zeros((len(data), len(mesh.parent)))

    def batches(self, cells: np.ndarray, degree: int, budget: float) -> Iterator[Batch]:
        cell, side, dim = self._cell, self._side, self._shape.dim
        low, size = np.zeros((len(cells), dim)), np.ones((len(cells), dim))
        if self._affine and self._shape.simplex:
            for reaches, most in ((_WIDE, _WIDE_SUFFICES), (_REACHES, _MOST_SPARE[dim])):
                if not len(cells):
                    return
                corners = slice(dim + 1) if side is None else cell.facets[side]
                vertices = (self._mesh.nodes[cells][:, corners] + self._mesh.base.origin).T
                shape = boxes.of_simplices(np.ascontiguousarray(vertices), reaches)
                choice = self._choose(cells, shape, reaches, 2, np.ones(len(cells)), most)
                done = choice.enough & ((choice.spare < most) | (reaches is _REACHES))
                yield from self._grouped(cells, None, shape, choice, done, degree)
                cells, low, size = cells[~done], low[~done], size[~done]
        if not self._affine:  # the degrees that the Jacobian adds to a velocity's square
            bent = cell.degree - 1
            degree += 2 * (cell.dim - 1) * bent + 2 * (cell.dim - 2 + bent) * (not cell.simplex)
        spent = np.zeros(len(self._mesh.parent))
        for level in range(_MOST_LEVELS):
            if not len(cells):
                return
            nodes, origin = self._mesh.nodes[cells], self._mesh.base.origin
            shape = boxes.of_boxes(cell, side, nodes, origin, (low, size), self._affine, _REACHES)
            share = size.prod(axis=1) * collapse(self._shape, low)[1]
            # Along one axis, Bernstein's ellipse takes the place of the disc.
            rho = _REACHES + np.sqrt(_REACHES**2 - 1)
            choice = self._choose(cells, shape, rho, 4 * dim, share, _MOST_SPARE[dim])
            split = self._axes(shape, choice, size) & ~choice.enough[:, None]
            owner = np.unique(cells, return_inverse=True)[1]
            children = np.bincount(owner, split.any(axis=1) * 2.0 ** split.sum(axis=1))
            # Beyond the budget only the few worst pieces go on, as at a singular point.
            with np.errstate(all="ignore"):
                cost = share * choice.size.prod(axis=0, where=choice.size > 0) * choice.error.sum(0)
            cost = np.nan_to_num(cost, posinf=0)
            worst = cost > _WORST * (np.bincount(owner, cost)[owner] + spent[cells])
            done = ~split.any(axis=1) | ((children > budget)[owner] & ~worst)
            done |= level == _MOST_LEVELS - 1
            np.add.at(spent, cells[done], cost[done])
            yield from self._grouped(cells, (low, size), shape, choice, done, degree)
            cells, low, size, split = (array[~done] for array in (cells, low, size, split))
            # A pole on a line needs dozens of levels, so there each level halves three times.
            for axis in (0, 0, 0) if dim == 1 and self._singular else range(dim):
                which = np.flatnonzero(split[:, axis])
                size[which, axis] /= 2
                rows = np.concatenate([np.arange(len(cells)), which])
                cells, low, size, split = (array[rows] for array in (cells, low, size, split))
                low[len(rows) - len(which) :, axis] += size[which, axis]

    def _choose(
        self,
        cells: np.ndarray,
        shape: boxes.Shape,
        rho: np.ndarray,
        constant: float,
        share: np.ndarray,
        most: int,
    ) -> Choice:
        factors, floors = [], []
        for seen, datum in zip(self._seen, self._data.values(), strict=True):
            found = bounds(datum, self._mesh.parent[cells], shape.extent)
            if datum.definite:
                factors += [Factor(a, 1 / b.size) for a, b in (found, found[::-1])]
                floors += [np.zeros(len(cells))] * 2
                continue
            if datum.majorant is None:
                np.maximum.at(seen, cells, np.nan_to_num(found[0].value, posinf=0) * share)
            floors.append(
                np.maximum(datum.majorant.typical if datum.majorant else datum.typical, seen[cells])
            )
            factors.append(Factor(found[0], floors[-1], self._power))
        factors.append(Factor(shape.density, np.ones(len(cells))))
        # A small piece adds little to its cell's integral, so it may be less accurate.
        accuracy = self._accuracy / np.minimum(64 * share, 1)
        choice = choose(factors, rho, constant, accuracy, most)
        # The error of a datum that is negligible on a piece is a negligible share.
        with np.errstate(all="ignore"):
            for size, error, floor in zip(choice.size, choice.error, floors, strict=False):
                small = (size < floor) & (error > 0)
                error[small] *= size[small] / floor[small]
                size[small] = floor[small]
        return choice

    def _axes(self, shape: boxes.Shape, choice: Choice, size: np.ndarray) -> np.ndarray:
        """The axes of each box along which the troublesome factors change most."""
        used = sorted(set().union(*(datum.axes for datum in self._data.values())))
        lengths = np.linalg.norm(shape.spans[used], axis=0)
        resolution = 2e-15 * np.abs(shape.extent.centre[used]).max(axis=0, initial=0)
        changes = np.array([lengths * (lengths > resolution), shape.spans[-1]])
        large = changes > 0.4 * changes.max(axis=1, keepdims=True)
        trouble = choice.trouble | ~choice.trouble.any(axis=0)
        return np.asarray((large & trouble[:, None]).any(axis=0).T & (size > 2.0**-48))

    def _grouped(
        self,
        cells: np.ndarray,
        box: tuple[np.ndarray, np.ndarray] | None,
        shape: boxes.Shape,
        choice: Choice,
        done: np.ndarray,
        degree: int,
    ) -> Iterator[Batch]:
        cell, side = self._cell, self._side
        unbounded = ~np.isfinite(choice.size) | ~np.isfinite(choice.error)
        bounded = [np.where(unbounded, 0, values) for values in (choice.size, choice.error)]
        for spare in np.unique(choice.spare[done]).tolist():
            members = np.flatnonzero(done & (choice.spare == spare))
            rule = (on_whole_box if box else gauss)(cell, degree + spare, side)
            for part in chunks(len(members), len(rule.points), _BATCH_POINTS):
                at, fraction = members[part], np.ones(1)
                if box and box[1].min() < 1:
                    own = on_boxes(self._shape, degree + spare, box[0][at], box[1][at])
                    batch_rule, fraction = own.on_facet(cell, side), box[1][at].min(axis=1)
                else:
                    batch_rule = rule
                size, error, missing, largest = (
                    dict(zip(self._names, values[:, at], strict=True))
                    for values in (*bounded, unbounded, choice.largest)
                )
                yield Batch(
                    *(self._mesh, cells[at], side, batch_rule, self._affine),
                    size=size,
                    error=error,
                    unbounded=missing,
                    fraction=fraction,
                    least_density=shape.least[at],
                    largest=largest,
                )


def cover_boundary(
    mesh: Cells,
    labels: tuple[int, ...],
    data: dict[str, Field],
    degree: int,
    accuracy: float,
    among: np.ndarray | None = None,
) -> Iterator[Batch]:
    """Batches that cover the boundary facets with these labels, of all or `among` some cells."""
    for cells, side in facets(mesh, labels):
        chosen = cells if among is None else np.intersect1d(cells, among)
        yield from cover(mesh, data, degree, accuracy, cells=chosen, side=side, effort=FACET_EFFORT)


def facets(mesh: Cells, labels: tuple[int, ...]) -> Iterator[tuple[np.ndarray, int]]:
    """For each side of the reference cell, the local cells whose facet there has such a label."""
    for side in range(mesh.boundary.shape[1]):
        if len(cells := mesh.outer[np.isin(mesh.boundary[mesh.outer, side], labels)]):
            yield cells, side


def with_rule(
    mesh: Cells, rule: Rule, cells: np.ndarray | None = None, side: int | None = None
) -> Iterator[Batch]:
    """The given local cells, or all, under one rule, in batches that fit the processor's cache."""
    count = len(mesh.parent if cells is None else cells)
    for part in chunks(count, min(len(rule.points), 1000), _BATCH_POINTS):
        yield Batch(mesh, part if cells is None else cells[part], side, rule, mesh.base.affine)
