"""Choosing the reader for a mesh file."""

import gzip
import pickle
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from .._mesh.base import BaseMesh
from .._mesh.build import build
from .._mesh.raw import RawMesh
from .._system.errors import InputError, located
from .._system.files import decode, read_bytes
from .._system.machine import memory_limit, run_module
from .._system.notices import note
from . import abaqus, mfem, netgen, su2, tags
from .options import Options

_SUFFIXES = {
    "script": "geo",
    "cad": "step stp brep iges igs",
    "gmsh": "msh med unv",
    "vtk": "vtk vtu pvtu vti vtr vts vtp vtm",
    "exodus": "exo e ex2 g gen",
    "xdmf": "xdmf xmf",
    "xml": "xml",
    "own": "inp su2 vol gz",
    "meshio": (
        "mesh meshb bdf nas fem avs node ele ugrid mdpa f3grid h5m hmf tec dat post dato obj off "
        "ply stl"
    ),
}
_READERS = {
    f".{suffix}": reader for reader, listed in _SUFFIXES.items() for suffix in listed.split()
}
_FORMATS = (
    "gmsh (.geo, .msh), STEP, BREP, IGES, MED, UNV, Exodus, Abaqus (.inp), VTK (.vtu, .pvtu, .vtk, "
    ".vti), XDMF, DOLFIN XML, MFEM or Medit (.mesh), Netgen (.vol), SU2 or Nastran (.bdf)"
)
_MAGIC = {".med": rb"\x89HDF", ".unv": rb"(\xef\xbb\xbf)?\s*-1\s"}


def is_mesh(path: Path) -> bool:
    """Whether a file's name is that of a mesh or a drawing."""
    return path.suffix.lower() in _READERS


def read_mesh(path: Path, *others: Path, options: Options | None = None) -> BaseMesh:
    """Read and check a mesh file, with the groups that other files give it."""
    options = options or Options()
    markers = [other.absolute() for other in others if other.suffix.lower() == ".xml"]
    with located(path):
        raw = tags.from_field(_read(path, options, markers), options.regions)
    for other in (
        other for other in others if other.suffix.lower() != ".xml" or path.suffix.lower() != ".xml"
    ):
        with located(other):
            raw = tags.merged(raw, _read(other, Options(), []), other.stem)
    with located(path):
        return build(raw)


def _read(path: Path, options: Options, markers: list[Path]) -> RawMesh:
    content, suffix = read_bytes(path), path.suffix.lower()
    if not content.strip():
        raise InputError("the file is empty; export the mesh again")
    if suffix not in _READERS or (suffix == ".gz" and not path.name.lower().endswith(".vol.gz")):
        raise InputError(f"this format is not one that can be read; save the mesh as {_FORMATS}")
    head = decode(content[:400]).lstrip() if suffix in (".mesh", ".msh") else ""
    if head.startswith("MFEM"):
        return mfem.parse(decode(content))
    if (reader := _READERS[suffix]) == "own":
        if suffix == ".inp":
            return abaqus.read(path)
        return (su2 if suffix == ".su2" else netgen).parse(decode(_unzipped(content)))
    _check_counts(content)
    with tempfile.TemporaryDirectory() as name:
        folder, notices = Path(name), []
        header = re.match(
            r"(?:\$Comments.*?\$EndComments\s+)?\$MeshFormat\s+(\d)\S* +(\d)", head, re.S
        )
        if header or (suffix in _MAGIC and re.match(_MAGIC[suffix], content)):
            # gmsh runs as a script whatever it does not recognise, and any option file beside
            # it. So it only sees a copy that starts with a known header, alone in a folder.
            if suffix == ".unv" or (header and header[2] == "0"):
                content = decode(content).encode()
            path = folder / ("mesh.msh" if header else f"mesh{suffix}")
            path.write_bytes(content[content.index(b"$MeshFormat") :] if header else content)
            reader = "msh2" if header and header[1] == "2" else "gmsh"
        elif suffix in (".bdf", ".nas", ".fem") and b"BEGIN BULK" not in content:
            path = folder / f"mesh{suffix}"
            path.write_bytes(b"BEGIN BULK\n" + content)  # gmsh omits this line, and meshio needs it
        elif suffix == ".msh" and head.startswith("("):
            reader = "meshio"
        elif reader == "gmsh":
            raise InputError(
                f"the file has no header of the format {suffix}; save it again, "
                "for gmsh as MSH 2.2 or 4.1"
            )
        if reader == "meshio" and suffix not in (".mesh", ".meshb"):
            notices.append(
                note("Of this format, only cells, numbered tags and plain sets are read.")
            )
        # A mesh needs a bounded multiple of its file's size, unless the data lie elsewhere.
        limit = memory_limit()
        if reader in ("gmsh", "msh2", "meshio", "xml"):
            limit = min(limit, 2**31 + 400 * len(content))
        request, result = folder / "request", folder / "result"
        request.write_bytes(pickle.dumps((reader, path.absolute(), options, markers, limit)))
        run_module(f"{__package__}.worker", request, result)
        if not result.exists():
            raise InputError(
                f"the reader crashed, or passed its limit of {limit / 2**30:.1f} GiB; "
                "check that the file opens in the program that wrote it, or use a coarser mesh"
            )
        outcome, used = pickle.loads(result.read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    options.used.update(used)
    raw: RawMesh = outcome
    return replace(raw, notices=(*raw.notices, *notices))


def _unzipped(content: bytes) -> bytes:
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except Exception:  # a damaged archive raises errors of several types
        raise InputError("the archive is damaged; save the mesh again") from None


def _check_counts(content: bytes) -> None:
    """Refuse a header that claims more items than the file has bytes."""
    pattern = rb"\n(?:\$(Nodes|Elements)\r?\n|(POINTS|CELLS) )(\d{1,99})(?: (\d{1,99}))?"
    for ours, theirs, first, second in re.findall(pattern, content):
        if (count := int(second or first)) > len(content):
            raise InputError(
                f"the header claims {count:,} {(ours or theirs).decode().lower()}, but the file's "
                f"{len(content):,} bytes are the limit; export the mesh again"
            )
