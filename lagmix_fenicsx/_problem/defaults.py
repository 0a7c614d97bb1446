"""Notices of the defaults that change an answer, which are printed beside it."""

from dataclasses import replace
from typing import Any

from .._physics.model import Darcy
from .._system.notices import Notice, note


def that_matter(
    given: dict[str, Any], words: dict[str, str], darcy: Darcy, blocked: bool
) -> list[Notice]:
    """What was assumed for the keys that a case leaves out."""
    pressure = words.get("pressure", "pressure")
    notices = []
    if _has_physical_data(given, words, darcy):
        if "permeability" not in given:
            word = "permeability" if pressure == "pressure" else "conductivity"
            notices.append(note(f"No {word} is given, so it is taken as 1."))
        if "boundary" not in given and "exact_pressure" not in given:
            notices.append(note(f"No boundary is given, so the {pressure} is 0 on all of it."))
    if blocked:
        notices.append(note(f"No path joins the two {pressure}s, so the flow is zero."))
    elif len(darcy.unanchored):
        mean = "zero" if darcy.known.pressure is None else "that of exact_pressure"
        notices.append(
            note(f"Where no boundary has a {pressure}, the mean {pressure} is set to {mean}.")
        )
    return [replace(notice, changes_answer=True) for notice in notices]


def _has_physical_data(given: dict[str, Any], words: dict[str, str], darcy: Darcy) -> bool:
    """Whether the case looks like an engineer's, and not like one whose numbers have no units."""
    has_units = "units" in given or any(
        "unit" in line for line in given.get("outputs", {}).values()
    )
    has_materials = len(darcy.mesh.regions.members) > 1
    return has_units or has_materials or bool(words) or darcy.has_transfer or "body_force" in given
