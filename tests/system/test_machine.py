"""The limits of clusters and containers, and the cache of compiled forms."""

import errno
import fcntl
import os
import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import geo, lagmix

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.read import read_mesh
from lagmix_fenicsx._solve.fast import kernels
from lagmix_fenicsx._system import children, machine
from lagmix_fenicsx._system.cache import build_once

MIB = 2**20


@pytest.mark.parametrize(
    ("variables", "limit"),
    [
        ({"SLURM_MEM_PER_NODE": "0"}, None),
        ({"SLURM_MEM_PER_NODE": "300"}, 300 * MIB),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, 400 * MIB),
    ],
)
def test_slurms_limits(monkeypatch, variables, limit):
    everything = machine.memory_limit()
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert machine.memory_limit() == (limit or everything)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step/task", "job/memory.max"),
        ("7:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_outer_control_group(monkeypatch, line, file):
    Path("own").write_text(line + "\n")
    for name, text in ((file, str(500 * MIB)), ("job/step/memory.max", "max")):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_CGROUPS", Path())
    monkeypatch.setattr(machine, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(machine, "_limiting_files", machine._limiting_files.__wrapped__)
    assert machine.memory_limit() == 500 * MIB


def test_a_cache_hit_needs_no_lock_and_a_miss_names_the_file_system(monkeypatch, tmp_path):
    problem = lm.make_problem("rectangle:1x1:1x1", source=1)
    lm.compare(problem)

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    kernels.kernels.cache_clear()
    assert lm.compare(problem).energy_mixed == pytest.approx(1 / 24)
    kernels.kernels.cache_clear()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(lm.LagmixError, match="cannot lock files"):
        lm.compare(problem)


def test_a_failing_compiler_is_named_and_leaves_nothing_in_the_way(monkeypatch, tmp_path):
    problem = lm.make_problem("rectangle:1x1:1x1", source=1)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    kernels.kernels.cache_clear()
    with monkeypatch.context() as broken:
        broken.setenv("CC", "cc -fno-such-option")
        with pytest.raises(lm.LagmixError, match=r"cannot compile the forms .*no-such-option"):
            lm.compare(problem)
    assert lm.compare(problem).energy_mixed == pytest.approx(1 / 24)


def test_a_child_on_standby_reads_the_next_drawing(monkeypatch):
    children.stand_by("lagmix_fenicsx._input.formats.worker", "gmsh", "no_such_library")
    monkeypatch.setattr(children, "_start_child", None)  # No other child can start.
    drawing = geo('SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 3};')
    assert read_mesh(drawing).volumes.sum() == pytest.approx(6)


def test_a_kept_child_outlives_ctrl_c_and_other_threads():
    drawing = geo('SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 3};')
    read_mesh(drawing)
    kept = dict(children._on_standby)
    kept["lagmix_fenicsx._input.formats.worker"].send_signal(signal.SIGINT)
    with ThreadPoolExecutor(2) as pool:
        meshes = list(pool.map(read_mesh, [drawing, drawing]))
    meshes.append(read_mesh(drawing))
    assert [mesh.volumes.sum() for mesh in meshes] == pytest.approx([6, 6, 6])
    assert children._on_standby == kept


@pytest.mark.parametrize("damaged", ["library.so", "form.c.cached", "ready"])
def test_a_damaged_entry_of_the_cache_is_built_again(tmp_path, damaged):
    builds = []

    def build(folder):
        builds.append(folder)
        for name in ("library.so", "form.c.cached"):
            (folder / name).write_text("whole")

    for _ in range(2):
        build_once(tmp_path / "entry", build)
    assert len(builds) == 1
    (tmp_path / "entry" / damaged).write_text("")
    build_once(tmp_path / "entry", build)
    assert len(builds) == 2
    assert (tmp_path / "entry/library.so").read_text() == "whole"


def test_a_full_temporary_folder_is_named():
    Path("m.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(lm.LagmixError, match=r"cannot write temporary files .* TMPDIR"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (16, limits[1]))
        try:
            read_mesh(Path("m.off"))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_name_that_is_not_utf_8():
    name = os.fsdecode("béton.csv".encode("latin-1"))
    Path(name).write_text("3,3\n3,3\n")
    lagmix("effective", name, "--no-figures", "--out", "out")
    assert lm.load_results("out").best.outputs["k_xx"].value == pytest.approx(3)
