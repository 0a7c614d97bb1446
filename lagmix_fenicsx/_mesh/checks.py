"""Refusing meshes on which the answer would be wrong."""

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, warning
from .base import place
from .cells import Cell, equispaced
from .geometry import Mapping, chunks, diameters, dot
from .locate import depths, pull_back, within
from .topology import components


def check_cells(cell: Cell, nodes: np.ndarray, origin: np.ndarray) -> None:
    """Refuse cells whose Jacobian vanishes or changes sign."""
    straight = cell.degree == 1 and cell.name != "hexahedron"
    points = cell.vertices if straight else np.asarray(equispaced(cell.name, 4).points)
    floor = 1e-13 * diameters(cell, nodes) ** cell.dim
    for part in chunks(len(nodes), len(points)):
        det = Mapping(cell, nodes[part], points).det
        bad = (det * np.sign(det.sum(axis=0))).min(axis=0) <= floor[part]
        if bad.any():
            index = bad.argmax()
            folded = det[:, index].min() < -floor[part][index] < 0 < det[:, index].max()
            raise InputError(
                f"the cell at {place(nodes[part][index].mean(axis=0) + origin)} is "
                f"{'inverted (twisted or not convex)' if folded else 'degenerate (flat)'}; "
                "repair it or mesh that part again"
            )


def check_neighbours(
    cell: Cell, points: np.ndarray, cells: np.ndarray, facet: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """Refuse overlapping neighbours, and return the connected piece of each cell."""
    nodes = points[cells]
    centres, normals = np.empty((2, *facet.shape, cell.dim))
    middles = np.concatenate([cell.on_facet(i, cell.facet.centre) for i in range(facet.shape[1])])
    for part in chunks(len(cells), len(middles)):
        mapping = Mapping(cell, nodes[part], middles)
        centres[part], normals[part] = mapping.x.T, mapping.area_vector(cell.normals.T[..., None]).T
    centres, normals = centres.reshape(-1, cell.dim), normals.reshape(-1, cell.dim)
    order = np.argsort(facet.ravel())
    shared = np.diff(facet.ravel()[order]) == 0
    a, b = order[:-1][shared], order[1:][shared]
    faults = {
        "more than two cells share the facet at {}; remove the overlap": order[2:][
            shared[1:] & shared[:-1]
        ],
        "a cell is inverted and overlaps its neighbour at {}; repair it or mesh again": a[
            dot(normals[a].T, normals[b].T) >= 0
        ],
    }
    if cell.degree > 1 or cell.name == "hexahedron":
        sizes = np.linalg.norm(normals[a], axis=1) ** (1 / (cell.dim - 1))
        apart = np.abs(centres[a] - centres[b]) - 1e-14 * np.abs(centres[a])
        message = "two cells give their common facet different shapes at {}; mesh again"
        faults[message] = a[apart.max(axis=1) > 1e-9 * sizes]
    for message, where in faults.items():
        if len(where):
            raise InputError(message.format(place(centres[where[0]] + origin)))
    return components(len(cells), a // facet.shape[1], b // facet.shape[1])


def check_overlap(cell: Cell, nodes: np.ndarray, piece: np.ndarray, origin: np.ndarray) -> None:
    """Refuse separate pieces that lie on top of each other."""
    probes = np.vstack([cell.centre, 0.98 * cell.vertices + 0.02 * cell.centre])
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    # Two pieces differ in some bit of their numbers, so each bit splits them into two rival sets.
    for bit in range(int(piece.max()).bit_length()):
        for value in (0, 1):
            hosts = np.flatnonzero(piece >> bit & 1 == value)
            x = (cell.shape(probes)[0] @ nodes[piece >> bit & 1 != value]).reshape(-1, cell.dim)
            ball, found = within(x, centres[hosts], radii[hosts])
            host, x = hosts[ball], x[found]
            for part in chunks(len(host), 1):
                points = pull_back(cell, nodes[host[part]], x[part].T[:, None])[0]
                if (inside := depths(cell, points).min(axis=1) > 1e-4).any():
                    raise InputError(
                        f"two pieces of the mesh overlap at {place(x[part][inside][0] + origin)}; "
                        "in gmsh, join them with BooleanFragments, or take one from the other"
                    )


def check_boundary(
    cell: Cell, points: np.ndarray, cells: np.ndarray, outer: np.ndarray, origin: np.ndarray
) -> list[Notice]:
    """Refuse hanging nodes, and warn of coincident ones.

    Both make facets inside the domain look like boundary, so only the boundary is searched.
    """
    facets = cells[:, cell.facets][outer]
    numbers, local = np.unique(facets, return_inverse=True)
    x, corners = points[numbers], points[facets]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    shortest = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2).min(axis=1)
    which, node = within(x, centres, radii * (1 + 1e-6))
    foreign = np.all(local.reshape(facets.shape)[which] != node[:, None], axis=1)
    which, node = which[foreign], node[foreign]

    # Files with six digits put a hanging node this far from the side on which it hangs.
    slack = 1e-5 * shortest[which]
    twin = np.linalg.norm(corners[which] - x[node][:, None], axis=2).min(axis=1) <= slack
    hanging = np.any(
        [_touches(corners[which][:, h], x[node], slack) for h in cell.facet_parts], axis=0
    )
    hanging |= np.linalg.norm(centres[which] - x[node], axis=1) <= slack
    if cell.degree == 2:
        middles = points[cells[outer.any(axis=1), len(cell.vertices) :]].reshape(-1, cell.dim)
        node = np.append(node, within(x, middles, np.full(len(middles), 1e-5 * shortest.min()))[1])
        hanging = np.pad(hanging & ~twin, (0, len(node) - len(twin)), constant_values=True)
        twin = np.pad(twin, (0, len(node) - len(twin)))
    if np.any(hanging & ~twin):
        raise InputError(
            f"the mesh has a hanging node at {place(x[node[hanging & ~twin][0]] + origin)}; "
            "make it conforming (in gmsh, join the parts with Coherence or BooleanFragments)"
        )
    if not twin.any():
        return []
    return [
        warning(
            f"{len(np.unique(node[twin]))} nodes are coincident with others, as at "
            f"{place(x[node[twin][0]] + origin)}. They were not merged, so the cut between them is "
            "boundary. If no slit was meant, merge them in the mesher."
        )
    ]


def _touches(simplex: np.ndarray, point: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Whether each point lies on its segment or triangle."""
    spans = simplex[:, 1:] - simplex[:, :1]
    offset = (point - simplex[:, 0])[..., None]
    weights = np.linalg.solve(spans @ spans.mT, spans @ offset)
    distance = np.linalg.norm(offset - spans.mT @ weights, axis=(1, 2))
    within = (weights.min(axis=(1, 2)) > -1e-5) & (weights.sum(axis=(1, 2)) < 1 + 1e-5)
    return np.asarray(within & (distance <= slack))
