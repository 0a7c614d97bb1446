"""From the outlines and lines of a DXF section to gmsh's model, with a group for each layer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import gmsh
import numpy as np

from ...._system.errors import InputError
from ...._system.notices import caveat
from ..drawing import entities, marking, parts
from ..drawing.entities import Entity, Lengths
from ..drawing.fusing import fragment, merged
from ..drawing.parts import Part
from ..mesh_file import Ledger, MeshFile
from . import outlines, strokes
from .outlines import Chain, Edge
from .strokes import Stroke

# Files round their numbers, so ends within this share of the drawing's size always meet.
_ROUNDING = 1e-6
# A line whose ends are within this share of its extent was meant to close.
_NEARLY_CLOSED = 0.02
# An outline lies within another if no more than this share of its area sticks out.
_STICKING_OUT = 0.01
_OUTERMOST_ONLY, _NO_ISLANDS = 1, 2
MOST_OUTLINES = 2000


@dataclass(eq=False)
class _Area:
    """What one outline encloses, as pieces that all outlines share."""

    chain: Chain
    pieces: dict[Entity, float]

    def __post_init__(self) -> None:
        self.size = sum(self.pieces.values())

    def holds(self, other: "_Area") -> bool:
        outside = sum(size for piece, size in other.pieces.items() if piece not in self.pieces)
        return outside <= _STICKING_OUT * other.size

    def surrounds(self, other: "_Area") -> bool:
        is_strictly_inside = other.pieces.keys() < self.pieces.keys()
        return is_strictly_inside or (self.holds(other) and not other.holds(self))


def draw(file: MeshFile) -> tuple[float | None, Lengths]:
    """Make the section gmsh's current model. Returns the file's unit, and the model's lengths."""
    section = strokes.read(file)
    if not section.strokes:
        raise InputError("its model space holds no line, arc or hatch; export the section itself")
    points = np.concatenate([curve.points for s in section.strokes for curve in s.curves])
    zoom = entities.zoom_for(points)
    lengths = Lengths(file.options.factor(section.unit, read_in=section.unit) / zoom, dim=2)
    size = zoom * float(np.linalg.norm(np.ptp(points[:, :2], axis=0)))
    rounding, snap = _ROUNDING * size, file.options.snap / lengths.factor
    flat = [_flattened(stroke, zoom, rounding) for stroke in section.strokes]
    found = outlines.sort(flat, reach=max(snap, rounding))
    if found.moved > rounding:
        text = f"Snapping moved ends of curves by up to {lengths.of(found.moved)}"
        file.ledger.add([caveat(f"{text}, at {lengths.place(found.moved_at)}.")])
    _check_closed(file, found, lengths)

    build = partial(_parts, found.outlines, rounding / 10, file.ledger, lengths)
    fused = parts.assembled(build, snap, lengths, file.ledger, rounding=rounding / 10)
    regions: marking.Named = {}
    for part in fused:
        regions.setdefault(part.names[0], []).extend(part.pieces)
    by_layer: dict[str, list[Edge]] = {}
    for chain in found.lines:
        by_layer.setdefault(chain.layer, []).extend(chain.edges)
    marks = [marking.Mark(layer, _curves(edges)) for layer, edges in by_layer.items()]
    leeway = max(snap, rounding / 10)
    marking.make_groups(*marking.apply(regions, marks, file.ledger, lengths, leeway))
    return section.unit, lengths


def _flattened(stroke: Stroke, zoom: float, rounding: float) -> Stroke:
    """The stroke in the model's plane and size."""
    heights = zoom * np.concatenate([curve.points[:, 2] for curve in stroke.curves])
    if np.ptp(heights) > rounding:
        x, y, z = stroke.curves[0].points[0]
        raise InputError(
            f"a curve of the layer {stroke.layer!r} leaves the xy plane, at ({x:.6g}, {y:.6g}, "
            f"{z:.6g}); flatten the drawing, or export a 3D body as STEP"
        )
    curves = [curve._replace(points=zoom * curve.points[:, :2]) for curve in stroke.curves]
    return stroke._replace(curves=curves)


def _check_closed(file: MeshFile, found: outlines.Sorted, lengths: Lengths) -> None:
    """Refuse a drawing in which nothing closes, and warn of any outline that just fails to."""
    if len(found.outlines) > MOST_OUTLINES:
        raise InputError(f"it has more than the limit of {MOST_OUTLINES:,} outlines; simplify it")
    openings = {}
    for layer in dict.fromkeys(chain.layer for chain in found.lines):
        chains = [chain for chain in found.lines if chain.layer == layer]
        ends = np.concatenate([chain.free_ends for chain in chains])
        extent = np.ptp(np.concatenate([e.curve.points for c in chains for e in c.edges]), axis=0)
        if len(ends) < 2:
            continue
        distances = outlines.KDTree(ends).query(ends, k=2)[0][:, 1]
        width, place = distances.min(), lengths.place(ends[distances.argmin()])
        is_meant = any(chain.hatch for chain in chains) or not found.outlines
        if layer in {chain.layer for chain in found.outlines} and not is_meant:
            file.ledger.warn(
                f"The layer {layer!r} also has open lines, as at {place}. They enclose nothing."
            )
        if is_meant or width < _NEARLY_CLOSED * np.linalg.norm(extent):
            openings[layer] = f"the layer {layer!r} is open by {lengths.of(width)} at {place}"
    where = "; ".join(list(openings.values())[:4])
    remedy = "close it, or write mesh = { file = ..., snap = WIDTH }"
    if not found.outlines:
        raise InputError(f"none of its outlines is closed ({where or 'it has none'}); {remedy}")
    if openings:
        text = (
            f"Some lines nearly close, and enclose no region: {where}. If one is meant, {remedy}."
        )
        file.ledger.add([caveat(text)])


