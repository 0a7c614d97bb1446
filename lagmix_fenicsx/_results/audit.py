"""Checking the guarantees of one run against each other, and against any known error."""

from dataclasses import replace

from .comparison import Comparison
from .record import CONTRADICTED, Record

# True errors come from quadrature, so they may pass a sharp bound by this share.
_QUADRATURE = 1e-3


def audited[R: Record](record: R) -> R:
    """The record with no guarantee left in it, if two of its claims cannot both be true."""
    if not (cause := _contradiction(record.rows)):
        return record
    return replace(record, rows=tuple(_withdrawn(row, CONTRADICTED + cause) for row in record.rows))


def _contradiction(rows: tuple[Comparison, ...]) -> str:
    def label(row: Comparison) -> str:
        return f"({row.order}, {row.refinements})"

    claims: dict[tuple[str, bool], list[tuple[float, float, str]]] = {}
    for row in rows:
        error = max(row.velocity_error_lagrange or 0, row.velocity_error_mixed or 0)
        if (
            row.bound_guaranteed
            and error > (1 + _QUADRATURE) * row.error_bound + 1e-9 * row.velocity_norm
        ):
            return (
                f"in the case {label(row)} the distance to the known solution exceeds the bound. "
                "Most likely exact_pressure does not solve this problem, so check the source, the "
                "boundary data and the flux between regions"
            )
        ends = {name: (output.lower, output.upper) for name, output in row.outputs.items()}
        for name, (low, high) in (
            {"the energy": (row.energy_lower, row.energy_upper)} | ends
        ).items():
            if low is not None and high is not None:
                claims.setdefault((name, row.shape == "drawn"), []).append((low, high, label(row)))
    for (name, _), intervals in claims.items():
        highest, lowest = max(intervals), min(intervals, key=lambda interval: interval[1])
        if highest[0] > lowest[1]:
            return (
                f"the intervals for {name} in the cases {lowest[2]} and {highest[2]} do not "
                "overlap. Unless the stored results were changed, this is a fault of the program; "
                "please report it with the case file"
            )
    return ""


def _withdrawn(row: Comparison, note: str) -> Comparison:
    outputs = {
        name: replace(output, lower=None, upper=None, guaranteed=False, note=note)
        for name, output in row.outputs.items()
    }
    return replace(
        row,
        bound_guaranteed=False,
        bound_note=note,
        energy_lower=None,
        energy_upper=None,
        outputs=outputs,
    )
