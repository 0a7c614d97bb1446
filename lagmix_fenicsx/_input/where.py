"""Boundaries that a case draws on a mesh by a test of position.

A facet belongs to such a boundary if all its vertices pass. Where the test changes within a facet,
that is not what its author meant. In a 2D drawing the facet is then split at that point. Elsewhere
the run says which facets were taken.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._mesh import revolution
from .._mesh.base import GAP, INTERIOR, BaseMesh, Gap, place
from .._mesh.cut import divided, named
from .._mesh.describe import facets_in_words
from .._mesh.geometry import CellGeometry
from .._mesh.split import split
from .._model.fields.enclosure import Extent, enclose
from .._model.fields.evaluate import evaluate
from .._model.fields.expression import Scalar, parse
from .._system.errors import InputError, located, shorten
from .._system.notices import Notice, caveat, note

# A facet on which a test may change is looked at in so many steps.
_STEPS = {2: 512, 3: 16}
# A test such as x < 1e-4 names a wall with some tolerance, and so holds on the ends of the walls
# next to it. Such an end is left out if it is below this share of the domain, and the run says so.
_TOLERANCE = 1e-3
# No part below this share of the domain is split off.
_SLIVER = 1e-6
# Between two steps, a test is searched further: so many times, each in so many parts, as long as no
# more than so many parts are in doubt.
_SEARCHES, _PARTS, _MOST_IN_DOUBT = 3, 16, 64


@dataclass(frozen=True)
class _Test:
    name: str
    text: str
    formula: Scalar

    def passes(self, x: np.ndarray) -> np.ndarray:
        """Whether it holds at true coordinates, which are indexed [axis, ...]."""
        return np.asarray(np.nan_to_num(evaluate([self.formula], x)[0]) != 0)

    def limits(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For boxes indexed [axis, box], whether it holds all over each, and whether it may."""
        corners = np.indices([2] * len(low)).reshape(len(low), -1, 1)
        hull = np.where(corners, high[:, None], low[:, None])
        extent = Extent(hull, centre=(low + high) / 2, radius=(high - low)[:, None] / 2)
        (found,) = enclose([self.formula], extent, closed=True)
        always, sometimes = (found.low > 0) | (found.high < 0), (found.low < 0) | (found.high > 0)
        return np.broadcast_to(always, low.shape[1]), np.broadcast_to(sometimes, low.shape[1])


def with_tests(mesh: BaseMesh, tables: dict[str, dict[str, Any]]) -> BaseMesh:
    """The mesh with a boundary for each table that has a `where`."""
    tests = [_read(name, table, mesh) for name, table in tables.items() if "where" in table]
    if not tests:
        return mesh
    is_plane_drawing = mesh.drawn_points is not None and mesh.cell.dim == 2
    if is_plane_drawing:
        mesh = _split_at_changes(mesh, tests)
    chosen: dict[str, np.ndarray] = {}
    for test in tests:
        with located(f"boundary.{test.name}.where"):
            facets = _selected(mesh, test, by_middle=is_plane_drawing)
            _check(mesh, test, facets, chosen)
        chosen[test.name] = facets
    for test in tests:
        mesh = named(mesh, chosen[test.name], test.name)
    if is_plane_drawing:
        return mesh
    caveats = [
        notice for test in tests for notice in _on_partial_facets(mesh, test, chosen[test.name])
    ]
    return replace(mesh, notices=(*mesh.notices, *caveats), selects_by_facet=bool(caveats))


def _read(name: str, table: dict[str, Any], mesh: BaseMesh) -> _Test:
    text = table["where"]
    with located(f"boundary.{name}.where"):
        if not isinstance(text, str) or name == "default":
            raise InputError('give a named boundary a test in quotes, such as "near(x, 0)"')
        return _Test(name, text, parse(text, mesh.cell.dim))


def _vertices(mesh: BaseMesh, facets: np.ndarray) -> np.ndarray:
    """The true coordinates of the vertices of some facets, indexed [axis, vertex, facet]."""
    return np.asarray((mesh.points[mesh.cells[:, mesh.cell.facets][facets]] + mesh.origin).T)


