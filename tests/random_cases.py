"""Seeded certifications on drawings, whose solution is a formula and whose truths are integrals.

Usage: random_cases.py FAMILY FIRST COUNT   checks so many, and prints what was reached.
The families are the keys of FAMILIES.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import random_shapes as shapes
from random_shapes import number
from support import checked

import lagmix_fenicsx as lm

TOLERANCE = 1e-3
CURVED = (shapes.ellipse, shapes.arch, shapes.filleted, shapes.blob)
AT_POINTS = ("point", "near", "wall", "gradient", "min", "max")


def _curved_3d(random):
    makers = [partial(shapes.extruded, outline_of=outline) for outline in CURVED]
    return random.choice([*makers, *makers[1:3], shapes.block, shapes.block, shapes.cap])(random)


def _on_axis(random):
    outline = random.choice([shapes.dome, *[partial(shapes.polygon, left=0.0)] * 2])
    outline.__name__ = getattr(outline, "__name__", "polygon")
    return shapes.plane_shape(random, outline, cx=0.6, features=("", "", "", "", "hole"))


def _off_axis(random):
    outline = random.choice([*CURVED, *[shapes.polygon] * 6])
    features = ("", "", "", "", "hole", "core")
    return shapes.plane_shape(random, outline, float(random.choice([1.4, 3, 20])), features)


FAMILIES = {
    "curved-2d": lambda random: shapes.plane_shape(random, random.choice(CURVED)),
    "curved-3d": _curved_3d,
    "straight-2d": partial(shapes.plane_shape, outline_of=shapes.polygon, features=("", "wall")),
    "straight-3d": partial(shapes.extruded, outline_of=shapes.polygon),
    "on-axis": _on_axis,
    "off-axis": _off_axis,
}


def value(text, x):
    """One of this module's own formulas at points that are indexed [axis, ...]."""
    names = {name: getattr(np, name) for name in ("exp", "cos", "sin", "sqrt")}
    return eval(text.replace("^", "**"), names | dict(zip("xyz", x, strict=False))) + 0 * x[0]


def linear(factors, names):
    pairs = zip(factors, names, strict=False)
    return " + ".join(f"{float(c)!r} * {name}" for c, name in pairs if c) or "0"


@dataclass
class Solution:
    """The pressure, its gradient and the velocity as text, by region, with the keys of the case."""

    pressure: dict
    gradient: dict
    velocity: dict
    keys: dict

    def outflow(self, rule):
        return np.sum([value(u, rule.x) for u in self.velocity["body"]] * rule.normals, axis=0)


def wave(random, shape, tensor, axisymmetric, harmonic):
    """The function exp(a.X) cos(b.X + c) and its gradient. About an axis, X has x^2 for x."""
    dim = shape.dim
    a, b = random.uniform(-1, 1, (2, dim)) * (1.5 if dim == 2 else 0.8)
    if harmonic:
        b -= a * (a @ tensor @ b) / (a @ tensor @ a)
        b *= np.sqrt(a @ tensor @ a / (b @ tensor @ b))
    names, slopes = [f"({x} - {c})" for x, c in zip("xyz", shape.centre, strict=False)], ["1"] * dim
    if axisymmetric:
        cx = shape.centre[0]
        names[0], slopes[0] = f"((x^2 - {cx**2}) / {2 * cx + 2})", f"(x / {cx + 1})"
    size, phase = f"exp({linear(a, names)})", f"{linear(b, names)} + {number(random, 0, 6)}"
    gradient = [
        f"{size} * {slope} * ({float(ai)!r} * cos({phase}) - {float(bi)!r} * sin({phase}))"
        for ai, bi, slope in zip(a, b, slopes, strict=True)
    ]
    return f"{size} * cos({phase})", gradient


def point_source(random, shape, tensor):
    """The field of a source on the axis, outside the body, and its gradient."""
    height, reach = random.choice([-1, 1]) * number(random, 1.6, 2.5), 1 + shape.centre[0]
    radial, axial = (float(1 / k) for k in np.diag(tensor))
    squared = f"({radial!r} * x^2 + {axial!r} * (y - {height})^2)"
    slopes = f"{radial!r} * x", f"{axial!r} * (y - {height})"
    return f"{reach**2} / sqrt({squared})", [f"-{reach**2} * {s} / {squared}^1.5" for s in slopes]


