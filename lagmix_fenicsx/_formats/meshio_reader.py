"""Meshes through meshio: MSH 2, XDMF of one grid, and the formats that no other reader takes."""

from pathlib import Path

import meshio
import numpy as np

from .._mesh.raw import KINDS, PERIODIC, UNTAGGED, RawMesh, node_count, unsupported
from .collector import Collector


def read(path: Path, file_format: str | None) -> RawMesh:
    """Read a file in the given format, or in the one that its suffix suggests."""
    source = meshio.read(path, file_format)
    mesh = Collector(source.points)
    mesh.notices += [PERIODIC] * bool(source.gmsh_periodic)
    for name, (number, dim) in source.field_data.items() if file_format == "gmsh" else ():
        mesh.reserve(int(dim), name, int(number))
    for index, cells in enumerate(source.cells):
        if cells.type == "vertex" or not len(cells.data):
            continue
        kind, nodes = cells.type, np.asarray(cells.data)
        kind = {3: "triangle", 4: "quad"}.get(nodes.shape[1], kind) if kind == "polygon" else kind
        if kind not in KINDS or nodes.shape[1] != node_count(kind):
            raise unsupported(kind)
        fields = {
            name: np.asarray(data[index], dtype=float).reshape(len(nodes), -1)
            for name, data in source.cell_data.items()
            if not name.startswith("gmsh:")
        }
        tags = np.zeros(len(nodes), dtype=np.int64)
        if "gmsh:physical" in source.cell_data:
            tags = np.abs(source.cell_data["gmsh:physical"][index]).astype(np.int64).ravel()
        mesh.add(kind, nodes, np.where(tags == 0, UNTAGGED, tags), fields)
        for name, members in source.cell_sets.items():
            if not name.startswith("gmsh:") and members[index] is not None:
                rows = np.asarray(members[index], dtype=np.int64)
                mesh.add(kind, nodes[rows], name, {key: v[rows] for key, v in fields.items()})
    for name, nodes in source.point_sets.items():
        mesh.add_nodes(name, np.asarray(nodes))
    return mesh.finish()
