"""Where the solution may be singular: at corners of the base mesh and, in 3D, along edges."""

from functools import lru_cache

import numpy as np

from .._mesh.base import INTERIOR, row_ids
from .._mesh.corners import corners
from .._mesh.distributed import Mesh
from .._mesh.geometry import Mapping
from .._mesh.locate import pull_back
from .._mesh.metric import Metric
from .._mesh.topology import neighbours
from .._physics.model import Darcy

# An edge is singular if the exponent of its leading term is below this.
_EXPONENT = 0.9
# With more singular edges than this, as in an image, stretched cells would only slow the solver.
_MOST_EDGES = 5000


def corner_vertices(darcy: Darcy, mesh: Mesh) -> np.ndarray:
    """For each local cell, which of its vertices is the corner that it touches, if any."""
    base, count = mesh.base, len(mesh.cell.vertices)
    strength = _corners(darcy)[base.cells[mesh.parent, :count]]
    near = np.flatnonzero(strength.any(axis=1))
    gaps = mesh.nodes[near, :count, None] - base.nodes[mesh.parent[near], None, :count]
    same = np.abs(gaps).max(axis=3) <= 1e-3 * mesh.diameters[near, None, None]
    found = np.zeros(strength.shape)
    found[near] = (same * strength[near, None]).max(axis=2)
    return np.asarray((found > 0) & (found == found.max(axis=1, keepdims=True)))


def at_edge(darcy: Darcy, mesh: Mesh) -> np.ndarray:
    """Which local cells have a vertex on a singular edge of their base cell."""
    found = np.zeros(len(mesh.parent), dtype=bool)
    if mesh.cell.dim == 3:
        cells, edge = np.nonzero(_edges(darcy)[mesh.parent])
        vertices = mesh.nodes[cells, :4].T
        reference = pull_back(mesh.cell, mesh.base.nodes[mesh.parent[cells]], vertices)
        weights = np.dstack([1 - reference.sum(axis=2), reference])
        on_edge = np.take_along_axis(weights, mesh.cell.edges[edge][None], axis=2).sum(axis=2)
        found[cells[on_edge.max(axis=0) > 1 - 1e-9]] = True
    return found


@lru_cache(maxsize=2)
def metric(darcy: Darcy) -> Metric | None:
    """The metric that stretches cells along the straight singular edges, if there are some."""
    mesh, cell = darcy.mesh, darcy.mesh.cell
    if cell.dim == 2:
        return None
    which, edge = np.nonzero(_edges(darcy))
    ends = np.sort(mesh.cells[which[:, None], cell.edges[edge]], axis=1)
    first = np.unique(row_ids(ends), return_index=True)[1]
    segments = mesh.points[ends[first]]
    if cell.degree == 2:
        bend = mesh.points[mesh.cells[which, 4 + edge][first]] - segments.mean(axis=1)
        length = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        segments = segments[np.linalg.norm(bend, axis=1) < 1e-3 * length]
    return Metric(segments) if 0 < len(segments) <= _MOST_EDGES else None


