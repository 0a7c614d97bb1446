"""Naming a place in a distributed mesh, in the same words on any number of ranks."""

import numpy as np

from .._system.parallel import largest
from .base import place
from .distributed import Mesh


def worst_place(mesh: Mesh, values: np.ndarray) -> str:
    """Where the cell with the largest value on any rank lies."""
    top = largest(mesh.comm, values)
    centres = mesh.nodes[values >= (1 - 1e-6) * top].mean(axis=1) + mesh.base.origin
    centre = min(mesh.comm.allgather(min(centres.tolist(), default=[np.inf])))
    step = 10.0 ** np.floor(np.log10(mesh.base.extent.max()) - 4)
    return place(np.round(np.array(centre) / step) * step)
