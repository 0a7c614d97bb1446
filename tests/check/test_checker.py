"""The independent checker proves what is true, and contradicts what was doctored."""

import ast
import json
import math
from pathlib import Path

import numpy as np
import pytest
from support import FAULTS, ROOT, checked, drop, geo, lagmix, on_ranks, one_line

import lagmix_fenicsx as lm
from lagmix_fenicsx._check import formulas
from lagmix_fenicsx._check.theorem import Interval
from lagmix_fenicsx._model.darcy import Darcy, Shared
from lagmix_fenicsx._proof.outputs import flow
from lagmix_fenicsx._study import solve_step

# Two layers in series between x = 0 and x = 2, with an inner group where they meet.
LAYERS = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {2, 0, 0, 0.4};
Point(4) = {2, 1, 0, 0.4}; Point(5) = {1, 1, 0, 0.4}; Point(6) = {0, 1, 0, 0.4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6};
Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface("sand") = {1}; Physical Surface("clay") = {2};
Physical Curve("left") = {6}; Physical Curve("right") = {3}; Physical Curve("middle") = {7};
Physical Curve("roof") = {4}; Physical Curve("floor") = {1};
"""
LINEAR = {
    "out": {"flow": "right", "scale": -2},
    "in": {"flow": "left"},
    "all": {"flow": ["left", "right"]},
    "across": {"flow": "middle", "side": [1, 0]},
    "mean": {"mean": "clay"},
    "load": {"integral": "floor", "of": "3 * (pressure - x^2)"},
    "inner": {"mean": "middle"},
    "level": {"mean": "roof"},
    "L": {"conductance": ["left", "right"]},
    "ratio": {"formula": "sqrt(abs(out)) / mean"},
}
AT_POINTS = {
    "point": {"point": [0.4, 0.6]},
    "slope": {"gradient": [0.4, 0.6], "along": [1, 0]},
    "lowest": {"min": "right"},
}


def layers(outputs):
    boundary = {
        "left": {"pressure": 105},
        "right": {"transfer": 4, "ambient": 100},
        "floor": {"flux": -0.5},
        "roof": {"pressure": "floating", "flow": 0.3},
    }
    data = {
        "permeability": {"sand": [[5, 1], [1, 2]], "clay": 0.2},
        "source": {"sand": 1, "clay": 2},
    }
    return lm.make_problem(geo(LAYERS), **data, boundary=boundary, outputs=outputs)


def statuses(verdict):
    return {name: finding.status for name, finding in (verdict.outputs | verdict.others).items()}


def every_kind():
    # The section must not touch the floating roof, so each has a problem of its own.
    outputs = {name: line for name, line in LINEAR.items() if name != "across"}
    found = statuses(checked(lm.sweep, layers(outputs | AT_POINTS), 2, 0).check)
    problem = lm.make_problem(
        geo(LAYERS), source=1, boundary=drop(), outputs={"across": LINEAR["across"]}
    )
    return found | statuses(checked(lm.sweep, problem, 2, 0).check)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_linear_outputs_are_proved_and_those_at_points_agree(ranks):
    found = every_kind() if ranks == 1 else on_ranks(ranks, "test_checker", "every_kind")
    assert {name for name in found if found[name] != "proved"} == set(AT_POINTS)
    assert {found[name] for name in AT_POINTS} == {"agrees"}
    assert {"across", "L[left,right]", "ratio", "error bound"} <= set(found)


def stored(**keys):
    """A folder for  -p'' = 2  with p = 1 and 0 at the ends, so p = 1 - x^2 and u = 2 x."""
    outputs = {"q": {"flow": "right"}, "m": {"mean": "all"}, "p": {"point": [0.5, 0.5]}}
    outputs |= {"sum": {"formula": "q + m"}}
    keys = {"cells": "triangle", "source": 2, "boundary": drop(), "outputs": outputs} | keys
    problem = lm.make_problem("rectangle:1x1:4x4", **keys)
    return lm.sweep(problem, 1, 0, out="out", figures=False, check=True, overwrite=True)


def doctor_certificate(change):
    arrays = dict(np.load("out/certificate.npz", allow_pickle=False))
    change(arrays)
    np.savez("out/certificate.npz", **arrays)


def doctor_results(change):
    content = json.loads(Path("out/results.json").read_text())
    change(content)
    Path("out/results.json").write_text(json.dumps(content))


def test_the_checkers_own_intervals_hold_the_truth_however_the_fields_are_spoiled():
    stored()
    random = np.random.default_rng(0)

    def spoil(arrays):
        for name in arrays:
            if name.endswith(("/pressure", "/velocity")):
                arrays[name] += 1e-2 * random.normal(size=arrays[name].shape)

    def widen(content):
        for output in content["rows"][0]["outputs"].values():
            output.update(lower=-1e6, upper=1e6)

    doctor_certificate(spoil)
    assert statuses(lm.check("out"))["m"] == "contradicted"
    doctor_results(widen)
    found = lm.check("out").outputs
    for name, truth in (("q", 2), ("m", 2 / 3)):
        assert found[name].status == "proved"
        assert found[name].lower < truth < found[name].upper


def test_imbalances_are_paid_for_in_full():
    """Both fields are zero, so they agree perfectly. Only the imbalances show the source."""
    stored(boundary=drop(0, 0))

    def erase(arrays):
        arrays["solution/pressure"][:] = arrays["solution/velocity"][:] = 0

    doctor_certificate(erase)
    doctor_results(lambda content: content["rows"][0].update(error_bound=1e6))
    bound = lm.check("out").others["error bound"]
    assert bound.status == "proved"
    assert bound.upper > math.sqrt(1 / 3)  # That is the norm of u = 2 x - 1.


@pytest.mark.parametrize("name", ["m", "sum"])
@pytest.mark.parametrize(("lower", "upper"), [(0.03, 0), (0, -0.03), (1, 1)])
def test_a_doctored_interval_is_contradicted(name, lower, upper):
    width = 2 * stored().best.outputs[name].half_width

    def move(content):
        output = content["rows"][0]["outputs"][name]
        output["lower"] += lower * width
        output["upper"] += upper * width
        output["value"] = (output["lower"] + output["upper"]) / 2

    doctor_results(move)
    verdict = lm.check("out")
    assert not verdict.ok
    assert [key for key, found in verdict.outputs.items() if found.status == "contradicted"] == [
        name
    ]


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda content: content["rows"][0].update(error_bound=0.1), "error bound"),
        (lambda content: content["inputs"]["case"].update(source=3), "input source"),
        (
            lambda content: content["rows"][0]["outputs"]["p"].update(
                value=9, lower=8.99, upper=9.01
            ),
            "p",
        ),
        (
            lambda content: content["rows"][0]["outputs"].update(
                new=content["rows"][0]["outputs"]["m"]
            ),
            "new",
        ),
    ],
)
def test_other_doctored_results_are_contradicted(change, name):
    stored()
    doctor_results(change)
    assert statuses(lm.check("out"))[name] == "contradicted"


def test_a_doctored_table_is_contradicted():
    lower = stored().best.outputs["m"].lower
    table = Path("out/outputs.csv")
    table.write_text(table.read_text().replace(repr(lower), "0.66"))
    assert statuses(lm.check("out"))["outputs.csv"] == "contradicted"


@pytest.mark.parametrize("datum", ["permeability", "source", "boundary_pressure"])
@pytest.mark.parametrize("keys", [{}, {"source": "2 + sin(x) / 9"}], ids=["exact", "approximated"])
def test_a_doctored_datum_is_contradicted(datum, keys):
    assert stored(**keys).check.ok
    doctor_certificate(lambda arrays: arrays.update({datum: 1.2 * arrays[datum]}))
    assert not lm.check("out").ok


def test_an_adjoint_that_states_another_output_is_contradicted(monkeypatch):
    """A slip that the program cannot see: its adjoint is right, but for other facets."""
    original = flow.adjoint_for

    def on_the_whole_condition(darcy, labels, weights):
        return original(darcy, darcy.condition_at(labels[0]).labels, weights)

    monkeypatch.setattr(flow, "adjoint_for", on_the_whole_condition)
    monkeypatch.setattr(solve_step, "reconciled", lambda interval, *_: interval)
    boundary = {"left": {"pressure": 1}, "default": {"transfer": 2, "ambient": 0}}
    results = stored(boundary=boundary)
    assert results.best.outputs["q"].guaranteed
    assert statuses(results.check)["q"] == "contradicted" and not results.ok


def test_the_fault_of_a_shared_transfer_condition_is_contradicted(monkeypatch):
    """The fault pairs each of the adjoint's conditions with that on its first label alone."""

    def by_first_label(darcy, other):
        for own in other.conditions:
            yield Shared(darcy.condition_at(own.labels[0]), own, own.labels)

    problem = lm.load_problem(FAULTS / "truth/shared-transfer/case.toml")
    assert checked(lm.sweep, problem, 2, 0).ok
    monkeypatch.setattr(Darcy, "beside", by_first_label)
    monkeypatch.setattr(solve_step, "reconciled", lambda interval, *_: interval)
    results = lm.sweep(problem, 2, 0, out="out", figures=False, check=True)
    assert "contradicted" in {found.status for found in results.check.outputs.values()}


