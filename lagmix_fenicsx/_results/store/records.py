"""`results.json` and the tables beside it: writing them, and reading the results back."""

import csv
import hashlib
import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from types import UnionType
from typing import Any

from ..._system.errors import InputError, flag, located
from ..._system.files import read_text, write_text
from .. import profiles, provenance
from ..audit import audited
from ..checked import CheckVerdict
from ..columns import output_rows, result_rows
from ..comparison import SHAPES, Comparison, Failure, Output, from_energy
from ..inputs import Inputs
from ..record import OUTCOMES
from ..results import Results
from ..summary.inputs import changes
from .folder import PRIVATE, PROGRAM, VERDICT, other_results, put_text, remedy

type Rows = Sequence[Sequence[object]]

FORMAT_VERSION = 4
# The "kind" of the results of an image. Those of a sweep or a certification have none.
IMAGE_KIND = "effective"

_TOO_NEW = f"format version {{version}} is newer than this release reads ({FORMAT_VERSION})"
_NUMBERS: dict[object, type | UnionType] = {
    int: int,
    float: int | float,
    float | None: int | float | None,
}
_STORED_APART = ("solution", "check")
_INPUTS = {"name", "digest", "dimension", "regularity", "meanings", "published", "case", "mesh"}


def write(folder: Path, content: Mapping[str, object], tables: Mapping[str, Rows]) -> None:
    """Write `results.json` of any kind of run, and then its tables."""
    whole = {"format_version": FORMAT_VERSION, "program": PROGRAM, **content}
    text = json.dumps(whole, indent=1, default=vars, allow_nan=False)
    write_text(folder / "results.json", text + "\n")
    for name, rows in tables.items():
        put_text(folder, name, csv_text(rows))


def read[R](folder: Path, parse: Callable[[dict[str, Any]], R], too_new: str = _TOO_NEW) -> R:
    """What `parse` makes of `results.json` of any kind of run. It may fail on a damaged file."""
    path = folder / "results.json"
    with located(path):
        try:
            content = json.loads(read_text(path))
            version = content["format_version"]
            if content["program"] != PROGRAM or version < 1:
                raise ValueError
            if version > FORMAT_VERSION:
                raise InputError(f"{too_new.format(version=version)}; upgrade lagmix-fenicsx")
            return parse(content)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OSError):
            raise InputError(
                "this is not a whole results file of lagmix-fenicsx; name another folder, "
                f"or solve again with {flag('overwrite', True)}"
            ) from None


def csv_text(rows: Rows) -> str:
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


def save(folder: Path, results: Results, more: Mapping[str, Rows]) -> None:
    """Write the results of a sweep or a certification, with some more tables."""
    content = {key: value for key, value in vars(results).items() if key not in _STORED_APART}
    tables = {"results.csv": result_rows(results), "outputs.csv": output_rows(results), **more}
    along_lines = profiles.rows(results)
    if len(along_lines) > 1:
        tables["profiles.csv"] = along_lines
    write(folder, content, tables)


def load(folder: Path) -> Results:
    """The results in a folder, with any cases that a killed run had not yet merged."""
    results = audited(read(folder, partial(_results, folder)))
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        content = json.loads((folder / VERDICT).read_bytes())
        if content.pop("numbers") == _fingerprint(results):
            return replace(results, check=CheckVerdict.from_plain(content))
    return results


def save_verdict(folder: Path, results: Results, verdict: CheckVerdict) -> None:
    """Store the checker's verdict. It is loaded only with the numbers that it was about."""
    content = asdict(verdict) | {"numbers": _fingerprint(results)}
    put_text(folder, VERDICT, json.dumps(content, indent=1, allow_nan=False) + "\n")


def _fingerprint(results: Results) -> str:
    stated = json.dumps([results.best, results.inputs["digest"]], default=vars)
    return hashlib.sha256(stated.encode()).hexdigest()


def earlier(folder: Path, new: Results) -> Results | None:
    """The stored results, if they are of the same problem and the same kind of run."""
    stored = load(folder)
    if stored.inputs["digest"] != new.inputs["digest"]:
        if stored.rows:
            raise other_results(folder, changes(stored.inputs, new.inputs))
        return None
    if (stored.outcome is None) != (new.outcome is None):
        kind = "sweep" if stored.outcome is None else "certification"
        raise InputError(f"{folder}: the folder holds a {kind}; {remedy()} to replace it")
    return stored


def _results(folder: Path, content: dict[str, Any]) -> Results:
    if content.get("kind") == IMAGE_KIND:
        raise InputError("these are results of lagmix effective; name another folder")
    if not set(content["inputs"]) >= _INPUTS or content["outcome"] not in (None, *OUTCOMES):
        raise ValueError
    # Formats 1 and 2 lack some keys, whose defaults serve.
    later_keys = {"title": "", "words": {}, "parameters": {}, "axisymmetric": False, "outputs": {}}
    results = Results(
        rows=(),
        failures=(),
        inputs=later_keys | content["inputs"],
        run=content["run"],
        tolerance=content["tolerance"],
        outcome=content["outcome"],
        advice=content.get("advice", ""),
    )
    for entry in (*content["rows"], *content["failures"], *_waiting(folder)):
        results = with_entry(results, _entry(entry, results))
    return results


def _waiting(folder: Path) -> Iterator[dict[str, Any]]:
    """The journal's cases. One that a power cut left incomplete counts as not solved."""
    for path in sorted(folder.glob(f"{PRIVATE}/case-*.json")):
        with suppress(ValueError, FileNotFoundError):
            yield json.loads(path.read_bytes())


def _from_format_1(row: Comparison, inputs: Inputs) -> Comparison:
    """Format 1 kept the named answers as multiples of the energy, and did not name the shape."""
    mesh = f"{inputs['case'].get('mesh')}".lower()
    # The text is the one that release 0.1.0 stored, whatever `lagmix mesh` says today.
    has_curved_cells = "curved" in inputs["mesh"].get("Cells", "")
    shape = "meshed" if mesh.endswith(".geo") or has_curved_cells else ""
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
