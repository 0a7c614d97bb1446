"""Nastran's bulk data, through meshio, which passes over every card that it does not know."""

import re

import numpy as np

from .._mesh.raw import RawMesh, unsupported
from .._system.errors import InputError
from . import meshio_reader
from .ledger import refusal
from .mesh_file import MeshFile

_USED = (
    *("GRID", "CBAR", "CBEAM", "CROD", "CTRIA3", "CTRIAR", "CTRIA6", "CQUAD4", "CQUADR"),
    *("CQUAD8", "CQUAD9", "CSHEAR", "CTETRA", "CPYRAM", "CPYRA", "CPENTA", "CHEXA", "ENDDATA"),
)
# Any other card that starts like this holds cells, such as the axisymmetric CTRIAX6.
_CELLS = re.compile(r"C(TR|QUA|TET|PYR|PEN|HEX|PLST)")


def read(file: MeshFile) -> RawMesh:
    """The mesh with the property number of each element."""
    bulk = file.text.split("BEGIN BULK", 1)[-1]  # gmsh omits this line
    cards = list(dict.fromkeys(re.findall(r"(?m)^[A-Za-z][A-Za-z0-9]{1,7}", bulk)))
    for card in cards:
        if card.upper() in ("INCLUDE", "GRDSET"):
            raise refusal("card", card, "may add or move nodes", "write the mesh out in full")
        if card not in _USED and _CELLS.match(card.upper()):
            raise unsupported(card)
    if "ENDDATA" not in cards:
        raise InputError("it does not end with ENDDATA; is the file cut short?")
    file.ledger.found("card", cards)
    file.ledger.used("card", _USED)
    path = file.copy(f"BEGIN BULK\n{bulk}".encode(), ".bdf")
    source = meshio_reader.load(path, "nastran", file.ledger)
    if np.any(source.point_data.pop("nastran:ref", 0)):
        raise InputError(
            "some nodes are given in a coordinate system of their own; "
            "export them in the basic system"
        )
    return meshio_reader.converted(source, file.ledger)
