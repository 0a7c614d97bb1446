"""Starting the process that renders the fields, and saying why if it cannot."""

import importlib.util
import io
import json
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from ..._system.children import check_room, running, scratch_folder
from ..._system.environment import how_to_install
from ..._system.errors import InputError, LagmixError
from ..._system.files import replacing
from ..comparison import Comparison
from ..inputs import Inputs
from ..record import Record
from ..store.folder import has_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME_LIMIT = 1800


class ModelLabels(TypedDict):
    """What the picture of a model says.

    Attributes:
        regions, boundaries: For each label, the names of the groups that hold it.
        conditions: For each boundary label, the index of its condition, or -1 if it has none.
        inputs: Those of the case, if there is one.
    """

    title: str
    length_unit: str
    axisymmetric: bool
    regions: list[list[str]]
    boundaries: list[list[str]]
    conditions: list[int]
    inputs: Inputs | None


def pictured(folder: Path, results: Record) -> list[Comparison]:
    """The rows whose fields are stored, with the one to be shown last."""
    adaptive = results.outcome is not None
    rows = [row for row in results.rows if has_fields(folder, row, adaptive)]
    if adaptive:
        return sorted(rows, key=lambda row: (row == results.best, row.refinements))
    return sorted(rows, key=lambda row: (row.refinements, row.order))


@contextmanager
def rendering(action: str, folder: Path) -> Iterator[Callable[[], list[dict[str, str]] | str]]:
    """Start the renderer. Yields a function that waits for its pictures, or for why not."""
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())
        result = Path(scratch, "result.json")
        renderer = f"{__package__}.renderer"
        libraries = (renderer, "matplotlib.backends.backend_pdf", "fontTools.subset")
        has_ended = stack.enter_context(
            running(renderer, action, folder.absolute(), result, libraries=libraries)
        )

        def wait() -> list[dict[str, str]] | str:
            deadline = time.monotonic() + (_TIME_LIMIT if action != "show" else math.inf)
            while not has_ended(0):
                if time.monotonic() > deadline:
                    return f"it passed the limit of {_TIME_LIMIT} s"
                if not _save_an_offer(result.parent, folder):
                    has_ended(0.01)
            if not result.exists():
                check_room(scratch)
            if not result.exists() and importlib.util.find_spec("dolfinx") is None:
                return "they need FEniCSx, which is not installed here"
            if not result.exists():
                remedy = how_to_install(conda="mesalib", debian="libegl1 libgl1-mesa-dri")
                return f"no OpenGL was found; {remedy}"
            outcome: list[dict[str, str]] | str = json.loads(result.read_text())
            return outcome

        yield wait


def offer(queue: Path, name: str, arguments: object) -> None:
    """Let the waiting process save a figure. Saving takes longer than drawing."""
    with replacing(queue / f"{name}.figure", durable=False) as scratch:
        scratch.write_bytes(pickle.dumps(arguments))


def claim(queue: Path, name: str) -> bool:
    """Whether this process is the first to take an offered figure."""
    try:
        (queue / f"{name}.figure").rename(queue / f"{name}.taken")
    except FileNotFoundError:
        return False
    return True


def _save_an_offer(queue: Path, folder: Path) -> bool:
    name = next((path.stem for path in queue.glob("*.figure") if claim(queue, path.stem)), None)
    if name is not None:
        from .style import save, styled

        with styled():
            save(folder, *pickle.loads((queue / f"{name}.taken").read_bytes()))
    return name is not None


def show(folder: Path, results: Record) -> str | None:
    """Open interactive views until they are closed. Returns the reason if that is not possible."""
    if not pictured(folder, results):
        return "No view was opened, because no fields are stored."
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        return (
            f"No view was opened, because there is no display. ParaView opens {folder / 'fields'}."
        )
    with rendering("show", folder) as wait:
        outcome = wait()
    return f"No view was opened: {outcome}." if isinstance(outcome, str) else None


def rendered(action: str, source: Path, labels: object) -> "Figure":
    """The Matplotlib figure that the renderer makes of a file of cells, with these labels."""
    source.with_suffix(".json").write_text(json.dumps(labels))
    with rendering(action, source) as wait:
        outcome = wait()
    if isinstance(outcome, str):
        raise LagmixError(f"the picture could not be drawn: {outcome}")
    figure: Figure = pickle.loads(source.with_suffix(".pickle").read_bytes())
    return figure


def saved(figure: "Figure", path: str | os.PathLike[str] | None) -> "Figure":
    """A figure that a notebook shows without pyplot. It is also saved if there is a path."""
    from .style import styled

    def png() -> bytes:
        image = io.BytesIO()
        with styled():
            figure.savefig(image, format="png", dpi=100)
        return image.getvalue()

    figure._repr_png_ = png  # type: ignore[attr-defined]
    try:
        if path is not None:
            with styled():
                figure.savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot save the picture ({error}); choose another path"
        ) from None
    return figure
