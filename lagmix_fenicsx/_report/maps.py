"""Maps of the stored fields."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._results.comparison import METHODS, Comparison
from .._results.rates import at_floor
from .._store.names import field_name
from .._summary.findings import word
from .._summary.results import Results
from . import flow_net
from .axes import tick
from .outline import Outline
from .outline import load as load_outline
from .pictures import pictured
from .scene import Colouring, Scene, screen_axes
from .style import LABELS, PANEL, REGIONS

_MOST_EDGES = 6000
_MOST_REGIONS = 16
_CONDITIONS = "conditions"


@dataclass(frozen=True)
class Map:
    """One figure: its name, caption and titled panels.

    Attributes:
        legend: The names of the regions, if the colours are theirs.
        outline: The problem's outline, with its conditions unless this is a flow net.
        net: Whether to draw contours and streamlines.
    """

    name: str
    caption: str
    scene: Scene
    panels: dict[str, Colouring]
    edges: bool = False
    arrows: bool = False
    legend: tuple[str, ...] = ()
    outline: Outline | None = None
    net: bool = False


def scale(scene: Scene, names: list[str], label: str, kind: str = "plain") -> list[Colouring]:
    """One colour scale for several fields. The kinds are plain, speed, signed, log and auto."""
    values = np.concatenate([np.asarray(scene.surface[name]) for name in names])
    low, high = float(values.min()), float(values.max())
    logarithmic = high > 0 and (kind == "log" or (kind == "auto" and high > 20 * low))
    if kind in ("signed", "speed"):
        # Singular corners would take up the whole scale.
        high = max(scene.quantile(name, 0.998) for name in names) or max(-low, high)
        low = -high if kind == "signed" else 0
        logarithmic = kind == "speed" and 0 < scene.quantile(names[0], 0.5) < high / 8
    if logarithmic:
        low = min(
            max(
                scene.quantile(names[0], 0.02 * (kind != "auto")),
                1e-6 * high * (kind != "auto"),
                1e-300,
            ),
            high / 3,
        )
    elif high - low <= 1e-12 * abs(high):
        low, high = low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(high) or 1)
    colours = {"signed": "coolwarm", "log": "magma", "auto": "cividis"}.get(kind, "viridis")
    return [Colouring(name, label, colours, (low, high), logarithmic) for name in names]


def both(scene: Scene, prefix: str, label: str, kind: str = "plain") -> dict[str, Colouring]:
    scales = scale(scene, [f"{prefix}_{method}" for method in METHODS], label, kind)
    return {LABELS[method]: own for method, own in zip(METHODS, scales, strict=True)}


def _mesh(name: str, caption: str, scene: Scene, results: Results, edges: bool = True) -> Map:
    regions = results.inputs["regions"]
    palette = [_region_colour(i) for i in range(len(regions))]
    colouring = Colouring(
        "region_label", "", colors.ListedColormap(palette), (-0.5, len(regions) - 0.5)
    )
    return Map(name, caption, scene, {"": colouring}, edges, legend=tuple(regions))


def _region_colour(index: int) -> tuple[float, ...]:
    """A pale colour, on which lines and labels can be read."""
    return tuple(0.6 + 0.4 * np.array(colors.to_rgb(REGIONS[index % len(REGIONS)])))


def _speed(scene: Scene, where: str) -> Map:
    caption = f"Speed and direction of the flow: {where}"
    return Map("speed", caption, scene, both(scene, "speed", "speed", "speed"), arrows=True)


def maps(folder: Path, results: Results) -> Iterator[Map]:
    adaptive, dim = results.outcome is not None, results.inputs["dimension"]

    def read(row: Comparison) -> tuple[Scene, str]:
        scene = Scene(folder / field_name(row, adaptive))
        level = f"step {row.refinements}" if adaptive else f"{row.refinements} refinement(s)"
        cut = " Part of the domain is cut away." if dim == 3 else ""
        return scene, f"order {row.order}, {level}.{cut}"

    stored = pictured(folder, results)
    cases = {(row.order, row.refinements): row for row in stored}
    if results.inputs["published"]:
        view, at = read(cases.get((2, 3), stored[-1]))
        yield _speed(view, at)
        if (1, 0) in cases:
            coarse = read(cases[1, 0])[0]
            yield _mesh("paper-domain", "The paper's domain.", coarse, results, edges=False)
            yield _mesh("paper-mesh", "The paper's mesh, unrefined.", coarse, results)
        yield Map("pressure", f"Pressure: {at}", view, both(view, "pressure", "pressure"))
        for letter in "xy":
            component = both(view, letter, f"velocity along {letter}", "signed")
            yield Map(
                f"paper-velocity-{letter}",
                f"The velocity's {letter} component: {at}",
                view,
                component,
            )
        return

    (scene, where), row, outline = read(stored[-1]), stored[-1], load_outline(folder, results)
    pressure, permeability = word(results, "pressure"), word(results, "permeability")
    problem = replace(
        _mesh("problem", "The problem.", scene, results, edges=False), outline=outline
    )
    by_region = len(np.unique(scene.surface["permeability"])) <= len(problem.legend)
    label = f"mean of the {permeability}'s diagonal" if scene.anisotropic else permeability
    material = {"": scale(scene, ["permeability"], label, "auto")[0]}
    problem = problem if by_region else replace(problem, panels=material, legend=())
    if dim == 3 and outline:
        problem = replace(
            problem, panels=dict.fromkeys((_CONDITIONS, "materials"), problem.panels[""])
        )
    yield problem
    colouring = replace(scale(scene, ["pressure_lagrange"], pressure)[0], colours="RdYlBu_r")
    lines = (
        " (dashed), and streamlines between which equal amounts flow"
        if dim == 2 and outline
        else ""
    )
    yield Map(
        "solution",
        f"The {pressure} with its contours{lines}: {where}",
        scene,
        {"": colouring},
        outline=outline,
        net=True,
    )
    if adaptive or scene.cells <= 5 * _MOST_EDGES:
        yield _mesh(
            "mesh", f"The {'adapted ' * adaptive}mesh and its regions: {where}", scene, results
        )
    # A map of what rounding leaves would show only noise.
    if row.velocity_norm > 10 * row.error_bound or not at_floor(row, "error_bound"):
        yield _speed(scene, where)
    if not at_floor(row, "error_bound"):
        shares = {"": scale(scene, ["error_indicator"], "error indicator", "log")[0]}
        yield Map("error", f"Each cell's share of the bound: {where}", scene, shares)


def figure_of(item: Map, plotter: pv.Plotter) -> Figure:
    """Render a map, and give it axes, lines and a legend."""
    scene, count = item.scene, len(item.panels)
    shape, width = (
        ((count, 1), 2 * PANEL[0])
        if scene.wide
        else ((math.ceil(count / 2), min(count, 2)), PANEL[0] * np.clip(count, 1.4, 2))
    )
    handles: list[Artist] = [*item.outline.handles()] if item.outline and not item.net else []
    if len(item.legend) > 1 or item.legend[:1] not in ((), ("untagged",), ("1",)):
        named = item.legend[:_MOST_REGIONS]
        handles += [
            Patch(fc=_region_colour(i), ec="0.5", label=textwrap.shorten(n, 40, placeholder="..."))
            for i, n in enumerate(named)
        ]
    columns = max(
        1, min(4, int(10.5 * width / max([1, *(len(str(h.get_label())) + 6 for h in handles)])))
    )
    height = shape[0] * (min(scene.aspect, 1.5) * (0.84 * width if scene.wide else 3.5) + 0.8)
    figure = Figure(
        figsize=(width, height + 0.26 * math.ceil(len(handles) / columns)), layout="compressed"
    )
    axes = list(figure.subplots(*shape, squeeze=False).flat)
    for panel, (title, colouring) in zip(axes, item.panels.items(), strict=True):
        image = scene.render(plotter, partial(_fill, plotter, item, title))
        panel.set_title(title)
        if scene.dim == 3:
            panel.imshow(image)
            panel.set_axis_off()
            _triad(panel)
            continue
        panel.imshow(
            image,
            extent=scene.frame,
            aspect=scene.stretch,
            interpolation="auto",
            interpolation_stage="rgba",
        )
        panel.set(
            xlabel="x", ylabel="y" + f" (stretched {scene.stretch:.3g}x)" * (scene.stretch != 1)
        )
        panel.locator_params(nbins=5)
        panel.autoscale(False)
        if item.net:
            dashed = flow_net.lines(scene, flow_net.contours(scene, colouring.values))
            panel.add_collection(
                LineCollection(dashed, colors="0.15", linewidths=0.5, linestyles="--")
            )
        if item.net and item.outline:
            solid = flow_net.lines(scene, flow_net.streamlines(scene, item.outline))
            panel.add_collection(LineCollection(solid, colors="k", linewidths=0.8))
        if item.outline:
            item.outline.draw(panel, labelled=not item.net)
    if handles:
        figure.legend(
            handles,
            [str(h.get_label()) for h in handles],
            loc="outside lower center",
            ncols=columns,
            fontsize=10.5,
        )
    scales = [own for own in item.panels.values() if own.label]
    shared = len({own.label for own in scales}) == 1
    for own, beside in (
        [(scales[0], axes)] if shared else zip(scales, ([a] for a in axes), strict=False)
    ):
        norm = (colors.LogNorm if own.logarithmic else colors.Normalize)(*own.limits)
        bar = figure.colorbar(
            ScalarMappable(norm, own.colours),
            ax=beside,
            label=own.label,
            aspect=25 - 12 * scene.wide,
            format=ticker.FuncFormatter(tick) if own.logarithmic else None,
        )
        bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return figure


def _fill(plotter: pv.Plotter, item: Map, title: str) -> None:
    scene, outline, colouring = item.scene, item.outline, item.panels[title]
    if not outline or title != _CONDITIONS:
        scene.populate(
            plotter,
            colouring,
            item.edges,
            colouring.values.removeprefix("speed_") if item.arrows else None,
        )
        if (
            item.net
            and scene.dim == 3
            and (lines := flow_net.contours(scene, colouring.values)).n_points
        ):
            plotter.add_mesh(scene.lifted(lines), color="#202020", lighting=False)
        return
    # In 3D the conditions are drawn as see-through surfaces, so that those behind show too.
    for index, (_, colour, wall) in enumerate(outline.styles):
        if len(facets := scene.to_view(outline.facets[outline.condition == index])):
            numbers = np.arange(facets[..., 0].size).reshape(facets.shape[:2])
            surface = pv.PolyData.from_regular_faces(facets.reshape(-1, 3), numbers).clean(
                tolerance=1e-7
            )
            plotter.add_mesh(
                surface, color=colour, opacity=0.07 if wall else 0.55, ambient=0.7, diffuse=0.3
            )
            if (edges := surface.compute_normals().extract_feature_edges(40)).n_points:
                plotter.add_mesh(edges, color="#333333", line_width=1.5, lighting=False)
    if outline.points:
        places = scene.to_view(np.array(list(outline.points.values())))
        names = [name.replace("$", "\uff04") for name in outline.points]  # or VTK would read TeX
        plotter.add_point_labels(
            places,
            names,
            point_color="k",
            point_size=10,
            font_size=20,
            shape_color="w",
            always_visible=True,
        )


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
