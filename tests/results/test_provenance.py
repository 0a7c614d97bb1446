"""Each stored number names what computed it, and every file that was read has its hash."""

import hashlib
import json
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from support import DATA, FAULTS, ROOT, geo, lagmix, lattice

import lagmix_fenicsx as lm

READ = "read from the folder, and not computed in this run"


def said(run):
    return " ".join(run.stdout.split())


def as_if_computed_elsewhere(folder):
    """Rewrite the stored provenance, as another machine would have written it years ago."""
    path = Path(folder, "results.json")
    content = json.loads(path.read_text())
    for row in content["rows"]:
        row["provenance"] |= {"started": "2001-02-03T04:05:06+00:00", "processor": "Z80"}
        row["provenance"] |= {"commit": "abcdef0123", "versions": {"lagmix-fenicsx": "0.0.7"}}
    path.write_text(json.dumps(content))
    return [row["provenance"] for row in content["rows"]]


def test_a_second_run_says_that_it_read_the_numbers_and_does_not_relabel_them():
    words = ("sweep", "-o", "1", "--out", "out", "--fields", "none")
    assert READ not in said(lagmix(*words, "-r", "0-1", "--no-figures", ranks=2))
    fresh = lm.load_results("out").rows[0].provenance
    assert fresh["versions"]["python"] == platform.python_version()
    assert platform.machine() in fresh["processor"] and platform.release() in fresh["system"]
    earlier = as_if_computed_elsewhere("out")

    text = said(lagmix(*words, "-r", "0-1", "--quiet"))
    assert text.startswith("Reproduced") and f"These numbers were {READ}" in text
    assert "2001-02-03, 04:05 UTC, with lagmix-fenicsx 0.0.7 (commit abcdef0)" in text
    page = Path("out/report.html").read_text()
    assert READ in page and "Z80" in page
    assert "Date:</span> 2001-02-03, 04:05 UTC<" in page and lm.__version__ not in page

    assert f"Of the 3 cases, 2 were {READ}" in said(lagmix(*words, "-r", "2", "--no-figures"))
    *old, new = (row.provenance for row in lm.load_results("out").rows)
    assert old == earlier and new["versions"] == fresh["versions"]
    assert READ not in said(lagmix(*words, "-r", "0", "--no-figures", "--overwrite"))


def test_a_certification_that_goes_on_computes_its_answers_and_keeps_its_first_steps():
    lm.certify(tol=0.05, order=1, out="out", figures=False)
    earlier = as_if_computed_elsewhere("out")
    results = lm.certify(tol=0.04, order=1, out="out", figures=False)
    assert len(earlier) > 1 and results.rows[0].provenance == earlier[0]
    assert results.best.provenance["id"] == results.run["id"] and READ not in results.summary


def test_each_answer_for_an_image_has_its_own_provenance():
    image = np.array([[1.0, 2.0], [3.0, 4.0]])
    first = lm.effective(image, "x", out="out", figures=False)
    second = lm.effective(image, "xy", out="out", figures=False)
    assert READ not in first.summary and f"Of the 2 answers, 1 was {READ}" in second.summary
    sources = lm.load_results("out").best.provenance
    assert (sources["k_xx"]["id"], sources["k_yy"]["id"]) == (first.run["id"], second.run["id"])
    assert first.run["id"] != second.run["id"]


def test_the_rows_of_an_older_format_are_not_given_to_the_run_that_reads_them():
    shutil.copytree(DATA / "format-1", "old")
    last_run = json.loads(Path("old/sweep/results.json").read_text())["run"]
    problem = lm.load_problem("old/case.toml")
    for _ in range(2):
        results = lm.sweep(problem, 1, 0, out="old/sweep", figures=False)
        assert results.rows[0].provenance["versions"] == last_run["versions"]
        assert READ in results.summary and "0.1.0 or earlier" in results.summary


def test_a_damaged_provenance_is_refused():
    lm.sweep(None, 1, 0, out="out", figures=False)
    content = json.loads(Path("out/results.json").read_text())
    content["rows"][0]["provenance"]["started"] = 7
    Path("out/results.json").write_text(json.dumps(content))
    with pytest.raises(lm.InputError, match="not a whole results file"):
        lm.load_results("out")


