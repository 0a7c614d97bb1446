"""A drawing is solved as its author meant it, or a warning says how it differs."""

import math
import os
import pty
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import gmsh
import pytest
from support import FAULTS, HANG, caught, checked, geo, holds, lagmix, one_line, sizes

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.drawing.script_text import side_effects

DRAWINGS = FAULTS / "drawings"
OCC = 'SetFactory("OpenCASCADE");\n'


def fault(name, **mesh_keys):
    """The same for one of the stored cases."""
    path = DRAWINGS / name
    keys = tomllib.loads(path.read_text())
    return caught({"file": str(path.parent / keys.pop("mesh"))} | mesh_keys, **keys)


def drawn(name, script):
    """A CAD file that gmsh writes from a script."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(geo(OCC + script + "\n", "source.geo")))
    gmsh.write(name)
    gmsh.finalize()
    return name


def along_x(length):
    boundary = {
        "hot": {"where": "near(x, 0)", "pressure": 1},
        "cold": {"where": f"near(x, {length})", "pressure": 0},
    }
    return {"boundary": boundary, "outputs": {"Q": {"flow": "cold"}}}


@pytest.mark.parametrize(
    ("case", "snap", "value", "warning"),
    [
        ("step-in-metres/case.toml", 0, 500, "No unit is given for the temperature|^$"),
        ("repeated-part-name/case.toml", 0, 100 / (0.2 + 50 + 0.2), "^$"),
        ("surface-body/case.toml", 0, 30, "^$"),
        ("iges-faces/case.toml", 0, 10, "^$"),
        ("face-names/case.toml", 0, 10, "^$"),
        ("gap-overflow/case.toml", 0, 0, r"a gap, 1e-05 wide at \(10, .*snap = 2e-05"),
        ("gap-overflow/case.toml", 2e-5, 100 / 15, "^Snapping closed a gap, 1e-05 wide[^W]*$"),
        ("tiny-overlap/case.toml", 0, 100 / 15, "an overlap, 1e-05 wide.*snap = 2e-05"),
        ("tiny-overlap/case.toml", 2e-5, 100 / 15, "^Snapping closed an overlap"),
    ],
)
def test_blocks_in_a_row_give_their_closed_forms(case, snap, value, warning):
    problem, said = fault(case, snap=snap)
    assert re.search(warning, said)
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(value, rel=1e-5, abs=1e-12)


def test_a_frame_in_millimetres():
    problem, said = fault("millimetres/case.toml")
    assert not said
    results = checked(lm.certify, problem)
    holds(results, "Q", 7.06215, slack=1e-5)
    assert results.best.outputs["f_Rsi"].value == pytest.approx(0.79637, abs=3e-4)


def test_a_steel_tie_conducts_whether_it_overlaps_or_is_snapped():
    clean = lm.certify(fault("steel-tie/clean.toml")[0]).best.outputs["Q"].value
    for case, snap, warning in [
        ("overlap", 0, r"an overlap, 0.0\d+ wide at \(199.995, 500\), between part 1 and part 4"),
        ("gap", 0.02, "Snapping closed a gap.*changed the size of part 4 by [+]0.01 %"),
    ]:
        problem, said = fault(f"steel-tie/{case}.toml", snap=snap)
        assert re.search(warning, said)
        assert lm.certify(problem).best.outputs["Q"].value == pytest.approx(clean, rel=2e-3)


def test_a_quiet_run_shows_a_gap_before_the_answer():
    run = lagmix("certify", DRAWINGS / "steel-tie/gap.toml", "--quiet", "--no-figures")
    said = " ".join(run.stdout.split())
    assert re.match(r"Warning: The drawing has a gap, 0.01 wide at \(200.005, .* Q lies in", said)


@pytest.mark.parametrize(
    ("script", "warning"),
    [
        ("Box(1)={0,0,4,10,10,2}; Box(2)={10.01,4,0,10,2,10};", "a gap, 0.01 wide"),
        ("Box(1)={0,0,0,10,10,10}; Box(2)={10,0.01,0,10,10,10};", "2 slivers, 0.01 wide"),
        (
            "Rectangle(1)={0,0,0,10,10}; Rectangle(2)={10,0,0,10,10};"
            "Rotate{{0,0,1},{10,0,0},-0.001}{Surface{2};}",
            "a gap, 0.01 wide",
        ),
        (
            "Rectangle(1)={-5,-5,0,10,10}; Disk(2)={0,0,0,2}; Disk(4)={0,0,0,1.99};"
            "BooleanDifference(3)={Surface{1}; Delete;}{Surface{2}; Delete;};",
            "a gap, 0.01 wide",
        ),
        ("Rectangle(1)={0,0,0,10,10}; Rectangle(2)={10,0,0,0.005,10};", "a sliver, 0.005 wide"),
        ("Box(1)={0,0,0,5,5,1}; Box(2)={0,0,1,5,5,0.02}; Box(3)={0,0,1.02,5,5,1};", "^$"),
    ],
)
def test_flaws_of_other_kinds_are_named_and_a_thin_layer_is_none(script, warning):
    assert re.search(warning, caught(drawn("part.brep", script), permeability=1, boundary={})[1])


def test_a_script_is_snapped_with_its_groups():
    script = geo(
        OCC + "Rectangle(1)={0,0,0,10,10}; Rectangle(2)={10.001,0,0,9.999,10};\n"
        'Physical Surface("a")={1}; Physical Surface("b")={2};\n'
        'Physical Curve("hot")={4}; Physical Curve("cold")={6};\n'
    )
    keys = {"permeability": {"a": 1, "b": 4}, "boundary": {"hot": {"pressure": 1}}}
    keys["boundary"]["cold"] = {"pressure": 0}
    assert "between 'a' and 'b'" in caught(script, **keys)[1]
    problem, _ = caught({"file": script, "snap": 0.002}, **keys)
    assert lm.compare(problem).outputs["flow_rate"].value == pytest.approx(0.8, rel=2e-4)


def test_snapping_gives_no_name_to_the_edge_of_a_film():
    script = geo(
        OCC + "Rectangle(1)={0,0,0,0.15,10}; Rectangle(2)={0.16,0,0,10,10};\n"
        'Physical Surface("a")={1}; Physical Surface("b")={2}; Physical Curve("hot")={4};\n'
    )
    problem, _ = caught({"file": script, "snap": 0.1})
    assert sizes(problem)["boundaries"] == pytest.approx({"hot": 10})


def test_a_script_that_works_on_its_own_mesh_keeps_it():
    script = geo(
        OCC + 'Box(1)={0,0,0,1,1,1}; Physical Volume("a")={1}; Mesh.MeshSizeMin=1; Mesh 3;\n'
        "RefineMesh;\n"
    )
    boundary = {"patch": {"where": "near(z, 0) and x < 0.7", "pressure": 0}}
    problem, said = caught(script, boundary=boundary)
    assert lm.compare(problem).cells == lm.compare(caught(script)[0]).cells
    assert "leaves out about" in said


def test_parts_that_overlap_widely_both_keep_their_sizes_and_cannot_differ():
    file = drawn("part.step", "Rectangle(1)={0,0,0,3,1}; Rectangle(2)={2,0,0,2,1};")
    problem, said = caught(file, permeability={"2": 2, "default": 1}, **along_x(4))
    assert "These parts overlap: part 1 and part 2 at (2.5, 0.5)" in said
    assert sizes(problem)["regions"] == pytest.approx({"1": 3, "2": 2})
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(1 / 3)
    with pytest.raises(lm.InputError, match="overlap but are given different values"):
        caught(file, permeability={"1": 1, "2": 2})


def test_loose_faces_become_touching_bodies_and_cavities_and_the_rest_is_named():
    script = (
        "Box(1)={0,0,0,4,4,4}; Box(2)={1,1,1,2,2,2}; Box(4)={4,0,0,1,4,4};"
        "BooleanDifference(3)={Volume{1}; Delete;}{Volume{2}; Delete;}; Rectangle(99)={9,0,0,1,1};"
    )
    problem, said = caught(drawn("part.igs", script))
    assert sorted(sizes(problem)["regions"].values()) == pytest.approx([16, 56])
    assert "taken as a cavity" in said
    assert "enclose no volume, and are left out: 1 face, open at" in said


def test_named_bodies_of_one_part_and_named_faces_survive_fusing():
    file = Path(drawn("part.step", "Box(1)={0,0,0,1,2,2}; Box(2)={1,0,0,3,1,1};"))
    text = file.read_text()
    for name in ("cu", r"st\X2\00E5\X0\l"):
        text = text.replace("MANIFOLD_SOLID_BREP(''", f"MANIFOLD_SOLID_BREP('{name}'", 1)
    for name in ("back", "front"):  # The second is covered in part by the other body.
        text = text.replace("ADVANCED_FACE(''", f"ADVANCED_FACE('{name}'", 1)
    file.write_text(text)
    found = sizes(caught(file)[0])
    assert found["regions"] == pytest.approx({"cu": 4, "stål": 3})
    assert (found["boundaries"]["back"], found["boundaries"]["front"]) == pytest.approx((4, 3))


def test_an_assembly_that_multiplies_its_parts_is_refused_unread():
    lines = [f"#{level}=PRODUCT_DEFINITION('','',#0,#0);" for level in range(1, 32)]
    lines += [
        f"#{100 * level + copy}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#{level},#{level + 1},$);"
        for level in range(1, 31)
        for copy in (1, 2)
    ]
    Path("many.step").write_text("\n".join(["ISO-10303-21;", "DATA;", *lines, "END-ISO-10303-21;"]))
    with pytest.raises(lm.InputError, match="1,073,741,824 parts, above the limit"):
        lm.make_problem("many.step")


@pytest.mark.parametrize(
    ("mesh", "units", "side", "warning"),
    [
        ({}, {}, 1e4, "lengths are in m. They were converted to mm"),
        ({}, {"length": "ft"}, 10 / 0.3048, "converted to ft"),
        ({"unit": "in"}, {"length": "mm"}, 254, "^$"),
        ({"unit": "cm"}, {}, 10, "^Lengths are in cm, and the permeability has no unit"),
    ],
)
def test_the_unit_of_a_cad_file_is_converted_or_overridden(mesh, units, side, warning):
    problem, said = caught({"file": DRAWINGS / "step-in-metres/metre.step"} | mesh, units=units)
    assert sizes(problem)["regions"]["1"] == pytest.approx(side**3)
    assert re.search(warning, said)


def test_a_scale_that_made_up_for_the_millimetres_is_not_applied_twice():
    keys = tomllib.loads((DRAWINGS / "step-in-metres/case.toml").read_text())
    keys["outputs"]["Q"]["scale"] = 1e-3
    problem, said = caught(DRAWINGS / "step-in-metres" / keys.pop("mesh"), **keys)
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(500)
    assert "taken to convert from millimetres" in said


def test_a_curved_drawing_in_another_unit_holds_its_closed_form():
    mesh = {"file": geo(OCC + "Disk(1)={0,0,0,500};\n"), "unit": "mm"}
    problem, _ = caught(mesh, source=1, units={"length": "m"}, outputs={"p": {"point": [0, 0]}})
    holds(lm.certify(problem, tol=1e-6), "p", 0.5**2 / 4, on="drawn")


def test_a_patch_on_a_face_is_cut_out_exactly():
    problem, said = fault("hot-spot/hs.toml")
    assert not said
    results = lm.certify(problem, tol=5e-3)
    holds(results, "power", 2.5)
    holds(results, "Tmean", 20.372, slack=1e-3)


@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("near(z, 1) and abs(x - 0.4) < 0.01 and 0.3 < y < 0.35", 0.001),
        ("near(z, 1) and (x < 0.25 or y < 0.5)", 0.625),
        ("x + y < 0.5", 1.25),
        ("near(z, 0) and x > 0.0009", 1),
    ],
)
def test_planes_split_the_faces_of_a_drawing(where, area):
    boundary = {"patch": {"where": where, "pressure": 0}}
    problem, said = caught(geo(OCC + "Box(1)={0,0,0,1,1,1};\n"), boundary=boundary)
    assert not said
    assert sizes(problem)["boundaries"]["patch"] == pytest.approx(area, rel=1e-9)


def test_rounding_does_not_put_a_wall_on_the_wrong_side_of_a_test():
    boundary = {"lid": {"where": "y > 30 and 0 < x < 300", "pressure": 0}}
    problem, _ = caught(geo(OCC + "Rectangle(1)={0,18,0,300,28};\n"), boundary=boundary)
    assert sizes(problem)["boundaries"]["lid"] == pytest.approx(300)
    boundary["lid"]["where"] = "y > 45.999 and 0 < x < 300"
    problem, _ = caught(FAULTS / "jobs/frame/frame.dxf", boundary=boundary)
    steps_of_the_frame = 26 + 17 + 84 + 37 + 190
    assert sizes(problem)["boundaries"]["lid"] == pytest.approx(steps_of_the_frame, rel=1e-12)
    assert "was split" not in str(problem)


@pytest.mark.parametrize(
    ("where", "area"), [("hypot(x, y) < 0.9", math.pi * 0.81 / 4), ("x < 0.51", 0.51)]
)
def test_any_other_test_says_how_much_it_loses(where, area):
    boundary = {"patch": {"where": f"near(z, 0) and {where}", "pressure": 0}}
    problem, said = caught("box", boundary=boundary)
    share = 100 * (1 - sizes(problem)["boundaries"]["patch"] / area)
    stated = re.search(r"leaves out about (\S+) %", said)
    assert float(stated[1]) == pytest.approx(share, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "value"), [("cone", math.pi * 1e6), ("sleeve", 2000)])
def test_a_valid_drawing_that_gmsh_first_fails_on_is_certified(case, value):
    holds(lm.certify(fault(f"{case}/case.toml")[0], tol=1e-2), "Q", value, on="drawn")


def test_a_mesh_far_inside_the_tolerance_is_not_made_again():
    results = lm.certify(fault("many-arcs/c300.toml")[0], tol=1e-2, order=2)
    assert len(results.rows) == 1
    holds(results, "torsion_constant", math.pi / 2, on="drawn")


def test_the_first_curved_mesh_keeps_to_the_budget():
    problem, _ = caught(geo(OCC + "Disk(1)={0,0,0,1}; Mesh.MeshSizeMin=1;\n"), source=1)
    budget = lm.compare(problem, order=2).dofs_mixed + 1
    with pytest.raises(lm.InputError, match=f"above the limit of {budget}"):
        lm.certify(problem, order=2, max_unknowns=budget)


SQUARE = OCC + "Rectangle(1)={0,0,0,1,1};\n"


@pytest.mark.parametrize(
    ("statement", "effect"),
    [
        ('SystemCall "touch ran";', "runs a command"),
        ('Printf("%g", (1)) >> "log.txt";', "writes a file"),
        ('Printf("a") > StrCat("log", ".txt");', "writes a file"),
        ('Save "a.msh";', "writes a file"),
        ('Include "inner.txt";', "inner.txt runs a command"),
        ('Include StrCat("inner", ".txt");', "cannot be read beforehand"),
        ('Merge "tool.py";', "runs a command"),
        ('Printf("System; Save %g", (2) > 1); // SystemCall "a";\nMerge "part.step";', ""),
    ],
)
def test_what_a_script_does_beyond_drawing_is_found(statement, effect):
    geo('System "true";\n', "inner.txt")
    found = side_effects(geo(f"{SQUARE}{statement}\n"))
    assert [effect in phrase for phrase in found] == [True] * bool(effect)


def test_a_script_is_announced_refused_or_asked_about():
    script = geo(SQUARE + 'Printf("a") > "written.txt";\n')
    one_line(lagmix("certify", script, "--no-scripts", status=2), "mesh.geo", "--no-scripts")
    ours, theirs = pty.openpty()
    os.write(ours, b"n\n")
    command = [sys.executable, "-m", "lagmix_fenicsx", "mesh", script]
    run = subprocess.run(command, stdin=theirs, stderr=theirs, timeout=HANG, check=False)
    assert run.returncode == 2
    assert b"Run it?" in os.read(ours, 10_000)
    assert not Path("written.txt").exists()
    assert "does more than draw: mesh.geo writes a file" in caught(script)[1]
    assert Path("written.txt").exists()


def test_an_instance_that_gmsh_would_misplace_is_refused():
    """The part's frame is moved along x, and its frame in the assembly is turned about z."""
    frames = (
        "ITEM_DEFINED_TRANSFORMATION('','',#9001,#9002);\n"
        "#9001 = AXIS2_PLACEMENT_3D('',#9003,$,$);\n"
        "#9002 = AXIS2_PLACEMENT_3D('',#9003,$,#9004);\n"
        "#9003 = CARTESIAN_POINT('',(10.,0.,0.));\n"
        "#9004 = DIRECTION('',(0.,1.,0.));"
    )
    text = (DRAWINGS / "repeated-part-name/twins.step").read_text()
    Path("a.step").write_text(text.replace("ITEM_DEFINED_TRANSFORMATION('','',#11,#15);", frames))
    with pytest.raises(lm.InputError, match=r"a\.step: .* would misplace the part"):
        lm.make_problem("a.step")


@pytest.mark.parametrize(("name", "is_warned"), [("D", True), ("d", False), ("width", False)])
def test_a_parameter_that_a_script_spells_in_another_case_is_mentioned(name, is_warned):
    constant = 'DefineConstant[ d = {1, Name "Sizes/D"} ];\n'
    script = geo(OCC + constant + "Rectangle(1) = {0, 0, 0, d, 1};\n", "m.geo")
    said = caught(script, parameters={name: 2}, source=name)[1]
    assert ("The script has 'd'" in said) == is_warned