def squares(count):
    """Unit squares called a, b and so on, with gaps of 1 between them."""
    lines = [
        f'Rectangle({n + 1}) = {{{2 * n}, 0, 0, 1, 1}}; Physical Surface("{name}") = {{{n + 1}}};'
        for n, name in enumerate("abc"[:count])
    ]
    return geo("\n".join(['SetFactory("OpenCASCADE");', *lines, "Mesh.MeshSizeMax = 0.5;\n"]))


def test_closed_and_still_pieces():
    """The second square has no pressure, so its mean is zero, and the third is at rest."""
    boundary = {
        "first": {"where": "near(x, 0)", "pressure": 1},
        "in": {"where": "near(x, 2)", "flux": -1},
        "third": {"where": "near(x, 4)", "pressure": 7},
    }
    outputs = {"rest": {"flow": "third"}, "inlet": {"mean": "in"}, "both": {"mean": ["a", "b"]}}
    problem = lm.make_problem(
        squares(3), source={"a": 1, "b": -1, "c": 0}, boundary=boundary, outputs=outputs
    )
    verdict = checked(lm.sweep, problem, 1, 0).check
    assert any(
        line.startswith("Nothing sets the level in cells of size 1,") for line in verdict.problem
    )
    found = verdict.outputs
    # There p = (x - 3)^2 / 2 - 1 / 6, and in the first square p = 1 + x - x^2 / 2.
    for name, truth in (("rest", 0), ("inlet", 1 / 3), ("both", 2 / 3)):
        assert found[name].status == "proved"
        assert found[name].lower <= truth <= found[name].upper


