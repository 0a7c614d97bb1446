"""No guarantee is false on hard problems: random ones, wedges, thin layers and singular data."""

import json
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import random_cases
import random_problems
from scipy.special import j1, zeta
from support import CELLS, FAULTS, drop, geo, holds, lagmix

import lagmix_fenicsx as lm
from lagmix_fenicsx._model.quadrature import cover, subdivision
from lagmix_fenicsx._proof.outputs import goal


@pytest.mark.parametrize(
    ("cell", "order", "count"),
    [
        *((c, k, n) for c in CELLS[:2] for k, n in ((1, 8), (2, 8), (6, 2))),
        (CELLS[2], 2, 2),
        (CELLS[3], 1, 3),
    ],
)
def test_random_problems(cell, order, count):
    seeds = range(10_000 * order, 10_000 * order + count)
    claims = sum((random_problems.check(seed, cell, order) for seed in seeds), Counter())
    assert claims["bound", "guaranteed"] >= 0.85 * count


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        ("straight-2d", range(3)),
        ("curved-2d", [8]),
        ("on-axis", [1]),
        pytest.param("curved-2d", range(20, 26), marks=pytest.mark.slow),
        pytest.param("on-axis", range(20, 23), marks=pytest.mark.slow),
        pytest.param("off-axis", range(20, 23), marks=pytest.mark.slow),
        pytest.param("straight-3d", range(3), marks=pytest.mark.slow),
        pytest.param("curved-3d", [2], marks=pytest.mark.slow),
    ],
)
def test_random_drawings(family, seeds):
    counts = sum((random_cases.check(family, seed) for seed in seeds), Counter())
    assert counts["reached"] == len(seeds)


def fault(name, **options):
    return lm.load_problem(FAULTS / name, **options)


def test_wedges():
    # The map ln(x + i y) makes the wedge a strip whose ends are bent by ln(sec(angle)). Their
    # cosine series shortens it, to second order, by the term with zeta(3).
    angle = math.atan(0.05)
    flow = angle / (math.log(1000) - 4 * zeta(3) * (angle / math.pi) ** 3)
    holds(lm.sweep(fault("wedge/case.toml"), [1, 2, 4], "0-1"), "flow_rate", flow)
    script = (FAULTS / "wedge/wedge.geo").read_text().split("Physical")[0]
    solid = geo(script + "Extrude {0, 0, 1} { Surface{1}; Layers{1}; Recombine; }\n")
    ends = {
        "a": {"where": "near(x, 0.1)", "pressure": 0},
        "b": {"where": "near(x, 100)", "pressure": 1},
    }
    holds(lm.sweep(lm.make_problem(solid, boundary=ends), "1-2", 0), "flow_rate", flow)


def test_a_well_in_cylindrical_coordinates():
    holds(
        lm.certify(fault("radial/case.toml"), 0.05, order=4),
        "flow_rate",
        20 * math.pi / math.log(200),
    )
    results = lm.sweep(fault("radial/exact.toml", cells="triangle"), 4, 0)
    row = results.best
    assert results.ok
    assert row.error_bound == pytest.approx(
        math.hypot(row.velocity_error_lagrange, row.velocity_error_mixed), 1e-5
    )


def test_a_thin_skin_is_paid_for():
    results = lm.certify(fault("skin/case.toml"), 5e-2, max_unknowns=30_000)
    holds(results, "flow_rate", 2 * math.pi / (math.log(100 / 0.1002) + 100 * math.log(1.002)))
    assert "Mesh that feature as a region" in results.summary


@pytest.mark.parametrize(
    ("mesh", "pressure"),
    [
        ("rectangle:1x1:3x3", "sin(3*x)*exp(3*y) + where(x > 0.5, 0.001, 0)"),
        ("rectangle", "100*x*y + 1e-6 * sign(x - 0.5)"),
        ("rectangle", "atan2(y - 0.3, x - 0.5)"),
        ("box", "x + 1e-4 * (hypot(x - 0.3, y - 0.3) < 0.01)"),
    ],
)
def test_a_jump_in_a_boundary_formula_withholds_the_guarantee(mesh, pressure):
    results = lm.certify(
        lm.make_problem(mesh, boundary={"default": {"pressure": pressure}}), 0.1, order=2
    )
    assert (results.outcome, len(results.rows)) == ("unguaranteed", 1)
    assert "jumps near" in results.summary
    assert "Guaranteed" not in results.summary


def test_a_kink_in_a_boundary_formula_does_not():
    kinked = {"default": {"pressure": "where(x < 0.3, x, 0.6 - x) + abs(y - 0.45)"}}
    assert lm.certify(lm.make_problem("rectangle", boundary=kinked), 0.02, order=2).ok


