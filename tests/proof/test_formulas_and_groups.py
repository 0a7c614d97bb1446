"""Formulas, inner groups, sides, weights, conductances, conductors and digits."""

import math
from itertools import product

import pytest
from support import CASES, FAULTS, drop, geo, holds, lagmix, on_ranks, table

import lagmix_fenicsx as lm

ANSWERS = FAULTS / "answers"
PILE = {"upstream": {"head": 1}, "downstream": {"head": 0}, "pile": {"flux": 0}}
# A strip 3 long and 1 high, with the lines "section" at x = 1 and "stub" inside it.
STRIP = """Point(1) = {0,0,0}; Point(2) = {1,0,0}; Point(3) = {3,0,0}; Point(4) = {3,1,0};
Point(5) = {1,1,0}; Point(6) = {0,1,0}; Point(7) = {2,0.25,0}; Point(8) = {2,0.75,0};
For i In {1:6}
  Line(i) = {i, 1 + i % 6};
EndFor
Line(7) = {2, 5}; Line(8) = {7, 8};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2}; Curve{8} In Surface{2};
Physical Surface("near") = {1}; Physical Surface("far") = {2};
Physical Curve("left") = {6}; Physical Curve("right") = {3};
Physical Curve("section") = {7}; Physical Curve("stub") = {8}; Mesh.MeshSizeMax = 0.6;
"""


def test_an_integral_along_an_interface_and_a_point_on_a_wall():
    results = lm.certify(lm.load_problem(ANSWERS / "inner-line/coffer.toml"))
    outputs = results.best.outputs
    assert results.ok and all(output.guaranteed for output in outputs.values())
    # The head lies between those of the floor and the river, and falls around the wall.
    assert -4 * 5 * 9.81 < outputs["uplift"].lower < outputs["uplift"].upper < 3 * 5 * 9.81
    assert -4 < outputs["on_wall[-x]"].upper < outputs["toe"].lower < outputs["on_wall[+x]"].lower
    # Naming the line has not changed the physics.
    plain = lm.certify(lm.load_problem(FAULTS / "points/cofferdam/coffer.toml")).best.outputs
    holds(results, "inflow", plain["inflow"].value, slack=plain["inflow"].half_width)


def test_the_flow_through_an_inner_circle():
    results = lm.certify(lm.load_problem(ANSWERS / "rings/inner-flow.toml"))
    assert results.ok and holds(results, "Q", 4 * math.pi, on="drawn").half_width < 0.013


def test_a_region_as_a_floating_conductor():
    results = lm.certify(lm.load_problem(ANSWERS / "rings/floating-region.toml"))
    assert results.ok
    holds(results, "C", 2 * math.pi / math.log(8 / 3), on="drawn")


def test_both_faces_of_a_cut_are_added_and_the_answer_says_so():
    results = lm.certify(lm.load_problem(ANSWERS / "both-faces/cut.toml"))
    assert results.ok and "both faces" in holds(results, "uplift", 8).note
    outputs = {"one": {"integral": "pile", "side": [1, 0]}}
    level = PILE | {"downstream": {"head": 1}}
    problem = lm.make_problem(ANSWERS / "both-faces/weir.geo", boundary=level, outputs=outputs)
    assert holds(lm.certify(problem), "one", 4).note == ""


def test_a_forgotten_conductivity_is_mentioned_beside_the_answer():
    run = lagmix("certify", ANSWERS / "no-conductivity/nok.toml", "--quiet", "--no-figures")
    assert "No conductivity is given, so it is taken as 1." in run.stdout


def test_the_two_faces_of_a_pile_mirror_each_other():
    """Mirroring the strip about the pile swaps p and 1 - p."""
    outputs = {}
    for name, side in (("front", [-1, 0]), ("back", [1, 0])):
        outputs[name] = {"integral": "pile", "side": side}
        outputs[f"{name}_point"] = {"point": [0, -0.2], "side": side}
    outputs["total"] = {"formula": "front + back"}
    outputs["sum"] = {"formula": "front_point + back_point"}
    results = lm.certify(lm.make_problem(CASES / "sheet-pile.geo", boundary=PILE, outputs=outputs))
    holds(results, "total", 0.5)
    holds(results, "sum", 1)
    assert results.best.outputs["front_point"].lower > 0.8


def inner_groups():
    outputs = {
        "passing": {"flow": "section", "side": "far"},
        "back": {"flow": "section", "side": [-1, 0]},
        "level": {"mean": "section"},
        "moment": {"integral": "stub", "of": "9.81*(head - y)*y"},
        "stored": {"integral": "far", "of": "x*head + 1"},
        "pore": {"point": [2.5, 0.3], "of": "9.81*(head - y)"},
    }
    problem = lm.make_problem(geo(STRIP), source=2, boundary=drop(0, 0), outputs=outputs)
    results = lm.certify(problem, 1e-6)
    # The head is x (3 - x).
    truths = {"passing": -1, "back": 1, "level": 2, "stored": 8, "pore": 9.81 * 0.95}
    truths["moment"] = 9.81 * (0.5 - (0.75**3 - 0.25**3) / 3)
    for name, value in truths.items():
        assert holds(results, name, value).half_width <= 1e-6 * abs(value)
    return results.best.cells


