"""Refusing meshes on which the answer would be wrong."""

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, warning
from .base import place
from .cells import Cell, equispaced
from .geometry import CellGeometry, chunks, depths, diameters, dot, pull_back, within
from .topology import components

# A Jacobian below this share of diameter^dim is zero but for a few hundred roundings.
_FLAT = 1e-13
# Two cells agree on the centre of their common facet to this share of its size, and to the
# rounding of its coordinates.
_SAME_CENTRE, _ROUNDING = 1e-9, 1e-14
# Files with six digits put a hanging node this share of a side away from the side.
_SIX_DIGITS = 1e-5
# The overlap of pieces is probed at this share of the way from each vertex to the cell's centre.
# A probe must lie deeper in another cell than six digits could put it.
_PROBE_INSET, _LEAST_DEPTH = 0.02, 10 * _SIX_DIGITS


def check_cells(cell: Cell, nodes: np.ndarray, origin: np.ndarray) -> None:
    """Refuse cells whose Jacobian vanishes or changes sign."""
    # Otherwise the Jacobian is not linear, and may be least away from the vertices.
    is_least_at_vertex = cell.degree == 1 and cell.name != "hexahedron"
    points = cell.vertices if is_least_at_vertex else np.asarray(equispaced(cell.name, 4).points)
    floors = _FLAT * diameters(cell, nodes) ** cell.dim
    for part in chunks(len(nodes), len(points)):
        det, floor = CellGeometry(cell, nodes[part], points).det, floors[part]
        is_bad = (det * np.sign(det.sum(axis=0))).min(axis=0) <= floor
        if is_bad.any():
            index = is_bad.argmax()
            changes_sign = det[:, index].min() < -floor[index] < 0 < det[:, index].max()
            fault = "inverted (twisted or not convex)" if changes_sign else "degenerate (flat)"
            where = place(nodes[part][index].mean(axis=0) + origin)
            raise InputError(f"the cell at {where} is {fault}; repair it or mesh that part again")


