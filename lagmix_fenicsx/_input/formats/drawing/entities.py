"""Questions about the points, curves, faces and volumes of gmsh's current model."""

from collections.abc import Iterable
from dataclasses import dataclass

import gmsh
import numpy as np

from ...._mesh.topology import components

# A dimension and a tag.
type Entity = tuple[int, int]

# The CAD kernel takes points to be the same if they are this close.
CONTACT = 2e-7
# Two sides lie along each other if the cosine of the angle between them is above this.
_PARALLEL = 0.99
# No edge is likely to pass through these shares of the ranges of a face's two parameters.
_OFF_CENTRE = (0.4713, 0.4189)


@dataclass(frozen=True)
class Lengths:
    """How gmsh's lengths are told to the user.

    Attributes:
        factor: It turns them into the case's unit.
        dim: The number of coordinates of a place.
    """

    factor: float
    dim: int = 3

    def of(self, length: float) -> str:
        return f"{self.factor * length:.3g}"

    def place(self, point: np.ndarray) -> str:
        shown = point[: self.dim] if not point[self.dim :].round(9).any() else point
        return "(" + ", ".join(f"{self.factor * x + 0.0:.6g}" for x in shown.round(9)) + ")"


def zoom_for(points: np.ndarray) -> float:
    """A power of two that gives these points an extent to suit the CAD kernel's fixed tolerance."""
    return float(2.0 ** (9 - np.frexp(np.ptp(points, axis=0).max())[1]))


def rim(entity: Entity) -> list[Entity]:
    """The faces of a volume or the curves of a face. A seam is there twice."""
    return [(entity[0] - 1, abs(int(tag))) for tag in gmsh.model.getAdjacencies(*entity)[1]]


def sides(entity: Entity) -> list[Entity]:
    """The same, each once."""
    return list(dict.fromkeys(rim(entity)))


def holders(entity: Entity) -> list[Entity]:
    """The volumes at a face, or the faces at a curve."""
    tags = gmsh.model.getAdjacencies(*entity)[0]
    return [(entity[0] + 1, int(tag)) for tag in dict.fromkeys(tags)]


def is_outer(side: Entity) -> bool:
    """Whether a side belongs to just one face or volume."""
    return len(holders(side)) == 1


def below(entity: Entity, dim: int) -> list[Entity]:
    """The entities of a lower dimension that bound this one."""
    found = [entity]
    for _ in range(entity[0] - dim):
        found = list(dict.fromkeys(side for each in found for side in sides(each)))
    return found


def vertices(entity: Entity) -> np.ndarray:
    """The coordinates of its corners."""
    return np.reshape([gmsh.model.getValue(*point, []) for point in below(entity, 0)], (-1, 3))


def box(entity: Entity = (-1, -1)) -> np.ndarray:
    """The lowest and the highest corner of a box around an entity, or around the model."""
    return np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))


