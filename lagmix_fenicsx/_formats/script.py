"""gmsh's .geo scripts, however their text was saved."""

import re
from pathlib import Path

from .._mesh.raw import RawMesh
from .._system.files import decode, read_bytes
from . import gmsh_reader
from .mesh_file import MeshFile

_FILE_NAME = re.compile(
    r'//.*|/\*(?s:.*?)\*/|"[^"\n]*"|'  # Comments and other texts are matched to pass over them.
    r'\b((?P<command>Include|Merge|Save|ShapeFromFile|ListFromFile)[\s(]*)"(?P<name>[^"]+)"'
)


def read(file: MeshFile) -> RawMesh:
    """The mesh that a script makes."""
    copies: dict[Path, Path] = {}
    script = _in_utf8(file.path, file.scratch, copies)
    try:
        return gmsh_reader.read(script, "script", file.options, file.scratch)
    except Exception as error:
        if type(error) is Exception:  # gmsh's own report, which names the file that it ran
            for original, copy in copies.items():
                error.args = (str(error).replace(str(copy), str(original)),)
        raise


def _in_utf8(path: Path, scratch: Path, copies: dict[Path, Path]) -> Path:
    """The script itself if gmsh can read it and all that it includes, and otherwise a copy.

    gmsh takes UTF-8 with LF or CRLF line ends. In a file with CR alone, it would take everything
    after the first comment as part of that comment. `copies` receives the stand-in of each script.
    """
    if path in copies:
        return copies[path]
    copies[path] = path
    content = read_bytes(path)
    text = decode(content)
    needs_copy = text.encode() != content.replace(b"\r\n", b"\n")
    # If no line end follows a file's name, gmsh looks for that file beside the calling script.
    last_line = text.rpartition("\n")[2]
    needs_copy |= any(match["name"] for match in _FILE_NAME.finditer(last_line))

    def with_full_name(match: re.Match[str]) -> str:
        nonlocal needs_copy
        if match["name"] is None:
            return match[0]
        named = path.parent / match["name"]
        is_script = match["command"] == "Include" or named.suffix.lower() == ".geo"
        if is_script and match["command"] != "Save" and named.is_file():
            stand_in = _in_utf8(named.resolve(), scratch, copies)
            needs_copy |= stand_in != named.resolve()
            named = stand_in
        return f'{match[1]}"{named}"'

    # A copy lies in another folder, from which the names in the script would not be found.
    text = _FILE_NAME.sub(with_full_name, text)
    if needs_copy:
        copies[path] = scratch / f"script-{list(copies).index(path)}.geo"
        copies[path].write_text(text + "\n", encoding="utf-8")
    return copies[path]
