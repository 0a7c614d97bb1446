"""Meshing again and again until curved cells lie close to the drawing, and the gap that is left."""

import math
from dataclasses import dataclass, field

import gmsh
import numpy as np

from ...._mesh.base import Gap
from ...._system.errors import InputError, shorten
from . import entities
from .deviation import Deviation, Deviations, deviations

# By dimension of the model: however loose the request, an element lies within this share of its
# width from the drawing, so that the gap's effect is of first order. In 3D facets are costly.
_NEAR = {2: 5e-4, 3: 5e-3}
# No size is small enough for that at the tip of a cone. So a facet counts as at least this share of
# its surface wide.
_TIP = 0.05
# By dimension of the model, the most curved facets that are made. gmsh takes a minute for these.
_MOST_FACETS = {2: 12_000, 3: 30_000}
_ROUNDS = 10
# Two rounds have gained if they bring the worst element to this share of its distance.
_LEAST_GAIN = 0.8
# The gap of a quadratic element falls like its width to the power 3, or 4 on a circle.
_RATE = 3.5
# A new width is this share of the one that should just do, and at least this share of the old one.
_MARGIN, _LEAST_SHARE = 0.8, 1 / 16
# A whole curve or surface gets the width of its worst element, unless that is below this share of
# its median. Then the worst ones get spots of small cells around them, up to so many.
_EVEN, _MOST_SPOTS = 0.3, 400
# An element with a corner beside the drawing stays so many times as wide as that misfit.
_PER_MISFIT = 8
# Widths within this factor are alike.
_ALIKE = 1.1
# Cells grow by this much for each unit of distance from the curves.
_GROWTH = 0.7
# A cell is valid if its Jacobian stays above this share of the straight cell's. So many rounds try
# to mend invalid cells by smaller ones. A cusp defies that, so afterwards they are straightened.
_VALID, _ROUNDS_TO_MEND = 0.05, 2
# What is tried when gmsh fails. Mostly the flat facets of two curved faces have crossed.
_REMEDIES: tuple[dict[str, float], ...] = (
    {"Algorithm": 1, "AngleToleranceFacetOverlap": 1e-3},
    {"MeshSizeFromCurvature": 12},
    {"MeshSizeFactor": 0.7, "Algorithm": 5},
    {"MeshSizeFromCurvature": 24, "MeshSizeFactor": 0.8},
    {"MeshSizeFromCurvature": 16, "MeshSizeFactor": 0.5, "Algorithm": 1},
    {"MeshSizeFromCurvature": 20, "Algorithm": 1, "Algorithm3D": 10},
    {"MeshSizeFromCurvature": 48, "MeshSizeFactor": 0.9, "Algorithm": 1},
    {"MeshSizeFactor": 0.25},
)
# Curvature is infinite at the tip of a cone, so it sets no size below this share of the model's.
_FINEST = 1e-3
# The ends of the edge of each second-order node, in gmsh's order.
_EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [2, 3], [1, 3]])
_CURVED_SIMPLEX = {2: 9, 3: 11}


@dataclass
class _Sizes:
    """The cell sizes that have been asked of gmsh.

    Attributes:
        largest: The longest edge of the mesh as it was scripted.
        of_entities: The width of the elements on some curves and surfaces.
        spots: A centre, a radius and a width for each place that needs smaller cells.
        factor: A factor on all sizes, which alone refines the built-in kernel's transfinite curves.
    """

    largest: float
    of_entities: dict[tuple[int, int], float] = field(default_factory=dict)
    spots: list[tuple[np.ndarray, float, float]] = field(default_factory=list)
    factor: float = 1.0

    @property
    def finest(self) -> float:
        """The smallest of all these sizes."""
        widths = [*self.of_entities.values(), *(width for _, _, width in self.spots)]
        return min([_FINEST * self.largest, *widths])

    def add_spots(self, centres: np.ndarray, radii: np.ndarray, widths: np.ndarray) -> bool:
        """Add those spots that no other one serves already, and say if there were any."""
        count = len(self.spots)
        for index in np.argsort(widths, kind="stable"):
            if len(self.spots) >= _MOST_SPOTS:
                break
            centre, width = centres[index], widths[index]
            served = (
                w + _GROWTH * max(np.linalg.norm(centre - c) - r, 0) for c, r, w in self.spots
            )
            if min(served, default=np.inf) > 1.1 * width:
                self.spots.append((centre, float(radii[index]), float(width)))
        return len(self.spots) > count


