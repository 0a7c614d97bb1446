"""Contours of the pressure, and streamlines between which equal amounts flow."""

import numpy as np
import pyvista as pv

from .outline import Outline
from .scene import Scene

_LEVELS, _TUBES, _SAMPLES = 16, 12, 4000


def contours(scene: Scene, name: str) -> pv.PolyData:
    """Evenly spaced contours of a field on the drawn surface."""
    values = scene.surface[name]
    return scene.surface.contour(
        np.linspace(values.min(), values.max(), _LEVELS + 1)[1:-1], scalars=name
    )


def streamlines(scene: Scene, outline: Outline) -> pv.PolyData:
    """In 2D, the streamlines from the boundary through which the most flows."""
    outer = outline.condition >= 0
    facets, inside = (scene.to_view(points[outer]) for points in (outline.facets, outline.inside))
    starts, steps = facets[:, :-1].reshape(-1, 3), np.diff(facets, axis=1).reshape(-1, 3)
    normals = np.cross(steps, [0, 0, 1])
    normals *= -np.sign(np.sum(normals * (np.repeat(inside, facets.shape[1] - 1, 0) - starts), 1))[
        :, None
    ]
    count = max(_SAMPLES // len(starts), 2)
    along = (np.arange(count) + 0.5) / count
    points = starts[:, None] + along[:, None] * steps[:, None] - 0.01 * normals[:, None]
    surface = scene.surface.copy(deep=False)
    surface["flow"] = scene.to_view(np.asarray(surface["velocity_mixed"]), direction=True)
    surface["flow"] /= max(np.abs(surface["flow"]).max(), 1e-300)
    probes = pv.PolyData(points.reshape(-1, 3)).sample(surface)
    outflow = np.sum(probes["flow"] * np.repeat(normals, count, axis=0), axis=1)
    sign = 1 if outflow.clip(0).sum() > -1.05 * outflow.clip(None, 0).sum() else -1
    # Seeds are spaced by the flow between them, in the order of their angle about the centre.
    offset = probes.points - surface.center
    order = np.argsort(np.arctan2(offset[:, 1], offset[:, 0]), kind="stable")
    running = np.cumsum((sign * outflow[order]).clip(0))
    if not running[-1] > 0:
        return pv.PolyData()
    seeds = probes.points[
        order[np.searchsorted(running, (np.arange(_TUBES) + 0.5) / _TUBES * running[-1])]
    ]
    return surface.streamlines_from_source(
        pv.PolyData(seeds),
        "flow",
        integrator_type=4,
        integration_direction="backward" if sign > 0 else "forward",
        interpolator_type="cell",
        step_unit="l",
        initial_step_length=1e-3,
        max_steps=6000,
        max_length=6.0,
        terminal_speed=1e-12,
        compute_vorticity=False,
    )


def lines(scene: Scene, data: pv.PolyData) -> list[np.ndarray]:
    """The lines of a 2D data set, in true coordinates."""
    if not data.n_lines:
        return []
    joined = data.clean(tolerance=1e-7).strip(join=True, max_length=100_000)
    points, cells, found, start = scene.from_view(joined.points)[:, :2], joined.lines, [], 0
    while start < len(cells):
        found.append(points[cells[start + 1 : start + 1 + cells[start]]])
        start += 1 + cells[start]
    return found
