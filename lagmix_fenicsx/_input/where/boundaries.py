"""The facets that pass each test of position, and a warning if those are not what it means.

A facet belongs to such a boundary if all its vertices pass. Where the test changes within a facet,
that is not what its author meant. So a drawing is split there if it can be.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._mesh import revolution
from ..._mesh.base import INTERIOR, BaseMesh, Gap, place
from ..._mesh.cut import named
from ..._mesh.describe import facets_in_words
from ..._mesh.sizes import of_facets
from ..._system.errors import InputError, located, shorten
from ..._system.notices import Notice, caveat
from . import planes
from .curves import split_at_changes, ticks_along
from .position import (
    TOLERANCE,
    PositionTest,
    gaps_of,
    lengths_of,
    may_pass,
    on_facets,
    read_all,
    undecided,
    vertices,
)

# A facet on which a test may change is looked at in so many steps along each side. To measure what
# is lost, all such facets together get about so many points.
_STEPS, _MOST_POINTS = 16, 1_000_000
# A vertex may lie on the very edge of what passes. It is then drawn into its facet by these shares.
_INWARD = (1e-9, 1e-5)


def with_tests(mesh: BaseMesh, tables: dict[str, dict[str, Any]]) -> BaseMesh:
    """The mesh with a boundary for each table that has a `where`."""
    tests = read_all(tables, mesh)
    if not tests:
        return mesh
    is_plane_drawing = mesh.drawn_points is not None and mesh.cell.dim == 2
    if is_plane_drawing:
        mesh = split_at_changes(mesh, tests)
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


def _selected(mesh: BaseMesh, test: PositionTest, by_middle: bool) -> np.ndarray:
    """The facets of the boundary. Those that have been split are judged by their middles."""
    facets = mesh.boundary != INTERIOR
    at_vertices = test.passes(vertices(mesh, facets))
    passing = at_vertices.all(axis=0)
    if by_middle:
        cells, sides = np.nonzero(facets)
        inside = on_facets(mesh, cells, sides, np.array([[0.25], [0.5], [0.75]]))
        exactly = test.passes(inside).all(axis=0)
        # A test such as near(hypot(x, y), 1) holds on the drawn curve, but not quite on the mesh.
        nearly = may_pass(test, inside, gaps_of(mesh, cells)).all(axis=0)
        is_band = ~test.passes(inside).any(axis=0) & at_vertices.any(axis=0)
        is_band &= lengths_of(mesh, cells, sides) > 8 * gaps_of(mesh, cells)
        passing = exactly | (nearly & (passing | is_band))
    else:
        corners = vertices(mesh, facets)
        centres = corners.mean(axis=1, keepdims=True)
        for share in _INWARD:
            at_vertices |= test.passes(corners + share * (centres - corners))
        if mesh.drawn_points is not None:
            at_vertices |= test.passes(planes.past_tolerances(mesh, test, corners))
        passing = at_vertices.all(axis=0)
        if mesh.drawn_points is not None:  # All vertices of a facet may lie on a drawn edge.
            cells, sides = np.nonzero(facets)
            middles = on_facets(mesh, cells, sides, mesh.cell.facet.centre)
            passing &= may_pass(test, middles, gaps_of(mesh, cells))[0]
    facets[facets] = passing
    # The axis is no boundary of a body. If the test takes nothing else, it is refused later.
    off_axis = facets & ~revolution.on_axis(mesh, mesh.nodes)
    return np.asarray(off_axis if off_axis.any() else facets)


def _check(
    mesh: BaseMesh, test: PositionTest, facets: np.ndarray, others: dict[str, np.ndarray]
) -> None:
    if not facets.any():
        x = vertices(mesh, mesh.boundary != INTERIOR)
        raise InputError(
            f"{shorten(test.text)} holds at all vertices of no boundary facet; the mesh spans "
            f"{place(x.min(axis=(1, 2)))} to {place(x.max(axis=(1, 2)))}, so correct it, "
            "or widen it as in near(x, 0, 1e-3)"
        )
    for name, other in others.items():
        if (both := facets & other).any():
            where = place(vertices(mesh, both)[..., 0].mean(axis=1))
            raise InputError(
                f"it overlaps the boundary {name!r} at {where}; narrow one of the two tests"
            )


def _lattice(mesh: BaseMesh, steps: int) -> np.ndarray:
    """Points that are spread evenly over the reference facet."""
    facet = mesh.cell.facet
    ticks = (np.arange(steps) + 0.5) / steps
    points = np.stack(np.meshgrid(*[ticks] * facet.dim), axis=-1).reshape(-1, facet.dim)
    if facet.name == "triangle":
        return np.asarray(points[points.sum(axis=1) < 0.9999] + 1 / (6 * steps))
    return points


def _on_partial_facets(mesh: BaseMesh, test: PositionTest, chosen: np.ndarray) -> list[Notice]:
    """A caveat if the test holds on a part of a facet, which is then taken or left as a whole."""
    cells, sides = undecided(mesh, test)
    if not len(cells):
        return []
    lattice = _lattice(mesh, _STEPS)
    if mesh.cell.dim == 2:  # A part at an end of a facet may be the test's tolerance.
        ticks = ticks_along(mesh, test, cells, sides)
        lattice = ticks[np.abs(ticks - 0.5) < 0.5 - TOLERANCE, None]
    taken = chosen[cells, sides]
    is_partial = _wrongly_judged(mesh, test, (cells, sides), taken, lattice).any(axis=0)
    if mesh.cell.dim == 3:  # A narrow strip may lie between the points.
        is_partial |= planes.changes_across(mesh, test, cells, sides)
    if not is_partial.any():
        return []

    cells, sides, taken = cells[is_partial], sides[is_partial], taken[is_partial]
    steps = int(np.clip((_MOST_POINTS / len(cells)) ** (1 / mesh.cell.facet.dim), _STEPS, 512))
    shares = _wrongly_judged(mesh, test, (cells, sides), taken, _lattice(mesh, steps)).mean(axis=0)
    partial = np.zeros_like(chosen)
    partial[cells, sides] = True
    wrong = shares * of_facets(mesh, partial)
    meant = of_facets(mesh, chosen).sum() + wrong[~taken].sum() - wrong[taken].sum()
    lost, added = (100 * wrong[which].sum() / max(meant, 1e-300) for which in (~taken, taken))
    effect = f"leaves out about {lost:.2g} % of what passes, which measures about {meant:.3g}"
    if added:
        effect += f", and adds about {added:.2g} % that does not"
    facets = "a facet" if len(cells) == 1 else f"{len(cells):,} facets"
    remedy = "give the mesh a group or an edge there"
    if mesh.drawn_points is not None:
        remedy = 'draw its edge, or use a test made of planes with SetFactory("OpenCASCADE")'
    text = (
        f"The test of the boundary {test.name!r} changes within {facets}. Those facets were taken "
        f"whose vertices all pass: {facets_in_words(mesh, chosen)}. That {effect}. To take exactly "
        f"what the test says, {remedy}."
    )
    return [caveat(text)]


def _wrongly_judged(
    mesh: BaseMesh,
    test: PositionTest,
    facets: tuple[np.ndarray, np.ndarray],
    taken: np.ndarray,
    lattice: np.ndarray,
) -> np.ndarray:
    """By [point, facet], whether the test differs from the verdict on the whole facet."""
    x = on_facets(mesh, *facets, lattice)
    wrong = test.passes(x)
    # Between its nodes, a mesh file's facet may stray from the curve that a test describes.
    gaps = gaps_of(mesh, facets[0]) if Gap.exists(mesh) else np.ptp(x, axis=1).max(axis=0) / 8
    wrong[:, taken] = ~may_pass(test, x[..., taken], gaps[taken])
    return wrong
