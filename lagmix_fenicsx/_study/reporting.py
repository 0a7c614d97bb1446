"""Choosing the page for a folder, and writing it."""

from pathlib import Path

from .._paper import page as paper_page
from .._results.report import page
from .._results.results import Results
from .._results.store import parameter_study, records
from .._results.store.folder import lock
from .._results.store.names import STUDY


def build(folder: Path, results: Results) -> list[str]:
    """Write the report of one run, and return notes on whatever had to be left out."""
    return page.build(folder, results, paper_page.layout(results) or page.answers_layout(results))


def rebuild(folder: Path) -> list[str]:
    """Write the report of a stored run or parameter study, and return notes on what is missing."""
    if (folder / STUDY).exists() and not (folder / "results.json").exists():
        varied, runs = parameter_study.load(folder)
        with lock(folder):
            page.build_study(folder, varied, runs)
        return []
    results = records.load(folder)
    with lock(folder):
        return build(folder, results)
