"""In words: what computed the numbers, and whether the last run only read them."""

from collections.abc import Iterable
from typing import NamedTuple

from ..._system.errors import flag
from ..provenance import AnyResults, Provenance
from .words import listed


class Computation(NamedTuple):
    """What one run computed, and the facts about that run."""

    numbers: str
    facts: dict[str, str]


def on_reading(*runs: AnyResults) -> list[str]:
    """What must stand beside a verdict that rests on numbers which the last run only read."""
    total, read = 0, list[Provenance]()
    for results in runs:
        total += len(results.sources)
        read += [source for source in results.sources if source.get("id") != results.run.get("id")]
    if not read:
        return []

    subject, come = "These numbers were", "They come"
    if len(read) < total:
        noun = runs[0].SOURCES
        subject = f"Of the {total} {noun}, {len(read)} {'was' if len(read) == 1 else 'were'}"
        come = "Those numbers come"
    first, *later = _distinct(read)
    origin = "earlier runs, the first on" if later else "a run on"
    return [
        f"{subject} read from the folder, and not computed in this run. {come} from "
        f"{origin} {_date(first)}, with {_program(first)}. To compute them anew, add "
        f"{flag('overwrite', True)}."
    ]


def date_and_program(*runs: AnyResults) -> dict[str, str]:
    """When and by which release the quoted numbers were computed."""
    sources = _distinct(source for results in runs for source in results.sources)
    sources = sources or [runs[0].run]
    dates = dict.fromkeys([_date(sources[0]), _date(sources[-1])])
    programs = dict.fromkeys(map(_program, sources))
    return {"Date": " to ".join(dates), "Program": "; ".join(programs)}


def computations(results: AnyResults) -> list[Computation]:
    """Each run whose numbers the folder holds."""
    by_name = results.provenance_by_name
    found = []
    for source in _distinct(by_name.values()):
        names = [name for name, other in by_name.items() if other.get("id") == source.get("id")]
        numbers = "all numbers" if len(names) == len(by_name) else listed(names, most=40)
        facts = {"date": _date(source)}
        if source.get("assumed"):
            facts["note"] = (
                "That release did not record what computed each number. The versions here are "
                "those of its last run in this folder."
            )
        for key in ("commit", "system", "processor"):
            facts[key] = str(source.get(key) or "not recorded")
        found.append(Computation(numbers, facts | source.get("versions", {})))
    return found


def _distinct(sources: Iterable[Provenance]) -> list[Provenance]:
    """One provenance for each run, with the earliest first."""
    by_run = {source.get("id"): source for source in sources}
    return sorted(by_run.values(), key=lambda source: source.get("started", ""))


def _date(source: Provenance) -> str:
    started = source.get("started")
    if not started:
        return "an unknown date"
    date = f"{started[:10]}, {started[11:16]} UTC"
    return f"{date} or earlier" if source.get("assumed") else date


def _program(source: Provenance) -> str:
    release = f"lagmix-fenicsx {source.get('versions', {}).get('lagmix-fenicsx', '')}".strip()
    if source.get("assumed"):
        return f"{release} or earlier"
    commit, space, changes = source.get("commit", "").partition(" ")
    return f"{release} (commit {commit[:7]}{space}{changes})" if commit else release
