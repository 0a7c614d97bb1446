"""Bodies of revolution."""

import math

import numpy as np
import pytest
from scipy.special import j0, j1
from support import CASES, FAULTS, geo, holds, on_ranks

import lagmix_fenicsx as lm

OCC = 'SetFactory("OpenCASCADE");\n'
CLOSED_FORMS = {
    "sphere": {"centre": 1 / 6, "flow": 4 * math.pi / 3},
    "spheroid": {"flow": 4 * math.pi / math.atan(0.75)},
    "thiem": {"flow": 2 * math.pi * 1e-3 * 10 * 2 / math.log(1000), "piezometer": -2 / 3},
    "rod": {"centre": 20 + 50 + 1.25, "surface": 70, "loss": 1e6 * math.pi * 1e-4 * 0.1},
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    results = lm.certify(lm.load_problem(CASES / f"{name}.toml"), 1e-6)
    assert results.ok
    for output, value in CLOSED_FORMS[name].items():
        found = holds(results, output, value, on=results.best.shape)
        assert found.half_width <= 1e-6 * abs(value)


def cylinder(**keys):
    """The solution is J0(2 r) cosh(2 z), which every kind of condition meets."""
    series = " + ".join(f"{(-1) ** n / math.factorial(n) ** 2!r} * x^{2 * n}" for n in range(13))
    sides = {
        "bottom": {"flux": 0},
        "top": {"pressure": f"({series}) * cosh(2)"},
        "right": {"transfer": float(2 * j1(2) / j0(2)), "ambient": 0},
    }
    outputs = {
        "loss": {"flow": "right"},
        "mean": {"mean": "all"},
        "axis": {"point": [0, 0.5]},
        "ring": {"point": [0.6, 0]},
        "slope": {"gradient": [0, 0.5], "along": [0, 1]},
        "low": {"min": "bottom"},
    }
    return lm.make_problem("rectangle", axisymmetric=True, boundary=sides, outputs=outputs, **keys)


CYLINDER = {
    "loss": 2 * math.pi * j1(2) * math.sinh(2),
    "mean": j1(2) * math.sinh(2) / 2,
    "axis": math.cosh(1),
    "ring": j0(1.2),
    "slope": 2 * math.sinh(1),
    "low": j0(2),
}


def by_every_solver(cells):
    rows = []
    for solver in ("auto", "iterative", "direct"):
        results = lm.sweep(cylinder(cells=cells), 3, 1, solver=solver)
        found = [holds(results, name, value) for name, value in CYLINDER.items()]
        assert max(output.half_width for output in found) < 2e-3
        rows.append([results.best.velocity_difference, *(output.lower for output in found)])
    np.testing.assert_allclose(rows[1:], [rows[0]] * 2, rtol=1e-7)
    return rows[0]


@pytest.mark.parametrize(
    "cells", ["triangle", pytest.param("quadrilateral", marks=pytest.mark.slow)]
)
def test_every_output_by_every_solver(cells):
    assert len(by_every_solver(cells)) == 7


@pytest.mark.slow
def test_the_same_numbers_on_3_ranks():
    parallel = on_ranks(3, "test_axis", "by_every_solver", "triangle")
    assert parallel == pytest.approx(by_every_solver("triangle"), rel=1e-7)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_bound_is_sharp_and_falls_at_the_full_rate(order):
    problem = lm.make_problem("rectangle", axisymmetric=True, exact_pressure="exp(x^2) * cos(y)")
    coarse, fine = lm.sweep(problem, order, [1, 2]).rows
    assert math.log2(coarse.error_bound / fine.error_bound) > order - 0.1
    error = math.hypot(fine.velocity_error_lagrange, fine.velocity_error_mixed)
    assert fine.bound_guaranteed and error < 1.001 * fine.error_bound < 2 * error


def test_a_constant_radial_body_force_at_points_on_the_axis():
    """Nothing flows, so the pressure is 1 + 2 r."""
    outputs = {"axis": {"point": [0, 0.4]}, "low": {"min": "top"}, "ring": {"point": [0.5, 0.4]}}
    keys = {"body_force": [2, 0], "boundary": {"right": {"pressure": 3}}, "outputs": outputs}
    results = lm.certify(lm.make_problem("rectangle", axisymmetric=True, **keys))
    assert results.ok
    for name, value in (("axis", 1), ("low", 1), ("ring", 2)):
        holds(results, name, value)


def test_a_test_of_position_passes_over_the_axis():
    """A unit flux enters the cap of the unit sphere above y = 0.5, whose area is pi."""
    sides = {"cap": {"where": "y > 0.5", "flux": -1}, "foot": {"where": "y < -0.5", "pressure": 0}}
    problem = lm.make_problem(
        CASES / "sphere.geo", axisymmetric=True, boundary=sides, outputs={"q": {"flow": "foot"}}
    )
    holds(lm.certify(problem), "q", math.pi, on="drawn")


def test_abaqus_elements_switch_it_on():
    case = FAULTS / "files/abaqus-axisymmetric/case.toml"
    problem = lm.load_problem(case)
    assert "axisymmetric elements" in " ".join(problem.notices)
    results = lm.certify(problem, 1e-4)
    assert holds(results, "mid", 1 - math.log(5.5) / math.log(10)).half_width < 3e-5


def test_a_torus_that_almost_touches_the_axis():
    mesh = geo(OCC + "Disk(1) = {1.001, 0, 0, 1}; Mesh.MeshSizeMax = 0.5;\n")
    rim = {"rim": {"where": "x > 0", "transfer": 2, "ambient": 0}}
    problem = lm.make_problem(
        mesh, axisymmetric=True, source=1, boundary=rim, outputs={"q": {"flow": "rim"}}
    )
    holds(lm.certify(problem), "q", 2 * math.pi**2 * 1.001, on="drawn")


@pytest.mark.slow
def test_a_body_with_no_closed_form_overlaps_its_interval_from_3d():
    """A cone's frustum with a source is cooled on its mantle, and held at its base."""
    outputs = {"q": {"flow": "base"}, "mean": {"mean": "all"}}
    section = "Point(1) = {0,0,0}; Point(2) = {1,0,0}; Point(3) = {0.5,1,0}; Point(4) = {0,1,0};\n"
    section += "For i In {1:4}\n Line(i) = {i, 1 + i % 4};\nEndFor\n"
    section += "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};\n"
    solid = OCC + "Cone(1) = {0, 0, 0, 0, 1, 0, 1, 0.5}; Mesh.MeshSizeMin = 0.4;\n"
    sides = {
        "base": {"where": "near(y, 0)", "pressure": 1},
        "default": {"transfer": 2, "ambient": 0},
    }
    keys = {"source": 3, "boundary": sides, "outputs": outputs}
    plane = lm.certify(lm.make_problem(geo(section), axisymmetric=True, **keys), 1e-6)
    whole = lm.certify(lm.make_problem(geo(solid), **keys), 2e-3)
    assert plane.ok and whole.ok
    for name, found in plane.best.outputs.items():
        holds(whole, name, found.value, slack=found.half_width, on="drawn")


@pytest.mark.parametrize(
    ("mesh", "keys", "message"),
    [
        ("rectangle", {"boundary": {"left": {"pressure": 1}}}, "lies on the axis.*small radius"),
        ("rectangle", {"boundary": {"left": {"flux": 1}}}, "lies on the axis"),
        ({"size": [1, 1], "origin": [-0.25, 2]}, {}, r"reaches \(-0.25, 2\)"),
        ("box", {}, "the mesh is 3D"),
    ],
)
def test_what_has_no_meaning_is_refused(mesh, keys, message):
    with pytest.raises(lm.InputError, match=message):
        lm.make_problem(mesh, axisymmetric=True, **keys)
