"""`report.html`, with the figures and tables beside it."""

import base64
import json
import re
import shlex
from contextlib import nullcontext
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from .._paper import claims, verdict
from .._store.folder import forget, put_text
from .._summary.results import Results
from .._summary.tables import tables
from . import markup, pictures


def build(folder: Path, results: Results) -> list[str]:
    """Write the report, and return notes on whatever had to be left out."""
    checks = verdict.checks(results)
    ours = tables(results)
    paper = [verdict.tolerances(checks), verdict.side_by_side(checks)] if checks else []
    paper += filter(None, [claims.claims(results)])
    forget(folder, ("figures", "tables"))
    for table in (*ours, *paper):
        put_text(folder, f"tables/{table.name}.tex", markup.latex(table))
        put_text(folder, f"tables/{table.name}.md", markup.markdown(table))

    stored = pictures.pictured(folder, results)
    with pictures.rendering("draw", folder) if stored else nullcontext(list) as wait:
        # Matplotlib is imported while the renderer starts.
        from . import plots, style

        with style.styled():
            graphs = [vars(picture) for picture in plots.draw(folder, results)]
        maps = wait()
    notes = [] if stored else ["There are no maps, because no fields are stored (see --fields)."]
    if isinstance(maps, str):
        notes, maps = (
            [f"The maps could not be drawn: {maps}. The numbers and graphs are whole."],
            [],
        )

    def embed(name: str) -> str:
        return base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode()

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    command = results.run.get("command")
    ranks = results.run.get("ranks", 1)
    launcher = ["mpirun", "-n", str(ranks)] if ranks != 1 else []
    page = environment.get_template("report.html.jinja").render(
        results=results,
        findings=[
            *([verdict.summary(checks), verdict.WHY_NEAR_ONE] if checks else []),
            *results.summary.splitlines(),
        ],
        case={
            key: json.dumps(value, ensure_ascii=False)
            for key, value in results.inputs["case"].items()
        },
        notes=notes,
        graphs=[p for p in graphs if not p["name"].startswith("paper-")],
        maps=[p for p in maps if not p["name"].startswith("paper-")],
        paper_figures=[p for p in (*maps, *graphs) if p["name"].startswith("paper-")],
        tables=ours,
        paper_tables=paper,
        command=shlex.join([*launcher, *command]) if command else None,
        embed=embed,
        unbroken=_unbroken,
        html=lambda table: Markup(table.html()),
    )
    put_text(folder, "report.html", page)
    return notes


def _unbroken(text: str) -> Markup:
    """Text in which no line breaks at the minus sign of an exponent."""
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="number">\g<0></span>', escape(text)))


def rebuild(folder):
    from .._store.records import load
    return build(folder, load(folder))
