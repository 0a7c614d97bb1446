"""How far the elements of each curve and surface lie from the drawing.

Distances are measured from the drawing to the mesh as well as the other way, and each entity's size
is compared with the CAD kernel's. So a mesh cannot step over a feature unnoticed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import gmsh
import numpy as np

from .entities import Entity, sorted_nodes

# These are meshes themselves.
_DISCRETE = ("Discrete curve", "Discrete surface")
# All lines together are tried for a kink at up to so many points, but each at least at these.
_ON_ALL_LINES, _PER_LINE = 2_000_000, 257
# These have no detail that could hide between the points of a mesh.
_PLAIN = ("Circle", "Ellipse", "Cylinder", "Sphere", "Cone", "Torus")
# The drawing is sampled at so many points of each element, of each other curve and of each of the
# model's points, since a spline may have a detail at each of those. Surfaces get a square grid.
_PER_ELEMENT, _PER_CURVE, _PER_POINT, _GRID = 12, 2048, 16, 96
# All surfaces together get the points of so many grids, but none fewer steps than these.
_FULL_GRIDS, _COARSEST_GRID = 2, 16
# A size that differs from the CAD kernel's by less than this share agrees with it. On splines, that
# kernel's own areas and volumes are off by up to 1 %.
_SAME_SIZE = {1: 1e-5, 2: 2e-2, 3: 2e-2}
# A curve that is still shorter by this share, when it is sampled more finely, has a hidden ripple.
_RIPPLE = 2e-3
# A guess at the nearest point of a surface is not used if it is off by this share of an element.
_ASTRAY = 0.03
# An element whose corner is off the drawing may be off by so many times that, however small it is.
_BEYOND_CORNERS = 1.5
# A distance below this share of the largest coordinate is rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Deviation:
    """The elements of one curve or surface. Arrays start with the element.

    Attributes:
        extent: The diagonal of the entity's bounding box.
        vertices: The tags of as many vertices as tell an element from all others.
        size: Its length or area.
        mean, farthest: Its distances from the drawing.
        stretch: The share by which its size may differ from the drawing's.
        misfit: The distance that no mesh can lessen, since its corners lie beside the drawing. It
            is infinite where smaller elements would not even confine that.
    """

    dim: int
    extent: float
    vertices: np.ndarray
    centre: np.ndarray
    size: np.ndarray
    mean: np.ndarray
    farthest: np.ndarray
    stretch: np.ndarray
    misfit: np.ndarray

    @property
    def width(self) -> np.ndarray:
        """About the length of an element's edges."""
        return self.size if self.dim == 1 else 1.5 * np.sqrt(self.size)

    @property
    def distance(self) -> np.ndarray:
        """A mean that still holds, once it is doubled, where only one spot of an element counts."""
        return np.maximum(self.mean, self.farthest / 2)

    @property
    def avoidable(self) -> np.ndarray:
        """The part of the distance that a closer mesh would remove."""
        return np.asarray((self.distance - self.misfit).clip(0))

    @property
    def relative(self) -> np.ndarray:
        """The gap as a share of the entity's extent, as far as a closer mesh would lessen it.

        A ripple counts by the size that it adds. A misfit counts by the share of the entity over
        which its element spreads it.
        """
        ripple = self.stretch * self.width / 4 - self.misfit
        spread = np.where(np.isinf(self.misfit), 0, self.misfit) * self.width / self.extent
        return np.asarray(np.max([self.avoidable, ripple, spread], axis=0) / self.extent)


type Deviations = dict[tuple[int, int], Deviation]


class _Curve(NamedTuple):
    """The elements of a curve in its own order.

    Attributes:
        parabolas: The start, the middle and the end of each.
        breaks: The curve's parameter at their ends.
    """

    tag: int
    nodes: np.ndarray
    parabolas: np.ndarray
    breaks: np.ndarray


def deviations(dim: int, flat: set[Entity]) -> Deviations:
    """The curves and surfaces that the mesh does not follow exactly, by dimension and tag."""
    model, found = gmsh.model, {}
    rounding = _ROUNDING * np.abs(model.getBoundingBox(-1, -1)).max()
    sides = [*model.getEntities(1), *(model.getEntities(2) if dim == 3 else [])]
    curved = [side for side in sides if side not in flat and model.getType(*side) not in _DISCRETE]
    steps = _grid_steps([side for side in curved if side[0] == 2])
    for entity in curved:
        if not len(model.mesh.getElementTypes(*entity)):
            continue
        if entity[0] == 1:
            measured = _of_curve(entity[1], rounding)
        else:
            measured = _of_surface(entity[1], steps.get(entity, _GRID))
        if measured and measured.farthest.max() > rounding:
            found[entity] = measured
    return _with_missing_sizes(dim, found) if found else found


