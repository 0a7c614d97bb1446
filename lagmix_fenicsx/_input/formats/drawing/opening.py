"""Giving gmsh a .geo script, and finding the files that the script made it read."""

import os
import re
from pathlib import Path

import gmsh

from ...._system.errors import InputError
from ...._system.files import list_input
from ...._system.notices import Notice, caveat, note
from .script_text import FILE_COMMAND, NO_SCRIPTS, texts_of

# gmsh logs each file that is included or merged, unless the script lowers its verbosity. So
# the scripts are searched too, and for the other commands that is the only way.
_LOGGED = re.compile(r"Info: Reading '(.+)'\.\.\.")
# With these, a script may use a parameter whose name does not stand in its text.
_HIDES_NAMES = re.compile(r"~|\b(Include|Merge\w*|StringToName|S2N|\w*System\w*)\b")
_ARE_LOGGED = ("Include", "Merge", "MergeWithBoundingBox")
# With these commands, a mesh may leave the shape in a way that we cannot measure.
_UNMEASURED = {
    r"\bCreateGeometry\b": (
        "With CreateGeometry, the script has gmsh mesh a triangulated shape anew. The distance "
        "between the two is not measured, so the answers are for the new mesh and not for the "
        "shape that was read. To keep that shape, leave CreateGeometry out."
    ),
    r"\bCompound\s+(Curve|Line|Surface)\b": (
        "With Compound, the script has gmsh mesh across the edges between curves or faces. Small "
        "features and the outlines of boundaries may be lost, so the answers are for the mesh "
        "and not for the drawing. To keep those, leave Compound out."
    ),
}


def list_inputs(script: Path) -> list[Notice]:
    """Enter the files that a script has read among the inputs.

    Returns:
        Notices on any file that is unknown, or whose shape is not kept.
    """
    logged = [Path(match[1]) for match in map(_LOGGED.fullmatch, gmsh.logger.get()) if match]
    for path in filter(Path.is_file, logged):
        list_input(path.resolve())
    called = [path for path in logged if path.suffix.lower() not in NO_SCRIPTS and path.is_file()]
    for path in called:
        _check_line_ends(path)
    texts = texts_of([script, *called])
    whole_text = "\n".join(texts.values())
    is_log_complete = "Verbosity" not in whole_text

    notices = [caveat(text) for word, text in _UNMEASURED.items() if re.search(word, whole_text)]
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


def _check_line_ends(script: Path) -> None:
    """Refuse a script of which gmsh took all after the first comment as part of that comment."""
    content = script.read_bytes()
    if b"\n" not in content and re.search(rb"//.*\r\s*\S", content):
        raise InputError(
            f"the script {script.name} ends its lines with CR alone, so gmsh reads only a part of "
            "it; save it with LF or CRLF line ends"
        )


def _only_value(variable: str | None, text: str) -> str | None:
    """The value of a variable that the scripts set just once, to a plain text."""
    values = re.findall(rf"\b{variable}\s*=(?!=)\s*(\"[^\"]*\"(?=\s*[;,\]]))?", text)
    if len(values) != 1:
        return None
    return str(values[0]).strip('"') or None


def _on_computed_name(command: str) -> Notice:
    return note(
        f"The script computes the name of a file for {command}, and gmsh does not say which it "
        "read. So the results hold no hash of that file, though they hold one of the mesh."
    )


def on_other_spellings(script: Path, parameters: dict[str, float]) -> list[Notice]:
    """Warnings of parameters that a script which has run spells in another letter case."""
    if not parameters:
        return []
    # A name in quotes, such as the label of a constant, is no use of it.
    text = re.sub(r'"[^"\n]*"', "", "\n".join(texts_of([script]).values()))
    variables = {name.casefold(): name for name in gmsh.parser.getNames() if name not in parameters}
    return [
        caveat(
            f"The script has {variables[name.casefold()]!r}, and gmsh tells letter case apart. So "
            f"the parameter {name!r} does not change it. If it should, spell both alike."
        )
        for name in parameters
        if name.casefold() in variables and not re.search(rf"\b{name}\b", text)
    ]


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
    text = "\n".join(texts_of([path]).values())
    if _HIDES_NAMES.search(text):
        return set(parameters)
    return {name for name in parameters if re.search(rf"\b{name}\b", text)}
