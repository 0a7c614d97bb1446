"""Seeded problems whose truth comes from one-dimensional integrals or from closed forms.

Usage: random_problems.py FIRST COUNT   checks so many, and prints the share that is guaranteed.
"""

import itertools
import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from support import checked

import lagmix_fenicsx as lm

CELLS = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


@dataclass
class Truth:
    keys: dict
    outputs: dict
    energy: float | None
    velocity: object  # of points indexed [axis, point]
    resistance: object
    layer: tuple = (0, 0)  # a range of x that is too rough for the rule of `errors`


def unit_box(cell, random, curved, ratio):
    """Two cells or cubes along x and y, whose Jacobians vary by up to the ratio within a cell."""
    import dolfinx

    kind, dim = basix.CellType[cell], 2 + CELLS.index(cell) // 2
    counts, degree = [2, 2, 1][:dim], 1 + curved
    corners = np.array(basix.geometry(kind))
    shapes = [corners]
    if len(corners) == dim + 1:
        paths = itertools.permutations(range(dim))
        shapes = [np.cumsum([np.zeros(dim), *np.eye(dim)[list(p)]], axis=0) for p in paths]
    element = basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced, shape=(dim,))
    weights = basix.ufl.element("P", cell, 1).tabulate(0, element.basix_element.points)[0]
    lattice = np.array([(np.array(at) + s) for at in np.ndindex(*counts) for s in shapes])
    vertices = lattice / counts
    if len(corners) > dim + 1:  # wedges, as around a well
        middle = lattice[..., 1] == 1
        vertices[..., 1][middle] = np.array([0.5 / ratio, 0.5, 0.7])[
            lattice[..., 0][middle].astype(int)
        ]
    inner = np.all(lattice[..., :2] == 1, axis=-1)
    vertices[..., :2][inner] += random.uniform(-0.12, 0.12, 2)
    labels, first, cells = np.unique(
        np.round(2 * weights @ lattice).reshape(-1, dim),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    points = (weights @ vertices).reshape(-1, dim)[first]
    if (
        curved and len(corners) == dim + 1 and ratio > 3
    ):  # nearly a quarter-point edge at the origin
        points[np.all(labels == np.eye(dim)[0], axis=1), 0] = (1 + 1 / ratio) / 8
    elif curved:
        bulging = np.any(labels % 2 == 1, axis=1) & np.all(labels[:, :2] % 4 > 0, axis=1)
        points[bulging, :2] += random.uniform(-0.015, 0.015, (bulging.sum(), 2)) * (
            labels[bulging, :1] > 2
        )
    return dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells.reshape(len(lattice), -1), ufl.Mesh(element), points
    )


def gauss(edges, count=12):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def profile(random, positive):
    """A function of x as text and for NumPy, with the places where it is rough."""
    c, w = round(random.uniform(0.1, 0.9), 3), float(f"{10 ** random.uniform(-5, -1):.2e}")
    a = float(f"{10 ** random.uniform(-4, 4) if positive else random.normal() * 0.3 / w:.3e}")
    g, s = round(random.uniform(-18, 18), 2), float(f"{10 ** random.uniform(-4, 0):.2e}")
    choices = [
        ("1.5", lambda x: 1.5 + 0 * x),
        (f"exp({g} * (x - 0.5))", lambda x: np.exp(g * (x - 0.5))),
        (f"{s} + x", lambda x: s + x),
        (f"2 + sin({g} * x)", lambda x: 2 + np.sin(g * x)),
        (f"where(abs(x - {c}) < {w}, {a}, 1)", lambda x: np.where(abs(x - c) < w, a, 1)),
        (
            f"where(x < {c}, {a if positive else -1}, 1)",
            lambda x: np.where(x < c, a if positive else -1, 1),
        ),
        (f"1 + {a} * exp(-((x - {c}) / {w})^2)", lambda x: 1 + a * np.exp(-(((x - c) / w) ** 2))),
    ]
    text, function = choices[index := random.choice(7, p=[0.3, 0.15, 0.15, 0.1, 0.1, 0.1, 0.1])]
    layer = (c - (half := 0.03 if index == 5 else 4 * w), c + half) if index > 3 else (0, 0)
    return text, function, [*(c + w * np.arange(-8, 9)), *np.geomspace(1e-6, 1, 40)], layer


