"""The tables that the terminal, the report and notebooks show, as plain text cells."""

from dataclasses import dataclass
from html import escape

from .._results import rates
from .._results.comparison import Comparison
from .._results.digits import earned, interval, percent, plus_minus, upward
from .._results.output import SHAPES
from .._results.record import Record, relative_bound
from .findings import gap_remark, quoted, title


@dataclass(frozen=True)
class Table:
    """A table of text. The columns in `text` hold words, the others numbers."""

    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text: tuple[int, ...] = ()

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            classes = (' class="text"' if i in self.text else "" for i in range(len(cells)))
            parts = (
                f"<{tag}{c}>{escape(cell)}</{tag}>" for c, cell in zip(classes, cells, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>\n"

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table>\n<thead>{line(self.header, 'th')}</thead>\n<tbody>{body}</tbody>\n</table>"


def tables(results: Record) -> list[Table]:
    """All tables that have content."""
    found = [
        answers(results),
        overview(results),
        *true_errors(results),
        cost(results),
        flows(results),
    ]
    return [table for table in found if table.rows]


def _head(results: Record) -> list[str]:
    return ["k", "r" if results.outcome is None else "step"]


def _key(row: Comparison) -> list[str]:
    return [str(row.order), str(row.refinements)]


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.2e}"


def _rate(value: float | str | None) -> str:
    return f"{value:.2f}" if isinstance(value, float | int) else value or ""


def answers(results: Record) -> Table:
    """Each output of the best row, with its unit and what is guaranteed."""
    best, lines = results.best, []
    for name, output in quoted(results).items():
        value, status = (
            "none" if output.is_unbounded else f"about {earned(output.value, output.reach)}",
            f"An estimate: {output.note}.",
        )
        if best and output.lower is not None and output.upper is not None:
            value = plus_minus(output.lower, output.upper)
            status = f"Guaranteed to lie in {interval(output.lower, output.upper)}"
            status += f", {output.note}" * bool(output.note) + f". {gap_remark(best, output)}"
        else:
            status += f" Lagrange gives {output.lagrange:.6g}, the mixed method {output.mixed:.6g}."
        lines.append([title(results, name), value, output.unit, status.strip()])
    return Table(
        "answers", "Answers", ["quantity", "value", "unit", "what is known"], lines, text=(0, 2, 3)
    )


def parameter_study(runs: list[Record], varied: list[str]) -> Table:
    """The outputs of several runs, against the parameters that differ between them."""
    known = {name: output for run in runs for name, output in quoted(run).items()}
    lines, notes = [], dict[str, None]()
    for run in runs:
        lines.append([f"{run.inputs['parameters'][name]:g}" for name in varied])
        for output in map(quoted(run).get, known):
            if output is None:
                lines[-1].append("")
            elif output.lower is None or output.upper is None:
                lines[-1].append(f"{earned(output.value, output.reach)} *")
                notes[f"*: an estimate, as {output.note}."] = None
            else:
                lines[-1].append(plus_minus(output.lower, output.upper))
                notes[f"Each ± is guaranteed{f', {output.note}' * bool(output.note)}."] = None
        if not run.ok:
            lines[-1][0] += " !"
            notes["!: this run fell short; its own report says why."] = None
    header = [
        *varied,
        *(title(runs[0], n) + f" ({o.unit})" * bool(o.unit) for n, o in known.items()),
    ]
    return Table("study", f"Answers against {' and '.join(varied)}", header, lines, " ".join(notes))


def overview(results: Record) -> Table:
    """The bound and the energy bracket."""
    lines = []
    for row, seen in zip(results.rows, rates.observed(results), strict=True):
        bracket = ""
        if row.energy_lower is not None and row.energy_upper is not None:
            bracket = interval(row.energy_lower, row.energy_upper)
        trend = [
            _rate(seen.get("error_bound")),
            _rate(rates.predicted(results, row.order).get("velocity")),
        ]
        if results.outcome is not None:
            share = relative_bound(row)
            trend = [percent(share) if share < 1e3 else "", f"{row.dofs_mixed:,}"]
        size = upward(row.error_bound) + ("" if row.bound_guaranteed else " *")
        lines.append([*_key(row), f"{row.cells:,}", size, *trend, bracket])
    trend = ["rate", "theory"] if results.outcome is None else ["relative", "unknowns"]
    header = [*_head(results), "cells", "error bound", *trend, "true energy lies in"]
    note = "k: order." + (" r: refinements." if results.outcome is None else "")
    if not all(row.bound_guaranteed for row in results.rows):
        note += " *: an estimate, not guaranteed."
    if shapes := {row.shape for row in results.rows} - {""}:
        note += f" The energy is {SHAPES[min(shapes)]}."
    if any(rates.FLOOR in line for line in lines):
        note += " floor: rounding dominates, so there is no rate."
    return _trimmed(
        Table("bound", "Bound on the velocity error of both methods", header, lines, note)
    )


def true_errors(results: Record) -> list[Table]:
    """The errors against the true solution, with observed and predicted rates."""
    layouts = {
        "velocity": {"lagrange": "velocity", "mixed": "velocity"},
        "pressure": {
            "lagrange": "pressure_lagrange",
            "mixed": "pressure_mixed",
            "postprocessed": "pressure_lagrange",
        },
    }
    labels = {"lagrange": "Lagrange", "mixed": "mixed", "postprocessed": "post-proc."}
    found = []
    for quantity, theories in layouts.items():
        lines = []
        for row, seen in zip(results.rows, rates.observed(results), strict=True):
            if getattr(row, f"{quantity}_error_lagrange") is None:
                continue
            lines.append(_key(row))
            for method, theory in theories.items():
                column = f"{quantity}_error_{method}"
                rate, expected = (
                    _rate(seen.get(column)),
                    rates.predicted(results, row.order).get(theory),
                )
                lines[-1] += [
                    _number(getattr(row, column)),
                    f"{rate} ({expected:.2f})" if rate and expected else rate,
                ]
        header = _head(results) + [h for method in theories for h in (labels[method], "rate")]
        note = "In brackets, the rate that theory predicts." if rates.predicted(results, 1) else ""
        found.append(
            _trimmed(Table(f"{quantity}-errors", f"True {quantity} errors", header, lines, note))
        )
    return found


def cost(results: Record) -> Table:
    """Unknowns, seconds and mass defects."""
    lines = [
        [
            *_key(row),
            *(f"{n:,}" for n in (row.dofs_lagrange, row.dofs_mixed)),
            *(f"{t:.3f}" for t in (row.seconds_lagrange, row.seconds_mixed)),
            *(f"{d:.1e}" for d in (row.mass_defect_lagrange, row.mass_defect_mixed)),
        ]
        for row in results.rows
    ]
    header = _head(results) + [f"{what} {m}" for what in ("dofs", "time", "defect") for m in "LM"]
    note = (
        "L: Lagrange. M: mixed. Time in seconds, without compilation. Defect: largest cell "
        "imbalance."
    )
    return Table("cost", "Cost and conservation", header, lines, note)


def flows(results: Record) -> Table:
    """The outflow through each boundary in the best case."""
    best = results.best
    kinds = ("mixed", "lagrange_consistent", "lagrange")
    lines = [
        [name, *(f"{flow[kind]:.7g}" for kind in kinds)]
        for name, flow in (best.boundary_flows if best else {}).items()
    ]
    header = ["boundary", "mixed", "Lagrange, consistent", "Lagrange, from gradient"]
    note = "For the case with the smallest bound. These values are not themselves guaranteed."
    return Table("flows", "Outflow through each boundary", header, lines, note, text=(0,))


def _trimmed(table: Table) -> Table:
    """The table without its empty columns."""
    kept = [i for i in range(len(table.header)) if any(row[i] for row in table.rows)]
    rows = [[row[i] for i in kept] for row in table.rows]
    return Table(
        table.name, table.title, [table.header[i] for i in kept], rows, table.note, table.text
    )
