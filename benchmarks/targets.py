"""What the package aims for, and whether one run of the benchmarks met it."""

import statistics
from collections.abc import Iterator

from timing import Runs

# A work and code, the work and code with which its time is compared, and the most of that ratio.
RATIOS = [
    ("paper lagmix", "paper ngsolve", 0.5),
    ("paper empty-cache", "paper ngsolve", 2),
    ("paper with-report", "paper ngsolve", 2),
    ("star-1-7 lagmix", "star-1-7 ngsolve", 0.4),
    ("disc-3 lagmix", "disc-3 ngsolve", 0.6),
    ("certify-star lagmix", "certify-star ngsolve", 1.5),
    ("certify-fichera lagmix", "certify-fichera 0.1.0", 1 / 3),
    ("certify-fichera lagmix", "fichera-finer 0.1.0", 1 / 3),
    ("certify-spe10 lagmix", "certify-spe10 0.1.0", 1 / 4),
    ("spe10-kx lagmix", "spe10-ten lagmix", 12),
    ("spe10-kz lagmix", "spe10-ten lagmix", 12),
]
ITERATIONS = {"spe10-ten lagmix": 60, "electrode lagmix": 60}
MEBIBYTES = {"spe10-kx lagmix": 8192, "spe10-kz lagmix": 8192}


def verdicts(results: dict[str, Runs]) -> Iterator[str]:
    """A table row for each target whose codes ran. One that stopped short has met nothing."""
    ran = {name: runs for name, runs in results.items() if runs.seconds}

    def row(name: str, what: str, value: float, limit: float) -> str:
        met = value <= limit and not ran[name].short and not ran[name].failure
        return f"| {name}, {what} | {value:.4g} | {limit:.4g} | {'met' if met else 'MISSED'} |"

    for name, other, limit in RATIOS:
        if {name, other} <= ran.keys():
            ours, theirs = (statistics.median(ran[key].seconds) for key in (name, other))
            yield row(name, f"against {other}", ours / theirs, limit)
    for name in sorted(ITERATIONS.keys() & ran.keys()):
        yield row(name, "iterations", ran[name].iterations, ITERATIONS[name])
    for name in sorted(MEBIBYTES.keys() & ran.keys()):
        yield row(name, "MiB", max(ran[name].mebibytes), MEBIBYTES[name])
