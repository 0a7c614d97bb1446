"""Netgen's .vol files, whose names meshio loses."""

import gzip
import io
import re
import zlib

import numpy as np

from ..._mesh.raw import PERIODIC, RawMesh, unsupported
from ..._system.errors import InputError
from ..._system.files import check_text, decode
from .collector import Collector, columns, counted
from .mesh_file import Ledger, MeshFile

# By dimension and number of nodes: our kind, and where its nodes stand in Netgen's order.
_KINDS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle6", [0, 1, 2, 5, 3, 4]),
    (2, 4): ("quad", [0, 1, 2, 3]),
    (2, 8): ("quad8", [0, 1, 2, 3, 4, 7, 5, 6]),
    (3, 4): ("tetra", [0, 1, 2, 3]),
    (3, 10): ("tetra10", [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]),
    (3, 5): ("pyramid", [0, 1, 2, 3, 4]),
    (3, 6): ("wedge", [0, 1, 2, 3, 4, 5]),
    (3, 8): ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
}
_PART_BYTES = 2**24


class _Sections:
    """The rows of words below each keyword. Asking for a section ticks it off."""

    def __init__(self, text: str, ledger: Ledger):
        parts = re.split(r"(?m)^([a-z][a-z_0-9]*)[ \t]*$", text)
        self._rows = {}
        for name, body in zip(parts[1::2], parts[2::2], strict=True):
            self._rows[name] = [line.split() for line in body.split("\n") if line.strip()]
        self._ledger = ledger
        ledger.found("section", self._rows)
        ledger.used("section", ["mesh3d", "geomtype"])

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def number(self, name: str) -> int:
        """The first number of a section, or zero if there is no such section."""
        self._ledger.used("section", [name])
        return int(columns(self._rows.get(name, [["0"]])[:1] or [[]], [0], int, name)[0, 0])

    def rows(self, pattern: str) -> list[list[str]]:
        """The counted rows of the first section whose name fits."""
        name = next(filter(re.compile(pattern).fullmatch, self._rows), None)
        if name is None:
            return []
        self._ledger.used("section", [name])
        claim, *rows = self._rows[name] or [[]]
        return counted(claim, rows, name)


def read(file: MeshFile) -> RawMesh:
    """The mesh with its materials and the names of its boundaries."""
    text = re.sub(r"(?m)^#.*", "", decode(_unzipped(file.content)))
    body, end, geometry = text.partition("\nendmesh")
    if not end:
        raise InputError("it does not end with endmesh; is the file cut short?")
    sections, ledger = _Sections(body, file.ledger), file.ledger
    if geometry.strip():
        ledger.found("section", ["after endmesh (the geometry)"])
    dim = sections.number("dimension")
    if dim not in (2, 3):
        raise InputError(f"the mesh has dimension {dim}; use a 2D or 3D mesh")
    mesh = Collector(columns(sections.rows("points"), range(3), float, "points"), ledger)
    _add_names(mesh, sections, "materials", dim)
    _add_names(mesh, sections, "bcnames", dim - 1)
    _add_elements(mesh, sections.rows("volumeelements"), dim=3, group_column=0, count_column=1)
    _add_elements(mesh, sections.rows(r"surfaceelements\w*"), dim=2, group_column=1, count_column=4)
    if dim == 2:
        _add_edges(mesh, sections)
    if sections.number("identifications"):
        ledger.add([PERIODIC])
    if "curvedelements" in sections:
        ledger.warn("Netgen's curved elements are read as straight; save them with SecondOrder().")
    return mesh.finish()


def _unzipped(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    # An archive does not state its size reliably, so it is judged as it is unpacked.
    parts: list[bytes] = []
    try:
        with gzip.open(io.BytesIO(content)) as archive:
            while part := archive.read(_PART_BYTES):
                parts.append(part)
                check_text(part, size=sum(map(len, parts)))
    except (OSError, EOFError, zlib.error):
        raise InputError("the archive is damaged; save the mesh again") from None
    return b"".join(parts)


def _add_names(mesh: Collector, sections: _Sections, section: str, dim: int) -> None:
    rows = sections.rows(section)
    for number, row in zip(columns(rows, [0], int, section)[:, 0].tolist(), rows, strict=True):
        name = " ".join(row[1:])
        mesh.reserve(dim, None if name == "default" else name, number)


def _add_elements(
    mesh: Collector, rows: list[list[str]], dim: int, group_column: int, count_column: int
) -> None:
    """Add rows that give a group's number, a count of nodes, and then the nodes."""
    section = "volumeelements" if dim == 3 else "surfaceelements"
    groups, counts = columns(rows, [group_column, count_column], int, section).T
    for count in np.unique(counts).tolist():
        if (dim, count) not in _KINDS:
            raise unsupported(f"{dim}D with {count} nodes")
        kind, order = _KINDS[dim, count]
        alike = [rows[index] for index in np.flatnonzero(counts == count)]
        nodes = columns(alike, [count_column + 1 + node for node in order], int, section)
        mesh.add(kind, nodes - 1, groups[counts == count])


def _add_edges(mesh: Collector, sections: _Sections) -> None:
    if "edgesegmentsgi3" in sections:
        table = columns(sections.rows("edgesegmentsgi3"), [6, 0, 1], int, "edgesegmentsgi3")
        table[:, 0] += 1  # this version counts its boundaries from zero
    else:
        table = columns(sections.rows(r"edgesegments\w*"), [0, 2, 3], int, "edgesegments")
    mesh.add("line", table[:, 1:] - 1, table[:, 0])
