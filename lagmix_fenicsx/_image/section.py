"""A plane through the middle of the image, for the report's pictures."""

import math

import numpy as np

from .lower import FaceFlows
from .slab import Slab

# A picture cannot show more cells than this along a side.
_MOST_CELLS = 800


def section(slab: Slab, axis: int, flux: FaceFlows | None) -> dict[str, np.ndarray] | None:
    """On rank 0, a plane that holds the axis of the flow. Its arrays are indexed [row, column].

    The flux density is a multiple of its mean over a cross-section of the image.
    """
    shown = "xz" if slab.names[axis] == "z" else "xy"
    picked = []
    for name, widths in zip(slab.names, slab.widths, strict=True):
        count = len(widths)
        every = np.arange(0, count, math.ceil(count / _MOST_CELLS))
        picked.append(every if name in shown else np.array([count // 2]))
    is_own = (picked[0] >= slab.start) & (picked[0] < slab.start + slab.shape[0])
    index = np.ix_(picked[0][is_own] - slab.start, *picked[1:])

    conductivity = slab.along(axis)[index] * slab.unit
    density = _flux_density(slab, axis, flux, index) if flux else np.zeros(conductivity.shape)

    parts = slab.comm.gather(np.array([conductivity, density]))
    if parts is None:
        return None
    columns, rows = (slab.names.index(name) for name in shown)
    whole = np.moveaxis(np.concatenate(parts, axis=1), [1 + rows, 1 + columns], [1, 2])
    planes = whole.reshape(whole.shape[:3])

    def edges(other: int) -> np.ndarray:
        ticks = np.concatenate([[0], np.cumsum(slab.widths[other])]) * slab.length_unit
        return np.append(ticks[picked[other]], ticks[-1])

    return {
        "names": np.array(list(shown)),
        "column_edges": edges(columns),
        "row_edges": edges(rows),
        "conductivity": planes[0],
        "flux": planes[1],
    }


def _flux_density(
    slab: Slab, axis: int, flux: FaceFlows, index: tuple[np.ndarray, ...]
) -> np.ndarray:
    """The size of the flux density at the centres of some cells, as a multiple of its mean."""
    components = []
    for other, part in enumerate(flux):
        centre = slab.with_previous(np.add, part, other)[index] / 2
        components.append(centre / np.broadcast_to(slab.face_areas(other), slab.shape)[index])
    layers_of_faces = len(slab.widths[axis]) + (0 if slab.periodic else 1)
    flow = slab.total(flux[axis].sum()) / layers_of_faces
    area = math.prod(widths.sum() for other, widths in enumerate(slab.widths) if other != axis)
    density = np.hypot.reduce(components, initial=0.0)
    return np.asarray(density * area / flow if flow > 0 else density)
