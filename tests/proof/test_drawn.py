"""Intervals for the drawn shape, on drawings that once had false ones."""

import math
import re
import signal
from pathlib import Path

import gmsh
import numpy as np
import pytest
from support import FAULTS, finish, geo, holds, lagmix, one_line, start

import lagmix_fenicsx as lm
from lagmix_fenicsx._proof import shape

DRAWN = FAULTS / "drawn"
OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.4;\n"


def certified(folder, tolerance=1e-3, **options):
    results = lm.certify(lm.load_problem(DRAWN / folder / "case.toml"), tolerance, **options)
    assert results.ok and "for the drawn shape" in results.summary
    return results


@pytest.mark.parametrize(
    ("folder", "tolerance", "name", "value"),
    [
        ("where-on-curve", 1e-3, "q", 2 * math.pi / 3),
        ("where-on-curve", 1e-5, "q", 2 * math.pi / 3),
        ("body-force", 1e-2, "q", 0.02 * math.pi / math.log(2)),
        ("body-force", 1e-3, "q", 0.02 * math.pi / math.log(2)),
        ("boundary-formula", 1e-3, "c", 1),
        ("small-hole", 1e-3, "p", math.acosh((1 + 1e-8 - 0.09) / 2e-4) / (2 * math.pi)),
        ("point-near-rim", 1e-3, "n", (1 - 0.999**2) / 4),
    ],
)
def test_plane_drawings(folder, tolerance, name, value):
    found = holds(certified(folder, tolerance, order=4), name, value, on="drawn")
    assert found.half_width <= tolerance * value


@pytest.mark.slow
def test_a_circle_on_a_flat_face():
    results = certified("circle-on-flat-face")
    holds(results, "q", math.pi / 16, on="drawn")
    holds(results, "m", math.pi / 128, on="drawn")


@pytest.mark.slow
def test_a_groove_in_a_spline():
    """A slit of the depth d takes pi d^2 / 2 off the flow, and this groove a little more."""
    found = certified("groove", order=4).best.outputs["q"]
    assert 1 - math.pi * 0.02 * 0.023 / 2 < found.lower < found.upper < 0.999371


@pytest.mark.slow
def test_a_spline_that_doubles_back_on_itself():
    """The built-in kernel's spline through the same points has two folds with no width."""
    problem = lm.load_problem(DRAWN / "groove/case.toml", mesh=DRAWN / "groove/groovegeo.geo")
    found = lm.certify(problem, order=4).best.outputs["q"]
    assert 1 - math.pi * 0.02 * 0.023 / 2 < found.lower < found.upper < 0.999371


def size_of(mesh, tolerance):
    """A run for the area or the volume of a drawing."""
    outputs = {"size": {"integral": "all", "of": "1 + 1e-30 * pressure"}}
    problem = lm.make_problem(
        mesh, source=1, boundary={"default": {"pressure": 0}}, outputs=outputs
    )
    return lm.certify(problem, tolerance)


