"""What a reader finds in a file, before any check, and the node orders of the formats."""

from dataclasses import dataclass, field

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, warning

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
    "hexahedron20": ("hexahedron", 2, 17),
    "hexahedron27": ("hexahedron", 2, 12),
    "wedge": ("prism", 1, 6),
    "wedge15": ("prism", 2, 18),
    "pyramid": ("pyramid", 1, 7),
    "pyramid13": ("pyramid", 2, 19),
}

_VERTICES = {
    "interval": "0 1",
    "triangle": "00 10 01",
    "quadrilateral": "00 10 11 01",
    "tetrahedron": "000 100 010 001",
    "hexahedron": "000 100 110 010 001 101 111 011",
    "prism": "000 100 010 001 101 011",
    "pyramid": "000 100 110 010 001",
}
# The vertices of each facet, in turn around it.
_FACETS = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 014 124 234 304",
}
# Each second-order node is the midpoint of two vertices.
_VTK = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 02",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06",
    "prism": "01 12 20 34 45 53 03 14 25",
    "pyramid": "01 12 23 30 04 14 24 34",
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

    def part(
        self, rows: np.ndarray, kind: str | None = None, nodes: np.ndarray | None = None
    ) -> "Block":
        """Some of the elements, or the given pieces of them, with their tags and fields."""
        fields = {name: values[rows] for name, values in self.fields.items()}
        return Block(
            kind or self.kind, self.nodes[rows] if nodes is None else nodes, self.tags[rows], fields
        )


@dataclass(frozen=True)
class RawMesh:
    """Points, element blocks, and group numbers by (dimension, name), with what was left out."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], tuple[int, ...]] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()


UNTAGGED = -1


def positions(name: str, degree: int, gmsh: bool = False) -> np.ndarray:
    """The reference positions of an element's nodes, in VTK's or gmsh's order."""
    vertices = np.array([list(map(float, vertex)) for vertex in _VERTICES[name].split()])
    pairs = (_GMSH if gmsh else _VTK)[name].split() if degree == 2 else []
    return np.array([*vertices, *(vertices[list(map(int, pair))].mean(axis=0) for pair in pairs)])


def vertex_count(kind: str) -> int:
    """The number of an element's nodes that are vertices. They come first."""
    return len(_VERTICES[KINDS[kind][0]].split())


def node_count(kind: str) -> int:
    """The number of an element's nodes."""
    return {"quad8": 8, "hexahedron20": 20}.get(kind) or len(positions(*KINDS[kind][:2]))


def midpoints(name: str) -> np.ndarray:
    """For each second-order node of a cell, two vertices between which it lies."""
    return np.array([list(map(int, pair)) for pair in _VTK[name].split()])


def facets_of(kind: str) -> list[list[int]]:
    """The vertices of each facet, which Abaqus numbers in the same way."""
    return [list(map(int, facet)) for facet in _FACETS[KINDS[kind][0]].split()]


def kind_of(name: str, nodes: int) -> str:
    """The kind of a reference cell with so many nodes."""
    for kind, (cell, _, _) in KINDS.items():
        if cell == name and node_count(kind) == nodes:
            return kind
    raise unsupported(f"{name} of {nodes} nodes")


def unsupported(kind: str) -> InputError:
    """The error for an element kind that cannot be used."""
    return InputError(
        f"the mesh has cells of type {kind!r}; mesh it again with triangles, quadrilaterals, "
        "tetrahedra, hexahedra, prisms or pyramids"
    )


PERIODIC = warning(
    "The file links periodic sides. They are treated as ordinary boundaries, with no "
    "periodic condition."
)