def mesh(gap: float | None, flat: set[entities.Entity]) -> Deviations:
    """Mesh as scripted or, given a relative gap, with curved cells so close to the drawing.

    The flat entities are those that any mesh follows.

    Returns:
        How far the mesh is from the drawing. The limit on facets may have kept it farther.
    """
    model, dim = gmsh.model, gmsh.model.getDimension()
    if dim < 2:
        return {}
    if not len(model.mesh.getElementTypes(dim)):
        _generate(dim)
    found = deviations(dim, flat)
    if gap is None or not found:
        return found

    _set_options(ElementOrder=2, SecondOrderLinear=0, SecondOrderIncomplete=0)
    try:
        model.mesh.setOrder(1)
        model.mesh.setOrder(2)
    except Exception:  # gmsh raises plain exceptions, here if two curves have one single edge.
        model.mesh.clear()
        _generate(dim)
    sizes = _Sizes(largest=model.mesh.getElementQualities(_cells(dim), "maxEdge").max())
    worst: list[float] = []
    for attempt in range(_ROUNDS + 1):
        if attempt >= _ROUNDS_TO_MEND:
            _straighten_invalid_cells(dim)
        found = deviations(dim, flat)
        must_mesh = _ask_for_finer(sizes, found, gap, dim)
        must_mesh |= attempt < _ROUNDS_TO_MEND and _ask_to_mend(dim, sizes)
        is_simplicial = list(model.mesh.getElementTypes(dim)) == [_CURVED_SIMPLEX[dim]]
        worst.append(max((_excess(part, gap, dim).max() for part in found.values()), default=0))
        # In 3D a round is costly, and a tip or a cusp may defy all of them. Straightening widens
        # the gap, so only the rounds that had it are compared.
        compared = worst[_ROUNDS_TO_MEND:]
        is_stuck = dim == 3 and len(compared) > 2 and compared[-1] > _LEAST_GAIN * compared[-3]
        if (
            attempt == _ROUNDS
            or is_stuck
            or not (must_mesh or (attempt == 0 and not is_simplicial))
        ):
            break
        _mesh_again(dim, sizes, found)
    return deviations(dim, flat) if _straighten_invalid_cells(dim) else found


def _cells(dim: int) -> np.ndarray:
    return np.concatenate(gmsh.model.mesh.getElements(dim)[1])


