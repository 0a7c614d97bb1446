"""What the text of a .geo script shows before it runs: the files it names, and its side effects."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ...._system.errors import InputError, shorten
from ...._system.files import decode

_TEXT_OR_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|//.*|/\*(?s:.*?)\*/""")
# A command that takes a file, with its name or variable. Texts and comments are passed over.
FILE_COMMAND = re.compile(
    rf"{_TEXT_OR_COMMENT.pattern}|"
    r"\b(?P<command>Include|Merge|MergeWithBoundingBox|ShapeFromFile|ListFromFile|FileName|Save)\b"
    r"(?P<opening>[\s=(\[]*)"
    r"""(?:(?P<quote>["'])(?P<name>.*?)(?P=quote)|(?:Str\s*[(\[]\s*)?(?P<variable>\w+))"""
)
# gmsh runs a file with an unknown suffix as a script. These may be large, and are not searched.
NO_SCRIPTS = (".brep", ".step", ".stp", ".iges", ".igs", ".stl", ".msh", ".vtk", ".pos")

# What each command does beyond drawing. StringToName can spell any of them.
_SIDE_EFFECTS = {
    "runs a command": r"\b(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess)\b",
    "writes a file": (
        r"\b(Save|CreateDir|RenameFile|DeleteFile)\b|\bPrint\b(?!\s*\.)|"
        r"\bPrintf\b[^;]*?\)\s*>(?![^;]*\)\s*;)|\bPrintf\b[^;]*?\)\s*>>?\s*(Str|Sprintf)|"
        r"\bPlugin\b[^;]*\.\s*(File|Output)\w*"
    ),
    "runs text that cannot be read beforehand": (
        r"\b(StringToName|S2N)\b|"
        r'\b(Include|Merge|MergeWithBoundingBox)\b(?![\s(\[]*" *"[\s)\]]*;)'
    ),
}
_RUN = ("Include", "Merge", "MergeWithBoundingBox")
# gmsh starts a program to merge these.
_PROGRAMS = (".py", ".exe", ".pro", ".gz")
_MOST_SHOWN = 3


@dataclass(frozen=True)
class ScriptGuard:
    """What happens before a script runs.

    Attributes:
        allows: Whether any script may run.
        announce: Is told of a script's side effects, once. It raises an `InputError` to stop it.
    """

    allows: bool = True
    announce: Callable[[str], None] = warnings.warn
    _seen: set[Path] = field(default_factory=set)

    def check(self, script: Path) -> None:
        if not self.allows:
            raise InputError(
                "this is a gmsh script, which --no-scripts refuses; read it and leave that flag "
                "out, or ask for a mesh or a STEP file"
            )
        if script not in self._seen and (effects := side_effects(script)):
            more = len(effects) - _MOST_SHOWN
            shown = "; ".join(effects[:_MOST_SHOWN]) + (f"; and {more} more" if more > 0 else "")
            self.announce(f"The script {script} does more than draw: {shown}.")
        self._seen.add(script)


def side_effects(script: Path) -> list[str]:
    """A phrase for each statement that does more than draw, in a script or in those it calls."""
    found = []
    for path, text in texts_of([script]).items():
        # Texts in quotes are blanked, so that no word in them is taken for a command.
        code = _TEXT_OR_COMMENT.sub(lambda match: '"' + " " * (len(match[0]) - 2) + '"', text)
        starts = [
            (match.start(), effect)
            for effect, pattern in _SIDE_EFFECTS.items()
            for match in re.finditer(pattern, code)
        ]
        for match in FILE_COMMAND.finditer(text):
            if match["command"] in _RUN and (match["name"] or "").lower().endswith(_PROGRAMS):
                starts.append((match.start(), "runs a command"))
        for start, effect in sorted(starts):
            statement = text[start : start + len(code[start : start + 200].partition(";")[0])]
            found.append(f"{path.name} {effect}, by {shorten(' '.join(statement.split()), 100)}")
    return found


def calls_a_script(match: re.Match[str]) -> bool:
    """Whether a match of `FILE_COMMAND` names a script that is run."""
    if not match["name"] or match["command"] == "Save":
        return False
    return match["command"] == "Include" or match["name"].lower().endswith(".geo")


def as_gmsh_sees(script: Path) -> Path:
    """A script's full name. If it is a link, gmsh looks for its files beside the link."""
    return script.parent.resolve() / script.name


def texts_of(waiting: list[Path]) -> dict[Path, str]:
    """The texts of some scripts, and of all that these call by name."""
    texts: dict[Path, str] = {}
    while waiting:
        path = as_gmsh_sees(waiting.pop(0))
        if path in texts or not path.is_file():
            continue
        texts[path] = without_comments(path)
        for call in FILE_COMMAND.finditer(texts[path]):
            if call["command"] in _RUN and call["name"]:
                # gmsh also runs the file of options that lies beside one that it merges.
                waiting.append(path.parent / f"{call['name']}.opt")
                if call["command"] == "Include" or not call["name"].lower().endswith(NO_SCRIPTS):
                    waiting.append(path.parent / call["name"])
    return texts


def without_comments(script: Path) -> str:
    """The text of a script without its comments."""
    return _TEXT_OR_COMMENT.sub(r"\1", decode(script.read_bytes()))
