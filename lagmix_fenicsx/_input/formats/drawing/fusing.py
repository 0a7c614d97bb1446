"""Changing a drawing whose physical groups are already set: snapping it, and splitting faces."""

from collections import Counter
from collections.abc import Sequence

import gmsh
import numpy as np

from ...._system.errors import InputError
from ...._system.notices import Notice
from ..mesh_file import Plane
from . import entities, flaws
from .entities import Entity, Lengths

# The CAD kernel's volumes of curved shapes are good to about this share.
_SAME_SIZE = 1e-2


def fragment(shapes: Sequence[Entity], tolerance: float = 0.0) -> dict[Entity, list[Entity]]:
    """Make shapes share what they have in common. Returns the pieces of each."""
    if len(shapes) < 2:
        gmsh.model.occ.synchronize()
        return {shape: [shape] for shape in shapes}
    gmsh.option.setNumber("Geometry.ToleranceBoolean", tolerance)
    pieces = gmsh.model.occ.fragment(list(shapes), [])[1]
    gmsh.option.setNumber("Geometry.ToleranceBoolean", 0)
    gmsh.model.occ.synchronize()
    pairs = zip(shapes, pieces, strict=True)
    return {shape: [(int(dim), int(tag)) for dim, tag in own] for shape, own in pairs}


def merged(pieces: list[Entity]) -> list[Entity]:
    """Copies of some pieces, with no sides left between them."""
    occ = gmsh.model.occ
    copies = occ.copy(pieces) if pieces else []
    return list(occ.fuse(copies[:1], copies[1:])[0] if len(copies) > 1 else copies)


def change_of_size(title: str, before: float, after: float) -> list[str]:
    """A phrase on the change of a part's size, unless it has none."""
    share = after / before - 1
    return [f"{title} by {100 * share:+.2g} %"] if abs(share) > 1e-9 else []


def _members(group: Entity) -> list[Entity]:
    return [(group[0], int(tag)) for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)]


def _fragment_with_groups(
    parts: list[Entity], curves: list[Entity], tolerance: float = 0.0
) -> dict[Entity, list[Entity]]:
    """Fragment parts and further curves, and put the pieces in the groups of their originals."""
    model, occ, dim = gmsh.model, gmsh.model.occ, parts[0][0]
    groups = {group: _members(group) for group in model.getPhysicalGroups() if group[0] >= dim - 1}
    names = {group: model.getPhysicalName(*group) for group in groups}
    embedded = [inner for part in parts for inner in model.mesh.getEmbedded(*part)]
    # gmsh does not say reliably what becomes of a side. So copies show where each one was.
    own = set(sides_of(parts))
    grouped = dict.fromkeys(side for members in groups.values() for side in members if side in own)
    copies = {side: occ.copy([side])[0] for side in grouped}
    model.mesh.removeEmbedded(parts)
    model.removePhysicalGroups()
    shapes = list(dict.fromkeys([*parts, *embedded, *curves]))
    pieces = fragment(shapes, tolerance)

    sides = sides_of([piece for part in parts for piece in pieces[part]])
    new_sides = entities.Sides(sides if copies else [], leeway=tolerance)
    for side, copy in copies.items():
        pieces[side] = new_sides.lying_on(copy)
        if not tolerance:
            _check_size(entities.size(copy), pieces[side])
    occ.remove(list(copies.values()), recursive=True)
    occ.synchronize()
    for group, members in groups.items():
        tags = dict.fromkeys(tag for member in members for _, tag in pieces.get(member, [member]))
        model.addPhysicalGroup(group[0], list(tags), group[1], names[group])
    return pieces


def sides_of(parts: list[Entity]) -> list[Entity]:
    """The sides of some parts, and those that lie within them."""
    dim = parts[0][0]
    found = [side for part in parts for side in entities.sides(part)]
    found += [inner for part in parts for inner in gmsh.model.mesh.getEmbedded(*part)]
    return [side for side in dict.fromkeys(found) if side[0] == dim - 1]


def _check_size(size: float, after: list[Entity]) -> None:
    if abs(sum(map(entities.size, after)) - size) > _SAME_SIZE * size:
        raise InputError("the CAD kernel cannot split its faces; draw their edges yourself")


def _can_be_changed(parts: list[Entity]) -> bool:
    """Whether the CAD kernel drew them, and no script has meshed them and worked on that mesh."""
    is_meshed = len(gmsh.model.mesh.getElementTypes()) > 0
    return bool(parts) and not is_meshed and set(parts) <= set(gmsh.model.occ.getEntities())


