"""The public function for images. Importing this module starts neither MPI nor PETSc."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._image.summary import ImageResults
from .functions import _collective

if TYPE_CHECKING:
    from ..._system.parallel import Comm


def effective(
    array: Any,
    axes: str = "xyz",
    periodic: bool = False,
    spacing: Any = None,
    split: int = 1,
    tol: float | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
    comm: Comm | None = None,
) -> ImageResults:
    """Guaranteed intervals for the effective conductivity of an image or a rectilinear grid.

    Args:
        array: Conductivities, shaped (ny, nx) or (nz, ny, nx); 0 does not conduct. A tuple
            (kx, ky) or (kx, ky, kz) of such arrays gives a diagonal tensor. Only rank 0's is read.
        axes: The directions to solve for. In 2D, "xyz" means x and y.
        periodic: Whether the image is a periodic cell, which gives the full tensor. Otherwise each
            direction has fixed values on its two ends, and no flow through the sides.
        spacing: The size of a voxel: one number, or (dx, dy, dz), where each may be a list with a
            width for every layer.
        split: Into how many parts each voxel is divided along each axis.
        tol: Split further until each conductivity's half-width is at most this share of it.
        out: A folder for the results and the report. Without it, nothing is written.
        overwrite: Whether to start afresh in that folder.
        figures: Whether to write the report.
        comm: The ranks that make this call together; by default all.

    Returns:
        The results, with the answers in `best.outputs`. With `tol`, check `ok`.
    """
    with _collective(comm) as ranks:
        from ..._image.image import checked_image
        from ..._image.reading import Described
        from ..._image.run import ImageRequest, prepare, solve

        request = ImageRequest(
            axes=axes,
            periodic=periodic,
            split=split,
            tolerance=tol,
            out=None if out is None else Path(out),
            overwrite=overwrite,
            figures=figures,
        )
        prepared = prepare(ranks, lambda: Described(checked_image(array, spacing)), request)
        return solve(ranks, prepared)
