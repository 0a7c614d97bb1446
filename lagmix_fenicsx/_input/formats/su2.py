"""SU2's meshes, whose marker names meshio loses."""

import re
from typing import NamedTuple

import numpy as np

from ..._mesh.raw import PERIODIC, UNTAGGED, RawMesh, node_count, unsupported
from ..._system.errors import InputError
from .collector import Collector, columns, counted
from .mesh_file import MeshFile

# SU2 numbers the types of elements as VTK does.
_KINDS = {
    3: "line",
    5: "triangle",
    9: "quad",
    10: "tetra",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
}
_USED = ("NDIME", "NELEM", "NPOIN", "NMARK", "MARKER_TAG", "MARKER_ELEMS", "NZONE", "IZONE")


class _Section(NamedTuple):
    """A line `KEY= value`, and the rows of words below it."""

    key: str
    value: str
    rows: list[list[str]]

    def number(self) -> int:
        return int(columns([self.value.split()], [0], int, self.key)[0, 0])

    def counted_rows(self) -> list[list[str]]:
        return counted(self.value.split(), self.rows, self.key)


def read(file: MeshFile) -> RawMesh:
    """The mesh with its markers."""
    sections = _sections(file.text)
    keys = [section.key for section in sections]
    file.ledger.found("keyword", keys)
    file.ledger.used("keyword", _USED)
    if keys.count("NELEM") > 1:
        raise InputError("the file has several zones; save one zone to a file")
    for key in ("NDIME", "NELEM", "NPOIN", "NMARK"):
        if key not in keys:
            raise InputError(f"it lacks the keyword {key}; is the file cut short?")
    by_key = {section.key: section for section in sections}
    if not by_key["NMARK"].number() == keys.count("MARKER_TAG") == keys.count("MARKER_ELEMS"):
        raise InputError("it has fewer or more markers than NMARK claims; is the file cut short?")
    if keys[-1] == "NPOIN" and not file.text.endswith("\n"):
        raise InputError("its last coordinate has no line end after it; is the file cut short?")
    # The first periodic transformation is the identity, which every older file has.
    if "NPERIODIC" in by_key and by_key["NPERIODIC"].number() > 1:
        file.ledger.add([PERIODIC])
    dim = by_key["NDIME"].number()
    if dim not in (2, 3):
        raise InputError(f"the mesh has dimension {dim}; use a 2D or 3D mesh")

    points = columns(by_key["NPOIN"].counted_rows(), range(dim), float, "NPOIN")
    mesh, marker = Collector(points, file.ledger), ""
    for section in sections:
        if section.key == "MARKER_TAG":
            marker = section.value
        elif section.key == "MARKER_ELEMS":
            _add_elements(mesh, section, marker)
        elif section.key == "NELEM":
            _add_elements(mesh, section, UNTAGGED)
    return mesh.finish()


def _sections(text: str) -> list[_Section]:
    parts = re.split(r"(?m)^[ \t]*([A-Z][A-Z0-9_]*)[ \t]*=(.*)$", re.sub(r"%.*", "", text))
    sections = []
    for key, value, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        rows = [line.split() for line in body.split("\n") if line.strip()]
        sections.append(_Section(key, value.strip(), rows))
    return sections


def _add_elements(mesh: Collector, section: _Section, group: str | int) -> None:
    rows = section.counted_rows()
    codes = columns(rows, [0], int, section.key)[:, 0]
    for code in np.unique(codes).tolist():
        if code not in _KINDS:
            raise unsupported(str(code))
        alike = [rows[index] for index in np.flatnonzero(codes == code)]
        nodes = columns(alike, range(1, 1 + node_count(_KINDS[code])), int, section.key)
        mesh.add(_KINDS[code], nodes, group)