def claim(name, lower, upper):
    line = {"value": (lower + upper) / 2, "lower": lower, "upper": upper, "guaranteed": True}
    doctor_results(lambda content: content["rows"][0]["outputs"][name].update(line))
    return lm.check("out").outputs[name].status


def test_rounding_never_counts_in_favour_of_a_claim():
    stored(boundary=drop(1e15 + 1, 1e15))

    def measure_from_zero(arrays):
        header = json.loads(arrays["header"].item())
        arrays["header"] = np.array(json.dumps(header | {"level": 0}))
        arrays["solution/pressure"] += header["level"]

    doctor_certificate(measure_from_zero)
    assert claim("q", 5, 5.001) in ("unchecked", "contradicted")


def test_a_formula_with_no_bound_proves_nothing():
    stored(outputs={"m": {"mean": "all"}, "pole": {"formula": "1 / (m - 2 / 3)"}})
    assert claim("pole", -7, -6.99) == "unchecked"


@pytest.mark.parametrize(
    ("keys", "name", "lower", "upper"),
    [
        ({}, "m", 0.9, 100),
        ({"source": 0, "boundary": drop(0, 0), "body_force": [1, 0]}, "q", -1e6, -999999),
        (
            {
                "source": 0,
                "permeability": 1e12,
                "boundary": drop() | {"top": {"transfer": 1, "ambient": 0}},
                "outputs": {"leak": {"flow": "top"}},
            },
            "leak",
            0.7,
            0.7001,
        ),
    ],
    ids=["wide", "level pressure", "small flow beside a large one"],
)
def test_no_margin_covers_a_claim_far_from_the_truth(keys, name, lower, upper):
    """The truths are 2 / 3, 1 and 1 / 2."""
    assert stored(**keys).check.ok
    assert claim(name, lower, upper) == "contradicted"


