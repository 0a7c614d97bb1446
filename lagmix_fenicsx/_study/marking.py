"""Which cells to cut, and how often.

A cut lowers a smooth cell's error by a factor that the order sets. At a corner it gains far less,
but there only the cells that touch the corner need cutting again, which is cheap. So each cell is
cut until its error is expected to fall below a threshold that all cells share.
"""

from functools import lru_cache

import numpy as np

from .._mesh.base import INTERIOR
from .._mesh.corners import corners
from .._mesh.distributed import Mesh
from .._mesh.geometry import Mapping
from .._mesh.topology import neighbours
from .._problem.model import Darcy
from .._system.parallel import largest, total

# Shares are rounded to this many steps in each factor of two, so that cells which are equal by
# symmetry are treated alike whatever the rounding.
_STEPS, _RANGE = 8, 100
_MOST_CUTS, _MOST_AT_CORNERS = 3, 24
# The exponent of a typical singularity. A stronger one takes more steps, and no more cells.
_EXPONENT = 0.7
# The most that one step may multiply the cells, and try to divide the squared error. In 3D the
# error along singular edges falls slowly, and a larger aim would only cut the cells around them.
_GROWTH, _GAIN = {2: 3.0, 3: 2.5}, {2: 1e5, 3: 5}
_FEW_CELLS = 600


def cuts(
    darcy: Darcy, mesh: Mesh, order: int, shares: np.ndarray, gain: float
) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `bisect` that should divide the sum of the shares by the gain."""
    comm, dim = mesh.comm, mesh.cell.dim
    corner = corner_vertices(darcy, mesh)
    at_corner = corner.any(axis=1)
    relative = (shares / largest(comm, shares, 1e-300)).clip(2.0**-_RANGE)
    level = np.round(-_STEPS * np.log2(relative)).astype(int)
    size = _STEPS * _RANGE + 1
    counts = total(
        comm, np.array([np.bincount(level[at_corner == c], minlength=size) for c in (False, True)])
    )

    # By kind of cell: the bits by which a cut lowers the share of each child, and the most cuts.
    bits = np.array([2 * order / dim + 1, (2 * _EXPONENT + dim - 2) / dim])[:, None]
    most = np.array([_MOST_CUTS, _MOST_AT_CORNERS])[:, None]
    steps = np.arange(size)

    def plan(threshold: int) -> np.ndarray:
        return np.ceil((threshold - steps) / _STEPS / bits).clip(0, most)

    weights, allowed = (
        counts * 2.0 ** (-steps / _STEPS),
        max(_GROWTH[dim] * mesh.size, mesh.size + _FEW_CELLS),
    )
    low, high = 1, size
    while low < high:  # the first threshold that gains enough, or costs too much
        n = plan(middle := (low + high) // 2)
        left = np.sum(weights * 2.0 ** (-n * (bits - [[1], [0]])))
        # Keeping the mesh conforming adds cells too, and more of them in 3D.
        cells = mesh.size + dim**2 / 3 * np.sum(counts * [2 ** n[0] - 1, n[1]])
        low, high = (
            (low, middle)
            if left * min(gain, _GAIN[dim]) <= weights.sum() or cells > allowed
            else (middle + 1, high)
        )
    smooth, focused = plan(low).astype(np.int64)[:, level]
    return np.where(at_corner, np.minimum(smooth, 1), smooth), corner * focused[:, None]


def corner_vertices(darcy: Darcy, mesh: Mesh) -> np.ndarray:
    """For each local cell, which of its vertices is the corner that it touches, if any."""
    base, count = mesh.base, len(mesh.cell.vertices)
    strength, found = (
        _corners(darcy)[base.cells[mesh.parent, :count]],
        np.zeros((len(mesh.parent), count)),
    )
    near = np.flatnonzero(strength.any(axis=1))
    gaps = np.abs(mesh.nodes[near, :count, None] - base.nodes[mesh.parent[near], None, :count]).max(
        axis=3
    )
    found[near] = ((gaps <= 1e-3 * mesh.diameters[near, None, None]) * strength[near, None]).max(
        axis=2
    )
    return np.asarray((found > 0) & (found == found.max(axis=1, keepdims=True)))


@lru_cache(maxsize=2)
def _corners(darcy: Darcy) -> np.ndarray:
    """For each node of the base mesh, a positive rank if the solution may be singular there.

    Those are the vertices at which boundaries and interfaces meet at an angle, or at which the
    kind of condition changes. In 3D they must span all directions, as edges cannot be graded.
    """
    mesh, cell = darcy.mesh, darcy.mesh.cell
    sides, kind = len(cell.facets), np.zeros(len(mesh.boundaries.labels) + 1)
    kind[darcy.pressure_labels] = 1
    feature = mesh.boundary != INTERIOR
    if darcy.permeability.uniform is None:
        k = darcy.permeability
        label = k.rows if k.table is None else k.table.reshape(len(k.table), -1).sum(axis=1)[k.rows]
        first, second = neighbours(cell, mesh.cells)
        feature.flat[first] |= label[first // sides] != label[second // sides]
    spread, counts = (
        np.zeros((len(mesh.points), cell.dim, cell.dim)),
        np.zeros((3, len(mesh.points))),
    )
    for side in range(sides):
        cells, vertices = np.flatnonzero(feature[:, side]), cell.facets[side]
        area = (
            Mapping(cell, mesh.nodes[cells], cell.vertices[vertices])
            .area_vector(cell.normals[side])
            .T
        )
        normal, at = (
            area / np.linalg.norm(area, axis=2, keepdims=True),
            mesh.cells[cells][:, vertices],
        )
        np.add.at(spread, at, normal[..., None] * normal[..., None, :])
        label = mesh.boundary[cells, side, None]
        for row, amount in zip(
            counts, (kind[label], (label != INTERIOR) - kind[label], 1), strict=True
        ):
            np.add.at(row, at, amount)
    some = np.flatnonzero(counts[2])
    eigenvalues, corner = np.linalg.eigvalsh(spread[some]), np.zeros(len(mesh.points))
    changing = (counts[0] * counts[1] > 0)[some]
    corner[some] = (eigenvalues[:, 0] > 1e-3) | (
        changing & (eigenvalues[:, -2] > 1e-3 * (cell.dim - 2) - 1e-9)
    )
    # A tip of a cut has two facets along one line, and an angle of a full turn.
    fans = np.bincount(mesh.cells.ravel(), minlength=len(corner))
    if cell.dim == 2:
        outline = corners(mesh)
        corner[outline.vertices[outline.angles > 6]] = 1
    # Where a cell touches two corners, the one with more cells around it is likely the stronger.
    return np.asarray(
        corner
        * (
            fans
            + np.argsort(np.argsort(mesh.points @ np.sqrt([2, 3, 5][: cell.dim]))) / len(corner)
        )
    )