def flat_entities() -> set[Entity]:
    """The curves that are straight, and the surfaces that are planes."""
    model = gmsh.model
    kinds = {entity: model.getType(*entity) for dim in (1, 2) for entity in model.getEntities(dim)}
    # A line of the built-in kernel may run through many points. Each of its segments takes an equal
    # share of its parameter, and so gets two samples.
    affordable = max(_ON_ALL_LINES // max(len(kinds), 1), _PER_LINE)
    per_line = min(2 * len(model.getEntities(0)) + 1, affordable)

    def is_flat(entity: tuple[int, int]) -> bool:
        if kinds[entity] == "TrimmedCurve":  # This is what is left of any curve after a cut.
            return _is_straight(entity[1], _PER_CURVE)
        if kinds[entity] == "Line":
            is_built_in = np.array_equal(model.getParametrizationBounds(*entity), [[0], [1]])
            return not is_built_in or _is_straight(entity[1], per_line)
        return bool(kinds[entity] == "Plane")

    return set(filter(is_flat, kinds))


def _is_straight(tag: int, samples: int) -> bool:
    (low,), (high,) = gmsh.model.getParametrizationBounds(1, tag)
    x = gmsh.model.getValue(1, tag, np.linspace(low, high, samples)).reshape(-1, 3)
    chord = x[-1] - x[0]
    off_the_chord = np.abs(np.cross(x - x[0], chord)).max()
    return bool(off_the_chord < _ROUNDING * np.abs(x).max() * np.linalg.norm(chord))


def _grid_steps(faces: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """The steps of the grid on each spline surface. Where there are many, they share the points."""
    splines = [face for face in faces if gmsh.model.getType(*face) not in _PLAIN]
    areas = np.array([_meshed_size(*face) for face in splines])
    steps = _GRID * np.sqrt(_FULL_GRIDS * areas / max(areas.sum(), 1e-300))
    return dict(zip(splines, steps.clip(_COARSEST_GRID, _GRID).astype(int).tolist(), strict=True))


def _coordinates(tags: np.ndarray) -> np.ndarray:
    known, coordinates = sorted_nodes()
    return np.asarray(coordinates[np.searchsorted(known, tags)])


def _cad_size(dim: int, tag: int) -> float | None:
    """The length, area or volume of an entity. The built-in kernel does not know it."""
    occ = gmsh.model.occ
    return float(occ.getMass(dim, tag)) if (dim, tag) in occ.getEntities(dim) else None


def _meshed_size(dim: int, tag: int) -> float:
    """The area or volume of an entity's elements. gmsh's own figure takes them to be straight."""
    mesh, size = gmsh.model.mesh, 0.0
    for kind in mesh.getElementTypes(dim, tag):
        local, weights = mesh.getIntegrationPoints(kind, "Gauss3")
        density = mesh.getJacobians(kind, local, tag)[1].reshape(-1, len(weights))
        size += float(np.abs(density @ weights).sum())
    return size


def _of_curve(tag: int, rounding: float) -> Deviation | None:
    """Sample the drawn curve between the nodes of each element, and project it on the element."""
    model = gmsh.model
    (kind,), (elements,), (nodes,) = model.mesh.getElements(1, tag)
    nodes, breaks = _in_order_along(tag, nodes.reshape(len(elements), -1))
    weights = model.mesh.getBasisFunctions(kind, [-1, 0, 0, 0, 0, 0, 1, 0, 0], "Lagrange")[1]
    parabolas = weights.reshape(3, -1) @ _coordinates(nodes)
    if np.ptp(parabolas.reshape(-1, 3), axis=0).max() <= 1e4 * rounding:
        return None  # This curve is a point, as at the pole of a sphere.

    samples = 0
    if model.getType(1, tag) not in _PLAIN:
        samples = max(_PER_CURVE, _PER_POINT * len(model.getEntities(0)))
    curve = _Curve(tag, nodes=nodes, parabolas=parabolas, breaks=breaks)
    found, length = _sampled_curve(curve, samples, rounding)
    drawn_length = _cad_size(1, tag) if samples else None
    if drawn_length and drawn_length - length > _SAME_SIZE[1] * drawn_length:
        found, length = _sampled_curve(curve, 64 * samples, rounding)
        missing = drawn_length / length - 1
        if missing > _RIPPLE:
            found = replace(found, stretch=found.stretch + missing)
    return found


def _in_order_along(tag: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements of a curve in its own order, and its parameter at their ends."""
    model = gmsh.model
    (low,), (high,) = model.getParametrizationBounds(1, tag)
    own, coordinates, parameters = model.mesh.getNodes(1, tag)
    is_vertex = np.isin(own, nodes[:, :2])
    miss = np.inf
    if len(parameters) == len(own):
        misses = np.abs(model.getValue(1, tag, parameters) - coordinates).reshape(-1, 3)
        miss = misses[is_vertex].max(initial=0)
    if miss > 1e-9 * np.abs(coordinates).max(initial=0):
        parameters = model.getParametrization(1, tag, coordinates)  # as for an extruded mesh
    by_tag = dict(zip(own.tolist(), parameters.tolist(), strict=True))
    middles = [np.mean([by_tag[n] for n in row if n in by_tag] or [low]) for row in nodes.tolist()]
    breaks = np.concatenate([[low], np.sort(parameters[is_vertex]), [high]])
    return nodes[np.argsort(middles, kind="stable")], breaks


def _sampled_curve(curve: _Curve, samples: int, rounding: float) -> tuple[Deviation, float]:
    """The deviation of a curve from about so many samples, and the length of their polygon."""
    tag, nodes, parabolas, breaks = curve
    spans = np.diff(breaks)
    counts = np.maximum(_PER_ELEMENT, np.ceil(samples * spans / spans.sum())).astype(int)
    element = np.repeat(np.arange(len(counts)), counts + 1)
    starts = np.cumsum(counts + 1) - (counts + 1)
    share = (np.arange(len(element)) - starts[element]) / counts[element]
    drawn = gmsh.model.getValue(1, tag, breaks[element] + share * spans[element]).reshape(-1, 3)
    meshed = _nearest_on_parabolas(parabolas[element], drawn)
    if samples:
        meshed = _or_on_neighbours(parabolas, element, drawn, meshed)

    distances = np.linalg.norm(drawn - meshed, axis=1)
    same = element[1:] == element[:-1]
    drawn_steps = same * np.linalg.norm(np.diff(drawn, axis=0), axis=1)
    meshed_steps = same * np.linalg.norm(np.diff(meshed, axis=0), axis=1)
    size = np.bincount(element[1:], drawn_steps).clip(1e-300)
    stretched = (np.abs(drawn_steps - meshed_steps) - rounding / 10).clip(0)
    ends = drawn[np.column_stack([starts, starts + counts])]
    apart = np.linalg.norm(ends[:, :, None] - parabolas[:, None, ::2], axis=3)
    found = Deviation(
        dim=1,
        extent=float(np.linalg.norm(np.ptp(drawn, axis=0))),
        vertices=nodes[:, :2],
        centre=drawn[np.lexsort((-distances, element))[starts]],
        size=size,
        mean=np.bincount(element[1:], drawn_steps * distances[1:]) / size,
        farthest=np.maximum.reduceat(distances, starts),
        stretch=np.bincount(element[1:], stretched) / size,
        misfit=_BEYOND_CORNERS * apart.min(axis=2).max(axis=1),
    )
    return found, float(size.sum())


def _or_on_neighbours(
    parabolas: np.ndarray, element: np.ndarray, drawn: np.ndarray, meshed: np.ndarray
) -> np.ndarray:
    """The nearest points of the mesh, where a neighbouring element is nearer than a point's own.

    A spline through unevenly spaced points may run on past a node and then double back. Smaller
    cells would only follow it into that fold, which has no width.
    """
    for shift in (-1, 1):
        other = _nearest_on_parabolas(parabolas[(element + shift) % len(parabolas)], drawn)
        is_nearer = np.linalg.norm(drawn - other, axis=1) < np.linalg.norm(drawn - meshed, axis=1)
        meshed = np.where(is_nearer[:, None], other, meshed)
    return meshed


def _nearest_on_parabolas(parabolas: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the nearest one of the parabola through a start, a middle and an end."""
    start, middle, end = parabolas.swapaxes(0, 1)
    slope, bend = (end - start) / 2, (start + end) / 2 - middle
    position = np.zeros((len(points), 1))
    for _ in range(8):
        tangent = slope + 2 * position * bend
        miss = points - middle - position * (slope + position * bend)
        step = (miss * tangent).sum(axis=1) / (tangent**2).sum(axis=1).clip(1e-300)
        position = (position + step[:, None]).clip(-1, 1)
    return np.asarray(middle + position * (slope + position * bend))


def _of_surface(tag: int, steps: int) -> Deviation:
    kinds, _, all_nodes = gmsh.model.mesh.getElements(2, tag)
    low, high = np.reshape(gmsh.model.getBoundingBox(2, tag), (2, 3))
    parts = [
        _of_elements(tag, kind, nodes, steps) for kind, nodes in zip(kinds, all_nodes, strict=True)
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Deviation(dim=2, extent=float(np.linalg.norm(high - low)), **columns)


def _of_elements(tag: int, kind: int, nodes: np.ndarray, steps: int) -> dict[str, np.ndarray]:
    """The arrays of a `Deviation`, for the elements of one kind on a surface."""
    model = gmsh.model
    local, weights = model.mesh.getIntegrationPoints(kind, "Gauss4")
    _, density, x = model.mesh.getJacobians(kind, local, tag)
    nodes = nodes.reshape(len(density) // len(weights), -1)
    apart, parameters = _from_surface(tag, kind, nodes, local, x)
    _, _, _, _, at_nodes, count = model.mesh.getElementProperties(kind)
    corners = np.pad(at_nodes.reshape(-1, 2)[:count], ((0, 0), (0, 1))).ravel()
    at_corners = model.mesh.getJacobians(kind, corners, tag)[2]
    dx = np.abs(density.reshape(apart.shape) * weights)
    size = dx.sum(axis=1).clip(1e-300)
    bending = 2 * np.abs(np.nan_to_num(model.getCurvature(2, tag, parameters)))
    # The rule's points miss the edges, where an element is up to twice as far off.
    farthest = 1.5 * apart.max(axis=1)
    if model.getType(2, tag) not in _PLAIN:
        farthest = np.maximum(farthest, _from_drawn_surface(tag, kind, nodes, farthest, steps))
    # An area grows with the curvature times the distance, and with the square of its tilt.
    stretch = (dx * apart * bending.reshape(apart.shape)).sum(axis=1) / size
    return {
        "vertices": nodes[:, :3],
        "centre": x.reshape(len(size), -1, 3).mean(axis=1),
        "size": size,
        "mean": (dx * apart).sum(axis=1) / size,
        "farthest": farthest,
        "stretch": stretch + 2 * farthest**2 / size,
        "misfit": _BEYOND_CORNERS * _from_surface(tag, kind, nodes, corners, at_corners)[0].max(1),
    }


def _from_surface(
    tag: int, kind: int, nodes: np.ndarray, local: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the drawing of some points of each element, and its parameters there."""
    nearest, parameters = _nearest_on_surface(tag, kind, nodes, local, x)
    # The search may stop a little short along the surface, so only the normal part counts.
    apart = (nearest - x).reshape(-1, 3) * gmsh.model.getNormal(tag, parameters).reshape(-1, 3)
    return np.abs(np.nan_to_num(apart).sum(axis=1)).reshape(len(nodes), -1), parameters


def _nearest_on_surface(
    tag: int, kind: int, nodes: np.ndarray, local: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For points of some elements, the drawing's nearest points and their parameters.

    gmsh's own search is slow on splines. There the nodes' parameters give a point that is almost as
    near, except across a seam, where they jump.
    """
    model = gmsh.model
    if model.getType(2, tag) in _PLAIN:
        return tuple(model.getClosestPoint(2, tag, x))
    known, _, at_nodes = model.mesh.getNodes(2, tag, includeBoundary=True)
    if len(at_nodes) != 2 * len(known):
        return tuple(model.getClosestPoint(2, tag, x))
    order = np.argsort(known)
    at_nodes = at_nodes.reshape(-1, 2)[order[np.searchsorted(known[order], nodes)]]
    basis = model.mesh.getBasisFunctions(kind, local, "Lagrange")[1].reshape(-1, nodes.shape[1])
    parameters, points = (basis @ at_nodes).reshape(-1, 2), x.reshape(-1, 3)
    nearest = model.getValue(2, tag, parameters.ravel()).reshape(-1, 3)
    widths = np.ptp(points.reshape(len(nodes), -1, 3), axis=1).max(axis=1).repeat(len(basis))
    astray = ~(np.linalg.norm(nearest - points, axis=1) < _ASTRAY * widths)
    if astray.any():
        found, own = model.getClosestPoint(2, tag, points[astray].ravel())
        nearest[astray], parameters[astray] = found.reshape(-1, 3), own.reshape(-1, 2)
    return nearest.ravel(), parameters.ravel()


def _from_drawn_surface(
    tag: int, kind: int, nodes: np.ndarray, known: np.ndarray, steps: int
) -> np.ndarray:
    """For each element, the largest distance of a point of the drawing that is nearest to it."""
    from scipy.spatial import KDTree

    model, farthest = gmsh.model, np.zeros(len(nodes))
    if nodes.shape[1] != 6 or len(model.mesh.getElementTypes(2, tag)) > 1:
        return farthest  # Only curved triangles are used to follow a drawing.
    low, high = model.getParametrizationBounds(2, tag)
    ticks = (np.arange(steps) + 0.5) / steps
    parameters = low + np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * (high - low)
    drawn = model.getValue(2, tag, parameters.ravel()).reshape(-1, 3)
    triangles = _coordinates(nodes)
    spread = np.linalg.svd(drawn - drawn.mean(axis=0), compute_uv=False)
    if spread[-1] < 1e-12 * spread[0]:
        return farthest  # Many files hold a plane as a spline.
    count = min(8, len(nodes))
    near = KDTree(triangles.mean(axis=1)).query(drawn, k=range(1, count + 1))[1]
    distances = np.array([_to_triangles(kind, triangles[column], drawn) for column in near.T])
    element, distance = near[np.arange(len(near)), distances.argmin(axis=0)], distances.min(axis=0)

    # The grid also covers what was trimmed off the surface, which is slow to test for.
    for index in np.flatnonzero(distance > 2 * known[element]):
        is_farther = distance[index] > farthest[element[index]]
        if is_farther and model.isInside(2, tag, parameters[index], parametric=True):
            farthest[element[index]] = distance[index]
    return farthest


def _to_triangles(kind: int, triangles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The distance of each point from its own curved triangle, by Gauss and Newton's method."""
    basis, local = gmsh.model.mesh.getBasisFunctions, np.full((len(points), 3), [1 / 3, 1 / 3, 0])
    for _ in range(5):
        values = basis(kind, local.ravel(), "Lagrange")[1].reshape(len(points), 1, -1)
        miss = points - (values @ triangles)[:, 0]
        slopes = basis(kind, local.ravel(), "GradLagrange")[1].reshape(len(points), -1, 3)[..., :2]
        tangents = slopes.mT @ triangles
        local[:, :2] += np.linalg.solve(tangents @ tangents.mT, tangents @ miss[..., None])[..., 0]
        # A little beyond its edges, a triangle stands in for a neighbour that was not tried.
        local[:, :2] = local[:, :2].clip(-0.3, 1.3)
    return np.asarray(np.linalg.norm(miss, axis=1))


def _with_missing_sizes(dim: int, found: Deviations) -> Deviations:
    """Charge the rim of a surface or volume with any size that its distances do not explain."""
    model = gmsh.model
    for entity in [*model.getEntities(2), *(model.getEntities(3) if dim == 3 else [])]:
        elements = model.mesh.getElements(*entity)[1]
        rim = [(d, abs(tag)) for d, tag in model.getBoundary([entity], oriented=False)]
        suspects = [part for part in dict.fromkeys([entity, *rim]) if part in found]
        drawn = _cad_size(*entity) if suspects and len(elements) else None
        if not drawn:
            continue
        meshed = _meshed_size(*entity)
        explained = sum(
            found[part].size @ (found[part].stretch if part == entity else found[part].farthest)
            for part in suspects
        )
        missing = abs(drawn - meshed) - 2 * explained - _SAME_SIZE[entity[0]] * drawn
        if missing > 0:
            rim_size = sum(found[part].size.sum() for part in suspects)
            for part in suspects:
                own, share = found[part], missing / rim_size
                if part == entity:
                    found[part] = replace(own, stretch=own.stretch + share)
                else:
                    found[part] = replace(own, mean=own.mean + share, farthest=own.farthest + share)
    return found
