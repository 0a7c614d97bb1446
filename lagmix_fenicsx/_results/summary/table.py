"""A table of plain text, and its HTML, LaTeX and Markdown. Whatever a cell holds stays text."""

import re
from dataclasses import dataclass, replace
from html import escape

_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    # A bracket or star that starts a row would be read as an argument of the line break before.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"}
    | {
        "±": r"$\pm$",
        "°": r"\textdegree{}",
        "²": r"\textsuperscript{2}",
        "³": r"\textsuperscript{3}",
        "⁴": r"\textsuperscript{4}",
        "⁻": r"\textsuperscript{-}",
        "¹": r"\textsuperscript{1}",
        "ψ": r"$\psi$",
        "λ": r"$\lambda$",
        "χ": r"$\chi$",
        "Ω": r"$\Omega$",
        "μ": r"$\mu$",
    }
)


@dataclass(frozen=True)
class Table:
    """A table of text. The columns in `text` hold words, the others numbers."""

    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text: tuple[int, ...] = ()

    def html(self) -> str:
        head = self._html_row(self.header, tag="th")
        body = "".join(self._html_row(row, tag="td") for row in self.rows)
        return f"<table>\n<thead>{head}</thead>\n<tbody>{body}</tbody>\n</table>"

    def _html_row(self, cells: list[str], tag: str) -> str:
        parts = []
        for index, cell in enumerate(cells):
            style = ' class="text"' if index in self.text else ""
            parts.append(f"<{tag}{style}>{escape(cell)}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>\n"

    def without_empty_columns(self) -> "Table":
        kept = [index for index in range(len(self.header)) if any(row[index] for row in self.rows)]
        return replace(
            self,
            header=[self.header[index] for index in kept],
            rows=[[row[index] for index in kept] for row in self.rows],
            text=tuple(place for place, index in enumerate(kept) if index in self.text),
        )


def latex(table: Table) -> str:
    """A booktabs tabular, ready for an input command."""
    columns = "".join(_latex_column(table, index) for index in range(len(table.header)))
    comment = " ".join(f"{table.title}. {table.note}".split())
    lines = [
        f"% {comment}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        _latex_row(table.header),
        r"\midrule",
        *map(_latex_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex_column(table: Table, index: int) -> str:
    if any(len(row[index]) > 50 for row in table.rows):
        return r"p{0.38\linewidth}"
    return "l" if index in table.text else "r"


def _latex_row(cells: list[str]) -> str:
    escaped = [cell.translate(_LATEX).replace("--", "-{}-") for cell in cells]
    return " & ".join(escaped) + r" \\"


def markdown(table: Table) -> str:
    """A pipe table under a heading."""
    alignments = [":--" if index in table.text else "--:" for index in range(len(table.header))]
    lines = [
        f"### {_markdown_text(table.title)}",
        "",
        _markdown_row(table.header),
        f"|{'|'.join(alignments)}|",
        *map(_markdown_row, table.rows),
    ]
    if table.note:
        lines += ["", _markdown_text(table.note)]
    return "\n".join(lines) + "\n"


def _markdown_row(cells: list[str]) -> str:
    return f"| {' | '.join(map(_markdown_text, cells))} |"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(text.splitlines()))
