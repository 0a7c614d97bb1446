"""Output folders: extended, guarded, and readable in every later release."""

import json
import math
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest
from support import DATA, column, lagmix, one_line, table

import lagmix_fenicsx as lm

# Written by the first release. These files are never to be changed.
STORED = DATA / "format-1"
FIXED_COLUMNS = {
    *("order", "refinements", "cells", "h", "dofs_lagrange", "dofs_mixed", "error_bound"),
    *("pressure_difference", "velocity_difference", "bound_guaranteed", "error_bound_rate"),
    *(
        f"{name}_{method}"
        for name in ("energy", "pressure_error", "velocity_error", "mass_defect", "seconds")
        for method in ("lagrange", "mixed")
    ),
}


def sweep(source=1, orders=1, **options):
    problem = lm.make_problem("rectangle", source=source)
    return lm.sweep(problem, orders, 0, out="out", **({"figures": False} | options))


def test_more_cases_extend_a_folder():
    first = sweep()
    assert sweep(1.0, "1-2").rows[0] == first.rows[0]
    assert [row.order for row in sweep(orders=3).rows] == [1, 2, 3]
    rows = table("out/results.csv")
    assert set(rows[0]) >= FIXED_COLUMNS
    assert (rows[0]["bound_guaranteed"], rows[0]["pressure_error_mixed"]) == ("true", "")
    assert float(rows[0]["energy_mixed"]) == first.rows[0].energy_mixed


def test_another_problem_needs_overwrite_which_spares_other_files():
    before = sweep(orders="1-2", fields="all")
    for name in ("notes.txt", "fields/mine.vtu"):
        Path("out", name).write_text("mine")
    with pytest.raises(lm.InputError, match=r"\(source was 1 and is 2\); .* overwrite=True"):
        sweep(2)
    with pytest.raises(lm.InputError, match="different problem or mesh"):
        lm.sweep(lm.make_problem("rectangle:1x2", source=1), 1, 0, out="out")
    assert lm.load_results("out").rows == before.rows
    (row,) = sweep(2, overwrite=True).rows
    assert row.energy_mixed == pytest.approx(4 * before.rows[0].energy_mixed)
    assert [path.name for path in Path("out/fields").iterdir()] == ["mine.vtu"]
    assert Path("out/notes.txt").read_text() == "mine"


def test_a_changed_grid_file_is_another_problem():
    def run(text):
        Path("k.txt").write_text(text)
        problem = lm.make_problem("rectangle", source=1, permeability={"file": "k.txt"})
        return lm.sweep(problem, 1, 0, out="out", figures=False).rows

    assert run("1 2\n3 4\n") == run("# the same\n1.0 2\n3 4\n")
    with pytest.raises(lm.InputError, match="different problem"):
        run("1 2\n3 5\n")