def layered(random, dim):
    """Data that depend on x alone, between any two conditions. The flow is then one-dimensional."""
    (k_text, k, first, layer), (f_text, f, second, _) = (
        profile(random, True),
        profile(random, False),
    )
    source, force = random.random() < 0.5, round(random.normal(), 2) * (random.random() < 0.3)
    point = np.round(random.uniform(0.05, 0.95, dim), 2)
    point[0] = random.choice([point[0], 1.0])
    edges = np.unique(np.clip([0, point[0], *first, *second, *np.linspace(0, 1, 60)], 0, 1))

    def integral(function):
        """Its integral from 0, as a function."""
        x, w = gauss(edges)
        whole = np.append(0, np.cumsum((w * function(x)).reshape(len(edges) - 1, -1).sum(axis=1)))
        t, weights = gauss(np.array([0.0, 1]))

        def up_to(x):
            panel = np.searchsorted(edges, x, side="right") - 1
            rest = (x - edges[panel])[..., None]
            return whole[panel] + (rest * function(edges[panel][..., None] + rest * t)) @ weights

        return up_to

    made = integral(lambda x: f(x) * source)
    resisted, lost = integral(lambda x: 1 / k(x)), integral(lambda x: made(x) / k(x))
    # With u = u0 + made and p = p0 + force x - u0 resisted - lost, each end gives one equation.
    one = np.array(1.0)
    states = {
        "left": (np.array([1, 0, 0]), np.array([0, -1, 0])),
        "right": (np.array([1, -resisted(one), force - lost(one)]), np.array([0, 1, made(one)])),
    }
    kinds = random.permutation(
        [random.choice(["pressure", "transfer"]), random.choice(["pressure", "flux", "transfer"])]
    )
    boundary, rows = {"default": {"flux": 0}}, []
    for x, kind, (side, (p, outflow)) in zip((0, 1), kinds, states.items(), strict=True):
        value, h = (
            round(random.normal(), 2) * (random.random() < 0.7),
            round(10 ** random.uniform(-1, 3), 2),
        )
        table = {"transfer": h, "ambient": value} if kind == "transfer" else {str(kind): value}
        boundary[side] = table | {"where": f"near(x, {x})"}
        rows.append(
            {"pressure": p, "flux": outflow, "transfer": p - outflow / h}[kind] - [0, 0, value]
        )
    p0, u0 = np.linalg.solve(np.array(rows)[:, :2], -np.array(rows)[:, 2])

    def pressure(x):
        return p0 + force * x - u0 * resisted(x) - lost(x)

    x, w = gauss(edges)
    energy = w @ ((u0 + made(x)) ** 2 / k(x))
    energy += sum(
        (q @ [p0, u0, 1]) ** 2 / boundary[s].get("transfer", np.inf) for s, (_, q) in states.items()
    )
    outputs = {
        "flow": ({"flow": "right"}, u0 + made(one)),
        "mean": ({"mean": "all"}, w @ pressure(x)),
        "integral": ({"integral": "left"}, p0),
        "point": ({"point": point.tolist()}, pressure(np.array(point[0]))),
    }
    if "x" in k_text and dim == 3:  # That takes long, and random_cases.py has it.
        del outputs["point"]
    keys = {"permeability": k_text, "source": f_text if source else 0, "boundary": boundary}
    keys["body_force"] = [force, 0, 0][:dim]
    return Truth(
        keys,
        outputs,
        energy,
        lambda x: np.eye(dim)[:, :1] * (u0 + made(x[0])),
        lambda x: np.eye(dim)[..., None] / k(x[0]),
        layer,
    )


