"""Making solids of faces that close, as IGES files and surface models hold them."""

from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from ...._mesh.topology import components
from ..mesh_file import Ledger, MeshFile
from . import entities
from .entities import Entity

# Edges within this share of the model's size are sewn, if the case gives no wider `snap`.
_TOLERANCE = 1e-4
# Edges within this share differ only by rounding.
_EXACT = 1e-8


class Patch(NamedTuple):
    """A solid or a set of faces, with the names of its body."""

    members: list[Entity]
    names: tuple[str, ...]


def sew(
    faces: list[Entity], names: dict[Entity, tuple[str, ...]], snap: float, file: MeshFile
) -> tuple[list[Patch], list[Patch]]:
    """The solids that some faces enclose, and the sets of faces that stay open."""
    occ = gmsh.model.occ
    # A thin layer would not survive a wide tolerance, so what closes exactly is taken first.
    tight, wide = _EXACT * entities.diagonal(), max(snap, _TOLERANCE * entities.diagonal())
    exact, rest = _batches(faces, names, tight)
    rough, rest = _batches(rest, names, wide)
    batches = [(batch, tight) for batch in exact] + [
        (batch, wide) for batch in (*rough, rest) if batch
    ]
    solids, still_open = [], []
    for batch, tolerance in sorted(batches, key=lambda entry: entry[0][0]):
        common = tuple(name for name in names[batch[0]] if all(name in names[f] for f in batch))
        if not all(map(_is_closed, entities.connected(batch))):
            batch = _sewn(batch, tolerance, file.scratch)
        for shell in entities.connected(batch):
            if _is_closed(shell):
                volume = occ.addVolume([occ.addSurfaceLoop([tag for _, tag in shell])])
                solids.append(Patch([(3, volume)], common))
            else:
                still_open.append(Patch(shell, common))
    occ.synchronize()
    return _with_cavities(solids, file.ledger), still_open


def _batches(
    faces: list[Entity], names: dict[Entity, tuple[str, ...]], tolerance: float
) -> tuple[list[list[Entity]], list[Entity]]:
    """Sets of faces that close, and the rest. Sewing each apart keeps touching bodies two.

    A file lists the faces of one body after another. So a set ends where every edge has its twin.
    """
    from scipy.spatial import KDTree

    if not faces:
        return [], []
    curves = list(dict.fromkeys(curve for face in faces for curve in _edges(face)))
    marks = np.reshape([[*entities.centre(c), entities.size(c)] for c in curves], (-1, 4))
    twins = KDTree(marks).query_pairs(tolerance, output_type="ndarray")
    seam_of = dict(zip(curves, components(len(curves), *twins.T).tolist(), strict=True))
    batches, rest = [], []
    for _, body in groupby(faces, key=names.__getitem__):
        batch: list[Entity] = []
        unpaired: set[int] = set()
        for face in body:
            batch.append(face)
            for curve in _edges(face):
                unpaired ^= {seam_of[curve]}
            if not unpaired:
                batches.append(batch)
                batch = []
        rest += batch
    return batches, rest


def _edges(face: Entity) -> list[Entity]:
    """The curves of a face that have a length. One along which it meets itself is there twice."""
    shortest = 1e-7 * entities.diagonal(face)
    return [curve for curve in entities.rim(face) if entities.size(curve) > shortest]


def open_edges(faces: list[Entity]) -> list[Entity]:
    """The curves at which some faces end."""
    counts = Counter(curve for face in faces for curve in _edges(face))
    return [curve for curve, count in counts.items() if count == 1]


def _is_closed(faces: list[Entity]) -> bool:
    return not open_edges(faces)


def _sewn(faces: list[Entity], tolerance: float, scratch: Path) -> list[Entity]:
    """Copies of some faces, with common edges where theirs lie close together.

    gmsh renumbers a whole model when it sews. So this is done in another model, by way of a file.
    """
    model, file = gmsh.model, str(scratch / "sewing.brep")
    model.setVisibility(model.getEntities(), False)
    model.setVisibility(faces, True, recursive=True)
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
    gmsh.write(file)
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 0)
    model.setVisibility(model.getEntities(), True)

    current = model.getCurrent()
    model.add("sewing")
    model.occ.importShapes(file)
    model.occ.healShapes(
        tolerance=tolerance,
        fixDegenerated=False,
        fixSmallEdges=False,
        fixSmallFaces=False,
        makeSolids=False,
    )
    model.occ.synchronize()
    gmsh.write(file)
    model.remove()
    model.setCurrent(current)
    sewn = model.occ.importShapes(file)
    model.occ.synchronize()
    return list(dict.fromkeys(sewn))


def _with_cavities(solids: list[Patch], ledger: Ledger) -> list[Patch]:
    """The solids, of which any that lies within another is a cavity, unless it has its own name."""
    occ = gmsh.model.occ
    kept: list[Patch] = []
    for solid in sorted(solids, key=lambda patch: -entities.size(patch.members[0])):
        (inner,) = solid.members
        host = next((patch for patch in kept if _holds(patch.members[0], inner)), None)
        if host is None:
            kept.append(solid)
            continue
        is_body = bool(solid.names) and solid.names != host.names
        if is_body:
            kept.append(solid)
        else:
            ledger.warn(
                "A closed set of faces lies within another, and is taken as a cavity in it."
            )
        host.members[:] = occ.cut(host.members, [inner], removeTool=not is_body)[0]
        occ.synchronize()
    return [solid for solid in solids if any(solid is patch for patch in kept)]


def _holds(outer: Entity, inner: Entity) -> bool:
    """Whether a solid lies within another, clear of its faces."""
    (low, high), (inner_low, inner_high) = entities.box(outer), entities.box(inner)
    if np.any(inner_low <= low) or np.any(inner_high >= high):
        return False
    point = entities.inner_point(entities.sides(inner)[0])
    if not gmsh.model.isInside(*outer, point):
        return False
    distances = (gmsh.model.occ.getDistance(*face, *inner)[0] for face in entities.sides(outer))
    return min(distances) > 1e-6 * entities.diagonal(outer)
