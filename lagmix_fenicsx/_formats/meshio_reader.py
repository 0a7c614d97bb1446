"""Meshes through meshio: MSH 2, VTK, VTU, XDMF and its other formats."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from .._mesh.raw import KINDS, UNTAGGED, Block, RawMesh, periodic, positions, unsupported

# Cell data that hold group numbers, by the programs that write them, best first.
_TAG_FIELDS = (
    *("gmsh:physical", "medit:ref", "material", "attribute", "region", "name_to_read"),
    *("CellEntityIds", "MaterialIDs", "cell_tags", "nastran:ref", "netgen:index", "su2:tag"),
)
_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": {2: "line", 3: "line3"},
    "VTK_LAGRANGE_TRIANGLE": {3: "triangle", 6: "triangle6"},
    "VTK_LAGRANGE_QUADRILATERAL": {4: "quad", 9: "quad9"},
    "VTK_LAGRANGE_TETRAHEDRON": {4: "tetra", 10: "tetra10"},
    "VTK_LAGRANGE_HEXAHEDRON": {8: "hexahedron"},
    "polygon": {3: "triangle", 4: "quad"},
}


def read(path: Path, file_format: str | None) -> RawMesh:
    """Read a file in the given format, or in the one that its suffix suggests."""
    mesh = meshio.read(path, file_format)
    if mesh.gmsh_periodic:
        raise periodic()
    tag_field = next((name for name in _TAG_FIELDS if name in mesh.cell_data), None)
    blocks, names = [], _names(mesh) if file_format == "gmsh" else {}
    sets = [name for name in mesh.cell_sets if not name.startswith("gmsh:") and not tag_field]
    for index, cells in enumerate(mesh.cells):
        if cells.type == "vertex" or not len(cells.data):
            continue
        kind, nodes = _standard(cells.type, np.asarray(cells.data, dtype=np.int64))
        fields = {
            name: np.asarray(data[index], dtype=float).reshape(len(nodes), -1)
            for name, data in mesh.cell_data.items()
            if not name.startswith("gmsh:")
        }
        tags = np.full(len(nodes), UNTAGGED)
        if tag_field:
            tags = np.asarray(mesh.cell_data[tag_field][index]).astype(np.int64).ravel()
            if tag_field == "gmsh:physical":
                tags = np.where(tags == 0, UNTAGGED, np.abs(tags))
        blocks.append(block := Block(kind, nodes, tags, fields))
        for number, name in enumerate(sets, start=1):
            members = mesh.cell_sets[name][index]
            if members is not None and len(members):
                rows = np.asarray(members, dtype=np.int64)
                part = {key: values[rows] for key, values in fields.items()}
                blocks.append(Block(kind, nodes[rows], np.full(len(rows), number), part))
                names[block.dim, name] = (number,)
    return RawMesh(np.asarray(mesh.points, dtype=float), blocks, names)


def _standard(kind: str, nodes: np.ndarray) -> tuple[str, np.ndarray]:
    """Our name for a cell type, and its nodes in the standard order."""
    if kind == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    kind = _LAGRANGE.get(kind, {}).get(nodes.shape[1], kind)
    if kind not in KINDS or nodes.shape[1] != len(positions(*KINDS[kind][:2])) - (kind == "quad8"):
        raise unsupported(kind)
    return kind, nodes


def _names(mesh: Any) -> dict[tuple[int, str], tuple[int, ...]]:
    return {(int(dim), name): (int(number),) for name, (number, dim) in mesh.field_data.items()}
