"""`report.html`, with the figures and tables beside it."""

import base64
import re
import shlex
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from .._paper import claims, verdict
from .._results.digits import interval, plus_minus
from .._store import records, study
from .._store.folder import REPORT, forget, lock, put_text
from .._store.names import STUDY
from .._summary import findings, tables
from .._summary.inputs import in_words
from .._summary.results import Results
from .._system.errors import flag
from .._system.machine import without_garbage_collection
from . import markup, pictures


def rebuild(folder: Path) -> list[str]:
    """Write the report of a stored run or parameter study, and return notes on what is missing."""
    if (folder / STUDY).exists() and not (folder / "results.json").exists():
        varied, runs = study.load(folder)
        with lock(folder):
            _build_study(folder, varied, runs)
        return []
    results = records.load(folder)
    with lock(folder):
        return build(folder, results)


def build(folder: Path, results: Results) -> list[str]:
    """Write the report of one run, and return notes on whatever had to be left out."""
    checks = verdict.checks(results)
    found = tables.tables(results)
    found += [verdict.tolerances(checks), verdict.side_by_side(checks)] if checks else []
    found += filter(None, [claims.claims(results)])
    _start(folder, found)

    stored = pictures.pictured(folder, results)
    rendering = pictures.rendering("draw", folder) if stored else nullcontext(list)
    with rendering as wait, without_garbage_collection():
        # Matplotlib is imported while the renderer starts.
        from . import plots, style

        with style.styled():
            graphs = [vars(picture) for picture in plots.draw(folder, results)]
        maps = wait()
    notes = (
        [] if stored else [f"There are no maps, as no fields are stored (see {flag('fields')})."]
    )
    if isinstance(maps, str):
        notes, maps = (
            [f"The maps could not be drawn: {maps}. The numbers and graphs are whole."],
            [],
        )
    _write(
        folder,
        "paper" if checks else "answers",
        results,
        figures={p["name"]: (folder / "figures", p["caption"]) for p in (*maps, *graphs)},
        tables={table.name: table for table in found},
        notes=notes,
        inputs=in_words(results),
        verdict=verdict.summary(checks) if checks else "",
        agrees=all(check.agrees for check in checks),
        why=verdict.WHY_NEAR_ONE,
        checks=checks,
        outputs={findings.title(results, n): o for n, o in findings.quoted(results).items()},
        outcome=findings.outcome(results),
        answers=findings.answers(results),
        comparison=findings.comparison(results),
        gaps=[
            findings.gap_remark(results.best, o)
            for o in findings.quoted(results).values()
            if results.best
        ],
    )
    return notes


def _build_study(folder: Path, varied: list[str], runs: dict[str, Results]) -> None:
    from . import answers, style

    table, first = tables.parameter_study([*runs.values()], varied), next(iter(runs))
    _start(folder, [table])
    with style.styled():
        style.save(folder, answers.against_parameter([*runs.values()], varied), "study", "")
    figures = {
        "study": (
            folder / "figures",
            "The answers with their guaranteed intervals. A hollow mark is an estimate.",
        )
    }
    used = [run.inputs["parameters"] for run in runs.values()]
    listed = (f"{n} = " + ", ".join(dict.fromkeys(f"{p[n]:g}" for p in used)) for n in used[0])
    inputs = dict(in_words(runs[first])) | {"Parameters": "; ".join(listed)}
    inputs["Mesh"] += f" for {first}"
    if (folder / first / "figures/problem.png").exists():
        figures["problem"] = folder / first / "figures", f"The problem, for {first}."
    _write(
        folder,
        "study",
        runs[first],
        figures=figures,
        tables={"study": table},
        runs=runs,
        notes=[],
        inputs=inputs.items(),
    )


def _start(folder: Path, found: list[tables.Table]) -> None:
    forget(folder, REPORT)
    for table in found:
        put_text(folder, f"tables/{table.name}.tex", markup.latex(table))
        put_text(folder, f"tables/{table.name}.md", markup.markdown(table))


def _write(folder: Path, layout: str, results: Results, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    command, ranks = results.run.get("command"), results.run.get("ranks", 1)
    launcher = ["mpirun", "-n", str(ranks)] if ranks != 1 else []
    environment.globals |= values | {
        "results": results,
        "command": shlex.join([*launcher, *command]) if command else None,
        "embed": lambda where, name: base64.b64encode(
            (where / f"{name}.png").read_bytes()
        ).decode(),
        "unbroken": _unbroken,
        "marked": _marked,
        "interval": interval,
        "plus_minus": plus_minus,
        "html": lambda table: Markup(table.html()),
    }
    put_text(folder, "report.html", environment.get_template(f"{layout}.html.jinja").render())


def _unbroken(text: str) -> Markup:
    """Text in which no line breaks at the minus sign of an exponent."""
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="number">\g<0></span>', escape(text)))


def _marked(check: verdict.Check) -> Markup:
    """Our number to the paper's printed digits, marked from the first one that differs."""
    digits = 5 if check.column == "h" else 6
    (theirs, power), (ours, exponent) = (
        f"{v:.{digits}e}".split("e") for v in (check.published, check.ours)
    )
    same = next((i for i, digit in enumerate(ours) if digit != theirs[i]), len(ours))
    different = Markup("<mark>{}</mark>").format(ours[same:]) if ours[same:] else ""
    return Markup("{}e{}<br>{}{}e{}{}").format(
        theirs, power, ours[:same], different, exponent, "" if check.agrees else " !"
    )
