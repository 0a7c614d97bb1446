"""Nastran's bulk data, in small, large or free fields.

meshio can read them too, but it passes over cells in large fields, and takes an angle for a node.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._mesh.raw import RawMesh, kind_of, unsupported
from ..._system.errors import InputError, shorten
from .collector import Collector, indices
from .mesh_file import OWN_DATA, Ledger, MeshFile, refusal

# The cards of elements, with their shape, their number of vertices, and their most nodes.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("interval", 2, 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3, 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quadrilateral", 4, 4)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 5, 13)),
    "CTRIA6": ("triangle", 3, 6),
    "CQUAD8": ("quadrilateral", 4, 8),
    "CQUAD9": ("quadrilateral", 4, 9),
    "CTETRA": ("tetrahedron", 4, 10),
    "CPENTA": ("prism", 6, 15),
    "CHEXA": ("hexahedron", 8, 20),
}
# Nastran lists the nodes on upright edges before those of the top face.
_ORDERS = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "hexahedron20": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
}
# Any other card that starts like this holds cells, such as the axisymmetric CTRIAX6.
_CELLS = re.compile(r"C(TR|QUA|TET|PYR|PEN|HEX|PLST)")
_SOLIDS = ("CTETRA", "CPYRAM", "CPYRA", "CPENTA", "CHEXA")
# The fields that give a thickness: that of a property, or those at the corners of a shell.
_THICKNESSES = {
    "PSHELL": slice(2, 3),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), slice(10, 13)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8"), slice(10, 14)),
}
_LINKS = re.compile(r"MPC|RBE[123]|RBAR|RROD|CELAS[1-4]|CBUSH(1D)?|CGAP|CWELD|BGSET|BCTSET")
_THERMAL_DATA = re.compile(r"MATT?[45]|QVOL|QBDY[123]|QHBDY|QVECT|CONVM?|RADBC|TEMPBC")
# The exponent may follow with only its sign, as in 5.-3.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[ED]|(?=[-+]))([-+]?\d+))?")
_IN_FULL = "write the mesh out in full"

# For each name of a card, the fields that follow it in each card of that name.
type Cards = dict[str, list[list[str]]]


def read(file: MeshFile) -> RawMesh:
    """The mesh with the property number of each element."""
    text = re.sub(r"(?m)\$.*|^(#|//).*", "", file.text).upper()
    bulk = re.split(r"BEGIN\s+BULK.*", text, maxsplit=1)[-1]  # gmsh omits this line
    bulk, *after_end = re.split(r"(?m)^[ \t]*ENDDATA", bulk, maxsplit=1)
    if not after_end:
        raise InputError("it does not end with ENDDATA; is the file cut short?")
    cards: Cards = defaultdict(list)
    for name, fields in _cards(bulk):
        cards[name].append(fields)
    for name in cards:
        if name in ("INCLUDE", "GRDSET", "BEGIN") or name.startswith("="):
            raise refusal("card", name, "may add or move nodes", _IN_FULL)
        if name not in _ELEMENTS and _CELLS.match(name):
            raise unsupported(name)
    file.ledger.found("card", cards)
    file.ledger.used("card", ["GRID", *_ELEMENTS])
    _warn_of_physics(cards, file.ledger)

    if any(_whole(fields[1]) for fields in cards["GRID"]):
        raise InputError(
            "some nodes are given in a coordinate system of their own; "
            "export them in the basic system"
        )
    labels = np.array([_whole(fields[0]) for fields in cards["GRID"]], dtype=np.int64)
    points = [[_real(field) for field in [*fields, ""][2:5]] for fields in cards["GRID"]]
    mesh = Collector(np.reshape(points, (-1, 3)), file.ledger)
    for kind, rows in _elements(cards).items():
        table = np.array(rows)
        nodes = indices(labels, table[:, 1:], "node")[:, _ORDERS.get(kind, slice(None))]
        properties = np.where(table[:, :1] > 0, table[:, :1], np.nan)
        mesh.add(kind, nodes, fields={"nastran:ref": properties} if table[:, 0].any() else None)
    return mesh.finish()


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """The name and the fields of each card, with those of the lines that continue it."""
    name, fields, promised = "", list[str](), ""
    for line in filter(str.strip, bulk.split("\n")):
        first, own_fields, last = _split(line)
        if first and first[0] not in "+*":
            if name:
                yield name, fields
            name, fields = re.split(r"[\s*'_]", first)[0], []  # meshio writes CHEXA_
        elif first[1:] and promised[1:] and first[1:] != promised[1:]:
            raise InputError(
                f"the line {shorten(line)} does not continue the one above it; "
                "put each continuation below its card"
            )
        fields += own_fields
        promised = last
    if name:
        yield name, fields


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its eight fields of data or four large ones, and its last field."""
    line = line.expandtabs()
    if "," in line:
        first, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in first else 8
        if len(fields) > count + 1:  # A free line may go on instead of being continued.
            return first, fields, ""
        *fields, last = fields + [""] * (count + 1 - len(fields))
        return (first, [*fields, last], "") if last.isdecimal() else (first, fields, last)
    first = line[:8].strip()
    width = 16 if "*" in first else 8
    fields = [line[start : start + width].strip() for start in range(8, 72, width)]
    return first, fields, line[72:80].strip()


def _elements(cards: Cards) -> dict[str, list[list[int]]]:
    """For each of our kinds, the property and the nodes of each element."""
    rows = defaultdict(list)
    for name in filter(_ELEMENTS.__contains__, cards):
        shape, vertices, most_nodes = _ELEMENTS[name]
        for label, property_number, *fields in cards[name]:
            nodes = [_whole(field) for field in fields[:most_nodes]]
            if not any(nodes[vertices:]):
                nodes = nodes[:vertices]
            if not all(nodes) or len(nodes) not in (vertices, most_nodes):
                raise InputError(
                    f"{name} {label} lacks some of its nodes; give it its {vertices} corners, "
                    "and a node on every edge or on none"
                )
            rows[kind_of(shape, len(nodes))].append([_whole(property_number), *nodes])
    return rows


def _whole(field: str) -> int:
    """The whole number in a field, which is zero if the field is blank."""
    if not re.fullmatch(r"\+?[0-9]{0,16}", field):
        raise InputError(f"the field {shorten(field)} is no whole number; {_IN_FULL}")
    return int(field.lstrip("+") or 0)


def _real(field: str) -> float:
    """The number in a field, which is zero if the field is blank."""
    number = _REAL.fullmatch(field or "0")
    if number is None:
        raise InputError(f"the field {shorten(field)} is no number; {_IN_FULL}")
    return float(f"{number[1]}e{number[2] or 0}")


def _warn_of_physics(cards: Cards, ledger: Ledger) -> None:
    for name in filter(_LINKS.fullmatch, cards):
        ledger.ignore_link(name)
    if unused := [name for name in ("CROD", "CONROD", "CTUBE", "PCOMP", "PCOMPG") if name in cards]:
        ledger.warn(f"The rods or laminates of {', '.join(unused)} conduct, but are not used.")
    if any(_THERMAL_DATA.fullmatch(name) for name in cards):
        ledger.add([OWN_DATA])
    if not any(name in _SOLIDS for name in cards):
        given = []
        for name, place in _THICKNESSES.items():
            given += [field for fields in cards.get(name, []) for field in fields[place]]
        ledger.ignore_thicknesses(map(_real, filter(_REAL.fullmatch, given)))
