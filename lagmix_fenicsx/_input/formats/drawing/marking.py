"""Naming the sides of a drawing by lines, patches and volumes that are laid over it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import gmsh
import numpy as np

from ...._system.notices import caveat
from ..mesh_file import Ledger
from . import entities
from .entities import Entity, Lengths
from .fusing import fragment, sides_of

type Named = dict[str, list[Entity]]

# A mark lies wholly on the drawing if no more than this share of it is missing.
_MISSING = 1e-3


class Mark(NamedTuple):
    """Entities that name a boundary.

    A line in 2D or a patch in 3D names all that it lies on, also inside the domain. A thicker mark
    names the outer sides within it.

    Attributes:
        is_outline: Whether it is a hole, and names only the sides that lie on its own.
    """

    name: str
    shapes: list[Entity]
    is_outline: bool = False


def apply(
    regions: Named, marks: Sequence[Mark], ledger: Ledger, lengths: Lengths, leeway: float = 0.0
) -> tuple[Named, Named]:
    """The regions, split where the marks end, and the boundaries. The last mark counts."""
    occ, dim = gmsh.model.occ, lengths.dim
    regions = _fragmented(regions, [], leeway)
    outer = [side for side in sides_of(_all(regions)) if entities.is_outer(side)]
    tools = [_tools(mark, outer, dim) for mark in marks]
    cutting = [own for mark, own in zip(marks, tools, strict=True) if not mark.is_outline]
    regions = _fragmented(
        regions, [copy for own in cutting if own for copy in occ.copy(own)], leeway
    )

    sides = sides_of(_all(regions))
    all_sides = entities.Sides(sides, leeway, of_outer=True)
    name_of: dict[Entity, str] = {}
    walls: set[Entity] = set()
    for mark, own in zip(marks, tools, strict=True):
        # A side is listed twice where two of the mark's lines overlap.
        found = [side for tool in own for side in all_sides.lying_on(tool)]
        on_it = set(found)
        if mark.is_outline:
            on_it = {side for side in on_it if entities.is_outer(side)}
            walls |= on_it
        elif own:
            _on_missing_part(mark._replace(shapes=own), found, ledger, lengths)
            _on_inner_part(mark, on_it, ledger)
        if mark.shapes[0][0] == dim and not mark.is_outline:
            on_it = (on_it - walls) or on_it  # A hole within it keeps its own name.
        name_of |= dict.fromkeys(on_it, mark.name)
    remove_all_but(_all(regions))
    boundaries: Named = {mark.name: [] for mark in marks}
    for side in sorted(name_of):
        boundaries[name_of[side]].append(side)
    return regions, {name: own for name, own in boundaries.items() if own}


def _all(regions: Named) -> list[Entity]:
    return list(dict.fromkeys(piece for pieces in regions.values() for piece in pieces))


def _fragmented(regions: Named, tools: list[Entity], tolerance: float) -> Named:
    pieces = fragment([*_all(regions), *tools], tolerance)
    return {name: [new for old in own for new in pieces[old]] for name, own in regions.items()}


def _tools(mark: Mark, outer: list[Entity], dim: int) -> list[Entity]:
    """The lines or patches on which a mark's sides lie."""
    occ = gmsh.model.occ
    if mark.is_outline:
        return entities.sides(mark.shapes[0])
    if mark.shapes[0][0] < dim:
        return mark.shapes
    # One side at a time, since sides that meet would hide each other's common edges.
    low, high = entities.box(mark.shapes[0])
    patches = []
    for side in outer:
        side_low, side_high = entities.box(side)
        if np.all((side_low <= high) & (side_high >= low)):
            patches += occ.intersect(occ.copy([side]), occ.copy(mark.shapes))[0]
    occ.synchronize()
    return [patch for patch in patches if patch[0] == dim - 1]


def _on_missing_part(mark: Mark, found: list[Entity], ledger: Ledger, lengths: Lengths) -> None:
    share = 1 - sum(map(entities.size, found)) / sum(map(entities.size, mark.shapes))
    if share > _MISSING:
        start = lengths.place(entities.vertices(mark.shapes[0])[0])
        text = (
            f"Of the boundary {mark.name!r}, which starts at {start}, {100 * share:.3g} % lies "
            "outside all regions, and is left out."
        )
        ledger.add([caveat(text)])


def _on_inner_part(mark: Mark, found: set[Entity], ledger: Ledger) -> None:
    is_inner = [not entities.is_outer(side) for side in found]
    if any(is_inner) and all(is_inner):
        ledger.note(f"The boundary {mark.name!r} lies inside the domain.")
    elif any(is_inner):
        ledger.warn(f"The boundary {mark.name!r} lies in part on the outline, and in part inside.")


def remove_all_but(parts: list[Entity]) -> None:
    """Remove what was only drawn on the way to these parts."""
    occ, dim = gmsh.model.occ, parts[0][0]
    occ.synchronize()
    kept = {*parts, *sides_of(parts)}
    for own_dim in (dim, dim - 1):
        occ.remove([each for each in occ.getEntities(own_dim) if each not in kept], recursive=True)
    occ.synchronize()


def make_groups(*named: Mapping[str, list[Entity]]) -> None:
    """Make a physical group of each region and each boundary, numbered in their order."""
    for groups in named:
        for number, (name, members) in enumerate(groups.items(), start=1):
            tags = list(dict.fromkeys(tag for _, tag in members))
            gmsh.model.addPhysicalGroup(members[0][0], tags, number, name)
