"""Certify the outside benchmarks, and print each reference value beside our interval.

Usage: mpirun -n RANKS python verify.py [CASE ...]
It fails if the interval of any step misses its reference value.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import lagmix_fenicsx as lagmix

HERE = Path(__file__).parent


class Benchmark(NamedTuple):
    """A case file, with each output's reference value and the uncertainty of that."""

    title: str
    file: str
    tolerance: float
    references: dict[str, tuple[float, float]]


def exactly(**values: float) -> dict[str, tuple[float, float]]:
    return {name: (value, 0.0) for name, value in values.items()}


ISO_2 = {"A": 7.064168, "B": 0.761294, "C": 7.897187, "D": 6.272292, "E": 0.827499}
ISO_2 |= {"F": 16.407862, "G": 16.333557, "H": 16.767171, "I": 18.333665, "heat_flow": 9.4914478}
# The standard's flows follow from its conductances, so their rounding counts times the 5, 15 and
# 20 K between the rooms and the outside. Its temperatures come from a coarser grid.
ISO_3 = {
    "alpha": (46.09, 0.0125),
    "beta": (13.89, 0.01),
    "gamma": (59.98, 0.0175),
    "coldest_alpha": (11.32, 0.01),
    "coldest_beta": (11.11, 0.01),
}
CONDUCTANCES = {"L[alpha,beta]": 2.094, "L[alpha,gamma]": 1.781, "L[beta,gamma]": 1.624}
BENCHMARKS = [
    Benchmark(
        "NAFEMS T4",
        "cases/nafems-t4",
        1e-3,
        {"temperature": (18.253756537134, 1e-12), "inflow": (10287.949164, 5e-7)},
    ),
    Benchmark(
        "ISO 10211, case 2",
        "../examples/thermal-bridge",
        1e-3,
        {name: (value, 5e-7) for name, value in ISO_2.items()},
    ),
    Benchmark("ISO 10211, case 3", "cases/iso-10211-3", 1e-3, ISO_3),
    Benchmark(
        "ISO 10211, case 3",
        "cases/iso-10211-3-conductances",
        1e-3,
        {name: (value, 5e-4) for name, value in CONDUCTANCES.items()},
    ),
    Benchmark(
        "ISO 10211, case 4",
        "cases/iso-10211-4",
        1e-3,
        {"heat_flow": (0.540, 5e-4), "warmest": (0.805, 5e-3)},
    ),
    Benchmark("Half-way sheet pile", "cases/sheet-pile", 1e-3, exactly(flow_rate=0.5)),
    Benchmark(
        "Half-way sheet pile", "cases/exit-gradient", 1e-4, {"exit_gradient": (0.5990701174, 5e-11)}
    ),
    Benchmark(
        "Square coaxial line",
        "../examples/capacitor",
        1e-8,
        {"capacitance": (8.8541878188 * 10.2340925693681, 1e-12)},
    ),
    Benchmark("Disc", "cases/disc", 1e-4, exactly(torsion_constant=math.pi / 2)),
    Benchmark("Tube", "cases/tube", 1e-4, exactly(torsion_constant=7.5 * math.pi)),
    Benchmark("I-beam", "../examples/i-beam", 1e-8, {"J": (68461.9996, 5e-5)}),
    Benchmark("Ring", "cases/ring", 1e-4, exactly(flow_rate=2 * math.pi / math.log(2))),
    Benchmark("Spherical shell", "cases/shell", 1e-2, exactly(flow_rate=8 * math.pi)),
    Benchmark("Sphere", "cases/sphere", 1e-6, exactly(centre=1 / 6, flow=4 * math.pi / 3)),
    Benchmark(
        "Disc in a spheroid", "cases/spheroid", 1e-6, exactly(flow=4 * math.pi / math.atan(0.75))
    ),
    Benchmark(
        "Thiem's well",
        "cases/thiem",
        1e-6,
        exactly(flow=0.04 * math.pi / math.log(1000), piezometer=-2 / 3),
    ),
    Benchmark(
        "Cooled rod", "cases/rod", 1e-6, exactly(centre=71.25, surface=70, loss=10 * math.pi)
    ),
]


def holds(output: lagmix.Output, value: float, uncertainty: float) -> bool:
    assert output.lower is not None and output.upper is not None
    return output.lower - uncertainty <= value <= output.upper + uncertainty


def rows_of(benchmark: Benchmark) -> Iterator[tuple[str, bool]]:
    """A line of the table for each output, and whether it agrees."""
    problem = lagmix.load_problem(HERE / f"{benchmark.file}.toml")
    out = Path("results/verify", Path(benchmark.file).name)
    options = {"out": out, "overwrite": True, "figures": False, "check": True}
    results = lagmix.certify(problem, benchmark.tolerance, **options)
    # A step that is for the meshed shape claims nothing about the drawing.
    steps = [row for row in results.rows if row.shape != "meshed"]
    for name, (value, uncertainty) in benchmark.references.items():
        best = results.best.outputs[name]
        claims = [row.outputs[name] for row in steps if row.outputs[name].guaranteed]
        if best.place:  # An earlier step may have found another place.
            claims = [output for output in claims if output.place == best.place]
        agrees = results.ok and best.guaranteed and bool(claims)
        agrees &= all(holds(output, value, uncertainty) for output in claims)
        ours = repr(best).removeprefix("Output(").removeprefix("in ").removesuffix(")")
        reference = f"{value:.14g}"
        if uncertainty > 1e-11 * abs(value):
            reference += f" ± {uncertainty:g}"
        cells = [benchmark.title, name, reference, ours, "yes" if agrees else "NO"]
        cells.append(results.check.outputs[name].status)
        yield f"| {' | '.join(cells)} |", agrees


def say(line: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


def main() -> int:
    say("| Benchmark | Output | Reference | Ours | Agrees | Checker |\n|---|---|--:|---|---|---|")
    passed = True
    for benchmark in BENCHMARKS:
        if not sys.argv[1:] or Path(benchmark.file).name in sys.argv[1:]:
            for line, agrees in rows_of(benchmark):
                say(line)
                passed &= agrees
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
