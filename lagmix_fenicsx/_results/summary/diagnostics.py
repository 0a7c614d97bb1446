"""Sentences on the bound for the whole velocity, and on how the two methods compare."""

from .. import rates
from ..comparison import SHAPES
from ..digits import percent, upward
from ..record import Record, relative_bound
from .words import counted, word


def on_bound(results: Record) -> list[str]:
    """What the bound of the best row says."""
    best = results.best
    if best is None or results.contradictions:
        return []
    level = f"step {best.refinements}"
    if results.outcome is None:
        level = counted(best.refinements, "refinement")
    where = f"order {best.order}, {level} ({counted(best.cells, 'cell')})"
    error = f"the error in either method's {word(results, 'velocity')}"
    size = upward(best.error_bound, digits=3 if best.bound_guaranteed else 2)
    if relative_bound(best) < 1:
        size += f", or {percent(relative_bound(best))} of its norm"
    if not best.bound_guaranteed:
        return [
            f"At {where}, {error} is estimated at {size}. "
            f"This is not guaranteed: {best.bound_note}."
        ]

    if best.shape:
        where += f", {SHAPES['meshed']}"
    lines = [f"Guaranteed at {where}: {error} is at most {size}."]
    doubtful = [row for row in results.rows if not row.bound_guaranteed]
    if doubtful:
        lines.append(
            f"In {counted(len(doubtful), 'other row')} the bound is only an estimate: "
            f"{doubtful[-1].bound_note}."
        )
    return lines


def on_methods(results: Record) -> list[str]:
    """The rate of convergence, the cost of each method, and conservation."""
    if not results.rows or results.contradictions:
        return []
    if results.outcome is not None:
        return [_conservation(results)]
    from .efficiency import efficiency  # NumPy is slow to import

    ranking = efficiency(results.rows, words=results.inputs["words"])
    return [*_rate(results), *ranking, _conservation(results)]


def _conservation(results: Record) -> str:
    lagrange = max(row.mass_defect_lagrange for row in results.rows)
    mixed = max(row.mass_defect_mixed for row in results.rows)
    text = f"The mixed method balances the flow in each cell (largest imbalance {mixed:.1e})"
    if lagrange > 1e3 * mixed:
        return f"{text}; Lagrange does not ({lagrange:.1e})."
    return (
        f"{text}. Here Lagrange's cells balance too ({lagrange:.1e}), but its flow may jump from "
        "one cell to the next."
    )


def _rate(results: Record) -> list[str]:
    """A sentence on the rate of the bound, at the highest order and on the finest mesh."""
    seen = {}
    for row, found in zip(results.rows, rates.observed(results), strict=True):
        if isinstance(found.get("error_bound"), float):
            seen[row.order, row.refinements] = found["error_bound"]
    if not seen:
        return []
    order, refinements = max(seen)
    text = f"At order {order} the bound falls like h^{seen[order, refinements]:.2f}"
    theory = rates.predicted(results, order).get("velocity")
    if theory is not None:
        text += f"; theory gives h^{theory:.2f}"
        if theory < 1:
            text += ", because a singularity limits the rate at every order"
    return [f"{text}."]
