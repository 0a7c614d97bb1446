"""Contact resistances: closed forms, the limit of a thin layer, and random problems."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import random_contacts
from support import checked, geo, holds, lagmix, on_ranks, sizes

import lagmix_fenicsx as lm

STACK = [
    {"region": "die", "rectangle": [[0, 0], [0.01, 0.001]]},
    {"region": "lid", "rectangle": [[0, 0.001], [0.01, 0.002]]},
]
ENDS = {
    "hot": {"where": "near(y, 0)", "flux": -1e6},
    "cold": {"where": "near(y, 0.002)", "temperature": 25},
}


def stack(glue, shapes=STACK, **keys):
    boundary = ENDS | {"glue": glue}
    conductivity = {"die": 130, "lid": 390}
    return lm.make_problem(shapes=shapes, conductivity=conductivity, boundary=boundary, **keys)


@pytest.mark.parametrize(
    ("resistance", "solver"),
    [(1e-5, "iterative"), (1e-5, "direct"), (0, "auto"), (1e-11, "auto"), (1, "auto")],
)
def test_a_slab_has_its_resistances_in_series(resistance, solver):
    outputs = {
        "hot": {"mean": "hot"},
        "hottest": {"max": "die"},
        "up": {"flow": "glue"},
        "down": {"flow": "glue", "side": [0, -1]},
        "lid": {"mean": "glue", "side": "lid"},
        "slope": {"gradient": [0.004, 0.0011], "along": [0, 1]},
    }
    problem = stack({"between": ["die", "lid"], "contact_resistance": resistance}, outputs=outputs)
    results = checked(lm.certify, problem, tol=1e-4, solver=solver)
    hot = 25 + 1e6 * (1e-3 / 130 + resistance + 1e-3 / 390)
    truths = {"hot": hot, "hottest": hot, "up": 1e4, "down": -1e4}
    for name, truth in (truths | {"lid": 25 + 1e3 / 390, "slope": -1e6 / 390}).items():
        holds(results, name, truth)
    assert results.outcome == "reached"


def test_a_contact_on_a_named_group_takes_its_own_unit():
    script = geo(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 10, 1};'
        "Rectangle(2) = {0, 1, 0, 10, 1}; BooleanFragments{Surface{:}; Delete;}{}"
        'Physical Curve("tim") = Curve In BoundingBox{-1, 0.9, -1, 11, 1.1, 1};'
    )
    problem = lm.make_problem(
        script,
        units={
            "length": "mm",
            "temperature": "K",
            "conductivity": "W/(m K)",
            "contact_resistance": "cm² K/W",
        },
        conductivity=100,
        boundary={
            "hot": {"where": "near(y, 0)", "temperature": 30},
            "cold": {"where": "near(y, 2)", "temperature": 0},
            "tim": {"contact_resistance": 0.1},
        },
        outputs={"T": {"point": [3, 1]}, "L": {"conductance": ["hot", "cold"], "unit": "W/(m K)"}},
    )
    results = checked(lm.certify, problem, tol=1e-4)
    for name, truth in {"T[-y]": 20, "T[+y]": 10, "L[hot,cold]": 0.01 / 3e-5}.items():
        holds(results, name, truth)


@pytest.mark.parametrize("body", ["pipe", "sphere", pytest.param("ball", marks=pytest.mark.slow)])
def test_a_pipe_and_a_sphere_hold_their_closed_forms(body):
    kind, centre = ("sphere", [0, 0, 0]) if body == "ball" else ("circle", [0, 0])
    shapes = [
        {"region": "coat", kind: centre, "radius": 3},
        {"region": "steel", kind: centre, "radius": 2},
        {"hole": "bore", kind: centre, "radius": 1},
    ]
    if body == "sphere":
        shapes.append({"hole": "rest", "rectangle": [[-4, -4], [0, 4]]})
    boundary = {
        "bore": {"pressure": 1},
        "skin": {"where": f"x*x + y*y {'+ z*z' * (body == 'ball')} > 8.9", "pressure": 0},
        "gap": {"between": ["steel", "coat"], "contact_resistance": 0.7},
    }
    problem = lm.make_problem(
        shapes=shapes,
        axisymmetric=body == "sphere",
        permeability={"steel": 5, "coat": 0.5},
        boundary=boundary,
        outputs={"q": {"flow": "gap"}, "face": {"mean": "gap", "side": "coat"}},
    )
    if body == "pipe":
        inner, gap, outer = np.array([math.log(2) / 5, 0.7 / 2, math.log(1.5) / 0.5]) / (2 * np.pi)
    else:
        inner, gap, outer = np.array([1 / 2 / 5, 0.7 / 4, 1 / 6 / 0.5]) / (4 * np.pi)
    results = checked(lm.certify, problem, tol=3e-2 if body == "ball" else 1e-5)
    holds(results, "q", 1 / (inner + gap + outer), on="drawn")
    holds(results, "face", outer / (inner + gap + outer), on="drawn")


def test_a_thin_layer_tends_to_a_contact_that_ends_inside():
    body = {"region": "body", "rectangle": [[0, 0], [1, 1]]}
    ends = {
        "in": {"where": "near(y, 0)", "pressure": 1},
        "out": {"where": "near(y, 1)", "pressure": 0},
    }

    def flow(shape, permeability, **more):
        problem = lm.make_problem(
            shapes=[body, shape], permeability=permeability, boundary=ends | more
        )
        return checked(lm.certify, problem, tol=3e-3).best.outputs["flow_rate"].value

    crack = {"boundary": "crack", "line": [[0.2, 0.5], [0.7, 0.5]]}
    limit = flow(crack, 1, crack={"contact_resistance": 2})
    misses = []
    for width in (0.02, 0.002):
        layer = {"region": "layer", "rectangle": [[0.2, 0.5 - width / 2], [0.7, 0.5 + width / 2]]}
        misses.append(abs(flow(layer, {"body": 1, "layer": width / 2}) - limit))
    assert limit < 0.9 and misses[1] < misses[0] / 5 and misses[1] < 3e-3


def test_the_flow_into_an_inclusion_with_a_stiff_contact_keeps_its_guarantee():
    """Its adjoint has no flow at all, so any rounding between the two faces would be a jump."""
    problem = lm.make_problem(
        shapes=[
            {"region": "foam", "rectangle": [[0, 0], [0.6, 0.2]]},
            {"region": "stud", "rectangle": [[0.28, 0.02], [0.32, 0.18]]},
        ],
        conductivity={"foam": 0.035, "stud": 50},
        boundary={
            "room": {"where": "near(y, 0)", "ambient": 20, "resistance": 0.13},
            "air": {"where": "near(y, 0.2)", "ambient": 0, "resistance": 0.04},
            "film": {"between": ["foam", "stud"], "contact_resistance": 1e-5},
        },
        outputs={
            "net": {"flow": "film", "tolerance": 1e-3},
            "face": {"point": [0.3, 0.02], "side": "foam"},
        },
    )
    results = lm.certify(problem, max_unknowns=60_000)
    assert all(row.outputs["net"].guaranteed for row in results.rows)
    holds(results, "net", 0)


def test_a_contact_is_sized_once_and_written_closed():
    glue = '{ between = ["die", "lid"], contact_resistance = "0 if bonded > 0 else 2" }'
    shapes = (
        'shapes = [{ region = "die", rectangle = [[0, 0], [3, 1]] },'
        '{ region = "lid", rectangle = [[0, 1], [3, 2]] }]'
    )
    rest = (
        '\n[parameters]\nbonded = 0\n[boundary]\nhot = { where = "y < 1e-9", pressure = 1 }\n'
        f'cold = {{ where = "near(y, 2)", pressure = 0 }}\nglue = {glue}'
    )
    Path("drawn.toml").write_text(shapes + rest)
    Path("meshed.toml").write_text('mesh = "m.msh"' + rest)
    assert re.search(r"glue .* length 3;", lagmix("mesh", "drawn.toml", "--out", "m.msh").stdout)
    assert sizes(lm.load_problem("meshed.toml"))["conditions"]["glue"] == pytest.approx(3)
    for bonded, flow in ((0, 3 / 4), (1, 3 / 2)):
        problem = lm.load_problem("meshed.toml", parameters={"bonded": bonded})
        assert lm.compare(problem).outputs["flow_rate"].value == pytest.approx(flow)


def test_a_hot_spot_beside_an_insulated_face_is_sought_on_it():
    problem = lm.make_problem(
        shapes=[
            {"region": "spreader", "box": [[0, 0, 0], [20, 20, 2]]},
            {"region": "die", "box": [[5, 5, 2], [15, 15, 3]]},
        ],
        conductivity={"spreader": [0.4, 0.4, 0.2], "die": 0.12},
        source={"die": {"total": 50}},
        boundary={
            "tim": {"between": ["die", "spreader"], "contact_resistance": 20},
            "sink": {"where": "near(z, 0)", "ambient": 25, "resistance": 100},
        },
        outputs={"hot": {"max": "die"}},
    )
    first_step = lm.certify(problem, tol=1e-2, max_unknowns=12_000).rows[0]
    assert first_step.outputs["hot"].place[2] == pytest.approx(3, abs=1e-12)


def test_random_contacts():
    counts = random_contacts.check_all([0, 1, 2, 4, 6, 15])
    assert counts["answered"] == 6
    assert all(random_contacts.check_shells(seed) for seed in (0, 1))


@pytest.mark.slow
def test_contacts_on_several_ranks():
    assert on_ranks(3, "random_contacts", "check_all", [5, 8, 3])["answered"] == 3


@pytest.mark.parametrize(
    ("glue", "words"),
    [
        ({"between": ["die", "lid"]}, "goes with contact_resistance"),
        ({"between": ["die", "die"], "contact_resistance": 1}, "overlap"),
        ({"between": "die", "contact_resistance": 1}, "give two regions"),
        ({"between": ["die", "lid"], "contact_resistance": -1}, "not positive"),
        ({"between": ["die", "lid"], "contact_resistance": 1, "ambient": 0}, "takes no ambient"),
        ({"between": ["die", "lid"], "contact_resistance": {"die": 1, "lid": 2}}, "both sides"),
        ({"contact_resistance": 1}, "no group inside the mesh"),
    ],
)
def test_a_contact_that_is_stated_wrongly_is_refused(glue, words):
    with pytest.raises(lm.InputError, match=words):
        stack(glue)


@pytest.mark.parametrize(
    ("height", "glue", "words"),
    [
        (0.001, {"resistance": 1e-5}, "write contact_resistance alone"),
        (0.002, {"contact_resistance": 1e-5}, "no cell lies on the other side"),
    ],
)
def test_a_contact_and_an_outer_resistance_point_to_each_other(height, glue, words):
    line = {"boundary": "glue", "line": [[0, height], [0.01, height]]}
    with pytest.raises(lm.InputError, match=words):
        stack(glue, shapes=[*STACK, line])
