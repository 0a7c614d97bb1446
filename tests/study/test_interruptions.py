"""Kills, crashes, failed solves and failed writes: nothing hangs, and nothing stored is lost."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    IS_OPEN_MPI,
    ROOT,
    column,
    finish,
    kill,
    lagmix,
    one_line,
    python,
    start,
    stored,
    wait_for,
)

import lagmix_fenicsx as lm

SWEEP = ("sweep", "-o", "1-2", "-r", "0-4", "--out", "out", "--no-figures")
ENDLESS = ("sweep", "-o", "1-3", "-r", "0-7", "--out", "out", "--no-figures")
FAULTS = ROOT / "tests/faults.py"


def assert_undisturbed(orders, refinements):
    expected = lm.sweep(None, orders, refinements).rows
    for name in ("order", "refinements", "error_bound", "energy_mixed", "pressure_error_mixed"):
        wanted = [getattr(row, name) for row in expected]
        np.testing.assert_allclose(column("out/results.csv", name), wanted, rtol=1e-9)
    assert not list(Path("out").rglob("*partial"))


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.slow
def test_a_killed_sweep_goes_on_where_it_stopped(seed):
    random = np.random.default_rng(seed)
    process = start("-m", "lagmix_fenicsx", *SWEEP, *["--distribute"] * (seed % 2), ranks=3)
    wait_for(process, lambda: len(stored()) > 2 * seed)
    time.sleep(random.uniform(0, 0.02))
    kill(process)
    before = stored()
    run = lagmix(*SWEEP, "--verbose", ranks=2)
    assert run.stdout.count("] order") == 10 - len(before)
    # The rows hold their timings, so a recomputed one would differ.
    assert before and all(row in stored() for row in before)
    assert_undisturbed("1-2", "0-4")


def test_a_kill_during_compilation_blocks_neither_of_two_later_runs(tmp_path):
    env, words = {"XDG_CACHE_HOME": str(tmp_path)}, ("-o", "1-2", "-r", "0", "--no-figures")

    def unfinished():
        sources = tmp_path.glob("lagmix-fenicsx/quad*/*.c")
        return [path for path in sources if not path.with_name("ready").exists()]

    process = start("-m", "lagmix_fenicsx.sweep", *words, "--out", "out", ranks=2, env=env)
    wait_for(process, unfinished)
    kill(process)
    assert unfinished()
    both = [start("-m", "lagmix_fenicsx.sweep", *words, "--out", o, env=env) for o in ("out", "b")]
    assert [finish(process).returncode for process in both] == [0, 0]
    assert not unfinished()
    assert_undisturbed("1-2", 0)


def test_a_killed_certification_goes_on():
    words = ("certify", "--tol", "1e-4", "-o", "3", "--out", "out", "--no-figures")
    process = start("-m", "lagmix_fenicsx", *words, ranks=2)
    wait_for(process, lambda: len(stored()) > 1)
    kill(process)
    before = stored()
    lagmix(*words)
    assert stored()[: len(before) - 1] == before[:-1]
    expected = [row.error_bound for row in lm.certify(tol=1e-4, order=3).rows]
    np.testing.assert_allclose([row.error_bound for row in stored()], expected, rtol=1e-8)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_stop_cleanly(number, ranks):
    process = start("-m", "lagmix_fenicsx", *ENDLESS, ranks=ranks)
    wait_for(process, stored)
    process.send_signal(number)
    run = finish(process)
    # After a signal, Open MPI's mpirun has a status of its own, whatever those of the ranks are.
    assert run.returncode == (1 if IS_OPEN_MPI and ranks > 1 else 128 + number)
    one_line(
        run, "SIGTERM" if IS_OPEN_MPI and ranks > 1 else number.name, "finished cases are stored"
    )
    assert 0 < len(stored()) < 24


@pytest.mark.slow
def test_two_runs_cannot_share_a_folder():
    process = start("-m", "lagmix_fenicsx", *ENDLESS)
    try:
        wait_for(process, stored)
        process.send_signal(signal.SIGSTOP)
        one_line(lagmix(*SWEEP, "--overwrite", status=2, ranks=2), "another run is writing")
        one_line(lagmix("report", "out", status=2), "another run is writing")
    finally:
        kill(process)
    assert stored()


@pytest.mark.parametrize("more", [[], ["--distribute"]])
@pytest.mark.parametrize(
    ("fault", "message"), [("crash", "rank 2 (ZeroDivisionError"), ("full_disk", "No space left")]
)
def test_a_fault_ends_all_ranks_and_keeps_earlier_results(fault, message, more):
    earlier = lm.sweep(None, 1, "0-4", out="out", figures=False).rows
    run = python(FAULTS, fault, *SWEEP, *more, ranks=3)
    assert run.returncode == 1
    one_line(run, message)
    assert stored()[:5] == earlier
    lm.sweep(None, "1-2", "0-4", out="out", figures=False)
    assert_undisturbed("1-2", "0-4")


def test_a_crash_inside_the_python_interface_ends_all_ranks():
    script = "import faults, lagmix_fenicsx as lm; faults.crash(); lm.compare(lm.load_problem(), 2)"
    run = python("-c", script, ranks=2, timeout=90)
    assert run.returncode != 0
    assert "ZeroDivisionError: injected" in run.stderr


def test_a_real_write_failure_leaves_the_files_whole():
    earlier = lm.sweep(None, "1-2", 0, out="out", figures=False).rows
    run = python(FAULTS, "small_files", *SWEEP)
    assert run.returncode == 1
    one_line(run, "results.json", "cannot write", "run the same command again")
    assert all(row in stored() for row in earlier)


@pytest.mark.parametrize("more", [[], ["--distribute"]])
@pytest.mark.slow
def test_a_case_that_does_not_converge_is_recorded_and_the_others_go_on(more):
    env = {"PETSC_OPTIONS": "-pc_type jacobi -ksp_max_it 60"}
    words = ("sweep", "-o", "1-2", "-r", "0,4", "--out", "out", "--no-figures", *more)
    run = lagmix(*words, ranks=3, env=env, status=1)
    assert "Order 1, refinements 4 failed" in run.stdout
    results = lm.load_results("out")
    assert [(row.order, row.refinements) for row in results.rows] == [(1, 0), (2, 0)]
    assert all("did not converge" in failure.cause for failure in results.failures)
    assert lm.sweep(None, "1-2", "0,4", out="out", figures=False).ok
    assert all(row in stored() for row in results.rows)
