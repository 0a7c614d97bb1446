"""A reader for XDMF files of several grids, as DOLFINx writes a mesh with its tags."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .._mesh.raw import UNTAGGED, Block, RawMesh, unsupported
from .._system.errors import InputError

_KINDS = {
    "polyline": "line",
    "edge_3": "line3",
    "triangle": "triangle",
    "triangle_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "hexahedron": "hexahedron",
    "hexahedron_20": "hexahedron20",
    "quadrilateral_8": "quad8",
    "wedge": "wedge",
    "pyramid": "pyramid",
    "hexahedron_27": "hexahedron27",
}


def read(path: Path) -> RawMesh | None:
    """The mesh, its tags and its cell functions, or None for a file of one grid."""
    tree = ElementTree.parse(path)
    grids = tree.findall("Domain/Grid")
    geometries = [item for grid in grids for item in grid.findall("Geometry/DataItem")]
    if len(grids) < 2 or not geometries:
        return None
    if len(geometries) > 1:
        raise InputError("the file holds several meshes; write one mesh and its tags to a file")
    blocks = []
    for grid in grids:
        topology = grid.find("Topology")
        name = "polyvertex" if topology is None else topology.get("TopologyType", "").lower()
        if topology is None or name == "polyvertex":
            continue
        if name not in _KINDS:
            raise unsupported(name)
        nodes = _array(topology[0], path).astype(np.int64)
        tags = np.full(len(nodes), UNTAGGED)
        if (item := grid.find("Attribute/DataItem")) is not None:
            tags = _array(item, path).astype(np.int64).ravel()
        blocks.append(Block(_KINDS[name], nodes, tags))
    for attribute in tree.findall("Domain/Grid/Grid/Attribute"):
        if attribute.get("Center") == "Cell":
            values = _array(attribute[0], path).reshape(len(blocks[0].nodes), -1)
            # Later blocks only repeat cells of the first to tag them; the first one's data count.
            for block in blocks:
                rows = np.resize(values, (len(block.nodes), values.shape[1]))
                block.fields[attribute.get("Name", "")] = rows
    return RawMesh(_array(geometries[0], path), blocks)


def _array(item: ElementTree.Element, path: Path) -> np.ndarray:
    text = (item.text or "").strip()
    if item.get("Format") == "HDF":
        import h5py

        name, _, dataset = text.rpartition(":")
        with h5py.File(path.parent / name, "r") as file:
            return np.asarray(file[dataset])
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    return np.array(text.split(), dtype=float).reshape(shape)