def test_order_1_on_curved_tetrahedra():
    results = lm.sweep(lm.load_problem(mesh=FAULTS / "curved-ball/ball.geo"), 1, 0)
    energy = 4 * math.pi * 0.5**5 / 45  # The integral of p = (0.5^2 - r^2) / 6 over the ball.
    assert results.best.energy_lower < energy < results.best.energy_upper
    assert all("for the meshed shape" in line for line in results.summary.splitlines()[:2])


def test_data_that_balance_to_their_printed_digits():
    problem = fault("rounded-balance/case.toml")
    results = lm.certify(problem)
    assert (results.ok, len(results.rows)) == (True, 1)
    assert results.best.energy_lower <= 1 <= results.best.energy_upper
    assert "differ by 1.0e-07" in " ".join(problem.notices)


def test_a_permeability_that_vanishes_is_named_at_once():
    results = lm.certify(fault("never-certified/axis.toml"))
    assert (results.outcome, len(results.rows)) == ("unguaranteed", 1)
    assert re.search(r"permeability falls to zero at \(0, ", results.summary)


def test_a_source_with_a_jump_gets_a_bound_that_falls():
    results = lm.certify(fault("never-certified/disc-source.toml"), 0.03)
    assert results.ok
    # The sine series of the disc, whose coefficients are Bessel functions.
    wave = np.pi * np.hypot(*np.meshgrid(*[np.arange(1, 1200, 2)] * 2))
    energy = np.sum(4 * (2 * np.pi * 0.1 * j1(0.1 * wave) / wave**2) ** 2)
    assert all(row.energy_lower < energy < row.energy_upper for row in results.rows)


def test_a_source_of_infinite_energy_is_named():
    results = lm.certify(
        lm.make_problem("rectangle", source="1 / ((x - 0.5)^2 + (y - 0.5)^2)"), 0.1, order=2
    )
    assert results.outcome == "unguaranteed"
    place = re.search(r"source has no finite bound near \((.*?), (.*?)\)", results.summary)
    assert np.hypot(*(np.array(place.groups(), float) - 0.5)) < results.best.h


def test_a_strong_singularity_ends_the_run_early_with_its_place():
    results = lm.certify(fault("weir/drain.toml"), 1e-2)
    assert results.outcome == "slow"
    assert results.rows[-1].dofs_mixed < 1_000_000  # a tenth of the budget
    assert "near (42, -9). That is a corner between materials (Sand, Silty clay)" in results.advice
    assert "max_unknowns" not in results.summary


def test_intervals_that_do_not_overlap_are_both_withdrawn():
    words = ("sweep", "-m", "rectangle", "-o", "1-2", "-r", "0", "--out", "out", "--no-figures")
    lagmix(*words)
    content = json.loads(Path("out/results.json").read_text())
    content["rows"][0] |= {"energy_lower": 0.04, "energy_upper": 0.05}
    Path("out/results.json").write_text(json.dumps(content))
    text = " ".join(lagmix(*words, status=1).stdout.split())
    assert "do not overlap" in text
    assert not re.search(r"Guaranteed|\[0\.", text)
    assert "true" not in Path("out/outputs.csv").read_text()


def test_a_bound_below_a_known_error_is_withdrawn():
    results = lm.sweep(lm.make_problem("rectangle", exact_pressure="x*y", source=5), 2, 0)
    assert not results.ok
    assert not results.best.bound_guaranteed
    assert "does not solve this problem" in results.summary


@pytest.mark.parametrize(
    ("keys", "energy"),
    [
        ({"permeability": "where(abs(y - 0.33) < 5e-8, 1e9, 1)", "boundary": drop()}, 101 - 1e-7),
        (
            {"permeability": "where(abs(x - 0.33) < 5e-8, 1e-9, 1)", "boundary": drop()},
            1 / (101 - 1e-7),
        ),
        (
            {"source": "where(abs(x - 0.33) < 5e-8, 1e7, 0)", "boundary": drop(0, 0)},
            0.33 * 0.67 - 1e-7 / 6,
        ),
    ],
)
def test_a_layer_that_no_point_meets_is_paid_for(monkeypatch, keys, energy):
    monkeypatch.setattr(subdivision, "_MOST_LEVELS", 4)  # or the subdivision would find it
    row = lm.compare(lm.make_problem("rectangle", cells="triangle", **keys), 1)
    assert abs(row.energy_lagrange / energy - 1) > 0.9
    assert row.energy_lower <= energy <= row.energy_upper


def test_a_source_whose_terms_cancel_needs_no_small_pieces():
    darcy = lm.make_problem("box", cells="tet", exact_pressure="exp(x) * sin(y)")._case.darcy
    batches = list(cover.cover(darcy.mesh, {"f": darcy.source}, 2, 1e-9, squared=False))
    assert sum(len(batch.parent) for batch in batches) == darcy.mesh.size