def test_a_wide_claim_far_from_a_point_value_does_not_agree():
    stored()
    assert claim("p", 1000, 1e6) == "unchecked"


def test_a_strong_piece_hides_nothing_in_a_weak_one():
    """The second square has K = 1 and a drop of 1e-3, which is then its flow."""
    boundary = {
        f"x{x}": {"where": f"near(x, {x})", "pressure": pressure}
        for x, pressure in enumerate([1e6, 0, 1e-3, 0])
    }
    problem = lm.make_problem(
        squares(2),
        permeability={"a": 1e6, "b": 1},
        boundary=boundary,
        outputs={"q": {"flow": "x3"}},
    )
    results = lm.sweep(problem, 1, 0, out="out", figures=False, check=True)
    assert results.check.outputs["q"].status == "proved"
    assert claim("q", 0, 0) == "contradicted"


def test_exact_solutions_are_proved():
    outputs = {"top": {"mean": "top"}, "held": {"mean": "right"}, "q": {"flow": "right"}}
    problem = lm.make_problem(
        "rectangle:1x1:40x40", cells="triangle", boundary=drop(), outputs=outputs
    )
    assert set(statuses(checked(lm.sweep, problem, 1, 0).check).values()) == {"proved"}


def test_rough_data_let_no_gross_error_agree():
    assert stored(permeability="1 if x < 0.3 else 1000").check.ok
    assert claim("q", -5000, -4999) in ("unchecked", "contradicted")


def test_fields_of_zero_do_not_agree_with_answers_of_zero():
    stored(boundary=drop(0, 0), source="2 + sin(x) / 9")

    def erase(arrays):
        for name in arrays:
            if name.endswith(("/pressure", "/velocity")):
                arrays[name][:] = 0

    doctor_certificate(erase)
    assert claim("m", -1e-9, 1e-9) == "contradicted"


@pytest.mark.parametrize(
    "keys",
    [
        {"source": 0, "permeability": [1, 1e6]},
        {"source": 0, "boundary": drop("sqrt(y)")},
        {"source": 0, "boundary": drop("y > 0.3")},
        {"source": 0, "boundary": drop(1e7 + 1, 1e7)},
    ],
    ids=str,
)
def test_true_results_at_the_limits_are_not_contradicted(keys):
    assert stored(**keys).check.ok


@pytest.mark.parametrize("formula", ["4 if t <= 0 else 1", "4 / (1 + (t > 0))", "4 + sqrt(t)"])
def test_a_formula_that_needs_an_exact_zero_is_not_contradicted(formula):
    outputs = {"t": {"flow": "top"}, "step": {"formula": formula}}
    problem = lm.make_problem({"cells": [2, 2]}, boundary=drop(), outputs=outputs)
    results = lm.certify(problem, out="step", figures=False, check=True)
    assert results.best.outputs["step"].value == 4 and results.check.ok


def test_a_doubt_that_reaches_a_pole_of_a_formula_is_kept():
    doubted = Interval(1, 2, doubt=1.5)
    interval, _ = formulas.evaluate(["divide", 1.0, "a"], {"a": doubted})
    assert (interval.low, interval.high, interval.doubt) == (0.5, 1, math.inf)


def test_data_that_are_no_polynomials_are_never_proved():
    assert set(statuses(stored(source="2 + sin(x) / 9").check).values()) == {"agrees"}
    assert statuses(stored(source="2 + x").check)["m"] == "proved"