@pytest.mark.parametrize("name", ["thesis.tex", "results.csv", "results.json"])
def test_a_strangers_folder_is_left_alone(name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    with pytest.raises(lm.InputError, match=r"^out"):
        sweep()
    assert [(path.name, path.read_text()) for path in Path("out").iterdir()] == [(name, "{}")]


@pytest.mark.parametrize("name", ["results.csv", "results.json"])
def test_overwrite_never_replaces_a_strangers_file(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    sweep(overwrite=True)
    assert Path("out", name.replace(".", ".kept1.")).read_text() == "mine"
    assert len(lm.load_results("out").rows) == len(table("out/results.csv")) == 1


def test_a_journal_entry_cut_short_is_solved_again():
    first = sweep()
    Path("out/.lagmix/case-2-0.json").write_text('{"order": 2, ')
    assert lm.load_results("out").rows == first.rows
    assert [row.order for row in sweep(orders=2).rows] == [1, 2]


def test_a_newer_format_is_refused():
    sweep()
    content = json.loads(Path("out/results.json").read_text())
    assert content["format_version"] == 4
    Path("out/results.json").write_text(json.dumps(content | {"format_version": 5}))
    one_line(lagmix("report", "out", status=2), "format version 5 is newer", "upgrade")
    with pytest.raises(lm.InputError, match="newer"):
        sweep()


def holds_all(found, written):
    """Whether all that was written is found. Later formats may have added keys."""
    if not isinstance(written, dict):
        return found == written
    return all(holds_all(found[key], value) for key, value in written.items())


@pytest.mark.parametrize("name", ["format-1/sweep", "format-1/certified", "format-2/certified"])
def test_stored_formats_open_whole(name):
    content = json.loads((DATA / name / "results.json").read_text())
    results = lm.load_results(DATA / name)
    assert results.best.outputs["flow_rate"].lower < 2 < results.best.outputs["flow_rate"].upper
    assert results.inputs.items() >= content["inputs"].items()
    for row, written in zip(results.rows, content["rows"], strict=True):
        assert holds_all(asdict(row), written)


@pytest.mark.parametrize("name", ["format-3", "format-4"])
def test_a_later_format_opens_whole_and_goes_on(name):
    shutil.copytree(DATA / name, "old")
    content = json.loads(Path("old/certified/results.json").read_text())
    stored = lm.load_results("old/certified")
    for row, written in zip(stored.rows, content["rows"], strict=True):
        assert holds_all(json.loads(json.dumps(asdict(row))), written)
    results = lm.certify(lm.load_problem("old/case.toml"), 1e-3, out="old/certified", figures=False)
    assert results.ok and results.rows[0] == stored.rows[0]
    loss = results.best.outputs["loss"]
    assert loss.lower < 2 * math.pi / math.log(2) < loss.upper


def test_format_1_goes_on_and_is_reported():
    shutil.copytree(STORED, "old")
    problem = lm.load_problem("old/case.toml")
    before = lm.load_results("old/sweep").rows
    assert lm.sweep(problem, 2, 0, out="old/sweep", figures=False).rows[:-1] == before
    with pytest.warns(UserWarning, match="no maps"):
        assert "effective permeability" in lm.write_report("old/sweep").read_text()

    assert "Report: " in lagmix("report", "old/certified").stdout
    before = lm.load_results("old/certified").rows
    results = lm.certify(problem, 0.1, out="old/certified", figures=False)
    assert results.ok
    assert results.rows[: len(before) - 1] == before[:-1]
    assert len(column("old/certified/results.csv", "cells")) > len(before)
    # A checkerboard of 1 and 4 conducts like their geometric mean.
    assert all(row.energy_lower < 2 < row.energy_upper for row in results.rows)


@pytest.mark.slow
def test_the_edit_loop():
    def run(source, *more, **options):
        Path("c.toml").write_text(f'mesh = "rectangle"\nsource = {source}\n')
        words = ("sweep", "c.toml", "-r", "0", "-o", "1", "--fields", "none", *more)
        return lagmix(*words, **options)

    run(1)
    text = " ".join(run(2, ranks=2).stdout.split())
    assert "source was 1 and is 2. The earlier results are now in results/c.1." in text
    first, second = (lm.load_results(f"results/{name}").best.energy_mixed for name in ("c.1", "c"))
    assert second == pytest.approx(4 * first)
    one_line(run(3, "--out", "results/c", status=2), "source was 2 and is 3", "--overwrite")
    # A report stays while it matches, and goes when it no longer does.
    run(2, "--no-figures")
    assert Path("results/c/report.html").exists()
    lines = run(2, "--no-figures", "-o", "2", "--quiet").stdout.splitlines()
    assert [line.split(" lies")[0] for line in lines] == ["The true energy", "The torsion constant"]
    assert not any(
        Path("results/c", name).exists() for name in ("report.html", "figures", "tables")
    )


@pytest.mark.parametrize("pattern", ["*.vtu", "*.pvtu"])
@pytest.mark.parametrize("kept", [None, 0, 200])
def test_fields_that_are_missing_or_cut_off_are_written_again(pattern, kept):
    sweep(fields="all")
    (path,) = Path("out/fields").glob(pattern)
    size = path.stat().st_size
    if kept is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:kept])
    sweep(fields="all")
    assert path.stat().st_size == size


def test_cut_off_results_of_an_image_are_called_so():
    lm.effective([[1, 2], [3, 4]], out="out", figures=False)
    path = Path("out/results.json")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(lm.InputError, match=r"results.json: this is not a whole .*overwrite"):
        lm.effective([[1, 2], [3, 4]], out="out", figures=False)
