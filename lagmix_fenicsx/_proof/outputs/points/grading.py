"""How small the cells around a point must be, as far as that is known without solving."""

import numpy as np

from ...._mesh.base import INTERIOR
from ...._mesh.bisect import Spot
from ...._mesh.geometry import CellGeometry
from ...._mesh.locate import depths, pull_back
from ...._mesh.topology import between_labels
from ...._model.darcy import Darcy
from .location import Location

# The cells at a point may be this many times as wide as its distance from a wall or an interface.
_WIDTHS = 1.5
# Below this share of the domain's size, coordinates have too few digits for such cells.
SMALLEST = 1e-9


def spot_at(darcy: Darcy, location: Location) -> Spot:
    """The cell size at which the kernel is smooth on the walls and interfaces next to a point."""
    mesh, cell, point = darcy.mesh, darcy.mesh.cell, location.point
    if not cell.simplex:  # Only simplices are refined locally.
        return Spot(point, size=np.inf)
    sizes = np.ptp(mesh.nodes, axis=1).max(axis=1)
    near = np.flatnonzero(np.abs(mesh.nodes.mean(axis=1) - point).max(axis=1) < 2 * sizes)
    walls = mesh.boundary[near] != INTERIOR
    walls |= between_labels(cell, mesh.cells[near], _materials(darcy, near))

    x = np.broadcast_to(point[:, None, None], (cell.dim, 1, len(near)))
    weights = depths(cell, pull_back(cell, mesh.nodes[near], x)[0])
    # In a plane through the point the kernel has no flux, so only a held pressure matters there.
    is_held = np.isin(mesh.boundary[near], darcy.pressure_labels)
    on_held_wall = not set(location.labels).isdisjoint(darcy.pressure_labels)
    walls &= (np.abs(weights) > 1e-9) | (is_held & (not on_held_wall))
    rows, sides = np.nonzero(walls)
    if not len(rows):
        return Spot(point, size=np.inf)

    # With no weight on the opposite vertex, and none below zero, the point is on the facet.
    weights = weights[rows].clip(1e-30)
    weights[np.arange(len(rows)), sides] = 0
    reference = weights @ cell.vertices / weights.sum(axis=1, keepdims=True)
    nearest = CellGeometry(cell, mesh.nodes[near[rows]], reference[None]).x[:, 0].T
    clearance = np.linalg.norm(nearest - point, axis=1).min()
    return Spot(point, size=max(_WIDTHS * clearance, SMALLEST * mesh.extent.max()))


def _materials(darcy: Darcy, cells: np.ndarray) -> np.ndarray:
    """A number for each of some base cells, which they share if they have one permeability."""
    permeability = darcy.permeability
    rows = permeability.rows[cells]
    if permeability.table is None:
        return np.asarray(rows)
    values = permeability.table[rows].reshape(len(cells), -1)
    return np.asarray(np.unique(values, axis=0, return_inverse=True)[1])