@pytest.mark.parametrize(
    ("tree", "ends", "is_proved"),
    [
        (["multiply", "a", ["add", "a", 3.0]], (-5, 10), True),
        (["power", "a", 2.0], (0, 4), True),
        (["sqrt", ["multiply", "a", "a"]], (0, 2), True),
        (["divide", 1.0, "a"], (-math.inf, math.inf), False),
        (["where", ["equal", "a", 0.5], 7.0, 3.0], (3, 7), True),
        (["cos", "a"], (math.cos(2), 1), False),
    ],
)
def test_formulas(tree, ends, is_proved):
    interval, proved = formulas.evaluate(tree, {"a": Interval(-1, 2)})
    assert (interval[:2], proved) == (ends, is_proved)


def cut_short():
    path = Path("out/certificate.npz")
    path.write_bytes(path.read_bytes()[:2000])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (cut_short, "cut short"),
        (lambda: doctor_certificate(lambda a: a.pop("source")), "no array 'source'"),
        (lambda: doctor_certificate(lambda a: a["inflow"].fill(np.nan)), "finite"),
        (lambda: doctor_certificate(lambda a: a["permeability"].fill(-1)), "positive"),
        (lambda: doctor_certificate(lambda a: a["cells"].fill(999)), "points"),
        (lambda: doctor_certificate(lambda a: a.update(source=a["source"][1:])), "does not fit"),
        (lambda: doctor_certificate(lambda a: a.update(header=np.array('{"format": 1}'))), "fit"),
        (lambda: doctor_certificate(lambda a: a["cells"][0].fill(0)), "no mesh"),
        (lambda: doctor_certificate(lambda a: a.update(misfit=np.array(0))), "fit"),
        (lambda: Path("out/certificate.npz").unlink(), "no certificate"),
    ],
)
def test_a_damaged_certificate_is_refused(damage, words):
    stored()
    damage()
    with pytest.raises(lm.InputError, match=f"^out.*{words}.*check=True"):
        lm.check("out")


def test_a_new_row_takes_the_certificate_and_the_verdict_with_it():
    stored()
    assert lm.load_results("out").check.ok
    doctor_results(lambda content: content["rows"][0].update(error_bound=7))
    assert lm.load_results("out").check is None
    lm.sweep(lm.load_problem(), 1, 0, out="paper", figures=False, check=True)
    lm.sweep(lm.load_problem(), 1, 1, out="paper", figures=False)
    assert not list(Path("paper").glob("c*"))


@pytest.mark.slow
def test_the_command_on_more_ranks_than_cells_and_its_report():
    Path("case.toml").write_text(
        'mesh = "rectangle:1x1:1x1"\nsource = 2\n[outputs]\n"<b>" = { mean = "all" }\n'
    )
    lagmix("certify", "case.toml", "--tol", "0.9", "-o", "2", "--out", "out")
    assert "independent check" not in Path("out/report.html").read_text()
    run = lagmix("check", "out", ranks=4)
    assert "K = 1, f = 2" in run.stdout and "contradicts none" in run.stdout
    page = Path("out/report.html").read_text()
    assert '&lt;b&gt;</td><td class="text">proved' in page
    doctor_certificate(lambda arrays: arrays["source"].fill(30))
    lagmix("check", "out", ranks=2, status=1)
    page = Path("out/report.html").read_text()
    assert "Do not rely" in page and "contradicts none" not in page
    cut_short()
    one_line(lagmix("check", "out", ranks=3, status=2), "certificate.npz", "--check")


def test_it_imports_nothing_of_ours():
    paths = list(ROOT.glob("lagmix_fenicsx/_check/*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert getattr(node, "level", 0) <= 1 and "lagmix" not in ast.unparse(node)


def one_cell_is_checked():
    problem = lm.make_problem("rectangle:1x1:1x1", boundary=drop())
    return checked(lm.sweep, problem, 1, 0, distribute=True).check.ok


def test_a_certificate_of_one_cell_on_3_ranks():
    assert on_ranks(3, "test_checker", "one_cell_is_checked")
