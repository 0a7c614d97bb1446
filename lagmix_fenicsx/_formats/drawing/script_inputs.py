"""The files that a .geo script made gmsh read."""

import re
from pathlib import Path
from types import ModuleType

from ..._system.files import list_input
from ..._system.notices import Notice, note

# gmsh logs each file that is included or merged, unless the script lowers its verbosity.
_LOGGED = re.compile(r"Info: Reading '(.+)'\.\.\.")
# So the scripts are searched too, and for the other commands that is the only way.
_COMMAND = re.compile(
    r"\b(?P<command>Include|Merge|MergeWithBoundingBox|ShapeFromFile|ListFromFile|FileName\s*=)"
    r'[\s(\[]*(?:"(?P<name>[^"]*)"|(?:Str\s*[(\[]\s*)?(?P<variable>\w+))'
)
_ARE_LOGGED = ("Include", "Merge", "MergeWithBoundingBox")
_TEXT_OR_COMMENT = re.compile(r'("[^"\n]*")|//.*|/\*(?s:.*?)\*/')


def list_inputs(gmsh: ModuleType, script: Path) -> list[Notice]:
    """Enter them among the inputs, after the script has run. Returns notes on any unknown one."""
    logged = filter(None, map(_LOGGED.fullmatch, gmsh.logger.get()))
    waiting = [script, *(Path(match[1]) for match in logged)]
    seen: set[Path] = set()
    notices = []
    while waiting:
        path = waiting.pop(0).resolve()
        if path in seen or not path.is_file():
            continue
        seen.add(path)
        list_input(path)
        if path != script.resolve() and path.suffix.lower() != ".geo":
            continue
        for match in _COMMAND.finditer(without_comments(path)):
            variable = match["variable"]
            names = list(gmsh.parser.getString(variable)) if variable else [match["name"]]
            waiting += [path.parent / name for name in names]
            if not names and match["command"] not in _ARE_LOGGED:
                notices.append(_on_computed_name(match["command"].rstrip("= \t\n")))
    return list(dict.fromkeys(notices))


def without_comments(script: Path) -> str:
    """The text of a script without its comments."""
    return _TEXT_OR_COMMENT.sub(r"\1", script.read_text(errors="replace"))


def _on_computed_name(command: str) -> Notice:
    return note(
        f"The script computes the name of a file for {command}, and gmsh does not say which it "
        "read. So the results hold no hash of that file, though they hold one of the mesh."
    )
