"""The folder of a parameter study: a subfolder for each run, and one table of all their outputs."""

import json
from pathlib import Path

from ..._system.errors import InputError, flag, located
from ..._system.files import read_text
from ..columns import output_rows
from ..results import Results
from . import folder, records

_STUDY = "study.json"


def holds_study(out: Path) -> bool:
    """Whether a folder is that of a parameter study."""
    return (out / _STUDY).exists() and not (out / "results.json").exists()


def claim(out: Path, varied: list[str], runs: list[str]) -> None:
    """Record which runs the study has, and remove what described earlier ones."""
    if (out / "results.json").exists():
        raise InputError(
            f"{out}: the folder holds the results of a single run; choose another {flag('out')}"
        )
    with folder.lock(out):
        folder.forget(out, (*folder.REPORT, "outputs.csv"))
        content = {"format_version": records.FORMAT_VERSION, "varied": varied, "runs": runs}
        folder.put_text(out, _STUDY, json.dumps(content, indent=1) + "\n")


def save(out: Path, runs: list[Results]) -> None:
    """Write the outputs of all steps of all runs."""
    with folder.lock(out):
        folder.put_text(out, "outputs.csv", records.csv_text(output_rows(*runs)))


def load(out: Path) -> tuple[list[str], dict[str, Results]]:
    """The parameters that vary, and the results of each run that has started, by its subfolder."""
    with located(out / _STUDY):
        try:
            content = json.loads(read_text(out / _STUDY))
            varied, names = list(content["varied"]), [Path(name).name for name in content["runs"]]
        except (ValueError, KeyError, TypeError):
            raise InputError("this is not a whole study; run its command again") from None
        if not (started := [name for name in names if (out / name / "results.json").exists()]):
            raise InputError("none of its runs has started; run its command again")
    return varied, {name: records.load(out / name) for name in started}
