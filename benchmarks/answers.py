"""The time from a problem to an answer of a given accuracy, here and in other codes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import inputs
import timing
from timing import HERE, Code, FailedRun, Run, ours

EXAMPLES = HERE.parent / "examples"
MISSED = "**missed the tolerance**"


@dataclass(frozen=True)
class Job:
    """A certification, and the peers that answer the same question.

    Attributes:
        words: The arguments of `lagmix certify`, but for the tolerance.
        tolerance: The relative accuracy that is asked for.
        output, exact: The answer's name and its true value, as in verify.py. The value is
            zero if it is not known. With no name the tolerance is that of the velocity, and a
            peer prints its own relative bound.
    """

    title: str
    words: list[object]
    tolerance: float
    ranks: int = 1
    output: str = ""
    exact: float = 0.0
    peers: dict[str, Code] = field(default_factory=dict)


def jobs(python: str) -> dict[str, Callable[[], Job]]:
    """The jobs by name. Each writes its input files only when it is made."""
    peer = partial(timing.peer, python)
    graded = partial(peer, "peer_ngsolve_graded.py", 2)
    junction = {"NGSolve, graded by hand": peer("peer_ngsolve_junction.py", 2, 4, 3)}
    in_3d = partial(Job, tolerance=1e-3, ranks=2)
    return {
        "i-beam": lambda: Job(
            "the torsion constant of an I-beam, to 1e-4",
            words=[EXAMPLES / "i-beam.toml"],
            tolerance=1e-4,
            output="torsion_constant",
            exact=68461.9996,
            # With 64 points on each fillet, its error is 1.2e-4.
            peers={"sectionproperties": peer("peer_sectionproperties.py", 80, 1.5)},
        ),
        "iso-flow": lambda: Job(
            "the heat flow of ISO 10211 case 2, to 1e-4",
            words=[inputs.thermal_bridge_flow()],
            tolerance=1e-4,
            output="heat_flow",
            exact=9.4914478,
            peers={"NGSolve, adaptive": peer("peer_ngsolve_adaptive.py", 2, 1e-4)},
        ),
        "iso-all": lambda: Job(
            "the flow and the nine temperatures of that case",
            words=[EXAMPLES / "thermal-bridge.toml"],
            tolerance=1e-4,
            output="heat_flow",
            exact=9.4914478,
        ),
        "iso3-flows": lambda: in_3d(
            "the three heat flows of ISO 10211 case 3, to 1e-3",
            words=[inputs.junction_flows()],
            output="alpha",
            exact=46.09,
            peers=junction,
        ),
        "iso3-all": lambda: in_3d(
            "those, and its two coldest spots to 0.02 K",
            words=[HERE / "cases/iso-10211-3.toml"],
            output="alpha",
            exact=46.09,
            peers=junction,
        ),
        "iso4": lambda: in_3d(
            "the flow and the warmest spot of ISO 10211 case 4, to 1e-3",
            words=[HERE / "cases/iso-10211-4.toml"],
            output="heat_flow",
        ),
        "well-3d": lambda: in_3d(
            "the inflow to a shaft in two layers, to 0.5 %",
            words=[EXAMPLES / "well-3d.toml"],
            output="inflow",
        ),
        "chip": lambda: in_3d(
            "the hottest spot of a chip in five layers, to 1e-3", words=[inputs.chip()], output="Tj"
        ),
        "star": lambda: Job(
            "the velocity on the paper's star, to 3e-6",
            words=[],
            tolerance=3e-6,
            peers={"NGSolve, graded by hand": graded("star", 8, 10)},
        ),
        "fichera": lambda: Job(
            "the velocity in Fichera's corner, to 0.76 %",
            words=["--mesh", inputs.fichera()],
            tolerance=7.6e-3,
            ranks=2,
            peers={"NGSolve, graded by hand": graded("fichera", 6, 4)},
        ),
        "spe10-layer": lambda: Job(
            "the velocity in layer 85 of SPE10, to 14 %",
            words=[inputs.spe10(1)],
            tolerance=0.14,
            ranks=2,
        ),
    }


def run(job: Job) -> bool:
    """Print the job's rows, and return whether this package met the tolerance."""
    code = ours("certify", *job.words, "--tol", job.tolerance, ranks=job.ranks)
    with suppress(FailedRun):
        code()  # This compiles the forms of every order that the job uses.
    name = "lagmix" if job.ranks == 1 else f"lagmix, {job.ranks} ranks"
    runs = timing.in_turns({name: code} | job.peers)
    timing.print_rows(job.title, runs, partial(_describe, job))
    own = runs[name]
    return isinstance(own, Run) and _ours(job, own)[1]


def _describe(job: Job, code: str, run: Run) -> str:
    text, is_met = _theirs(job, run) if code in job.peers else _ours(job, run)
    return text if is_met else f"{text}; {MISSED}"


def _ours(job: Job, run: Run) -> tuple[str, bool]:
    row, is_met = run.result["rows"][-1], run.result["outcome"] == "reached"
    if not job.output:
        return f"bound {row['error_bound'] / row['velocity_norm']:.1e}", is_met
    output = row["outputs"][job.output]
    if not job.exact:
        half_width = (output["upper"] - output["lower"]) / 2
        return f"bound {half_width / abs(output['value']):.1e}", is_met
    error = abs(output["value"] / job.exact - 1)
    if not output["guaranteed"]:
        return f"error {error:.1e}, with no bound", False
    half_width = (output["upper"] - output["lower"]) / 2 / job.exact
    return f"error {error:.1e}, bound {half_width:.1e}", is_met and error <= job.tolerance


def _theirs(job: Job, run: Run) -> tuple[str, bool]:
    number = run.result[0]
    if not job.output:
        return f"bound {number:.1e}", number <= job.tolerance
    error = abs(number / job.exact - 1)
    return f"error {error:.1e}, with no bound", error <= job.tolerance
