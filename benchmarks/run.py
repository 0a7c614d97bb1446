"""Time this package and its peers on the same work, as whole processes, and check the answers.

Usage: run.py PEERS_PYTHON [--repeats N] [--only WORK ...] [--skip CODE ...]
"""

import argparse
import statistics
import sys
from collections.abc import Callable
from functools import partial

import inputs
import numpy as np
from targets import verdicts
from timing import HERE, WORK, Runs, ours, peer

# A code that takes longer than this is run once, and one that is quicker than that more often.
REPEAT_BELOW, QUICK = 9, 3.5
PAPER = [(k, r) for k, n in enumerate((6, 5, 4, 3, 3, 3, 2, 2, 2, 2), 1) for r in range(n)]

type Codes = dict[str, Callable[[Runs], None]]


def alone(*words: object) -> Codes:
    return {"lagmix": partial(ours, [*map(str, words), "--no-figures"])}


def with_release(*words: object) -> Codes:
    codes = alone(*words)
    return codes | {"0.1.0": partial(codes["lagmix"], released=True)}


def works(python: str) -> dict[str, Callable[[], Codes]]:
    def ngsolve(*cases: str, **variables: str) -> Callable[[Runs], None]:
        return partial(peer, python, "peer_ngsolve.py", ["2", *cases], **variables)

    def contest(words: list[object], cases: list[str]) -> Codes:
        return with_release("sweep", *words) | {"ngsolve": ngsolve(*cases)}

    def paper() -> Codes:
        cases = [f"{k},{r}" for k, r in PAPER]
        return contest([], cases) | {
            "direct": alone("sweep", "--solver", "direct")["lagmix"],
            "mfem": partial(peer, python, "peer_mfem.py", cases),
            "4-ranks": partial(ours, ["sweep", "--no-figures"], ranks=4),
            "empty-cache": partial(ours, ["sweep", "--no-figures"], cold=True),
            "with-report": partial(ours, ["sweep"]),
        }

    def star(k: int, r: int) -> Codes:
        return contest(["-o", k, "-r", r], [f"{k},{r}"])

    def disc(k: int, cells: int) -> Codes:
        case = inputs.ball(2, cells)
        return contest([case, "-o", k, "-r", 0], [f"{k},{case.with_suffix('.npz')}"])

    def ball() -> Codes:
        case = inputs.ball(3, 60_000)
        return with_release("sweep", case, "-o", 2, "-r", 0) | {
            f"ngsolve-{kind}": ngsolve(f"2,{case.with_suffix('.npz')}", PEER_PC=kind)
            for kind in ("local", "bddc-amg")
        }

    def graded(*words: str) -> Codes:
        return {"ngsolve": partial(peer, python, "peer_graded.py", ["2", *words])}

    def outputs() -> Codes:
        ten, none = (alone("sweep", inputs.with_outputs(n), "-o", 4, "-r", 3) for n in (10, 0))
        return ten | {"no-outputs": none["lagmix"]}

    once, examples = ("-o", 1, "-r", 0), HERE.parent / "examples"
    drawn = {name: HERE / f"cases/{name}.toml" for name in ("disc", "ring", "tube")}
    return {
        "paper": paper,
        **{f"star-{k}-{r}": partial(star, k, r) for k, r in ((1, 7), (2, 6), (4, 5), (8, 4))},
        "disc-1": partial(disc, 1, 400_000),
        "disc-3": partial(disc, 3, 61_000),
        "ball-2": ball,
        "certify-star": lambda: (
            with_release("certify", "--tol", 2.4e-6) | graded("star", "8", "10")
        ),
        "certify-fichera": lambda: (
            with_release("certify", "--mesh", inputs.fichera(), "--tol", 7.6e-3)
            | graded("fichera", "6", "4")
        ),
        "fichera-finer": lambda: with_release("certify", "--mesh", inputs.fichera(), "--tol", 3e-3),
        "certify-spe10": lambda: with_release("certify", inputs.spe10(1), "--tol", 0.14),
        "spe10-ten": lambda: with_release("sweep", inputs.spe10(10), *once),
        "spe10-kx": lambda: alone("sweep", inputs.spe10(85), *once),
        "spe10-kz": lambda: alone("sweep", inputs.spe10(85, "z"), *once),
        "electrode": lambda: with_release("sweep", inputs.electrode(), *once),
        "thermal-bridge": partial(alone, "certify", examples / "thermal-bridge.toml"),
        "ten-outputs": outputs,
        **{
            f"drawn-{name}": partial(alone, "certify", case, "--tol", 1e-4)
            for name, case in (drawn | {"i-beam": examples / "i-beam.toml"}).items()
        },
    }


