"""Bad requests and broken installations get one line, and exit status 2."""

import resource
from pathlib import Path

import pytest
from support import ROOT, lagmix, one_line, python

MSH = "$MeshFormat\n{} 0 8\n$EndMeshFormat\n$Elements\n{}\n$EndElements\n"
VTK = "# vtk DataFile Version 3.0\nm\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {} double\n0 0 0\n"
CASE = 'mesh = "rectangle"\n'


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("--orders 0", "--orders: cannot use '0'"),
        ("--orders x", "--orders: cannot use 'x'"),
        ("--refinements -1", "--refinements: cannot use '-1'"),
        ("--out file/below", "file/below: cannot write there"),
        ("--problem smoth", "did you mean 'smooth'"),
        ("missing.toml", "missing.toml: cannot read"),
    ],
)
def test_bad_options_on_four_ranks(words, phrase):
    Path("file").touch()
    run = python("-m", "lagmix_fenicsx.sweep", *words.split(), ranks=4)
    assert (run.returncode, run.stdout) == (2, "")
    one_line(run, phrase)


@pytest.mark.parametrize(
    ("words", "content"),
    [
        ("-r 30", ""),
        ("-o 500", ""),
        ("-o 1-999999999", ""),
        ("-r 15", ""),
        ("-o 1 -r 10", ""),
        ("-m box -o 12", ""),
        ("-m box:1x1x1:9999x9999x9999", ""),
        ("-m m.mesh", f"MFEM mesh v1.0\ndimension 2\nelements {10**12}\n"),
        ("-m m.msh", MSH.format(2.2, 10**12)),
        ("-m m.msh", MSH.format(4.1, f"1 {10**12} 1 {10**12}")),
        ("-m m.vtk", VTK.format(10**12)),
        ("c.toml", f'{CASE}source = "{"(" * 10_000}x{")" * 10_000}"'),
        ("c.toml", f'{CASE}source = "{"-" * 4000}x"'),
        ("c.toml", f"{CASE}source = {'[' * 10_000}1{']' * 10_000}"),
        ("c.toml", f'{CASE}source = "9^9^9^9"'),
        ("c.toml", f'{CASE}permeability.file = "k.txt"'),
    ],
    ids=lambda value: value[-24:].strip(),
)
def test_what_cannot_fit_is_refused_under_a_cap_on_memory_and_time(words, content):
    Path("k.txt").write_text(f"PERMX\n{10**12}*1 /\n")
    if content:
        Path(words.split()[-1]).write_text(content)
    one_line(lagmix("sweep", *words.split(), status=2, preexec_fn=capped), "limit")
    assert not Path("results").exists()


def test_a_dry_run_counts_the_unknowns_and_writes_nothing():
    run = lagmix("sweep", "-o", "1,3", "-r", "0,7", "--dry-run", ranks=2)
    cells, edges = 20 * 4**7, 2 * 20 * 4**7 + 10 * 2**7
    for k in (1, 3):
        assert f" {k * edges + cells * (2 * k * (k - 1) + k**2):,} " in run.stdout
    assert run.stdout.count("all ranks") == 2
    assert "first step" in lagmix("certify", "--dry-run").stdout
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("fault", "phrase"), [("complex_petsc", "complex128"), ("old_dolfinx", "0.9.0")]
)
def test_an_unsuitable_stack(fault, phrase):
    run = python(ROOT / "tests/faults.py", fault, "sweep")
    assert run.returncode == 2
    one_line(run, phrase, "install")


def test_a_launcher_from_another_mpi():
    # Each of its processes finds no peer, and only the launcher's variables tell them apart.
    def launched(rank):
        env = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": str(rank)}
        return lagmix("sweep", status=2, env=env)

    one_line(launched(0), "different MPI")
    assert launched(1).stderr == ""
    assert not Path("results").exists()


def test_a_missing_compiler():
    run = lagmix("sweep", status=2, env={"CC": "no-such-cc"})
    one_line(run, "no-such-cc", "conda-forge c-compiler", "apt-get")


def test_missing_gmsh_libraries(tmp_path):
    Path("gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    env = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    run = lagmix("sweep", status=2, env=env, ranks=2)
    one_line(run, "libGLU", "conda-forge python-gmsh", "apt-get install libglu1-mesa")


@pytest.mark.parametrize("command", ["", "sweep", "certify", "report", "mesh", "example"])
def test_help_shows_examples_and_imports_nothing_heavy(command):
    run = python("-X", "importtime", "-m", "lagmix_fenicsx", *command.split(), "--help")
    assert run.returncode == 0
    assert "examples:" in run.stdout
    assert ("checkerboard" in run.stdout) == (command not in ("", "report", "example"))
    assert not any(name in run.stderr for name in ("numpy", "mpi4py", "rich"))