def _set_options(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _excess(part: Deviation, gap: float, dim: int) -> np.ndarray:
    """The factor by which each element is too far from the drawing."""
    width = np.maximum(part.width, _TIP * part.extent) if part.dim == 2 else part.width
    return np.maximum(part.relative / gap, part.avoidable / (_NEAR[dim] * width)).clip(1e-30)


def _ask_for_finer(sizes: _Sizes, found: Deviations, gap: float, dim: int) -> bool:
    """Lower the sizes where elements are too far off, and say whether any were lowered."""
    wanted = {
        entity: (
            part.width * (_MARGIN * _excess(part, gap, dim) ** (-1 / _RATE)).clip(_LEAST_SHARE)
        )
        for entity, part in found.items()
    }
    facets = sum(
        np.sum((part.width / wanted[entity]).clip(1) ** part.dim) for entity, part in found.items()
    )
    coarser = max(facets / _MOST_FACETS[dim], 1) ** (1 / (dim - 1))

    changed, stuck = False, 1.0
    for entity, part in found.items():
        widths = np.maximum(coarser * wanted[entity], _PER_MISFIT * part.misfit)
        widths = np.minimum(widths, sizes.largest)
        failing = (_excess(part, gap, dim) > 1) & (widths < 0.95 * part.width)
        if not failing.any():
            continue
        before = sizes.of_entities.get(entity, np.inf)
        if part.width.mean() > 1.5 * before:
            stuck = min(stuck, widths.min() / part.width.max())
        median = np.quantile(widths, 0.5, weights=part.size, method="inverted_cdf")
        width = max(widths[failing].min(), _EVEN * median)
        if width < 0.95 * before and width < 0.95 * part.width.max():
            sizes.of_entities[entity], changed = width, True
        local = failing & (widths < min(width, before))
        changed |= sizes.add_spots(part.centre[local], part.width[local] / 2, widths[local])
    sizes.factor *= stuck
    return changed or stuck < 1


def _invalid_cells(dim: int) -> np.ndarray:
    """The node tags of the curved simplices whose Jacobian is too small somewhere."""
    cells, nodes = gmsh.model.mesh.getElementsByType(_CURVED_SIMPLEX[dim])
    if not len(cells):
        return np.zeros((0, 0), dtype=int)
    is_invalid = ~(gmsh.model.mesh.getElementQualities(cells, "minSJ") > _VALID)
    return np.asarray(nodes.reshape(len(cells), -1)[is_invalid])


def _ask_to_mend(dim: int, sizes: _Sizes) -> bool:
    nodes = _invalid_cells(dim)
    if not len(nodes):
        return False
    if dim == 3 and not gmsh.option.getNumber("Mesh.OptimizeNetgen"):
        # Most are flat cells with two facets on the surface, which Netgen's optimiser removes.
        _set_options(OptimizeNetgen=1)
        return True
    x = np.array([[gmsh.model.mesh.getNode(tag)[0] for tag in row] for row in nodes.tolist()])
    widths = np.linalg.norm(np.ptp(x, axis=1), axis=1)
    return sizes.add_spots(x.mean(axis=1), widths / 2, widths / 3)


def _straighten_invalid_cells(dim: int) -> bool:
    """Move the edge nodes of invalid cells toward their chords, and say if there were any."""
    mesh = gmsh.model.mesh
    for attempt in range(30):
        invalid = _invalid_cells(dim)
        if not len(invalid):
            return attempt > 0
        kept = 0.5 if attempt < 3 else 0.0
        for row in invalid.tolist():
            for tag, ends in zip(row[dim + 1 :], _EDGES, strict=False):
                x, parameters, *_ = mesh.getNode(tag)
                chord = (mesh.getNode(row[ends[0]])[0] + mesh.getNode(row[ends[1]])[0]) / 2
                mesh.setNode(tag, chord + kept * (x - chord), parameters)
    return True


def _mesh_again(dim: int, sizes: _Sizes, found: Deviations) -> None:
    """Drop the script's demands on cell sizes and types, and mesh with our own sizes."""
    model, factor = gmsh.model, sizes.factor
    model.mesh.removeConstraints()
    by_curvature = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") > 0
    _set_options(
        MeshSizeMin=sizes.finest / (2 * factor) * by_curvature,
        MeshSizeMax=sizes.largest / factor,
        MeshSizeFactor=factor,
        MeshSizeExtendFromBoundary=0,
        RecombineAll=0,
        SubdivisionAlgorithm=0,
        HighOrderOptimize=0,
        FlexibleTransfinite=1,
        LcIntegrationPrecision=1e-4,
    )
    far = 2 * sizes.largest
    # gmsh asks every field for every point, so entities with about one width share a field.
    alike: dict[tuple[int, int, int], list[tuple[int, float]]] = {}
    for (own_dim, tag), width in sizes.of_entities.items():
        # The distance is that from sample points, which must lie closer together than the nodes.
        size = found[own_dim, tag].size.sum() if (own_dim, tag) in found else 0
        sampling = 20 + int((8 if own_dim == 1 else 5) * size ** (1 / own_dim) / width)
        steps = math.ceil(math.log(sampling, _ALIKE)), math.floor(math.log(width, _ALIKE))
        alike.setdefault((own_dim, *steps), []).append((tag, width))
    limits = []
    for (own_dim, sampling_steps, _), members in alike.items():
        tags, widths_of_tags = zip(*members, strict=True)
        width = min(widths_of_tags)
        distance = _field("Distance", Sampling=int(_ALIKE**sampling_steps))
        model.mesh.field.setNumbers(
            distance, "CurvesList" if own_dim == 1 else "SurfacesList", tags
        )
        limits.append(
            _field(
                "Threshold",
                InField=distance,
                SizeMin=width / factor,
                DistMin=width / 2,
                SizeMax=(width + far) / factor,
                DistMax=width / 2 + far / _GROWTH,
            )
        )
    for centre, radius, width in sizes.spots:
        place = dict(zip(("XCenter", "YCenter", "ZCenter"), centre.tolist(), strict=True))
        widths = {"VIn": width / factor, "VOut": (width + far) / factor}
        limits.append(_field("Ball", Radius=radius, Thickness=far / _GROWTH, **place, **widths))
    smallest = _field("Min")
    model.mesh.field.setNumbers(smallest, "FieldsList", limits)
    model.mesh.field.setAsBackgroundMesh(smallest)
    model.mesh.clear()
    _generate(dim, finest=sizes.finest)


def _generate(dim: int, finest: float = math.inf) -> None:
    """Mesh the model. If gmsh fails, try other sizes and algorithms, and keep those that work.

    `finest` is the smallest cell size that has been asked for.
    """
    # After raising an exception, gmsh would refuse to mesh again. So it only stops at an error.
    gmsh.option.setNumber("General.AbortOnError", 1)
    failures, views = [], set(gmsh.view.getTags())
    for remedy in ({}, *_REMEDIES):
        before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in remedy}
        _set_options(**remedy)
        if "MeshSizeFactor" in remedy:
            _set_options(MeshSizeFactor=before["MeshSizeFactor"] * remedy["MeshSizeFactor"])
        if "MeshSizeFromCurvature" in remedy:
            _set_options(MeshSizeMin=min(finest / 2, _FINEST * entities.diagonal()))
        gmsh.logger.stop()
        gmsh.logger.start()
        gmsh.model.mesh.generate(dim)
        if not (failure := _failure(dim)):
            gmsh.option.setNumber("General.AbortOnError", 2)
            return
        failures.append(failure)
        gmsh.model.mesh.clear()
        for view in set(gmsh.view.getTags()) - views:  # gmsh draws where it failed.
            gmsh.view.remove(view)
        _set_options(**before)
    raise InputError(
        f"gmsh cannot mesh it with any of {len(failures)} sizes and algorithms "
        f"({shorten(failures[0], 200)}); look for faces that cross or nearly touch, and mend them "
        "or join them with snap"
    )


