"""Exact lines, arcs and Bézier curves, as a DXF file defines them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from ezdxf import math as geometry

# Two scales of a map count as one if they differ by less than this share.
_SAME_SCALE = 1e-12
# So many points give the extent of an arc to 1e-5 of its radius.
_SAMPLES = 257


class Curve(NamedTuple):
    """A "line" between two points, an "arc" through three, or a "bezier" with control points."""

    kind: str
    points: np.ndarray
    weights: tuple[float, ...] = ()

    def samples(self) -> np.ndarray:
        """Points along it, by which its extent is known closely. Control points may lie far off."""
        if self.kind == "line":
            return self.points
        _, control, weights = _as_bezier(self) if self.kind == "arc" else self
        degree, shares = len(control) - 1, np.linspace(0, 1, _SAMPLES)[:, None]
        orders = np.arange(degree + 1)
        binomials = [math.comb(degree, order) for order in orders]
        basis = shares**orders * (1 - shares) ** (degree - orders) * binomials * weights
        return np.asarray(basis @ control / basis.sum(axis=1, keepdims=True))

    def moved(self, placement: np.ndarray) -> "Curve":
        """Its image under an affine map, whose matrix acts on rows of homogeneous coordinates."""
        linear, shift = placement[:3, :3], placement[3, :3]
        is_distorted = self.kind == "arc" and not _stays_circular(self, linear)
        curve = _as_bezier(self) if is_distorted else self
        return curve._replace(points=curve.points @ linear + shift)


def _stays_circular(arc: Curve, linear: np.ndarray) -> bool:
    """Whether a linear map stretches an arc's plane equally in all directions."""
    plane = np.linalg.svd(arc.points[1:] - arc.points[0])[2][:2]
    most, least = np.linalg.svd(plane @ linear, compute_uv=False)
    return bool(most - least <= _SAME_SCALE * most)


def _as_bezier(arc: Curve) -> Curve:
    """An arc as the rational quadratic curve that it is, which any affine map keeps exact."""
    start, middle, end = arc.points
    on_chord = (start + end) / 2
    bulge = np.linalg.norm(middle - on_chord) / max(np.linalg.norm(end - on_chord), 1e-300)
    weight = float((1 - bulge**2) / (1 + bulge**2))  # It is the cosine of half the arc's angle.
    control = middle + (middle - on_chord) / weight
    return Curve("bezier", np.array([start, control, end]), weights=(1.0, weight, 1.0))


def with_bulges(rows: Sequence[Sequence[float]], is_closed: bool) -> list[Curve]:
    curves = []
    for (*start, bulge), (*end, _) in pairwise([*rows, *rows[:is_closed]]):
        if abs(bulge) < 1e-9 or start == end:
            curves.append(Curve("line", np.array([start, end], dtype=float)))
        else:
            centre, first, last, radius = geometry.bulge_to_arc(start, end, bulge)
            curves += arcs(centre, radius, math.degrees(first), math.degrees(last))
    return curves


def arcs(centre: Any, radius: float, start: float, end: float) -> list[Curve]:
    """An anticlockwise arc between two angles in degrees, in parts of at most a third of a turn."""
    span = geometry.arc_angle_span_deg(start, end)
    count = math.ceil(span / 120.001)
    angles = np.radians(start + np.linspace(0, span, 2 * count + 1))
    points = [centre.x, centre.y] + abs(radius) * np.column_stack([np.cos(angles), np.sin(angles)])
    return [Curve("arc", points[2 * part : 2 * part + 3]) for part in range(count)]


def beziers(spline: Any) -> list[Curve]:
    """A spline as a rational Bézier curve for each of its spans, and at least two."""
    from scipy.interpolate import BPoly, BSpline

    degree, knots = spline.degree, np.array(spline.knots())
    weights = np.array(spline.weights() or [1.0] * spline.count)[:, None]
    lifted = BSpline(knots, np.hstack([weights * spline.control_points, weights]), degree)
    breaks = np.unique(knots[degree:-degree])
    if len(breaks) == 2:
        breaks = np.linspace(breaks[0], breaks[1], 3)
    shares = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    bernstein = BPoly(np.eye(degree + 1)[:, None], [0, 1])(shares)
    curves = []
    for low, high in pairwise(breaks):
        control = np.linalg.solve(bernstein, lifted(low + shares * (high - low)))
        points, own_weights = control[:, :3] / control[:, 3:], tuple(control[:, 3])
        chord = points[-1] - points[0]
        is_straight = np.abs(np.cross(points - points[0], chord)).max() < 1e-10 * (chord @ chord)
        line = Curve("line", points[[0, -1]])
        curves.append(line if is_straight else Curve("bezier", points, own_weights))
    return curves
