"""Other installations than the usual one, and every command under a launcher."""

import os
import subprocess
import sys
from pathlib import Path

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI
from support import ROOT, lagmix, one_line, python

import lagmix_fenicsx as lm
from lagmix_fenicsx._system import environment
from lagmix_fenicsx._system.machine import THREAD_VARIABLES

WITHOUT_FENICSX = (
    "import sys; sys.modules.update(dict.fromkeys({missing}))\n"
    "from lagmix_fenicsx._interface.cli.main import main; sys.exit(main())"
).format(missing=["dolfinx", "basix", "ufl", "ffcx", "petsc4py", "mpi4py"])


@pytest.mark.parametrize("words", ["sweep", "certify", "mesh star", "effective a.tif"])
def test_without_dolfinx_one_message_says_how_to_get_it(words):
    run = python("-c", WITHOUT_FENICSX, *words.split())
    assert run.returncode == 2
    one_line(run, "DOLFINx is not installed", "fenics-dolfinx", "[dolfinx]")


def test_a_report_needs_no_fenicsx():
    lm.sweep(None, 1, 0, out="out", figures=False)
    run = python("-c", WITHOUT_FENICSX, "report", "out")
    assert run.returncode == 0, run.stderr
    assert Path("out/report.html").exists()


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("mesh star --out star.msh", "Written to star.msh"),
        ("example dam", "Written to dam"),
        ("sweep --dry-run", "ranks"),
        ("--version", lm.__version__),
    ],
)
def test_a_command_that_solves_nothing_ends_and_speaks_once(words, phrase):
    output = lagmix(*words.split(), ranks=2).stdout
    assert phrase in output and "\x1b" not in output
    lines = [line for line in output.splitlines() if phrase in line]
    assert len(lines) == len(set(lines))


@pytest.mark.parametrize("words", ["mesh none.msh", "report none", "example none"])
def test_its_refusal_ends_all_ranks(words):
    one_line(lagmix(*words.split(), ranks=3, status=2), "none")


def test_a_log_has_no_colours_though_open_mpi_gives_its_ranks_a_terminal():
    launcher = "import pty, sys; pty.spawn([sys.executable, '-m', 'lagmix_fenicsx', 'example'])"
    terminal = {"TERM": "xterm", "NO_COLOR": ""}
    assert "\x1b[" in python("-c", launcher, env=terminal).stdout
    log = python("-c", launcher, env=terminal | {"OMPI_COMM_WORLD_RANK": "0"}).stdout
    assert "Examples" in log and "\x1b" not in log


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "1111"),
        ({"OPENBLAS_NUM_THREADS": "2"}, "1211"),
        ({"OMP_NUM_THREADS": "3", "MKL_NUM_THREADS": "2"}, "3323"),
    ],
)
def test_every_kind_of_blas_is_told_its_threads(monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    environment.share_cores()
    names = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]
    assert "".join(os.environ[name] for name in names) == expected
    assert set(names) == set(THREAD_VARIABLES)


def test_two_environments_compile_into_folders_of_their_own(tmp_path):
    script = (
        "import sys, sysconfig; sysconfig.get_config_vars()['CFLAGS'] += sys.argv[1]\n"
        "from mpi4py import MPI; import dolfinx, ufl\n"
        "from lagmix_fenicsx._system import environment; environment.check()\n"
        "from lagmix_fenicsx._solve import jit\n"
        "mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)\n"
        "jit.form(MPI.COMM_SELF, 2 * ufl.dx(mesh))"
    )
    for flags in (" -I/one", " -I/other"):
        run = python("-c", script, flags, env={"XDG_CACHE_HOME": str(tmp_path)})
        assert run.returncode == 0, run.stderr
    folders = list(tmp_path.glob("lagmix-fenicsx/form-*"))
    assert [len(list(folder.glob("*.so"))) for folder in folders] == [1, 1]


def test_a_conda_environments_compiler_is_found_without_activating_it(monkeypatch, tmp_path):
    for folder in ("conda-meta", "bin"):
        Path(folder).mkdir()
    Path("bin/own-cc").write_text("#!/bin/sh\necho found\n")
    Path("bin/own-cc").chmod(0o755)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setenv("PATH", os.defpath)
    monkeypatch.setenv("CC", "own-cc")
    environment.check.__wrapped__()
    assert subprocess.check_output(environment.c_compiler(), text=True) == "found\n"


def test_the_signatures_of_the_coming_dolfinx(monkeypatch):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    value = dolfinx.fem.Function(space)
    value.interpolate(lambda x: 3 * x[0])
    nodes = dolfinx.fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    condition = dolfinx.fem.dirichletbc(value, nodes)
    present, calls = dolfinx.cpp.mesh.create_mesh, []

    def create_mesh(*arguments, max_facet_to_cell_links, num_threads):
        calls.append(num_threads)
        return present(*arguments, max_facet_to_cell_links)

    monkeypatch.setattr(dolfinx.mesh, "create_mesh", create_mesh)
    monkeypatch.setattr(dolfinx.cpp.mesh, "create_mesh", create_mesh)
    monkeypatch.setattr(dolfinx.fem.DirichletBC, "function_space", space)
    monkeypatch.setattr(dolfinx.fem.DirichletBC, "g", value)
    problem = lm.make_problem(mesh, bcs=[condition])
    assert lm.certify(problem).best.energy_mixed == pytest.approx(9)
    assert lm.compare(lm.make_problem("rectangle", source=1), solver="direct") and calls


def test_the_script_that_activates_a_conda_environment():
    commands = (
        f"_lagmix_prefix='/a b'; . '{ROOT}/scripts/activate.sh'; echo \"$PATH\"\n"
        f"_lagmix_prefix=/c; . '{ROOT}/scripts/activate.sh'; echo \"$PATH\"\n"
        'deactivate; echo "$PATH"'
    )
    output = subprocess.check_output(["/bin/sh", "-euc", commands], env={"PATH": "/bin"}, text=True)
    assert output.splitlines() == ["/a b/bin:/bin", "/c/bin:/bin", "/bin"]
