"""Maps of the stored fields. This runs in a process of its own, because VTK may crash.

Usage: python -m lagmix_fenicsx._report.maps (draw | show) FOLDER RESULT
"""

import json
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._results.comparison import METHODS, Comparison
from .._store.names import field_name
from .._store.records import load
from .._summary.results import Results
from .pictures import pictured
from .scene import Colouring, Scene, screen_axes
from .style import LABELS, PALETTE, PANEL, Picture, save, styled

_MOST_EDGES = 6000
_MOST_REGIONS = 16


@dataclass(frozen=True)
class Map:
    """One figure: its name, caption and titled panels."""

    name: str
    caption: str
    scene: Scene
    panels: dict[str, Colouring]
    edges: bool = False
    arrows: bool = False
    legend: tuple[str, ...] = ()


def _scale(scene: Scene, names: list[str], label: str, kind: str = "plain") -> list[Colouring]:
    """One colour scale for several fields. The kinds are plain, speed, signed, log and auto."""
    values = np.concatenate([np.asarray(scene.surface[name]) for name in names])
    low, high = float(values.min()), float(values.max())
    if kind in ("signed", "speed"):
        # Singular corners would take up the whole scale.
        high = max(map(scene.typical_maximum, names)) or max(-low, high)
        low = -high if kind == "signed" else 0
    logarithmic = high > 0 and (kind == "log" or (kind == "auto" and high > 20 * low))
    if logarithmic:
        low = float(values[values > 1e-300].min(initial=high))
        low = min(max(low, 1e-16 * high if kind == "log" else 0), high / 3)
        low = max(low, 1e-6 * high) if len(names) == 1 and kind == "log" else low
    elif high - low <= 1e-12 * abs(high):
        low, high = low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(high) or 1)
    colours = {"signed": "coolwarm", "log": "magma", "auto": "cividis"}.get(kind, "viridis")
    return [Colouring(name, label, colours, (low, high), logarithmic) for name in names]


def _both(scene: Scene, prefix: str, label: str, kind: str = "plain") -> dict[str, Colouring]:
    scales = _scale(scene, [f"{prefix}_{method}" for method in METHODS], label, kind)
    return {LABELS[method]: scale for method, scale in zip(METHODS, scales, strict=True)}


def _mesh(name: str, caption: str, scene: Scene, results: Results, edges: bool = True) -> Map:
    regions = results.inputs["regions"]
    palette = [PALETTE[i % len(PALETTE)] for i in range(len(regions))]
    colouring = Colouring(
        "region_label", "", colors.ListedColormap(palette), (-0.5, len(regions) - 0.5)
    )
    return Map(name, caption, scene, {"": colouring}, edges, legend=tuple(regions))


def _maps(folder: Path, results: Results) -> Iterator[Map]:
    adaptive, dim = results.outcome is not None, results.inputs["dimension"]

    def read(row: Comparison) -> tuple[Scene, str]:
        scene = Scene(folder / field_name(row, adaptive), dim)
        level = f"step {row.refinements}" if adaptive else f"{row.refinements} refinement(s)"
        cut = " Part of the domain is cut away." if dim == 3 else ""
        return scene, f"order {row.order}, {level}.{cut}"

    stored = pictured(folder, results)
    scene, where = read(stored[-1])
    cases = {(row.order, row.refinements): row for row in stored}
    published = results.inputs["published"]
    if published and (1, 0) in cases:
        coarse = read(cases[1, 0])[0]
        yield _mesh("paper-domain", "The paper's domain.", coarse, results, edges=False)
        yield _mesh("paper-mesh", "The paper's mesh, unrefined.", coarse, results)
    else:
        edges = adaptive or scene.cells <= 5 * _MOST_EDGES
        what = "The adapted mesh" if adaptive else "The mesh" if edges else "The domain"
        yield _mesh("mesh", f"{what} and its regions: {where}", scene, results, edges)
    view, at = read(cases[2, 3]) if published and (2, 3) in cases else (scene, where)
    yield Map("pressure", f"Pressure: {at}", view, _both(view, "pressure", "pressure"))
    speed = _both(view, "speed", "speed", "speed")
    yield Map("speed", f"Speed and direction of the flow: {at}", view, speed, arrows=True)
    for letter in "xy" if published else "":
        component = _both(view, letter, f"velocity along {letter}", "signed")
        caption = f"The velocity's {letter} component: {at}"
        yield Map(f"paper-velocity-{letter}", caption, view, component)
    label = "trace / dimension" if scene.anisotropic else "permeability"
    panels = {
        "permeability": _scale(scene, ["permeability"], label, "auto")[0],
        "share of the bound": _scale(scene, ["error_indicator"], "error indicator", "log")[0],
    }
    yield Map(
        "permeability-and-error", f"Permeability, and each cell's error: {where}", scene, panels
    )
    defects = _both(scene, "defect", "|outflow - source|", "log")
    yield Map("mass-defect", f"Each cell's mass defect, on one scale: {where}", scene, defects)


