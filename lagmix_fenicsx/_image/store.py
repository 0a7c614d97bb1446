"""The output folder of an image: its results and its sections."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._results import provenance
from .._results.columns import OUTPUT_COLUMNS
from .._results.comparison import Output
from .._results.store import folder, records
from .results import OUTCOMES, ImageResults, Level, in_order

_INPUTS = {"name", "digest", "axes", "dimension", "periodic", "facts", "notices", "sha256"}


def holds_image(path: Path) -> bool:
    """Whether a folder holds the results of an image."""
    try:
        return bool(json.loads((path / "results.json").read_bytes())["kind"] == records.IMAGE_KIND)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def save(path: Path, results: ImageResults) -> None:
    """Write the results and their tables."""
    outputs: list[list[object]] = [[*OUTPUT_COLUMNS, "split"]]
    for step, row in enumerate(results.rows):
        for name, output in in_order(row).items():
            known = {"order": 1, "refinements": step, "name": name} | asdict(output)
            outputs.append([*(known.get(column) for column in OUTPUT_COLUMNS), row.split])

    names = sorted({name for row in results.rows for name in row.two_point})
    levels: list[list[object]] = [["split", "cells", "seconds", *(f"two_point_{n}" for n in names)]]
    for row in results.rows:
        levels.append([row.split, row.cells, row.seconds, *map(row.two_point.get, names)])
    tables = {"outputs.csv": outputs, "results.csv": levels}
    records.write(path, {"kind": records.IMAGE_KIND} | vars(results), tables)


def load(path: Path) -> ImageResults:
    """The results in a folder."""
    return records.read(path, _results, too_new="its format is newer than this release reads")


def earlier(path: Path, new: ImageResults) -> ImageResults | None:
    """The stored results, if they are of the same image."""
    if not holds_image(path):
        if not (path / folder.PRIVATE).exists():
            folder.refuse_other_files(path)
        records.read(path, dict)  # This refuses a damaged file as such.
        raise folder.other_results(path)
    stored = load(path)
    if stored.inputs["digest"] == new.inputs["digest"]:
        return stored
    if stored.rows:
        raise folder.other_results(path)
    return None


def resume(path: Path, stored: ImageResults, new: ImageResults) -> ImageResults:
    """The new results with the stored levels. The report depends on the request, so it goes."""
    folder.forget(path, folder.REPORT)
    return replace(new, rows=stored.rows)


def _results(content: dict[str, Any]) -> ImageResults:
    if not set(content["inputs"]) >= _INPUTS or content["outcome"] not in OUTCOMES:
        raise ValueError
    rows = []
    for row in content["rows"]:
        outputs = {name: Output(**output) for name, output in row["outputs"].items()}
        if not all(stored["lower"] <= stored["upper"] for stored in row["outputs"].values()):
            raise ValueError
        known = row.get("provenance", {})
        sources = {name: provenance.restored(known.get(name), content["run"]) for name in outputs}
        rows.append(Level(**row | {"outputs": outputs, "provenance": sources}))
    keys = ("inputs", "run", "tolerance", "outcome", "advice")
    return ImageResults(rows=tuple(rows), **{key: content[key] for key in keys})


def section_name(axis: str) -> str:
    """The file, relative to the folder, with the plane that is shown for a direction."""
    return f"fields/section-{axis}.npz"


def save_section(path: Path, axis: str, arrays: dict[str, Any]) -> None:
    with folder.writing(path, section_name(axis)) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
