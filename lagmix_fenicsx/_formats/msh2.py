"""MSH 2 files: groups through meshio, and cell data through gmsh.

gmsh merges the physical groups of elements that share an elementary tag, as in many converted
files. meshio keeps them, but ignores the element numbers in data sections.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._mesh.raw import Block, RawMesh
from .._system.errors import InputError
from . import gmsh_reader, meshio_reader
from .options import Options


def read(path: Path, options: Options) -> RawMesh:
    """Read a scratch copy that is known to start with the mesh header."""
    content = path.read_bytes()
    bare = path.with_name("bare.msh")
    bare.write_bytes(re.sub(rb"(?ms)^\$(\w+Data)\n.*?^\$End\1\s*", b"", content))
    try:
        mesh = meshio_reader.read(bare, "gmsh")
    except (InputError, KeyError):  # an element of high order, which only gmsh reads
        return gmsh_reader.read(path, "mesh", options, path.parent)
    if any(block.kind in ("wedge15", "pyramid13") for block in mesh.blocks):
        return gmsh_reader.read(path, "mesh", options, path.parent)
    if b"\n$ElementData\n" not in content:
        return mesh
    source = gmsh_reader.read(path, "mesh", options, path.parent)
    return replace(mesh, blocks=[_with_fields(block, mesh, source) for block in mesh.blocks])


def _with_fields(block: Block, mesh: RawMesh, source: RawMesh) -> Block:
    """The block with the data of the source's cells at the same places."""
    from scipy.spatial import KDTree

    def centres(of: RawMesh, nodes: np.ndarray) -> np.ndarray:
        return np.asarray(np.sort(of.points[nodes], axis=1).mean(axis=1))

    alike = [other for other in source.blocks if other.kind == block.kind]
    if not alike:
        return replace(block, fields={})
    places = np.concatenate([centres(source, other.nodes) for other in alike])
    wanted, fields = centres(mesh, block.nodes), {}
    for name in alike[0].fields:
        values = np.concatenate([other.fields[name] for other in alike])
        # A cell in two groups stands twice in the file, and may have its data only once.
        given = ~np.isnan(values).any(axis=1)
        if given.any():
            gap, index = KDTree(places[given]).query(wanted)
            fields[name] = np.where(gap[:, None] == 0, values[given][index], np.nan)
    return replace(block, fields=fields)