@lru_cache(maxsize=2)
def _edges(darcy: Darcy) -> np.ndarray:
    """Which edges of each base tetrahedron are singular.

    Those are the edges at which the boundary has too wide an angle, and those in which an interface
    bends.
    """
    mesh, cell = darcy.mesh, darcy.mesh.cell
    features = _features(darcy)
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[mesh.cells[:, cell.facets][features]] = True
    which, edge = np.nonzero(marked[mesh.cells[:, cell.edges]].all(axis=2))
    ids = row_ids(np.sort(mesh.cells[which[:, None], cell.edges[edge]], axis=1))

    # The two facets of a cell that meet in each edge, and their normals in its middle.
    pairs = np.array([np.flatnonzero(np.isin(cell.facets, e).sum(axis=1) == 2) for e in cell.edges])
    sides, middles = pairs[edge], cell.vertices[cell.edges].mean(axis=1)[edge]
    mapping = Mapping(cell, mesh.nodes[which], middles[None], mesh.affine)
    normals = np.stack(
        [_unit(mapping.area_vector(cell.normals[s].T[:, None])) for s in sides.T], 2
    )[:, 0]
    angle = np.bincount(ids, np.arccos((-(normals[:, 0] * normals[:, 1]).sum(axis=1)).clip(-1, 1)))

    labels = mesh.boundary[which[:, None], sides]
    given = np.isin(labels, darcy.pressure_labels)
    fixed, free = (np.bincount(ids, m.any(axis=1)) > 0 for m in (given, (labels >= 0) & ~given))
    singular = (fixed | free) & (np.where(fixed & free, np.pi / 2, np.pi) < _EXPONENT * angle)
    interface = normals * (features[which[:, None], sides] & (labels == INTERIOR))[..., None]
    spread = np.zeros((len(angle), 3, 3))
    np.add.at(spread, ids, interface.mT @ interface)
    singular |= np.linalg.eigvalsh(spread)[:, 1] > 0.1  # the interface bends, by about 25 degrees
    found = np.zeros((mesh.size, len(cell.edges)), dtype=bool)
    found[which, edge] = singular[ids]
    return found


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors indexed [cell, point, axis], from vectors indexed the other way round."""
    return np.asarray((vectors / np.linalg.norm(vectors, axis=0)).T)


@lru_cache(maxsize=2)
def _features(darcy: Darcy) -> np.ndarray:
    """Which facets of each base cell lie on the boundary or on one side of an interface."""
    mesh, k = darcy.mesh, darcy.permeability
    features, sides = mesh.boundary != INTERIOR, len(mesh.cell.facets)
    if k.uniform is None:
        label = k.rows if k.table is None else k.table.reshape(len(k.table), -1).sum(axis=1)[k.rows]
        first, second = neighbours(mesh.cell, mesh.cells)
        features.flat[first] |= label[first // sides] != label[second // sides]
    return np.asarray(features)


@lru_cache(maxsize=2)
def _corners(darcy: Darcy) -> np.ndarray:
    """For each node of the base mesh, a positive rank if it is a corner.

    Those are the vertices at which boundaries and interfaces meet at an angle, or at which the
    kind of condition changes. In 3D their normals must span all directions.
    """
    mesh, cell, count = darcy.mesh, darcy.mesh.cell, len(darcy.mesh.points)
    spread, (fixed, free, touched) = (
        np.zeros((count, cell.dim, cell.dim)),
        np.zeros((3, count), dtype=bool),
    )
    for side, vertices in enumerate(cell.facets):
        cells = np.flatnonzero(_features(darcy)[:, side])
        mapping = Mapping(cell, mesh.nodes[cells], cell.vertices[vertices])
        normal, at = _unit(mapping.area_vector(cell.normals[side])), mesh.cells[cells][:, vertices]
        np.add.at(spread, at, normal[..., None] * normal[..., None, :])
        given = np.isin(label := mesh.boundary[cells, side], darcy.pressure_labels)
        touched[at] = fixed[at[given]] = free[at[(label != INTERIOR) & ~given]] = True

    eigenvalues, corner = np.linalg.eigvalsh(spread[touched]), np.zeros(count, dtype=bool)
    changing = (fixed & free)[touched] & ((cell.dim == 2) | (eigenvalues[:, -2] > 1e-3))
    corner[touched] = (eigenvalues[:, 0] > 1e-3) | changing
    if cell.dim == 2:  # the tip of a cut has two facets along one line, and an angle of a full turn
        outline = corners(mesh)
        corner[outline.vertices[outline.angles > 6]] = True
    # Where a cell touches two corners, the one with more cells around it is likely the stronger.
    # Ties are broken by position.
    fans = np.bincount(mesh.cells.ravel(), minlength=count)
    by_position = np.argsort(np.argsort(mesh.points @ np.sqrt([2, 3, 5][: cell.dim])))
    return np.asarray(corner * (fans + by_position / count))
