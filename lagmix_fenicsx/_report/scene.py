"""Stored fields as PyVista sees them, and rendering them to images."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from .._mesh.base import row_ids

_PIXELS = 640
_ARROWS = 22
_MARGIN = 0.02
_EYE = (1.9, -2.6, 1.7)


def screen_axes() -> np.ndarray:
    """Where the x, y and z axes point in a 3D image."""
    right = np.cross((0, 0, 1), _EYE)
    basis = np.array([right, np.cross(_EYE, right)])
    return np.asarray((basis / np.linalg.norm(basis, axis=1, keepdims=True)).T)


@dataclass(frozen=True)
class Colouring:
    """A scalar field with its colour scale."""

    values: str
    label: str
    colours: Any
    limits: tuple[float, float]
    logarithmic: bool = False


class Scene:
    """The fields of one case from all ranks. In 3D, a quarter of the domain is cut away.

    Attributes:
        surface: What is drawn, shifted and scaled to unit size, as rendering is single precision.
        low: The true coordinates of the bounding box's lower corner.
        extent: The true side lengths of the bounding box.
        stretch: The factor by which a very flat 2D domain is drawn taller.
    """

    def __init__(self, path: Path):
        grid = pv.read(path)
        if not grid.n_cells:
            raise ValueError(f"{path.name} holds no cell")
        dim = grid.get_cell(0).dimension
        self.dim, self.cells = dim, int(grid["cell"].max()) + 1
        self.low, self.extent = grid.points.min(axis=0), np.ptp(grid.points, axis=0)
        ratio = self.extent[0] / self.extent[1]
        self.stretch = 1.0 if dim == 3 else float(ratio / np.clip(ratio, 1 / 4, 4))
        self._scale = np.array([1, self.stretch, 1]) / (self.extent * [1, self.stretch, 1]).max()
        self._box = self.extent * self._scale
        self._seen = self._box[:2] if dim == 2 else self._box @ np.abs(screen_axes())
        grid.points = (grid.points - self.low) * self._scale
        self.surface = (
            self._cut(grid) if dim == 3 else grid.extract_surface(algorithm="dataset_surface")
        )
        for method in ("lagrange", "mixed"):
            velocity = np.asarray(self.surface[f"velocity_{method}"])
            self.surface.point_data[f"speed_{method}"] = np.linalg.norm(velocity, axis=1)
            for axis, letter in enumerate("xyz"[:dim]):
                self.surface.point_data[f"{letter}_{method}"] = velocity[:, axis].copy()
        if (k := np.asarray(self.surface["permeability"])).ndim == 2:
            self.surface.point_data["permeability"] = k[:, ::4].sum(axis=1) / dim
        self.anisotropic = k.ndim == 2

    def to_view(self, points: np.ndarray, direction: bool = False) -> np.ndarray:
        """True positions or directions, as those of the drawn surface."""
        padded = np.pad(points, [*[(0, 0)] * (points.ndim - 1), (0, 3 - points.shape[-1])])
        return np.asarray((padded if direction else padded - self.low) * self._scale)

    def from_view(self, points: np.ndarray) -> np.ndarray:
        """The true positions of points of the drawn surface."""
        return np.asarray(points / self._scale + self.low)

    def lifted(self, lines: pv.PolyData) -> pv.PolyData:
        """Lines moved towards the camera, so that their own surface cannot hide them."""
        return lines.translate((0, 0, 1e-3) if self.dim == 2 else np.multiply(_EYE, 1.5e-3))

    def _cut(self, grid: pv.UnstructuredGrid) -> pv.PolyData:
        """The faces that show once the quarter nearest to the camera is cut away."""
        # Just off the centre, so that the cuts do not run along the facets of a regular mesh.
        centre = 0.5003 * self._box
        back, front = grid.clip("-y", origin=centre, return_clipped=True)
        kept = (
            back.merge(front.clip("x", origin=centre), merge_points=False)
            if front.n_cells
            else back
        )
        faces = kept.extract_surface(algorithm="dataset_surface")
        # Cells share no points, so a face between two of them is there twice.
        ids = row_ids(np.round(faces.cell_centers().points * 2**20).astype(np.int64).clip(0))
        return faces.remove_cells(np.bincount(ids)[ids] > 1)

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

    def arrows(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spread positions, and the direction of the flow there."""
        centres = self.surface.cell_centers().points
        spacing = 1 / (_ARROWS if self.dim == 2 else 10)
        if self.dim == 2:
            axes = [np.arange(spacing / 2, side, spacing) for side in self._box[:2]]
            centres = np.stack(np.meshgrid(*axes, [0.0]), axis=-1).reshape(-1, 3)
        else:
            offset = np.linalg.norm(centres / spacing % 1 - 0.5, axis=1)
            order = np.argsort(offset)
            centres = centres[
                order[np.unique(centres[order] // spacing, axis=0, return_index=True)[1]]
            ]
        probe = pv.PolyData(centres).sample(self.surface)
        velocity = np.asarray(probe[f"velocity_{method}"]) * self._scale
        speed = np.linalg.norm(velocity, axis=1)
        moving = speed > 1e-6 * speed.max(initial=0)
        return centres[moving], 0.7 * spacing * velocity[moving] / speed[moving, None]

    def populate(
        self, plotter: pv.Plotter, colouring: Colouring, edges: bool, arrows: str | None
    ) -> None:
        """Put the coloured surface into a plotter."""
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
            scalar_bar_args={"vertical": True, "height": 0.7, "position_x": 0.8, "position_y": 0.1},
        )
        if edges:
            lines = self.lifted(self.edges)
            plotter.add_mesh(
                lines, color="#202020", line_width=1.6 if self.cells < 800 else 1, lighting=False
            )
        if arrows and len((found := self.arrows(arrows))[0]):
            lift = (0, 0, 0.01) if self.dim == 2 else np.multiply(_EYE, 0.012)
            start = pv.PolyData(found[0] - found[1] / 2 + lift)
            start["flow"] = found[1]
            shape = pv.Arrow(
                tip_length=0.4,
                tip_radius=0.16,
                shaft_radius=0.045,
                tip_resolution=6,
                shaft_resolution=6,
            )
            plotter.add_mesh(
                start.glyph(orient="flow", scale="flow", geom=shape), color="white", lighting=False
            )

    def aim(self, plotter: pv.Plotter) -> None:
        """Look at the whole domain: from above in 2D, and at the cut corner in 3D."""
        centre = self._box / 2
        eye, up = ((0, 0, 3), (0, 1, 0)) if self.dim == 2 else (_EYE, (0, 0, 1))
        plotter.camera_position = (centre + eye, centre, up)
        plotter.camera.parallel_projection = True
        plotter.camera.parallel_scale = (0.5 + _MARGIN) * self._seen[1]
        plotter.reset_camera_clipping_range()

    def render(self, plotter: pv.Plotter, fill: Callable[[], None]) -> np.ndarray:
        """An image of what `fill` puts into the plotter. In 2D it spans `frame` exactly."""
        plotter.clear_actors()
        shape = self._seen / self._seen.max()
        plotter.window_size = (
            np.round(_PIXELS * (1.6 if self.wide else 1) * shape).astype(int).tolist()
        )
        fill()
        self.aim(plotter)
        plotter.render()
        return np.asarray(plotter.screenshot(return_img=True))

    @property
    def wide(self) -> bool:
        return self.dim == 2 and self.aspect < 0.5

    @property
    def aspect(self) -> float:
        """Height over width of the image."""
        return float(self._seen[1] / self._seen[0])

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of a 2D image, in true coordinates."""
        low, high = self.low - _MARGIN * self.extent, self.low + (1 + _MARGIN) * self.extent
        return low[0], high[0], low[1], high[1]
