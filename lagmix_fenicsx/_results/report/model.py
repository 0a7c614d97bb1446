"""The picture of a model before it is solved, in which regions and boundaries have their names."""

import json
import math
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from scipy import ndimage

from ..._mesh.base import places_by_value
from ..record import Record
from ..summary.words import with_unit
from . import colouring, outline
from .labels import LabelPlacer
from .map_figure import Map, Panel, columns_that_fit, draw_panel
from .maps import MOST_CELLS_DRAWN
from .outline import Outline
from .pictures import ModelLabels
from .scene import Scene
from .style import lay_out, shortened
from .view import EYE, View

_MOST_IN_A_PANEL = 36
# Labels keep off about so many points of the outline, if they can.
_OUTLINE_POINTS = 10_000
# A label lists several names only within so many characters.
_LONGEST_LIST = 22


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tag:
    """The label of the cells or facets that belong to the same groups.

    Attributes:
        names: Those of the groups, with the one that must be shown first.
        point: A place among them, in true coordinates.
        style: Matplotlib's properties of its text.
        towards: For a facet, a point outside its cell. In 2D the label stands that way.
        condition: The boundary condition in words, unless it is that of a plain wall.
    """

    kind: Literal["regions", "boundaries"]
    names: list[str]
    point: np.ndarray
    style: dict[str, Any]
    towards: np.ndarray | None = None
    condition: str = ""

    @property
    def own_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if not name.isdecimal())

    @property
    def text(self) -> str:
        """Its names with its numbers, as in steel [3]. Of many names, it has the first few."""
        numbers = shortened(", ".join(filter(str.isdecimal, self.names)), _LONGEST_LIST)
        if not self.own_names:
            return ("region " if self.kind == "regions" else "") + (numbers or "untagged")
        title = textwrap.fill(shortened(self.own_names[0], 60), _LONGEST_LIST)
        for name in self.own_names[1:]:
            if len(f"{title}, {name}") <= _LONGEST_LIST:
                title += f", {name}"
        return f"{title} [{numbers}]" if numbers else title


