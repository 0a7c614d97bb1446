"""A reader for MFEM's text format, versions 1.0 to 1.3."""

import re

import numpy as np

from ..._mesh.base import row_ids
from ..._mesh.raw import Block, RawMesh, node_count, unsupported
from ..._system.errors import InputError, shorten
from .mesh_file import MeshFile

# Our kind by MFEM's number of a geometry.
_GEOMETRIES = {
    1: "line",
    2: "triangle",
    3: "quad",
    4: "tetra",
    5: "hexahedron",
    6: "wedge",
    7: "pyramid",
}
_REMEDY = "; save the mesh again from MFEM"


class _Words:
    """The words of a file, read in order."""

    def __init__(self, text: str):
        self._words = [w for w in re.findall(r'"[^"\n]*"|#.*|[^\s#]+', text) if w[0] != "#"]
        self._next = 0

    def peek(self) -> str:
        return self._words[self._next] if self._next < len(self._words) else ""

    def take(self, count: int) -> list[str]:
        if not 0 <= count <= len(self._words) - self._next:
            raise InputError(f"the file is shorter than its counts claim{_REMEDY}")
        self._next += count
        return self._words[self._next - count : self._next]

    def expect(self, word: str) -> None:
        if (found := self.take(1)[0]) != word:
            raise InputError(f"found {shorten(found)} where {word!r} belongs{_REMEDY}")

    def integer(self) -> int:
        word = self.take(1)[0]
        if not re.fullmatch(r"[0-9]{1,18}", word):
            raise InputError(f"found {shorten(word)} where a whole number belongs{_REMEDY}")
        return int(word)

    def count(self, what: str) -> int:
        count = self.integer()
        if count > len(self._words):
            raise InputError(
                f"the header claims {count:,} {what}, but the file's {len(self._words):,} words "
                f"are the limit{_REMEDY}"
            )
        return count

    def reals(self, count: int) -> np.ndarray:
        words = self.take(count)
        try:
            return np.array(words, dtype=float)
        except ValueError:
            raise InputError(f"a coordinate is not a number{_REMEDY}") from None


def read(file: MeshFile) -> RawMesh:
    """The mesh of an MFEM file. Every word has its fixed place, so any other is refused."""
    return parse(file.text)


def parse(text: str) -> RawMesh:
    """The mesh in the text of an MFEM file."""
    header, _, body = text.lstrip().partition("\n")
    if header.startswith("MFEM NC") or header.strip() == "MFEM mesh v1.1":
        raise InputError("this MFEM mesh is non-conforming (hanging nodes); use a conforming one")
    if header.startswith("MFEM NURBS"):
        raise InputError("NURBS meshes are not supported; convert it with SetCurvature(2) in MFEM")
    if not re.fullmatch(r"MFEM mesh v1\.[023]\s*", header):
        raise InputError(f"the header {shorten(header)} is not supported{_REMEDY} as v1.0")
    words = _Words(body)
    words.expect("dimension")
    if (dim := words.integer()) not in (2, 3):
        raise InputError(f"the mesh has dimension {dim}; use a 2D or 3D mesh")
    words.expect("elements")
    cells = _elements(words)
    names = _sets(words, "attribute_sets", dim)
    words.expect("boundary")
    facets = _elements(words)
    names |= _sets(words, "bdr_attribute_sets", dim - 1)
    words.expect("vertices")
    count = words.count("vertices")
    if words.peek() == "nodes":
        points, cells = _nodes(words, count, dim, cells)
    else:
        width = words.count("coordinates per vertex")
        points = words.reals(count * width).reshape(count, width)
    if words.peek() == "mfem_serial_mesh_end":
        raise InputError("this is one rank's part of a parallel mesh; save it as one serial mesh")
    if words.peek() == "mfem_mesh_end":
        words.take(1)
    if words.peek():
        found = shorten(words.peek())
        raise InputError(f"found {found}, so the file is longer than its counts claim{_REMEDY}")
    if points.shape[1] > 3:
        raise InputError(f"its vertices have {points.shape[1]} coordinates{_REMEDY}")
    return RawMesh(points, _blocks(cells + facets), names)