def test_inner_groups_and_weights_on_1_and_3_ranks():
    assert on_ranks(3, "test_formulas_and_groups", "inner_groups") == inner_groups()


def test_a_flow_through_a_group_that_ends_inside_is_an_estimate():
    outputs = {"q": {"flow": "stub", "side": [1, 0]}}
    found = lm.compare(lm.make_problem(geo(STRIP), boundary=drop(3, 0), outputs=outputs), 2)
    assert not found.outputs["q"].guaranteed
    assert found.outputs["q"].value == pytest.approx(0.5)


def test_the_faces_of_a_cut_that_stops_all_flow():
    outputs = {"low": {"min": "section", "side": [-1, 0]}, "both": {"point": [1, 0.5]}}
    sides = drop(4, 1) | {"section": {"flux": 0}}
    results = lm.certify(lm.make_problem(geo(STRIP), boundary=sides, outputs=outputs))
    for name, value in (("low", 4), ("both[-x]", 4), ("both[+x]", 1)):
        holds(results, name, value)


def test_a_small_difference_of_large_numbers_drives_the_refinement():
    outputs = {"q": {"flow": "downstream"}, "small": {"formula": "q - half"}}
    problem = lm.make_problem(
        CASES / "sheet-pile.geo", boundary=PILE, outputs=outputs, parameters={"half": 0.49999}
    )
    results = lm.certify(problem)
    assert results.ok and holds(results, "small", 1e-5, slack=1e-13).half_width <= 1e-8


def test_a_formula_of_an_estimate_is_an_estimate():
    outputs = {"side": {"flow": "left"}, "four": {"formula": "4 * side"}}
    found = lm.compare(lm.make_problem("rectangle", source=1, outputs=outputs), 3).outputs["four"]
    assert (found.guaranteed, found.lower) == (False, None)
    assert "uses side" in found.note and found.value == pytest.approx(1, abs=1e-3)


def test_a_divisor_that_may_be_zero_gives_no_value():
    outputs = {"odd": {"mean": "all"}, "ratio": {"formula": "1 / odd"}}
    results = lm.certify(lm.make_problem("rectangle", boundary=drop(1, -1), outputs=outputs))
    assert not results.ok and not results.best.outputs["ratio"].guaranteed
    assert "divisor in its formula may be zero" in results.summary


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"a": {"formula": "b"}, "b": {"formula": "2*a"}}, "form a circle"),
        ({"a": {"flow": "left"}, "b": {"formula": "aa + 1"}}, "'aa'.*did you mean 'a'"),
        ({"a": {"mean": "near", "of": "head^2"}}, "not affine"),
        ({"a": {"flow": "section"}}, "needs a direction"),
        ({"a": {"flow": "section", "side": [0, 1]}}, "does not tell the two faces apart"),
        ({"a": {"mean": "near", "side": [0, 1]}}, "region has no sides"),
        ({"a": {"conductance": ["left", "section"]}}, "no given (pressure|head)"),
        ({"a": {"gradient": [0.5, 0.5]}}, "along which direction"),
        ({"a": {"flow": "left", "of": "head"}}, "of goes with"),
    ],
)
def test_bad_outputs_get_a_clear_message(outputs, message):
    with pytest.raises(lm.InputError, match=message):
        lm.make_problem(geo(STRIP), boundary=drop(), outputs=outputs)


def test_the_conductances_of_three_resistors_in_a_row():
    """The middle line is held, and the ends have surface resistances of 0.5 and 0.25."""
    boundary = {
        "left": {"resistance": 0.5, "ambient": 7},
        "section": {"pressure": 3},
        "right": {"resistance": 0.25, "ambient": -1},
    }
    outputs = {
        "L": {"conductance": list(boundary)},
        "both": {"formula": "L[section, left] + L[section,right]"},
    }
    results = lm.certify(lm.make_problem(geo(STRIP), source=5, boundary=boundary, outputs=outputs))
    first, second = 1 / 1.5, 1 / 2.25
    matrix = [[-first, first, 0], [first, -first - second, second], [0, second, -second]]
    for (row, a), (column, b) in product(enumerate(boundary), repeat=2):
        assert holds(results, f"L[{a},{b}]", matrix[row][column]).half_width < 1e-9
    holds(results, "both", first + second)


def test_digits_apply_to_the_named_answers_and_tol_to_the_velocity():
    case = CASES / "sheet-pile.toml"
    by_digits = lagmix("certify", case, "--digits", "5", "--out", "a", "--no-figures")
    by_tolerance = lagmix("certify", case, "--tol", "1e-2", "--out", "b", "--no-figures")
    last = table("a/outputs.csv")[-1]
    assert float(last["lower"]) <= 0.5 <= float(last["upper"]) <= float(last["lower"]) + 5e-5
    assert lm.load_results("b").best.error_bound <= 1e-2 * 0.5**0.5
    assert "whole velocity" in " ".join(by_tolerance.stdout.split())
    assert "whole velocity" not in " ".join(by_digits.stdout.split())
    with pytest.raises(lm.InputError, match="give one of them"):
        lm.certify(lm.load_problem(case), 1e-3, digits=3)
