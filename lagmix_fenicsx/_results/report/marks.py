"""The places to which outputs belong: points, the points of gradients, and extremes."""

from dataclasses import dataclass, replace

from matplotlib.lines import Line2D

from ..record import Record
from .style import shortened

# The symbol of each kind of output, and its entry in a legend.
_SYMBOLS = {
    "min": ("v", "lowest value found"),
    "max": ("^", "highest value found"),
    "gradient": ("D", "gradient"),
    "point": ("o", "point value"),
}


@dataclass(frozen=True)
class Mark:
    """A place in true coordinates, with the names of the outputs there.

    Attributes:
        is_hidden: Whether it lies off the surface that a 3D view shows.
    """

    label: str
    point: tuple[float, ...]
    kind: str
    is_hidden: bool = False

    @property
    def symbol(self) -> str:
        return _SYMBOLS[self.kind][0]


def of_outputs(results: Record) -> list[Mark]:
    """One mark for each place, with the extremes first."""
    outputs = results.best.outputs if results.best else {}
    found = []
    for name, stored in results.inputs["outputs"].items():
        place = outputs[name].place if name in outputs else None
        point = place or stored.get("point")
        if point:
            found.append(Mark(shortened(name, 24), tuple(point), stored.get("kind", "point")))

    by_place: dict[tuple[float, ...], Mark] = {}
    for mark in sorted(found, key=lambda mark: list(_SYMBOLS).index(mark.kind)):
        key = tuple(float(f"{coordinate:.9g}") for coordinate in mark.point)
        if key in by_place:
            first = by_place[key]
            mark = replace(first, label=shortened(f"{first.label}, {mark.label}", 40))
        by_place[key] = mark
    return list(by_place.values())


def handles(marks: list[Mark]) -> list[Line2D]:
    """The entries of a legend. Plain points need none, unless there are other marks too."""
    kinds = dict.fromkeys(mark.kind for mark in marks)
    if set(kinds) == {"point"}:
        return []
    symbols = [_SYMBOLS[kind] for kind in kinds]
    return [Line2D([], [], color="k", marker=m, ms=6, ls="", label=text) for m, text in symbols]
