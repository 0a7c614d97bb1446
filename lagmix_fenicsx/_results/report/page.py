"""`report.html`, with the figures and tables beside it."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..._system.errors import flag
from ..._system.machine import without_garbage_collection
from ..results import Results
from ..store import parameter_study
from ..store.folder import lock
from ..study import Study
from ..summary import answers, findings, inputs, provenance, tables
from ..summary.table import Table
from ..summary.words import sentence, word
from . import pictures
from .templating import PageFigure, start_afresh, title_block, write_page

if TYPE_CHECKING:
    from .style import Graph


@dataclass(frozen=True)
class Layout:
    """A kind of page.

    Attributes:
        template: The name of its template.
        values: What that template needs beside the values that every page has.
        tables: The tables that only this page has.
        graphs: Draws its graphs. Matplotlib is slow to import, so only this function imports it.
    """

    template: str
    values: dict[str, object]
    tables: list[Table]
    graphs: Callable[[Results], Iterable["Graph"]]


def answers_layout(results: Results) -> Layout:
    """The page of a user's own problem."""

    def graphs(results: Results) -> Iterable["Graph"]:
        from . import plots

        return plots.draw(results)

    return Layout("answers", _of_answers(results), input_tables(results), graphs)


def build(folder: Path, results: Results, layout: Layout) -> list[str]:
    """Write the report of one run, and return notes on whatever had to be left out."""
    all_tables = [*tables.tables(results), *layout.tables]
    start_afresh(folder, all_tables)
    figures, notes = _draw(folder, results, layout)
    write_page(
        folder,
        layout.template,
        results,
        figures=figures,
        tables={table.name: table for table in all_tables},
        notes=notes,
        check=results.check,
        outcome=findings.verdict(results),
        energy=answers.on_energy(results),
        details=findings.details(results),
        **layout.values,
    )
    return notes


def _draw(
    folder: Path, results: Results, layout: Layout
) -> tuple[dict[str, PageFigure], list[str]]:
    """All figures by name, and notes on those that could not be drawn."""
    has_fields = bool(pictures.pictured(folder, results))
    rendering = pictures.rendering("draw", folder) if has_fields else nullcontext(list)
    with rendering as wait, without_garbage_collection():
        # Matplotlib is imported while the renderer starts.
        from . import style

        with style.styled():
            figures = layout.graphs(results) if results.rows else []
            graphs = [vars(style.save(folder, *graph)) for graph in figures]
        maps = wait()
    notes = []
    if not has_fields:
        notes.append(
            f"There are no maps, as no fields are stored ({flag('fields', 'finest')} stores them)."
        )
    if isinstance(maps, str):
        notes.append(f"The maps could not be drawn: {maps}. The numbers and graphs are complete.")
        maps = []
    drawn = [*maps, *graphs]
    return {p["name"]: PageFigure(folder / "figures", p["caption"]) for p in drawn}, notes


def input_tables(results: Results) -> list[Table]:
    """The tables of the boundaries and of the regions."""
    return [table for table in (inputs.boundaries(results), inputs.regions(results)) if table.rows]


def _of_answers(results: Results) -> dict[str, object]:
    quoted = list(answers.quoted(results).values())
    return {
        "answers": [(answer, _remarks(answer)) for answer in quoted],
        "shape": next((answer.shape for answer in quoted if answer.shape), ""),
        "inputs": inputs.facts(results),
        "method": inputs.method(results),
        "velocity": word(results, "velocity"),
    }


def _remarks(answer: answers.QuotedAnswer) -> list[str]:
    """What stands below an answer's name. The shape is stated once, below all the answers."""
    output, remarks = answer.output, []
    if answer.is_formula:  # It starts with a name, whose letter case must stay.
        remarks.append(f"The formula {answer.description}.")
    elif answer.description:
        remarks.append(sentence(answer.description))
    if not output.guaranteed:
        return [*remarks, f"Not guaranteed: {output.note}."]
    if answer.remark:
        remarks.append(f"Taken {answer.remark}.")
    if answer.gap_remark:
        remarks.append(answer.gap_remark)
    return remarks


def build_study(folder: Path) -> None:
    """Write the report of a stored parameter study."""
    study, subfolders = parameter_study.load(folder)
    with lock(folder):
        _write_study(folder, study, subfolders)


def _write_study(folder: Path, study: Study, subfolders: dict[str, str]) -> None:
    from . import plots, style

    runs = study.runs
    first_name, first = next(iter(runs.items()))
    all_tables = [study.table(), *input_tables(first)]
    start_afresh(folder, all_tables)
    caption = "The answers with their guaranteed intervals. A hollow mark is an estimate."
    with style.styled():
        figure = plots.of_study(runs, varied=[] if study.is_named else study.varied)
        style.save(folder, figure, "study", caption)
    figures = {"study": PageFigure(folder / "figures", caption)}
    if (folder / subfolders[first_name] / "figures/problem.png").exists():
        caption = f"The problem, for {first_name}."
        if first.inputs["dimension"] == 3:
            caption += " Its own report says whether a part is cut away."
        figures["problem"] = PageFigure(folder / subfolders[first_name] / "figures", caption)
    caveats = [caveat for run in runs.values() for caveat in answers.caveats(run)]
    write_page(
        folder,
        "study",
        first,
        figures=figures,
        tables={table.name: table for table in all_tables},
        runs=subfolders,
        title_block=title_block(*runs.values()),
        reading=provenance.on_reading(*runs.values()),
        computations=[],  # Each run's own report lists them.
        notes=[],
        caveats=list(dict.fromkeys(caveats)),
        described=[answer for answer in answers.compared(first).values() if answer.description],
        inputs=(dict(inputs.facts(first)) | {"Parameters": _parameters(runs)}).items(),
        method=inputs.method(first, with_mesh=False),
    )


def _parameters(runs: dict[str, Results]) -> str:
    """Each parameter with all the values that it takes."""
    used = [run.inputs["parameters"] for run in runs.values()]
    lines = []
    for name in used[0]:
        values = dict.fromkeys(f"{parameters[name]:g}" for parameters in used)
        lines.append(f"{name} = {', '.join(values)}")
    return "\n".join(lines)
