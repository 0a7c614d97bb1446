"""The short report on the error of another program's result."""

import shutil
from pathlib import Path

from ..._system.children import scratch_folder
from ..._system.errors import LagmixError
from ..error_bound import ErrorEnds
from ..results import Results
from ..summary import inputs
from ..summary.words import unit, word
from . import pictures, style
from .page import input_tables
from .templating import PageFigure, start_afresh, write_page

_CAPTION = "Each cell's share of the error. Their squares add up to the square of the upper end."


def build(folder: Path, results: Results, ends: ErrorEnds, name: str, cells: Path) -> list[str]:
    """Write the page for the result of this name. Returns notes on whatever had to be left out."""
    tables = [*([ends.table()] if ends.outputs else []), *input_tables(results)]
    start_afresh(folder, tables)
    figures, notes = {}, []
    try:
        with scratch_folder() as scratch, style.styled():
            labels = {"length_unit": unit(results, "length")}
            figure = pictures.rendered("error", Path(shutil.copy(cells, scratch)), labels)
            style.save(folder, figure, "error", _CAPTION)
        figures["error"] = PageFigure(folder / "figures", _CAPTION)
    except LagmixError as error:
        notes.append(f"There is no map, since {error}.")
    write_page(
        folder,
        "bound",
        results,
        name=name,
        ends=ends,
        figures=figures,
        tables={table.name: table for table in tables},
        notes=notes,
        computations=[],
        reading=[],
        inputs=inputs.facts(results),
        pressure=word(results, "pressure"),
        velocity=word(results, "velocity"),
    )
    return notes
