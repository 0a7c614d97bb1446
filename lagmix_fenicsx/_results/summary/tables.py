"""The tables of a run's numbers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .. import rates
from ..comparison import SHAPES, Comparison
from ..digits import interval, percent, upward
from ..record import Record, relative_bound
from .answers import QuotedAnswer, compared, of_row, quoted
from .table import Table
from .words import heading, unit, word

# More outputs than this, side by side, do not fit in a terminal.
_MOST_COLUMNS = 3
# For each true error: the headings of its columns, and the rate that theory gives for each.
_TRUE_ERRORS = {
    "velocity": {"lagrange": ("Lagrange", "velocity"), "mixed": ("mixed", "velocity")},
    "pressure": {
        "lagrange": ("Lagrange", "pressure_lagrange"),
        "mixed": ("mixed", "pressure_mixed"),
        "postprocessed": ("post-proc.", "pressure_lagrange"),
    },
}


def tables(results: Record) -> list[Table]:
    """All tables that have content."""
    found = [
        answers(results),
        overview(results),
        *(true_errors(results, quantity) for quantity in _TRUE_ERRORS),
        cost(results),
        flows(results),
    ]
    return [table for table in found if table.rows]


def _key_header(results: Record) -> list[str]:
    return ["k", "r" if results.outcome is None else "step"]


def _key_note(results: Record) -> str:
    return "k: order. r: refinements." if results.outcome is None else "k: order."


def _key(row: Comparison) -> list[str]:
    return [str(row.order), str(row.refinements)]


def _rate(value: float | str | None) -> str:
    return f"{value:.2f}" if isinstance(value, float | int) else value or ""


def answers(results: Record) -> Table:
    """Each output of the best row, with its unit and what is guaranteed."""
    rows = []
    for answer in quoted(results).values():
        output, value = answer.output, answer.value
        if output.guaranteed:
            known = ", ".join(
                filter(None, [f"Guaranteed to lie in {answer.interval}", output.note])
            )
            known = f"{known}. {answer.gap_remark}".strip()
        elif output.is_unbounded:
            known = f"No value can be given: {output.note}."
        else:
            value = f"about {value}"
            known = (
                f"An estimate: {output.note}. Lagrange gives {output.lagrange:.6g}, and the mixed "
                f"method {output.mixed:.6g}."
            )
        rows.append([answer.title, value, answer.unit, known])
    return Table(
        name="answers",
        title="Answers",
        header=["quantity", "value", "unit", "what is known"],
        rows=rows,
        text=(0, 2, 3),
    )


def _cell(answer: QuotedAnswer | None, notes: list[str]) -> str:
    """An answer in a table of many. What must be said of it is added to the notes."""
    if answer is None:
        return ""
    output = answer.output
    if not output.guaranteed:
        notes.append(f"*: only an estimate, because {output.note}.")
        return f"{answer.value} *"
    notes.append(f"Each ± is guaranteed {answer.shape}".strip() + ".")
    if output.place:
        notes.append(f"{answer.title} is taken at the place that was found; no other is bounded.")
    elif answer.remark:
        notes.append(f"{answer.title} is taken {answer.remark}.")
    return answer.value


def answers_by_case(results: Record) -> Table:
    """The first few outputs in each case of a sweep."""
    shown = dict(list(quoted(results).items())[:_MOST_COLUMNS])
    rows, notes = [], [_key_note(results)]
    for row in results.rows:
        own = of_row(results, row)
        rows.append([*_key(row), f"{row.cells:,}", *(_cell(own[name], notes) for name in shown)])
    titles = [heading(answer.title, answer.unit) for answer in shown.values()]
    return Table(
        name="cases",
        title="Outputs in each case",
        header=[*_key_header(results), "cells", *titles],
        rows=rows,
        note=" ".join(dict.fromkeys(notes)),
    )


def parameter_study(runs: Mapping[str, Record], varied: list[str], with_names: bool) -> Table:
    """The outputs of several runs against their parameters, and the extremes of each output."""
    by_run = [compared(run) for run in runs.values()]
    titles = {name: heading(a.title, a.unit) for own in by_run for name, a in own.items()}
    keys = ["variant", *varied] if with_names or not varied else varied
    rows, notes = [], list[str]()
    for (variant, run), own in zip(runs.items(), by_run, strict=True):
        values = [f"{run.inputs['parameters'][name]:g}" for name in varied]
        values = [variant, *values][-len(keys) :]
        if not run.ok:
            values[0] += " !"
            notes.append("!: this run fell short; its own report says why.")
        rows.append([*values, *(_cell(own.get(name), notes) for name in titles)])
    picks = {"least": min, "greatest": max} if len(runs) > 1 else {}
    for label, pick in picks.items():
        extremes = [_extreme([own.get(name) for own in by_run], pick) for name in titles]
        rows.append([label, *[""] * (len(keys) - 1), *(_cell(each, notes) for each in extremes)])
    return Table(
        name="study",
        title="Answers of each variant" if with_names else f"Answers against {' and '.join(keys)}",
        header=[*keys, *titles.values()],
        rows=rows,
        note=" ".join(dict.fromkeys(notes)),
    )


def _extreme(answers: list[QuotedAnswer | None], pick: Callable[..., Any]) -> QuotedAnswer | None:
    """The least or the greatest of some answers. It has an interval only if they all have one."""
    found = [answer for answer in answers if answer and not answer.output.is_unbounded]
    if len(found) < len(answers):
        return None
    chosen: QuotedAnswer = pick(found, key=lambda answer: answer.output.value)
    outputs = [answer.output for answer in found]
    if estimates := [output for output in outputs if not output.guaranteed]:
        output = replace(estimates[0], value=chosen.output.value)
    else:
        low, high = pick(each.lower for each in outputs), pick(each.upper for each in outputs)
        output = replace(chosen.output, lower=low, upper=high)
    return replace(chosen, output=output)


def overview(results: Record) -> Table:
    """The bound, and the interval for the energy."""
    is_sweep, rows = results.outcome is None, []
    for row, seen in zip(results.rows, rates.observed(results), strict=True):
        bound = upward(row.error_bound)
        if not row.bound_guaranteed:
            bound += " *"
        if is_sweep:
            theory = rates.predicted(results, row.order).get("velocity")
            trend = [_rate(seen.get("error_bound")), _rate(theory)]
        else:
            share = relative_bound(row)
            trend = [percent(share) if share < 1e3 else "", f"{row.dofs_mixed:,}"]
        energy = ""
        if row.energy_lower is not None and row.energy_upper is not None:
            energy = interval(row.energy_lower, row.energy_upper)
        rows.append([*_key(row), f"{row.cells:,}", bound, *trend, energy])
    trend = ["rate", "theory"] if is_sweep else ["relative", "unknowns"]
    return Table(
        name="bound",
        title=f"Bound on the error of both methods' {word(results, 'velocity')}",
        header=[*_key_header(results), "cells", "error bound", *trend, "true energy lies in"],
        rows=rows,
        note=_overview_note(results, has_floor=any(rates.FLOOR in row for row in rows)),
    ).without_empty_columns()


def _overview_note(results: Record, has_floor: bool) -> str:
    notes = [_key_note(results)]
    if results.outcome is None:
        notes.append("rate: the power of the cell size h.")
    if not all(row.bound_guaranteed for row in results.rows):
        notes.append("*: an estimate, not guaranteed.")
    shapes = {row.shape for row in results.rows if row.energy_lower is not None} - {""}
    if len(shapes) == 1:
        notes.append(f"The energy is {SHAPES[shapes.pop()]}.")
    elif shapes:
        notes.append("The column shape of results.csv says for which shape each energy holds.")
    if has_floor:
        notes.append("floor: rounding dominates, so there is no rate.")
    return " ".join(notes)


def true_errors(results: Record, quantity: str) -> Table:
    """The errors of "pressure" or "velocity", with their observed and predicted rates."""
    header, rows = _key_header(results), []
    for label, _ in _TRUE_ERRORS[quantity].values():
        header += [label, "rate"]
    for row, seen in zip(results.rows, rates.observed(results), strict=True):
        if getattr(row, f"{quantity}_error_lagrange") is None:
            continue
        cells, predicted = _key(row), rates.predicted(results, row.order)
        for method, (_, theory) in _TRUE_ERRORS[quantity].items():
            column = f"{quantity}_error_{method}"
            error, rate = getattr(row, column), _rate(seen.get(column))
            if rate and predicted.get(theory):
                rate += f" ({predicted[theory]:.2f})"
            cells += ["" if error is None else f"{error:.2e}", rate]
        rows.append(cells)
    has_theory = bool(rates.predicted(results, order=1))
    return Table(
        name=f"{quantity}-errors",
        title=f"True errors of the {word(results, quantity)}",
        header=header,
        rows=rows,
        note="In brackets is the rate that theory predicts." if has_theory else "",
    ).without_empty_columns()


def cost(results: Record) -> Table:
    """Unknowns, seconds, and the imbalance of cells."""
    rows = [
        [
            *_key(row),
            f"{row.dofs_lagrange:,}",
            f"{row.dofs_mixed:,}",
            f"{row.seconds_lagrange:.3f}",
            f"{row.seconds_mixed:.3f}",
            f"{row.mass_defect_lagrange:.1e}",
            f"{row.mass_defect_mixed:.1e}",
        ]
        for row in results.rows
    ]
    columns = ["dofs L", "dofs M", "time L", "time M", "defect L", "defect M"]
    note = (
        "L: Lagrange. M: mixed. dofs: unknowns. time: seconds, without compilation. defect: the "
        "largest imbalance between a cell's outflow and its source."
    )
    return Table(
        name="cost",
        title="Cost and conservation",
        header=[*_key_header(results), *columns],
        rows=rows,
        note=note,
    )


def flows(results: Record) -> Table:
    """The outflow through each boundary in the best case."""
    by_boundary = results.best.boundary_flows if results.best else {}
    kinds = ("mixed", "lagrange_consistent", "lagrange")
    note = (
        "These values are not guaranteed; for an interval, ask for the flow under [outputs]. "
        "Lagrange's consistent flow comes from the residual of its equations."
    )
    return Table(
        name="flows",
        title=heading("Outflow through each boundary", unit(results, "flow")),
        header=["boundary", "mixed", "Lagrange, consistent", "Lagrange, from gradient"],
        rows=[[name, *(f"{flow[k]:.7g}" for k in kinds)] for name, flow in by_boundary.items()],
        note=note,
        text=(0,),
    )
