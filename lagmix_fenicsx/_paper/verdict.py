"""Our numbers beside the published ones.

`published.csv` holds the table of Appendix B of F. Cruz, "Comparing Lagrange and Mixed finite
element methods using MFEM library".
"""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .._summary.results import Results
from .._summary.tables import Table

_PRINTED = "seven printed digits, and a mesh file with six"
TOLERANCES = {
    "h": (1e-5, "six printed digits, and a mesh file with six"),
    "p_comp": (5e-3, "a small difference, and the paper's MINRES stopped at 1e-6"),
    "p_err": (2e-6, _PRINTED),
    "p_mx_err": (2e-6, _PRINTED),
    "u_comp": (1e-4, "the paper's MINRES stopped at 1e-6, and its mesh file has six digits"),
    "u_err": (2e-6, _PRINTED),
    "u_mx_err": (2e-6, _PRINTED),
}
WHY_NEAR_ONE = (
    'The paper\'s "error" columns stay near 1 because they measure the distance to exp(x) sin(y), '
    "which does not solve its problem."
)


@dataclass(frozen=True)
class Check:
    """One published number and ours."""

    order: int
    refinements: int
    column: str
    published: float
    ours: float

    @property
    def deviation(self) -> float:
        return abs(self.ours / self.published - 1)

    @property
    def agrees(self) -> bool:
        return self.deviation <= TOLERANCES[self.column][0]


@cache
def published() -> dict[tuple[int, int], dict[str, float]]:
    """The paper's table, by order and refinements."""
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        return {
            (int(row["order"]), int(row["refinements"])): {c: float(row[c]) for c in TOLERANCES}
            for row in csv.DictReader(file)
        }


def checks(results: Results) -> list[Check]:
    """Every published number for which the results have one of ours."""
    if not results.inputs["published"]:
        return []
    found = []
    for row in results.rows:
        if row.paper:
            for column, value in published().get((row.order, row.refinements), {}).items():
                found.append(
                    Check(
                        row.order, row.refinements, column, published=value, ours=row.paper[column]
                    )
                )
    return found


def summary(found: list[Check]) -> str:
    """The verdict in one line."""
    total, wrong = len(published()) * len(TOLERANCES), [c for c in found if not c.agrees]
    others = f" (the other {total - len(found)} were not computed)" if len(found) < total else ""
    if not wrong:
        return f"Reproduced: all {len(found)} published numbers agree within tolerance{others}."
    first = wrong[0]
    return (
        f"MISMATCH: {len(wrong)} of {len(found)} published numbers differ, first {first.column} at "
        f"order {first.order}, refinements {first.refinements}: {first.ours:.7g} against "
        f"{first.published:.7g}."
    )


def tolerances(found: list[Check]) -> Table:
    """For each column, the largest deviation beside the tolerance and its reason."""
    rows = [
        [
            column,
            f"{max(c.deviation for c in found if c.column == column):.1e}",
            f"{limit:.0e}",
            why,
        ]
        for column, (limit, why) in TOLERANCES.items()
    ]
    header = ["column", "deviation", "tolerance", "reason for the tolerance"]
    note = "The largest relative deviation in each column. verdict.csv has every number."
    return Table("paper-tolerances", "Our numbers against the paper's", header, rows, note, (0, 3))


def side_by_side(found: list[Check]) -> Table:
    """Each published row above ours."""
    rows = []
    for start in range(0, len(found), len(TOLERANCES)):
        case = found[start : start + len(TOLERANCES)]
        rows.append(
            [
                str(case[0].order),
                str(case[0].refinements),
                "paper",
                *(f"{c.published:.6e}" for c in case),
            ]
        )
        rows.append(["", "", "ours", *(f"{c.ours:.6e}{'' if c.agrees else ' !'}" for c in case)])
    note = "!: outside the tolerance." if not all(check.agrees for check in found) else ""
    return Table(
        "paper", "The published table and ours", ["k", "r", "", *TOLERANCES], rows, note, (2,)
    )


def files(results: Results) -> dict[str, list[list[object]]]:
    """The rows of `paper.csv` and `verdict.csv`, where there are any."""
    ours: list[list[object]] = [
        [row.order, row.refinements, *(row.paper[column] for column in TOLERANCES)]
        for row in results.rows
        if row.paper
    ]
    compared: list[list[object]] = [
        [*vars(c).values(), c.deviation, TOLERANCES[c.column][0], c.agrees, TOLERANCES[c.column][1]]
        for c in checks(results)
    ]
    names = ["column", "published", "ours", "deviation", "tolerance", "agrees", "reason"]
    tables = {"paper.csv": (list(TOLERANCES), ours), "verdict.csv": (names, compared)}
    return {
        name: [["order", "refinements", *head], *rows]
        for name, (head, rows) in tables.items()
        if rows
    }