def manufactured(random, dim):
    """A wave under a full tensor, which may vary, with the data that make it the solution."""
    wave, growth = np.round(random.uniform(-4, 4, (2, dim)), 2)
    growth *= random.choice([0, 0.3, 2])
    root = random.normal(size=(dim, dim))
    matrix = np.round(root @ root.T + 0.2 * np.eye(dim), 2)
    phase, exponent = (
        " + ".join(f"{c}*{x}" for c, x in zip(v, "xyz", strict=False)) for v in (wave, growth)
    )
    scale = f" * exp({exponent})" * bool(growth.any())

    def pressure(x):
        return np.sin(wave @ x + 1)

    def velocity(x):
        return -(matrix @ wave)[:, None] * np.cos(wave @ x + 1) * np.exp(growth @ x)

    h = round(10 ** random.uniform(-1, 2), 2)
    ambient = f"sin({phase} + 1) + {float(matrix[0] @ wave)!r} * cos({phase} + 1){scale} / {h}"
    right = [{"pressure": "exact"}, {"flux": "exact"}, {"transfer": h, "ambient": ambient}][
        random.choice(3)
    ]
    boundary = {
        "left": {"where": "near(x, 0)", "pressure": "exact"},
        "right": {"where": "near(x, 1)", **right},
        "default": {"flux": "exact"},
    }
    t, weights = gauss(np.linspace(0, 1, 4))
    grid = np.array(list(np.ndindex(*[len(t)] * dim))).T
    x, w = t[grid], weights[grid].prod(axis=0)
    side, point = np.vstack([1 + 0 * x[:1], x[1:]]), np.round(random.uniform(0.1, 0.9, dim), 2)
    outputs = {
        "flow": ({"flow": "right"}, w @ velocity(side)[0]),
        "mean": ({"mean": "all"}, w @ pressure(x)),
        "integral": ({"integral": "right"}, w @ pressure(side)),
    } | (
        {} if growth.any() and dim == 3 else {"point": ({"point": point.tolist()}, pressure(point))}
    )
    keys = {"exact_pressure": f"sin({phase} + 1)", "boundary": boundary}
    keys["permeability"] = [[f"{k}{scale}" for k in row] for row in matrix.tolist()]
    return Truth(
        keys,
        outputs,
        None,
        velocity,
        lambda x: np.linalg.inv(matrix)[..., None] / np.exp(growth @ x),
    )


def errors(solution, truth, force):
    """Both velocity errors in the cells, by a fine product rule on the returned Functions.

    A layer or jump is left out, which can only lower them. The intervals must hold its effect.
    """
    mesh, dim = solution.mesh, solution.mesh.geometry.dim
    edges = (
        [0, 1e-3, 1e-2, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1]
        if dim == 2
        else [0, 0.02, 0.5, 0.98, 1]
    )
    t, weights = gauss(np.array(edges), 6 if dim == 2 else 4)
    grid = np.array(list(np.ndindex(*[len(t)] * dim)))
    points, w = t[grid], weights[grid].prod(axis=1)
    for axis in range(1, dim) if mesh.topology.cell_name() in CELLS[::2] else ():
        w = w * (1 - points[:, axis]) ** axis
        points[:, :axis] *= 1 - points[:, axis, None]
    shape = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, points)[..., 0]
    mesh.topology.create_entity_permutations()

    def reference(function, derivative):
        space = function.function_space
        coefficients = function.x.array[space.dofmap.list]
        if space.element.needs_dof_transformations:
            space.element.Tt_apply(
                coefficients.reshape(-1), mesh.topology.get_cell_permutation_info(), 1
            )
        table = space.element.basix_element.tabulate(derivative, points)[derivative:]
        return np.einsum("dqnv,cn->cqdv", table, coefficients, optimize=True).reshape(
            len(coefficients), -1, dim, 1
        )

    squares = np.zeros(2)
    fields = reference(solution.pressure_lagrange, 1), reference(solution.velocity_mixed, 0)
    for nodes, slope, flux in zip(
        mesh.geometry.x[mesh.geometry.dofmaps[0], :dim], *fields, strict=True
    ):
        x, jacobian = (shape[0] @ nodes).T, (shape[1:] @ nodes).transpose(1, 2, 0)
        det, resistance = np.linalg.det(jacobian), np.moveaxis(truth.resistance(x), -1, 0)
        lagrange = np.linalg.solve(resistance, np.c_[force] - np.linalg.solve(jacobian.mT, slope))
        for index, velocity in enumerate((lagrange, jacobian @ flux / det[:, None, None])):
            miss = velocity - truth.velocity(x).T[..., None]
            squares[index] += (
                w * abs(det) * ((x[0] <= truth.layer[0]) | (x[0] >= truth.layer[1]))
            ) @ (miss.mT @ resistance @ miss)[:, 0, 0]
    return np.sqrt(squares)