def solution(random, shape, axisymmetric):
    """Beside a core, or a hole that may float, the pressure is 3 where their level is zero."""
    dim, axes = shape.dim, "xyz"[: shape.dim]
    root = random.normal(size=(dim, dim))
    tensor = np.round(root @ root.T / 2 + 0.5 * np.eye(dim), 2)
    if axisymmetric:
        tensor = np.diag(np.diag(tensor))
    if random.random() < 0.5:
        tensor = tensor[0, 0] * np.eye(dim)
    level = shape.levels.get("rim") or (shape.levels.get("hole") if random.random() < 0.5 else None)
    if (
        axisymmetric and shape.centre[0] < 1
    ):  # A solution must be even in x to be smooth on the axis.
        level = None
    if level and dim == 3:  # With a full tensor, the formulas would pass the limit on their length.
        tensor = np.diag(np.diag(tensor))
    is_plain = not level and random.random() < (0.7 if dim == 2 else 0.93)
    varies = not is_plain and not level and random.random() < 0.4
    scale = f"(1.5 + 0.4 * sin(y + {number(random, 0, 6)}))" if varies else "1"
    force = [number(random, -1, 1) * (random.random() < 0.3) for _ in axes]
    if axisymmetric and is_plain:
        force[0] = 0
    elif axisymmetric or (not is_plain and dim == 2 and random.random() < 0.3):
        force = [
            f"{c} * {x} / {1 + shape.centre[0]}" if c else 0
            for c, x in zip(force, axes, strict=True)
        ]
    text, gradient = wave(random, shape, tensor, axisymmetric, harmonic=is_plain)
    if axisymmetric and is_plain:
        text, gradient = point_source(random, shape, tensor)

    contrasts = {"body": 1.0}
    if shape.feature == "core":
        contrasts["core"], force = float(f"{10 ** random.uniform(-1, 2):.2g}"), [0] * dim
    found = Solution({}, {}, {}, {})
    for region, contrast in contrasts.items():
        found.pressure[region], found.gradient[region] = f"3 + {text}", gradient
        if level:
            factor = 1 / contrast / abs(float(value(level.value, shape.centre + 1)))
            found.pressure[region] = f"3 + {factor!r} * ({level.value}) * {text}"
            found.gradient[region] = [
                f"{factor!r} * (({level.value}) * {own} + ({slope}) * {text})"
                for own, slope in zip(gradient, level.gradient, strict=False)
            ]
        drive = [f"({b} - ({g}))" for b, g in zip(force, found.gradient[region], strict=True)]
        found.velocity[region] = [f"{scale} * ({linear(contrast * row, drive)})" for row in tensor]

    def permeability(contrast):
        entries = [[f"{k!r} * {scale}" for k in row] for row in (contrast * tensor).tolist()]
        return entries[0][0] if np.all(tensor == tensor[0, 0] * np.eye(dim)) else entries

    found.keys = {"permeability": permeability(1), "exact_pressure": found.pressure["body"]}
    if shape.feature == "core":
        found.keys["permeability"] = {name: permeability(c) for name, c in contrasts.items()}
        found.keys["exact_pressure"] = found.pressure
    found.keys |= {"body_force": force} | ({"source": 0} if is_plain else {})
    found.floats = bool(level) and shape.feature == "hole"
    return found


def condition(random, kind, level, exact, size):
    """A condition that the solution meets. Its formula changes steeply away from the boundary."""
    pressure = exact.pressure["body"]
    if level is None:
        return {"pressure": pressure} if kind != "flux" else {"flux": "exact"}
    steep = f"{number(random, -20, 20) * size!r} * ({level.value})"
    slopes = level.gradient[: len(exact.velocity["body"])]
    along = " + ".join(
        f"({u}) * ({n})" for u, n in zip(exact.velocity["body"], slopes, strict=True)
    )
    outflow = f"({along}) / sqrt({' + '.join(f'({n})^2' for n in slopes)})"
    if kind == "pressure":
        return {"pressure": f"{pressure} + {steep}"}
    if kind == "flux":
        return {"flux": f"{outflow} + {steep}"}
    h = float(f"{10 ** random.uniform(-0.5, 1.3):.2g}")
    transfer = f"{h} * (1 + sin({steep}) / 2)" if random.random() < 0.3 else h
    return {"transfer": transfer, "ambient": f"{pressure} - {outflow} / {h} + {steep}"}


