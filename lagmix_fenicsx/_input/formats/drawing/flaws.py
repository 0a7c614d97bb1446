"""Gaps, overlaps and slivers that are tiny beside the parts of a drawing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import gmsh
import numpy as np

from ...._results.summary.words import listed
from ...._system.notices import Notice, caveat, note
from . import entities
from .entities import CONTACT, Entity, Lengths

# A flaw is tiny if it is narrower than this share of the diagonal of the smaller part beside it.
TINY = 5e-3
# A part is a sliver if it is thinner than this share of the thickest one that it touches.
_SLIVER = 2e-3
# Two sides face each other if the way across is at right angles to both, up to this cosine.
_ASLANT = 0.5
_MOST_LISTED = 4
_EFFECTS = {
    "gap": "Nothing flows across a gap.",
    "overlap": "Each overlap was given to the smaller part.",
    "sliver": "It is meshed as drawn.",
}


class Flaw(NamedTuple):
    """A "gap", an "overlap" or a "sliver", with what its parts are called."""

    kind: str
    width: float
    place: np.ndarray
    parts: tuple[str, ...]
    is_within_part: bool = False

    def in_words(self, lengths: Lengths) -> str:
        word = "between" if len(self.parts) > 1 else "in"
        parts = " and ".join(self.parts)
        return f"{lengths.of(self.width)} wide at {lengths.place(self.place)}, {word} {parts}"


def gaps(titles: Mapping[Entity, str], within_parts: bool, snap: float = 0.0) -> list[Flaw]:
    """The widest gap between each two parts, and if wanted, between flat sides of one part."""
    outer = [
        (side, part) for part in titles for side in entities.sides(part) if entities.is_outer(side)
    ]
    if not outer or (len(titles) == 1 and not within_parts):
        return []
    limits = np.array([TINY * entities.diagonal(part) for _, part in outer])
    boxes = np.array([entities.box(side) for side, _ in outer])
    is_flat = [gmsh.model.getType(*side) in ("Line", "Plane") for side, _ in outer]
    corners = [set(entities.below(side, 0)) for side, _ in outer]
    probes: dict[Entity, np.ndarray] = {}
    found: dict[tuple[Entity, Entity], Flaw] = {}
    for i, j in entities.near_pairs(boxes, limits):
        (first, first_part), (second, second_part) = outer[i], outer[j]
        meet = not corners[i].isdisjoint(corners[j])
        # The CAD kernel is slow to find the distance between curved sides.
        flat_and_apart = is_flat[i] and is_flat[j] and not meet
        if first_part == second_part and not (within_parts and flat_and_apart):
            continue
        limit = min(limits[i], limits[j])
        for start, end in _crossings(first, second, probes, limit, flat_and_apart):
            width = float(np.linalg.norm(end - start))
            known = found.get((first_part, second_part))
            # Where snapping has joined two sides, it leaves their ends a little apart.
            narrowest = max(CONTACT, snap) if meet else CONTACT
            if not narrowest < width < limit or (known and width < 1.001 * known.width):
                continue
            middle = (start + end) / 2
            if not _faces(first, start, end) or not _faces(second, end, start):
                continue
            if not any(_holds(part, middle) for part in (first_part, second_part)):
                parts = tuple(dict.fromkeys([titles[first_part], titles[second_part]]))
                found[first_part, second_part] = Flaw(
                    "gap", width, middle, parts, is_within_part=first_part == second_part
                )
    return list(found.values())


def _crossings(
    first: Entity, second: Entity, probes: dict[Entity, np.ndarray], limit: float, closest: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a point on the first side and a near one on the second.

    The pairs start from the middle and the corners of each. If wanted, the `closest` one is added.
    """
    if closest:
        distance, *ends = gmsh.model.occ.getDistance(*first, *second)
        if not 0 <= distance < limit:
            return
    for own, other in ((first, second), (second, first)):
        if own not in probes:
            probes[own] = np.vstack([entities.inner_point(own), entities.vertices(own)])
        is_near = entities.in_box(other, probes[own], limit)
        for point in probes[own][is_near]:
            if (foot := entities.foot(other, point)) is not None:
                yield (point, foot) if own == first else (foot, point)
    if closest:
        yield np.array(ends[:3]), np.array(ends[3:])


