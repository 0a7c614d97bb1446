"""Splitting quadrilaterals into triangles and hexahedra into tetrahedra."""

from dataclasses import replace

import numpy as np

from .._system.errors import InputError
from . import sizes
from .base import INTERIOR, OWN_DATA, BaseMesh, Gap, row_ids
from .cells import Cell, match
from .checks import check_cells
from .convert import FACE_LATTICE, RESHAPED, are_flat, are_quadratic
from .topology import between_labels

# A change of shape below this share of the gap between a mesh and its drawing does not count.
_SHARE_OF_GAP = 1e-3


def simplices(
    cell: Cell, points: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of the simplices, their parents, and the parent's facet under each facet."""
    simplex = cell.as_simplex
    corners = _triangles(points[cells[:, :4]]) if cell.dim == 2 else _tetrahedra(cell, cells)
    parent = np.repeat(np.arange(len(cells)), corners.shape[1])
    corners = corners.reshape(len(parent), -1)
    corners = for_refinement(corners, points[cells[parent[:, None], corners]])
    pattern = row_ids(corners)
    shapes = cell.vertices[corners[np.unique(pattern, return_index=True)[1]]]
    nodes = match(simplex.inside(shapes, simplex.nodes), cell.nodes)[pattern]
    under = np.array([cell.facets_under(shape) for shape in shapes])[pattern]
    return cells[parent[:, None], nodes], parent, under


def for_refinement(vertices: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Reorder the vertices of tetrahedra at x so that refinement cuts the shortest diagonal."""
    if vertices.shape[1] < 4:
        return vertices
    orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    lengths = np.linalg.norm([1, -1, 1, -1] @ (x - x[:, :1])[:, orders], axis=2)
    shortest = (lengths <= (1 + 1e-6) * lengths.min(axis=1, keepdims=True)).argmax(axis=1)
    return np.take_along_axis(vertices, orders[shortest], axis=1)


def split(mesh: BaseMesh) -> BaseMesh:
    """The same mesh in simplices, with its tags and fields.

    Where flat triangles would change the shape of a region, the tetrahedra are curved.
    """
    if mesh.cell.simplex:
        return mesh
    warped = _warped_faces(mesh)
    if len(warped) and mesh.cell.degree == 1:
        parts = _straight_inside(_in_simplices(_of_second_order(mesh)))
    else:
        parts = _in_simplices(mesh)
    if are_quadratic(warped).all():
        return sizes.checked(mesh, parts, "splitting")
    if Gap.exists(mesh):
        # gmsh places the nodes of a curve only to about 1e-9, which the gap's effect covers.
        negligible = _SHARE_OF_GAP * Gap.of(mesh).farthest.max()
        if are_quadratic(warped, tolerance=negligible).all():
            return parts
    return replace(parts, notices=(*parts.notices, RESHAPED))


def _bounding(mesh: BaseMesh) -> np.ndarray:
    """Which facets of each cell bound the domain, a group or a datum."""
    data = [values.reshape(mesh.size, -1) for values in mesh.public_fields.values()]
    if OWN_DATA in mesh.fields:
        data.append(mesh.fields[OWN_DATA])
    kinds = np.unique(np.column_stack([mesh.region, *data]), axis=0, return_inverse=True)[1]
    bounding = (mesh.boundary != INTERIOR) | between_labels(mesh.cell, mesh.cells, kinds)
    if mesh.inner is not None:
        bounding |= mesh.inner != mesh.inner_labels.index(())
    return np.asarray(bounding)


def _warped_faces(mesh: BaseMesh) -> np.ndarray:
    """The lattices of the bounding faces that are not flat."""
    cell = mesh.cell
    if cell.dim == 2 or mesh.convex:
        return np.zeros((0, len(FACE_LATTICE), 3))
    lattices = [
        cell.shape(cell.on_facet(side, FACE_LATTICE))[0] @ mesh.nodes[chosen]
        for side, chosen in enumerate(_bounding(mesh).T)
    ]
    faces = np.concatenate(lattices)
    return np.asarray(faces[~are_flat(faces)])


def _straight_inside(mesh: BaseMesh) -> BaseMesh:
    """Curved tetrahedra, with straight edges wherever these bound nothing and invert no cell.

    Their Jacobians then vary far less, which makes them many times quicker to integrate.
    """
    cell, points = mesh.cell, mesh.points.copy()
    points[mesh.cells[:, len(cell.vertices) :]] = mesh.nodes[:, cell.edges].mean(axis=2)
    kept = mesh.cells[:, cell.facet_nodes][_bounding(mesh)]
    points[kept] = mesh.points[kept]
    try:
        check_cells(cell, points[mesh.cells], mesh.origin)
    except InputError:
        return mesh
    return replace(mesh, points=points)


def _of_second_order(mesh: BaseMesh) -> BaseMesh:
    """The same hexahedra, with nodes at the middles of their edges, their faces and themselves."""
    curved = Cell(mesh.cell.name, degree=2)
    weights = mesh.cell.shape(curved.nodes)[0]
    # A node is known by the vertices whose mean it is.
    around = np.sort(np.where(weights > 0, mesh.cells[:, None] + 1, 0), axis=2)
    cells = row_ids(around.reshape(-1, around.shape[2])).reshape(mesh.size, -1)
    points = np.empty((cells.max() + 1, 3))
    points[cells] = weights @ mesh.nodes
    return replace(mesh, cell=curved, cells=cells, points=points)


def _in_simplices(mesh: BaseMesh) -> BaseMesh:
    cells, parent, under = simplices(mesh.cell, mesh.points, mesh.cells)
    simplex = mesh.cell.as_simplex
    check_cells(simplex, mesh.points[cells], mesh.origin)
    under = np.where(under < 0, -1, len(mesh.cell.facets) * parent[:, None] + under)
    return replace(mesh.children(parent, under), cell=simplex, cells=cells)


def _triangles(x: np.ndarray) -> np.ndarray:
    """Cut along the shorter diagonal, unless only the other one lies inside."""

    def inside(a: int, b: int, c: int, d: int) -> np.ndarray:
        sides = [np.linalg.det(x[:, [b, other]] - x[:, [a]]) for other in (c, d)]
        return np.asarray(sides[0] * sides[1] < 0)

    main, cross = x[:, 3] - x[:, 0], x[:, 2] - x[:, 1]
    excess = np.linalg.norm(main, axis=1) / np.linalg.norm(cross, axis=1).clip(1e-300) - 1
    # Equal diagonals are told apart by direction, which no renumbering changes.
    shorter = np.where(np.abs(excess) < 1e-7, main.prod(axis=1) >= cross.prod(axis=1), excess < 0)
    use_main = inside(0, 3, 1, 2) & (shorter | ~inside(1, 2, 0, 3))
    return np.where(use_main[:, None, None], [[0, 1, 3], [0, 2, 3]], [[0, 1, 2], [3, 2, 1]])


def _tetrahedra(cell: Cell, cells: np.ndarray) -> np.ndarray:
    """Join each cell's lowest-numbered vertex to the three far faces.

    Every face is cut through its own lowest-numbered vertex, so neighbours agree.
    """
    apex = cells[:, :8].argmin(axis=1)
    far = np.array([[face for face in cell.facets if v not in face] for v in range(8)])[apex]
    low = cells[np.arange(len(cells))[:, None, None], far].argmin(axis=2)[..., None]
    halves = [np.take_along_axis(far, low ^ np.array([0, turn, 3]), axis=2) for turn in (1, 2)]
    bases = np.concatenate(halves, axis=1)
    return np.concatenate([np.broadcast_to(apex[:, None, None], (len(cells), 6, 1)), bases], 2)
