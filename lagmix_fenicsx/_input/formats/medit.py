"""Medit's .mesh and .meshb files, through meshio."""

import re

from ..._mesh.raw import RawMesh, unsupported
from ..._system.errors import InputError
from . import meshio_reader
from .mesh_file import MeshFile

_USED = (
    *("MeshVersionFormatted", "Dimension", "Vertices", "Edges", "Triangles", "Quadrilaterals"),
    *("Tetrahedra", "Prisms", "Pyramids", "Hexahedra", "Hexaedra"),
)
_OTHER_CELLS = re.compile(r"(Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra)[PQ]\d")


def read(file: MeshFile) -> RawMesh:
    """The mesh with the reference number of each element."""
    if file.path.suffix.lower() == ".meshb":
        return meshio_reader.read_as(file.path, "medit", file.ledger)
    # meshio stops at a keyword that it does not know, so it gets only those that it uses.
    parts = re.split(r"(?m)^[ \t]*([A-Z][A-Za-z0-9]+)\b", re.sub(r"#.*", "", file.text))
    sections = list(zip(parts[1::2], parts[2::2], strict=True))
    if parts[1:2] != ["MeshVersionFormatted"]:
        raise InputError(
            "the file starts neither as Medit's format does, with MeshVersionFormatted, nor as "
            "MFEM's; export the mesh again"
        )
    lines = []
    for keyword, body in sections:
        if _OTHER_CELLS.fullmatch(keyword):
            raise unsupported(keyword)
        if keyword in _USED:
            first, _, rest = " ".join(body.split()).partition(" ")
            separator = " " if keyword in ("MeshVersionFormatted", "Dimension") else "\n"
            lines.append(f"{keyword}{separator}{first}\n{rest}\n")
    file.ledger.found("keyword", (keyword for keyword, _ in sections))
    file.ledger.used("keyword", [*_USED, "End"])
    path = file.copy("".join([*lines, "End\n"]).encode(), ".mesh")
    source = meshio_reader.load(path, "medit", file.ledger)
    if not source.point_data["medit:ref"].any():  # the format has a column for it, used or not
        del source.point_data["medit:ref"]
    return meshio_reader.converted(source, file.ledger)
