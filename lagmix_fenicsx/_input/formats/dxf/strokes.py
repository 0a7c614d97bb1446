"""The entities of a DXF file as exact lines, arcs and Bézier curves in the plane."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import ezdxf
import ezdxf.recover
import numpy as np
from ezdxf import math as geometry
from ezdxf.xclip import XClip

from ...._system.errors import InputError, printable
from ..lengths import LENGTHS
from ..mesh_file import Ledger, MeshFile
from .curves import Curve, arcs, beziers, with_bulges

# The unit that each value of $INSUNITS stands for.
_UNITS = {1: "in", 2: "ft", 3: "mi", 4: "mm", 5: "cm", 6: "m", 7: "km", 8: "microinch", 9: "mil"}
_UNITS |= {10: "yd", 11: "angstrom", 12: "nm", 13: "μm", 14: "dm", 21: "survey_foot"}
_ANNOTATIONS = [
    "TEXT",
    "MTEXT",
    "ATTDEF",
    "ATTRIB",
    "DIMENSION",
    "ARC_DIMENSION",
    "LARGE_RADIAL_DIMENSION",
    "LEADER",
    "MLEADER",
    "MULTILEADER",
    "TOLERANCE",
    "ACAD_TABLE",
    "POINT",
    "XLINE",
    "RAY",
    "VIEWPORT",
    "IMAGE",
    "WIPEOUT",
]
# Blocks that hold blocks can stand for far more entities than the file has.
MOST_ENTITIES, _DEEPEST = 50_000, 20
_CONTROL_VERTEX = 16
_CONSTRUCTION_LINES = ("CENTER", "PHANTOM")
_UNMARKED = re.compile(
    rb"\nLWPOLYLINE *\r?\n(?P<common>(?: *(?:5|6|8|62|330|370) *\r?\n[^\n]*\n)*+)"
    rb"(?=(?P<flags>(?: *(?:90|70|38|43) *\r?\n[^\n]*\n)+))"
)


class Stroke(NamedTuple):
    """One entity, or one path of a hatch.

    Attributes:
        hatch: For a path, the number of its hatch and that hatch's style of islands.
    """

    layer: str
    curves: list[Curve]
    is_closed: bool
    hatch: tuple[int, int] | None = None


class _Setting(NamedTuple):
    """What an entity has, by itself or from the blocks around it.

    Attributes:
        placement: The matrix that takes rows of homogeneous coordinates to the drawing's.
        depth: The number of those blocks.
    """

    layer: str = "0"
    linetype: str = "CONTINUOUS"
    placement: np.ndarray = np.eye(4)
    depth: int = 0


@dataclass
class Section:
    """All that a file draws, and the size in metres of its unit if it states one."""

    unit: float | None
    strokes: list[Stroke] = field(default_factory=list)


def read(file: MeshFile) -> Section:
    """The strokes of a file's model space, less its annotations and its hidden layers."""
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    document = _document(file)
    unit = _UNITS.get(document.header.get("$INSUNITS", 0))
    is_stated = b"$INSUNITS" in file.content  # Otherwise ezdxf has filled in its own.
    section = Section(unit=LENGTHS[unit] if unit and is_stated else None)
    layers = {layer.dxf.name.casefold(): layer for layer in document.layers}
    left_out, hidden = Counter[str](), set()
    placed = _placed(document.modelspace(), _Setting(), layers, file.ledger)
    for number, (entity, (name, style, placement, _)) in enumerate(placed):
        if number >= MOST_ENTITIES:
            raise InputError(
                f"it has more than the limit of {MOST_ENTITIES:,} entities; simplify it"
            )
        layer = layers.get(name.casefold())
        if entity.dxf.get("invisible", 0) or (layer and (layer.is_off() or layer.is_frozen())):
            hidden.add(name)
            continue
        if style.startswith(_CONSTRUCTION_LINES) and entity.dxftype() != "INSERT":
            file.ledger.warn(f"Lines of the type {style} are left out, on the layer {name!r}.")
            continue
        strokes = list(_strokes(entity, layer.dxf.name if layer else name, number, file.ledger))
        for stroke in strokes:
            if curves := [curve.moved(placement) for curve in stroke.curves]:
                section.strokes.append(stroke._replace(curves=curves))
        if not strokes:
            left_out[entity.dxftype()] += 1
    _on_left_out(left_out, hidden, file.ledger)
    return section


def _document(file: MeshFile) -> Any:
    # Simple programs leave out the markers of a polyline's subclasses, on which ezdxf insists.
    # In a file with no version it looks for the attributes before them, so those stand twice.
    marked = rb"\g<0>\g<flags>100\nAcDbEntity\n\g<common>100\nAcDbPolyline\n"
    content = _UNMARKED.sub(marked, file.content)
    path = file.copy(content, ".dxf")
    with suppress(ezdxf.DXFError, OSError, UnicodeError, StopIteration):
        return ezdxf.readfile(path)
    try:
        document, _ = ezdxf.recover.readfile(path)
    except (ezdxf.DXFError, OSError) as error:
        raise InputError(f"it is no whole DXF file ({error}); export it again") from None
    file.ledger.warn("The file is damaged, and was read as far as it could be.")
    return document


def _on_left_out(counts: Counter[str], hidden: set[str], ledger: Ledger) -> None:
    def listed(kinds: Iterable[str]) -> str:
        return ", ".join(f"{counts[kind]:,} {kind}" for kind in kinds)

    if texts := [kind for kind in counts if kind in _ANNOTATIONS]:
        ledger.note(f"Text, dimensions and the like are left out: {listed(texts)}.")
    if others := [kind for kind in counts if kind not in _ANNOTATIONS]:
        ledger.warn(f"These entities cannot be read, and are left out: {listed(others)}.")
    if hidden:
        names = ", ".join(repr(printable(name[:60])) for name in sorted(hidden))
        ledger.warn(f"What is hidden or switched off is left out, on the layers {names}.")


