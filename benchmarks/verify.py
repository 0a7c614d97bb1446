"""Certify the outside benchmarks, and print each reference value beside our interval.

Usage: mpirun -n RANKS python verify.py   fails if the interval of any step misses its reference.
"""

import math
import sys
from pathlib import Path

from mpi4py import MPI

import lagmix_fenicsx as lagmix

HERE = Path(__file__).parent
ISO_2 = {"A": 7.064168, "B": 0.761294, "C": 7.897187, "D": 6.272292, "E": 0.827499}
ISO_2 |= {"F": 16.407862, "G": 16.333557, "H": 16.767171, "I": 18.333665, "heat_flow": 9.4914478}
# By case file: its title, the tolerance, and each output's reference value with its uncertainty.
CASES = {
    "cases/nafems-t4": (
        "NAFEMS T4",
        1e-3,
        {"temperature": (18.253756537134, 1e-12), "inflow": (10287.949164, 5e-7)},
    ),
    "../examples/thermal-bridge": (
        "ISO 10211, case 2",
        1e-3,
        {k: (v, 5e-7) for k, v in ISO_2.items()},
    ),
    "cases/iso-10211-4": (
        "ISO 10211, case 4",
        1e-3,
        {"heat_flow": (0.540, 5e-4), "temperature": (0.805, 5e-3)},
    ),
    "cases/sheet-pile": ("Half-way sheet pile", 1e-3, {"flow_rate": (0.5, 0)}),
    "../examples/capacitor": (
        "Square coaxial line",
        1e-8,
        {"capacitance": (8.8541878188 * 10.2340925693681, 1e-12)},
    ),
    "cases/disc": ("Disc", 1e-4, {"torsion_constant": (math.pi / 2, 0)}),
    "cases/tube": ("Tube", 1e-4, {"torsion_constant": (7.5 * math.pi, 0)}),
    "../examples/i-beam": ("I-beam", 1e-4, {"torsion_constant": (68461.9996, 5e-5)}),
    "cases/ring": ("Ring", 1e-4, {"flow_rate": (2 * math.pi / math.log(2), 0)}),
    "cases/shell": ("Spherical shell", 1e-2, {"flow_rate": (8 * math.pi, 0)}),
}


def holds(output: lagmix.Output, value: float, uncertainty: float) -> bool:
    if output.lower is None or output.upper is None:
        return abs(output.value - value) <= uncertainty
    return output.lower - uncertainty <= value <= output.upper + uncertainty


def main() -> int:
    lines, passed = (
        ["| Benchmark | Output | Reference | Ours | Agrees |", "|---|---|--:|---|---|"],
        True,
    )
    for file, (title, tolerance, references) in CASES.items():
        results = lagmix.certify(lagmix.load_problem(HERE / f"{file}.toml"), tolerance)
        for name, (value, uncertainty) in references.items():
            best, steps = results.best.outputs[name], [row.outputs[name] for row in results.rows]
            claims = [best, *(output for output in steps if output.guaranteed)]
            agrees = results.ok and all(holds(output, value, uncertainty) for output in claims)
            ours = repr(best)[10:-1] if best.guaranteed else f"{best.value:.4g}, an estimate"
            lines.append(
                f"| {title} | {name} | {value:.14g} | {ours} | {'yes' if agrees else 'NO'} |"
            )
            passed &= agrees
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
