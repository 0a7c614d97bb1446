"""The observations in the paper's Analysis section, each checked against our numbers."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._results.results import Results
from .._results.summary.table import Table
from .verdict import published

_ERRORS = ("p_err", "p_mx_err", "u_err", "u_mx_err")
_DIFFERENCES = ("p_comp", "u_comp")
# The place, in a case's key, of what stays fixed along a series.
_FIXED_ORDER, _FIXED_MESH = 0, 1

HOLDS, OF_THE_TABLE, DOES_NOT_HOLD = "holds", "holds for the table", "does not hold"


class _Claim(NamedTuple):
    observation: str
    is_true: bool
    evidence: str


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

    def steps(self, column: str, fixed: int) -> list[tuple[float, float]]:
        """Each value of a series with the one that follows it."""
        return [pair for line in self.series(column, fixed) for pair in pairwise(line)]

    def falls(self, column: str, fixed: int) -> bool:
        return all(after < before for before, after in self.steps(column, fixed))

    def rises(self, column: str, fixed: int) -> bool:
        return all(after > before for before, after in self.steps(column, fixed))

    def spread(self, fixed: int) -> float:
        """The most by which an err column changes along a series."""
        return max(float(np.ptp(line)) for column in _ERRORS for line in self.series(column, fixed))

    def lower(self, first: str, second: str) -> int:
        """In how many cases the first column is below the second."""
        return sum(case[first] < case[second] for case in self.cases.values())


def claims(results: Results) -> Table | None:
    """A verdict on each observation, if all 32 cases are there."""
    numbers = _Numbers(results)
    if not results.inputs["published"] or len(numbers.cases) < len(published()):
        return None
    on_errors = [*_on_variation(numbers), *_on_methods(numbers, "pressure")]
    on_errors += _on_methods(numbers, "velocity")
    rows = [_row(claim, if_true=HOLDS) for claim in _on_differences(numbers)]
    rows += [_row(claim, if_true=OF_THE_TABLE) for claim in on_errors]
    rows += [_row(claim, if_true=HOLDS) for claim in _on_time_and_limit(numbers)]
    note = (
        f'The observations are paraphrased. "{OF_THE_TABLE.capitalize()}" means that it describes '
        "the published numbers correctly, but that these measure the distance to exp(x) sin(y), "
        "so it says nothing about either method's accuracy."
    )
    return Table(
        name="paper-observations",
        title="The paper's observations",
        header=["observation", "verdict", "evidence"],
        rows=rows,
        note=note,
        text=(0, 1, 2),
    )


def _row(claim: _Claim, if_true: str) -> list[str]:
    return [claim.observation, if_true if claim.is_true else DOES_NOT_HOLD, claim.evidence]


def _on_differences(numbers: _Numbers) -> list[_Claim]:
    """Observations on the columns that compare the two methods."""
    gains = [math.log10(numbers.at(1, 0, c) / numbers.at(10, 1, c)) for c in _DIFFERENCES]
    steps = [step for column in _DIFFERENCES for step in numbers.steps(column, _FIXED_ORDER)]
    slowest = min(math.log2(before / after) for before, after in steps)
    refined, high_order = numbers.at(1, 5, "u_comp"), numbers.at(10, 0, "u_comp")
    return [
        _Claim(
            "The comp columns fall with h.",
            is_true=all(numbers.falls(column, _FIXED_ORDER) for column in _DIFFERENCES),
            evidence=f"Checked on {len(steps)} pairs of successive meshes.",
        ),
        _Claim(
            "At a fixed h, the comp columns fall as the order rises.",
            is_true=all(numbers.falls(column, _FIXED_MESH) for column in _DIFFERENCES),
            evidence="Checked on every pair of successive orders.",
        ),
        _Claim(
            "The comp columns tend to 0.",
            is_true=slowest > 0.5,
            evidence=f"The slowest observed rate is h^{slowest:.2f}.",
        ),
        _Claim(
            "p_comp falls faster than u_comp.",
            is_true=gains[0] > gains[1],
            evidence=f"From the first case to the last they gain {gains[0]:.1f} and "
            f"{gains[1]:.1f} digits.",
        ),
        _Claim(
            "Enough refinement matches a higher order.",
            is_true=refined <= high_order,
            evidence=f"u_comp is {refined:.2e} at order 1 with 5 refinements, and "
            f"{high_order:.2e} at order 10 with none.",
        ),
    ]


def _on_variation(numbers: _Numbers) -> list[_Claim]:
    """Observations on how little the err columns change."""
    spreads = [float(np.ptp(line)) for line in numbers.series("p_err", _FIXED_ORDER)]
    with_h, with_order = numbers.spread(_FIXED_ORDER), numbers.spread(_FIXED_MESH)
    first = numbers.at(1, 0, "error_bound")
    return [
        _Claim(
            "At a fixed order, the err columns barely change with h.",
            is_true=with_h < 5e-3,
            evidence=f"They change by at most {with_h:.3e}, while the bound at order 1 falls "
            f"{first / numbers.at(1, 5, 'error_bound'):.0f}-fold.",
        ),
        _Claim(
            "At higher orders, the err columns change less with h.",
            is_true=spreads[5] < 1e-5 < spreads[1] < 1e-3 < spreads[0],
            evidence=f"p_err varies by {spreads[1]:.1e} at order 2, and by {spreads[5]:.1e} at "
            "order 6.",
        ),
        _Claim(
            "At a fixed h, the err columns barely change with the order.",
            is_true=with_order < 5e-3,
            evidence=f"They change by at most {with_order:.1e}, while the bound falls "
            f"{first / numbers.at(10, 0, 'error_bound'):.0f}-fold from order 1 to 10.",
        ),
    ]


def _on_methods(numbers: _Numbers, quantity: str) -> list[_Claim]:
    """Observations that set Lagrange's err column for a quantity beside the mixed method's."""
    letter = "p" if quantity == "pressure" else "u"
    lagrange, mixed = f"{letter}_err", f"{letter}_mx_err"
    count, below = len(numbers.cases), numbers.lower(lagrange, mixed)
    on_ranking, on_trend = (
        f"It is in {below} of {count} cases.",
        "They near one limit from two sides.",
    )
    true_errors = [f"{quantity}_error_lagrange", f"{quantity}_error_mixed"]
    if all(case[true_errors[0]] is not None for case in numbers.cases.values()):
        on_ranking += f" Lagrange's true error is the smaller in {numbers.lower(*true_errors)}."
        if all(numbers.falls(column, _FIXED_ORDER) for column in true_errors):
            on_trend += " Both true errors fall."
    limit = numbers.at(10, 1, lagrange)
    gap = abs(limit - numbers.at(10, 1, mixed))
    return [
        _Claim(f"{lagrange} is always below {mixed}.", is_true=below == count, evidence=on_ranking),
        _Claim(
            f"As h falls, {lagrange} rises and {mixed} falls.",
            is_true=numbers.rises(lagrange, _FIXED_ORDER) and numbers.falls(mixed, _FIXED_ORDER),
            evidence=on_trend,
        ),
        _Claim(
            f"At high order, {lagrange} and {mixed} agree to about 1e-6.",
            is_true=gap < 2e-6,
            evidence=f"They differ by {gap:.1e} at order 10; both are near {limit:.5f}.",
        ),
    ]


def _on_time_and_limit(numbers: _Numbers) -> list[_Claim]:
    limits = [numbers.at(10, 1, column) for column in ("p_err", "u_err")]
    small, refined, high_order = (
        numbers.at(*case, "seconds_mixed") for case in ((1, 1), (1, 5), (10, 1))
    )
    return [
        _Claim(
            "Time grows with order and refinement.",
            is_true=small < min(refined, high_order),
            evidence=f"The mixed solve took {small:.3f} s at order 1 with 1 refinement, "
            f"{refined:.3f} s with 5, and {high_order:.3f} s at order 10 with 1.",
        ),
        _Claim(
            "The exact solution would give 1 in the err columns.",
            is_true=max(abs(limit - 1) for limit in limits) < 1e-3,
            evidence=f"The columns converge to {limits[0]:.5f} and {limits[1]:.5f}. Measured "
            "against the true solution, they would tend to 0.",
        ),
    ]
