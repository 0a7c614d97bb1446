"""Fusing the parts of a drawing, so that each keeps its number and its names."""

from collections.abc import Callable
from dataclasses import dataclass

import gmsh
import numpy as np

from ...._results.summary.words import listed
from ...._system.errors import InputError, printable
from ...._system.notices import caveat
from ..mesh_file import Ledger
from . import entities, flaws
from .entities import Entity, Lengths
from .flaws import Flaw
from .fusing import change_of_size, fragment


@dataclass(eq=False)
class Part:
    """A body with its size as it was drawn, and the entities that it has become."""

    number: int
    names: tuple[str, ...]
    size: float
    pieces: list[Entity]

    @property
    def title(self) -> str:
        name = repr(printable(self.names[0][:60])) if self.names else ""
        if not self.number:  # It is known by its name alone.
            return name
        return f"part {self.number} ({name})" if name else f"part {self.number}"


def titles(parts: list[Part]) -> dict[Entity, str]:
    """What a message calls each piece."""
    return {piece: part.title for part in parts for piece in part.pieces}


def owners_by_piece(parts: list[Part]) -> dict[Entity, list[Part]]:
    """The parts that hold each piece. There are several where they overlap."""
    owners: dict[Entity, list[Part]] = {}
    for part in parts:
        for piece in part.pieces:
            owners.setdefault(piece, []).append(part)
    return owners


def assembled(
    build: Callable[[str], list[Part]],
    snap: float,
    lengths: Lengths,
    ledger: Ledger,
    rounding: float = 0.0,
) -> list[Part]:
    """The fused parts, with warnings of their flaws and of what snapping did.

    `build` draws the parts in a new model of a given name. Sides within `rounding` always meet.
    """
    parts = build("as drawn")
    left = _fuse(parts, tolerance=rounding)
    if snap:
        before, parts = left, build("snapped")
        changes = _remove_slivers(parts, snap)
        left = _fuse(parts, tolerance=max(snap, rounding))
        for part in parts:
            changes += change_of_size(part.title, part.size, sum(map(entities.size, part.pieces)))
        ledger.add([flaws.on_snapping(before, left, changes, lengths)])
    ledger.add(flaws.warnings(left, lengths))
    _on_shared_pieces(ledger, parts, lengths)
    return parts


def _fuse(parts: list[Part], tolerance: float) -> list[Flaw]:
    """Make the parts share their common sides, and return the flaws that are left."""
    occ = gmsh.model.occ
    dim = parts[0].pieces[0][0]
    in_parts = {side for piece in titles(parts) for side in entities.sides(piece)}
    occ.remove([side for side in occ.getEntities(dim - 1) if side not in in_parts], recursive=True)
    occ.synchronize()
    if len(parts) == 1:
        return flaws.gaps(titles(parts), within_parts=True)
    edges = [entities.size(curve) for curve in gmsh.model.getEntities(1)]
    shortest = min(length for length in edges if length > 1e-9 * max(edges))
    widest_slip = {part: _widest_slip(part.pieces[0]) for part in parts}
    _fragment(parts, tolerance)

    found = _without_tiny_overlaps(parts, widest_slip, tolerance)
    found += flaws.gaps(titles(parts), within_parts=True, snap=tolerance)
    explained = [flaw.width for flaw in found]
    alone = {piece: own[0].title for piece, own in owners_by_piece(parts).items() if len(own) == 1}
    found += flaws.thin_parts(alone)
    for ledge in flaws.ledges(alone, shortest):
        if not np.isclose(explained, ledge.width, rtol=0.2, atol=0).any():
            found.append(ledge)
    return found


def _widest_slip(entity: Entity) -> float:
    """The width up to which an overlap with this part is taken for a slip of the pen."""
    return min(flaws.TINY * entities.diagonal(entity), entities.thickness(entity) / 4)


def _fragment(parts: list[Part], tolerance: float) -> None:
    pieces = fragment(list(titles(parts)), tolerance)
    for part in parts:
        part.pieces = list(dict.fromkeys(new for old in part.pieces for new in pieces[old]))
        if not part.pieces:
            raise InputError(f"{part.title} is lost when the parts are fused; repair its faces")


def _without_tiny_overlaps(
    parts: list[Part], widest_slip: dict[Part, float], tolerance: float
) -> list[Flaw]:
    """Give each tiny overlap to the smallest of its parts, and return those overlaps."""
    found, takers = [], []
    for piece, owners in owners_by_piece(parts).items():
        smallest = min(owners, key=lambda part: part.size)
        if len(owners) > 1 and (width := entities.thickness(piece)) < widest_slip[smallest]:
            names = tuple(part.title for part in owners)
            found.append(Flaw("overlap", width, entities.centre(piece), names))
            takers.append(smallest)
            for part in owners:
                if part is not smallest:
                    part.pieces.remove(piece)
    # An overlap that stayed a piece of its own would be meshed with needles.
    holders = owners_by_piece(parts)
    for part in dict.fromkeys(takers):
        own = [piece for piece in part.pieces if len(holders[piece]) == 1]
        if len(own) > 1:
            shared = [piece for piece in part.pieces if piece not in own]
            part.pieces = shared + gmsh.model.occ.fuse(own[:1], own[1:])[0]
    if takers:
        _fragment(parts, tolerance)
    return found


def _remove_slivers(parts: list[Part], snap: float) -> list[str]:
    """Remove the parts that are thinner than the snapping distance, and say which they were."""
    thin = [part for part in parts if entities.thickness(part.pieces[0]) < snap]
    if len(thin) == len(parts):
        raise InputError(
            "snap is wider than its parts are thick; give a smaller one, in the case's unit"
        )
    for part in thin:
        parts.remove(part)
        gmsh.model.occ.remove(part.pieces, recursive=True)
    gmsh.model.occ.synchronize()
    return [f"{part.title} to nothing, since it is thinner than snap" for part in thin]


def _on_shared_pieces(ledger: Ledger, parts: list[Part], lengths: Lengths) -> None:
    """Warn of the overlaps that are too large to be slips."""
    places = {}
    for piece, owners in owners_by_piece(parts).items():
        if len({part.title for part in owners}) > 1:
            both = " and ".join(part.title for part in owners)
            places[both] = f"{both} at {lengths.place(entities.centre(piece))}"
    if places:
        text = (
            f"These parts overlap: {listed(list(places.values()), 4)}. What they have in common "
            "belongs to both. So give both one value, or give one of them its own and leave the "
            "other to default."
        )
        ledger.add([caveat(text)])
