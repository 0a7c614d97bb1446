"""Drawing the shapes of a case, of which later ones cover earlier ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import gmsh
import numpy as np

from ...._system.errors import InputError, located
from ...._system.notices import caveat
from ..mesh_file import Ledger, Shape
from . import entities, flaws, marking
from .entities import Entity, Lengths
from .fusing import fragment, merged


def draw(shapes: Sequence[Shape], ledger: Ledger) -> Lengths:
    """Make the shapes gmsh's current model, with a group for each name."""
    dim = shapes[0].dim
    corners = [s.points + sign * s.radius for s in shapes if s.role == "region" for sign in (-1, 1)]
    zoom = entities.zoom_for(np.concatenate(corners))
    lengths = Lengths(1 / zoom, dim)
    shapes = [replace(s, points=zoom * s.points, radius=zoom * s.radius) for s in shapes]
    bodies = [shape for shape in shapes if shape.role != "boundary"]
    regions = _regions(bodies, ledger)

    marks = []
    for shape in shapes:
        if shape.role != "region":
            drawn = _drawn(shape)
            is_outline = shape.role == "hole"
            marks.append(marking.Mark(shape.name, drawn, is_outline=is_outline))
    regions, boundaries = marking.apply(regions, marks, ledger, lengths)
    for mark in marks:
        if not boundaries.get(mark.name):
            raise InputError(
                f"{mark.name!r} touches no region, or later shapes cover it; correct its place, or "
                "its order in the list"
            )
    marking.make_groups(regions, boundaries)
    titles = {piece: repr(name) for name, pieces in regions.items() for piece in pieces}
    gaps = flaws.gaps(titles, within_parts=True)
    ledger.add(flaws.warnings(gaps, lengths, remedy="If that is not meant, make the shapes meet."))
    return lengths


def _regions(bodies: list[Shape], ledger: Ledger) -> dict[str, list[Entity]]:
    """What is left of each region when all shapes have been laid down."""
    drawn = []
    for body in bodies:
        with located(repr(body.name)):
            drawn.append(_drawn(body)[0])
    topmost = {piece: index for index, own in enumerate(fragment(drawn).values()) for piece in own}
    regions: dict[str, list[Entity]] = {body.name: [] for body in bodies if body.role == "region"}
    for piece, index in topmost.items():
        if bodies[index].role == "region":
            regions[bodies[index].name].append(piece)
    for index, body in enumerate(bodies):
        if body.role == "region" and index not in topmost.values():
            text = f"A {body.kind} of the region {body.name!r} is wholly covered by later shapes."
            ledger.add([caveat(text)])
    if not any(regions.values()):
        raise InputError(
            "the holes cover all regions; put each hole after its region, and within it"
        )
    regions = {name: merged(pieces) for name, pieces in regions.items() if pieces}
    gmsh.model.occ.remove(list(topmost), recursive=True)
    return regions


def _drawn(shape: Shape) -> list[Entity]:
    """New entities for a shape. Only a line has more than one."""
    occ = gmsh.model.occ
    points = np.pad(shape.points, ((0, 0), (0, 3 - shape.dim)))
    first, radius = points[0], shape.radius
    if shape.kind == "circle":
        return [(2, occ.addDisk(*first, radius, radius))]
    if shape.kind == "sphere":
        return [(3, occ.addSphere(*first, radius))]
    if shape.kind == "cylinder":
        return [(3, occ.addCylinder(*first, *(points[1] - first), radius))]
    if shape.kind in ("rectangle", "box"):
        low, sides = points.min(axis=0), np.ptp(points, axis=0)
        steps = np.diag(sides)[sides > 0]
        if len(steps) == 3:
            return [(3, occ.addBox(*low, *sides))]
        shares = [[0], [1]] if len(steps) == 1 else [[0, 0], [1, 0], [1, 1], [0, 1]]
        points = low + np.array(shares) @ steps
    tags = [occ.addPoint(*point) for point in points]
    lines = [occ.addLine(start, end) for start, end in pairwise(tags)]
    if shape.kind == "line" or len(points) == 2:
        return [(1, line) for line in lines]
    lines.append(occ.addLine(tags[-1], tags[0]))
    _check_simple(lines)
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]


def _check_simple(lines: list[int]) -> None:
    """Refuse a polygon whose sides cross or touch."""
    pieces = fragment(gmsh.model.occ.copy([(1, line) for line in lines]))
    distinct = {piece for own in pieces.values() for piece in own}
    corners = {point for piece in distinct for point in entities.sides(piece)}
    gmsh.model.occ.remove(sorted(distinct), recursive=True)
    if not len(distinct) == len(corners) == len(lines):
        raise InputError("the polygon crosses or touches itself; list its corners in their order")
