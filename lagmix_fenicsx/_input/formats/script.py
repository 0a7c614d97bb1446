"""gmsh's .geo scripts, however their text was saved."""

import re
from contextlib import suppress
from pathlib import Path

from ..._mesh.raw import RawMesh
from ..._system.files import decode, read_bytes
from . import gmsh_reader
from .drawing.script_text import FILE_COMMAND, as_gmsh_sees, calls_a_script
from .mesh_file import MeshFile

_WRITTEN = re.compile(r'\)\s*>>?\s*"([^"\n]+)"')
_USES_A_FILE = re.compile(r"\b(Include|Merge|Save|\w+FromFile|FileExists|CurrentDirectory)")


def read(file: MeshFile) -> RawMesh:
    """The mesh that a script makes."""
    script = _in_utf8(file.path, file.scratch, copies={})
    try:
        return gmsh_reader.read_script(script, file)
    except Exception as error:
        if type(error) is Exception:  # gmsh's own report, which names the file that it ran
            mirror = re.escape(str(file.scratch / "script-")) + r"\d+"
            error.args = (re.sub(mirror, "", str(error)),)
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
    needs_copy |= bool(_USES_A_FILE.search(text.rpartition("\n")[2]))
    written = {(path.parent / name).resolve() for name in _WRITTEN.findall(text)}

    def with_full_name(match: re.Match[str]) -> str:
        nonlocal needs_copy
        if not match["name"]:
            return match[0]
        command, named = match["command"] + match["opening"], path.parent / match["name"]
        if match["command"] == "Save":
            return f'{command}"{named}"'
        if named.resolve() in written or not calls_a_script(match) or not named.is_file():
            return match[0]
        original = as_gmsh_sees(named)
        stand_in = _in_utf8(original, scratch, copies)
        needs_copy |= stand_in != original
        return f'{command}"{stand_in}"'

    # A copy must call the copies of other scripts, and save where the original would.
    text = FILE_COMMAND.sub(with_full_name, text)
    if needs_copy:
        copies[path] = _in_mirror(path, scratch / f"script-{list(copies).index(path)}")
        copies[path].unlink(missing_ok=True)  # Where case is ignored, it may link to the original.
        copies[path].write_text(text + "\n", encoding="utf-8")
    return copies[path]


def _in_mirror(script: Path, mirror: Path) -> Path:
    """A free place for a copy of a script, from which any relative name leads to the same file.

    The script's folder and those above it are rebuilt in the mirror, with links to all else in
    them. This also serves the names that a script computes or only tests, as with FileExists.
    """
    real = as_gmsh_sees(script)
    original = Path(real.anchor)
    for step in real.parts[1:]:
        mirror.mkdir()
        with suppress(OSError):  # A folder may be open to pass through, but not to list.
            for entry in original.iterdir():
                if entry.name != step:
                    (mirror / entry.name).symlink_to(entry)
        original, mirror = original / step, mirror / step
    return mirror
