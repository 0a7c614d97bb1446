"""The output folder of an image: its results, its sections, and taking it over."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._results import provenance
from .._results.columns import OUTPUT_COLUMNS
from .._results.output import Output
from .._results.store import folder
from .._results.store.records import FORMAT_VERSION, IMAGE_KIND, PRIVATE, PROGRAM, csv_text
from .._system.errors import InputError, located
from .._system.files import PARTIAL, read_text, write_text
from .results import OUTCOMES, Level
from .summary import ImageResults, in_order

_INPUTS = {"name", "digest", "axes", "dimension", "periodic", "facts", "notices", "sha256"}


def holds_image(path: Path) -> bool:
    """Whether a folder holds the results of an image."""
    try:
        return bool(json.loads((path / "results.json").read_bytes())["kind"] == IMAGE_KIND)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def save(path: Path, results: ImageResults) -> None:
    """Write `results.json`, and then the tables."""
    content = {"format_version": FORMAT_VERSION, "program": PROGRAM, "kind": IMAGE_KIND}
    text = json.dumps(content | asdict(results), indent=1, allow_nan=False)
    write_text(path / "results.json", text + "\n")

    outputs: list[list[object]] = [[*OUTPUT_COLUMNS, "split"]]
    for step, row in enumerate(results.rows):
        for name, output in in_order(row).items():
            known = {"order": 1, "refinements": step, "name": name} | asdict(output)
            outputs.append([*(known.get(column) for column in OUTPUT_COLUMNS), row.split])
    folder.put_text(path, "outputs.csv", csv_text(outputs))

    names = sorted({name for row in results.rows for name in row.two_point})
    levels: list[list[object]] = [["split", "cells", "seconds", *(f"two_point_{n}" for n in names)]]
    for row in results.rows:
        levels.append([row.split, row.cells, row.seconds, *map(row.two_point.get, names)])
    folder.put_text(path, "results.csv", csv_text(levels))


def load(path: Path) -> ImageResults:
    """The results in a folder."""
    with located(path / "results.json"):
        text = read_text(path / "results.json")
        try:
            content = json.loads(text)
            is_newer = content["format_version"] > FORMAT_VERSION
            results = None if is_newer else _results(content)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                "this is not a whole results file of lagmix-fenicsx; name another folder"
            ) from None
        if results is None:
            raise InputError("its format is newer than this release reads; upgrade lagmix-fenicsx")
    return results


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


def take(
    path: Path, digest: str, *, overwrite: bool, archive: bool
) -> tuple[IO[str], tuple[Level, ...], list[str]]:
    """Lock a folder. Returns the lock, the levels that are stored for this image, and notes.

    With `archive`, the results of another problem are set aside and not refused.
    """
    notes = []
    if not overwrite and _holds_other_results(path, digest):
        if not archive:
            raise InputError(
                f"{path}: the folder holds results for a different problem; "
                f"{folder.remedy()} to replace them"
            )
        moved = folder.set_aside(path)
        notes.append(f"The problem has changed. The earlier results are now in {moved}.")

    lock = folder.lock(path)
    try:
        stored = load(path) if not overwrite and holds_image(path) else None
        if stored is None or stored.inputs["digest"] != digest:
            folder.clear(path)
            stored = None
        folder.tidy(path)
        folder.forget(path, folder.REPORT)
    except BaseException:
        lock.close()
        raise
    return lock, stored.rows if stored else (), notes


def _holds_other_results(path: Path, digest: str) -> bool:
    """Whether another problem's results are there. A folder of other files is refused."""
    if not os.path.isdir(path) or not os.access(path, os.R_OK):
        return False
    if holds_image(path):
        stored = load(path)
        return bool(stored.rows) and stored.inputs["digest"] != digest
    names = set(os.listdir(path))
    if {"results.json", PRIVATE} <= names:
        return True
    others = sorted(n for n in names - folder.HARMLESS if not n.endswith(PARTIAL))
    if others:
        raise InputError(
            f"{path}: the folder holds files that are not results of this program, such as "
            f"{others[0]!r}; {folder.remedy()} to write beside them"
        )
    return False
