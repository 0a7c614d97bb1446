"""Tables as LaTeX and Markdown. Whatever a cell holds stays text."""

import re

from .._summary.tables import Table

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
    }
)


def latex(table: Table) -> str:
    """A booktabs tabular, ready for an input command."""

    def line(cells: list[str]) -> str:
        return (
            " & ".join(cell.translate(_LATEX).replace("--", "-{}-") for cell in cells) + " \\\\\n"
        )

    def column(index: int) -> str:
        long = any(len(row[index]) > 50 for row in table.rows)
        return r"p{0.38\linewidth}" if long else "l" if index in table.text else "r"

    return (
        f"% {' '.join(f'{table.title}. {table.note}'.split())}\n% Needs \\usepackage{{booktabs}}.\n"
        f"\\begin{{tabular}}{{{''.join(map(column, range(len(table.header))))}}}\n\\toprule\n"
        f"{line(table.header)}\\midrule\n{''.join(map(line, table.rows))}"
        "\\bottomrule\n\\end{tabular}\n"
    )


def markdown(table: Table) -> str:
    """A pipe table under a heading."""

    def line(cells: list[str]) -> str:
        plain = (
            re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.splitlines())) for cell in cells
        )
        return f"| {' | '.join(plain)} |\n"

    rule = "".join("|:--" if i in table.text else "|--:" for i in range(len(table.header))) + "|\n"
    body = line(table.header) + rule + "".join(map(line, table.rows))
    return f"### {table.title}\n\n{body}" + (f"\n{table.note}\n" if table.note else "")