def check(seed, cell=None, order=None):
    """Assert that every guarantee of one problem holds, and count the claims and guarantees."""
    random = np.random.default_rng(seed)
    drawn = CELLS[random.choice(4, p=[0.42, 0.42, 0.08, 0.08])]
    cell, dim = cell or drawn, 2 + CELLS.index(cell or drawn) // 2
    orders = np.array(
        [1] * 6
        if dim == 2
        else [12, 8, 3, 1, 0.5, 0.5]
        if cell == CELLS[2]
        else [12, 8, 2, 0, 0, 0]
    )
    drawn = 1 + random.choice(6, p=orders / orders.sum())
    mesh = unit_box(
        cell, random, random.random() < 0.3, random.choice([1, 10 ** random.uniform(0, 3), 1000])
    )
    truth = (layered if random.random() < 0.6 else manufactured)(random, dim)
    asked = {
        name: truth.outputs[name]
        for name in random.permutation(list(truth.outputs))[: 4 - dim].tolist()
    }
    problem = lm.make_problem(
        mesh, outputs={name: table for name, (table, _) in asked.items()}, **truth.keys
    )
    solution = lm.solve(problem, order or drawn)
    checked(lm.sweep, problem, order or drawn, 0)
    row, claims = solution.comparison, Counter()

    def claim(name, low, value, high):
        claims[name] += 1
        claims[name, "guaranteed"] += low is not None
        # The truth has rounding errors of its own.
        assert low is None or low - 1e-11 * (abs(value) + 1e-3) <= value <= high + 1e-11 * (
            abs(value) + 1e-3
        ), (seed, name, low, value, high)

    assert not row.bound_note.startswith("contradicted"), (seed, row.bound_note)
    error = errors(solution, truth, truth.keys.get("body_force", [0] * dim)).max()
    claim(
        "bound",
        0 if row.bound_guaranteed else None,
        error,
        1.001 * row.error_bound + 1e-9 * row.velocity_norm + 1e-10,
    )
    if row.energy_lower is not None and truth.energy is not None:
        claim("energy", row.energy_lower, truth.energy, row.energy_upper)
    for name, (_, value) in asked.items():
        claim(name, row.outputs[name].lower, value, row.outputs[name].upper)
    claims["within twice the error"] += row.error_bound < 2 * error + 1e-9 * row.velocity_norm
    return claims


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    first, count = map(int, sys.argv[1:])
    counts = sum(map(check, range(first, first + count)), Counter())
    for name in ("bound", "energy", "flow", "mean", "integral", "point"):
        print(f"{name}: {counts[name, 'guaranteed']} of {counts[name]} guaranteed, with no miss")
    print(f"{counts['within twice the error']} bounds are within twice the larger true error")
