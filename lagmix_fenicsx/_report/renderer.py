"""The process that renders the fields. It is one of its own, because VTK may crash."""

import gc
import json
import pickle
from dataclasses import asdict
from pathlib import Path

import pyvista as pv

from .._results.comparison import METHODS
from .._store.names import field_name
from .._store.records import load
from .maps import Map, both, figure_of, maps, scale
from .pictures import claim, offer, pictured
from .scene import Scene
from .style import Picture, lay_out, save, styled


def _plotter() -> pv.Plotter:
    plotter = pv.Plotter(off_screen=True)
    plotter.set_background("white")
    plotter.disable_anti_aliasing()
    plotter.show(auto_close=False)
    return plotter


def draw(folder: Path, queue: Path) -> list[Picture]:
    """Draw all maps, offer them to the parent process, and save those that it does not take."""
    plotter, drawn = _plotter(), []
    gc.freeze()
    with styled():
        for item in maps(folder, load(folder)):
            drawn.append((lay_out(figure_of(item, plotter)), item.name, item.caption))
            offer(queue, item.name, drawn[-1])
            gc.collect()  # VTK's copies of the fields may be large
        for figure, name, caption in drawn:
            if claim(queue, name):
                save(folder, figure, name, caption)
    return [Picture(name, caption) for _, name, caption in drawn]


def overview(source: Path) -> None:
    """Leave beside a file of fields one figure of both pressures, the speed and the error."""
    scene = Scene(source)
    panels = both(scene, "pressure", "pressure")
    panels["mixed velocity"] = scale(scene, ["speed_mixed"], "speed", "speed")[0]
    panels["share of the bound"] = scale(scene, ["error_indicator"], "error indicator", "log")[0]
    with styled():
        figure = figure_of(Map("", "", scene, panels), _plotter())
    source.with_suffix(".pickle").write_bytes(pickle.dumps(figure))


def show(folder: Path) -> None:
    """Open one window with linked views of both pressures and both speeds."""
    results = load(folder)
    scene = Scene(folder / field_name(pictured(folder, results)[-1], results.outcome is not None))
    plotter = pv.Plotter(shape=(2, 2), title="lagmix-fenicsx", off_screen=False)
    for row, (name, kind) in enumerate((("pressure", "plain"), ("speed", "speed"))):
        for column, (title, colouring) in enumerate(both(scene, name, name, kind).items()):
            plotter.subplot(row, column)
            scene.populate(plotter, colouring, False, METHODS[column] if row else None)
            plotter.add_text(f"{title} {name}", font_size=10)
            scene.aim(plotter)
            plotter.camera.zoom(0.7)
    plotter.link_views()
    gc.enable()
    plotter.show()


def main(action: str, source: str, result: str) -> None:
    """Do one of the three jobs, and leave the pictures or the cause of a failure in a file."""
    outcome: list[dict[str, str]] | str = []
    try:
        if action == "draw":
            outcome = [asdict(picture) for picture in draw(Path(source), Path(result).parent)]
        else:
            (show if action == "show" else overview)(Path(source))
    except Exception as error:
        outcome = " ".join(f"{type(error).__name__}: {error}".split())
    Path(result).write_text(json.dumps(outcome))
