"""The container's entry point, the compiler's cache, deprecations, and PETSc's other builds."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from support import ROOT, python

import lagmix_fenicsx as lm
from lagmix_fenicsx._interface.cli.arguments import _SUMMARIES
from lagmix_fenicsx._solve.fast import kernels
from lagmix_fenicsx._solve.petsc import multigrid
from lagmix_fenicsx._system.children import running

# Stand-ins for the container's commands. They keep the user and the folder's owner in variables
# and files, so the test needs no privilege and changes no owner.
COMMANDS = {
    "id": 'if [ $# = 2 ]; then echo 1000; else echo "${USER_ID:-0}"; fi',
    "grep": "exit 0",  # root in the container is the host's root
    "stat": "cat owner",
    "mktemp": "echo .",
    "setpriv": 'echo >>starts; [ "$(wc -l <starts)" -lt 5 ] || exit 99\n'
    'export USER_ID="$2"; shift 6; exec "$@"',
    "mpirun": 'shift 2; exec "$@"',
    "lagmix": 'echo "$USER_ID $*"',
}


def entered(*arguments, owner=501, chown="exit 1"):
    """A run of the entry point among the stand-ins."""
    for name, body in (COMMANDS | {"chown": chown}).items():
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)
    Path("owner").write_text(f"{owner}\n")
    return subprocess.run(
        ["/bin/sh", ROOT / "scripts/entrypoint.sh", *arguments],
        env={"PATH": f"{Path.cwd()}{os.pathsep}{os.defpath}", "RANKS": "2"},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    ("owner", "chown", "user"),
    [(501, "exit 1", 501), (0, "echo 1000 >owner", 1000), (0, "exit 0", 1000), (0, "exit 1", 1000)],
    ids=["own-folder", "new-folder", "chown-has-no-effect", "chown-fails"],
)
def test_the_entry_point_leaves_root_exactly_once(owner, chown, user):
    run = entered("mesh", "star", owner=owner, chown=chown)
    assert (run.returncode, run.stdout) == (0, f"{user} mesh star\n")
    assert Path("starts").read_text() == "\n"


# The examples are written into /results, which only the container has.
@pytest.mark.parametrize("command", sorted(set(_SUMMARIES) - {"example"}))
def test_the_entry_point_knows_each_command(command):
    assert entered(command, "folder").stdout == f"501 {command} folder\n"


@pytest.mark.slow
def test_a_users_ffcx_options_reach_neither_our_kernels_nor_the_cache(tmp_path):
    script = (
        "import lagmix_fenicsx as lm\n"
        "print(lm.compare(lm.make_problem('rectangle:1x1:1x1', source=1)).energy_mixed)"
    )
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    Path("ffcx_options.json").write_text(json.dumps({"part": "diagonal", "epsilon": 0.5}))
    with_file = python("-c", script, env=cache)
    Path("ffcx_options.json").unlink()
    for run in (with_file, python("-c", script, env=cache)):
        assert run.returncode == 0, run.stderr
        assert float(run.stdout) == pytest.approx(1 / 24)


def test_a_failed_compilation_gives_its_first_error_and_keeps_the_rest(monkeypatch, tmp_path):
    problem = lm.make_problem("rectangle:1x1:1x1", source=1)
    lines = ["In file kernels.c:", "fatal error: math.h is missing", "compilation terminated."]
    Path("cc").write_text("#!/bin/sh\n" + "".join(f"echo '{x}' >&2\n" for x in lines) + "exit 1\n")
    Path("cc").chmod(0o755)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    kernels.kernels.cache_clear()
    with pytest.raises(lm.LagmixError, match=r"math.h is missing; .*compiler.log"):
        lm.compare(problem)
    (log,) = tmp_path.rglob("compiler.log")
    assert log.read_text().splitlines()[1:] == lines


@pytest.mark.parametrize("category", ["DeprecationWarning", "Warning"])
def test_a_deprecation_in_a_silent_child_is_logged(deprecations_in_children, monkeypatch, category):
    Path("lagmix_fenicsx_old.py").write_text(
        f"import warnings\ndef main(): warnings.warn('offset is deprecated', {category})\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    with running("lagmix_fenicsx_old") as has_ended:
        assert has_ended(60)
    assert "offset is deprecated" in deprecations_in_children.read_text()
    deprecations_in_children.unlink()


def test_a_petsc_with_hypre_gets_the_tested_multigrid_and_its_retry(monkeypatch):
    class WithHypre:
        class Sys:
            hasExternalPackage = staticmethod(lambda name: True)

    monkeypatch.setattr(multigrid, "PETSc", WithHypre)
    retry = multigrid.options(multigrid.Scheme.DAMPED, coarse=None, is_users_smoother=False)
    assert (retry["pc_type"], retry["mg_levels_ksp_type"]) == ("gamg", "chebyshev")
