"""The built-in problems, written as case files would be. This module imports nothing heavy."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class BuiltIn:
    """A case, with what mathematics says of its solution on its own mesh.

    Attributes:
        regularity: The exponent of its strongest singularity; infinite if it is smooth.
        energy: Its exact energy, if it has no exact pressure.
    """

    summary: str
    case: dict[str, Any]
    regularity: float | None = None
    energy: float | None = None


_LOW, _HIGH = 1, 100

PROBLEMS = {
    "paper": BuiltIn(
        "source 1 and zero boundary pressure, on the star", {"mesh": "star", "source": 1}
    ),
    "smooth": BuiltIn(
        "p = sin(pi x) sin(pi y) on the unit square",
        {"mesh": "rectangle", "exact_pressure": "sin(pi*x) * sin(pi*y)"},
        regularity=math.inf,
    ),
    "harmonic": BuiltIn(
        "p = exp(x) sin(y) on the star, with the boundary data that make it true",
        {"mesh": "star", "exact_pressure": "exp(x) * sin(y)"},
        regularity=math.inf,
    ),
    "l-shape": BuiltIn(
        "the r^(2/3) singularity at a re-entrant corner",
        {
            "mesh": "l-shape",
            # The angle is measured from the bisector, so that its jump lies outside the domain.
            "exact_pressure": "(x^2 + y^2)^(1/3) * cos(2/3 * atan2(-x - y, y - x))",
            "source": 0,
            "boundary": {"corner": {"pressure": 0}, "outer": {"pressure": "exact"}},
        },
        regularity=2 / 3,
    ),
    "checkerboard": BuiltIn(
        f"2 x 2 squares of permeability {_LOW} and {_HIGH} under a unit pressure drop",
        {
            "mesh": "checkerboard",
            "permeability": {"1": _LOW, "2": _HIGH, "3": _HIGH, "4": _LOW},
            "boundary": {"left": {"pressure": 1}, "right": {"pressure": 0}, "default": {"flux": 0}},
        },
        # Kellogg's exponent at the crossing, and the flow by Keller's and Dykhne's duality.
        regularity=4 / math.pi * math.atan(math.sqrt(_LOW / _HIGH)),
        energy=math.sqrt(_LOW * _HIGH),
    ),
}

MESHES = {
    "star": "the paper's 20 rhombi",
    "l-shape": "[-1, 1]^2 without its lower right quarter",
    "checkerboard": "[-1, 1]^2 with its quarters as regions 1 to 4",
    "rectangle": "the unit square, or with size and cells as in rectangle:2500x50:100x20",
    "box": "the unit cube, or as in box:4x1x1:16x4x4",
}
