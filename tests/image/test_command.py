"""`lagmix effective` as people run it: files, folders, reports, and going on after a kill."""

import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import ROOT, lagmix, one_line, python, table

import lagmix_fenicsx as lm
from lagmix_fenicsx._image import bracket
from lagmix_fenicsx._image.reading import read_image

ELECTRODE = ROOT.parent / "shared/files/taufactor_electrode.tiff"


def ends(folder):
    rows = table(Path(folder, "outputs.csv"))
    return {row["name"]: (float(row["lower"]), float(row["upper"])) for row in rows}


@pytest.mark.slow
def test_a_scan_gives_its_folder_and_report():
    """A quarter of the cross-section is a straight pore along x."""
    greys = np.full((4, 4, 6), 200, dtype=np.uint8)
    greys[:2, :2] = np.arange(6) * 10
    tifffile.imwrite("<b>scan.tif", greys, photometric="minisblack")
    run = lagmix("effective", "<b>scan.tif", "--values", "0-89=2,default=0", "--out", "out")
    found = ends("out")
    assert list(found) == ["k_xx", "k_yy", "k_zz", "porosity", "tortuosity_x"]
    for name, exact in {"k_xx": 0.5, "k_yy": 0, "porosity": 0.25, "tortuosity_x": 1}.items():
        assert exact - 1e-9 < found[name][0] <= exact <= found[name][1] < exact + 1e-9
    assert "does not percolate along y" in run.stdout
    assert float(table("out/results.csv")[0]["two_point_k_xx"]) == pytest.approx(0.5)

    with np.load("out/fields/section-z.npz") as plane:
        assert plane["conductivity"].shape == (4, 6)
    Path("out/report.html").unlink()
    lagmix("report", "out")
    page = Path("out/report.html").read_text()
    assert "voxel shape" in page
    assert page.count("<img") == 3
    assert "&lt;b&gt;scan" in page
    assert "<b>" not in page


def test_the_stored_plane_shows_the_flux_over_its_mean():
    stripes = np.array([[1.0] * 5, [3.0] * 5])
    lm.effective(stripes, axes="x", spacing=(7, [3, 1]), out="out", figures=False)
    with np.load("out/fields/section-x.npz") as plane:
        np.testing.assert_allclose(plane["flux"], stripes / 1.5, rtol=1e-6)
        np.testing.assert_array_equal(plane["conductivity"], stripes)
        np.testing.assert_array_equal(plane["row_edges"], [0, 3, 4])


def test_a_case_file_gives_its_grid_its_box_and_its_scale():
    np.save("k.npy", np.array([[1, 2], [3, np.nan]]))
    Path("case.toml").write_text(
        'mesh = "rectangle:4x1"\nconductivity = { file = "k.npy", scale = "s" }\nsource = 1\n'
        "[parameters]\ns = 10\n"
    )
    source = read_image(Path("case.toml"), {}, None)
    np.testing.assert_array_equal(source.image.components, [[[10, 20], [30, 0]]])
    np.testing.assert_array_equal(source.image.widths, [[0.5, 0.5], [2, 2]])
    missing, unused = (n.text.rpartition(": ")[2] for n in source.notices if n.is_warning)
    assert missing.startswith("1 of its cells") and unused == "source."


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('mesh = "star"\nconductivity = "k.npy"', "grid's own box"),
        ("conductivity = 1", "names no grid"),
        ('conductivity = "deck.grdecl"', "sealed faces"),
    ],
)
def test_a_case_that_is_no_plain_grid_is_refused(text, phrase):
    np.save("k.npy", np.eye(2))
    Path("deck.grdecl").write_text("DIMENS\n2 1 1 /\nPERMX\n2*1 /\nMULTX\n0 1 /\n")
    Path("case.toml").write_text(text)
    with pytest.raises(lm.InputError, match=f"case.toml: .*{phrase}"):
        read_image(Path("case.toml"), {}, None)


@pytest.mark.slow
def test_a_dry_run_and_a_refusal_write_nothing():
    np.ones(24, dtype=">u2").tofile("scan.raw")
    words = ["effective", "scan.raw", "--values", "1=1", "--dtype", "uint16", "--byte-order", "big"]
    one_line(lagmix(*words, status=2), "scan.raw", "--cells NX,NY,NZ")
    words += ["--cells", "4,3,2"]
    assert "24,000" in lagmix(*words, "--split", 10, "--dry-run").stdout
    one_line(lagmix(*words, "--split", 5000, status=2, ranks=2), "memory limit", "split less")
    assert not Path("results").exists()


