"""Time `lagmix effective` on the electrode, against TauFactor, and on SPE10, as whole processes.

Usage: images.py [--peer PYTHON] [--sizes N ...] [--only electrode|spe10] [--ranks N]
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import inputs
import timing
from timing import WORK, Runs

ELECTRODE = inputs.DATA / "taufactor_electrode.tiff"
SPE10 = inputs.DATA / "spe10_model2_perm_mD.npz"
# By the size of the corner, the most of our time over TauFactor's.
RATIOS = {128: 1.5, 256: 0.6}
BYTES_PER_VOXEL, HALF_WIDTH = 400, 0.05


def effective(words: list[str], ranks: int) -> tuple[Runs, dict[str, Any]]:
    """One run, and its row of results."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), sys.executable]
    runs, out = Runs(), WORK / "out"
    shutil.rmtree(out, ignore_errors=True)
    target = ["lagmix_fenicsx", "effective", *words, "--no-figures", "--out", str(out)]
    if not timing.timed(launcher, target, runs):
        sys.exit(f"lagmix effective failed: {runs.failure}")
    return runs, json.loads((out / "results.json").read_text())["rows"][0]


def show(work: str, code: str, runs: Runs, answer: str) -> None:
    if runs.failure:
        print(f"| {work} | {code} | | | {runs.failure} |", flush=True)
    else:
        cost = f"{runs.seconds[0]:.1f} | {runs.mebibytes[0]:.0f}"
        print(f"| {work} | {code} | {cost} | {answer} |", flush=True)


def intervals(row: dict[str, Any]) -> str:
    entries = {name: output for name, output in row["outputs"].items() if name.startswith("k_")}
    return ", ".join(f"{n} in [{k['lower']:.5g}, {k['upper']:.5g}]" for n, k in entries.items())


def electrode(size: int, peer: str | None, ranks: int) -> list[tuple[str, float, float]]:
    """Run both codes along the array's first axis. Returns targets, with values and limits."""
    work, crop = f"electrode {size}³", ",".join([f":{size}"] * 3)
    words = [str(ELECTRODE), "--values", "0=1,default=0", "--crop", crop, "--axes", "z"]
    runs, row = effective(words, ranks)
    show(work, "lagmix", runs, f"{intervals(row)}, two-point {row['two_point']['k_zz']:.5g}")
    k = row["outputs"]["k_zz"]
    targets = [
        (f"{work}, half-width", (k["upper"] - k["lower"]) / (2 * k["value"]), HALF_WIDTH),
        (f"{work}, bytes a voxel", runs.mebibytes[0] * 2**20 / size**3, BYTES_PER_VOXEL),
    ]
    if peer:
        theirs = Runs()
        timing.peer(peer, "peer_taufactor.py", [str(ELECTRODE), str(size)], theirs)
        show(work, "TauFactor", theirs, ", ".join(f"{value:.5g}" for value in theirs.answers))
        if theirs.seconds and size in RATIOS:
            ratio = runs.seconds[0] / theirs.seconds[0]
            targets.append((f"{work}, time against TauFactor", ratio, RATIOS[size]))
    return targets if size in RATIOS else []


def spe10(ranks: int) -> list[tuple[str, float, float]]:
    """Run all three directions, and then the general path for kx alone."""
    runs, row = effective([str(SPE10), "--spacing", "20,10,2"], ranks)
    show("SPE10", "lagmix", runs, intervals(row))
    general, case = Runs(), str(inputs.spe10(85))
    timing.ours(["sweep", case, "-o", "1", "-r", "0", "--no-figures"], general, ranks)
    if general.failure:
        show("SPE10", "general path", general, "")
        return []
    outputs = json.loads((WORK / "out/results.json").read_text())["rows"][0]["outputs"]
    theirs, ours = outputs["effective_permeability"], row["outputs"]["k_xx"]
    show("SPE10", "general path", general, intervals({"outputs": {"k_xx": theirs}}))
    wider = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
    return [
        (
            "SPE10, time of all against the general path's kx",
            runs.seconds[0] / general.seconds[0],
            1,
        ),
        ("SPE10, width of kx against the general path's", wider, 1.2),
    ]


def has_taufactor(python: str) -> bool:
    """Whether a Python can import it. Trying also brings its files into the disk's cache."""
    attempt = subprocess.run([python, "-c", "import taufactor"], capture_output=True, check=False)
    return attempt.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON", help="a Python that may have taufactor")
    parser.add_argument("--sizes", type=int, nargs="+", default=list(RATIOS), metavar="N")
    parser.add_argument("--only", choices=("electrode", "spe10"))
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    if not (ELECTRODE.exists() and SPE10.exists()):
        print(f"The images are skipped, as {ELECTRODE.name} or {SPE10.name} is missing.")
        return
    peer = arguments.peer if arguments.peer and has_taufactor(arguments.peer) else None
    if peer is None and arguments.only != "spe10":
        print("TauFactor is skipped, as it is not installed; see docs/images.md.")

    WORK.mkdir(exist_ok=True)
    timing.TIME_LIMIT = 900  # TauFactor takes minutes on the whole electrode.
    effective([str(SPE10), "--crop", ":2,:2,:2"], arguments.ranks)  # This fills the caches.
    print("| work | code | s | peak MiB | answer |\n|---|---|--:|--:|---|")
    targets = []
    if arguments.only != "spe10":
        for size in arguments.sizes:
            targets += electrode(size, peer, arguments.ranks)
    if arguments.only != "electrode":
        targets += spe10(arguments.ranks)
    print("\n| target | measured | at most | |\n|---|--:|--:|---|")
    for name, value, limit in targets:
        print(f"| {name} | {value:.4g} | {limit:.4g} | {'met' if value <= limit else 'MISSED'} |")


if __name__ == "__main__":
    main()
