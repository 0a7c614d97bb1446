"""Observed and predicted rates of convergence."""

import math

from .comparison import Comparison
from .record import Record

COLUMNS = (
    "pressure_difference",
    "velocity_difference",
    "error_bound",
    "pressure_error_lagrange",
    "pressure_error_mixed",
    "pressure_error_postprocessed",
    "velocity_error_lagrange",
    "velocity_error_mixed",
)
FLOOR = "floor"
_ROUNDING = 3e-12


def at_floor(row: Comparison, column: str) -> bool:
    """Whether a value is so small that rounding may dominate it."""
    if column.startswith("pressure"):
        return bool(getattr(row, column) <= _ROUNDING * row.pressure_norm)
    noise = row.bound_terms.get("rounding", 0)
    return bool(getattr(row, column) <= max(_ROUNDING * row.velocity_norm, 100 * noise))


def observed(results: Record) -> list[dict[str, float | str]]:
    """For each row, its rates against the previous row of its order, or `FLOOR`.

    A rate is the power of h. Under adaptive refinement, h stands for unknowns^(-1/dimension).
    """
    found: list[dict[str, float | str]] = []
    for before, row in zip((None, *results.rows), results.rows, strict=False):
        found.append({})
        if before is None or before.order != row.order:
            continue
        span = (row.refinements - before.refinements) * math.log(2)
        if results.tolerance is not None:
            span = math.log(row.dofs_mixed / before.dofs_mixed) / results.inputs["dimension"]
        for column in COLUMNS:
            old, new = getattr(before, column), getattr(row, column)
            if old is not None and new is not None and span > 0:
                flat = at_floor(before, column) or at_floor(row, column)
                found[-1][column] = FLOOR if flat else math.log(old / new) / span
    return found


def predicted(results: Record, order: int) -> dict[str, float]:
    """The rates that theory gives for "velocity", "pressure_lagrange" and "pressure_mixed"."""
    if results.tolerance is not None:
        return {"velocity": order} if results.inputs["dimension"] == 2 else {}
    regularity = results.inputs["regularity"]
    if regularity is None:
        return {}
    exponent = math.inf if regularity == "smooth" else regularity
    velocity = min(order, exponent)
    pressure = velocity + min(1, exponent)
    rates = {"velocity": velocity, "pressure_lagrange": pressure}
    return rates | {"pressure_mixed": min(order, pressure)}