def _placed(
    items: Iterable[Any], above: _Setting, layers: dict[str, Any], ledger: Ledger
) -> Iterator[tuple[Any, _Setting]]:
    """Each entity with its setting, and with the visible blocks expanded.

    ezdxf's own expansion misplaces blocks inside scaled ones, so their matrices are composed here.
    """
    if above.depth > _DEEPEST:
        raise InputError(f"its blocks are nested beyond the limit of {_DEEPEST}; explode them")

    for entity in items:
        own = _setting_of(entity, above, layers)
        yield entity, own
        layer = layers.get(own.layer.casefold())
        is_frozen = layer is not None and layer.is_frozen()
        if entity.dxftype() != "INSERT" or is_frozen or entity.dxf.invisible:
            continue
        block = entity.block()
        if block is None or block.block.is_xref:
            ledger.warn(f"The block {entity.dxf.name!r} is not in the file, and is left out.")
            continue
        if XClip(entity).is_clipping_enabled:
            ledger.warn(
                f"The block {entity.dxf.name!r} is clipped, but is read whole. To use only what "
                "is shown, explode and trim it."
            )
        inserts = entity.multi_insert() if entity.mcount > 1 and len(block) else [entity]
        for insert in inserts:
            placement = np.array(list(insert.matrix44().rows())) @ above.placement
            inside = own._replace(placement=placement, depth=above.depth + 1)
            yield from _placed(block, inside, layers, ledger)


def _setting_of(entity: Any, above: _Setting, layers: dict[str, Any]) -> _Setting:
    """In a block, the layer 0 and the line type BYBLOCK stand for those of the block."""
    if not entity.dxf.is_supported("layer"):
        return above
    name = above.layer if entity.dxf.layer == "0" else entity.dxf.layer
    linetype = entity.dxf.linetype.upper()
    if linetype == "BYBLOCK":
        linetype = above.linetype
    elif linetype == "BYLAYER" and name.casefold() in layers:
        linetype = layers[name.casefold()].dxf.linetype.upper()
    return above._replace(layer=name, linetype=linetype)


def _strokes(entity: Any, layer: str, number: int, ledger: Ledger) -> Iterator[Stroke]:
    """The strokes of an entity. One that cannot be read has none."""
    kind, data = entity.dxftype(), entity.dxf
    if kind == "INSERT":
        yield Stroke(layer, [], is_closed=False)
    elif kind == "LINE":
        yield Stroke(layer, [Curve("line", np.array([data.start, data.end]))], is_closed=False)
    elif kind in ("CIRCLE", "ARC"):
        angles = (0, 360) if kind == "CIRCLE" else (data.start_angle, data.end_angle)
        curves = _in_space(arcs(data.center, data.radius, *angles), entity, data.center.z)
        yield Stroke(layer, curves, is_closed=kind == "CIRCLE")
    elif kind == "ELLIPSE":
        curves = beziers(geometry.rational_bspline_from_ellipse(entity.construction_tool()))
        yield Stroke(layer, curves, is_closed=False)
    elif kind == "SPLINE":
        yield Stroke(layer, beziers(entity.construction_tool()), is_closed=False)
    elif kind == "LWPOLYLINE" or (kind == "POLYLINE" and entity.get_mode().endswith("Polyline")):
        if entity.has_width:
            ledger.warn(f"The width of polylines on the layer {layer!r} is not used.")
        yield Stroke(layer, _of_polyline(entity), is_closed=entity.is_closed)
    elif kind == "HATCH":
        for path in entity.paths:
            if not path.path_type_flags & ezdxf.const.BOUNDARY_PATH_TEXTBOX:
                curves = _in_space(_of_path(path), entity, data.elevation.z)
                yield Stroke(layer, curves, is_closed=True, hatch=(number, data.hatch_style))


def _of_polyline(entity: Any) -> list[Curve]:
    if entity.dxftype() == "LWPOLYLINE":
        curves = with_bulges(entity.get_points("xyb"), entity.is_closed)
        return _in_space(curves, entity, entity.dxf.elevation)
    vertices = [v.dxf for v in entity.vertices if not v.dxf.flags & _CONTROL_VERTEX]
    if entity.is_3d_polyline:
        points = [vertex.location for vertex in vertices + vertices[: entity.is_closed]]
        return [Curve("line", np.array(pair)) for pair in pairwise(points)]
    rows = [(vertex.location.x, vertex.location.y, vertex.bulge) for vertex in vertices]
    return _in_space(with_bulges(rows, entity.is_closed), entity, entity.dxf.elevation.z)


def _of_path(path: Any) -> list[Curve]:
    if path.type == ezdxf.entities.BoundaryPathType.POLYLINE:
        return with_bulges(path.vertices, is_closed=True)
    curves, kinds = [], ezdxf.entities.EdgeType
    for edge in path.edges:
        if edge.type == kinds.LINE:
            curves.append(Curve("line", np.array([edge.start, edge.end])))
        elif edge.type == kinds.ARC:
            curves += arcs(edge.center, edge.radius, edge.start_angle, edge.end_angle)
        elif edge.type == kinds.ELLIPSE:
            curves += beziers(geometry.rational_bspline_from_ellipse(edge.construction_tool()))
        else:
            curves += beziers(edge.construction_tool())
    return curves


def _in_space(curves: list[Curve], entity: Any, elevation: float) -> list[Curve]:
    """Curves that are given in an entity's own plane, which may be mirrored."""
    own = entity.ocs()
    return [
        curve._replace(points=np.array([own.to_wcs((*xy[:2], elevation)) for xy in curve.points]))
        for curve in curves
    ]
