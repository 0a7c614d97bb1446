"""Straight edges and flat faces whose nodes do not lie on them.

A CAD file gives its corners, edges and faces separately, and they may miss each other by the file's
tolerance. gmsh puts a node on a corner or an edge, and so it lies beside the face. No finer mesh
cures that, so it counts as a gap but is not followed.
"""

import gmsh
import numpy as np

from ...._system.notices import Notice, caveat
from . import entities
from .deviation import Deviation, Deviations
from .entities import Entity, Lengths

# A misfit below this share of the model's size, or the second of its largest coordinate, is the
# rounding of the file. The corners then define the shape.
_ROUNDING, _OF_COORDINATES = 1e-9, 1e-14
# One above this share of the model's size is worth a warning.
_NOTABLE = 1e-6


def measured(flat: set[Entity], snap: float) -> Deviations:
    """The lines and planes that the mesh misses. What `snap` has joined is meant to be uneven."""
    model = gmsh.model
    tags, coordinates = entities.sorted_nodes()
    farthest = np.abs(coordinates).max(initial=0)
    rounding = _ROUNDING * entities.diagonal() + _OF_COORDINATES * farthest

    found = {}
    for entity in sorted(flat):
        if entity[0] == model.getDimension():
            continue
        _, elements, nodes = model.mesh.getElements(*entity)
        nodes = [row.reshape(len(own), -1) for own, row in zip(elements, nodes, strict=True)]
        points = [coordinates[np.searchsorted(tags, rows)] for rows in nodes]
        apart = [_distances(entity, x) for x in points]
        if any(distances.max() > rounding + snap for distances in apart):
            found[entity] = _deviation(entity, np.concatenate(elements), nodes, points, apart)
    return found


def _distances(entity: Entity, points: np.ndarray) -> np.ndarray:
    """The distances of points from the endless line or plane of an entity."""
    model, (dim, tag) = gmsh.model, entity
    if dim == 2:
        offsets = points - model.getValue(2, tag, [0, 0])
        return np.asarray(np.abs(offsets @ model.getNormal(tag, [0, 0])))
    bounds = np.ravel(model.getParametrizationBounds(1, tag))
    start, end = model.getValue(1, tag, bounds).reshape(2, 3)
    direction = (end - start) / max(np.linalg.norm(end - start), 1e-300)
    offsets = points - start
    return np.asarray(
        np.linalg.norm(offsets - (offsets @ direction)[..., None] * direction, axis=2)
    )


def _deviation(
    entity: Entity,
    elements: np.ndarray,
    nodes: list[np.ndarray],
    points: list[np.ndarray],
    apart: list[np.ndarray],
) -> Deviation:
    """The record of an entity. Each list has an array for each kind of element.

    No second mesh can check the effect of a misfit, and the CAD kernel may have swallowed a step of
    that height. So all elements count as lying as far off as the worst node.
    """
    dim = entity[0]
    size = np.abs(gmsh.model.mesh.getElementQualities(elements, "volume")).clip(1e-300)
    distances = np.concatenate(apart, axis=None)
    worst_node = np.concatenate([x.reshape(-1, 3) for x in points])[distances.argmax()]
    farthest = np.full(len(size), distances.max())
    own_farthest = np.concatenate([rows.max(axis=1) for rows in apart])
    return Deviation(
        dim=dim,
        extent=entities.diagonal(entity),
        vertices=np.concatenate([rows[:, : dim + 1] for rows in nodes]),
        centre=np.tile(worst_node, (len(size), 1)),
        size=size,
        mean=farthest,
        farthest=farthest,
        # A size grows with the square of the tilt.
        stretch=2 * own_farthest**2 / size ** (2 / dim),
        misfit=np.full(len(size), np.inf),
    )


def warnings(found: Deviations, lengths: Lengths) -> list[Notice]:
    """A warning on the largest misfit, if it is notable."""
    width, place = 0.0, np.zeros(3)
    for part in found.values():
        widths = np.minimum(part.misfit, part.farthest)
        if widths.max() > width:
            width, place = widths.max(), part.centre[widths.argmax()]
    if width <= _NOTABLE * entities.diagonal():
        return []
    text = (
        "The corners, edges and faces of the drawing miss each other by up to "
        f"{lengths.of(width)}, at {lengths.place(place)}. The estimated effect of that "
        "widens the intervals, and no finer mesh removes it. For narrower ones, mend the drawing."
    )
    return [caveat(text)]
