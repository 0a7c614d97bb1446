"""Notices of the defaults that change an answer, which are printed beside it."""

from dataclasses import replace
from typing import Any

from .._model.darcy import Darcy
from .._system.notices import Notice, note
from .._system.wording import Wording


def that_matter(
    given: dict[str, Any], wording: Wording, darcy: Darcy, blocked: bool
) -> list[Notice]:
    """What was assumed for the keys that a case leaves out."""
    texts = []
    if wording.words or _has_physical_data(given, darcy):
        if "permeability" not in given:
            texts.append("No permeability is given, so it is taken as 1.")
        if "boundary" not in given and "exact_pressure" not in given:
            texts.append("No boundary is given, so the pressure is 0 on all of it.")
    if blocked:
        texts.append("No path joins the two pressures, so the flow is zero.")
    elif len(darcy.unanchored):
        mean = "zero" if darcy.known.pressure is None else "that of the exact pressure"
        texts.append(f"Where no boundary has a pressure, the mean pressure is set to {mean}.")
    return [replace(note(text), changes_answer=True) for text in texts]


def _has_physical_data(given: dict[str, Any], darcy: Darcy) -> bool:
    """Whether the case looks like an engineer's, and not like one whose numbers have no units."""
    # A torsion problem has lengths, and yet its permeability is meant to be 1.
    has_units = any(quantity != "length" for quantity in given.get("units", {}))
    has_units |= any("unit" in line for line in given.get("outputs", {}).values())
    has_materials = len(darcy.mesh.regions.members) > 1
    return has_units or has_materials or darcy.has_transfer or "body_force" in given
