"""The time for both solutions and their difference on a given mesh, here and in other codes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import inputs
import numpy as np
import timing
from timing import Code, FailedRun, Run, ours

# The paper's cases: for each order from 1, the number of levels of refinement.
PAPER_LEVELS = (6, 5, 4, 3, 3, 3, 2, 2, 2, 2)
PAPER = [f"{k},{r}" for k, levels in enumerate(PAPER_LEVELS, start=1) for r in range(levels)]
# Codes with other quadrature rules differ by 1e-6 where the permeability varies.
AGREEMENT = 1e-5


@dataclass(frozen=True)
class Job:
    """Codes that do the same work, with ours first, and a small run that compiles our forms."""

    title: str
    codes: dict[str, Code]
    warm_up: Code


def jobs(python: str) -> dict[str, Callable[[], Job]]:
    """The jobs by name. Each writes its input files only when it is made."""
    ngsolve = partial(timing.peer, python, "peer_ngsolve_given.py", 2)

    def paper() -> Job:
        codes = {
            "lagmix": ours("sweep"),
            "lagmix, first run": ours("sweep", cold=True),
            "lagmix, with the report": ours("sweep", figures=True),
            "NGSolve": ngsolve(*PAPER),
        }
        return Job("the paper's 32 cases", codes, warm_up=ours("sweep"))

    def textbook() -> Job:
        direct = ours("sweep", "--solver", "direct")
        codes = {"lagmix": direct, "MFEM": timing.peer(python, "peer_mfem.py", *PAPER)}
        return Job("the same with `--solver direct`", codes, warm_up=direct)

    def star(order: int, levels: int) -> Job:
        codes = {
            "lagmix": ours("sweep", "-o", order, "-r", levels),
            "NGSolve": ngsolve(f"{order},{levels}"),
        }
        warm_up = ours("sweep", "-o", order, "-r", 0)
        return Job(f"the star, order {order}, {levels} refinements", codes, warm_up)

    def ball(dim: int, order: int, cells: int) -> Job:
        case = inputs.ball(dim, cells)
        code = ours("sweep", case, "-o", order, "-r", 0)
        theirs = partial(ngsolve, f"{order},{case.with_suffix('.npz')}")
        if dim == 2:
            codes = {"lagmix": code, "NGSolve": theirs()}
            return Job(f"a disc of {cells:,} triangles, order {order}", codes, warm_up=code)
        codes = {
            "lagmix": code,
            "NGSolve, Jacobi": theirs(PEER_PC="local"),
            "NGSolve, BDDC": theirs(PEER_PC="bddc-amg"),
        }
        return Job(f"a ball of {cells:,} tetrahedra, order {order}", codes, warm_up=code)

    def grid(title: str, case: object) -> Job:
        once = ("-o", 1, "-r", 0)
        warm_up = ours("sweep", "--mesh", "box", *once)
        return Job(f"{title}, order 1", {"lagmix": ours("sweep", case, *once)}, warm_up)

    return {
        "paper": paper,
        "textbook": textbook,
        **{f"star-{k}-{r}": partial(star, k, r) for k, r in ((1, 7), (2, 6), (4, 5), (8, 4))},
        "disc-1": partial(ball, dim=2, order=1, cells=400_000),
        "disc-3": partial(ball, dim=2, order=3, cells=61_000),
        "ball-2": partial(ball, dim=3, order=2, cells=60_000),
        "spe10-ten": lambda: grid("the last 10 layers of SPE10", inputs.spe10(10)),
        "spe10-all": lambda: grid("all of SPE10 along x", inputs.spe10(85)),
        "voxels": lambda: grid("64³ voxels at a contrast of 1e6", inputs.electrode()),
    }


def run(job: Job) -> bool:
    """Print the job's rows, and return whether all codes ran and agree."""
    with suppress(FailedRun):
        job.warm_up()
    runs = timing.in_turns(job.codes)
    own = runs["lagmix"]

    def deviation(run: Run) -> float:
        if isinstance(own, FailedRun):
            return np.inf
        return float(np.abs(_differences(run) / _differences(own) - 1).max())

    def describe(code: str, run: Run) -> str:
        if code.startswith("lagmix"):
            return _iterations(run) if code == "lagmix" else ""
        verdict = "agrees to" if deviation(run) < AGREEMENT else "**differs** by"
        return f"{verdict} {deviation(run):.0e}"

    timing.print_rows(job.title, runs, describe)
    return all(isinstance(run, Run) and deviation(run) < AGREEMENT for run in runs.values())


def _differences(run: Run) -> np.ndarray:
    if isinstance(run.result, list):
        return np.array(run.result)
    return np.array([row["velocity_difference"] for row in run.result["rows"]])


def _iterations(run: Run) -> str:
    rows = run.result["rows"]
    if len(rows) > 1:
        return ""
    solver = rows[0]["solver"]
    return f"{solver['lagrange']['iterations']} and {solver['mixed']['iterations']} iterations"
