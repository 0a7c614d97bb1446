"""The options and their help. This module imports nothing heavy, so that --help is quick."""

import argparse
import re
from typing import Any, NoReturn

from .. import __version__
from .._problem.catalogue import MESHES, PROBLEMS
from .._problem.ranges import whole_numbers
from .._system.errors import InputError
from . import effective_options

_EXAMPLES = {
    "sweep": """\
  mpirun -n 4 python -m lagmix_fenicsx.sweep     reproduce the paper's 32 cases
  lagmix sweep --problem smooth -o 1-4 -r 0-3    rates on a known solution
  lagmix sweep aquifer.toml --dry-run            what your own case will need
""",
    "certify": """\
  lagmix certify --tol 1e-5                      the star's torsion constant
  mpirun -n 4 lagmix certify dam.toml --tol 1e-2 --max-seconds 600
  lagmix certify dam.toml --set depth=2,4,6      one table against a parameter
""",
    "effective": effective_options.EXAMPLES,
    "report": "  lagmix report results/paper                    redraw without solving\n",
    "mesh": """\
  lagmix mesh aquifer.msh                        list its regions and boundaries
  lagmix mesh star --out star.msh                write the paper's mesh
""",
    "example": """\
  lagmix example                                 list the examples and notebooks
  lagmix example dam                             write its files into ./dam
""",
}
_SUMMARIES = {
    "sweep": "solve by both methods over orders and uniform refinements",
    "certify": "refine until the guaranteed error meets a tolerance",
    "effective": effective_options.SUMMARY,
    "report": "rebuild report.html from stored results",
    "mesh": "describe a mesh, or write it to a file",
    "example": "list the examples and notebooks, or write one out",
}
_STATUS = "exit status: 0 done, 1 a case failed or a tolerance was missed, 2 bad input"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def parse(words: list[str]) -> argparse.Namespace:
    """The checked arguments."""
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="lagmix",
        description="Lagrange and mixed finite elements, with a guaranteed bound on their error.",
        epilog=f"examples:\n{''.join(_EXAMPLES.values())}\n{_STATUS}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"lagmix-fenicsx {__version__}")
    group = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {}
    for name, summary in _SUMMARIES.items():
        lists = _listing("meshes", MESHES) if name in ("sweep", "certify", "mesh") else ""
        if name in ("sweep", "certify"):
            lists = _listing("problems", {n: p.summary for n, p in PROBLEMS.items()}) + lists
        epilog = f"{lists}examples:\n{_EXAMPLES[name]}\n{_STATUS}"
        commands[name] = group.add_parser(
            name, help=summary, description=summary, epilog=epilog, **style
        )

    for name in ("sweep", "certify"):
        _shared(commands[name])
    add = commands["sweep"].add_argument
    add("-r", "--refinements", metavar="LIST", help="uniform refinements, such as 2, 0-3 or 0,2")
    add("--distribute", action="store_true", help="spread small cases over all ranks too")
    add = commands["certify"].add_argument
    add(
        "--tol",
        type=float,
        help="relative half-width of each output, or else relative velocity error (default: 1e-3)",
    )
    add(
        "--digits",
        type=int,
        metavar="N",
        help="in place of --tol: so many digits of each output, or else of each named answer",
    )
    add("--max-unknowns", type=float, metavar="N", help="budget (default: 1e7 in 2D, 3e6 in 3D)")
    add("--max-seconds", type=float, metavar="S", help="budget of time (default: none)")
    effective_options.add_options(commands["effective"])
    commands["report"].add_argument("folder", metavar="DIR", help="an output folder")
    _views(commands["report"])
    add = commands["mesh"].add_argument
    add("mesh", metavar="FILE", help="a mesh file or built-in name")
    add("--cells", metavar="TYPE", help="triangle or tetrahedron splits the mesh")
    add("--out", metavar="FILE", help="write it as .msh (with all tags), .vtu or .vtk")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add = commands["example"].add_argument
    add("name", nargs="?", metavar="NAME", help="an example, or notebooks")
    add("--out", metavar="DIR", help="where to write it (default: a folder of its name)")

    arguments = parser.parse_args(words or ["--help"])
    for key in ("orders", "refinements"):
        if (value := getattr(arguments, key, None)) is not None:
            try:
                setattr(arguments, key, whole_numbers(value, key))
            except InputError as error:
                raise InputError(f"--{error}") from None
    if hasattr(arguments, "set"):
        arguments.set = _settings(arguments.set)
    if getattr(arguments, "case", None) and arguments.problem:
        raise InputError("both a case file and --problem were given; give one of them")
    return arguments


def _settings(given: list[str]) -> dict[str, list[str]]:
    """The values of each parameter, as text."""
    settings = {}
    for item in given:
        name, _, listed = item.partition("=")
        values = [value.strip() for value in re.split(r",(?![^(]*\))", listed)]
        if not all(values) or name.strip() in settings:
            raise InputError(
                f"--set: cannot use {item!r}; name each parameter once, "
                "as in depth=4 or depth=2,4,6"
            )
        settings[name.strip()] = list(dict.fromkeys(values))
    return settings


def _listing(what: str, entries: dict[str, str]) -> str:
    return (
        f"built-in {what}:\n" + "".join(f"  {n:14}{text}\n" for n, text in entries.items()) + "\n"
    )


def _shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "case",
        nargs="?",
        metavar="CASE.toml",
        help="a case file or a mesh (default: the paper's problem)",
    )
    add("-m", "--mesh", metavar="FILE", help="a mesh file or built-in name")
    add("--problem", metavar="NAME", help="a built-in problem")
    add("--cells", metavar="TYPE", help="triangle, quadrilateral, tetrahedron or hexahedron")
    add("-o", "--order", "--orders", dest="orders", metavar="LIST", help="such as 3, 1-4 or 1,2,5")
    add(
        "--solver",
        choices=("auto", "direct", "iterative"),
        default="auto",
        help="direct is the plain reference",
    )
    add("--out", metavar="DIR", help="output folder (default: results/<name of the case>)")
    add("--overwrite", action="store_true", help="start afresh, removing earlier results there")
    add("--no-figures", action="store_true", help="numbers only")
    add(
        "--fields",
        choices=("finest", "all", "none"),
        help="cases saved for ParaView (default: finest)",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=LIST",
        help="a parameter's value, or several to compare",
    )
    amount = parser.add_mutually_exclusive_group().add_argument
    amount("--verbose", action="store_true", help="print every table")
    amount("--quiet", action="store_true", help="print the answer alone")
    add("--dry-run", action="store_true", help="print the plan and solve nothing")
    _views(parser)


def _views(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-vis", "--visualization", dest="vis", action="store_true", help="open interactive views")
    add("-no-vis", "--no-visualization", dest="vis", action="store_false", help="do not (default)")
    parser.set_defaults(vis=False)
