"""The observations in the paper's Analysis section, each checked against our numbers."""

import math
from itertools import pairwise

import numpy as np

from .._summary.results import Results
from .._summary.tables import Table
from .verdict import published

_ERRORS = ("p_err", "p_mx_err", "u_err", "u_mx_err")
_DIFFERENCES = ("p_comp", "u_comp")
# The place, in a case's key, of what stays fixed along a series.
_FIXED_ORDER, _FIXED_MESH = 0, 1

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
        """The column along refinements for each order, or along orders for each mesh."""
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
    numbers = _Numbers(results)
    if not results.inputs["published"] or len(numbers.cases) < len(published()):
        return None
    rows = [[text, "artefact" if true else "fails", why] for text, true, why in _on_errors(numbers)]
    rows += [[text, "holds" if true else "fails", why] for text, true, why in _on_the_rest(numbers)]
    note = (
        "The observations are paraphrased. Artefact: true of the printed numbers, but caused by "
        "the reference function and not by either method's accuracy."
    )
    header = ["observation", "verdict", "evidence"]
    return Table("paper-observations", "The paper's observations", header, rows, note, (0, 1, 2))


def _on_errors(numbers: _Numbers) -> list[Claim]:
    """Observations on the columns that compare with exp(x) sin(y)."""
    spreads = [float(np.ptp(line)) for line in numbers.series("p_err", _FIXED_ORDER)]
    bound = [numbers.at(k, r, "error_bound") for k, r in ((1, 0), (1, 5), (10, 0))]
    found = [
        (
            "At a fixed order, the err columns barely change with h.",
            numbers.spread(_FIXED_ORDER) < 5e-3,
            f"They change by at most {numbers.spread(_FIXED_ORDER):.3e}, while the bound at "
            f"order 1 falls {bound[0] / bound[1]:.0f}-fold.",
        ),
        (
            "They change less with h at higher orders.",
            spreads[5] < 1e-5 < spreads[1] < 1e-3 < spreads[0],
            f"p_err varies by {spreads[1]:.1e} at order 2 and {spreads[5]:.1e} at order 6.",
        ),
        (
            "At a fixed h, they barely change with the order.",
            numbers.spread(_FIXED_MESH) < 5e-3,
            f"They change by at most {numbers.spread(_FIXED_MESH):.1e}, while the bound falls "
            f"{bound[0] / bound[2]:.0f}-fold from order 1 to 10.",
        ),
    ]
    for short, name in (("p", "pressure"), ("u", "velocity")):
        ours, theirs = f"{short}_err", f"{short}_mx_err"
        true = [f"{name}_error_{method}" for method in ("lagrange", "mixed")]
        known = all(case[true[0]] is not None for case in numbers.cases.values())
        gap = abs(numbers.at(10, 1, ours) - numbers.at(10, 1, theirs))
        found += [
            (
                f"{ours} is always below {theirs}.",
                numbers.lower(ours, theirs) == len(numbers.cases),
                f"It is in {numbers.lower(ours, theirs)} of {len(numbers.cases)} cases."
                + (
                    f" Lagrange's true error is the smaller in {numbers.lower(*true)}."
                    if known
                    else ""
                ),
            ),
            (
                f"As h falls, {ours} rises and {theirs} falls.",
                numbers.falls(ours, _FIXED_ORDER, sign=-1) and numbers.falls(theirs, _FIXED_ORDER),
                "They near one limit from two sides."
                + (
                    " Both true errors fall."
                    if known and all(numbers.falls(c, _FIXED_ORDER) for c in true)
                    else ""
                ),
            ),
            (
                f"At high order, {ours} and {theirs} agree to about 1e-6.",
                gap < 2e-6,
                f"They differ by {gap:.1e} at order 10; "
                f"both are near {numbers.at(10, 1, ours):.5f}.",
            ),
        ]
    return found


def _on_the_rest(numbers: _Numbers) -> list[Claim]:
    gains = [math.log10(numbers.at(1, 0, c) / numbers.at(10, 1, c)) for c in _DIFFERENCES]
    slopes = [
        math.log2(a / b)
        for c in _DIFFERENCES
        for line in numbers.series(c, _FIXED_ORDER)
        for a, b in pairwise(line)
    ]
    limit = [numbers.at(10, 1, column) for column in ("p_err", "u_err")]
    times = [numbers.at(k, r, "seconds_mixed") for k, r in ((1, 1), (1, 5), (10, 1))]
    low, high = numbers.at(1, 5, "u_comp"), numbers.at(10, 0, "u_comp")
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
            all(numbers.falls(c, _FIXED_ORDER) for c in _DIFFERENCES),
            f"Checked on {len(slopes)} pairs of successive meshes.",
        ),
        (
            "At a fixed h, they fall with the order.",
            all(numbers.falls(c, _FIXED_MESH) for c in _DIFFERENCES),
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