def test_the_commit_is_that_of_the_packages_own_checkout(monkeypatch):
    def git(*words):
        user = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", *user, *words], text=True).strip()

    def commit_in(folder):
        module = Path(folder, "lagmix_fenicsx/_system/commit.py")
        module.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "lagmix_fenicsx/_system/commit.py", module)
        script = "import runpy, sys; print(runpy.run_path(sys.argv[1])['commit']())"
        command = [sys.executable, "-c", script, module.absolute()]
        return subprocess.check_output(command, text=True).strip()

    assert commit_in(".") == ""
    git("init", "--quiet")
    git("add", ".")
    git("commit", "--quiet", "--message", "first")
    assert commit_in(".") == git("rev-parse", "HEAD")
    monkeypatch.setenv("GIT_DIR", "the-repository-of-a-hook")
    assert commit_in(".") != ""
    monkeypatch.delenv("GIT_DIR")
    assert commit_in("a-users-project/site-packages") == ""
    Path("lagmix_fenicsx/new.py").touch()
    assert commit_in(".") == git("rev-parse", "HEAD") + " with changes"


def assert_hashed(names, **keys):
    """Assert that a case in the folder `job` records exactly these files, besides itself."""
    lines = [f"{key} = {value}" for key, value in ({"source": 1} | keys).items()]
    Path("job/case.toml").write_text("\n".join(lines))
    results = lm.sweep(lm.load_problem("job/case.toml"), 1, 0)
    found = {name: text for name, text in results.inputs["sha256"].items() if name != "(mesh)"}
    files = {name: Path("job", name).read_bytes() for name in ["case.toml", *names]}
    assert found == {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return results


@pytest.fixture
def job():
    Path("job/parts").mkdir(parents=True)


@pytest.mark.parametrize(
    ("command", "others"),
    [
        ('Merge "parts/plate1.brep";', []),
        ('Merge Sprintf("parts/plate%g.brep", 1);', []),
        ('General.Verbosity = 0; Merge "parts/plate1.brep";', []),
        ('name = "parts/plate1.brep"; s() = ShapeFromFile(name);', []),
        ("s() = ShapeFromFile('parts/plate1.brep');", []),
        ('Include "parts/inner.geo";', ["parts/inner.geo", "parts/sizes.txt"]),
        ('Include StrCat("parts/inner", ".inc");', ["parts/inner.inc", "parts/sizes.txt"]),
        ('// CR\rInclude "parts/inner.geo";', ["parts/inner.geo", "parts/sizes.txt"]),
    ],
)
def test_the_files_that_a_script_reads_are_hashed(job, command, others):
    factory = 'SetFactory("OpenCASCADE");\n'
    plate = 'Rectangle(1) = {0, 0, 0, 1, 1}; Save "job/parts/plate1.brep";'
    lm.make_problem(geo(factory + plate), source=1)
    inner = 's() = ShapeFromFile("plate1.brep"); h() = ListFromFile("sizes.txt");\n'
    geo(inner, "job/parts/inner.geo")
    geo(inner, "job/parts/inner.inc")
    Path("job/parts/sizes.txt").write_text("0.5\n")
    Path("job/unused.geo").touch()
    geo(f'{factory}// Include "unused.geo";\n{command}\n', "job/m.geo")
    assert_hashed(["m.geo", "parts/plate1.brep", *others], mesh='"m.geo"')


@pytest.mark.parametrize("line_end", ["\n", "\r"], ids=repr)
def test_a_script_finds_the_files_beside_and_above_it_however_it_was_saved(job, line_end):
    geo("w = 3;\n", "job/width.geo")
    geo("h = 2;\n", "job/parts/height.geo")
    lines = [
        'SetFactory("OpenCASCADE"); w = 1;',
        'If (FileExists("../width.geo")) Include "../width.geo"; EndIf',
        'Include StrCat("height", ".geo");',
        'Rectangle(1) = {0, 0, 0, w, h}; Mesh 2; Save "saved.msh";',
    ]
    problem = lm.make_problem(geo(line_end.join(lines), "job/parts/m.geo"), source=1)
    assert lm.sweep(problem, 1, 0).inputs["sizes"]["regions"]["all"] == pytest.approx(6)


def area_of(lines):
    """The area of a rectangle whose width w some lines set, in a script that needs a copy."""
    text = f'// CR\rSetFactory("OpenCASCADE"); w = 1; {lines}\rRectangle(1) = {{0, 0, 0, w, 1}};'
    problem = lm.make_problem(geo(text, "job/m.geo"), source=1)
    return lm.sweep(problem, 1, 0).inputs["sizes"]["regions"]["all"]


def test_a_linked_script_finds_its_files_beside_the_link(job):
    geo('Include "width.geo";\n', "job/parts/shared.geo")
    geo("w = 2;\n", "job/parts/width.geo")
    geo("w = 3;\n", "job/width.geo")
    Path("job/shared.geo").symlink_to("parts/shared.geo")
    assert area_of('Include "shared.geo";') == pytest.approx(3)


@pytest.mark.parametrize("is_stale", [False, True])
def test_a_script_includes_what_it_wrote(job, is_stale):
    if is_stale:
        geo("// CR\rw = 2;\r", "job/made.geo")
    assert area_of('Printf("w = 3;") > "./made.geo"; Include "made.geo";') == pytest.approx(3)


def test_an_included_script_with_cr_alone_is_converted_or_refused(job):
    geo("// CR\rw = 3;\r", "job/width.geo")
    assert area_of("Include 'width.geo';") == pytest.approx(3)
    with pytest.raises(lm.InputError, match=r"width\.geo ends its lines with CR alone"):
        area_of('Include StrCat("width", ".geo");')


@pytest.mark.parametrize(
    "command",
    [
        'w() = ListFromFile(Sprintf("w%g.txt", 1));',
        'name = "w1.txt"; w() = ListFromFile(name); name = "w2.txt";',
    ],
)
def test_a_file_whose_name_gmsh_keeps_to_itself_is_mentioned(job, command):
    Path("job/w1.txt").write_text("2\n")
    script = f'SetFactory("OpenCASCADE"); {command}'
    geo(script + "Rectangle(1) = {0, 0, 0, w(0), 1};", "job/m.geo")
    results = assert_hashed(["m.geo"], mesh='"m.geo"')
    assert any("no hash of that file" in notice for notice in results.inputs["notices"])


def test_the_data_files_of_meshes_are_hashed(job):
    points, cells, kind = lattice(3, 1)
    meshio.write("job/m.xdmf", meshio.Mesh(points, [(kind, cells)]))
    assert_hashed(["m.xdmf", "m.h5"], mesh='"m.xdmf"')

    pv.MultiBlock([pv.ImageData(dimensions=(2, 2, 2)).cast_to_unstructured_grid()]).save(
        "job/b.vtm"
    )
    assert_hashed(["b.vtm", "b/b_0.vtu"], mesh='"b.vtm"')

    corners = np.vstack([np.zeros(3), np.eye(3)])
    meshio.write("job/t.node", meshio.Mesh(corners, [("tetra", [[0, 1, 2, 3]])]))
    assert_hashed(["t.node", "t.ele"], mesh='"t.ele"')

    names = ["both.xml", "both_facet_region.xml", "both_physical_region.xml"]
    for name in names:
        shutil.copy(FAULTS / "formats" / name, "job")
    assert_hashed(names, mesh='"both.xml"')


def test_the_files_that_decks_include_are_hashed(job):
    Path("job/parts/nodes.inp").write_text("1, 0, 0\n2, 1, 0\n3, 0, 1\n")
    Path("job/m.inp").write_text("*NODE, INPUT=parts/nodes.inp\n*ELEMENT, TYPE=DC2D3\n1, 1, 2, 3\n")
    assert_hashed(["m.inp", "parts/nodes.inp"], mesh='"m.inp"')

    Path("job/parts/k.inc").write_text("PERMX\n1 2 3 4 /\n")
    Path("job/g.grdecl").write_text("DIMENS\n2 2 1 /\nINCLUDE\n'parts/k.inc' /\n")
    grid = '{ file = "g.grdecl" }'
    assert_hashed(["g.grdecl", "parts/k.inc"], mesh='"rectangle"', permeability=grid)
    lagmix("effective", "job/g.grdecl", "--no-figures", "--out", "out")
    assert set(lm.load_results("out").inputs["sha256"]) == {"job/g.grdecl", "job/parts/k.inc"}