def _failure(dim: int) -> str:
    """What went wrong in meshing, if anything did."""
    model = gmsh.model
    for line in gmsh.logger.get():
        if line.startswith("Error"):
            return " ".join(line.partition(":")[2].split())
    for entity in model.getEntities(dim):
        if not len(model.mesh.getElementTypes(*entity)):
            return f"no cells were made in the {'volume' if dim == 3 else 'surface'} {entity[1]}"
    return ""


def _field(kind: str, **settings: float) -> int:
    tag = gmsh.model.mesh.field.add(kind)
    for name, value in settings.items():
        gmsh.model.mesh.field.setNumber(tag, name, value)
    return int(tag)


def gaps_by_cell(
    dim: int, found: Deviations, elements: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """The columns of `Gap` for some cells, which have the given tags and node tags."""
    gap = Gap(*np.zeros((len(Gap._fields), len(nodes))))
    qualities = gmsh.model.mesh.getElementQualities
    for own_dim in sorted({part.dim for part in found.values()}):
        parts = [part for part in found.values() if part.dim == own_dim]
        cells, which = _holding(nodes, np.concatenate([part.vertices for part in parts]))
        size, distance, stretch, farthest, relative = (
            np.concatenate([getattr(part, name) for part in parts])[which]
            for name in ("size", "distance", "stretch", "farthest", "relative")
        )
        volumes = np.abs(qualities(elements[cells], "volume")).clip(1e-300)
        if own_dim == dim - 1:
            np.add.at(gap.swept, cells, size * distance / volumes)
            np.maximum.at(gap.distance, cells, distance)
        else:
            # An edge that moves within a face changes the areas of the facets on both its sides.
            strain = distance * qualities(elements[cells], "maxEdge") ** 2 / (6 * volumes)
            np.add.at(gap.strain, cells, strain)
            stretch = 2 * strain
        largest = np.zeros(len(nodes))
        np.maximum.at(largest, cells, stretch)
        gap.stretch[:] += largest
        np.maximum.at(gap.farthest, cells, farthest)
        np.maximum.at(gap.relative, cells, relative)
    return np.column_stack(gap)


def _holding(nodes: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a cell and an element whose vertices are all among the cell's nodes."""
    order = np.argsort(nodes, axis=None)
    tags = nodes.ravel()[order]
    first = np.searchsorted(tags, vertices[:, 0], side="left")
    counts = np.searchsorted(tags, vertices[:, 0], side="right") - first
    which = np.repeat(np.arange(len(vertices)), counts)
    slots = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    cells = order[slots] // nodes.shape[1]
    has_all = np.all((nodes[cells, :, None] == vertices[which, None]).any(axis=1), axis=1)
    return cells[has_all], which[has_all]
