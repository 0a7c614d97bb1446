"""Giving gmsh a .geo script, and finding the files that the script made it read."""

import os
import re
from pathlib import Path

import gmsh

from ...._system.errors import InputError
from ...._system.files import list_input
from ...._system.notices import Notice, note

# gmsh logs each file that is included or merged, unless the script lowers its verbosity. So
# the scripts are searched too, and for the other commands that is the only way.
_LOGGED = re.compile(r"Info: Reading '(.+)'\.\.\.")
_ARE_LOGGED = ("Include", "Merge", "MergeWithBoundingBox")
_TEXT_OR_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|//.*|/\*(?s:.*?)\*/""")
# A command that takes a file, with its name or variable. Texts and comments are passed over.
FILE_COMMAND = re.compile(
    rf"{_TEXT_OR_COMMENT.pattern}|"
    r"\b(?P<command>Include|Merge|MergeWithBoundingBox|ShapeFromFile|ListFromFile|FileName|Save)\b"
    r"(?P<opening>[\s=(\[]*)"
    r"""(?:(?P<quote>["'])(?P<name>.*?)(?P=quote)|(?:Str\s*[(\[]\s*)?(?P<variable>\w+))"""
)
# gmsh runs a file with an unknown suffix as a script. These may be large, and are not searched.
_NO_SCRIPTS = (".brep", ".step", ".stp", ".iges", ".igs", ".stl", ".msh", ".vtk", ".pos")


def list_inputs(script: Path) -> list[Notice]:
    """Enter them among the inputs, after the script has run. Returns notes on any unknown one."""
    logged = [Path(match[1]) for match in map(_LOGGED.fullmatch, gmsh.logger.get()) if match]
    for path in filter(Path.is_file, logged):
        list_input(path.resolve())
    called = [path for path in logged if path.suffix.lower() not in _NO_SCRIPTS and path.is_file()]
    for path in called:
        _check_line_ends(path)
    texts = _scripts([script, *called])
    whole_text = "\n".join(texts.values())
    is_log_complete = "Verbosity" not in whole_text

    notices = []
    for path, text in texts.items():
        list_input(path.resolve())
        for match in FILE_COMMAND.finditer(text):
            is_listed = match["command"] in _ARE_LOGGED and is_log_complete
            if is_listed or match["command"] in (None, "Save"):
                continue
            name = match["name"] or _only_value(match["variable"], whole_text)
            # A field opens its file later, from the working folder.
            folder = script.parent if match["command"] == "FileName" else path.parent
            if name is None:
                notices.append(_on_computed_name(match["command"]))
            elif (folder / name).is_file():
                list_input((folder / name).resolve())
    return list(dict.fromkeys(notices))


def calls_a_script(match: re.Match[str]) -> bool:
    """Whether a match of `FILE_COMMAND` names a script that is run."""
    if not match["name"] or match["command"] == "Save":
        return False
    return match["command"] == "Include" or match["name"].lower().endswith(".geo")


def as_gmsh_sees(script: Path) -> Path:
    """A script's full name. If it is a link, gmsh looks for its files beside the link."""
    return script.parent.resolve() / script.name


def _check_line_ends(script: Path) -> None:
    """Refuse a script of which gmsh took all after the first comment as part of that comment."""
    content = script.read_bytes()
    if b"\n" not in content and re.search(rb"//.*\r\s*\S", content):
        raise InputError(
            f"the script {script.name} ends its lines with CR alone, so gmsh reads only a part of "
            "it; save it with LF or CRLF line ends"
        )


def _scripts(waiting: list[Path]) -> dict[Path, str]:
    """The texts of some scripts, and of all that these call by name."""
    texts: dict[Path, str] = {}
    while waiting:
        path = as_gmsh_sees(waiting.pop(0))
        if path in texts or not path.is_file():
            continue
        texts[path] = without_comments(path)
        calls = filter(calls_a_script, FILE_COMMAND.finditer(texts[path]))
        waiting += [path.parent / call["name"] for call in calls]
    return texts


def _only_value(variable: str | None, text: str) -> str | None:
    """The value of a variable that the scripts set just once, to a plain text."""
    values = re.findall(rf"\b{variable}\s*=(?!=)\s*(\"[^\"]*\"(?=\s*[;,\]]))?", text)
    if len(values) != 1:
        return None
    return str(values[0]).strip('"') or None


def without_comments(script: Path) -> str:
    """The text of a script without its comments."""
    return _TEXT_OR_COMMENT.sub(r"\1", script.read_text(errors="replace"))


def _on_computed_name(command: str) -> Notice:
    return note(
        f"The script computes the name of a file for {command}, and gmsh does not say which it "
        "read. So the results hold no hash of that file, though they hold one of the mesh."
    )


def run_script(path: Path, parameters: dict[str, float], scratch: Path) -> set[str]:
    """Run a .geo script as gmsh does when it opens one. Returns the parameters that it uses."""
    # Opening the script itself would also run an option file that lies beside it.
    os.chdir(path.parent)
    gmsh.parser.setString("lagmix_script", [str(path)])
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [value])
    (wrapper := scratch / "wrapper.geo").write_text("Include Str(lagmix_script);\n")
    gmsh.merge(str(wrapper))
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"the script sets {name} itself, which overrides the parameter; write "
                f"DefineConstant[ {name} = {value:g} ]; in its place"
            )
    text = without_comments(path)
    return {name for name in parameters if re.search(rf"\b({name}|Include)\b", text)}
