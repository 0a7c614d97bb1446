"""Contours of the pressure, and streamlines between which equal amounts flow."""

from collections import defaultdict

import numpy as np
import pyvista as pv
from matplotlib import ticker

from .outline import Outline
from .scene import Colouring, Scene

_MOST_LEVELS = 15
STREAMLINES = 12
# The flow through the boundary is sampled at about so many points.
_SAMPLES = 4000
# They lie inside by this share of their facet's length.
_INSET = 0.01


def levels(scene: Scene, colouring: Colouring) -> np.ndarray:
    """Round values at equal steps, strictly inside a field's range. A constant field has none."""
    low, high = scene.limits(colouring.values)
    if high - low < 1e-3 * np.ptp(colouring.limits):
        return np.zeros(0)
    locator = ticker.MaxNLocator(_MOST_LEVELS, steps=[1, 2, 2.5, 5, 10])
    values, margin = np.asarray(locator.tick_values(low, high)), 0.01 * (high - low)
    return np.asarray(values[(values > low + margin) & (values < high - margin)])


def contours(scene: Scene, colouring: Colouring) -> pv.PolyData:
    """The contours of a field on the drawn surface."""
    values = levels(scene, colouring)
    if not len(values):
        return pv.PolyData()
    return scene.surface.contour(values, scalars=colouring.values)


def streamlines(scene: Scene, outline: Outline) -> pv.PolyData:
    """In 2D, streamlines that cross the boundary at equal steps of the flow through it."""
    surface = scene.surface.copy(deep=False)
    surface["flow"] = scene.to_view(np.asarray(surface["velocity_mixed"]), direction=True)
    surface["flow"] /= max(np.abs(surface["flow"]).max(), 1e-300)
    points, normals = _boundary_samples(scene, outline)
    outflow = np.sum(pv.PolyData(points).sample(surface)["flow"] * normals, axis=1)
    if outline.axisymmetric:  # Each sample stands for a ring.
        outflow *= scene.from_view(points)[:, 0]

    # Lines start where the flow enters, unless a source makes clearly more of it leave.
    from_outlets = outflow.clip(min=0).sum() > -1.05 * outflow.clip(max=0).sum()
    flows = (outflow if from_outlets else -outflow).clip(min=0)
    if not flows.sum() > 0:
        return pv.PolyData()
    return surface.streamlines_from_source(
        pv.PolyData(_seeds(points, flows)),
        "flow",
        integrator_type=4,
        integration_direction="backward" if from_outlets else "forward",
        interpolator_type="cell",
        step_unit="l",
        initial_step_length=1e-3,
        max_steps=6000,
        max_length=6.0,
        terminal_speed=1e-12,
        compute_vorticity=False,
    )


def _boundary_samples(scene: Scene, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """Points along the boundary, just inside it, and outward normals as long as their segments."""
    outer = outline.condition >= 0
    facets = _in_order(scene.to_view(outline.facets[outer]), scene.to_view(outline.inside[outer]))
    starts, steps = facets[:, :-1].reshape(-1, 1, 3), np.diff(facets, axis=1).reshape(-1, 1, 3)
    normals = np.cross(steps, [0, 0, 1])
    count = max(_SAMPLES // len(starts), 2)
    along = (np.arange(count)[:, None] + 0.5) / count
    points = starts + along * steps - _INSET * normals
    return points.reshape(-1, 3), np.repeat(normals, count, axis=1).reshape(-1, 3)


def _in_order(facets: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The facets as they follow each other round the boundary, with the domain on their left."""
    turn = np.cross(facets[:, -1] - facets[:, 0], inside - facets[:, 0])[:, 2]
    facets = np.where(turn[:, None, None] > 0, facets, facets[:, ::-1])
    starts, ends = (list(map(tuple, facets[:, end].round(9).tolist())) for end in (0, -1))
    starting_at = defaultdict(list)
    for index, start in enumerate(starts):
        starting_at[start].append(index)
    order = []
    for corner in sorted(starting_at):  # Each loop is followed from its lowest left corner.
        here = corner
        while starting_at[here]:
            order.append(starting_at[here].pop())
            here = ends[order[-1]]
    return np.asarray(facets[order])


def _seeds(points: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """The points at equal steps of the flow."""
    running = np.cumsum(flows)
    shares = (np.arange(STREAMLINES) + 0.5) / STREAMLINES
    return np.asarray(points[np.searchsorted(running, shares * running[-1])])


def lines(scene: Scene, data: pv.PolyData) -> list[np.ndarray]:
    """The lines of a 2D data set, in true coordinates."""
    if not data.n_lines:
        return []
    joined = data.clean(tolerance=1e-7).strip(join=True, max_length=100_000)
    points, cells = scene.in_image(joined.points), joined.lines
    found, start = [], 0
    while start < len(cells):  # Each line is stored as its length, and then its points.
        end = start + 1 + cells[start]
        found.append(points[cells[start + 1 : end]])
        start = end
    return found
