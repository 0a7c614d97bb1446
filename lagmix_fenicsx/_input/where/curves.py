"""Splitting the curves of a 2D drawing where a test of position changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._mesh.base import GAP, BaseMesh, Gap
from ..._mesh.cut import divided
from ..._mesh.split import split
from ..._system.errors import shorten
from ..._system.notices import caveat, note
from .position import (
    TOLERANCE,
    PositionTest,
    gaps_of,
    lengths_of,
    may_pass,
    on_facets,
    undecided,
)

# A facet on which a test may change is looked at in so many steps.
_STEPS = 512
# No part below this share of the domain is split off.
_SLIVER = 1e-6
# An end that is left out changes the answers if it is above this share of the domain.
_NOTICEABLE = 5e-5
# Between two steps, a test is searched further: so many times, each in so many parts, as long as no
# more than so many parts are in doubt.
_SEARCHES, _PARTS, _MOST_IN_DOUBT = 3, 16, 64


def split_at_changes(mesh: BaseMesh, tests: list[PositionTest]) -> BaseMesh:
    """The 2D mesh with a vertex wherever one of the tests changes along the boundary."""
    for test in tests:
        count = 0
        # A facet with several changes is split at one of them in each round.
        for _ in range(_STEPS):
            (cells, sides, positions, doubt), left_out = _changes(mesh, test)
            if not len(cells):
                break
            if not mesh.cell.simplex:
                mesh = split(mesh)
                continue
            first = np.unique(cells, return_index=True)[1]
            mesh = divided(mesh, cells[first], sides[first], positions[first])
            mesh = _with_uncertain_joints(mesh, cells[first], doubt[first])
            count += len(first)
        if left_out:
            text = (
                f"The test of the boundary {test.name!r} also holds on the end of a neighbouring "
                f"side, over a length of {left_out:.2g}. That was taken for the test's tolerance, "
                "and left out. To include it, put a point of the drawing there."
            )
            matters = left_out > _NOTICEABLE * mesh.extent.min()
            mesh = replace(mesh, notices=(*mesh.notices, caveat(text) if matters else note(text)))
        if count:
            places = "one point" if count == 1 else f"{count:,} points"
            text = f"The boundary was split at {places}, where {shorten(test.text)} changes."
            mesh = replace(mesh, notices=(*mesh.notices, note(text)))
    return mesh


class _Changes(NamedTuple):
    """The cell, the side and the position on it of each change, and how well its place is known."""

    cells: np.ndarray
    sides: np.ndarray
    positions: np.ndarray
    doubt: np.ndarray


def ticks_along(
    mesh: BaseMesh, test: PositionTest, cells: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """Even steps along some facets in 2D, and a point in each narrow part that they would miss."""
    ticks = np.linspace(0, 1, _STEPS + 1)
    found, grid = [ticks], np.repeat(ticks[:, None], len(cells), axis=1)
    for _ in range(_SEARCHES + 1):
        x = on_facets(mesh, cells, sides, grid[..., None])
        passing = test.passes(x)
        changes = passing[1:] != passing[:-1]
        found.append(grid[1:][changes])
        low, high = np.minimum(x[:, 1:], x[:, :-1]), np.maximum(x[:, 1:], x[:, :-1])
        always, sometimes = test.limits(low.reshape(len(x), -1), high.reshape(len(x), -1))
        step, facet = np.nonzero((sometimes & ~always).reshape(changes.shape) & ~changes)
        if not 0 < len(step) <= _MOST_IN_DOUBT:
            break
        cells, sides = cells[facet], sides[facet]
        grid = np.linspace(grid[step, facet], grid[step + 1, facet], _PARTS + 1)
    return np.unique(np.concatenate(found))


def _states(
    mesh: BaseMesh, test: PositionTest, cells: np.ndarray, sides: np.ndarray, ticks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether the test holds at each tick of each facet, and on which facets it is loosened."""
    x, gaps = on_facets(mesh, cells, sides, ticks[:, None]), gaps_of(mesh, cells)
    exactly, nearly = test.passes(x), may_pass(test, x, gaps)
    # The exact test serves where it fails only if a looser one does too, or is near to doing so.
    disputed = np.sum(nearly & ~exactly, axis=0) / _STEPS * lengths_of(mesh, cells, sides)
    is_band = (disputed > 50 * gaps) | (nearly.all(axis=0) & exactly[0] & exactly[-1])
    is_band &= exactly[0] | exactly[-1]
    return np.where(is_band, nearly, exactly), is_band


