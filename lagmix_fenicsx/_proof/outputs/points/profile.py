"""The output `line`: values at even steps along a line."""

from dataclasses import replace

import numpy as np

from ...._model.darcy import Darcy
from ...._model.fields import values
from ...._system.errors import InputError, located, shorten
from ..goal import Goal, Request
from . import value

_USUAL_COUNT, _MOST = 21, 1000


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goals for a line such as  heads = { line = [[-20, -3], [150, -3]], points = 50 }."""
    given = request.subject
    if not isinstance(given, list) or len(given) < 2:
        raise InputError(f"found {shorten(given)}; give its ends, as in [[0, 0], [2, 1]]")
    corners = np.array([values.number_list(point, [darcy.mesh.cell.dim]) for point in given])
    with located("points"):
        (count,) = values.counts([request.given.get("points", _USUAL_COUNT)], dim=1)
        if not 2 <= count <= _MOST:
            raise InputError(f"found {count:,}; give from 2 to {_MOST:,}")
    along = np.cumulative_sum(
        np.linalg.norm(np.diff(corners, axis=0), axis=1), include_initial=True
    )
    if not along[-1]:
        raise InputError("it has no length; give two different ends")

    goals = []
    for index, distance in enumerate(np.linspace(0, along[-1], count)):
        point = [float(np.interp(distance, along, coordinates)) for coordinates in corners.T]
        name, line = f"{request.name}[{index}]", request.given | {"point": point}
        goals += value.read(replace(request, name=name, kind="point", given=line), darcy)
    return goals
