"""Finding the names of a CAD file for the entities that gmsh made of it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import gmsh
import numpy as np

from . import entities
from .entities import Entity
from .step import Body, Side, is_name

# A vertex of the file is one of gmsh's if it lies within this share of the model's size.
_SAME_VERTEX = 1e-5
# gmsh mends shapes as it reads them, and may drop or move a few vertices.
_LEAST_SHARE = 0.7


@dataclass
class Names:
    """The names in a file, by the entities of the model as it was read.

    Attributes:
        of_bodies: For each solid, and each face of no solid, the names of its body.
        of_sides: The names of single faces and edges.
        lost: The bodies of the file of which gmsh made nothing.
        is_doubtful: Whether the bodies of the file were not found where gmsh has put them.
    """

    of_bodies: dict[Entity, tuple[str, ...]] = field(default_factory=dict)
    of_sides: dict[Entity, str] = field(default_factory=dict)
    lost: list[Body] = field(default_factory=list)
    is_doubtful: bool = False


def find(bodies: list[Body], solids: list[Entity], loose: list[Entity]) -> Names:
    """The names from a STEP file's bodies, and otherwise those that gmsh has read."""
    names = Names()
    solid_bodies = [body for body in bodies if body.is_solid]
    matches = _matched([body.vertices for body in solid_bodies], solids)
    if None in matches and set(solids) - set(matches):
        # gmsh has placed some body elsewhere than we did, so no match can be trusted.
        return replace(find([], solids, loose), is_doubtful=True)
    unmatched = [body for body in bodies if not body.is_solid]
    for body, solid in zip(solid_bodies, matches, strict=True):
        if solid is None:  # gmsh may have made faces of it, or nothing.
            unmatched.append(body)
        else:
            names.of_bodies[solid] = body.names
            names.of_sides |= _named(body.faces, entities.sides(solid))

    faces = [(body, face) for body in unmatched for face in body.faces]
    matches = _matched([face.vertices for _, face in faces], loose)
    found = set()
    for (body, face), entity in zip(faces, matches, strict=True):
        if entity is not None:
            found.add(id(body))
            names.of_bodies[entity] = body.names
            names.of_sides |= {entity: face.name} if face.name else {}
    edges = [edge for body in unmatched for edge in body.edges]
    if edges:
        curves = dict.fromkeys(side for face in loose for side in entities.sides(face))
        names.of_sides |= _named(edges, list(curves))

    unknown = [entity for entity in (*solids, *loose) if entity not in names.of_bodies]
    names.lost = [body for body in unmatched if id(body) not in found]
    labels = {entity: _label(entity) for entity in unknown}
    counts = Counter(labels.values())
    for entity, label in labels.items():
        is_own = entity[0] == 2 and counts[label] == 1
        names.of_bodies[entity] = (label,) if label and not is_own else ()
        if label and is_own:
            names.of_sides[entity] = label
    return names


def _label(entity: Entity) -> str:
    """The name that gmsh has read, without the subscript and the level of an IGES entity."""
    name = gmsh.model.getEntityName(*entity).rsplit("/", 1)[-1]
    name = re.sub(r"(\(\d+\))?( & .*)?$", "", name).strip()
    return name if is_name(name) or name.isdecimal() else ""


def _named(sides: Sequence[Side], among: list[Entity]) -> dict[Entity, str]:
    if not any(side.name for side in sides):
        return {}
    matches = _matched([side.vertices for side in sides], among)
    pairs = zip(sides, matches, strict=True)
    return {entity: side.name for side, entity in pairs if entity and side.name}


def _matched(wanted: list[np.ndarray], among: list[Entity]) -> list[Entity | None]:
    """For each set of vertices, the entity that has them.

    Two halves of a cylinder have the same vertices. They are told apart by their order, which gmsh
    takes from the file.
    """
    if len(wanted) == len(among) == 1:
        return [among[0]]
    if not wanted or not among:
        return [None] * len(wanted)
    from scipy.spatial import KDTree

    corners = [entities.vertices(entity) for entity in among]
    owner = np.repeat(np.arange(len(among)), [len(points) for points in corners])
    tree, reach = KDTree(np.concatenate(corners)), _SAME_VERTEX * entities.diagonal()
    taken: set[int] = set()
    found: list[Entity | None] = []
    for points in wanted:
        points = np.unique(points, axis=0)
        hits = Counter[int]()
        for near in tree.query_ball_point(points, reach):
            hits.update(set(owner[near].tolist()) - taken)
        ranks = [
            (-count, len(corners[index]), among[index], index) for index, count in hits.items()
        ]
        if ranks and max(hits.values()) >= _LEAST_SHARE * len(points):
            best = min(ranks)[-1]
            taken.add(best)
            found.append(among[best])
        else:
            found.append(None)
    return found
