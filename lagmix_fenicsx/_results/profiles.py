"""The outputs that lie along a line, gathered for a table and a plot."""

import math
import re
from typing import NamedTuple

from .comparison import Output
from .record import Record


class Station(NamedTuple):
    """An output at one point of a line, with its distance from the start."""

    distance: float
    point: list[float]
    output: Output


def profiles(results: Record) -> dict[str, list[Station]]:
    """The stations of each line in the best row. A point on a cut has one for each face."""
    found: dict[str, list[Station]] = {}
    if results.best is None:
        return found
    for name, line in results.inputs["case"].get("outputs", {}).items():
        if "line" not in line:
            continue
        stations = found[name] = []
        for title, output in results.best.outputs.items():
            if re.match(rf"{re.escape(name)}\[\d+\]", title):
                point = results.inputs["outputs"][title]["point"] or []
                last = stations[-1] if stations else Station(0.0, point, output)
                stations.append(
                    Station(last.distance + math.dist(last.point, point), point, output)
                )
    return found


def rows(results: Record) -> list[list[object]]:
    """The header and the rows of `profiles.csv`."""
    axes = list("xyz"[: results.inputs["dimension"]])
    lines: list[list[object]] = [["name", "distance", *axes, "value", "lower", "upper", "unit"]]
    for name, stations in profiles(results).items():
        for distance, point, output in stations:
            ends = output.lower, output.upper
            lines.append([name, distance, *point, output.value, *ends, output.unit])
    return lines
