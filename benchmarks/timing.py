"""Running one code once, as a whole process."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).parent.resolve()
WORK = HERE / "work"
TIME_LIMIT = 300
RELEASED = "843ea2d"


@dataclass
class Runs:
    seconds: list[float] = field(default_factory=list)
    mebibytes: list[float] = field(default_factory=list)
    answers: list[float] = field(default_factory=list)
    failure: str = ""
    remark: str = ""
    short: bool = False
    iterations: int = 0


def timed(launcher: list[str], target: list[str], runs: Runs, **variables: str) -> str:
    """Run a command to its end, record its time and memory, and return what it printed."""
    log = WORK / "peaks"
    log.unlink(missing_ok=True)
    start = time.perf_counter()
    command = [*launcher, str(HERE / "peak.py"), str(log), *target]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | variables
    ) as process:
        try:
            output = process.communicate(timeout=TIME_LIMIT)[0]
        except subprocess.TimeoutExpired:
            process.terminate()
            runs.failure = f"over {TIME_LIMIT} s"
            return ""
    # A certification that ends within its budget but short of the tolerance has the status 1.
    if process.returncode > ("certify" in target) or not output:
        runs.failure = f"exit status {process.returncode}"
        return ""
    runs.seconds.append(time.perf_counter() - start)
    runs.mebibytes.append(sum(map(int, log.read_text().split())) / 1024)
    return output


def ours(
    words: list[str], runs: Runs, ranks: int = 2, cold: bool = False, released: bool = False
) -> None:
    """Run this package, or its first release."""
    mpirun = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), sys.executable]
    shutil.rmtree(WORK / "cache", ignore_errors=True)
    variables = {"XDG_CACHE_HOME": str(WORK / "cache")} if cold else {}
    variables |= {"PYTHONPATH": str(_first_release())} if released else {}
    out = WORK / "out"
    shutil.rmtree(out, ignore_errors=True)
    if not timed(mpirun, ["lagmix_fenicsx", *words, "--out", str(out)], runs, **variables):
        return
    with (out / "results.csv").open() as file:
        runs.answers = [float(row["velocity_difference"]) for row in csv.DictReader(file)]
    results = json.loads((out / "results.json").read_text())
    last = results["rows"][-1]
    iterations = [last["solver"][method]["iterations"] for method in ("lagrange", "mixed")]
    runs.iterations = max(iterations)
    runs.remark = f"bound {last['error_bound'] / last['velocity_norm']:.1e}, "
    runs.remark += "{} and {} iterations".format(*iterations)
    if words[0] == "certify":
        runs.remark += f", {len(runs.answers)} steps"
        runs.short = results["outcome"] != "reached"
        runs.remark += ", SHORT OF THE TOLERANCE" * runs.short
        runs.answers = []  # each code has a mesh of its own


def _first_release() -> Path:
    if not (folder := WORK / RELEASED).exists():
        archive = WORK / "release.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASED], cwd=HERE.parent, check=True)
        shutil.unpack_archive(archive, folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def peer(python: str, script: str, words: list[str], runs: Runs, **variables: str) -> None:
    """Run one of the peers' scripts."""
    target = [str(HERE / script), *words]
    if output := timed([python], target, runs, OPENBLAS_NUM_THREADS="1", **variables):
        runs.answers = json.loads(output.splitlines()[-1])
        if "graded" in script:
            runs.remark = f"bound {runs.answers.pop():.1e}"