# An element's kind, attribute and nodes.
type _Element = tuple[str, int, list[int]]


def _elements(words: _Words) -> list[_Element]:
    elements = []
    for _ in range(words.count("elements")):
        attribute, geometry = words.integer(), words.integer()
        if geometry not in _GEOMETRIES:
            raise unsupported(str(geometry or "point"))
        kind = _GEOMETRIES[geometry]
        elements.append((kind, attribute, [words.integer() for _ in range(node_count(kind))]))
    return elements


def _blocks(elements: list[_Element]) -> list[Block]:
    blocks = []
    for kind in dict.fromkeys(element[0] for element in elements):
        _, tags, nodes = zip(*(e for e in elements if e[0] == kind), strict=True)
        blocks.append(Block(kind, np.array(nodes), np.array(tags)))
    return blocks


def _sets(words: _Words, keyword: str, dim: int) -> dict[tuple[int, str], tuple[int, ...]]:
    if words.peek() != keyword:
        return {}
    words.take(1)
    sets = {}
    for _ in range(words.count("sets")):
        name = words.take(1)[0].strip('"')
        sets[dim, name] = tuple(words.integer() for _ in range(words.count("attributes")))
    return sets


def _nodes(
    words: _Words, vertices: int, dim: int, cells: list[_Element]
) -> tuple[np.ndarray, list[_Element]]:
    """Geometry given as a finite element function."""
    for word in ("nodes", "FiniteElementSpace", "FiniteElementCollection:"):
        words.expect(word)
    space = words.take(1)[0]
    words.expect("VDim:")
    width = words.count("coordinates per node")
    words.expect("Ordering:")
    by_node = words.integer()
    if width > dim:
        raise InputError("this is a surface in space; use a flat 2D mesh, or mesh the volume")
    if space.startswith("L2"):
        raise InputError(
            "the mesh is periodic, and its sides are joined so that it has no boundary there; save "
            "it from MFEM before MakePeriodic"
        )
    count = vertices
    flat = all(kind in ("triangle", "quad") for kind, _, _ in cells)
    if space in ("Quadratic", "H1_2D_P2") and flat and cells:
        count, cells = _second_order(vertices, cells)
    elif space not in ("Linear", f"H1_{dim}D_P1"):
        raise InputError(
            f"curved MFEM geometry in the space {shorten(space)} is not supported; use order 1, "
            "order 2 in 2D, or a second-order gmsh file"
        )
    values = words.reals(count * width)
    return (values.reshape(count, width) if by_node else values.reshape(width, count).T), cells


def _second_order(vertices: int, cells: list[_Element]) -> tuple[int, list[_Element]]:
    """Add MFEM's nodes: edges in order of first appearance, then centres of quadrilaterals."""
    if max(max(nodes) for _, _, nodes in cells) >= vertices:
        raise InputError(f"an element uses a vertex that the file does not hold{_REMEDY}")
    edges: list[tuple[int, int]] = []
    for _, _, nodes in cells:
        edges += zip(nodes, [*nodes[1:], nodes[0]], strict=True)
    ids = row_ids(np.sort(edges, axis=1))
    first = np.unique(ids, return_index=True)[1]
    rank_by_appearance = np.argsort(np.argsort(first))
    numbers = iter((vertices + rank_by_appearance[ids]).tolist())
    count = vertices + len(first)
    curved = []
    for kind, tag, nodes in cells:
        middles = [next(numbers) for _ in nodes]
        if kind == "quad":
            middles.append(count)
            count += 1
        curved.append(("quad9" if kind == "quad" else "triangle6", tag, nodes + middles))
    return count, curved
