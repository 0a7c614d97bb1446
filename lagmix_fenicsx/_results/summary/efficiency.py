"""Which method is the more accurate for its cost."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import rates
from ..comparison import METHODS, Comparison

_NAMES = ("Lagrange", "the mixed method")
# Errors and costs that differ by less than these factors count as equal.
_SAME_ERROR, _SAME_COST = 1.15, 1.3
# Solves that are quicker than this, in seconds, are timed too roughly to be ranked.
TIMEABLE = 1.0


def efficiency(rows: Sequence[Comparison], words: Mapping[str, str] | None = None) -> list[str]:
    """Sentences on the pressure and on the velocity, for which `words` may have other names."""
    lines = []
    for quantity in ("pressure", "velocity"):
        lines += _ranking(rows, quantity, name=(words or {}).get(quantity, quantity))
    if lines:
        return lines
    largest = max(rows, key=lambda row: row.dofs_mixed)
    return [
        "The true solution is not known, and the bound does not tell which method is the more "
        f"accurate. In the largest case Lagrange has {largest.dofs_lagrange:,} unknowns, and the "
        f"mixed method {largest.dofs_mixed:,}."
    ]


def _ranking(rows: Sequence[Comparison], quantity: str, name: str) -> list[str]:
    columns = [f"{quantity}_error_{method}" for method in METHODS]
    known = [row for row in rows if all(getattr(row, c) is not None for c in columns)]
    usable = [row for row in known if not any(rates.at_floor(row, c) for c in columns)]
    if not known:
        return []
    if not usable:
        return [f"{name.capitalize()}: the errors reach rounding, so no method is ranked."]
    per_unknown = _per_unknown(_fronts(usable, columns, "dofs"))
    per_second = _per_second(_fronts(usable, columns, "seconds"))
    lines = [f"{name.capitalize()}: per unknown, {per_unknown}{per_second}."]
    if quantity == "pressure":
        ratios = [
            (row.pressure_error_postprocessed or 0) / getattr(row, columns[0]) for row in usable
        ]
        lines.append(
            f"After post-processing, the error of the mixed {name} is typically "
            f"{np.median(ratios):.2g} times Lagrange's on the same mesh."
        )
    return lines


def _fronts(rows: list[Comparison], columns: list[str], cost: str) -> list[np.ndarray]:
    """By method, log cost and log error of the cases that no cheaper one beats."""
    curves = []
    for method, column in zip(METHODS, columns, strict=True):
        points = np.log(sorted((getattr(r, f"{cost}_{method}"), getattr(r, column)) for r in rows))
        curves.append(points[points[:, 1] <= np.minimum.accumulate(points[:, 1])].T)
    return curves


def _per_unknown(curves: list[np.ndarray]) -> str:
    """Which method has the smaller error at equal cost."""
    low, high = max(curve[0, 0] for curve in curves), min(curve[0, -1] for curve in curves)
    if low > high + np.log(_SAME_COST):
        return _apart(curves)
    first, second = (np.interp(np.linspace(low, high, 20), *curve).mean() for curve in curves)
    ratio = np.exp(abs(first - second))
    if ratio < _SAME_ERROR:
        return "the methods are about equally accurate"
    return f"{_NAMES[int(second < first)]} is {ratio:.1f} times more accurate"


def _per_second(curves: list[np.ndarray]) -> str:
    """A clause on which method reaches an error sooner, unless that is timing noise."""
    if max(curve[0, -1] for curve in curves) < np.log(TIMEABLE):
        return ""
    finest, coarsest = max(curve[1, -1] for curve in curves), min(curve[1, 0] for curve in curves)
    if finest > coarsest + np.log(_SAME_ERROR):
        return f"; per second, {_apart(curves)}"
    levels = np.linspace(finest, (finest + coarsest) / 2, 20)
    first, second = (np.interp(-levels, -error, time).mean() for time, error in curves)
    ratio = np.exp(abs(first - second))
    if ratio < _SAME_COST:
        return "; per second, the methods are about equally accurate"
    return (
        f"; per second, {_NAMES[int(second < first)]} is ahead, "
        f"reaching the same error {ratio:.1f} times sooner"
    )


def _apart(curves: list[np.ndarray]) -> str:
    """The verdict on curves that do not overlap."""
    costs, errors = np.array([curve[:, -1] for curve in curves]).T
    cheaper, better = int(costs.argmin()), int(errors.argmin())
    if np.ptp(costs) < np.log(_SAME_COST):
        return f"{_NAMES[better]} is more accurate at about the same cost"
    if cheaper == better:
        return f"{_NAMES[cheaper]} is both cheaper and more accurate"
    return f"{_NAMES[cheaper]} is cheaper but less accurate (add refinements to rank them)"
