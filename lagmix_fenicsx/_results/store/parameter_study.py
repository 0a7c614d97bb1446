"""The folder of a parameter study: a subfolder for each run, and one table of all their outputs."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from ..._system.errors import InputError, flag, located
from ..._system.files import read_text
from ..._system.notices import Notice
from ..columns import output_rows
from ..results import Results
from ..study import Study
from . import folder, records

STUDY = "study.json"


class Plan(NamedTuple):
    """The parameters that vary, the subfolder of each variant, and whether the user named those."""

    varied: list[str]
    subfolders: dict[str, str]
    is_named: bool


class Mark(NamedTuple):
    """What a run was asked.

    Attributes:
        of_case: A hash of the request and of the case, with its mesh.
        statement: A hash of the request and of all that the case is made from, if that is known.
        notices: Those of the case.
    """

    of_case: str
    statement: str
    notices: tuple[Notice, ...]


def holds_study(out: Path) -> bool:
    """Whether a folder is that of a parameter study."""
    return (out / STUDY).exists() and not (out / "results.json").exists()


def refuse_single_run(out: Path) -> None:
    """Refuse a folder that holds the results of one run."""
    if (out / "results.json").exists():
        raise InputError(
            f"{out}: the folder holds the results of a single run; choose another {flag('out')}"
        )


def save(out: Path, plan: Plan, runs: Mapping[str, Results], marks: Mapping[str, Mark]) -> None:
    """Record the study with the runs that it has so far. Each mark says what a run was asked."""
    folder.forget(out, (*folder.REPORT, "outputs.csv"))
    content = {
        "format_version": records.FORMAT_VERSION,
        "varied": plan.varied,
        "runs": list(plan.subfolders.values()),
        "names": list(plan.subfolders) if plan.is_named else None,
        "solved": list(runs),
        "finished": {
            name: {
                "case": marks[name].of_case,
                "statement": marks[name].statement,
                "notices": [asdict(notice) for notice in marks[name].notices],
                "written": _stamp(out, plan, name),
            }
            for name in runs
            if runs[name].ok
        },
    }
    folder.put_text(out, STUDY, json.dumps(content, indent=1) + "\n")
    if done := [name for name in plan.subfolders if name in runs]:
        rows = output_rows(*(runs[name] for name in done), names=done if plan.is_named else ())
        folder.put_text(out, "outputs.csv", records.csv_text(rows))


def _stamp(out: Path, plan: Plan, name: str) -> int:
    """When a run's results were last written. Another command may have used its subfolder."""
    return (out / plan.subfolders[name] / "results.json").stat().st_mtime_ns


def _content(out: Path) -> dict[str, Any]:
    content: dict[str, Any] = json.loads(read_text(out / STUDY))
    return content


def plan_of(out: Path) -> Plan | None:
    """The plan of a stored study, if there is a whole one."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        content = _content(out)
        subfolders = [Path(name).name for name in content["runs"]]
        names = content.get("names") or subfolders
        by_name = dict(zip(names, subfolders, strict=True))
        return Plan(list(content["varied"]), by_name, is_named=bool(content.get("names")))
    return None


def stored_marks(out: Path) -> dict[str, Mark]:
    """The marks of the finished runs whose results have not been written since."""
    marks = {}
    if plan := plan_of(out):
        for name, entry in (_content(out).get("finished") or {}).items():
            with suppress(OSError, KeyError, TypeError):
                if entry["written"] == _stamp(out, plan, name):
                    notices = tuple(Notice(**notice) for notice in entry["notices"])
                    marks[name] = Mark(entry["case"], entry["statement"], notices)
    return marks


def finished(out: Path, plan: Plan, marks: Mapping[str, Mark]) -> dict[str, Results]:
    """The stored runs that have met what their marks say."""
    runs, stored = {}, stored_marks(out)
    for name, mark in marks.items():
        with suppress(InputError, OSError):
            if name in stored and stored[name].of_case == mark.of_case:
                runs[name] = records.load(out / plan.subfolders[name])
    return runs


def load(out: Path) -> tuple[Study, dict[str, str]]:
    """The runs that have been solved, and the subfolder of each."""
    with located(out / STUDY):
        if (plan := plan_of(out)) is None:
            raise InputError("this is not a whole study; run its command again")
        # Any other subfolder may hold results of an earlier problem. Older studies have no list.
        solved = _content(out).get("solved", plan.subfolders)
        started = {
            name: subfolder
            for name, subfolder in plan.subfolders.items()
            if name in solved and (out / subfolder / "results.json").exists()
        }
        if not started:
            raise InputError("none of its runs has ended; run its command again")
    runs = {name: records.load(out / subfolder) for name, subfolder in started.items()}
    return Study(runs, plan.varied, plan.is_named), started
