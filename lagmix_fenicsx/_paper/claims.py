"""The observations in the paper's Analysis section, each checked against our numbers."""

import math
from itertools import pairwise

import numpy as np

from .._summary.results import Results
from .._summary.tables import Table
from .verdict import published

_ERRORS = ("p_err", "p_mx_err", "u_err", "u_mx_err")
_DIFFERENCES = ("p_comp", "u_comp")

type Claim = tuple[str, bool, str]


class _Numbers:
    """Our values of the paper's columns, and of our own, on the paper's 32 cases."""

    def __init__(self, results: Results):
        self.cases = {
            (row.order, row.refinements): vars(row) | row.paper
            for row in results.rows
            if row.paper and (row.order, row.refinements) in published()
        }

    def at(self, order: int, refinements: int, column: str) -> float:
        return float(self.cases[order, refinements][column])

    def series(self, column: str, fixed: int) -> list[list[float]]:
        """The column along refinements for each order (fixed = 0), or along orders (1)."""
        keys = sorted(self.cases)
        return [
            [self.cases[key][column] for key in keys if key[fixed] == value]
            for value in sorted({key[fixed] for key in keys})
        ]

    def falls(self, column: str, fixed: int, sign: int = 1) -> bool:
        return all(
            sign * (a - b) > 0 for line in self.series(column, fixed) for a, b in pairwise(line)
        )

    def spread(self, fixed: int) -> float:
        return max(float(np.ptp(line)) for column in _ERRORS for line in self.series(column, fixed))

    def lower(self, first: str, second: str) -> int:
        return sum(case[first] < case[second] for case in self.cases.values())


def claims(results: Results) -> Table | None:
    """A verdict on each observation, if all 32 cases are there."""
    n = _Numbers(results)
    if not results.inputs["published"] or len(n.cases) < len(published()):
        return None
    rows = [[text, "artefact" if true else "fails", why] for text, true, why in _on_errors(n)]
    rows += [[text, "holds" if true else "fails", why] for text, true, why in _on_the_rest(n)]
    note = (
        "The observations are paraphrased. Artefact: true of the printed numbers, but caused by "
        "the reference function and not by either method's accuracy."
    )
    header = ["observation", "verdict", "evidence"]
    return Table("paper-observations", "The paper's observations", header, rows, note, (0, 1, 2))


def _on_errors(n: _Numbers) -> list[Claim]:
    """Observations on the columns that compare with exp(x) sin(y)."""
    spreads = [float(np.ptp(line)) for line in n.series("p_err", 0)]
    bound = [n.at(k, r, "error_bound") for k, r in ((1, 0), (1, 5), (10, 0))]
    found = [
        (
            "At a fixed order, the err columns barely change with h.",
            n.spread(0) < 5e-3,
            f"They change by at most {n.spread(0):.3e}, while the bound at order 1 falls "
            f"{bound[0] / bound[1]:.0f}-fold.",
        ),
        (
            "They change less with h at higher orders.",
            spreads[5] < 1e-5 < spreads[1] < 1e-3 < spreads[0],
            f"p_err varies by {spreads[1]:.1e} at order 2 and {spreads[5]:.1e} at order 6.",
        ),
        (
            "At a fixed h, they barely change with the order.",
            n.spread(1) < 5e-3,
            f"They change by at most {n.spread(1):.1e}, while the bound falls "
            f"{bound[0] / bound[2]:.0f}-fold from order 1 to 10.",
        ),
    ]
    for short, name in (("p", "pressure"), ("u", "velocity")):
        ours, theirs = f"{short}_err", f"{short}_mx_err"
        true = [f"{name}_error_{method}" for method in ("lagrange", "mixed")]
        known = all(case[true[0]] is not None for case in n.cases.values())
        gap = abs(n.at(10, 1, ours) - n.at(10, 1, theirs))
        found += [
            (
                f"{ours} is always below {theirs}.",
                n.lower(ours, theirs) == len(n.cases),
                f"It is in {n.lower(ours, theirs)} of {len(n.cases)} cases."
                + (f" Lagrange's true error is the smaller in {n.lower(*true)}." if known else ""),
            ),
            (
                f"As h falls, {ours} rises and {theirs} falls.",
                n.falls(ours, 0, -1) and n.falls(theirs, 0),
                "They near one limit from two sides."
                + (" Both true errors fall." if known and all(n.falls(c, 0) for c in true) else ""),
            ),
            (
                f"At high order, {ours} and {theirs} agree to about 1e-6.",
                gap < 2e-6,
                f"They differ by {gap:.1e} at order 10; both are near {n.at(10, 1, ours):.5f}.",
            ),
        ]
    return found


def _on_the_rest(n: _Numbers) -> list[Claim]:
    gains = [math.log10(n.at(1, 0, c) / n.at(10, 1, c)) for c in _DIFFERENCES]
    slopes = [
        math.log2(a / b) for c in _DIFFERENCES for line in n.series(c, 0) for a, b in pairwise(line)
    ]
    limit = [n.at(10, 1, column) for column in ("p_err", "u_err")]
    times = [n.at(k, r, "seconds_mixed") for k, r in ((1, 1), (1, 5), (10, 1))]
    low, high = n.at(1, 5, "u_comp"), n.at(10, 0, "u_comp")
    return [
        (
            "The exact solution would give 1 in the err columns.",
            max(abs(value - 1) for value in limit) < 1e-3,
            f"The columns converge to {limit[0]:.5f} and {limit[1]:.5f}. A relative error would "
            "tend to 0.",
        ),
        (
            "Time grows with order and refinement.",
            times[0] < min(times[1:]),
            "The mixed solve took {:.3f} s at (k, r) = (1, 1), {:.3f} s at (1, 5) and {:.3f} s "
            "at (10, 1).".format(*times),
        ),
        (
            "The comp columns fall with h.",
            all(n.falls(c, 0) for c in _DIFFERENCES),
            f"Checked on {len(slopes)} pairs of successive meshes.",
        ),
        (
            "At a fixed h, they fall with the order.",
            all(n.falls(c, 1) for c in _DIFFERENCES),
            "Checked on every pair of successive orders.",
        ),
        (
            "They tend to 0.",
            min(slopes) > 0.5,
            f"The slowest observed rate is h^{min(slopes):.2f}.",
        ),
        (
            "p_comp falls faster than u_comp.",
            gains[0] > gains[1],
            f"From the first case to the last they gain {gains[0]:.1f} and {gains[1]:.1f} digits.",
        ),
        (
            "Enough refinement matches a higher order.",
            low <= high,
            f"u_comp is {low:.2e} at order 1 with 5 refinements, and {high:.2e} at order 10 with "
            "none.",
        ),
    ]
