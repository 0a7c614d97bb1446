"""The rows of `results.csv` and `outputs.csv`."""

from collections.abc import Sequence
from dataclasses import fields

from . import rates
from .comparison import Comparison
from .record import Record

_NESTED = ("bound_terms", "boundary_flows", "solver", "paper", "outputs", "gap", "provenance")
_LATER = ("shape", "shape_effect")  # these come last, so that no earlier column moves
_COLUMNS = [field.name for field in fields(Comparison) if field.name not in (*_NESTED, *_LATER)]
_THEORIES = ("velocity", "pressure_lagrange", "pressure_mixed")
_OF_OUTPUTS = ("value", "lower", "upper", "guaranteed", "unit", "note")
OUTPUT_COLUMNS = ("order", "refinements", "name", *_OF_OUTPUTS)


def result_rows(results: Record) -> list[list[object]]:
    """The header, and a row for each case or step."""
    header = [*_COLUMNS, *(f"{column}_rate" for column in rates.COLUMNS), "rates_at_floor"]
    lines: list[list[object]] = [[*header, *(f"theory_{name}" for name in _THEORIES), *_LATER]]
    for row, seen in zip(results.rows, rates.observed(results), strict=True):
        floor = [column for column, rate in seen.items() if rate == rates.FLOOR]
        theory = rates.predicted(results, row.order)
        lines.append([getattr(row, column) for column in _COLUMNS])
        lines[-1] += [None if column in floor else seen.get(column) for column in rates.COLUMNS]
        lines[-1] += [" ".join(floor), *(theory.get(name) for name in _THEORIES)]
        lines[-1] += [getattr(row, column) for column in _LATER]
    return lines


def output_rows(*runs: Record, names: Sequence[str] = ()) -> list[list[object]]:
    """The header, and a row for each output of each case or step of some runs.

    If the runs have names, those stand in a last column.
    """
    lines: list[list[object]] = [[*OUTPUT_COLUMNS, *runs[0].inputs["parameters"]]]
    if names:
        lines[0].append("variant")
    for index, run in enumerate(runs):
        parameters = [*run.inputs["parameters"].values(), *names[index : index + 1]]
        for row in run.rows:
            for name, output in row.outputs.items():
                values = {column: getattr(output, column) for column in _OF_OUTPUTS}
                if output.is_unbounded:
                    values["value"] = None
                lines.append([row.order, row.refinements, name, *values.values(), *parameters])
    return lines
