"""The less common formats, which only meshio reads, with guards where it would go wrong."""

import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import meshio

from ..._mesh.raw import RawMesh
from ..._system.errors import InputError
from ..._system.files import list_input
from . import meshio_reader
from .mesh_file import MeshFile

# The time that a reader may take. The rate is ten times that of meshio's slowest one.
_LEAST_SECONDS = 3
_SECONDS_PER_BYTE = 5e-6
# Whichever of these two files is named, both are read.
_TETGEN = (".node", ".ele")


def read(file: MeshFile) -> RawMesh:
    """Read a file in the format that its suffix suggests."""
    file.ledger.note(
        "Of this format, only cells, their data, numbered tags and plain sets are read. "
        "Anything else in the file is left out."
    )
    path, suffix = file.path, file.path.suffix.lower()
    size = len(file.content)
    if suffix in (".tec", ".dat"):
        _check_one_zone(file.text)
    elif suffix == ".obj":
        path = file.copy(_counted_forwards(file.text).encode(), suffix)
    elif suffix == ".stl" and b"\0" not in file.content:
        path = file.copy(_whole_stl(file.text).encode(), suffix)
    elif suffix in _TETGEN:
        for partner in filter(Path.is_file, map(path.with_suffix, _TETGEN)):
            list_input(partner)
            size += partner.stat().st_size
    with _time_limit(_LEAST_SECONDS + _SECONDS_PER_BYTE * size):
        source = meshio_reader.load(path, None, file.ledger)
    if suffix == ".msh":
        _check_fluent_cells(file.content, source)
    return meshio_reader.converted(source, file.ledger)


def _check_one_zone(tecplot: str) -> None:
    """Refuse further zones, since meshio would stop after the first."""
    zones = len(re.findall(r"(?im)^[ \t]*ZONE\b", tecplot))
    if zones > 1:
        raise InputError(f"it has {zones} zones, and only one can be read; merge them into one")


def _check_fluent_cells(content: bytes, source: meshio.Mesh) -> None:
    """Refuse a file whose faces meshio would return in place of its cells."""
    has_faces = re.search(rb"(?m)^\s*\(\s*(20|30)?13\s*\(\s*[1-9a-f]", content)
    if has_faces and all(cells.dim < source.points.shape[1] for cells in source.cells):
        raise InputError(
            "this Fluent mesh gives its cells only through their faces, which is not supported; "
            "export it for Abaqus or Nastran"
        )


def _whole_stl(stl: str) -> str:
    """The text of an STL file as meshio needs it: no capitals, blank lines or "end solid"."""
    stl = re.sub(r"\bend[ \t]+", "end", stl.lower())
    lines = [line.strip() for line in stl.split("\n") if line.strip()]
    if not lines[-1].startswith("endsolid"):
        raise InputError("it does not end with endsolid; is the file cut short?")
    return "\n".join(lines)


def _counted_forwards(obj: str) -> str:
    """The text of an OBJ file without negative indices, which count back from the last vertex."""
    lines, vertices = [], 0
    for line in obj.split("\n"):
        kind, *corners = line.split() or [""]
        if kind == "v":
            vertices += 1
        elif kind == "f":
            indices = [int(corner.split("/")[0]) for corner in corners]
            forwards = [index if index > 0 else vertices + 1 + index for index in indices]
            line = f"f {' '.join(map(str, forwards))}"
        lines.append(line)
    return "\n".join(lines)


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Stop the loops in which meshio waits for a line that a cut-off file does not have.

    Only the processor time counts, and that is the reader's own, as it runs in a child process.
    """

    def stop(*_: object) -> None:
        raise InputError("it ends in the middle of a block; is the file cut short?")

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
