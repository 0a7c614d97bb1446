"""The report of an image: its intervals, and planes through its phases and its flux."""

import zipfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from .._results.report import style
from .._results.report.templating import PageFigure, start_afresh, write_page
from . import store
from .results import METHOD, SCOPE, ImageResults, answers_table, levels_table, remarks

_INSULATOR = "#d9d9d9"
_MOST_PHASES = 6
# A few voxels in narrow throats would otherwise take the whole range of colours.
_TOP_PERCENTILE = 99.5
# A plane that is more slender than this is stretched.
_MOST_SLENDER = 3


def build(folder: Path, results: ImageResults) -> None:
    """Write the page, with its figures and tables."""
    tables = [answers_table(results), levels_table(results)]
    start_afresh(folder, tables)

    figures, notes = {}, []
    for axis in results.inputs["axes"]:
        try:
            with np.load(folder / store.section_name(axis)) as stored:
                plane = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            notes.append(f"There is no picture for {axis}, as its plane is not stored.")
            continue
        where = "The image" if results.inputs["dimension"] == 2 else "The middle plane"
        caption = f"{where}, and the flux that a drop along {axis} drives. Grey does not conduct."
        with style.styled():
            style.save(folder, _figure(plane, axis), f"section-{axis}", caption)
        figures[f"section-{axis}"] = PageFigure(folder / "figures", caption)

    write_page(
        folder,
        "image",
        results,
        figures=figures,
        tables={table.name: table for table in tables},
        inputs=results.inputs["facts"].items(),
        notes=notes,
        remarks=remarks(results),
        method=[*METHOD, SCOPE],
    )


def _figure(plane: dict[str, np.ndarray], axis: str) -> Figure:
    shape = float(plane["row_edges"][-1] / plane["column_edges"][-1])
    shape = min(max(shape, 1 / _MOST_SLENDER), _MOST_SLENDER)
    figure = Figure(figsize=(9.2, 0.9 + min(3.3 * shape, 4.6)), layout="compressed")
    left, right = figure.subplots(1, 2, sharey=True)
    conductivity = plane["conductivity"]
    phases = np.unique(conductivity[conductivity > 0])

    left.set_title(f"Conductivity along {axis}")
    if len(phases) <= _MOST_PHASES:
        index = np.ma.masked_where(conductivity == 0, np.searchsorted(phases, conductivity))
        count = max(len(phases), 1)
        palette = colors.ListedColormap(style.PALETTE[:count])
        mesh = _draw(left, plane, index, palette, colors.Normalize(-0.5, count - 0.5))
        figure.colorbar(mesh).set_ticks(range(len(phases)), labels=[f"{k:.4g}" for k in phases])
    else:
        # The ticks of a logarithmic bar would need TeX, which is switched off.
        powers = np.ma.log10(conductivity)
        mesh = _draw(left, plane, powers, colormaps["viridis"], colors.Normalize())
        figure.colorbar(mesh)
        left.set_title(f"log10 of the conductivity along {axis}")

    right.set_title("Flux density over its mean")
    flux = np.ma.masked_where((conductivity == 0) & (plane["flux"] == 0), plane["flux"])
    top = np.percentile(flux.compressed(), _TOP_PERCENTILE) if flux.count() else 0
    mesh = _draw(right, plane, flux, colormaps["magma"], colors.Normalize(0, top or 1))
    figure.colorbar(mesh, extend="max")

    left.set_ylabel(str(plane["names"][1]))
    left.invert_yaxis()  # As in an image viewer, the first row is at the top.
    for axes in (left, right):
        axes.set_box_aspect(shape)
    return figure


def _draw(
    axes: Axes,
    plane: dict[str, np.ndarray],
    values: np.ndarray,
    palette: colors.Colormap,
    norm: colors.Normalize,
) -> QuadMesh:
    axes.set_xlabel(str(plane["names"][0]))
    return axes.pcolormesh(
        plane["column_edges"],
        plane["row_edges"],
        values,
        cmap=palette.with_extremes(bad=_INSULATOR),
        norm=norm,
        rasterized=True,
    )
