"""The pressure at a point, as a weighted mean around it.

In a ball in which K depends on direction alone, take a radial bump phi whose integral against K is
one, and the psi that vanishes outside the ball and has  -div(K grad psi) = delta - K phi.  Then

    p(x0) = (K phi, p) + (f, psi) + (K b, grad psi) - <u.n, psi>

For a tensor K = k A with det A = 1, distances are measured by the inverse of A. The weight is k.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import ufl

from .._fields.expression import Scalar, coordinates
from .._fields.field import Majorant
from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.cells import Cell, equispaced
from .._mesh.geometry import Mapping
from .._mesh.locate import depths, holding, pull_back
from .._mesh.topology import components, neighbours
from .._physics.model import Darcy

# The bump is (1 - r^2 / R^2) to this power, by dimension.
_POWER = {2: 6, 3: 4}
# Within this share of the radius psi is constant, which moves the point by a rounding error.
_CORE = 1e-12


class NoKernel(Exception):
    """The theory gives no interval at this point. The message says why."""


@dataclass(frozen=True)
class Kernel:
    """The two functions, as formulas.

    Attributes:
        majorants: Bounds on psi and on its gradient that vanish at the rim as fast as they do.
        weight: For each base cell, k if the cell may meet the ball, and otherwise zero.
        psi_integral: An upper bound on the integral of psi.
        labels: The boundaries that run through the ball.
    """

    phi: Scalar
    psi: Scalar
    gradient: list[Scalar]
    majorants: tuple[Majorant, Majorant]
    weight: np.ndarray
    psi_integral: float
    labels: set[int]


def labels_at(mesh: BaseMesh, point: np.ndarray) -> set[int]:
    """The boundaries on which a point lies."""
    cells, reference = holding(mesh.cell, mesh.nodes, point)
    return set(mesh.boundary[cells][depths(mesh.cell, reference) < 1e-11].tolist()) - {INTERIOR}


def is_on_a_cut(mesh: BaseMesh, point: np.ndarray) -> bool:
    """Whether the cells around a point fall into sets between which nothing flows there."""
    cells = holding(mesh.cell, mesh.nodes, point)[0]
    pairs = (side // len(mesh.cell.facets) for side in neighbours(mesh.cell, mesh.cells[cells]))
    return bool(components(len(cells), *pairs).any())


def kernel(darcy: Darcy, point: np.ndarray) -> Kernel:
    """The kernel of the largest ball that the theory allows."""
    mesh, dim = darcy.mesh, darcy.mesh.cell.dim
    cells = holding(mesh.cell, mesh.nodes, point)[0]
    if darcy.permeability.varying[cells].any():
        raise NoKernel("the permeability varies around this point")
    k, shape = _tensors(darcy)
    root = np.linalg.cholesky(np.linalg.inv(shape[cells[0]]))
    nodes = (mesh.nodes - point) @ root
    foreign = darcy.permeability.varying | (np.abs(shape - shape[cells[0]]).max((1, 2)) > 1e-14)

    # The ball ends at the first facet that is a pressure boundary, borders another tensor, or is a
    # boundary or interface that does not point at the centre.
    first, second = neighbours(mesh.cell, mesh.cells)
    a, b = first // len(mesh.cell.facets), second // len(mesh.cell.facets)
    edge, wall = (
        (mesh.boundary != INTERIOR).ravel(),
        np.isin(mesh.boundary, darcy.pressure_labels).ravel(),
    )
    edge[first] |= (k[a] != k[b]) | (foreign[a] != foreign[b])
    wall[first] |= foreign[a] != foreign[b]
    facets = np.flatnonzero(edge)
    distance, radial = _distances(mesh, nodes, facets)
    radius = float(distance[wall[facets] | ~radial].min(initial=np.abs(nodes).max()))
    if radius <= 1e-9 * np.abs(nodes[cells]).max() or foreign[cells].any():
        raise NoKernel("this point lies on a curved boundary, or between unlike tensors K")

    through = facets[distance < radius]
    total = k[cells[0]] * 2 * (dim - 1) * np.pi
    if len(through):
        total = float(k[cells] @ _angles(mesh, nodes[cells]))
    centres = nodes.mean(axis=1)
    reach = 1.5 * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    weight = k * ((np.linalg.norm(centres, axis=1) - reach < radius) & ~foreign)
    core = _CORE * (1 + 0.01 * np.abs(point + mesh.origin).max() / radius)
    formulas = _formulas(point + mesh.origin, root / radius, radius, total, core)
    labels = set(mesh.boundary.flat[through].tolist()) - {INTERIOR}
    return Kernel(*formulas, weight, radius**2 / (2 * k[cells].min()), labels)


def _tensors(darcy: Darcy) -> tuple[np.ndarray, np.ndarray]:
    """The permeability of each base cell as a number k times a matrix of determinant one."""
    mesh, dim = darcy.mesh, darcy.mesh.cell.dim
    values = darcy.permeability.at(mesh.parent, Mapping(mesh.cell, mesh.nodes, mesh.cell.centre))
    if values.ndim == 2:
        return values[0], np.broadcast_to(np.eye(dim), (mesh.size, dim, dim))
    matrices = np.moveaxis(values[:, :, 0], -1, 0)
    k = matrices[:, 0, 0] * np.linalg.det(matrices / matrices[:, :1, :1]) ** (1 / dim)
    return k, matrices / k[:, None, None]


def _distances(
    mesh: BaseMesh, nodes: np.ndarray, facets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lower bounds on the distances of facets from the origin, and which are coplanar with it."""
    cell, (which, side) = mesh.cell, np.divmod(facets, len(mesh.cell.facets))
    element = equispaced(cell.name, cell.degree)
    closures = np.array(element.entity_closure_dofs[cell.dim - 1])
    x, corners = nodes[which[:, None], closures[side]], nodes[which[:, None], cell.facets[side]]
    spans = corners[:, 1 : cell.dim] - corners[:, :1]
    normal = spans[:, 0, ::-1] * [1, -1] if cell.dim == 2 else np.cross(spans[:, 0], spans[:, 1])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    heights, sizes = np.einsum("fna,fa->fn", x, normal), np.abs(x).max(axis=(1, 2))
    radial = np.abs(heights).max(axis=1) <= 1e-11 * sizes + 1e-15 * np.abs(mesh.points).max()
    # A curved facet strays from the flat one by at most twice as much as its nodes do.
    flat = Cell(cell.name).shape(cell.nodes)[0] @ nodes[which, : len(cell.vertices)]
    bent = np.take_along_axis(np.linalg.norm(nodes[which] - flat, axis=2), closures[side], axis=1)
    warp = np.ptp(np.einsum("fna,fa->fn", corners, normal), axis=1)
    distance = np.min([_to_simplex(corners[:, part]) for part in cell.facet_parts], axis=0)
    return distance - 2 * bent.max(axis=1) - warp, radial


