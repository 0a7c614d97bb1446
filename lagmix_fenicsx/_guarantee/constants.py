"""The constants of the inequalities of Poincare and of the trace, on which the bound rests."""

import numpy as np

from .._mesh.cells import Cell
from .._mesh.distributed import Mesh
from .._mesh.geometry import chunks, jacobian_bounds


def poincare(cell: Cell) -> float:
    """A constant C with ||v - mean|| <= C ||grad v|| on the reference cell.

    It is 1/pi for the square, the cube and the right triangle, whose first Neumann eigenvalue is
    pi^2. For the tetrahedron it is Payne and Weinberger's diameter / pi.
    """
    return (np.sqrt(2) if cell.name == "tetrahedron" else 1) / np.pi


def convex_poincare(diameters: np.ndarray) -> np.ndarray:
    """The same for any convex cells (Payne and Weinberger; in 3D, Bebendorf)."""
    return diameters / np.pi


def trace_constant(cell: Cell) -> float:
    """A constant C with ||v - mean|| <= C ||grad v||, for the norm on a facet's reference cell."""
    if not cell.simplex:
        return 3**-0.5
    # From the divergence of v^2 (x - opposite vertex). The facet's distance from that vertex,
    # times its stretch, is 1 for every facet of a reference simplex.
    c = poincare(cell)
    return float(np.sqrt(cell.dim * c**2 + 2 * np.sqrt(2) * c))


def stretch(mesh: Mesh, cells: np.ndarray, least_density: np.ndarray) -> np.ndarray:
    """A bound on ||reference gradient|| / ||gradient|| in some cells.

    `least_density` is a second lower bound on each local cell's determinant, or infinite.
    """
    found = np.empty(len(cells))
    for part in chunks(len(cells), len(mesh.cell.nodes) ** 2):
        lowest, norm = jacobian_bounds(mesh.cell, mesh.nodes[cells[part]], mesh.base.affine)
        lowest = np.maximum(lowest, np.nan_to_num(least_density[cells[part]], posinf=0))
        # With no positive bound the guarantee is withheld, and any scale serves for an estimate.
        found[part] = norm / np.sqrt(np.where(lowest > 0, lowest, norm**mesh.cell.dim))
    return found
