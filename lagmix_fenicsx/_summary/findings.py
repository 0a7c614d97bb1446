"""What the numbers say, in plain words."""

from .._results import rates
from .._results.comparison import METHODS, Comparison
from .._results.digits import certain, interval, upward
from .._results.record import OUTCOMES, Record, relative_bound
from .efficiency import efficiency


def findings(results: Record) -> list[str]:
    """Sentences on the bound, the accuracy and cost of the methods, and conservation."""
    lines = [
        f"Order {f.order}, {_step(results)} {f.refinements} failed: {f.cause}."
        for f in results.failures
    ]
    best = results.best
    if best is None:
        return [*lines, "No case has finished."]
    if results.outcome is not None:
        missed = "" if results.outcome == "reached" else "; this is the best result so far"
        lines.append(f"{OUTCOMES[results.outcome]}{missed}. The request was {results.tolerance:g}.")
    lines += _statement(results, best)
    lines += _contradictions(results)
    if results.outcome is None:
        lines += _rate(results) + efficiency(results.rows)
    defects = [max(getattr(row, f"mass_defect_{m}") for row in results.rows) for m in METHODS]
    lagrange = f"Lagrange does not ({defects[0]:.1e})"
    if defects[0] <= 1e3 * defects[1]:
        lagrange = (
            f"here Lagrange's cells balance too ({defects[0]:.1e}), but its flow may jump from "
            "one to the next"
        )
    lines.append(
        f"The mixed method conserves mass in each cell (largest imbalance {defects[1]:.1e}); "
        f"{lagrange}."
    )
    return lines


def _step(results: Record) -> str:
    return "refinements" if results.outcome is None else "step"


def _statement(results: Record, row: Comparison) -> list[str]:
    where = f"order {row.order}, {_step(results)} {row.refinements} ({row.cells:,} cells)"
    size = upward(row.error_bound)
    if relative_bound(row) < 1:
        size += f", or {upward(relative_bound(row))} of the velocity's norm"
    if not row.bound_guaranteed:
        return [
            f"At {where} the velocity error is estimated at {size}. "
            f"This is not guaranteed: {row.bound_note}."
        ]
    lines = [f"Guaranteed at {where}: the velocity error of either method is at most {size}."]
    if row.energy_lower is not None and row.energy_upper is not None:
        for name, factor in ({"true energy": 1.0} | results.inputs["meanings"]).items():
            low, high = row.energy_lower * factor, row.energy_upper * factor
            digits = certain(low, high)
            rounded = f", so it rounds to {digits}" if digits else ""
            unit = (
                " per unit thickness"
                if name == "flow rate" and results.inputs["dimension"] == 2
                else ""
            )
            lines.append(f"The {name}{unit} lies in {interval(low, high)}{rounded}.")
    doubtful = [other for other in results.rows if not other.bound_guaranteed]
    if doubtful:
        lines.append(
            f"In {len(doubtful)} other row(s) the bound is an estimate: {doubtful[-1].bound_note}."
        )
    return lines


def _contradictions(results: Record) -> list[str]:
    for row in results.rows:
        errors = (row.velocity_error_lagrange or 0, row.velocity_error_mixed or 0)
        if row.bound_guaranteed and max(errors) > 1.01 * row.error_bound + 1e-9 * row.velocity_norm:
            return [
                "Warning: the distance to exact_pressure exceeds the guaranteed bound, so it does "
                "not solve this problem and the error columns are no errors. Check the source, "
                "the boundary data and the flux between regions."
            ]
    return []


def _rate(results: Record) -> list[str]:
    seen = [
        (row, rate)
        for row, found in zip(results.rows, rates.observed(results), strict=True)
        if isinstance(rate := found.get("error_bound"), float)
    ]
    if not seen:
        return []
    row, rate = max(seen, key=lambda pair: (pair[0].order, pair[0].refinements))
    theory = rates.predicted(results, row.order).get("velocity")
    text = f"At order {row.order} the bound falls like h^{rate:.2f}"
    if theory is None:
        return [text + "."]
    capped = ", a cap that a singularity sets for every order" if theory < 1 else ""
    return [f"{text}; theory gives h^{theory:.2f}{capped}."]
