"""The drawing of a problem, stored for the report: its boundaries and material interfaces."""

from pathlib import Path

import numpy as np

from .._mesh.base import INTERIOR
from .._mesh.topology import neighbours
from .._model.darcy import Darcy
from .._results.store.folder import OUTLINE, writing

_ALONG_A_CURVE = 7


def save(folder: Path, darcy: Darcy) -> None:
    """Write each such facet as a line or polygon, with its condition's index or else -1."""
    mesh, cell = darcy.mesh, darcy.mesh.cell
    index = np.full(len(mesh.boundaries.labels) + 1, -1)
    for number, condition in enumerate(darcy.conditions):
        index[list(condition.labels)] = number
    drawn = mesh.boundary != INTERIOR
    if cell.dim == 2 and mesh.region.any():
        first, second = neighbours(cell, mesh.cells)
        drawn.flat[first] |= (
            mesh.region[first // drawn.shape[1]] != mesh.region[second // drawn.shape[1]]
        )
    local = cell.facet.vertices[[0, 1, 3, 2] if cell.facet.name == "quadrilateral" else slice(None)]
    if cell.dim == 2 and cell.degree == 2:
        local = np.linspace(0, 1, _ALONG_A_CURVE)[:, None]
    # The last point of each facet is its cell's centre, which tells the inside from the outside.
    places = [
        np.vstack([cell.on_facet(side, local), cell.centre]) for side in range(drawn.shape[1])
    ]
    which, side = np.nonzero(drawn)
    points = np.array([cell.shape(p)[0] for p in places])[side] @ mesh.nodes[which] + mesh.origin
    with writing(folder, OUTLINE) as scratch, scratch.open("wb") as file:
        np.savez(
            file, points=points, condition=index[mesh.boundary[drawn]], region=mesh.region[which]
        )
