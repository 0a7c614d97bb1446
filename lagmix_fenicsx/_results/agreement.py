"""A result is for the drawn shape only once two meshes with clearly different gaps have agreed.

The effect of a mesh's gap from its drawing is an estimate. This check needs no formula, and so it
catches what a formula overlooks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from .comparison import Comparison
from .output import SHAPES

# One gap must be this many times the other.
CLEARLY_CLOSER = 3.0
# A mesh whose relative gap is below this is its drawing, to rounding.
_NO_GAP = 1e-12
# No output can have this name.
_ENERGY = ""


def witness(row: Comparison, earlier: Sequence[Comparison]) -> Comparison | None:
    """The last row of a mesh whose gap is clearly larger."""
    return next((r for r in reversed(earlier) if r.gap >= CLEARLY_CLOSER * row.gap), None)


def labelled(
    row: Comparison, earlier: Sequence[Comparison], kinds: Mapping[str, str], tolerance: float
) -> Comparison:
    """The row, for the drawn shape if a coarser mesh confirms each of its intervals."""
    own = intervals(row, kinds, tolerance)
    other = witness(row, earlier)
    is_confirmed = row.gap < _NO_GAP
    if other and not is_confirmed:
        theirs = intervals(other, kinds, tolerance)
        is_confirmed = all(name in theirs and overlap(own[name], theirs[name]) for name in own)
    return with_shape(row, "drawn") if is_confirmed else row


def intervals(
    row: Comparison, kinds: Mapping[str, str], tolerance: float
) -> dict[str, tuple[float, float]]:
    """The intervals of a row that must overlap those of any other mesh of the drawing.

    A formula's follows from the others. An extreme is found only to the tolerance.
    """
    found = {}
    if row.energy_lower is not None and row.energy_upper is not None:
        found[_ENERGY] = row.energy_lower, row.energy_upper
    for name, output in row.outputs.items():
        if output.guaranteed and kinds.get(name) != "formula":
            low, high = output.plausible
            margin = tolerance * abs(output.value) if output.place else 0.0
            found[name] = low - margin, high + margin
    return found


def overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def with_shape(row: Comparison, shape: str) -> Comparison:
    """The row, with its guarantees said to be for another shape."""
    outputs = {
        name: replace(output, note=output.note.replace(SHAPES[row.shape], SHAPES[shape]))
        for name, output in row.outputs.items()
    }
    return replace(row, shape=shape, outputs=outputs)
