"""Meshes through meshio: a service to the readers of the formats that it knows."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from ..._mesh.raw import KINDS, PERIODIC, UNTAGGED, RawMesh, node_count, unsupported
from ..._system.errors import InputError, shorten
from .collector import Collector
from .mesh_file import Ledger

_POLYGONS = {3: "triangle", 4: "quad"}


def read_as(path: Path, file_format: str | None, ledger: Ledger) -> RawMesh:
    """Read a file in one of meshio's formats, and account for all that meshio returns."""
    return converted(load(path, file_format, ledger), ledger)


def load(path: Path, file_format: str | None, ledger: Ledger) -> meshio.Mesh:
    """The mesh as meshio holds it. What meshio says that it skips is passed on."""
    with redirect_stderr(io.StringIO()) as said, redirect_stdout(io.StringIO()) as printed:
        try:
            source = meshio.read(path, file_format)
        except SystemExit:  # meshio prints why the file does not fit, and then exits
            cause = " ".join(printed.getvalue().split())
            detail = f" (meshio says {shorten(cause, 160)})" if cause else ""
            raise InputError(
                f"the content does not fit the file's format{detail}; export the mesh again"
            ) from None
    for text in " ".join(said.getvalue().split()).split("Warning:")[1:]:
        if "tag data" in text:
            ledger.found("tag", ["of each element's partition"])
        else:
            ledger.warn(f"meshio says: {text.strip().rstrip('.')}.")
    return source


def converted(source: meshio.Mesh, ledger: Ledger) -> RawMesh:
    """Our form of a mesh of meshio's."""
    mesh = Collector(source.points, ledger)
    if source.gmsh_periodic:
        ledger.add([PERIODIC])
    ledger.found("nodal array", source.point_data)
    ledger.found("header field", source.field_data)
    for index, cells in enumerate(source.cells):
        if cells.type == "vertex":
            ledger.found("element type", ["point"])
        elif len(cells.data):
            _add_block(mesh, source, index)
    for name, nodes in source.point_sets.items():
        mesh.add_nodes(name, np.asarray(nodes))
    return mesh.finish()


def _add_block(mesh: Collector, source: meshio.Mesh, index: int) -> None:
    kind, nodes = source.cells[index].type, source.cells[index].data
    if kind == "polygon":
        kind = _POLYGONS.get(len(nodes[0]), kind)
    if kind not in KINDS or len(nodes[0]) != node_count(kind):
        raise unsupported(kind)
    nodes, fields = np.asarray(nodes), {}
    for name, data in source.cell_data.items():
        if not name.startswith("gmsh:"):
            fields[name] = np.asarray(data[index], dtype=float).reshape(len(nodes), -1)
    tags = np.zeros(len(nodes), dtype=np.int64)
    if "gmsh:physical" in source.cell_data:
        tags = np.abs(source.cell_data["gmsh:physical"][index]).astype(np.int64).ravel()
    mesh.add(kind, nodes, np.where(tags == 0, UNTAGGED, tags), fields)
    for name, members in source.cell_sets.items():
        if not name.startswith("gmsh:") and members[index] is not None:
            rows = np.asarray(members[index], dtype=np.int64)
            mesh.add(kind, nodes[rows], name, {key: data[rows] for key, data in fields.items()})