def _curves(edges: list[Edge]) -> list[Entity]:
    """New curves for some edges."""
    occ = gmsh.model.occ
    vertices: dict[int, int] = {}
    curves = []
    for (kind, points, weights), ends, _ in edges:
        for end, point in zip(ends, points[[0, -1]], strict=True):
            if end not in vertices:
                vertices[end] = occ.addPoint(*point, 0)
        inner = [occ.addPoint(*point, 0) for point in points[1:-1]]
        tags = [vertices[ends[0]], *inner, vertices[ends[1]]]
        if kind == "line":
            curves.append(occ.addLine(*tags))
        elif kind == "arc":
            curves.append(occ.addCircleArc(*tags, center=False))
        else:
            curves.append(occ.addBSpline(tags, degree=len(tags) - 1, weights=weights))
        occ.remove([(0, tag) for tag in inner])
    return [(1, tag) for tag in curves]


def _enclosed(chain: Chain, tolerance: float) -> list[Entity]:
    """New faces for all that a chain encloses, however its edges are ordered or cross."""
    occ = gmsh.model.occ
    points = np.concatenate([edge.curve.points for edge in chain.edges])
    margin = np.ptp(points, axis=0).max()
    corner, sides = points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin
    frame = (2, occ.addRectangle(*corner, 0, *sides))
    gmsh.option.setNumber("Geometry.ToleranceBoolean", tolerance)
    faces = occ.fragment([frame], _curves(chain.edges))[1][0]
    outside = min(faces, key=lambda face: occ.getBoundingBox(*face)[0])
    occ.remove([outside], recursive=True)
    return [face for face in faces if face != outside]


def _parts(
    chains: list[Chain], tolerance: float, ledger: Ledger, lengths: Lengths, model: str
) -> list[Part]:
    """In a new model, a part for each area that is filled. The innermost outline decides."""
    gmsh.model.add(model)
    faces = [_enclosed(chain, tolerance) for chain in chains]
    divided = {c.layer: c for c, own in zip(chains, faces, strict=True) if len(own) > 1}
    for layer, chain in divided.items():
        text = (
            f"The curves of the layer {layer!r} at {lengths.place(chain.edges[0].curve.points[0])} "
            "enclose several cells, and all are filled. If one is a hole, give it an outline that "
            "touches no other."
        )
        ledger.add([caveat(text)])
    pieces = fragment([face for own in faces for face in own], tolerance)
    areas = [
        _Area(chain, {piece: entities.size(piece) for face in own for piece in pieces[face]})
        for chain, own in zip(chains, faces, strict=True)
    ]
    areas = _without_copies([area for area in areas if area.pieces])
    layers = list(dict.fromkeys(chain.layer for chain in chains))
    filled = sorted(_filled(areas), key=lambda entry: layers.index(entry[0]))
    found = [
        Part(number=0, names=(layer,), size=entities.size(face), pieces=[face])
        for layer, visible in filled
        for face in merged(visible)
    ]
    if not found:
        raise InputError("its outlines enclose no area; export the section itself")
    marking.remove_all_but([part.pieces[0] for part in found])
    return found


def _filled(areas: list[_Area]) -> Iterator[tuple[str, list[Entity]]]:
    """The layer of each area that is no hole, and its pieces that nothing within it covers."""
    covering: dict[Entity, list[_Area]] = {}
    for area in areas:
        for piece in area.pieces:
            covering.setdefault(piece, []).append(area)
    depths: dict[_Area, int] = {}
    for area in sorted(areas, key=lambda area: -area.size):
        neighbours = dict.fromkeys(other for piece in area.pieces for other in covering[piece])
        around = [other for other in neighbours if other.surrounds(area)]
        if area.chain.hatch:
            around = [other for other in around if _is_kin(area, other)]
        parent = min(around, key=lambda other: other.size, default=None)
        depth = depths.get(parent, 0) + 1 if parent and _is_kin(area, parent) else 0
        depths[area] = depth
        style = area.chain.hatch[1] if area.chain.hatch else 0
        if depth % 2 or (depth and style in (_OUTERMOST_ONLY, _NO_ISLANDS)):
            continue
        inner = [other for other in neighbours if area.surrounds(other)]
        inner = [other for other in inner if style != _NO_ISLANDS or not _is_kin(area, other)]
        visible = [piece for piece in area.pieces if not any(piece in o.pieces for o in inner)]
        yield area.chain.layer, visible


def _is_kin(first: _Area, second: _Area) -> bool:
    """Whether one can be an island of the other: they are of one hatch, or else of one layer."""
    return (first.chain.layer, first.chain.hatch) == (second.chain.layer, second.chain.hatch)


def _without_copies(areas: list[_Area]) -> list[_Area]:
    """The areas, less each outline that only repeats another of its layer, or a hatch's path."""
    hatched = {frozenset(area.pieces) for area in areas if area.chain.hatch}
    paths = [area for area in areas if area.chain.hatch]
    outer = [a for a in paths if not any(_is_kin(a, b) and b.surrounds(a) for b in paths)]
    outermost = {frozenset(area.pieces) for area in outer}
    # Any other layer that repeats an island is the material within it.
    tracing = {area.chain.layer for area in areas if frozenset(area.pieces) in outermost}
    distinct = {}
    for area in areas:
        pieces = frozenset(area.pieces)
        if area.chain.hatch or pieces not in hatched or area.chain.layer not in tracing:
            distinct[area.chain.layer, area.chain.hatch, pieces] = area
    return list(distinct.values())
