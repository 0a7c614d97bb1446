"""An output at a point of a cut, whose faces have different values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._mesh.base import INTERIOR, BaseMesh
from ..goal import Request
from ..selection import read_side
from .location import Location, read_locations


def on_each_side(request: Request, mesh: BaseMesh) -> Iterator[tuple[Request, Location, str]]:
    """The request with its location, and words on its side to follow the point's coordinates.

    A point on a cut that is given no side becomes an output for each, as in name[+x] and name[-x].
    """
    locations = read_locations(request.subject, mesh, read_side(request.given, mesh))
    if len(locations) == 1:
        yield request, locations[0], ""
        return
    directions = np.array([_inward(location) for location in locations])
    axis = int(np.ptp(directions, axis=0).round(6).argmax())
    if len(locations) == 2:
        signs = "+-" if directions[0, axis] > directions[1, axis] else "-+"
        labels = [sign + "xyz"[axis] for sign in signs]
    else:
        labels = [",".join(f"{c + 0.0:g}" for c in row) for row in directions.round(1)]
    for label, location in sorted(zip(labels, locations, strict=True), key=lambda pair: pair[0]):
        own = replace(request, name=f"{request.name}[{label}]")
        yield own, location, f" on the side of the cut toward {label}"


def _inward(location: Location) -> np.ndarray:
    """The mean direction from the walls at a point into its cells."""
    on_walls = location.on_facets & (location.mesh.boundary[location.cells] != INTERIOR)
    direction = -location.normals()[on_walls].sum(axis=0)
    return np.asarray(direction / max(np.linalg.norm(direction), 1e-9))
