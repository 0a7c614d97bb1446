"""Seeded problems with several peaks of nearly one height. The highest must be the one reported.

Usage: random_peaks.py FIRST COUNT   checks so many, and prints how close they came.

All lie on the unit square. The truths come from the maximum principle, from a manufactured
solution, or from a cosine series for a square with sealed sides and a pressure of zero on top.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import spence
from support import checked, geo

import lagmix_fenicsx as lm

WAVES = np.pi * np.arange(1, 8001)
SQUARE = {"size": [1, 1], "cells": [4, 4]}


def highest_along(function, centres, widths):
    """The maximum of a function on [0, 1], whose peaks lie near some centres."""
    near = centres + np.linspace(-3, 3, 25)[:, None] * widths
    x = np.unique(np.concatenate([np.linspace(0, 1, 101), near.ravel().clip(0, 1)]))
    values = np.array([function(place) for place in x])
    best = values.max()
    for index in np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:])):
        ends = x[index], x[index + 2]
        found = minimize_scalar(lambda t: -function(t), bounds=ends, options={"xatol": 1e-10})
        best = max(best, -found.fun)
    return best


def gaussians(amplitudes, centres, widths):
    terms = zip(amplitudes.tolist(), centres.tolist(), widths.tolist(), strict=True)
    return " + ".join(f"{a} * exp(-((x - {c}) / {w})^2)" for a, c, w in terms)


def tuned(responses, centres, heights):
    """The amplitudes with which a sum of responses has these heights at the centres."""
    return np.linalg.solve([responses(centre) for centre in centres], heights)


def given_pressure(random, centres, widths, heights, sign):
    slope = random.uniform(-0.5, 0.5)

    def responses(x):
        return np.exp(-(((x - centres) / widths) ** 2))

    amplitudes = tuned(responses, centres, heights - slope * centres)
    text = f"{sign} * ({slope} * x + (1 - y) * ({gaussians(amplitudes, centres, widths)}))"
    keys = {"mesh": SQUARE, "boundary": {"default": {"pressure": text}}}
    return keys, highest_along(lambda x: slope * x + responses(x) @ amplitudes, centres, widths)


def narrow_load(random, centres, widths, heights, sign):
    """An inflow or an ambient value that is a sum of Gaussians. Their tails at the ends are nil."""
    transfer = float(10 ** random.uniform(0, 3)) if random.random() < 0.5 else 0.0
    masses = np.sqrt(np.pi) * widths
    waves = WAVES[:, None]
    modes = 2 * masses * np.cos(waves * centres) * np.exp(-((waves * widths) ** 2) / 4)
    modes /= transfer + waves / np.tanh(waves)

    def responses(x):
        return masses / (transfer + 1) + np.cos(WAVES * x) @ modes

    inflows = tuned(responses, centres, heights)
    bottom = {"flux": gaussians(-sign * inflows, centres, widths)}
    if transfer:
        ambient = gaussians(sign * inflows / transfer, centres, widths)
        bottom = {"transfer": transfer, "ambient": ambient}
    keys = {"mesh": SQUARE, "boundary": {"bottom": bottom, "top": {"pressure": 0}}}
    return keys, highest_along(lambda x: responses(x) @ inflows, centres, widths)


def small_pads(random, centres, widths, heights, sign):
    """Constant inflows through short curves of a drawing."""
    starts, ends = centres - widths, centres + widths

    def summed(angle):
        """The sum of tanh(k) sin(k angle) / k^2 over all waves k, by the dilogarithm."""
        first = WAVES[:8, None]
        correction = (np.tanh(first) - 1) * np.sin(first * angle) / first**2
        return spence(1 - np.exp(1j * np.pi * angle)).imag / np.pi**2 + correction.sum(axis=0)

    def responses(x):
        series = summed(ends + x) + summed(ends - x) - summed(starts + x) - summed(starts - x)
        return 2 * widths + series

    inflows = tuned(responses, centres, heights)
    corners = [(x, 0) for x in sorted([0, *starts, *ends, 1])] + [(1, 1), (0, 1)]
    count = len(corners)
    lines = [f"Point({i}) = {{{x}, {y}, 0, 0.25}};" for i, (x, y) in enumerate(corners, 1)]
    lines += [f"Line({a}) = {{{a}, {b}}};" for a, b in pairwise([*range(1, count + 1), 1])]
    lines += [f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"]
    lines += [f'Physical Surface("body") = {{1}}; Physical Curve("top") = {{{count - 1}}};']
    lines += [f'Physical Curve("pad{i}") = {{{2 * i + 2}}};' for i in range(len(centres))]
    boundary = {f"pad{i}": {"flux": -sign * inflow} for i, inflow in enumerate(inflows.tolist())}
    keys = {"mesh": geo("\n".join(lines)), "boundary": boundary | {"top": {"pressure": 0}}}
    return keys, highest_along(lambda x: responses(x) @ inflows, centres, widths)


def narrow_sources(random, centres, widths, heights, sign):
    """A manufactured pressure with round peaks inside the square, or rings about the axis."""
    places = np.column_stack([centres, random.uniform(0.15, 0.85, len(centres))])
    # A pressure that is smooth on the axis is even in x.
    is_revolved = bool(random.random() < 0.3)

    def responses(x):
        across = (x[0] ** 2 - centres**2) / (2 * centres) if is_revolved else x[0] - centres
        return np.exp(-(across**2 + (x[1] - places[:, 1]) ** 2) / widths**2)

    amplitudes = tuned(responses, places, heights - places[:, 1])
    terms = zip(amplitudes.tolist(), places.tolist(), widths.tolist(), strict=True)
    peaks = []
    for amplitude, (x, y), width in terms:
        across = f"(x^2 - {x**2}) / {2 * x}" if is_revolved else f"x - {x}"
        peaks.append(f"{amplitude} * exp(-(({across})^2 + (y - {y})^2) / {width**2})")
    keys = {"mesh": SQUARE, "exact_pressure": f"{sign} * (y + {' + '.join(peaks)})"}
    keys["axisymmetric"] = is_revolved
    searches = [
        minimize(lambda t, p=p, w=w: -(p + w * t)[1] - responses(p + w * t) @ amplitudes, [0, 0])
        for p, w in zip(places, widths, strict=True)
    ]
    return keys, max(-search.fun for search in searches)


KINDS = (given_pressure, narrow_load, small_pads, narrow_sources)


def check(seed):
    """Assert that a run which reaches its tolerance has the true extreme to that tolerance."""
    random = np.random.default_rng(seed)
    kind, count = KINDS[seed % len(KINDS)], int(random.integers(2, 5))
    centres = np.linspace(0.2, 0.8, count) + random.uniform(-0.03, 0.03, count)
    # One peak is broad, so that a coarse mesh sees it best.
    widths = 10 ** random.uniform(-3, -1.7, count)
    widths[random.integers(count)] = random.uniform(0.02, 0.03)
    tolerance = float(random.choice([1e-2, 1e-3, 1e-3, 1e-4]))
    heights = 3 * (1 + tolerance * random.uniform(-8, 8, count))
    sign = int(random.choice([-1, 1]))
    keys, truth = kind(random, centres, widths, heights, sign)

    line = {"max" if sign > 0 else "min": "all"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results = checked(lm.certify, lm.make_problem(**keys, outputs={"peak": line}), tolerance)
    assert not results.contradictions, (seed, results.summary)
    counts = Counter({"cases": 1, kind.__name__: 1, "reached": results.ok})
    if results.ok:
        missed = abs(sign * results.best.outputs["peak"].value - truth) / (tolerance * truth)
        assert missed <= 1, (seed, kind.__name__, missed)
        counts["within half the tolerance"] += bool(missed <= 0.5)
    return counts


def main(first, count):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        counts = sum(map(check, range(int(first), int(first) + int(count))), Counter())
    print(f"No miss in {counts.pop('cases')} cases.")
    for name, number_of in sorted(counts.items()):
        print(f"{number_of:5}  {name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
