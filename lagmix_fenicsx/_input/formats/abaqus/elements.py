"""What the name of an element type says, and how its faces are numbered."""

import re
from dataclasses import dataclass
from typing import Literal

from ...._mesh.raw import facets_of, kind_of, unsupported
from ...._system.errors import InputError
from ..collector import FACET_KINDS

type Family = Literal["solid", "plane", "axisymmetric", "shell", "line", "other"]

# A name has the prefix of its family, then its number of nodes, then letters for its variant.
_PREFIXES: dict[Family, str] = {
    "solid": "C3D|DC3D|DCC3D|AC3D|F3D|Q3D|EMC3D|SC|CSS",
    "plane": "CPEG?|CPS|DCC2D|DC2D|AC2D|EMC2D",
    "axisymmetric": "CG?AX|DCC?AX|ACAX",
    "shell": "M3D|R3D|SFM3D|STRI|DS|S",
}
_FLAT_SHAPES = {
    3: "triangle",
    6: "triangle",
    4: "quadrilateral",
    8: "quadrilateral",
    9: "quadrilateral",
}
_SOLID_SHAPES = {
    4: "tetrahedron",
    10: "tetrahedron",
    5: "pyramid",
    6: "prism",
    15: "prism",
    8: "hexahedron",
    20: "hexahedron",
}
# Trusses and links are named by their number of nodes, and beams by their order.
_LINES = re.compile(r"(?:(?:T[23]|DC1|R2)D(?P<nodes>[23])|B[23](?P<order>[12]))[A-Z]*")
# Masses, springs, connectors and the like, which fill no part of the domain.
_NO_CELLS = re.compile(
    r"MASS|ROTARYI|HEATCAP|SPRING\w|DASHPOT\w|CONN[23]D2|DCOUP[23]D|D?GAP\w*|JOINT\w+|ITS\w+|D"
    r"|RB[23]D2|RAX2|D?SAX[12]\w*|MG?AX[12]|PIPE\d\d\w*|B[23]3\w*|FRAME[23]D"
)


@dataclass(frozen=True)
class ElementType:
    """A type of the file's.

    Attributes:
        kind: Our kind. It is empty for the family "other", whose elements are left out.
        nodes: How many nodes an element lists.
    """

    title: str
    family: Family
    kind: str = ""
    nodes: int = 0


def element_type(title: str) -> ElementType:
    """The type of this name. One that may fill part of the domain is known, or refused."""
    if line := _LINES.fullmatch(title):
        nodes = int(line["nodes"]) if line["nodes"] else int(line["order"]) + 1
        return ElementType(title, "line", kind="line", nodes=nodes)
    if _NO_CELLS.fullmatch(title):
        return ElementType(title, "other")
    for family, prefixes in _PREFIXES.items():
        if match := re.fullmatch(rf"(?:{prefixes})(\d\d?)[A-Z]*\d?", title):
            nodes = 6 if title == "STRI65" else int(match[1])
            shapes = _SOLID_SHAPES if family == "solid" else _FLAT_SHAPES
            if nodes in shapes:
                return ElementType(title, family, kind=kind_of(shapes[nodes], nodes), nodes=nodes)
    raise unsupported(title)


def side(of: ElementType, label: str) -> tuple[str, list[int]]:
    """The kind of a side, and the positions of its nodes in the element.

    S1, S2, ... are the facets of a solid or plane element. Abaqus calls a shell's edges E1, E2, ...
    and its faces SNEG and SPOS. CalculiX calls those faces S1 and S2, so that the edge from the
    first node to the second is S3. A face of a 2D element is the element itself.
    """
    if of.family in ("line", "other"):
        return of.kind, [0, 1]
    faces = {"solid": (), "shell": ("SNEG", "SPOS", "S1", "S2")}.get(of.family, ("SN", "SP"))
    if label in faces:
        return of.kind, list(range(of.nodes))
    facets = facets_of(of.kind)
    if numbered := re.fullmatch(r"([SE])([1-6])", label):
        first = 3 if of.family == "shell" and numbered[1] == "S" else 1
        if int(numbered[2]) - first < len(facets):
            vertices = facets[int(numbered[2]) - first]
            return FACET_KINDS[len(vertices)], vertices
    raise InputError(f"an element of type {of.title} has no face {label}; correct the surface")
