"""The shape that was drawn: curves, cuts, overlaps and holes."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import (
    CASES,
    FAULTS,
    ROOT,
    geo,
    holds,
    kill,
    lagmix,
    lattice,
    start,
    stored,
    wait_for,
    write_msh,
)

import lagmix_fenicsx as lm

OCC = 'SetFactory("OpenCASCADE");\n'
PILE = {"upstream": {"head": 1}, "downstream": {"head": 0}, "pile": {"flux": 0}}


@pytest.mark.parametrize(
    ("case", "name", "value", "printed"),
    [
        (FAULTS / "disc/disc.toml", "torsion_constant", math.pi / 2, 0),
        (CASES / "ring.toml", "flow_rate", 2 * math.pi / math.log(2), 0),
        (CASES / "tube.toml", "torsion_constant", 7.5 * math.pi, 0),
    ],
    ids=lambda value: getattr(value, "stem", ""),
)
def test_certify_follows_the_drawing(case, name, value, printed):
    results = lm.certify(lm.load_problem(case), 1e-3)
    found = holds(results, name, value, printed)
    assert results.ok
    assert found.shape_effect < 1e-7 * value
    assert found.half_width < 1e-6 * value
    assert "for the drawn shape" in results.summary


def test_the_i_beam_to_eight_digits():
    results = lm.certify(lm.load_problem(ROOT / "examples/i-beam.toml"), 1e-8)
    assert holds(results, "J", 68461.9996, 5e-5, on="drawn").half_width < 7e-4


def test_outputs_follow_curved_interfaces_and_transfer_boundaries():
    script = (
        "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; BooleanFragments{Surface{1, 2}; "
        "Delete;}{}\n"
    )
    mesh = geo(OCC + script + 'Physical Surface("core") = {2}; Physical Surface("sheath") = {3};\n')
    outputs = {"centre": {"point": [0, 0]}, "lost": {"flow": "rim"}, "rim": {"mean": "rim"}}
    rim = {"rim": {"where": "x < 9", "transfer": 3, "ambient": 1}}
    problem = lm.make_problem(
        mesh,
        source={"core": 4},
        permeability={"core": 2, "sheath": 0.5},
        boundary=rim,
        outputs=outputs,
    )
    results = lm.certify(problem, 1e-5)
    for name, value in (
        ("lost", 4 * math.pi),
        ("rim", 4 / 3),
        ("centre", 4 / 3 + 4 * math.log(2) + 0.5),
    ):
        assert holds(results, name, value).shape_effect < 1e-6 * value


def test_an_ellipse_from_the_built_in_kernel_in_transfinite_quadrilaterals():
    script = (
        "Point(1) = {0,0,0}; Point(2) = {2,0,0}; Point(3) = {0,1,0}; Point(4) = {-2,0,0}; "
        "Point(5) = {0,-1,0};\n"
    )
    script += "For i In {2:5}\n Ellipse(i) = {i, 1, 2, 2 + (i - 1) % 4};\nEndFor\n"
    script += (
        "Curve Loop(1) = {2:5}; Plane Surface(1) = {1}; Transfinite Curve{:} = 5; "
        "Recombine Surface{1};\n"
    )
    assert (
        holds(
            lm.certify(lm.make_problem(geo(script), source=1), 1e-2),
            "torsion_constant",
            1.6 * math.pi,
        ).half_width
        < 1e-3
    )


def test_a_spherical_shell_from_a_step_file():
    lm.make_problem(geo((CASES / "shell.geo").read_text() + 'Save "shell.step";\n'))
    results = lm.certify(lm.load_problem(CASES / "shell.toml", mesh="shell.step"), 0.05, order=2)
    assert holds(results, "flow_rate", 8 * math.pi).half_width < 0.05


def test_a_sweep_keeps_the_script_and_reports_the_gap():
    results = lm.sweep(lm.load_problem(FAULTS / "disc/disc.toml"), 3, 0)
    found = results.best.outputs["torsion_constant"]
    assert found.upper < math.pi / 2 < found.upper + found.shape_effect < 1.7
    assert "for the meshed shape. For the drawn shape it may differ by about" in results.summary


@pytest.mark.slow
def test_a_killed_certification_of_a_curved_shape_goes_on_with_other_ranks():
    words = (
        "certify",
        ROOT / "examples/i-beam.toml",
        "--tol",
        "1e-3",
        "-o",
        "3",
        "--out",
        "out",
        "--no-figures",
    )
    process = start("-m", "lagmix_fenicsx", *words, ranks=2)
    wait_for(process, lambda: len(stored()) > 1)
    kill(process)
    before = stored()
    lagmix(*words, ranks=3)
    assert stored()[: len(before) - 1] == before[:-1]
    whole = lm.certify(lm.load_problem(words[1]), 1e-3, order=3)
    assert [row.cells for row in stored()] == [row.cells for row in whole.rows]
    holds(lm.load_results("out"), "torsion_constant", 68461.9996, 5e-5)


def test_a_pile_drawn_as_a_line():
    assert (
        holds(lm.certify(lm.load_problem(CASES / "sheet-pile.toml")), "flow_rate", 0.5).half_width
        < 1e-6
    )
    uncut = lm.load_problem(FAULTS / "weir/pile.toml")
    assert "no effect: Pile." in " ".join(uncut.notices)
    assert "Pile (no effect" in lagmix("mesh", FAULTS / "weir/weir.geo").stdout
    Path("c.toml").write_text(
        (FAULTS / "weir/pile.toml").read_text() + "[boundary.Pile]\nflux = 0\n"
    )
    results = lm.certify(lm.load_problem("c.toml", mesh=FAULTS / "weir/weir.geo"))
    assert holds(results, "flow_rate", 0.000313317, 5e-10).half_width < 5e-10


def test_a_wall_in_3d():
    script = OCC + "Box(1) = {-3, 0, -1, 6, 0.5, 1}; Rectangle(20) = {0, 0, 0, 0.5, 0.5};\n"
    script += (
        "Rotate {{0, 1, 0}, {0, 0, 0}, Pi / 2} {Surface{20};}\nBooleanFragments{Volume{1}; "
        "Delete;}{Surface{20}; Delete;}\n"
    )
    script += (
        'Physical Volume(1) = Volume{:}; Physical Surface("pile") = {20}; Mesh.MeshSizeMax = 0.5;\n'
    )
    sides = {
        "upstream": {"where": "near(z, 0) and x < 1e-9", "head": 1},
        "downstream": {"where": "near(z, 0) and x > -1e-9", "head": 0},
    }
    results = lm.certify(lm.make_problem(geo(script), boundary=PILE | sides), 0.1, order=2)
    # The ends of the strip change the flow by less than 1e-4.
    assert holds(results, "flow_rate", 0.25, 1e-4).half_width < 2e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_cuts_that_cross_reach_the_boundary_or_are_one_facet_long(dim):
    points, cells, kind = lattice(dim, 4)
    facet, sides = (
        ("line", ([0, 3], [0, 1])) if dim == 2 else ("quad", ([0, 3, 7, 4], [0, 1, 5, 4]))
    )
    x, y = points[cells[:, 0], :2].T
    one = (x == 0.75) & (y == 0.25) & (points[cells[:, 0], -1] == 0.25)
    groups = [cells[x == 0.5][:, sides[0]], cells[y == 0.5][:, sides[1]], cells[one][:, sides[0]]]
    mesh = write_msh(
        "m.msh", points, (kind, cells, 1), *((facet, g, n) for n, g in enumerate(groups, 1))
    )
    ends = {
        "a": {"where": "near(x, 0)", "pressure": 1},
        "b": {"where": "near(x, 1)", "pressure": 0},
    }

    def solved(cuts):
        return lm.compare(lm.make_problem(mesh, boundary=ends | cuts), 2)

    # A drain takes 1.4 from the left and gives 0.6 to the right, and a wall along the flow is idle.
    drained = solved({"1": {"pressure": 0.3}, "2": {"flux": 0}})
    assert drained.boundary_flows["1"]["mixed"] == pytest.approx(0.8)
    assert solved({"1": {"pressure": "floating"}}).energy_mixed == pytest.approx(1)
    assert solved({"1": {"flux": 0}}).outputs["flow_rate"].upper == 0
    assert solved({"3": {"flux": 0}}).energy_upper < 0.999


def test_a_point_on_a_curved_cut_needs_a_side():
    script = OCC + "Disk(1) = {0, 0, 0, 2}; Circle(5) = {0, 0, 0, 1, 0.3, 2};\n"
    script += 'Curve{5} In Surface{1}; Physical Surface(1) = {1}; Physical Curve("cut") = {5};\n'
    keys = {"boundary": {"cut": {"flux": 0}, "default": {"pressure": "y"}}}
    with pytest.raises(lm.InputError, match="lies on a curved cut"):
        lm.certify(lm.make_problem(geo(script), outputs={"p": {"point": [0, 1]}}, **keys))


@pytest.mark.parametrize(
    "shapes", ["Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.9, 0.3, 0.3, 1, 0.2, 0.2};", None]
)
def test_pieces_that_overlap_are_refused(shapes):
    with pytest.raises(lm.InputError, match=r"overlap at \(.*BooleanFragments"):
        lm.make_problem(geo(f"{OCC}{shapes}\n")) if shapes else lm.load_problem(
            FAULTS / "overlap/case.toml"
        )


def test_a_floating_boundary_is_a_pumped_well_and_a_hole_in_torsion():
    inner = {"where": "hypot(x, y) < 1.5", "pressure": "floating", "flow": -math.pi}
    keys = {
        "boundary": {"well": inner, "default": {"pressure": 0}},
        "outputs": {"level": {"mean": "well"}},
    }
    holds(lm.certify(lm.make_problem(CASES / "ring.geo", **keys), 1e-4), "level", math.log(2) / 2)
    results = lm.certify(lm.make_problem(CASES / "ring.geo", source=1, **keys), 1e-4)
    holds(results, "level", 0.75)
    assert results.best.energy_lower < 7.5 * np.pi / 4 < results.best.energy_upper
    with pytest.raises(lm.InputError, match="touches another pressure"):
        lm.make_problem(
            "rectangle", boundary={"left": {"pressure": "floating"}, "default": {"pressure": 0}}
        )


def test_a_wall_of_one_triangle_opens():
    points = [[0, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0.3, 0.3], [1, 0.3, 0.3]]
    cells = [[0, 1, 2, 3], [0, 1, 2, 4], [0, 1, 3, 5], [0, 1, 4, 5], [1, 2, 3, 6], [1, 2, 4, 6]]
    cells += [[0, 2, 3, 7], [0, 2, 4, 7]]
    points += [[0, 0.5, -1], [0, 1, 1], [0, -1, 0.5]]
    mesh = write_msh("m.msh", points, ("tetra", cells, 1), ("triangle", [[0, 1, 2]], 2))
    energies = [
        lm.compare(lm.make_problem(mesh, boundary={"default": {"pressure": "x"}} | wall), 2)
        for wall in ({}, {"2": {"flux": 0}})
    ]
    assert energies[1].energy_lagrange < 0.99 * energies[0].energy_mixed
