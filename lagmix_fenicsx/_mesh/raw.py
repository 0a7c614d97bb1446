"""What a reader finds in a file, before any check, and the node orders of the formats."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from .._system.errors import InputError
from .._system.notices import Notice, warning

UNTAGGED = -1


class ElementKind(NamedTuple):
    """A kind of element: its reference cell, the degree of its geometry, and gmsh's number."""

    shape: str
    degree: int
    gmsh_type: int


# The kinds of elements, under meshio's names.
KINDS = {
    "line": ElementKind("interval", degree=1, gmsh_type=1),
    "line3": ElementKind("interval", degree=2, gmsh_type=8),
    "triangle": ElementKind("triangle", degree=1, gmsh_type=2),
    "triangle6": ElementKind("triangle", degree=2, gmsh_type=9),
    "quad": ElementKind("quadrilateral", degree=1, gmsh_type=3),
    "quad8": ElementKind("quadrilateral", degree=2, gmsh_type=16),
    "quad9": ElementKind("quadrilateral", degree=2, gmsh_type=10),
    "tetra": ElementKind("tetrahedron", degree=1, gmsh_type=4),
    "tetra10": ElementKind("tetrahedron", degree=2, gmsh_type=11),
    "hexahedron": ElementKind("hexahedron", degree=1, gmsh_type=5),
    "hexahedron20": ElementKind("hexahedron", degree=2, gmsh_type=17),
    "hexahedron27": ElementKind("hexahedron", degree=2, gmsh_type=12),
    "wedge": ElementKind("prism", degree=1, gmsh_type=6),
    "wedge15": ElementKind("prism", degree=2, gmsh_type=18),
    "pyramid": ElementKind("pyramid", degree=1, gmsh_type=7),
    "pyramid13": ElementKind("pyramid", degree=2, gmsh_type=19),
}

# The coordinates of each vertex of a reference cell, a digit for each axis.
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
        return dimension(self.kind)

    def part(
        self, rows: np.ndarray, kind: str | None = None, nodes: np.ndarray | None = None
    ) -> "Block":
        """Some of the elements, or the given parts of them, with their tags and fields."""
        fields = {name: values[rows] for name, values in self.fields.items()}
        return Block(
            kind or self.kind, self.nodes[rows] if nodes is None else nodes, self.tags[rows], fields
        )


@dataclass(frozen=True)
class RawMesh:
    """A mesh as a file holds it.

    Attributes:
        names: The numbers of the groups, by their dimension and name.
        notices: What the user should know about how the file was read.
        axisymmetric: Whether the types of its elements make it the section of a body of revolution.
        drawn_points: If it was made from a drawing, the nodes that are the drawing's own points.
        file_unit: The size in metres of the unit that a CAD file states.
        read_in: That of the unit of `points`, if the file states one.
        is_fused: Whether the CAD kernel has joined its parts, so that they cannot overlap.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], tuple[int, ...]] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    axisymmetric: bool = False
    drawn_points: np.ndarray | None = None
    file_unit: float | None = None
    read_in: float | None = None
    is_fused: bool = False


def _digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


def positions(name: str, degree: int, gmsh: bool = False) -> np.ndarray:
    """The reference positions of an element's nodes, in VTK's or gmsh's order."""
    vertices = np.array(_digits(_VERTICES[name]), dtype=float)
    if degree == 1:
        return vertices
    pairs = _digits((_GMSH if gmsh else _VTK)[name])
    return np.vstack([vertices, vertices[pairs].mean(axis=1)])


@cache
def dimension(kind: str) -> int:
    """The dimension of an element."""
    return len(_VERTICES[KINDS[kind].shape].split()[0])


def vertex_count(kind: str) -> int:
    """The number of an element's nodes that are vertices. They come first."""
    return len(_VERTICES[KINDS[kind].shape].split())


@cache
def node_count(kind: str) -> int:
    """The number of an element's nodes."""
    serendipity = {"quad8": 8, "hexahedron20": 20}
    return serendipity.get(kind) or len(positions(KINDS[kind].shape, KINDS[kind].degree))


def midpoints(name: str) -> np.ndarray:
    """For each second-order node of a cell, two vertices between which it lies."""
    return np.array(_digits(_VTK[name]))


def facets_of(kind: str) -> list[list[int]]:
    """The vertices of each facet, which Abaqus numbers in the same way."""
    return _digits(_FACETS[KINDS[kind].shape])


@cache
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
