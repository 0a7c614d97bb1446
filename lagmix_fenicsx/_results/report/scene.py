"""Stored fields as PyVista sees them, and rendering them to images."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..._mesh.base import row_ids
from ..comparison import METHODS
from .view import View

_PIXELS = 640
_MARGIN = 0.02
# A 2D domain that is more slender than this is stretched.
_MOST_SLENDER = 4
# So many arrows fit along the longest side, by dimension.
_ARROWS = {2: 22, 3: 10}
LINE_COLOUR = "#202020"


@dataclass(frozen=True)
class Colouring:
    """A scalar field with its colour scale."""

    values: str
    label: str
    colours: Any
    limits: tuple[float, float]
    logarithmic: bool = False


class Scene:
    """The fields of one case from all ranks. In 3D, a quarter of the domain is at first cut away.

    What is drawn is shifted and scaled to unit size, as rendering is in single precision.

    Attributes:
        low: The true coordinates of the bounding box's lower corner.
        extent: The true side lengths of the bounding box.
        box: Its side lengths as it is drawn.
        stretch: The factor by which a very flat 2D domain is drawn taller.
    """

    def __init__(self, path: Path):
        grid = pv.read(path)
        if not grid.n_cells:
            raise ValueError(f"{path.name} holds no cell")
        self.dim, self.cells = grid.get_cell(0).dimension, int(grid["cell"].max()) + 1
        self.low, self.extent = grid.points.min(axis=0), np.ptp(grid.points, axis=0)
        self._is_solved = "permeability" in grid.point_data
        self.anisotropic = self._is_solved and grid["permeability"].ndim == 2
        self.stretch = 1.0
        if self.dim == 2:
            ratio = self.extent[0] / self.extent[1]
            self.stretch = float(ratio / np.clip(ratio, 1 / _MOST_SLENDER, _MOST_SLENDER))
        stretching = np.array([1, self.stretch, 1])
        self._scale = stretching / (self.extent * stretching).max()
        self.box = self.extent * self._scale
        grid.points = (grid.points - self.low) * self._scale
        self.grid = grid
        self.view = View(cut=tuple(self.box[:2] / 2) if self.dim == 3 else None)

    def seen_from(self, view: View) -> "Scene":
        """The same 3D fields in another view."""
        if view == self.view:
            return self
        other = copy.copy(self)
        other.view = view
        for cached in ("surface", "edges", "_by_cell"):
            vars(other).pop(cached, None)
        return other

    @cached_property
    def surface(self) -> pv.PolyData:
        """What is drawn, with the speeds and the velocities' components as further fields."""
        if self.dim == 3:
            surface = _outer_faces(_without_cut(self.grid, self.view))
        else:
            surface = self.grid.extract_surface(algorithm="dataset_surface")
        if not self._is_solved:
            return surface
        for method in METHODS:
            velocity = np.asarray(surface[f"velocity_{method}"])
            surface.point_data[f"speed_{method}"] = np.linalg.norm(velocity, axis=1)
            for axis, letter in enumerate("xyz"[: self.dim]):
                surface.point_data[f"{letter}_{method}"] = velocity[:, axis].copy()
        if self.anisotropic:
            diagonal = np.asarray(surface["permeability"])[:, ::4]
            surface.point_data["permeability"] = diagonal.sum(axis=1) / self.dim
        return surface

    def limits(self, name: str) -> tuple[float, float]:
        """The range of a stored field in the whole domain, whatever part of it is drawn."""
        return float(self.grid[name].min()), float(self.grid[name].max())

    def to_view(self, points: np.ndarray, direction: bool = False) -> np.ndarray:
        """True positions or directions, as those of the drawn surface."""
        padded = np.zeros((*points.shape[:-1], 3))
        padded[..., : points.shape[-1]] = points
        return np.asarray((padded if direction else padded - self.low) * self._scale)

    def from_view(self, points: np.ndarray) -> np.ndarray:
        """The true positions of points of the drawn surface."""
        return np.asarray(points / self._scale + self.low)

    def in_image(self, points: np.ndarray) -> np.ndarray:
        """Where points of the drawn surface lie in the image, in the coordinates of `frame`."""
        if self.dim == 2:
            return self.from_view(points)[:, :2]
        return np.asarray((points - self.box / 2) @ self.view.screen_axes)

    def lifted(self, data: pv.PolyData, height: float = 4e-3) -> pv.PolyData:
        """Lines or arrows moved towards the eye, so that their own surface cannot hide them."""
        towards = np.array([0, 0, 1]) if self.dim == 2 else self.view.direction
        return data.translate(height * towards)

    @cached_property
    def edges(self) -> pv.PolyData:
        """The outlines of the mesh's cells, which share no points."""
        return self.surface.extract_feature_edges(
            20, non_manifold_edges=False, manifold_edges=False
        )

    @cached_property
    def _by_cell(self) -> pv.PolyData:
        return self.surface.point_data_to_cell_data().compute_cell_sizes(length=False, volume=False)

    def quantile(self, name: str, share: float) -> float:
        """The magnitude below which a field stays on this share of the drawn area."""
        sizes, areas = np.abs(self._by_cell[name]), self._by_cell["Area"]
        return float(np.quantile(sizes, share, weights=areas, method="inverted_cdf"))

    def populate(
        self, plotter: pv.Plotter, colouring: Colouring, edges: float, arrows: str | None
    ) -> None:
        """Put the coloured surface into a plotter, with the arrows of one method if it is named.

        `edges` is the opacity of the cells' outlines.
        """
        plotter.add_mesh(
            self.surface.copy(deep=False),
            scalars=colouring.values,
            cmap=colouring.colours,
            clim=colouring.limits,
            log_scale=colouring.logarithmic,
            lighting=self.dim == 3,
            ambient=0.6,
            diffuse=0.45,
            show_scalar_bar=not plotter.off_screen,
            scalar_bar_args={
                "title": colouring.label,
                "vertical": True,
                "height": 0.7,
                "position_x": 0.8,
                "position_y": 0.1,
            },
        )
        if edges:
            width = 1.6 if self.cells < 800 else 1
            plotter.add_mesh(
                self.lifted(self.edges),
                color=LINE_COLOUR,
                opacity=float(edges),
                line_width=width,
                lighting=False,
            )
        if arrows:
            self._add_arrows(plotter, arrows)

    def _add_arrows(self, plotter: pv.Plotter, method: str) -> None:
        spacing = 1 / _ARROWS[self.dim]
        centres = self._evenly_spread(spacing)
        probes = pv.PolyData(centres).sample(self.surface)
        velocity = np.asarray(probes[f"velocity_{method}"]) * self._scale
        speed = np.linalg.norm(velocity, axis=1)
        moving = speed > 1e-6 * speed.max(initial=0)
        if not moving.any():
            return
        arrows = 0.7 * spacing * velocity[moving] / speed[moving, None]
        tails = pv.PolyData(centres[moving] - arrows / 2)
        tails["flow"] = arrows
        shape = pv.Arrow(
            tip_length=0.4,
            tip_radius=0.16,
            shaft_radius=0.045,
            tip_resolution=6,
            shaft_resolution=6,
        )
        glyphs = tails.glyph(orient="flow", scale="flow", geom=shape)
        plotter.add_mesh(self.lifted(glyphs, height=0.04), color="white", lighting=False)

    def _evenly_spread(self, spacing: float) -> np.ndarray:
        """A lattice in 2D. In 3D, the face that is nearest to the middle of each of its boxes."""
        if self.dim == 2:
            ticks = [np.arange(spacing / 2, side, spacing) for side in self.box[:2]]
            return np.stack(np.meshgrid(*ticks, [0.0]), axis=-1).reshape(-1, 3)
        centres = self.surface.cell_centers().points
        centres = centres[np.argsort(np.linalg.norm(centres / spacing % 1 - 0.5, axis=1))]
        return np.asarray(centres[np.unique(centres // spacing, axis=0, return_index=True)[1]])

    def aim(self, plotter: pv.Plotter) -> None:
        """Look at the whole domain."""
        centre = self.box / 2
        eye, up = ((0, 0, 3), (0, 1, 0)) if self.dim == 2 else (self.view.eye, (0, 0, 1))
        plotter.camera_position = (centre + eye, centre, up)
        plotter.camera.parallel_projection = True
        plotter.camera.parallel_scale = (0.5 + _MARGIN) * self._seen[1]
        plotter.reset_camera_clipping_range()

    def render(self, plotter: pv.Plotter, fill: Callable[[], object]) -> np.ndarray:
        """An image of what `fill` puts into the plotter. It spans `frame` exactly."""
        plotter.clear_actors()
        longest = 1.6 * _PIXELS if self.wide else _PIXELS
        plotter.window_size = np.round(longest * self._seen / self._seen.max()).astype(int).tolist()
        fill()
        self.aim(plotter)
        plotter.render()
        return np.asarray(plotter.screenshot(return_img=True))

    def unhidden(self, plotter: pv.Plotter, points: np.ndarray) -> np.ndarray:
        """Which points of a 3D surface can be seen in the image that was last rendered."""
        depths = -np.asarray(plotter.get_image_depth())
        left, right, bottom, top = self.frame
        x, y = self.in_image(points).T
        rows = ((top - y) / (top - bottom) * depths.shape[0]).astype(int)
        columns = ((x - left) / (right - left) * depths.shape[1]).astype(int)
        own = (self.box / 2 + self.view.eye - points) @ self.view.direction
        return np.asarray(own < depths[rows, columns] + 0.01)

    @property
    def _seen(self) -> np.ndarray:
        """The width and the height of the bounding box in the image."""
        if self.dim == 2:
            return np.asarray(self.box[:2])
        return np.asarray(self.box @ np.abs(self.view.screen_axes))

    @property
    def wide(self) -> bool:
        return self.dim == 2 and self.aspect < 0.5

    @property
    def aspect(self) -> float:
        """Height over width of the image."""
        return float(self._seen[1] / self._seen[0])

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of the image. In 2D they are true coordinates."""
        if self.dim == 2:
            low, high = self.low - _MARGIN * self.extent, self.low + (1 + _MARGIN) * self.extent
        else:
            high = (0.5 + _MARGIN) * self._seen
            low = -high
        return low[0], high[0], low[1], high[1]


def _without_cut(grid: pv.UnstructuredGrid, view: View) -> pv.UnstructuredGrid:
    if view.cut is None:
        return grid
    towards_x, towards_y = np.sign(view.eye[:2])
    # Just off the edge, so that the cuts do not run along the facets of a regular mesh.
    origin = (view.cut[0] + 3e-4 * towards_x, view.cut[1] + 3e-4 * towards_y, 0)
    back, front = grid.clip((0, towards_y, 0), origin=origin, return_clipped=True)
    if not front.n_cells:
        return back
    return back.merge(front.clip((towards_x, 0, 0), origin=origin), merge_points=False)


def _outer_faces(grid: pv.UnstructuredGrid) -> pv.PolyData:
    """Cells share no points, so a face between two of them is there twice, and is removed."""
    faces = grid.extract_surface(algorithm="dataset_surface")
    ids = row_ids(np.round(faces.cell_centers().points * 2**20).astype(np.int64).clip(0))
    return faces.remove_cells(np.bincount(ids)[ids] > 1)
