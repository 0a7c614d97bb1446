"""STEP, BREP and IGES files, which gmsh meshes."""

from ..._mesh.raw import RawMesh
from . import gmsh_reader
from .mesh_file import MeshFile


def read(file: MeshFile) -> RawMesh:
    """A mesh of the shapes, with a group for each part and each side."""
    return gmsh_reader.read(file.path, "cad", file.options, file.scratch)
