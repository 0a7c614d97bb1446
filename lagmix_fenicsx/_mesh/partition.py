"""Spreading a whole mesh over the ranks, and gathering it again."""

from dataclasses import replace

import numpy as np

from .._system.parallel import Comm, exchange
from .base import BaseMesh
from .distributed import Mesh, create, global_numbers


def distribute(base: BaseMesh, comm: Comm) -> Mesh:
    """Spread a base mesh over the ranks, by recursive bisection of its cells' positions.

    Every rank holds the base mesh and finds its own part, far sooner than a graph partitioner.
    """
    mine, low, high = np.arange(len(base.cells)), 0, comm.size
    while high - low > 1 and len(mine):
        centres = base.nodes[mine].mean(axis=1)
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        middle = (low + high) // 2
        cut = len(mine) * (middle - low) // (high - low)
        if comm.rank < middle:
            mine, high = mine[order[:cut]], middle
        else:
            mine, low = mine[order[cut:]], middle
    points = np.array_split(base.points, comm.size)[comm.rank]
    return create(base, comm, base.cells[mine], points, mine, base.boundary[mine])


def gather(mesh: Mesh) -> dict[str, np.ndarray]:
    """On rank 0, the whole mesh as arguments for `create`; on the others, empty arrays."""
    geometry = mesh.dolfinx.geometry
    index_map = geometry.index_map()
    local = {
        "cells": global_numbers(index_map)[geometry.dofmaps[0]],
        "points": geometry.x[: index_map.size_local, : mesh.cell.dim],
        "parent": mesh.parent,
        "boundary": mesh.boundary,
    }
    return {name: exchange(mesh.comm, np.zeros(len(v), dtype=int), v) for name, v in local.items()}


def flatten(base: BaseMesh, whole: dict[str, np.ndarray]) -> BaseMesh:
    """A gathered refinement as a base mesh of its own."""
    points, cells, boundary = (whole[name] for name in ("points", "cells", "boundary"))
    flat = base.take(whole["parent"])
    return replace(flat, points=points, cells=cells, boundary=boundary, inner=None)
