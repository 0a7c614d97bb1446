"""What a reader finds in a file, before any check, and the node orders of the formats."""

from dataclasses import dataclass, field

import numpy as np

from .._system.errors import InputError

# Element kinds under meshio's names: the reference cell, its degree and gmsh's type number.
KINDS = {
    "line": ("interval", 1, 1),
    "line3": ("interval", 2, 8),
    "triangle": ("triangle", 1, 2),
    "triangle6": ("triangle", 2, 9),
    "quad": ("quadrilateral", 1, 3),
    "quad8": ("quadrilateral", 2, 16),
    "quad9": ("quadrilateral", 2, 10),
    "tetra": ("tetrahedron", 1, 4),
    "tetra10": ("tetrahedron", 2, 11),
    "hexahedron": ("hexahedron", 1, 5),
    "hexahedron27": ("hexahedron", 2, 12),
}

_VERTICES = {
    "interval": "0 1",
    "triangle": "00 10 01",
    "quadrilateral": "00 10 11 01",
    "tetrahedron": "000 100 010 001",
    "hexahedron": "000 100 110 010 001 101 111 011",
}
# Each second-order node is the midpoint of two vertices.
_VTK = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 02",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06",
}
_GMSH = _VTK | {
    "tetrahedron": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 02 05 07 16 36 46 06",
}


@dataclass(frozen=True)
class Block:
    """Elements of one kind. An element in several groups appears once for each.

    Attributes:
        kind: A key of `KINDS`.
        nodes: Node numbers from 0, indexed [element, node], in VTK's order.
        tags: The group number of each element, or `UNTAGGED`.
        fields: Data per element.
    """

    kind: str
    nodes: np.ndarray
    tags: np.ndarray
    fields: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return _VERTICES[KINDS[self.kind][0]].index(" ")


@dataclass(frozen=True)
class RawMesh:
    """Points, element blocks, and group numbers by (dimension, name)."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], tuple[int, ...]] = field(default_factory=dict)


UNTAGGED = -1


def positions(name: str, degree: int, gmsh: bool = False) -> np.ndarray:
    """The reference positions of an element's nodes, in VTK's or gmsh's order."""
    vertices = np.array([list(map(float, vertex)) for vertex in _VERTICES[name].split()])
    pairs = (_GMSH if gmsh else _VTK)[name].split() if degree == 2 else []
    return np.array([*vertices, *(vertices[list(map(int, pair))].mean(axis=0) for pair in pairs)])


def unsupported(kind: str) -> InputError:
    """The error for an element kind that cannot be used."""
    return InputError(
        f"the mesh has cells of type {kind!r}; mesh it again with triangles, quadrilaterals, "
        "tetrahedra or hexahedra, of order 1 or complete order 2"
    )


def periodic() -> InputError:
    """The error for a periodic mesh."""
    return InputError(
        "the mesh is periodic, and periodic conditions are not supported; "
        "save it without the periodic links and set a pressure or flux on those sides"
    )
