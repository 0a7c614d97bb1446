"""A plane through the middle of the image, for the report's pictures."""

import math

import numpy as np

from .lower import Flux
from .slab import Slab

# A picture cannot show more cells than this along a side.
_MOST_CELLS = 800


def section(slab: Slab, axis: int, flux: Flux | None) -> dict[str, np.ndarray] | None:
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
    density = np.zeros(conductivity.shape)
    if flux is not None:
        for other, part in enumerate(flux):
            centre = slab.with_previous(np.add, part, other)[index] / 2
            areas = np.broadcast_to(slab.face_areas(other), slab.shape)[index]
            density = np.hypot(density, centre / areas)
        lengths = [widths.sum() for widths in slab.widths]
        mean_flow = slab.total(flux[axis].sum()) / (len(slab.widths[axis]) + (not slab.periodic))
        if mean_flow > 0:
            density *= math.prod(lengths) / lengths[axis] / mean_flow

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
