"""Nastran's bulk data, through meshio, which passes over every card that it does not know."""

import re

import numpy as np

from ..._mesh.raw import RawMesh, unsupported
from ..._system.errors import InputError
from . import meshio_reader
from .mesh_file import OWN_DATA, Ledger, MeshFile, refusal

_USED = (
    *("GRID", "CBAR", "CBEAM", "CROD", "CTRIA3", "CTRIAR", "CTRIA6", "CQUAD4", "CQUADR"),
    *("CQUAD8", "CQUAD9", "CSHEAR", "CTETRA", "CPYRAM", "CPYRA", "CPENTA", "CHEXA", "ENDDATA"),
)
# Any other card that starts like this holds cells, such as the axisymmetric CTRIAX6.
_CELLS = re.compile(r"C(TR|QUA|TET|PYR|PEN|HEX|PLST)")
_SOLIDS = ("CTETRA", "CPYRAM", "CPYRA", "CPENTA", "CHEXA")
_LINKS = re.compile(r"MPC|RBE[123]|RBAR|RROD|CELAS[1-4]|CGAP|CWELD|BGSET|BCTSET")
_THERMAL_DATA = re.compile(r"MATT?[45]|QVOL|QBDY[123]|QHBDY|QVECT|CONVM?|RADBC|TEMPBC")
# The exponent may follow with only its sign, as in 5.-3.
_REAL = re.compile(r"(?i)(\d+\.?\d*|\.\d+)(?:[ED]?([-+]?\d+))?")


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
    _warn_of_physics(bulk, [card.upper() for card in cards], file.ledger)
    path = file.copy(f"BEGIN BULK\n{bulk}".encode(), ".bdf")
    source = meshio_reader.load(path, "nastran", file.ledger)
    if np.any(source.point_data.pop("nastran:ref", 0)):
        raise InputError(
            "some nodes are given in a coordinate system of their own; "
            "export them in the basic system"
        )
    return meshio_reader.converted(source, file.ledger)


def _warn_of_physics(bulk: str, cards: list[str], ledger: Ledger) -> None:
    for card in filter(_LINKS.fullmatch, cards):
        ledger.ignore_link(card)
    if any(_THERMAL_DATA.fullmatch(card) for card in cards):
        ledger.add([OWN_DATA])
    if not any(card in _SOLIDS for card in cards):
        ledger.ignore_thicknesses(_shell_thicknesses(bulk))


def _shell_thicknesses(bulk: str) -> list[float]:
    """The third field of each card PSHELL. Fields have commas between them, or a fixed width."""
    thicknesses = []
    for line in re.findall(r"(?im)^PSHELL.*", bulk):
        if "," in line:
            field = "".join(line.split(",")[3:4])
        else:
            width = 16 if "*" in line[:8] else 8
            field = line.expandtabs()[8 + 2 * width : 8 + 3 * width]
        if number := _REAL.fullmatch(field.strip()):
            thicknesses.append(float(f"{number[1]}e{number[2] or 0}"))
    return thicknesses
