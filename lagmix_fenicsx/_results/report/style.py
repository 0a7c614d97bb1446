"""The look of all figures, and how they are saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..store.folder import writing

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {
    "lagrange": "#0072B2",
    "mixed": "#D55E00",
    "postprocessed": "#E69F00",
    "bound": "#222222",
}
REGIONS = ("#E69F00", "#009E73", "#CC79A7", "#777777", "#56B4E9", "#F0E442", "#D55E00", "#0072B2")
PALETTE = ("#56B4E9", "#E69F00", "#009E73", "#F0E442", "#CC79A7", "#0072B2", "#D55E00", "#999999")
LABELS = {"lagrange": "Lagrange", "mixed": "mixed", "postprocessed": "mixed, post-processed"}
MARKERS = "os^Dv<>PX*"
PANEL = (4.6, 3.7)
_DPI = 120


class Graph(NamedTuple):
    """A figure that is still to be saved."""

    figure: Figure
    name: str
    caption: str


@dataclass(frozen=True)
class Picture:
    """A saved figure: its name in `figures/`, without a suffix, and its caption."""

    name: str
    caption: str


def shortened(text: str, limit: int) -> str:
    """A label on one line, of at most so many characters."""
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


@contextmanager
def styled() -> Iterator[None]:
    """Our settings, whatever the user's matplotlibrc says. Text is never read as TeX."""
    settings = {
        **{key: value for key, value in mpl.rcParamsDefault.items() if "backend" not in key},
        "font.size": 10.5,
        "axes.titlesize": 11,
        "legend.fontsize": 9,
        "legend.frameon": False,
        "lines.markersize": 4.5,
        "grid.alpha": 0.3,
        "pdf.compression": 3,
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page itself shows such a name
        yield


def lay_out(figure: Figure) -> Figure:
    """Fix the places of a figure's parts. While it has an engine, each saving draws it twice."""
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    return figure


def save(folder: Path, figure: Figure, name: str, caption: str) -> Picture:
    """Write a figure as PNG and PDF."""
    with writing(folder, f"figures/{name}.png") as scratch:
        lay_out(figure).savefig(scratch, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    for axes in figure.axes:
        for image in axes.images:
            image.set_interpolation("none")  # a PDF holds the image as it is
    with writing(folder, f"figures/{name}.pdf") as scratch:
        figure.savefig(scratch, format="pdf", dpi=150, metadata={"CreationDate": None})
    return Picture(name, caption)