def figure_of(source: Path, plotter: pv.Plotter) -> Figure:
    """The figure of a file of cells, beside which lie its facets and its labels."""
    labels: ModelLabels = json.loads(source.with_suffix(".json").read_text())
    scene = Scene(source)
    drawing, boundaries = _boundaries(source, labels)
    regions = _regions(scene, labels)
    item = Map(
        name="",
        caption="",
        panels=_panels(scene, regions),
        edges=0.12 if scene.cells <= MOST_CELLS_DRAWN else 0,
        outline=drawing,
        conditions=True,
        length_unit=labels["length_unit"],
        axisymmetric=labels["axisymmetric"],
    )
    figure, all_axes = _blank_figure(scene, drawing, has_case=labels["inputs"] is not None)
    figure.suptitle(shortened(labels["title"], 100), weight="bold")
    for axes, panel in zip(all_axes, item.panels, strict=True):
        draw_panel(axes, item, panel, plotter)
        _add_margin(axes, panel.scene)
    lay_out(figure)

    samples = np.clip(_OUTLINE_POINTS // len(drawing.facets), 1, 30)
    along_edges = np.linspace(drawing.facets[:, 0], drawing.facets[:, -1], samples)
    on_outline = scene.to_view(along_edges.reshape(-1, scene.dim))
    every, labelled = [*regions.values(), *boundaries.values()], set[_Tag]()
    for axes, panel in zip(all_axes, item.panels, strict=True):
        placer = LabelPlacer(axes)
        axes.set_adjustable("box")  # The limits must stay as they are now.
        tags = regions if panel.colouring else boundaries
        seen = {tags[label]: place for label, place in _seen(panel, drawing, plotter).items()}
        others = every if scene.dim == 2 else []
        if axes in all_axes[2::3]:  # These show the inside, and name what is still unnamed.
            others = [tag for tag in tags.values() if tag not in labelled or tag.condition]
        if scene.dim == 3:
            _add_dimensions(axes, panel.scene, placer, labels["length_unit"])
        placer.spare(panel.scene.in_image(on_outline))
        labelled |= _add_tags(axes, panel.scene, placer, seen, others, labelled)
    figure.text(0.5, 0.01, _note(scene, every, labelled), ha="center", va="bottom", size=10)
    return figure


def _blank_figure(scene: Scene, drawing: Outline, has_case: bool) -> tuple[Figure, list[Axes]]:
    """A figure with the legend of the conditions, empty axes, and room at its foot for a note."""
    rows, columns, width, height = 1, 1, 11, min(8.5 * scene.aspect + 3.2, 10)
    if scene.dim == 3:
        rows, columns, width, height = 2, 3, 15, 10
    handles = drawing.handles(with_conditions=has_case)
    texts = [str(handle.get_label()) for handle in handles]
    legend_columns = columns_that_fit(texts, width)
    foot = 0.5 + 0.25 * math.ceil(len(handles) / legend_columns)
    note_share, foot_share = 0.45 / (height + foot), foot / (height + foot)
    layout = ConstrainedLayoutEngine(rect=(0, foot_share, 1, 0.99 - foot_share), h_pad=0.08)
    figure = Figure(figsize=(width, height + foot), layout=layout)
    figure.legend(
        handles,
        texts,
        ncols=legend_columns,
        fontsize=10.5,
        loc="lower center",
        bbox_to_anchor=(0.5, note_share),
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _regions(scene: Scene, labels: ModelLabels) -> dict[int, _Tag]:
    """The tag of each region label that has cells."""
    centres, tags = scene.from_view(scene.grid.cell_centers().points), {}
    for label, cells in places_by_value(np.asarray(scene.grid["region_label"])).items():
        box = {"boxstyle": "square,pad=0.25", "fc": colouring.of_region(label), "ec": "0.3"}
        point = centres[cells[_middle(centres[cells])], : scene.dim]
        style = {"bbox": box, "style": "italic"}
        tags[label] = _Tag(kind="regions", names=labels["regions"][label], point=point, style=style)
    return tags


def _boundaries(source: Path, labels: ModelLabels) -> tuple[Outline, dict[int, _Tag]]:
    """The outline, and the tag of each boundary label that has facets."""
    with np.load(source.with_suffix(".npz")) as stored:
        points, group = stored["points"], stored["label"]
    if labels["inputs"]:
        styles = outline.styles_of_conditions(Record(rows=(), failures=(), inputs=labels["inputs"]))
        index = np.array(labels["conditions"])
    else:
        # Untagged facets are drawn as a plain wall, whose style stands last.
        styles = [*outline.plain_styles(), outline.PLAIN_WALL]
        index = np.arange(len(labels["boundaries"])) % (len(styles) - 1)
        index[[not names for names in labels["boundaries"]]] = len(styles) - 1
    drawing = Outline(
        facets=points[:, :-1],
        inside=points[:, -1],
        condition=np.where(group < 0, -1, index[group]),
        styles=styles,
        group=group,
        axisymmetric=labels["axisymmetric"],
        opacity=0.35 if labels["inputs"] else 0.15,
    )
    centres, tags = drawing.facets.mean(axis=1), {}
    for label, facets in places_by_value(group).items():
        if label < 0:
            continue
        facet = facets[_middle(centres[facets])]
        style = styles[index[label]] if index[label] >= 0 else outline.PLAIN_WALL
        condition = "" if style.is_wall else style.label
        box = {"boxstyle": "round,pad=0.25", "fc": "w", "ec": style.colour, "lw": style.width / 2.5}
        tags[label] = _Tag(
            kind="boundaries",
            names=labels["boundaries"][label],
            point=centres[facet],
            style={"bbox": box, "weight": "bold" if condition else "normal"},
            towards=2 * centres[facet] - drawing.inside[facet],
            condition=condition,
        )
    return drawing, tags


def _middle(points: np.ndarray) -> int:
    """The index of the point that is nearest to the middle of their box."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return int(np.linalg.norm(points - middle, axis=1).argmin())


def _panels(scene: Scene, regions: dict[int, _Tag]) -> list[Panel]:
    """In 3D the regions and the boundaries each have two opposite views, and one of the inside."""
    colours = colouring.regions(count=max(regions) + 1)
    if scene.dim == 2:
        return [Panel(scene=scene, colouring=colours)]
    above = scene.seen_from(View(EYE))
    below = scene.seen_from(View(tuple(-np.array(EYE))))
    buried = sorted(set(regions) - set(above.surface["region_label"]))
    if buried:  # The cut then reaches the first of them from the nearest corner.
        point = scene.to_view(regions[buried[0]].point)[:2]
        sides = np.where(point > scene.box[:2] / 2, 1, -1)
        eye = (*sides * np.abs(EYE[:2]), EYE[2])
        scene = scene.seen_from(View(eye, cut=tuple(point)))
    turned = "" if scene.view.eye == EYE else "turned, "
    faces = Panel(scene=above, colouring=None, title="boundaries, from above", is_opaque=True)
    return [
        Panel(scene=above, colouring=colours, title="regions, from above"),
        Panel(scene=below, colouring=colours, title="regions, from below and behind"),
        Panel(scene=scene, colouring=colours, title=f"regions, {turned}with a corner cut away"),
        faces,
        replace(faces, scene=below, title="boundaries, from below and behind"),
        replace(faces, is_opaque=False, title="boundaries and interfaces, see-through"),
    ]


def _add_margin(axes: Axes, scene: Scene) -> None:
    """Leave room for labels round the model."""
    left, right, bottom, top = scene.frame
    margin = 0.13 * max(right - left, scene.stretch * (top - bottom))
    axes.set_xlim(left - margin, right + margin)
    axes.set_ylim(bottom - margin / scene.stretch, top + margin / scene.stretch)
    axes.set_adjustable("datalim")
    axes.locator_params(nbins=10)


def _seen(panel: Panel, drawing: Outline, plotter: pv.Plotter) -> dict[int, np.ndarray]:
    """For each label that a panel shows, a place in the image that is well inside its patch.

    The largest patch comes first.
    """
    scene = panel.scene
    if panel.colouring:
        surface, label = scene.surface.copy(deep=False), scene.surface["region_label"]
    elif panel.is_opaque:
        is_boundary = drawing.group >= 0
        surface, label = drawing.surface(scene, is_boundary), drawing.group[is_boundary]
    else:
        return {}
    # The three bytes of a colour spell each face's label. The white background spells the largest.
    digits = 256 ** np.arange(3)
    surface.cell_data["code"] = (label[:, None] // digits % 256).astype(np.uint8)
    image = scene.render(
        plotter, lambda: plotter.add_mesh(surface, scalars="code", rgb=True, lighting=False)
    )
    codes = image[..., :3] @ digits
    is_inside = ndimage.minimum_filter(codes, size=3) == ndimage.maximum_filter(codes, size=3)
    room = np.asarray(ndimage.distance_transform_edt(is_inside)).ravel()
    left, right, bottom, top = scene.frame
    pixel = np.array([right - left, bottom - top]) / codes.shape[::-1]
    places, patches = {}, places_by_value(codes.ravel())
    for code, pixels in sorted(patches.items(), key=lambda patch: -len(patch[1])):
        # A thin layer shows in single pixels, but so does the rim of a boundary at the back.
        if code <= label.max() and (panel.colouring or room[pixels].any()):
            roomy = pixels[room[pixels] >= 0.8 * room[pixels].max()]
            positions = np.column_stack(np.unravel_index(roomy, codes.shape)[::-1])
            places[code] = (left, top) + (positions[_middle(positions)] + 0.5) * pixel
    return places


def _add_tags(
    axes: Axes,
    scene: Scene,
    placer: LabelPlacer,
    seen: dict[_Tag, np.ndarray],
    others: list[_Tag],
    labelled: set[_Tag],
) -> set[_Tag]:
    """Label what is seen at these places, and the others at their points. Return those that fit."""
    places = dict(seen)
    for tag in others:
        places.setdefault(tag, scene.in_image(scene.to_view(tag.point[None]))[0])
    # A name that stands for many parts must not take the room of other names.
    first = {(tag.kind, tag.own_names, tag.condition): tag for tag in reversed(places)}
    firsts = {tag for tag in first.values() if tag.own_names or tag.condition}

    def rank(tag: _Tag) -> tuple[bool, ...]:
        leads = tag in firsts
        return not (leads and tag.condition), tag in labelled, not leads, tag.kind != "regions"

    order = sorted(places, key=rank)[:_MOST_IN_A_PANEL]
    placer.keep_clear(np.reshape([places[tag] for tag in order], (-1, 2)), size=4)
    middle, placed = np.reshape(scene.frame, (2, 2)).mean(axis=1), set()
    for tag in order:
        towards = 2 * places[tag] - middle
        if scene.dim == 2 and tag.towards is not None:
            towards = tag.towards
        if placer.call_out(tag.text, places[tag], towards, **tag.style):
            face = "k" if tag in seen or scene.dim == 2 else "w"
            axes.plot(*places[tag], "o", ms=3.5, mec="k", mfc=face, zorder=6)
            placed.add(tag)
    return placed


def _add_dimensions(axes: Axes, scene: Scene, placer: LabelPlacer, unit: str) -> None:
    """An arrow beside the bounding box along each axis, with the range of that coordinate."""
    eye = np.sign(scene.view.eye)
    # Each arrow follows an edge on the silhouette of the box: near on one axis, and far on another.
    for axis, sides in enumerate([(0, 1, -1), (1, 0, -1), (1, -1, 0)]):
        half = np.eye(3)[axis] * scene.box / 2
        centre = scene.box * (1 + eye * sides) / 2
        start, end = scene.in_image(np.array([centre - half, centre + half]))
        along = (end - start) / np.linalg.norm(end - start)
        outward = np.array([along[1], -along[0]])
        outward *= np.sign(outward @ start)
        arrow = {"arrowstyle": "->", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", xy=end + 0.03 * outward, xytext=start + 0.03 * outward, arrowprops=arrow)
        ends = scene.low[axis] + np.array([0, scene.extent[axis]])
        decimals = 3 - int(np.floor(np.log10(scene.extent[axis])))
        low, high = ends.round(max(decimals, 0)) + 0.0
        text = with_unit(f"{'xyz'[axis]} {low:.12g} to {high:.12g}", unit)
        place = (start + end) / 2 + 0.08 * outward
        angle = np.degrees(np.arctan2(along[1], along[0]))
        upright = 90 - (90 - round(angle)) % 180
        written = axes.text(place[0], place[1], text, ha="center", va="center", size=9.5)
        written.set(rotation=upright, zorder=5, bbox={"fc": "w", "ec": "none", "pad": 0})
        placer.keep_clear(place + np.linspace(-0.01, 0.01, 9)[:, None] * len(text) * along, size=12)


def _note(scene: Scene, tags: list[_Tag], labelled: set[_Tag]) -> str:
    """How to read the picture, and what it leaves out."""
    note = "Regions have square labels, and boundaries round ones."
    if scene.dim == 3:
        note += " A hollow dot may lie behind the surface."
    if len({tag.condition for tag in tags}) > outline.MOST_IN_LEGEND:
        note += " The listing has all conditions."
    missing = []
    for kind in ("regions", "boundaries"):
        is_missing = [tag not in labelled for tag in tags if tag.kind == kind]
        if any(is_missing):
            missing.append(f"{sum(is_missing):,} of {len(is_missing):,} {kind}")
    if missing:
        note += f"\nThere is no room to label {' and '.join(missing)}; the listing has them all."
    return note
