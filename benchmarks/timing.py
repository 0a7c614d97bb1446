"""Running codes as whole processes, in turns, and printing their times."""

import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent.resolve()
WORK = HERE / "work"
TIME_LIMIT = 900
# A code is run this often, or until its runs have taken this many seconds in all.
MOST_RUNS, SECONDS_PER_CODE = 5, 8


class FailedRun(Exception):
    """A process crashed, or passed the time limit."""


@dataclass(frozen=True)
class Run:
    """One run. Its result is our results.json, or the list of numbers that a peer printed."""

    seconds: float
    mebibytes: float
    result: Any


type Code = Callable[[], Run]


def prepare() -> None:
    """Make the work folder, and the bytecode that an installed package would have."""
    WORK.mkdir(exist_ok=True)
    compileall.compile_dir(HERE.parent / "lagmix_fenicsx", quiet=1)


def _timed(launcher: list[str], target: list[str], variables: dict[str, str]) -> Run:
    log = WORK / "peaks"
    log.unlink(missing_ok=True)
    command = [*launcher, str(HERE / "peak.py"), str(log), *target]
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | variables
    ) as process:
        try:
            output = process.communicate(timeout=TIME_LIMIT)[0]
        except subprocess.TimeoutExpired:
            process.terminate()
            raise FailedRun(f"over {TIME_LIMIT} s") from None
    seconds = time.perf_counter() - start
    # A certification that stops short of its tolerance has the status 1.
    accepted = (0, 1) if "certify" in target else (0,)
    if process.returncode not in accepted or not output:
        raise FailedRun(f"exit status {process.returncode}")
    return Run(seconds, mebibytes=sum(map(int, log.read_text().split())) / 1024, result=output)


def ours(*words: object, ranks: int = 2, cold: bool = False, figures: bool = False) -> Code:
    """A command of this package. If `cold`, it starts with no compiled forms."""
    out, cache = WORK / "out", WORK / "cache"
    launcher = [sys.executable]
    if ranks > 1:
        launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), *launcher]
    target = ["lagmix_fenicsx", *map(str, words), "--out", str(out)]
    if not figures:
        target.append("--no-figures")

    def code() -> Run:
        for folder in (out, cache):
            shutil.rmtree(folder, ignore_errors=True)
        run = _timed(launcher, target, {"XDG_CACHE_HOME": str(cache)} if cold else {})
        stored = out / "results.json"
        results = json.loads(stored.read_text()) if stored.exists() else {}
        if not results.get("rows"):
            raise FailedRun("no results")
        return Run(run.seconds, run.mebibytes, results)

    return code


def peer(python: str, script: str, *words: object, **variables: str) -> Code:
    """One of the peers' scripts."""

    def code() -> Run:
        target = [str(HERE / script), *map(str, words)]
        run = _timed([python], target, {"OPENBLAS_NUM_THREADS": "1", **variables})
        return Run(run.seconds, run.mebibytes, json.loads(run.result.splitlines()[-1]))

    return code


def in_turns(codes: dict[str, Code]) -> dict[str, Run | FailedRun]:
    """Each code's median time and peak memory. Taking turns evens out a machine's drift."""
    runs: dict[str, list[Run]] = {name: [] for name in codes}
    failures = {}
    for _ in range(MOST_RUNS):
        for name, code in codes.items():
            if name in failures or sum(run.seconds for run in runs[name]) > SECONDS_PER_CODE:
                continue
            try:
                runs[name].append(code())
            except FailedRun as failure:
                failures[name] = failure
    return {name: failures.get(name) or _median(runs[name]) for name in codes}


def _median(runs: list[Run]) -> Run:
    return Run(
        seconds=statistics.median(run.seconds for run in runs),
        mebibytes=max(run.mebibytes for run in runs),
        result=runs[-1].result,
    )


def print_header(last_column: str) -> None:
    print(f"\n| Job | Code | Seconds | Peak MiB | Our time over its | {last_column} |")
    print("|---|---|--:|--:|--:|---|", flush=True)


def print_rows(
    job: str, runs: dict[str, Run | FailedRun], describe: Callable[[str, Run], str]
) -> None:
    """A row of the table for each code. Ours are those whose names start with "lagmix"."""
    first = next(iter(runs.values()))
    for name, run in runs.items():
        if isinstance(run, FailedRun):
            cells = ["", "", "", f"**failed**: {run}"]
        else:
            has_ratio = isinstance(first, Run) and not name.startswith("lagmix")
            ratio = f"{first.seconds / run.seconds:.2f}" if has_ratio else ""
            cells = [f"{run.seconds:.1f}", f"{run.mebibytes:,.0f}", ratio, describe(name, run)]
        print("| " + " | ".join([job, name, *cells]) + " |", flush=True)
        job = ""