def report(name: str, results: dict[str, Runs]) -> bool:
    """Print a row for each code, and return whether all answers agree."""
    agree, own = not results["lagmix"].failure, results["lagmix"]
    medians = {code: statistics.median(r.seconds) for code, r in results.items() if r.seconds}
    best = min((t for code, t in medians.items() if code.startswith("ngsolve")), default=None)
    for code, runs in results.items():
        if not runs.seconds:
            print(f"| {name} | {code} | | | | | {runs.failure} |", flush=True)
            continue
        remark = runs.failure or runs.remark
        if runs.answers and own.answers:
            deviation = np.abs(np.divide(runs.answers, own.answers) - 1).max()
            agree &= bool(deviation < 1e-5)
            remark = f"deviation {deviation:.0e}; {remark}"
        spread = f"{min(runs.seconds):.2f} to {max(runs.seconds):.2f} ({len(runs.seconds)})"
        ratio = f"{medians[code] / best:.2f}" if best else ""
        cells = (name, code, f"{medians[code]:.2f}", spread, ratio, f"{max(runs.mebibytes):.0f}")
        print("| " + " | ".join((*cells, remark)) + " |", flush=True)
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the Python that has ngsolve and mfem")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--only", nargs="+", metavar="WORK", choices=list(works("")))
    parser.add_argument("--skip", nargs="+", metavar="CODE", default=[])
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    print("| work | code | median s | range (runs) | ratio to NGSolve | peak MiB | remark |")
    print("|---|---|--:|--:|--:|--:|---|")
    agree, everything = True, {}
    for name, prepare in works(arguments.python).items():
        if arguments.only and name not in arguments.only:
            continue
        try:
            codes = {code: run for code, run in prepare().items() if code not in arguments.skip}
        except FileNotFoundError as error:
            print(f"| {name} | | | | | | skipped, as {error.filename} is missing |")
            continue
        for code in codes.keys() & {"lagmix", "0.1.0", "direct"}:
            warm_up(codes[code])
        results = {code: Runs() for code in codes}
        for turn in range(3 * arguments.repeats):
            for code, run in codes.items():
                limit = REPEAT_BELOW if turn < arguments.repeats else QUICK
                if not results[code].failure and min(results[code].seconds, default=0) < limit:
                    run(results[code])
        agree &= report(name, results)
        everything |= {f"{name} {code}": runs for code, runs in results.items()}
    print("\n| target | measured | at most | |\n|---|--:|--:|---|", *verdicts(everything), sep="\n")
    print("The answers agree." if agree else "THE ANSWERS DIFFER.")
    return 0 if agree else 1


def warm_up(run: partial[None]) -> None:
    """Fill the cache of compiled forms, by a small part of the work where that is possible."""
    words = run.args[0]
    if "spe10.toml" in words[1] and words[0] == "sweep":
        words = ["sweep", "--mesh", "box", *words[2:]]
    shorter = ["-r", "0"] if "-r" in words else ["--max-seconds", "1"] * (words[0] == "certify")
    ours([*words, *shorter], Runs(), **run.keywords)


if __name__ == "__main__":
    sys.exit(main())