def _titles(dim: int) -> dict[Entity, str]:
    """What each part of a script is called. If any is in a physical group, only those count."""
    model = gmsh.model
    titles: dict[Entity, str] = {}
    for group in model.getPhysicalGroups(dim):
        name = model.getPhysicalName(*group)
        titles |= dict.fromkeys(_members(group), repr(name) if name else f"region {group[1]}")
    word = "surface" if dim == 2 else "volume"
    return titles or {part: f"{word} {part[1]}" for part in model.getEntities(dim)}


def check_script(snap: float, lengths: Lengths) -> list[Notice]:
    """Warn of the gaps between the parts that a script has drawn, after any snapping."""
    titles = _titles(lengths.dim)
    if not _can_be_changed(list(titles)):
        if snap:
            raise InputError(
                "snap needs shapes that the CAD kernel has drawn, and that are not yet meshed; "
                'start the script with SetFactory("OpenCASCADE"); and use no Mesh command in it'
            )
        return []
    found = flaws.gaps(titles, within_parts=False)
    if not snap:
        return flaws.warnings(found, lengths)
    sizes = {part: entities.size(part) for part in titles}
    pieces = _fragment_with_groups(list(titles), [], snap)
    changes = [
        phrase
        for part, title in titles.items()
        for phrase in change_of_size(title, sizes[part], sum(map(entities.size, pieces[part])))
    ]
    shared, owners = Counter(piece for part in titles for piece in pieces[part]).most_common(1)[0]
    if owners > 1:
        raise InputError(
            f"two of its parts overlap at {lengths.place(entities.centre(shared))} by more than "
            "snap; say what is meant with BooleanDifference"
        )
    new_titles = {piece: title for part, title in titles.items() for piece in pieces[part]}
    left = flaws.gaps(new_titles, within_parts=False, snap=snap)
    return [flaws.on_snapping(found, left, changes, lengths), *flaws.warnings(left, lengths)]


def split_faces(planes: Sequence[Plane], lengths: Lengths) -> None:
    """Draw the lines in which some planes cross the outer faces of a 3D drawing."""
    if not planes or not _can_be_changed(gmsh.model.getEntities(3)):
        return
    for normal, offset, at in planes:
        points, margin = at / lengths.factor, 1e-6 * entities.diagonal()
        faces = gmsh.model.getEntities(2)
        faces = [face for face in faces if entities.in_box(face, points, margin).any()]
        _imprint({face: _crossing(face, normal, offset / lengths.factor) for face in faces})


def split_cones() -> None:
    """Split each cone with a tip into four. On a whole one, gmsh often folds the facets there."""
    model = gmsh.model
    if not _can_be_changed(model.getEntities(3)):
        return
    curves = {}
    for face in (face for face in model.getEntities(2) if model.getType(*face) == "Cone"):
        rim = entities.rim(face)
        seams = [curve for curve, count in Counter(rim).items() if count > 1]
        tips = [curve for curve in rim if entities.size(curve) < 1e-9 * entities.diagonal(face)]
        if not seams or not tips:
            continue
        tip = entities.vertices(tips[0])[0]
        axis = entities.centre(face) - tip
        across = np.cross(axis, entities.centre(seams[0]) - tip)
        normals = [normal / np.linalg.norm(normal) for normal in (across, np.cross(axis, across))]
        curves[face] = [c for normal in normals for c in _crossing(face, normal, normal @ tip)]
    _imprint(curves)


def _imprint(curves_by_face: dict[Entity, list[Entity]]) -> None:
    """Make curves that lie on faces into edges of them."""
    if not curves_by_face:
        return
    # Volumes that were left apart must stay so, and are therefore taken one set at a time.
    for parts in entities.connected(gmsh.model.getEntities(3)):
        faces = dict.fromkeys(face for part in parts for face in entities.sides(part))
        curves = [curve for face in faces for curve in curves_by_face.get(face, [])]
        if not curves:
            continue
        sizes = {part: entities.size(part) for part in parts}
        pieces = _fragment_with_groups(parts, curves)
        for part, size in sizes.items():
            _check_size(size, pieces[part])


def _crossing(face: Entity, normal: np.ndarray, offset: float) -> list[Entity]:
    """New curves along which the plane  normal . x = offset  crosses a face."""
    occ = gmsh.model.occ
    middle = entities.box(face).mean(axis=0)
    middle -= (middle @ normal - offset) * normal
    radius = 2 * entities.diagonal(face)
    disc = occ.addDisk(*middle, radius, radius, zAxis=normal.tolist())
    of_face, of_disc = fragment([*occ.copy([face]), (2, disc)]).values()
    counts = Counter(curve for piece in of_face for curve in entities.sides(piece))
    between_pieces = [curve for curve, count in counts.items() if count > 1]
    curves = occ.copy(between_pieces) if between_pieces else []
    occ.remove(list(dict.fromkeys([*of_face, *of_disc])), recursive=True)
    occ.synchronize()
    return list(curves)
