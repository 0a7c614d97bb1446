"""Writing a page from its template, and the tables beside it. Users' text is always escaped."""

import base64
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape

from ..._system.notices import WARNING
from ..checked import CheckVerdict
from ..provenance import AnyResults
from ..store.folder import REPORT, forget, put_text
from ..summary import provenance
from ..summary.table import Table, latex, markdown


class PageFigure(NamedTuple):
    """A figure of the page: the folder that holds its files, and its caption."""

    folder: Path
    caption: str


def start_afresh(folder: Path, tables: Iterable[Table]) -> None:
    """Remove the earlier report, and write each table as LaTeX and as Markdown."""
    forget(folder, REPORT)
    for table in tables:
        put_text(folder, f"tables/{table.name}.tex", latex(table))
        put_text(folder, f"tables/{table.name}.md", markdown(table))


def write_page(folder: Path, layout: str, results: AnyResults, **values: object) -> None:
    """Write `report.html` from the template of a layout."""
    environment = _environment()
    caveats = results.inputs.get("caveats", [])
    notices = [n for n in results.inputs["notices"] if n.removeprefix(WARNING) not in caveats]
    environment.globals |= {
        "results": results,
        "title_block": title_block(results),
        "reading": provenance.on_reading(results),
        "computations": provenance.computations(results),
        "command": _command(results),
        "caveats": caveats,
        "warnings": [notice for notice in notices if notice.startswith(WARNING)],
        "notices": [notice for notice in notices if not notice.startswith(WARNING)],
        "embed": _embedded,
        "unbroken": _unbroken,
    }
    environment.globals |= values
    put_text(folder, "report.html", environment.get_template(f"{layout}.html.jinja").render())


def renew_check(folder: Path, check: CheckVerdict) -> None:
    """Put a verdict into the page, if there is one, without drawing its figures again."""
    if (folder / "report.html").exists():
        page = (folder / "report.html").read_text(encoding="utf-8", errors="replace")
        section = _environment().get_template("check.html.jinja").render(check=check)
        page = re.sub(r"(?s)<!-- check -->.*<!-- end of check -->", lambda _: section, page)
        put_text(folder, "report.html", page)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["html"] = lambda table: Markup(table.html())
    return environment


def title_block(*runs: AnyResults) -> list[tuple[str, object]]:
    """Who calculated this, for what, when, and with which release."""
    labels = runs[0].labels
    facts = {"Project": labels.get("project"), "Author": labels.get("author")}
    facts |= provenance.date_and_program(*runs)
    return [(name, fact) for name, fact in facts.items() if fact]


def _command(results: AnyResults) -> str | None:
    command, ranks = results.run.get("command"), results.run.get("ranks", 1)
    if not command:
        return None
    launcher = ["mpirun", "-n", str(ranks)] if ranks != 1 else []
    return shlex.join([*launcher, *command])


def _embedded(folder: Path, name: str) -> str:
    return base64.b64encode((folder / f"{name}.png").read_bytes()).decode()


def _unbroken(text: str) -> Markup:
    """Text in which no line breaks at the minus sign of an exponent."""
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="number">\g<0></span>', escape(text)))