def _faces(side: Entity, point: np.ndarray, target: np.ndarray) -> bool:
    """Whether the way from a point of a side to a target leaves it at about a right angle."""
    way = (target - point) / np.linalg.norm(target - point)
    return bool(np.all(np.abs(entities.tangents(side, point) @ way) <= _ASLANT))


def _holds(part: Entity, point: np.ndarray) -> bool:
    """Whether a point lies in a part or on its surface."""
    occ = gmsh.model.occ
    probe = occ.addPoint(*point)
    distance = occ.getDistance(0, probe, *part)[0]
    occ.remove([(0, probe)])
    return bool(distance < CONTACT / 2)


def thin_parts(titles: Mapping[Entity, str]) -> list[Flaw]:
    """The parts that are slivers beside those that they touch."""
    thickness = {part: entities.thickness(part) for part in titles} if len(titles) > 1 else {}
    found = []
    for part, own in thickness.items():
        touching = {other for side in entities.sides(part) for other in entities.holders(side)}
        if own < _SLIVER * max(thickness.get(other, 0) for other in touching):
            found.append(Flaw("sliver", own, entities.centre(part), (titles[part],)))
    return found


def ledges(titles: Mapping[Entity, str], shortest_drawn: float) -> list[Flaw]:
    """For each set of parts, the longest tiny edge that arose because they are not quite flush."""
    parts_at: dict[Entity, list[Entity]] = {}
    for part in titles:
        for curve in entities.below(part, 1):
            parts_at.setdefault(curve, []).append(part)
    diagonals = {part: entities.diagonal(part) for part in titles}
    found: dict[tuple[str, ...], Flaw] = {}
    for curve, parts in parts_at.items():
        length = entities.size(curve)
        limit = min(0.9 * shortest_drawn, TINY * min(diagonals[part] for part in parts))
        names = tuple(dict.fromkeys(titles[part] for part in parts))
        if CONTACT < length < limit and (names not in found or length > found[names].width):
            found[names] = Flaw("sliver", length, entities.centre(curve), names)
    return list(found.values())


def warnings(found: Sequence[Flaw], lengths: Lengths, remedy: str = "") -> list[Notice]:
    """A warning for each kind of flaw, which says where they are and what would join them."""
    notices = []
    for kind, effect in _EFFECTS.items():
        flaws = sorted((flaw for flaw in found if flaw.kind == kind), key=lambda flaw: flaw.width)
        if flaws:
            snap = _round_above(1.5 * flaws[-1].width * lengths.factor)
            advice = (
                remedy or f"If that is not meant, write mesh = {{ file = ..., snap = {snap:g} }}."
            )
            if not remedy and all(flaw.is_within_part for flaw in flaws):
                advice = "If that is not meant, close it in the program that drew it."
            notices.append(caveat(f"The drawing has {_listed(flaws, lengths)}. {effect} {advice}"))
    return notices


def on_snapping(
    before: Sequence[Flaw], after: Sequence[Flaw], changes: Sequence[str], lengths: Lengths
) -> Notice:
    """What `snap` has joined, and what that has done to the sizes of the parts."""
    left = {(flaw.kind, flaw.parts) for flaw in after}
    gone = [flaw for flaw in before if (flaw.kind, flaw.parts) not in left]
    by_kind = [[flaw for flaw in gone if flaw.kind == kind] for kind in _EFFECTS]
    closed = "; and ".join(_listed(flaws, lengths) for flaws in by_kind if flaws)
    text = f"Snapping closed {closed}." if gone else "Snapping found no gap or overlap to close."
    if changes:
        text += f" It changed the size of {listed(changes, _MOST_LISTED)}."
    if gone:
        text += " A side that was joined may be uneven by that width."
    return caveat(text) if gone or changes else note(text)


def _listed(flaws: Sequence[Flaw], lengths: Lengths) -> str:
    kind = flaws[0].kind
    count = (
        f"{len(flaws)} {kind}s" if len(flaws) > 1 else f"{'an' if kind[0] == 'o' else 'a'} {kind}"
    )
    places = "; ".join(flaw.in_words(lengths) for flaw in flaws[:_MOST_LISTED])
    return f"{count}, {places}" + ("; and others" if len(flaws) > _MOST_LISTED else "")


def _round_above(length: float) -> float:
    power = 10.0 ** math.floor(math.log10(length))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= length)