def _to_simplex(corners: np.ndarray) -> np.ndarray:
    """The distance from the origin to each point, segment or triangle."""
    if corners.shape[1] == 1:
        return np.asarray(np.linalg.norm(corners[:, 0], axis=1))
    spans = corners[:, 1:] - corners[:, :1]
    weights = np.linalg.solve(spans @ spans.mT, -spans @ corners[:, 0, :, None])
    inside = (weights.min(axis=(1, 2)) >= 0) & (weights.sum(axis=(1, 2)) <= 1)
    foot = np.linalg.norm(corners[:, 0] + (weights.mT @ spans)[:, 0], axis=1)
    rims = [_to_simplex(np.delete(corners, n, axis=1)) for n in range(corners.shape[1])]
    return np.where(inside, foot, np.min(rims, axis=0))


def _angles(mesh: BaseMesh, nodes: np.ndarray) -> np.ndarray:
    """The angle or solid angle that each of these cells fills at the origin, which it touches."""
    cell = mesh.cell
    x = np.zeros((cell.dim, 1, len(nodes)))
    points = pull_back(cell, nodes, x)
    # The cell's cone is the image under its Jacobian of the reference cell, seen from that point.
    jacobian = np.moveaxis(Mapping(cell, nodes, points).jacobian[:, :, 0], -1, 0)
    rays = (cell.vertices - points[0][:, None]) @ jacobian.mT
    rays /= np.linalg.norm(rays, axis=2, keepdims=True).clip(1e-300)
    far, angles = depths(cell, points[0]) > 1e-11, np.zeros(len(nodes))
    for side, part in product(range(len(cell.facets)), cell.facet_parts):
        v = rays[:, cell.facets[side][part]]
        cosines = np.sum(v * np.roll(v, 1, axis=1), axis=(1, 2))
        sine = np.abs(np.linalg.det(v))
        # In 3D this is the formula of Van Oosterom and Strackee.
        angle = (
            np.arctan2(sine, cosines / 2) if cell.dim == 2 else 2 * np.arctan2(sine, 1 + cosines)
        )
        angles += angle * far[:, side]
    return angles


def _formulas(
    centre: np.ndarray, root: np.ndarray, radius: float, total: float, core: float
) -> tuple[Scalar, Scalar, list[Scalar], tuple[Majorant, Majorant]]:
    """The formulas of a `Kernel`, where `total` is the sum of k times angle at the centre."""
    dim, m = len(centre), _POWER[len(centre)]
    offset = [x - float(c) for x, c in zip(coordinates(), centre, strict=False)]
    y = [sum(float(root[i, j]) * offset[i] for i in range(dim)) for j in range(dim)]
    t = sum(component**2 for component in y)
    capped, s = ufl.max_value(t, core**2), 1 - t

    def inside(value: Scalar) -> Scalar:
        return ufl.conditional(ufl.lt(t, 1.0), value, 0.0)

    # Within the radius r = R sqrt(t), the bump holds t^(dim / 2) times this polynomial in t.
    terms = np.array([math.comb(m, j) * (-1) ** j / (2 * j + dim) for j in range(m + 1)])
    held, unit = terms / terms.sum(), float(total * radius ** (dim - 2))
    phi = inside(s**m * float(1 / (terms.sum() * unit * radius**2)))
    singular = -0.5 * ufl.ln(capped) if dim == 2 else 1 / ufl.sqrt(capped) - 1
    regular = sum(float(c / (2 * j + 2)) * (t ** (j + 1) - 1) for j, c in enumerate(held))
    slope = sum(float(c) * t**j for j, c in enumerate(held)) - capped ** (-dim / 2)
    along = [sum(float(root[i, j]) * y[j] for j in range(dim)) for i in range(dim)]
    tail = (
        ufl.max_value(s, 0) ** (m + 1)
        * capped ** (-dim / 2)
        / float(2 * (m + 1) * terms.sum() * unit)
    )
    steepness = float(np.linalg.norm(root, 2))
    majorants = (
        Majorant(tail * abs(s) / (2 * m + 4), 0.1 / unit),
        Majorant(tail * steepness, steepness / unit),
    )
    return (
        phi,
        inside((singular + regular) / unit),
        [inside(slope * a / unit) for a in along],
        majorants,
    )