def _on_facets(mesh: BaseMesh, cells: np.ndarray, sides: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The true coordinates of reference points on some facets, indexed [axis, point, facet].

    The points are indexed [point, axis], or [point, facet, axis] if each facet has its own.
    """
    cell = mesh.cell
    at = np.broadcast_to(at[:, None] if at.ndim == 2 else at, (len(at), len(cells), cell.dim - 1))
    corners = cell.vertices[cell.facets[sides]]
    reference = corners[:, 0] + np.einsum(
        "qfi,fia->qfa", at, corners[:, 1 : cell.dim] - corners[:, :1]
    )
    x = CellGeometry(cell, mesh.nodes[cells], reference).x
    return np.asarray(x + mesh.origin[:, None, None])


def _gaps(mesh: BaseMesh, cells: np.ndarray) -> np.ndarray:
    """How far the facets of some cells may be from the shape that the test's author has in mind."""
    rounding = 1e-14 * np.abs(mesh.points + mesh.origin).max()
    if Gap.exists(mesh):
        return np.asarray(2 * Gap.of(mesh).farthest[cells] + rounding)
    return np.full(len(cells), rounding)


def _undecided(mesh: BaseMesh, test: _Test) -> tuple[np.ndarray, np.ndarray]:
    """The cells and sides of the boundary facets on which the test may change."""
    cells, sides = np.nonzero((mesh.boundary != INTERIOR) & ~revolution.on_axis(mesh, mesh.nodes))
    nodes = mesh.nodes[cells[:, None], mesh.cell.facet_nodes[sides]] + mesh.origin
    low, high = nodes.min(axis=1).T, nodes.max(axis=1).T
    # A curved facet bulges beyond its nodes by at most a quarter of their spread.
    margin = _gaps(mesh, cells) + (mesh.cell.degree - 1) * (high - low) / 4
    always, sometimes = test.limits(low - margin, high + margin)
    return cells[sometimes & ~always], sides[sometimes & ~always]


def _may_pass(test: _Test, x: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Whether the test may hold within the gaps of points that are indexed [axis, point, facet]."""
    low, high = ((x + sign * gaps).reshape(len(x), -1) for sign in (-1, 1))
    return test.limits(low, high)[1].reshape(x.shape[1:])


def _selected(mesh: BaseMesh, test: _Test, by_middle: bool) -> np.ndarray:
    """The facets of the boundary. Those that have been split are judged by their middles."""
    facets = mesh.boundary != INTERIOR
    at_vertices = test.passes(_vertices(mesh, facets))
    passing = at_vertices.all(axis=0)
    if by_middle:
        cells, sides = np.nonzero(facets)
        inside = _on_facets(mesh, cells, sides, np.array([[0.25], [0.5], [0.75]]))
        exactly = test.passes(inside).all(axis=0)
        # A test such as near(hypot(x, y), 1) holds on the drawn curve, but not quite on the mesh.
        nearly = _may_pass(test, inside, _gaps(mesh, cells)).all(axis=0)
        is_band = ~test.passes(inside).any(axis=0) & at_vertices.any(axis=0)
        is_band &= _lengths(mesh, cells, sides) > 8 * _gaps(mesh, cells)
        passing = exactly | (nearly & (passing | is_band))
    facets[facets] = passing
    # The axis is no boundary of a body. If the test takes nothing else, it is refused later.
    off_axis = facets & ~revolution.on_axis(mesh, mesh.nodes)
    return np.asarray(off_axis if off_axis.any() else facets)


def _lengths(mesh: BaseMesh, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
    ends = mesh.nodes[cells[:, None], mesh.cell.facets[sides]]
    return np.asarray(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))


def _check(mesh: BaseMesh, test: _Test, facets: np.ndarray, others: dict[str, np.ndarray]) -> None:
    if not facets.any():
        x = _vertices(mesh, mesh.boundary != INTERIOR)
        raise InputError(
            f"{shorten(test.text)} holds at all vertices of no boundary facet; the mesh spans "
            f"{place(x.min(axis=(1, 2)))} to {place(x.max(axis=(1, 2)))}, so correct it, "
            "or widen it as in near(x, 0, 1e-3)"
        )
    for name, other in others.items():
        if (both := facets & other).any():
            where = place(_vertices(mesh, both)[..., 0].mean(axis=1))
            raise InputError(
                f"it overlaps the boundary {name!r} at {where}; narrow one of the two tests"
            )


def _on_partial_facets(mesh: BaseMesh, test: _Test, chosen: np.ndarray) -> list[Notice]:
    """A caveat if the test holds on a part of a facet, which is then taken or left as a whole."""
    cells, sides = _undecided(mesh, test)
    if not len(cells):
        return []
    facet = mesh.cell.facet
    ticks = (np.arange(_STEPS[3]) + 0.5) / _STEPS[3]
    lattice = np.stack(np.meshgrid(*[ticks] * facet.dim), axis=-1).reshape(-1, facet.dim)
    lattice = lattice[lattice.sum(axis=1) < 0.99] if facet.name == "triangle" else lattice
    if facet.dim == 1:  # A part at an end of a facet may be the test's tolerance.
        ticks = _ticks(mesh, test, cells, sides)
        lattice = ticks[np.abs(ticks - 0.5) < 0.5 - _TOLERANCE, None]
    x = _on_facets(mesh, cells, sides, lattice)
    taken = chosen[cells, sides]
    left_out = ~taken & test.passes(x).any(axis=0)
    # Between its nodes, a mesh file's facet may stray from the curve that a test describes.
    sizes = np.ptp(x, axis=1).max(axis=0)
    gaps = _gaps(mesh, cells) if Gap.exists(mesh) else sizes / 8
    too_much = taken & ~_may_pass(test, x, gaps).all(axis=0)
    count = int(np.sum(left_out | too_much))
    if not count:
        return []
    facets = "a facet" if count == 1 else f"{count:,} facets"
    text = (
        f"The test of the boundary {test.name!r} changes within {facets}. Those facets "
        f"were taken whose vertices all pass: {facets_in_words(mesh, chosen)}. To take exactly "
        "what the test says, give the mesh a group or an edge there."
    )
    return [caveat(text)]


def _split_at_changes(mesh: BaseMesh, tests: list[_Test]) -> BaseMesh:
    """The 2D mesh with a vertex wherever one of the tests changes along the boundary."""
    for test in tests:
        count = 0
        # A facet with several changes is split at one of them in each round.
        for _ in range(_STEPS[2]):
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
            mesh = replace(mesh, notices=(*mesh.notices, caveat(text)))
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


def _ticks(mesh: BaseMesh, test: _Test, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Even steps along some facets in 2D, and a point in each narrow part that they would miss."""
    ticks = np.linspace(0, 1, _STEPS[2] + 1)
    found, grid = [ticks], np.repeat(ticks[:, None], len(cells), axis=1)
    for _ in range(_SEARCHES + 1):
        x = _on_facets(mesh, cells, sides, grid[..., None])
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
    mesh: BaseMesh, test: _Test, cells: np.ndarray, sides: np.ndarray, ticks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether the test holds at each tick of each facet, and on which facets it is loosened."""
    x, gaps = _on_facets(mesh, cells, sides, ticks[:, None]), _gaps(mesh, cells)
    exactly, nearly = test.passes(x), _may_pass(test, x, gaps)
    # The exact test serves where it fails only if a looser one does too, or is near to doing so.
    disputed = np.sum(nearly & ~exactly, axis=0) / _STEPS[2] * _lengths(mesh, cells, sides)
    is_band = (disputed > 50 * gaps) | (nearly.all(axis=0) & exactly[0] & exactly[-1])
    is_band &= exactly[0] | exactly[-1]
    return np.where(is_band, nearly, exactly), is_band


def _changes(mesh: BaseMesh, test: _Test) -> tuple[_Changes, float]:
    """The places at which to split, and the longest end that is left out as a tolerance."""
    cells, sides = _undecided(mesh, test)
    if not len(cells):
        return _Changes(cells, sides, positions=np.zeros(0), doubt=np.zeros(0)), 0.0
    ticks = _ticks(mesh, test, cells, sides)
    states, is_band = _states(mesh, test, cells, sides, ticks)
    step, facet = np.nonzero(states[1:] != states[:-1])
    cells, sides, is_band = cells[facet], sides[facet], is_band[facet]
    gaps = _gaps(mesh, cells)

    def passes(positions: np.ndarray) -> np.ndarray:
        at = _on_facets(mesh, cells, sides, positions[None, :, None])
        if not is_band.any():
            return np.asarray(test.passes(at)[0])
        return np.where(is_band, _may_pass(test, at, gaps)[0], test.passes(at)[0])

    low = _last_unchanged(passes, states[step, facet], ticks[step], ticks[step + 1])
    doubt = _doubt(mesh, test, cells, sides, low)
    is_late = low > 0.5
    from_end = np.where(is_late, 1 - low, low) * _lengths(mesh, cells, sides)
    is_sliver = from_end <= np.maximum(_SLIVER * mesh.extent.min(), np.where(is_band, 2 * doubt, 0))
    end_passes = states[step + is_late, facet]
    is_tolerance = end_passes & (from_end <= _TOLERANCE * mesh.extent.min())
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
    mesh: BaseMesh, test: _Test, cells: np.ndarray, sides: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """How far along the curve each change may lie on the drawing.

    That is the distance at which the gap no longer matters to the test on the side where it fails.
    It is many gaps if the test's own curve meets the boundary at a flat angle.
    """
    gaps, lengths = _gaps(mesh, cells), _lengths(mesh, cells, sides)
    if not len(cells):
        return gaps
    distances = np.minimum(2.0 ** np.arange(30)[:, None] * gaps, lengths)
    fails = np.zeros(distances.shape, dtype=bool)
    for sign in (-1, 1):
        x = _on_facets(mesh, cells, sides, (positions + sign * distances / lengths)[..., None])
        fails |= ~_may_pass(test, x, gaps)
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
