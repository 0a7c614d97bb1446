"""The key `shapes`, with which a case draws its own domain."""

from typing import Any

import numpy as np

from .._model.fields import values
from .._system.errors import InputError, located, shorten
from .formats.mesh_file import Shape

ROLES = ("region", "hole", "boundary")
# For each kind, the least and the most points that it takes. A round one also takes a radius.
_POINTS = {
    "rectangle": (2, 2),
    "polygon": (3, 10_000),
    "circle": (1, 1),
    "line": (2, 10_000),
    "box": (2, 2),
    "cylinder": (2, 2),
    "sphere": (1, 1),
}
_ROUND = ("circle", "cylinder", "sphere")
_SOLID = ("box", "cylinder", "sphere")
KEYS = (*ROLES, *_POINTS, "radius")
MOST_SHAPES = 2000


def read(given: object) -> tuple[Shape, ...]:
    """The checked shapes, with their numbers evaluated."""
    if not isinstance(given, list) or not all(isinstance(table, dict) for table in given):
        raise InputError(
            f"shapes: found {shorten(given)}; give a list such as "
            '[{ region = "wall", rectangle = [[0, 0], [2, 1]] }]'
        )
    if len(given) > MOST_SHAPES:
        raise InputError(
            f"shapes: there are more than the limit of {MOST_SHAPES:,}; use a CAD file"
        )
    shapes: list[Shape] = []
    for number, table in enumerate(given, start=1):
        with located(f"shapes: entry {number}"):
            shapes.append(_shape({key.casefold(): value for key, value in table.items()}))
            if shapes[-1].dim != shapes[0].dim:
                raise InputError(
                    "this is not in as many dimensions as the first; use 2D or 3D only"
                )
    if not any(shape.role == "region" for shape in shapes):
        raise InputError('shapes: none is a region; add one, such as { region = "wall", ... }')
    return tuple(shapes)


def _only_key(table: dict[str, Any], keys: tuple[str, ...]) -> str:
    found = [key for key in keys if key in table]
    if len(found) != 1:
        raise InputError(f"give one of these keys, and only one: {', '.join(keys)}")
    return found[0]


def _shape(table: dict[str, Any]) -> Shape:
    values.check_keys(table, KEYS)
    role, kind = _only_key(table, ROLES), _only_key(table, tuple(_POINTS))
    name = table[role]
    if not isinstance(name, str) or name.strip() in ("", "default", "all"):
        raise InputError(
            f'{role}: found {shorten(name)}; give a name other than "default" or "all"'
        )
    if ("radius" in table) != (kind in _ROUND):
        raise InputError("a radius goes with a circle, a cylinder or a sphere, and each needs one")
    with located("radius"):
        radius = values.number(table.get("radius", 0))
        if radius <= 0 and kind in _ROUND:
            raise InputError(f"it is {radius:g}; give one above zero")
    with located(kind):
        shape = Shape(role, name.strip(), kind, _points(table[kind], kind), radius)
        _check(shape)
    return shape


def _points(given: object, kind: str) -> np.ndarray:
    least, most = _POINTS[kind]
    rows = [given] if most == 1 else given
    if not isinstance(rows, list) or not least <= len(rows) <= most:
        count = least if least == most else f"{least} to {most:,}"
        raise InputError(f"found {shorten(given)}; give a list of {count} points")
    dim = len(values.number_list(rows[0], [3] if kind in _SOLID else [2, 3]))
    points = np.array([values.number_list(row, [dim]) for row in rows])
    if kind not in ("polygon", "line"):
        return points
    # A parameter may bring two points together, and a polygon may end on its first point.
    is_new = np.any(points != np.roll(points, 1, axis=0), axis=1)
    is_new[0] |= kind == "line"
    return np.asarray(points[is_new])


def _check(shape: Shape) -> None:
    """Refuse a shape that has no extent, or that cannot play its role."""
    kind, points = shape.kind, shape.points
    is_flat_patch = shape.role == "boundary" and kind in ("rectangle", "polygon")
    if shape.dim == 3 and kind not in _SOLID and not is_flat_patch:
        raise InputError(
            "in 3D, use a box, a cylinder or a sphere; a boundary may also be a rectangle or "
            "a polygon"
        )
    if kind == "line" and shape.role != "boundary":
        raise InputError("a line has no area, so it can only be a boundary; use a polygon")
    if kind in ("circle", "sphere"):
        return
    spanned = np.linalg.matrix_rank(points - points[:1]) if len(points) else 0
    if kind in ("rectangle", "box"):
        spanned = np.count_nonzero(np.ptp(points, axis=0))
    needed = {"line": 1, "cylinder": 1, "box": 3}.get(kind, 2)
    if shape.role == "boundary" and kind in ("rectangle", "box"):
        needed = shape.dim - 1
    if spanned < needed:
        raise InputError(
            f"it has no extent, with the points {shorten(points.tolist())}; correct it"
        )
    if kind in ("polygon", "rectangle") and spanned > 2:
        raise InputError("its points do not lie in one plane; correct them")
