"""A problem's inputs in words, and what differs between two problems."""

import json
from collections.abc import Iterator
from typing import Any

from .._results.case_keys import boundary_tables
from .._results.record import Record
from .findings import word

_COSMETIC = ("title", "orders", "refinements")


def in_words(results: Record) -> list[tuple[str, str]]:
    """Pairs of a heading and what the run used for it."""
    inputs, case = results.inputs, results.inputs["case"]
    pressure, permeability = word(results, "pressure"), word(results, "permeability")
    facts = [
        (
            "Mesh",
            (
                f"{_value(case.get('mesh', 'one cell for each value of the grid'))}: "
                f"{inputs['mesh']['Cells']}"
            ),
        )
    ]
    if inputs.get("parameters"):
        facts.append(
            ("Parameters", ", ".join(f"{n} = {v:g}" for n, v in inputs["parameters"].items()))
        )
    facts.append((permeability.capitalize(), _value(case.get("permeability", 1))))
    if "exact_pressure" in case:
        facts.append((f"Exact {pressure}", _value(case["exact_pressure"])))
    default = f"that of the exact {pressure}" if "exact_pressure" in case else "none"
    facts.append(("Source", _value(case.get("source", default))))
    facts += [("Body force", _value(case["body_force"]))] if "body_force" in case else []
    tables, rest = boundary_tables(case)
    for name, table in tables.items():
        place = f", where {table['where']}" if "where" in table else ""
        facts.append(
            (
                "Other boundaries" if name == "default" else f"Boundary {name}",
                condition(table, pressure) + place,
            )
        )
    if "default" not in tables:
        facts.append(("Any other boundary" if tables else "Boundary", condition(rest, pressure)))
    for name, output in inputs.get("outputs", {}).items():
        table = case.get("outputs", {}).get(name.partition("[")[0])
        if table is not None and output.get("quoted", True):
            words = output.get("description") or _output_of_format_2(table)
            words = words.replace("{pressure}", pressure)
            words += f", on the side {_value(table['side'])}" if "side" in table else ""
            words += f", times {_value(table['scale'])}" if "scale" in table else ""
            facts.append((f"Output {name}", words))
    return facts


def _output_of_format_2(table: dict[str, Any]) -> str:
    """An output in words. Later formats store these."""
    if "flow" in table:
        return f"the outflow through {_value(table['flow'])}"
    if "point" in table:
        return f"the {{pressure}} at {_value(table['point'])}"
    kind = "mean" if "mean" in table else "integral"
    return f"the {kind} of the {{pressure}} over {_value(table[kind])}"


def condition(table: dict[str, Any], pressure: str) -> str:
    """A boundary's table in words."""
    if "ambient" in table:
        kind = "transfer" if "transfer" in table else "resistance"
        return f"{kind} {_value(table[kind])} to an ambient {_value(table['ambient'])}"
    if "flux" in table:
        return "no flow" if table["flux"] == 0 else f"outward flux {_value(table['flux'])}"
    if str(table["pressure"]).casefold() == "exact":
        return f"the exact {pressure}"
    if str(table["pressure"]).casefold() == "floating":
        return f"one unknown {pressure}, with an outflow of {_value(table.get('flow', 0))}"
    return f"{pressure} {_value(table['pressure'])}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_value(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return f"({', '.join(map(_value, value))})"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What differs between the stored inputs of two problems."""
    before, after = (dict(_leaves("", inputs["case"])) for inputs in (old, new))
    found = []
    for key in dict.fromkeys([*before, *after]):
        if (
            before.get(key) != after.get(key)
            and key not in _COSMETIC
            and not key.endswith(".tolerance")
        ):
            was, now = (
                json.dumps(side[key], ensure_ascii=False)[:40] if key in side else "not given"
                for side in (before, after)
            )
            found.append(f"{key} was {was} and is {now}")
    hashes = [inputs.get("sha256", {}) for inputs in (old, new)]
    files = [name for name in hashes[1] if hashes[0].get(name, hashes[1][name]) != hashes[1][name]]
    found += [
        f"the file {name} changed"
        for name in files
        if name != "(mesh)" and not name.endswith(".toml")
    ]
    found = found or ["the mesh changed" if "(mesh)" in files else "the data changed"]
    return ", ".join(found[:4]) + f", and {len(found) - 4} more" * (len(found) > 4)


def _leaves(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(f"{prefix}{key}.", value)
        else:
            yield prefix + key, value
