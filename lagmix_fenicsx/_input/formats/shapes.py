"""The mesh of the shapes that a case draws."""

from ..._mesh.raw import RawMesh
from . import gmsh_reader, lengths
from .drawing import sketch
from .mesh_file import MeshFile


def read(file: MeshFile) -> RawMesh:
    """The mesh of `file.options.shapes`. No file is read."""
    gmsh_reader.start()
    of_model = sketch.draw(file.options.shapes, file.ledger)
    return lengths.scaled(gmsh_reader.meshed(file, of_model, is_fused=True), of_model.factor)
