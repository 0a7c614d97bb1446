"""The notices for physics that a mesh file states, and that only a case file can give."""

from collections.abc import Iterable

from ..._system.notices import Notice, note, warning

_MOST_THICKNESSES = 6

OWN_DATA = warning(
    "The file's own conductivities and loads are not used. Only those in the case file count."
)
VARYING_THICKNESS = warning(
    "Its thickness varies from place to place, and is not used. To allow for it, multiply the "
    "conductivity and the source by the thickness."
)


def link(name: str) -> Notice:
    """The warning for a constraint between nodes that no cell joins."""
    return warning(f"{name} is ignored, so the sides that it joins are boundaries.")


def thicknesses(values: Iterable[float]) -> list[Notice]:
    """What is to be said about the thicknesses of the cells of a 2D mesh."""
    distinct = sorted(set(values))
    if distinct in ([], [1.0]):
        return []
    if len(distinct) > _MOST_THICKNESSES:
        return [VARYING_THICKNESS]
    listed = ", ".join(f"{thickness:g}" for thickness in distinct)
    if len(distinct) == 1:
        return [note(f"Its thickness of {listed} is not used: results are per unit thickness.")]
    return [
        warning(
            f"Its sections have the thicknesses {listed}, which are not used. To allow for "
            "them, multiply the conductivity and the source of each region by its thickness."
        )
    ]
