"""Giving a refined mesh the boundary labels of another base mesh of the same cells."""

from dataclasses import replace

import numpy as np

from .base import INTERIOR, BaseMesh
from .distributed import Mesh
from .locate import depths, pull_back


def relabelled(mesh: Mesh, base: BaseMesh) -> Mesh:
    """The mesh in which each boundary facet has the label of the base facet that it lies on."""
    cell, boundary = mesh.cell, np.full_like(mesh.boundary, INTERIOR)
    for side in range(len(cell.facets)):
        cells = np.flatnonzero(mesh.boundary[:, side] != INTERIOR)
        if len(cells):
            parent = mesh.parent[cells]
            middles = mesh.mapping(cells, cell.on_facet(side, cell.facet.centre)).x
            depth = np.abs(depths(cell, pull_back(cell, base.nodes[parent], middles)[0]))
            under = np.where(base.boundary[parent] == INTERIOR, np.inf, depth).argmin(axis=1)
            boundary[cells, side] = base.boundary[parent, under]
    return replace(mesh, base=base, boundary=boundary, halved=None)