def _figure(item: Map, plotter: pv.Plotter) -> Figure:
    scene, count = item.scene, len(item.panels)
    shape, width = (
        ((count, 1), 2 * PANEL[0]) if scene.wide else ((1, count), PANEL[0] * max(count, 1.4))
    )
    height = shape[0] * (min(scene.aspect, 1.5) * (0.78 * width if scene.wide else 3.5) + 0.9)
    figure = Figure(figsize=(width, height), layout="compressed")
    axes = list(figure.subplots(*shape, squeeze=False).flat)
    for panel, (title, colouring) in zip(axes, item.panels.items(), strict=True):
        arrows = colouring.values.removeprefix("speed_") if item.arrows else None
        image = scene.render(plotter, colouring, item.edges, arrows)
        panel.set_title(title)
        if scene.dim == 2:
            panel.imshow(
                image,
                extent=scene.frame,
                aspect=scene.stretch,
                interpolation="auto",
                interpolation_stage="rgba",
            )
            note = "" if scene.stretch == 1 else f" (stretched {scene.stretch:.3g}x)"
            panel.set(xlabel="x", ylabel="y" + note)
            panel.locator_params(nbins=5)
        else:
            panel.imshow(image)
            panel.set_axis_off()
            _triad(panel)
    scales = list(item.panels.values())
    if item.legend:
        handles = [
            Patch(color=PALETTE[i % len(PALETTE)], label=textwrap.fill(name, 24))
            for i, name in enumerate(item.legend[:_MOST_REGIONS])
        ]
        legend = axes[0].legend(
            handles,
            [h.get_label() for h in handles],
            title="region",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        return figure
    shared = scales[0].label == scales[-1].label
    for scale, beside in (
        [(scales[0], axes)] if shared else zip(scales, ([a] for a in axes), strict=True)
    ):
        norm = (colors.LogNorm if scale.logarithmic else colors.Normalize)(*scale.limits)
        figure.colorbar(
            ScalarMappable(norm, scale.colours), ax=beside, label=scale.label, aspect=25
        )
    return figure


def _triad(panel: Axes) -> None:
    """The directions of the axes in a 3D view."""
    corner = (-0.06, 0.0)
    for letter, direction in zip("xyz", screen_axes(), strict=True):
        tip = 24 * direction
        style = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
        panel.annotate(
            letter,
            corner,
            tuple(tip),
            textcoords="offset points",
            annotation_clip=False,
            xycoords="axes fraction",
            arrowprops=style,
            ha="center",
            va="center",
        )


def draw(folder: Path) -> list[Picture]:
    """Draw and save all maps."""
    plotter = pv.Plotter(off_screen=True)
    plotter.set_background("white")
    plotter.disable_anti_aliasing()
    plotter.show(auto_close=False)
    with styled():
        return [
            save(folder, _figure(m, plotter), m.name, m.caption)
            for m in _maps(folder, load(folder))
        ]


def show(folder: Path) -> None:
    """Open one window with linked views of both pressures and both speeds."""
    items = [m for m in _maps(folder, load(folder)) if m.name in ("pressure", "speed")]
    plotter = pv.Plotter(shape=(2, 2), title="lagmix-fenicsx", off_screen=False)
    for row, item in enumerate(items):
        for column, (title, colouring) in enumerate(item.panels.items()):
            plotter.subplot(row, column)
            item.scene.populate(plotter, colouring, False, METHODS[column] if item.arrows else None)
            plotter.add_text(f"{title} {item.name}", font_size=10)
            item.scene.aim(plotter)
            plotter.camera.zoom(0.7)
    plotter.link_views()
    plotter.show()


def main(action: str, folder: str, result: str) -> None:
    """Do the work, and leave the pictures or the cause of a failure for the parent process."""
    outcome: list[dict[str, str]] | str = []
    try:
        if action == "show":
            show(Path(folder))
        else:
            outcome = [asdict(picture) for picture in draw(Path(folder))]
    except Exception as error:
        outcome = " ".join(f"{type(error).__name__}: {error}".split())
    Path(result).write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