def in_box(entity: Entity, points: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
    """Which points lie in the box around an entity, or within a margin of it."""
    low, high = box(entity)
    return np.asarray(np.all((points > low - margin) & (points < high + margin), axis=1))


def sorted_nodes() -> tuple[np.ndarray, np.ndarray]:
    """The tags of all nodes of the mesh in rising order, and their coordinates."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    return tags[order], coordinates.reshape(-1, 3)[order]


def diagonal(entity: Entity = (-1, -1)) -> float:
    return float(np.linalg.norm(np.ptp(box(entity), axis=0)))


def size(entity: Entity) -> float:
    """Its length, area or volume."""
    return abs(float(gmsh.model.occ.getMass(*entity)))


def centre(entity: Entity) -> np.ndarray:
    return np.array(gmsh.model.occ.getCenterOfMass(*entity))


def thickness(entity: Entity) -> float:
    """That of a plate or strip with the same size and surface."""
    return 2 * size(entity) / max(sum(map(size, sides(entity))), 1e-300)


def inner_point(entity: Entity) -> np.ndarray:
    """A point on a curve or a face, away from its ends and edges."""
    model = gmsh.model
    low, high = model.getParametrizationBounds(*entity)
    for count in (1, 4, 16, 64):
        ticks = [(np.arange(count) + shift) / count for shift in _OFF_CENTRE[: entity[0]]]
        shares = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, entity[0])
        for parameters in low + shares * (high - low):
            if model.isInside(*entity, parameters, parametric=True):
                return np.asarray(model.getValue(*entity, parameters))
    return np.asarray(vertices(entity).mean(axis=0))


def foot(entity: Entity, point: np.ndarray) -> np.ndarray | None:
    """The nearest point of a curve or a face, unless that would lie beyond its edges."""
    try:
        nearest, parameters = gmsh.model.getClosestPoint(*entity, point)
        if entity[0] == 1:  # For a curve, gmsh leaves the parameter unset.
            parameters = gmsh.model.getParametrization(*entity, nearest)
    except Exception:  # gmsh raises plain exceptions, here if the point has no projection.
        return None
    is_on_it = gmsh.model.isInside(*entity, parameters, parametric=True)
    return np.asarray(nearest) if is_on_it else None


def tangents(entity: Entity, point: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the tangents of a curve or a face at one of its points."""
    parameters = gmsh.model.getParametrization(*entity, point)
    derivatives = np.reshape(gmsh.model.getDerivative(*entity, parameters), (-1, 3))
    return np.asarray(np.linalg.qr(derivatives.T)[0].T)


class Sides:
    """Some sides of the current model, which can then be compared with those of any model.

    Args:
        leeway: The distance by which snapping may have moved a side between two parts.
        of_outer: Whether it holds for outer sides too. Snapping parts leaves those in place.
    """

    def __init__(self, own: list[Entity], leeway: float, of_outer: bool = False):
        self._own = own
        self._points = np.reshape([inner_point(side) for side in own], (-1, 3))
        self._tangents = list(map(tangents, own, self._points))
        self._leeways = np.array([leeway * (of_outer or not is_outer(s)) for s in own])

    def lying_on(self, entity: Entity) -> list[Entity]:
        """Those that lie on a curve or a face, and along it."""
        points = self._points
        reach = self._leeways[:, None] + CONTACT + 1e-9 * diagonal(entity)
        found = []
        for index in np.flatnonzero(in_box(entity, points, reach)):
            nearest = foot(entity, points[index])
            if nearest is not None and np.linalg.norm(nearest - points[index]) < reach[index, 0]:
                cosines = np.linalg.svd(tangents(entity, nearest) @ self._tangents[index].T)[1]
                if cosines.min() > _PARALLEL:
                    found.append(self._own[index])
        return found


def connected(entities: Iterable[Entity]) -> list[list[Entity]]:
    """The sets of entities that are joined by common sides."""
    entities = list(entities)
    first_holder: dict[Entity, int] = {}
    pairs = [
        (first_holder.setdefault(side, index), index)
        for index, entity in enumerate(entities)
        for side in sides(entity)
    ]
    labels = components(len(entities), *np.array(pairs, dtype=int).reshape(-1, 2).T)
    found: dict[int, list[Entity]] = {}
    for label, entity in zip(labels.tolist(), entities, strict=True):
        found.setdefault(label, []).append(entity)
    return list(found.values())


def near_pairs(boxes: np.ndarray, margins: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of boxes that come within the smaller of their two margins."""
    pairs = []
    for index, (low, high) in enumerate(boxes):
        later = slice(index + 1, None)
        apart = np.maximum(boxes[later, 0] - high, low - boxes[later, 1]).max(axis=1)
        is_near = apart <= np.minimum(margins[index], margins[later])
        pairs += [(index, index + 1 + other) for other in np.flatnonzero(is_near).tolist()]
    return pairs
