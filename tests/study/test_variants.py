"""Studies of several variants, and profiles along a line."""

from pathlib import Path

import pandas as pd
import pytest
from support import caught, checked, column, drop, geo, holds, lagmix, one_line, table

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats import read
from lagmix_fenicsx._results.store import folder
from lagmix_fenicsx._study import requests

WALL = """
shapes = [{ region = "wall", rectangle = [[0, 0], ["d", 1]] }]
permeability = "k"
[parameters]
k = 1
d = 2
[boundary]
left = { where = "near(x, 0)", pressure = 1 }
right = { where = "near(x, d)", pressure = 0 }
[outputs]
Q = { flow = "right" }
"""
FLOWS = {"thin oak": 0.5 / 1, "pine/fir": 4 / 2, "as drawn": 1 / 2}


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    Path("wall.toml").write_text(WALL)
    Path("v.csv").write_text("name;k;d\nthin oak;0,5;1\npine/fir;2*2;\nas drawn;;\n")


def counting(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


def test_variants_run_side_by_side_and_give_their_extremes():
    run = lagmix(
        "certify", "wall.toml", "--variants", "v.csv", "--out", "out", "--no-figures", ranks=2
    )
    rows = table("out/outputs.csv")
    found = {row["variant"]: float(row["value"]) for row in rows if row["name"] == "Q"}
    assert found == pytest.approx(FLOWS)
    assert lm.load_results("out/pine_fir").best.solver["ranks"] == 1
    lines = {words[0]: words[1] for words in map(str.split, run.stdout.splitlines()) if words[1:]}
    assert (float(lines["least"]), float(lines["greatest"])) == pytest.approx((0.5, 2))


def test_nothing_is_solved_or_meshed_twice(monkeypatch):
    problem = lm.load_problem("wall.toml")
    solves = counting(monkeypatch, requests, "certify")
    meshings = counting(monkeypatch, read, "_run_child")
    frame = lm.study(problem, "v.csv", out="out", figures=False).to_dataframe()
    assert frame["Q_value"].to_dict() == pytest.approx(FLOWS)
    assert (len(solves), len(meshings)) == (3, 2)
    changed = pd.DataFrame({"k": [0.5, 8], "d": [1, 2]}, index=["thin oak", "pine/fir"])
    again = lm.study(problem, changed, out="out", figures=False)
    assert len(solves) == 4
    holds(again.runs["pine/fir"], "Q", 4)
    lm.study(problem, changed, tol=1e-6, out="out", figures=False)
    assert len(solves) == 6


def test_a_variant_warns_before_any_is_solved_and_at_the_callers_line(monkeypatch):
    second = '{ region = "w", rectangle = [["d + gap", 0], ["d + 1", 1]] }, {'
    text = WALL.replace("{", second, 1).replace("k = 1", "k = 1\ngap = 0")
    Path("wall.toml").write_text(text.replace("near(x, d)", "near(x, d + 1)"))
    problem = lm.load_problem("wall.toml")
    monkeypatch.setattr(requests, "certify", lambda *arguments: 1 / 0)
    with pytest.warns(UserWarning) as warned, pytest.raises(ZeroDivisionError):
        lm.study(problem, [{"gap": 0}, {"gap": 1e-4}])
    assert "has a gap" in str(warned[0].message)
    assert warned[0].filename == __file__


def test_a_finished_study_meshes_only_its_first_variant_and_still_warns(monkeypatch):
    """Only the last variant has a gap between its two walls."""
    second = '{ region = "w", rectangle = [["d + gap", 0], ["d + 1", 1]] }, {'
    text = WALL.replace("{", second, 1).replace("(x, d)", "(x, d + 1)")
    Path("wall.toml").write_text(text.replace('"k"', '"k.csv"').replace("k = 1", "gap = 0"))
    Path("k.csv").write_text("region,permeability\nwall,1\nw,1\n")
    variants = [{"d": 1}, {"d": 3}, {"d": 4, "gap": 1e-3}]

    def study():
        with pytest.warns(UserWarning) as warned:
            found = lm.study(lm.load_problem("wall.toml"), variants, out="out", figures=False)
        assert "has a gap" in str(warned[0].message)
        return found

    study()
    meshings = counting(monkeypatch, read, "_run_child")
    holds(study().runs["d=3,gap=0"], "Q", 1 / 4)
    assert len(meshings) == 2  # One is for load_problem.
    Path("k.csv").write_text("region,permeability\nwall,3\nw,1\n")
    holds(study().runs["d=3,gap=0"], "Q", 1 / 2)


def test_the_index_of_a_data_frame_may_hold_a_parameter():
    frame = pd.DataFrame({"k": [8], "d": [2]}).set_index("k")
    holds(lm.study(lm.load_problem("wall.toml"), frame).runs["case"], "Q", 4)


def test_a_study_keeps_its_folder_locked_and_its_table_current(monkeypatch):
    seen, certify = [], requests.certify

    def spying(*arguments):
        with pytest.raises(lm.InputError, match="another run is writing"):
            folder.lock(Path("out"))
        seen.append(Path("out/outputs.csv").exists())
        return certify(*arguments)

    monkeypatch.setattr(requests, "certify", spying)
    lm.study(lm.load_problem("wall.toml"), [{"k": 1}, {"k": 2}], out="out", figures=False)
    assert seen == [False, True]


@pytest.mark.parametrize(
    ("script", "made"), [("w = d;", 2), ('Merge "inner.geo";', 3), ("w = 2;", 1)]
)
def test_a_script_is_run_again_unless_it_cannot_see_what_changed(monkeypatch, script, made):
    geo("w = d;\n", "inner.geo")
    geo(f'SetFactory("OpenCASCADE");\n{script}\nRectangle(1) = {{0, 0, 0, w, 1}};\n')
    problem, _ = caught("mesh.geo", source="k", parameters={"k": 1, "d": 2})
    meshings = counting(monkeypatch, read, "_run_child")
    Path("v.csv").write_text("name,k,d\n#1,1,2\nOption #2,3,2\nwide -- wet,1,5\n")
    runs = lm.study(problem, "v.csv", tol=0.5).runs
    areas = [run.inputs["sizes"]["regions"]["all"] for run in runs.values()]
    assert areas == pytest.approx([2, 2, 2 if made == 1 else 5])
    assert len(meshings) == made


def test_a_column_that_is_no_parameter_is_refused():
    Path("v.csv").write_text("name,kk\na,1\n")
    one_line(lagmix("certify", "wall.toml", "--variants", "v.csv", status=2), "'a'", "'kk'")


def test_a_profile_holds_the_parabola_at_each_point():
    outputs = {"p": {"line": [[0, 0.5], [1, 0.5]], "points": 5}, "rise": {"formula": "p[2] - p[0]"}}
    problem = lm.make_problem("square", source=2, boundary=drop(1, 1), outputs=outputs)
    results = checked(lm.certify, problem)
    holds(results, "rise", 0.25)
    lm.certify(problem, out="out", figures=False)
    x = column("out/profiles.csv", "distance")
    assert x == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert all(column("out/profiles.csv", "lower") <= 1 + x * (1 - x))
    assert all(column("out/profiles.csv", "upper") >= 1 + x * (1 - x))
