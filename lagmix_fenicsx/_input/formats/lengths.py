"""A mesh in the case's unit of length, and what the user is told of a CAD file's own."""

import math
from dataclasses import replace

import numpy as np

from ..._mesh.base import GAP, BaseMesh, Gap
from ..._mesh.raw import RawMesh
from ..._system.notices import Notice, caveat, note

# The size of each unit in metres.
LENGTHS = {"nm": 1e-9, "μm": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3}
LENGTHS |= {"mil": 2.54e-5, "in": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344}
LENGTHS |= {"angstrom": 1e-10, "microinch": 2.54e-8, "survey_foot": 1200 / 3937}


def scaled(raw: RawMesh, factor: float) -> RawMesh:
    """The mesh in another unit of length."""
    if math.isclose(factor, 1, rel_tol=1e-12):
        return raw
    blocks = []
    for block in raw.blocks:
        if GAP in block.fields:
            gap = Gap(*block.fields[GAP].T)
            gap = gap._replace(distance=factor * gap.distance, farthest=factor * gap.farthest)
            block = replace(block, fields=block.fields | {GAP: np.column_stack(gap)})
        blocks.append(block)
    # Dividing by 1000 gives the very number that a user types for a length in metres.
    divisor = float(f"{1 / factor:.10g}")
    if factor < 1 and math.isclose(divisor * factor, 1, rel_tol=1e-14):
        return replace(raw, points=raw.points / divisor, blocks=blocks)
    return replace(raw, points=raw.points * factor, blocks=blocks)


def on_unit(mesh: BaseMesh, file_unit: float, read_in: float, length: float | None) -> Notice:
    """What became of the unit that a CAD file states."""
    stated, used = in_words(file_unit), in_words(length or read_in)
    if stated == used:
        return note(f"Lengths are in {used}, as the file states.")
    extent = " × ".join(f"{side:.4g}" for side in mesh.extent)  # noqa: RUF001
    remedy = f'If that is right, say so by mesh = {{ file = ..., unit = "{stated}" }}.'
    if length:
        remedy += f' If its numbers are meant as {used}, write unit = "{used}" there.'
    else:
        remedy = f'To work in the file\'s unit, write length = "{stated}" under [units].'
    return caveat(
        f"The file's lengths are in {stated}. They were converted to {used}, so the model measures "
        f"{extent} {used}. {remedy}"
    )


def in_words(metres: float) -> str:
    """The name of a unit of length."""
    names = (name for name, size in LENGTHS.items() if math.isclose(size, metres, rel_tol=1e-6))
    return next(names, f"{metres:g} m")