def outputs(random, shape, exact, rules, weight, boundary):
    """Every output that the case could have, as its line and a function that gives its truth."""
    dim = shape.dim

    def integral(name, integrand):
        return lambda rules: float(
            rules[name].weights * weight(rules[name]) @ integrand(rules[name])
        )

    def pressure(rule, region="body"):
        return value(exact.pressure[region], rule.x)

    def one(rule):
        return np.ones_like(rule.weights)

    def in_its_region(table, point):
        in_core = "rim" in shape.levels and value(shape.levels["rim"].value, np.array(point)) > 0
        return table["core" if in_core else "body"]

    def at(point):
        truth = float(value(in_its_region(exact.pressure, point), np.array(point)))
        return {"point": [float(c) for c in point]}, lambda _: truth

    name, region = str(random.choice(["a", "b"])), str(random.choice(list(exact.pressure)))
    moment = integral(name, lambda r: (2 + r.x[1]) * (pressure(r) - r.x[1]))
    found = {
        "flow": ({"flow": name}, integral(name, exact.outflow)),
        "of": ({"integral": name, "of": "(2 + y) * (pressure - y)"}, moment),
    }
    if not shape.tests or not shape.by_tests:
        whole, size = integral(region, partial(pressure, region=region)), integral(region, one)
        found["mean"] = {"mean": region}, lambda rules: whole(rules) / size(rules)
    if shape.feature == "core":
        found["inner flow"] = {"flow": "rim", "side": "core"}, integral("rim", exact.outflow)
    if shape.feature == "hole":
        found["on hole"] = {"integral": "hole"}, integral("hole", pressure)
    if shape.feature == "wall":
        faces = 2 if "wall" in boundary else 1
        on_wall = integral("wall", pressure)
        found["faces"] = {"integral": "wall"}, lambda rules: faces * on_wall(rules)
        found["one face"] = {"integral": "wall", "side": [1, 0]}, on_wall
    if "wall" in boundary:
        inflow = integral("wall", lambda r: value(exact.velocity["body"][0], r.x))
        found["both ways"] = {"flow": "wall"}, lambda rules: 0 * inflow(rules)

    direction = random.normal(size=dim)
    direction /= np.linalg.norm(direction)
    inside = np.round(shape.centre + random.uniform(0.28, 0.38) * direction, 3)
    if rules["body"].nodes[0].min() == 0 and random.random() < 0.5:
        inside[0] = 0
    found["point"] = at(inside)
    rule = rules[name]
    index = random.choice(np.flatnonzero(_away_from_ends(rule)))
    depth = 10 ** random.uniform(*((-4, -1.7) if dim == 2 else (-1.8, -1.2)))
    found["near"] = at(rule.x[:, index] - depth * rule.normals[:, index])
    if shape.on_walls:
        found["wall"] = at(shape.on_walls[random.integers(len(shape.on_walls))][1])
    along = np.round(random.normal(size=dim), 2) + 0.003
    slopes = [value(g, inside) for g in in_its_region(exact.gradient, inside)]
    slope = float(along @ slopes / np.linalg.norm(along))
    found["gradient"] = {"gradient": inside.tolist(), "along": along.tolist()}, lambda _: slope
    found["min"], found["max"] = ({"min": name}, None), ({"max": name}, None)
    return found


def _away_from_ends(rule):
    distances = np.linalg.norm(rule.x - rule.x.mean(axis=1, keepdims=True), axis=0)
    return distances <= np.quantile(distances, 0.6)


