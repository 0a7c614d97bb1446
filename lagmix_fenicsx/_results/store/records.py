"""`results.json` and `results.csv`: their content, and reading it back."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from ..._system.errors import InputError, located
from ..._system.files import read_text
from .. import provenance
from ..audit import audited
from ..comparison import Comparison, Failure
from ..output import SHAPES, Output, from_energy
from ..record import OUTCOMES
from ..results import Results

FORMAT_VERSION = 4
PROGRAM = "lagmix-fenicsx"
PRIVATE = ".lagmix"
# The "kind" of the results of an image. Those of a sweep or a certification have none.
IMAGE_KIND = "effective"

_NUMBERS: dict[Any, Any] = {int: int, float: int | float, float | None: int | float | None}
_INPUTS = {"name", "digest", "dimension", "regularity", "meanings", "published", "case", "mesh"}


def json_text(results: Results) -> str:
    """The text of `results.json`."""
    content = {"format_version": FORMAT_VERSION, "program": PROGRAM} | vars(results)
    del content["solution"]
    return json.dumps(content, indent=1, default=vars, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV at full precision, with true and false in lower case and nothing for None."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
            return f"'{value}"  # or a spreadsheet would run it as a formula
        return str(value).lower() if isinstance(value, bool) else value

    text, lines = io.StringIO(), (map(cell, row) for row in rows)
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def with_entry(results: Results, entry: Comparison | Failure) -> Results:
    """The results with one more case, which replaces any earlier attempt at it."""

    def key(case: Comparison | Failure) -> tuple[int, int]:
        return case.order, case.refinements

    rows = {key(row): row for row in results.rows}
    failures = {key(failure): failure for failure in results.failures}
    if isinstance(entry, Comparison):
        rows[key(entry)] = entry
        failures.pop(key(entry), None)
    else:
        failures[key(entry)] = entry
    return replace(
        results,
        rows=tuple(sorted(rows.values(), key=key)),
        failures=tuple(sorted(failures.values(), key=key)),
    )


def journal_path(folder: Path, entry: Comparison | Failure) -> Path:
    """Where a finished case waits until rank 0 has put it into `results.json`."""
    return folder / PRIVATE / f"case-{entry.order}-{entry.refinements}.json"


def entry_text(entry: Comparison | Failure) -> str:
    return json.dumps(asdict(entry), allow_nan=False)


def load(folder: Path) -> Results:
    """The results in a folder, with any cases that a killed run had not yet merged."""
    path = folder / "results.json"
    with located(path):
        try:
            content = json.loads(read_text(path))
            version = content["format_version"]
            if content["program"] != PROGRAM or version < 1:
                raise ValueError
            if version > FORMAT_VERSION:
                raise InputError(
                    f"format version {version} is newer than this release reads "
                    f"({FORMAT_VERSION}); upgrade lagmix-fenicsx"
                )
            if content.get("kind") == IMAGE_KIND:
                raise InputError("these are results of lagmix effective; name another folder")
            if not set(content["inputs"]) >= _INPUTS or content["outcome"] not in (None, *OUTCOMES):
                raise ValueError
            results = Results(
                rows=(),
                failures=(),
                inputs=content["inputs"],
                run=content["run"],
                tolerance=content["tolerance"],
                outcome=content["outcome"],
                advice=content.get("advice", ""),
            )
            for entry in (*content["rows"], *content["failures"], *_waiting(folder)):
                results = with_entry(results, _entry(entry, results))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OSError):
            raise InputError(
                "this is not a whole results file of lagmix-fenicsx; name another folder"
            ) from None
    return audited(results)


def _waiting(folder: Path) -> Iterator[dict[str, Any]]:
    """The journal's cases. One that a power cut left incomplete counts as not solved."""
    for path in sorted(folder.glob(f"{PRIVATE}/case-*.json")):
        with suppress(ValueError, FileNotFoundError):
            yield json.loads(path.read_bytes())


def _from_format_1(row: Comparison, inputs: dict[str, Any]) -> Comparison:
    """Format 1 kept the named answers as multiples of the energy, and did not name the shape."""
    mesh = f"{inputs['case'].get('mesh')}".lower()
    shape = "meshed" if mesh.endswith(".geo") or "curved" in inputs["mesh"].get("Cells", "") else ""
    energies, ends = (row.energy_lagrange, row.energy_mixed), (row.energy_lower, row.energy_upper)
    outputs = {
        name.replace(" ", "_"): from_energy(factor, energies, ends, row.bound_note or SHAPES[shape])
        for name, factor in inputs["meanings"].items()
    }
    return replace(row, outputs=outputs, shape=shape)


def _output(content: dict[str, Any]) -> Output:
    """Format 2 had no `place` and no `uncertainty`, whose defaults serve."""
    output = Output(**content)
    return output if output.place is None else replace(output, place=tuple(output.place))


def _entry(content: dict[str, Any], results: Results) -> Comparison | Failure:
    entry: Comparison | Failure
    if "cause" in content:
        entry = Failure(**content)
    elif "outputs" in content:
        outputs = {name: _output(output) for name, output in content["outputs"].items()}
        entry = replace(Comparison(**content), outputs=outputs)
    else:
        entry = _from_format_1(Comparison(**content), results.inputs)
    if isinstance(entry, Comparison):
        entry = replace(entry, provenance=provenance.restored(entry.provenance, results.run))
    for field in fields(entry):
        allowed = _NUMBERS.get(field.type)
        if allowed and not isinstance(getattr(entry, field.name), allowed):
            raise TypeError
    return entry
