"""Time `lagmix effective` on the electrode, against TauFactor, and on SPE10, as whole processes."""

import argparse
import subprocess
import sys

import inputs
import timing
from timing import Run, ours

from lagmix_fenicsx._results.digits import interval

ELECTRODE = inputs.DATA / "taufactor_electrode.tiff"
SPE10 = inputs.DATA / "spe10_model2_perm_mD.npz"


def describe(code: str, run: Run) -> str:
    if code == "TauFactor":
        return f"{run.result[0]:.5g}, with no bound"
    outputs = run.result["rows"][0]["outputs"]
    return ", ".join(
        f"{name} in {interval(output['lower'], output['upper'])}"
        for name, output in outputs.items()
        if name.startswith("k_")
    )


def electrode(size: int, peer: str | None, ranks: int) -> None:
    """Both codes on a corner of the image, along the array's first axis."""
    words = ["--values", "0=1,default=0", "--crop", ",".join([f":{size}"] * 3), "--axes", "z"]
    codes = {"lagmix": ours("effective", ELECTRODE, *words, ranks=ranks)}
    if peer:
        codes["TauFactor"] = timing.peer(peer, "peer_taufactor.py", ELECTRODE, size)
    timing.print_rows(f"an electrode of {size}³ voxels", timing.in_turns(codes), describe)


def spe10(ranks: int) -> None:
    codes = {"lagmix": ours("effective", SPE10, "--spacing", "20,10,2", ranks=ranks)}
    timing.print_rows("SPE10, all three directions", timing.in_turns(codes), describe)


def has_taufactor(python: str) -> bool:
    """Whether a Python can import it. Trying also brings its files into the disk's cache."""
    attempt = subprocess.run([python, "-c", "import taufactor"], capture_output=True, check=False)
    return attempt.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON", help="a Python that may have taufactor")
    parser.add_argument("--sizes", type=int, nargs="+", default=[128, 256], metavar="N")
    parser.add_argument("--only", choices=("electrode", "spe10"))
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    if not (ELECTRODE.exists() and SPE10.exists()):
        print(f"The images are skipped, as {ELECTRODE.name} or {SPE10.name} is missing.")
        return
    peer = arguments.peer if arguments.peer and has_taufactor(arguments.peer) else None
    if peer is None and arguments.only != "spe10":
        print(
            "TauFactor is skipped, as it is not installed; see docs/performance.md.",
            file=sys.stderr,
        )

    timing.prepare()
    ours(
        "effective", SPE10, "--crop", ":2,:2,:2", ranks=arguments.ranks
    )()  # This fills the caches.
    timing.print_header("Answer")
    if arguments.only != "spe10":
        for size in arguments.sizes:
            electrode(size, peer, arguments.ranks)
    if arguments.only != "electrode":
        spe10(arguments.ranks)


if __name__ == "__main__":
    main()