def state(random, family):
    """A case with some outputs, their truths, and the rules and the solution that give those."""
    shape, axisymmetric = FAMILIES[family](random), "axis" in family
    Path("shape.geo").write_text(shape.script)
    shape.by_tests = bool(shape.tests) and random.random() < 0.6
    mesh = "shape.geo"
    if shape.by_tests and shape.unsplit:
        Path(mesh := "unsplit.geo").write_text(shape.unsplit)
    elif shape.by_tests and "OpenCASCADE" in shape.name:
        mesh, shape.name = "shape.step", shape.name.replace("OpenCASCADE", "STEP")
    else:
        shape.by_tests = False
    orders = (5, 6) if shape.dim == 2 else (4, 5) if family == "curved-3d" else (1, 2)
    coarse = shapes.rules("shape.geo", orders[0], step_file=mesh if ".step" in mesh else None)
    rules = shapes.rules("shape.geo", orders[1])

    def weight(rule):
        return 2 * np.pi * rule.x[0] if axisymmetric else 1.0

    exact = solution(random, shape, axisymmetric)
    kinds = [random.choice(["pressure", "transfer"]), random.choice(["flux", "transfer"])]
    if not shape.levels:
        kinds = ["pressure", "flux"]
    boundary = {"default": {"flux": "exact"}}
    for name, kind in zip("ab", random.permutation(kinds), strict=True):
        boundary[name] = condition(random, kind, shape.levels.get(name), exact, size=0.1)
        if shape.by_tests:
            boundary[name]["where"] = shape.tests[name]
    if exact.floats:
        flow = rules["hole"].weights * weight(rules["hole"]) @ exact.outflow(rules["hole"])
        boundary["hole"] = {"pressure": "floating", "flow": float(flow)}
    elif shape.feature == "hole":
        kind = random.choice(["pressure", "flux", "transfer"])
        boundary["hole"] = condition(random, kind, shape.levels["hole"], exact, size=0.01)
    if shape.feature == "wall" and random.random() < 0.5:
        boundary["wall"] = {"pressure": "exact"}

    possible = outputs(random, shape, exact, rules, weight, boundary)
    integrals = [name for name in possible if name not in AT_POINTS]
    chosen = [random.choice([name for name in possible if name in AT_POINTS])]
    if family != "straight-3d":
        chosen.append(random.choice(integrals))
    if family == "curved-3d" and random.random() < 0.65:  # Points take longest there.
        del chosen[0]
    asked = {str(name): possible[name] for name in chosen}
    if shape.dim == 2 and random.random() < 0.3:
        asked["flow"], asked["of"] = possible["flow"], possible["of"]
        asked["formula"] = (
            {"formula": "flow / of + of^2"},
            lambda r: asked["flow"][1](r) / asked["of"][1](r) + asked["of"][1](r) ** 2,
        )
    lines = {name: line for name, (line, _) in asked.items()}
    keys = exact.keys | {"boundary": boundary, "outputs": lines, "axisymmetric": axisymmetric}
    return shape, (mesh, keys), asked, (coarse, rules), exact


def check(family, seed, certify=lm.certify):
    """Assert that every guarantee of one case holds, and count what was claimed and reached."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    shape, (mesh, keys), asked, (coarse, rules), exact = state(random, family)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        problem = lm.make_problem(mesh, **keys)
    results = checked(certify, problem, TOLERANCE, max_unknowns=400_000)
    assert results.rows and not results.contradictions, (family, seed, results.summary)

    counts = Counter({"cases": 1, shape.name: 1})
    for name, (line, truth_from) in asked.items():
        for row in results.rows:
            output = row.outputs[name]
            if not output.guaranteed or row.shape == "meshed":
                continue
            if truth_from is None:
                truth, doubt = float(value(exact.pressure["body"], np.array(output.place))), 0
            else:
                truth = truth_from(rules)
                doubt = abs(truth - truth_from(coarse))
            doubt += 1e-11 * (abs(truth) + 1)
            assert output.lower - doubt <= truth <= output.upper + doubt, (
                family,
                seed,
                name,
                truth,
                output,
            )
        best = results.best.outputs[name]
        counts[name] += 1
        counts[name, "guaranteed"] += best.guaranteed
        if results.ok and truth_from is None:
            values = value(exact.pressure["body"], rules[line[name]].nodes)
            missed = best.value - values.min() if name == "min" else values.max() - best.value
            assert missed < 2 * TOLERANCE * abs(best.value), (family, seed, name, missed)
        elif results.ok and not best.guaranteed:
            error = abs(best.value - truth_from(rules))
            counts["estimates off by over 3 tolerances"] += error > 3 * TOLERANCE * abs(best.value)
    counts["reached"] += results.ok and results.best.shape != "meshed"
    counts["all guaranteed"] += all(results.best.outputs[name].guaranteed for name in asked)
    return counts


def main(family, first, count):
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for seed in range(int(first), int(first) + int(count)):
            counts += check(family, seed)
    print(f"No miss in {counts.pop('cases')} cases.")
    for name, number_of in sorted(counts.items(), key=str):
        print(f"{number_of:5}  {name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
