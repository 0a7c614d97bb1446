"""The mesh of a DXF section."""

from dataclasses import replace

from ...._mesh.raw import RawMesh
from .. import gmsh_reader, lengths
from ..mesh_file import MeshFile
from . import regions


def read(file: MeshFile) -> RawMesh:
    """The mesh, in the file's own unit."""
    gmsh_reader.start()
    unit, of_model = regions.draw(file)
    raw = gmsh_reader.meshed(file, of_model, is_fused=True)
    zoom = file.options.factor(unit, read_in=unit) / of_model.factor
    return replace(lengths.scaled(raw, 1 / zoom), file_unit=unit, read_in=unit)
