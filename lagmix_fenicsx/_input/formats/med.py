"""Salome's MED files. gmsh reads them, and h5py shows what it passed over."""

import h5py

from ..._mesh.raw import RawMesh, unsupported
from ..._system.errors import InputError
from . import gmsh_reader
from .mesh_file import MeshFile

# MED's names of the elements that gmsh reads.
_READABLE = (
    *("PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "QU9", "TE4", "T10"),
    *("HE8", "H20", "H27", "PE6", "P15", "PY5", "P13"),
)
_LONG_NAMES = {
    "TR7": "TRIA7",
    "P18": "PENTA18",
    "POG": "POLYGON",
    "PO2": "POLYGON2",
    "POE": "POLYHEDRON",
}


def read(file: MeshFile) -> RawMesh:
    """The mesh with its groups of cells and facets."""
    if not file.content.startswith(b"\x89HDF"):
        raise InputError("the file has no header of the format .med; save it again")
    path, ledger = file.copy(file.content, ".med"), file.ledger
    with h5py.File(path, "r") as root:
        meshes = list(root.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} meshes; save exactly one to a file")
        ledger.found("section", root)
        ledger.used("section", ["ENS_MAA", "FAS", "INFOS_GENERALES"])
        root.visititems(lambda name, item: _account_for(name, item, file))
    mesh = gmsh_reader.read_saved(path)
    ledger.used("group", (name for _, name in mesh.names))
    return mesh


def _account_for(name: str, item: h5py.HLObject, file: MeshFile) -> None:
    parts = name.split("/")
    if parts[0] == "ENS_MAA" and parts[-2:-1] == ["MAI"] and parts[-1] not in _READABLE:
        raise unsupported(_LONG_NAMES.get(parts[-1], parts[-1]))
    if parts[-2:] == ["GRO", "NOM"]:
        rows = (row.tobytes().split(b"\0")[0] for row in item[()])
        file.ledger.found("group", (row.decode(errors="replace").strip() for row in rows))