def _changes(mesh: BaseMesh, test: PositionTest) -> tuple[_Changes, float]:
    """The places at which to split, and the longest end that is left out as a tolerance."""
    cells, sides = undecided(mesh, test)
    if not len(cells):
        return _Changes(cells, sides, positions=np.zeros(0), doubt=np.zeros(0)), 0.0
    ticks = ticks_along(mesh, test, cells, sides)
    states, is_band = _states(mesh, test, cells, sides, ticks)
    step, facet = np.nonzero(states[1:] != states[:-1])
    cells, sides, is_band = cells[facet], sides[facet], is_band[facet]
    gaps = gaps_of(mesh, cells)

    def passes(positions: np.ndarray) -> np.ndarray:
        at = on_facets(mesh, cells, sides, positions[None, :, None])
        if not is_band.any():
            return np.asarray(test.passes(at)[0])
        return np.where(is_band, may_pass(test, at, gaps)[0], test.passes(at)[0])

    low = _last_unchanged(passes, states[step, facet], ticks[step], ticks[step + 1])
    doubt = _doubt(mesh, test, cells, sides, low)
    is_late = low > 0.5
    from_end = np.where(is_late, 1 - low, low) * lengths_of(mesh, cells, sides)
    is_sliver = from_end <= np.maximum(_SLIVER * mesh.extent.min(), np.where(is_band, 2 * doubt, 0))
    end_passes = states[step + is_late, facet]
    is_tolerance = end_passes & (from_end <= TOLERANCE * mesh.extent.min())
    is_tolerance &= _is_drawn_point(mesh, cells, mesh.cell.facets[sides, is_late.astype(int)])
    kept = ~is_sliver & ~is_tolerance
    left_out = float(from_end[is_tolerance & ~is_sliver].max(initial=0))
    return _Changes(cells[kept], sides[kept], low[kept], doubt[kept]), left_out


def _last_unchanged(
    passes: Callable[[np.ndarray], np.ndarray], state: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """By bisection, the position in each interval up to which a test keeps its first state."""
    for _ in range(45 if len(low) else 0):
        middle = (low + high) / 2
        as_low = passes(middle) == state
        low, high = np.where(as_low, middle, low), np.where(as_low, high, middle)
    return low


def _doubt(
    mesh: BaseMesh, test: PositionTest, cells: np.ndarray, sides: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """How far along the curve each change may lie on the drawing.

    That is the distance at which the gap no longer matters to the test on the side where it fails.
    It is many gaps if the test's own curve meets the boundary at a flat angle.
    """
    gaps, lengths = gaps_of(mesh, cells), lengths_of(mesh, cells, sides)
    if not len(cells):
        return gaps
    distances = np.minimum(2.0 ** np.arange(30)[:, None] * gaps, lengths)
    fails = np.zeros(distances.shape, dtype=bool)
    for sign in (-1, 1):
        x = on_facets(mesh, cells, sides, (positions + sign * distances / lengths)[..., None])
        fails |= ~may_pass(test, x, gaps)
    first = np.where(fails.any(axis=0), fails.argmax(axis=0), -1)
    return np.asarray(distances[first, np.arange(len(cells))])


def _is_drawn_point(mesh: BaseMesh, cells: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    assert mesh.drawn_points is not None
    positions = mesh.nodes[cells, vertices]
    return np.asarray(np.all(positions[:, None] == mesh.drawn_points, axis=2).any(axis=1))


def _with_uncertain_joints(mesh: BaseMesh, cells: np.ndarray, doubt: np.ndarray) -> BaseMesh:
    """Add to the gap of cells that were just divided how far their new vertex may be off."""
    if not Gap.exists(mesh):
        return mesh
    gap = Gap(*mesh.fields[GAP].T.copy())
    halves = np.concatenate([cells, mesh.size - len(cells) + np.arange(len(cells))])
    edges = mesh.nodes[halves][:, mesh.cell.edges]
    shortest = np.linalg.norm(edges[:, :, 1] - edges[:, :, 0], axis=2).min(axis=1)
    strain = np.tile(doubt, 2) / shortest
    gap.strain[halves] += strain
    gap.stretch[halves] += strain
    return replace(mesh, fields=mesh.fields | {GAP: np.column_stack(gap)})