def write_from(script, name, dim):
    """A file that gmsh writes from a script, with its mesh of the given dimension."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(geo(OCC + script + "\n", "source.geo")))
    gmsh.model.mesh.generate(dim)
    gmsh.write(name)
    gmsh.finalize()
    return Path(name)


def test_a_line_through_three_points_keeps_its_kink():
    house = geo(
        "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0};\n"
        "Point(4) = {0.37, 1.3, 0}; Point(5) = {0, 1, 0}; Mesh.MeshSizeMax = 0.3;\n"
        "Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4, 5}; Line(4) = {5, 1};\n"
        "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};\n"
    )
    holds(size_of(house, 1e-4), "size", 1.15, on="drawn")


def test_one_notch_among_a_thousand_points_of_a_line_is_seen():
    notched = geo(
        "For i In {0:1000}\n Point(i + 1) = {i / 1000, 0.002 * (i == 502), 0};\nEndFor\n"
        "Point(2000) = {0, 1, 0}; Line(1) = {1:1001}; Line(2) = {1001, 2000};\n"
        "Line(3) = {2000, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};\n"
    )
    holds(size_of(notched, 1e-3), "size", 0.5 - 2e-6, on="drawn")


def test_a_compound_of_faces_gets_a_warning():
    script = OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Compound Surface{1, 3};\n"
    assert "leave Compound out" in " ".join(size_of(geo(script), 0.5).summary.split())


@pytest.mark.parametrize("misfit", [1e-5, 2e-2])
def test_a_corner_that_misses_its_faces(misfit):
    """The faces still enclose a cube, but the mesh goes through the corner."""
    path = write_from("Box(1) = {0, 0, 0, 10, 10, 10};", "cube.step", dim=0)
    text = path.read_text()
    corners = re.findall(r"VERTEX_POINT\('',(#\d+)\)", text)
    (corner,) = [c for c in corners if f"{c} = CARTESIAN_POINT('',(10.,10.,10.))" in text]
    point = f"{corner} = CARTESIAN_POINT('',(10.,10.,"
    path.write_text(text.replace(point + "10.", point + repr(10 + misfit)))
    results = size_of(path, 0.05)
    found = holds(results, "size", 1000, on="drawn")
    assert results.ok and found.half_width < 500 * misfit
    assert ("miss each other by up to 0.02, at (10, 10, 10.02)" in results.summary) == (
        misfit > 1e-3
    )
    assert size_of(path, 1e-8).outcome == "shape"


def test_a_triangulated_shape_that_is_meshed_anew_gets_a_warning():
    write_from("Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.4;", "ball.stl", dim=2)
    anew = "ClassifySurfaces{0.7, 1, 1, Pi}; CreateGeometry;"
    for steps in ("", anew):
        script = f'Merge "ball.stl"; {steps} Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};\n'
        summary = size_of(geo(script), 1e-2).summary
        assert ("for the new mesh" in " ".join(summary.split())) == bool(steps)


def test_two_circles_that_touch():
    results = lm.certify(lm.load_problem(mesh=DRAWN / "crescent/tang.geo"), order=4)
    assert results.ok
    holds(results, "torsion_constant", crescent(), slack=1e-9, on="drawn")


def crescent():
    """Four times the integral of the solution, from Fourier's transform along the strip.

    With w = 1 / z = s + it, the solution is -|z|^2 / 4 plus a harmonic function h, which is
    1 / (4 |w|^2) on both sides. An area is |w|^-4 times that in the strip.
    """
    k, dk = (part * 30 for part in np.polynomial.legendre.leggauss(400))
    s, ds = (part / 4 for part in np.polynomial.legendre.leggauss(30))
    k, s = k[:, None] + 30, s + 0.75
    sides = [np.pi / (4 * side) * np.exp(-k * side) for side in (0.5, 1)]
    harmonic = (sides[0] * np.sinh(k * (1 - s)) + sides[1] * np.sinh(k * (s - 0.5))) / np.sinh(
        k / 2
    )
    area = np.pi / (2 * s**3) * (1 + k * s) * np.exp(-k * s)
    polar_moment = 3 * np.pi / 2 * (1 - 0.5**4)
    return 4 * dk @ (harmonic * area) @ ds / np.pi - polar_moment


def test_the_rounding_of_large_data_is_paid_for():
    results = lm.certify(lm.load_problem(DRAWN / "hydrostatic/case.toml"), 1e-6, order=4)
    assert results.ok
    holds(results, "q", 5e-13)
    holds(results, "p", 1e7 + 0.5 + 9810 * 25)


def test_the_energy_pays_for_the_rounding_of_a_formula():
    sides = {"default": {"pressure": "1e7 + 0.1*x"}}
    row = lm.compare(lm.make_problem("rectangle:2x1:4x2", boundary=sides), 1)
    assert row.energy_lower <= 0.02 <= row.energy_upper < 0.02001


@pytest.mark.slow
def test_a_false_estimate_of_the_gap_is_caught_by_the_second_mesh(monkeypatch):
    monkeypatch.setattr(shape, "_SAFETY", 0)
    results = lm.certify(lm.load_problem(DRAWN / "where-on-curve/case.toml"))
    for row in results.rows:
        found = row.outputs["q"]
        assert row.shape == "meshed" or found.value == pytest.approx(2 * math.pi / 3, rel=1e-10)
    assert len({row.gap for row in results.rows}) > 2


def test_one_mesh_is_never_enough():
    disc = DRAWN / "point-near-rim/disc.geo"
    results = lm.certify(lm.make_problem(disc, source=1, boundary={"rim": {"pressure": "x"}}), 0.1)
    assert [results.rows[0].shape, results.rows[-1].shape] == ["meshed", "drawn"]


@pytest.mark.parametrize(
    ("test", "length"),
    [("x < 0.37", 0.37), ("x < 0.9992", 0.9992), ("abs(x - 0.3137) > 2e-5", 1 - 4e-5)],
)
def test_a_straight_edge_is_split_where_a_test_changes(test, length):
    sides = {
        "in": {"where": f"near(y, 1) and {test}", "flux": -1},
        "out": {"where": "near(y, 0)", "pressure": 0},
    }
    problem = lm.make_problem(geo(SQUARE), boundary=sides, outputs={"q": {"flow": "out"}})
    assert holds(lm.sweep(problem, 1, 0), "q", length, slack=1e-6).half_width < 1e-9


def test_the_tolerance_of_a_test_is_left_out_and_mentioned():
    sides = {"in": {"where": "y > 0.9999", "flux": -1}, "out": {"where": "near(y, 0)", "head": 0}}
    results = lm.sweep(
        lm.make_problem(geo(SQUARE), boundary=sides, outputs={"q": {"flow": "out"}}), 1, 0
    )
    holds(results, "q", 1)
    assert "over a length of 0.0001" in results.summary


def test_on_a_mesh_the_facets_that_were_taken_are_stated():
    sides = {"in": {"where": "near(y, 1) and x < 0.6", "flux": -1}, "bottom": {"pressure": 0}}
    with pytest.warns(UserWarning, match="changes within"):
        problem = lm.make_problem("rectangle", boundary=sides, outputs={"q": {"flow": "bottom"}})
    results = lm.sweep(problem, 1, 0)
    holds(results, "q", 0.5)
    assert "2 facets" in results.summary and "0.5" in results.summary.split("2 facets")[1]


def test_points_on_curved_walls_and_interfaces_at_a_high_level():
    """A core of the conductivity 100 with the source 4 lies in a shell that loses it all."""
    script = (
        "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; BooleanFragments{Surface{:}; Delete;}{}\n"
    )
    mesh = geo(OCC + script + 'Physical Surface("core") = {2}; Physical Surface("shell") = {3};\n')
    outputs = {"wall": [-1.2, 1.6], "interface": [0.6, 0.8]}
    problem = lm.make_problem(
        mesh,
        source={"core": 4},
        conductivity={"core": 100, "shell": 1},
        boundary={"default": {"transfer": 2, "ambient": 1e5}},
        outputs={name: {"point": at, "tolerance": 1e-3} for name, at in outputs.items()},
    )
    results = lm.certify(problem, order=4)
    assert results.ok
    holds(results, "wall", 1e5 + 0.5, on="drawn")
    holds(results, "interface", 1e5 + 0.5 + 2 * math.log(2), on="drawn")


def test_fluxes_that_balance_on_the_drawing_alone():
    """With the mean zero, the pressure is 1/4 - r^2 / 2."""
    disc, outputs = DRAWN / "point-near-rim/disc.geo", {"p": {"point": [0, 0]}}
    problem = lm.make_problem(disc, source=2, boundary={"rim": {"flux": 1}}, outputs=outputs)
    holds(lm.certify(problem), "p", 0.25, on="drawn")
    with pytest.raises(lm.InputError, match="must balance"):
        lm.certify(lm.make_problem(disc, source=2.01, boundary={"rim": {"flux": 1}}))


def test_a_scaling_factor_that_is_not_applied_is_mentioned():
    with pytest.warns(UserWarning, match="ScalingFactor"):
        problem = lm.make_problem(geo(SQUARE + "Mesh.ScalingFactor = 1e-3;\n"), source=1)
    assert "ScalingFactor = 0.001" in lm.sweep(problem, 1, 0).summary


def slow_script():
    return geo(SQUARE + "For i In {1:1e9}\n a = i;\nEndFor\n")


@pytest.mark.slow
def test_long_meshing_shows_signs_of_life_and_keeps_to_the_time_limit():
    run = lagmix("certify", "-m", slow_script(), "--max-seconds", "7", status=1)
    assert "Still meshing" in run.stdout
    one_line(run, "time ran out while meshing", "--max-seconds")


@pytest.mark.slow
def test_sigterm_ends_the_meshing_and_its_process():
    process = start("-u", "-m", "lagmix_fenicsx", "certify", "-m", slow_script())
    assert "Still meshing" in process.stdout.readline()
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as file:
        children = file.read().split()
    process.send_signal(signal.SIGTERM)
    run = finish(process)
    assert run.returncode == 143 and children
    one_line(run, "SIGTERM")
    assert not any(is_running(child) for child in children)


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().split()[2] != "Z"
    except FileNotFoundError:
        return False