def test_a_folder_is_extended_but_never_mixed_with_another_problem(monkeypatch):
    image = np.array([[1.0, 2], [3, 9]])
    first = lm.effective(image, axes="x", out="out", figures=False)
    solved = spy_on_solves(monkeypatch)
    both = lm.effective(image, out="out", figures=False)
    assert solved == ["y"]
    assert both.best.outputs["k_xx"] == first.best.outputs["k_xx"]
    assert lm.load_results("out").rows == both.rows

    for other in ({"periodic": True}, {"spacing": (1, 2)}):
        with pytest.raises(lm.InputError, match="different problem"):
            lm.effective(image, out="out", **other)
    with pytest.raises(lm.InputError, match="results of lagmix effective"):
        lm.sweep(lm.load_problem("smooth"), orders=1, refinements=0, out="out")
    doubled = lm.effective(2 * image, out="out", overwrite=True, figures=False)
    assert doubled.best.outputs["k_xx"].lower == 2 * first.best.outputs["k_xx"].lower


def test_an_image_leaves_a_sweep_and_a_strangers_files_alone():
    sweep = lm.sweep(lm.load_problem("smooth"), orders=1, refinements=0, out="out", figures=False)
    with pytest.raises(lm.InputError, match="different problem"):
        lm.effective(np.eye(2), out="out")
    assert lm.load_results("out").rows == sweep.rows

    Path("other").mkdir()
    Path("other/results.json").write_text("{}")
    with pytest.raises(lm.InputError, match="not results of this program"):
        lm.effective(np.eye(2), out="other")
    assert [path.name for path in Path("other").iterdir()] == ["results.json"]

    lm.effective(np.eye(2), out="out", overwrite=True, figures=False)
    assert isinstance(lm.load_results("out"), lm.ImageResults)


def spy_on_solves(monkeypatch):
    solved, solve = [], bracket.solve_direction

    def spy(slab, axis, on_step):
        solved.append(slab.names[axis])
        return solve(slab, axis, on_step)

    monkeypatch.setattr(bracket, "solve_direction", spy)
    return solved


KILLED_BEFORE_Z = """
import os, signal, numpy as np, lagmix_fenicsx as lm
from lagmix_fenicsx._image import bracket
solve = bracket.solve_direction
def dying(slab, axis, on_step):
    if slab.names[axis] == "z":
        os.kill(os.getpid(), signal.SIGKILL)
    return solve(slab, axis, on_step)
bracket.solve_direction = dying
lm.effective(np.load("cell.npy"), periodic=True, out="out")
"""


@pytest.mark.slow
def test_a_killed_run_goes_on_with_other_ranks(monkeypatch):
    cell = np.random.default_rng(0).random((7, 6, 5)) < 0.7
    np.save("cell.npy", cell)
    killed = python("-c", KILLED_BEFORE_Z, ranks=3)
    assert killed.returncode % 128 in (signal.SIGKILL, 128 - signal.SIGKILL)
    assert "did not finish" in lm.load_results("out").summary

    expected = lm.effective(cell, periodic=True).best.outputs
    solved = spy_on_solves(monkeypatch)
    found = lm.effective(cell, periodic=True, out="out", figures=False).best.outputs
    assert solved == ["z"]
    for name, output in expected.items():
        assert found[name].lower == pytest.approx(output.lower, abs=1e-6)
        assert found[name].upper == pytest.approx(output.upper, abs=1e-6)
    assert not list(Path("out/.lagmix").glob("fields-*"))


@pytest.mark.slow
@pytest.mark.skipif(not ELECTRODE.exists(), reason="other people's files are absent")
def test_the_electrode_agrees_with_an_independent_code():
    """That code's two-point scheme gave 1.926, and it put the true value in [1.775, 1.861]."""
    options = ["--values", "0=1,default=0", "--crop", ":48,:48,:48", "--axes", "z"]
    lagmix("effective", ELECTRODE, *options, "--out", "out", "--no-figures", ranks=2)
    low, high = ends("out")["tortuosity_z"]
    assert 1.7 < low < 1.775 < 1.861 < high < 1.9
    assert ends("out")["porosity"][0] == pytest.approx(0.490008, abs=1e-6)
    two_point = float(table("out/results.csv")[0]["two_point_tortuosity_z"])
    assert two_point == pytest.approx(1.926, abs=6e-4)