def check_neighbours(
    cell: Cell, points: np.ndarray, cells: np.ndarray, facet: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """Refuse overlapping neighbours, and return the connected piece of each cell.

    `facet` is the number of each facet of each cell. A side is one facet of one cell.
    """
    centres, normals = _sides(cell, points[cells])
    by_facet = np.argsort(facet.ravel())
    is_shared = np.diff(facet.ravel()[by_facet]) == 0
    first, second = by_facet[:-1][is_shared], by_facet[1:][is_shared]

    def refuse(sides: np.ndarray, fault: str, remedy: str) -> None:
        if len(sides):
            raise InputError(f"{fault} at {place(centres[sides[0]] + origin)}; {remedy}")

    third = by_facet[2:][is_shared[1:] & is_shared[:-1]]
    refuse(third, "more than two cells share the facet", "remove the overlap")
    on_one_side = first[dot(normals[first].T, normals[second].T) >= 0]
    refuse(on_one_side, "a cell is inverted and overlaps its neighbour", "repair it or mesh again")
    if cell.degree > 1 or cell.name == "hexahedron":
        sizes = np.linalg.norm(normals[first], axis=1) ** (1 / (cell.dim - 1))
        gaps = np.abs(centres[first] - centres[second]) - _ROUNDING * np.abs(centres[first])
        apart = first[gaps.max(axis=1) > _SAME_CENTRE * sizes]
        refuse(apart, "two cells give their common facet different shapes", "mesh again")
    return components(len(cells), first // facet.shape[1], second // facet.shape[1])


def _sides(cell: Cell, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the outward area vector of each facet of each cell, in one row each."""
    count = len(cell.facets)
    centres, normals = np.empty((2, len(nodes), count, cell.dim))
    middles = np.concatenate([cell.on_facet(index, cell.facet.centre) for index in range(count)])
    for part in chunks(len(nodes), count):
        mapping = CellGeometry(cell, nodes[part], middles)
        centres[part] = mapping.x.T
        normals[part] = mapping.area_vector(cell.normals.T[..., None]).T
    return centres.reshape(-1, cell.dim), normals.reshape(-1, cell.dim)


def check_overlap(cell: Cell, nodes: np.ndarray, piece: np.ndarray, origin: np.ndarray) -> None:
    """Refuse separate pieces that lie on top of each other."""
    # Two pieces differ in some bit of their numbers. So it is enough to compare, for each bit, the
    # cells that have it with those that do not.
    for bit in range(int(piece.max()).bit_length()):
        has_bit = (piece >> bit) & 1 == 1
        _check_apart(cell, hosts=nodes[~has_bit], guests=nodes[has_bit], origin=origin)
        _check_apart(cell, hosts=nodes[has_bit], guests=nodes[~has_bit], origin=origin)


def _check_apart(cell: Cell, hosts: np.ndarray, guests: np.ndarray, origin: np.ndarray) -> None:
    """Refuse if the centre of a guest, or a point near one of its vertices, lies in a host."""
    near_vertices = (1 - _PROBE_INSET) * cell.vertices + _PROBE_INSET * cell.centre
    weights = cell.shape(np.vstack([cell.centre, near_vertices]))[0]
    probes = (weights @ guests).reshape(-1, cell.dim)
    host, probe = within(probes, *_balls(hosts))
    for part in chunks(len(host), 1):
        x = probes[probe[part]]
        reference = pull_back(cell, hosts[host[part]], x.T[:, None])[0]
        is_inside = depths(cell, reference).min(axis=1) > _LEAST_DEPTH
        if is_inside.any():
            raise InputError(
                f"two pieces of the mesh overlap at {place(x[is_inside][0] + origin)}; "
                "in gmsh, join them with BooleanFragments, or take one from the other"
            )


def _balls(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the radius of a ball around each row of nodes."""
    centres = nodes.mean(axis=1)
    return centres, np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)


def check_boundary(
    cell: Cell,
    points: np.ndarray,
    cells: np.ndarray,
    outer: np.ndarray,
    origin: np.ndarray,
    is_fused: bool,
) -> list[Notice]:
    """Refuse hanging nodes, and warn of coincident ones.

    Both make facets inside the domain look like boundary, so only the boundary is searched. In a
    drawing that `is_fused`, both come from sides that are all but in contact.
    """
    facets = cells[:, cell.facets][outer]
    corners = points[facets]
    shortest = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2).min(axis=1)
    facet, node = _foreign_vertices(points, facets)
    near, x, leeway = corners[facet], points[node], _SIX_DIGITS * shortest[facet]
    is_twin = np.linalg.norm(near - x[:, None], axis=2).min(axis=1) <= leeway
    is_on_facet = np.linalg.norm(near.mean(axis=1) - x, axis=1) <= leeway
    for simplex in cell.facet_parts:
        is_on_facet |= _touches(near[:, simplex], x, leeway)
    hanging = x[is_on_facet & ~is_twin]
    if cell.degree == 2 and not len(hanging):
        # On a curved side, a hanging node lies on a second-order node and not on the chord.
        vertices = points[np.unique(facets)]
        middles = points[cells[outer.any(axis=1), len(cell.vertices) :]].reshape(-1, cell.dim)
        radii = np.full(len(middles), _SIX_DIGITS * shortest.min())
        hanging = vertices[within(vertices, middles, radii)[1]]
    touching = np.concatenate([hanging, x[is_twin]])
    if is_fused and len(touching):
        text = (
            f"Two sides all but touch at {place(touching[0] + origin)}, and nothing flows between "
            "them. If they are meant to be in contact, give the mesh a snap."
        )
        return [warning(text)]
    if len(hanging):
        raise InputError(
            f"the mesh has a hanging node at {place(hanging[0] + origin)}; "
            "make it conforming (in gmsh, join the parts with Coherence or BooleanFragments)"
        )
    if not is_twin.any():
        return []
    return [
        warning(
            f"{len(np.unique(node[is_twin]))} nodes are coincident with others, as at "
            f"{place(x[is_twin][0] + origin)}. They were not merged, so the cut between them is "
            "boundary. If no slit was meant, merge them in the mesher."
        )
    ]


def _foreign_vertices(points: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a facet and a vertex of another facet that lies in the ball around it."""
    vertices = np.unique(facets)
    centres, radii = _balls(points[facets])
    facet, found = within(points[vertices], centres, radii * (1 + _SIX_DIGITS / 10))
    node = vertices[found]
    is_foreign = np.all(facets[facet] != node[:, None], axis=1)
    return facet[is_foreign], node[is_foreign]


def _touches(simplex: np.ndarray, point: np.ndarray, leeway: np.ndarray) -> np.ndarray:
    """Whether each point lies on its segment or triangle."""
    spans = simplex[:, 1:] - simplex[:, :1]
    offset = (point - simplex[:, 0])[..., None]
    weights = np.linalg.solve(spans @ spans.mT, spans @ offset)  # those of the nearest point
    distance = np.linalg.norm(offset - spans.mT @ weights, axis=(1, 2))
    is_past_start = weights.min(axis=(1, 2)) > -_SIX_DIGITS
    is_before_end = weights.sum(axis=(1, 2)) < 1 + _SIX_DIGITS
    return np.asarray(is_past_start & is_before_end & (distance <= leeway))