@pytest.mark.parametrize(
    ("keys", "output"),
    [
        (
            {"permeability": lambda x: 1 + 0 * x[0], "boundary": drop()},
            {"conductance": ["left", "right"]},
        ),
        ({"boundary": drop() | {"top": {"flux": lambda x: x[0] ** 0.5}}}, {"flow": "top"}),
        ({"boundary": {"left": {"pressure": lambda x: x[1] ** 2}}}, {"mean": "left"}),
    ],
)
def test_no_output_is_guaranteed_if_a_datum_can_only_be_sampled(keys, output):
    row = lm.compare(lm.make_problem("rectangle", outputs={"q": output}, **keys), 2)
    assert row.outputs
    assert not any(found.guaranteed for found in row.outputs.values())


def test_fluxes_that_nearly_balance_get_no_energy_bracket():
    sides = {"left": {"flux": -1}, "right": {"flux": 1.0000005}, "default": {"flux": 0}}
    problem = lm.make_problem("rectangle", source=0, exact_pressure="1000 - x", boundary=sides)
    (row,) = lm.sweep(problem, 2, 0).rows
    assert (row.energy_lower, row.energy_upper) == (None, None)
    assert row.energy_mixed == pytest.approx(1, abs=1e-5)


def test_a_flow_that_a_floating_boundary_misses_is_paid_for(monkeypatch):
    """The solvers are given one flow, and the bound is taken for another."""
    sides = drop() | {"left": {"pressure": "floating", "flow": -1}}
    problem = lm.make_problem("rectangle", boundary=sides)
    integrate = goal.integrate

    def with_another_flow(solved, accuracy):
        object.__setattr__(solved.darcy.floating[0], "flow", -1.1)
        return integrate(solved, accuracy)

    monkeypatch.setattr(goal, "integrate", with_another_flow)
    assert lm.compare(problem, 1).error_bound > 0.09


@pytest.mark.parametrize("weak", [1e-6, 1e-15])
def test_a_floating_level_far_below_the_pressures_beside_it(weak):
    """Two strips lie in series through their floating top, whose level is their share."""
    script = """SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.3;
        Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};
        Physical Surface("weak") = {1}; Physical Surface("strong") = {2};
        Physical Curve("in") = {1}; Physical Curve("out") = {5}; Physical Curve("top") = {3, 7};
    """
    problem = lm.make_problem(
        geo(script),
        permeability={"weak": weak, "strong": 1},
        boundary={"in": {"pressure": 1}, "out": {"pressure": 0}, "top": {"pressure": "floating"}},
        outputs={"level": {"mean": "top"}},
    )
    holds(lm.sweep(problem, [1, 2], 0), "level", weak / (weak + 1))


@pytest.mark.parametrize(
    ("force", "flow", "must_converge"),
    [
        ("exp(-((x - 731.3) / 10)**2)", 10 * np.sqrt(np.pi), True),
        ("(1 - tanh((x - 218) / 5)) / 2", 218, True),
        # No solver sees this peak, so the bound is vastly larger than their velocity.
        ("exp(-((x - 731.3) / 0.05)**2)", 0.05 * np.sqrt(np.pi), False),
    ],
)
def test_a_body_force_that_the_solvers_rule_misses_is_no_contradiction(force, flow, must_converge):
    problem = lm.make_problem(
        {"size": [1000, 1000], "cells": [3, 3]},
        body_force=[force, 0],
        boundary={"left": {"pressure": 0}, "right": {"pressure": 0}, "default": {"flux": 0}},
        outputs={"q": {"flow": "right"}},
    )
    results = lm.certify(problem, tol=1e-4)
    found = results.rows[0].outputs["q"]
    assert found.guaranteed and found.lower <= flow <= found.upper
    assert results.ok or not must_converge


@pytest.mark.parametrize("thickness", [0.012, 0.001])
def test_a_foil_on_which_cholesky_fails_is_solved_by_multigrid(thickness):
    problem = lm.make_problem(
        shapes=[
            {"region": "wool", "rectangle": [[0, 0], [200, 2500]]},
            {"region": "foil", "rectangle": [[200, 0], [200 + thickness, 2500]]},
        ],
        conductivity={"wool": 0.04, "foil": 200},
        boundary={
            "inside": {"where": f"near(x, {200 + thickness})", "resistance": 130, "ambient": 20},
            "outside": {"where": "near(x, 0)", "resistance": 40, "ambient": -10},
        },
        outputs={"q": {"flow": "outside"}},
    )
    results = lm.certify(problem, tol=1e-3)
    assert results.ok
    found = results.best.outputs["q"]
    assert found.lower <= 2500 * 30 / (170 + 200 / 0.04 + thickness / 200) <= found.upper
