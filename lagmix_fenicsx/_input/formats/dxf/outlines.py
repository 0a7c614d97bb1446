"""Joining the ends of a section's curves, and sorting them into closed outlines and open lines."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...._mesh.topology import components
from .curves import Curve
from .strokes import Stroke


class Edge(NamedTuple):
    """A curve with the numbers of its two ends, and a number that any copy of it shares."""

    curve: Curve
    ends: tuple[int, int]
    identity: tuple[int, ...]


class Chain(NamedTuple):
    """Connected edges of one layer. For `hatch`, see `Stroke`."""

    layer: str
    edges: list[Edge]
    hatch: tuple[int, int] | None = None

    @property
    def free_ends(self) -> np.ndarray:
        """The points at which only one edge ends."""
        counts = Counter(end for edge in self.edges for end in edge.ends)
        points = [
            point
            for edge in self.edges
            for end, point in zip(edge.ends, edge.curve.points[[0, -1]], strict=True)
            if counts[end] == 1
        ]
        return np.reshape(points, (-1, 2))


class Sorted(NamedTuple):
    """The closed and the open chains, and the farthest that an end was moved, with its place."""

    outlines: list[Chain]
    lines: list[Chain]
    moved: float
    moved_at: np.ndarray


def sort(strokes: list[Stroke], reach: float) -> Sorted:
    """Join the ends that lie within a distance, and find what closes."""
    curves = [curve for stroke in strokes for curve in stroke.curves]
    ends = np.concatenate([curve.points[[0, -1]] for curve in curves])
    vertex = _clusters(ends, reach)
    joined = ends[np.unique(vertex, return_index=True)[1]][vertex]
    middles = _clusters(np.array([curve.points.mean(axis=0) for curve in curves]), reach)
    edges = []
    for index, curve in enumerate(curves):
        first, last = vertex[2 * index : 2 * index + 2].tolist()
        points = np.vstack([joined[2 * index], curve.points[1:-1], joined[2 * index + 1]])
        identity = (*sorted((first, last)), int(middles[index]))
        edges.append(Edge(curve._replace(points=points), (first, last), identity))

    outlines, lines = [], []
    loose: dict[str, dict[tuple[int, ...], Edge]] = {}
    start = 0
    for stroke in strokes:
        own = edges[start : start + len(stroke.curves)]
        start += len(own)
        own = [edge for edge in own if edge.ends[0] != edge.ends[1]]
        if stroke.is_closed or (own and own[0].ends[0] == own[-1].ends[1] and _all_meet(own)):
            # An outline may reach an island over a bridge, which it then runs along twice.
            counts = Counter(edge.identity for edge in own)
            closed, rest = _pruned([edge for edge in own if counts[edge.identity] == 1])
            outlines += _chains(stroke.layer, closed, stroke.hatch)
            lines += _chains(stroke.layer, rest, stroke.hatch)
        else:
            loose.setdefault(stroke.layer, {}).update({edge.identity: edge for edge in own})
    for layer, distinct in loose.items():
        closed, rest = _pruned(list(distinct.values()))
        outlines += _chains(layer, closed)
        lines += _chains(layer, rest)
    # The outermost outline may be drawn with a layer for each of its boundaries.
    together = {edge.identity: edge for chain in lines for edge in chain.edges}
    joint = _chains("section", _pruned(list(together.values()))[0])
    if joint and (not outlines or _lie_around(joint, outlines, reach)):
        outlines += joint
    distances = np.linalg.norm(joined - ends, axis=1)
    return Sorted(outlines, lines, float(distances.max()), ends[distances.argmax()])


def _lie_around(outer: list[Chain], inner: list[Chain], reach: float) -> bool:
    """Whether some chains go farther than others to the left, down, to the right and up."""
    at_least = [_reaches(edge.curve.samples()) for chain in outer for edge in chain.edges]
    at_most = []
    for chain in inner:
        for edge in chain.edges:
            points = edge.curve.samples()
            # Between its samples, a curve bulges by about an eighth of their second difference.
            bend = np.linalg.norm(np.diff(points, n=2, axis=0), axis=1).max(initial=0)
            at_most.append(_reaches(points) + bend / 4)
    return bool(np.all(np.max(at_least, axis=0) > np.max(at_most, axis=0) + reach))


def _reaches(points: np.ndarray) -> np.ndarray:
    """How far they go in those four directions."""
    return np.concatenate([-points.min(axis=0), points.max(axis=0)])


def _clusters(points: np.ndarray, reach: float) -> np.ndarray:
    """A number for each point, which those share that lie close together."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(reach, output_type="ndarray")
    return np.asarray(components(len(distinct), *pairs.T)[which.ravel()])


def _all_meet(edges: list[Edge]) -> bool:
    counts = Counter(end for edge in edges for end in edge.ends)
    return all(count % 2 == 0 for count in counts.values())


def _pruned(edges: list[Edge]) -> tuple[list[Edge], list[Edge]]:
    """The edges that are left when all loose ends are cut back, and those that were cut."""
    at: dict[int, set[int]] = {}
    for index, edge in enumerate(edges):
        for end in edge.ends:
            at.setdefault(end, set()).add(index)
    cut, waiting = set(), list(at)
    while waiting:
        holding = at[waiting.pop()]
        if len(holding) == 1:
            (index,) = holding
            cut.add(index)
            for end in edges[index].ends:
                at[end].discard(index)
                waiting.append(end)
    kept = [edge for index, edge in enumerate(edges) if index not in cut]
    return kept, [edges[index] for index in sorted(cut)]


def _chains(layer: str, edges: list[Edge], hatch: tuple[int, int] | None = None) -> list[Chain]:
    if not edges:
        return []
    vertices, ends = np.unique([edge.ends for edge in edges], return_inverse=True)
    ends = ends.reshape(-1, 2)
    labels = components(len(vertices), *ends.T)[ends[:, 0]]
    chains = [Chain(layer, [], hatch) for _ in range(labels.max() + 1)]
    for label, edge in zip(labels.tolist(), edges, strict=True):
        chains[label].edges.append(edge)
    return chains
