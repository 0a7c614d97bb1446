"""I-DEAS universal files, as Salome, NX and gmsh write them.

gmsh can read them too, but it passes over Salome's groups and cuts a name at its first blank.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._mesh.raw import UNTAGGED, RawMesh, dimension, kind_of, unsupported
from ..._system.errors import InputError
from .collector import Collector, columns, indices
from .mesh_file import Ledger, MeshFile

_NODES, _ELEMENTS = "2411", "2412"
_UNITS = "164"
_GROUPS = ("2435", "2452", "2467", "2477")
# The codes by which a group says that a member is a node or an element.
_NODE, _ELEMENT = 7, 8
# The shape of an element by its descriptor.
_SHAPES = {
    **dict.fromkeys((11, 21, 22, 23, 24), "interval"),
    **dict.fromkeys((41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92), "triangle"),
    **dict.fromkeys((44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95), "quadrilateral"),
    **dict.fromkeys((111, 118), "tetrahedron"),
    **dict.fromkeys((101, 102, 112, 113), "prism"),
    **dict.fromkeys((104, 105, 115, 116), "hexahedron"),
}
_AXISYMMETRIC = {81, 82, 84, 85}
# The nodes of second-order elements are listed in turn around each layer, from the bottom up.
_ORDERS = {
    "line3": [0, 2, 1],
    "triangle6": [0, 2, 4, 1, 3, 5],
    "quad8": [0, 2, 4, 6, 1, 3, 5, 7],
    "quad9": [0, 2, 4, 6, 1, 3, 5, 7, 8],
    "tetra10": [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    "wedge15": [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8],
    "hexahedron20": [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
}


class _Element(NamedTuple):
    label: int
    descriptor: int
    material: int
    nodes: list[int]


class _Group(NamedTuple):
    number: int
    name: str
    nodes: np.ndarray
    elements: np.ndarray


def read(file: MeshFile) -> RawMesh:
    """The mesh with its groups. An element that is in none has the number of its material."""
    datasets = _datasets(file)
    rows = [line.upper().replace("D", "E").split() for line in datasets[_NODES] if line.strip()]
    labels = columns(rows[::2], [0], int, "its nodes")[:, 0]
    mesh = Collector(columns(rows[1::2], range(3), float, "its nodes"), file.ledger)
    elements = list(_elements(datasets[_ELEMENTS]))
    groups = [group for number in _GROUPS for group in _groups(datasets[number])]
    _add_elements(mesh, labels, elements, groups)
    for group in groups:
        if group.nodes.size and not group.elements.size:
            mesh.add_nodes(group.name, indices(labels, group.nodes, "node"))
    file.ledger.found("group", (g.name for g in groups if not g.nodes.size + g.elements.size))

    cells = {
        element.descriptor for element in elements if _SHAPES[element.descriptor] != "interval"
    }
    is_axisymmetric = bool(cells & _AXISYMMETRIC)
    if is_axisymmetric and cells - _AXISYMMETRIC:
        raise InputError("it mixes axisymmetric elements with others; give all cells one kind")
    _warn_of_unit(datasets[_UNITS], file.ledger)
    return replace(mesh.finish(), axisymmetric=is_axisymmetric)


def _warn_of_unit(lines: list[str], ledger: Ledger) -> None:
    """The second line starts with the number of the file's units of length in a metre."""
    rows = [line.upper().replace("D", "E").split() for line in lines[1:2]]
    for per_metre in columns(rows, [0], float, "its units")[:, 0]:
        if per_metre > 0 and per_metre != 1:
            ledger.warn(
                f"Its unit of length is {1 / per_metre:.4g} m, and is not converted unless you "
                "write mesh = { file = ..., unit = ... }."
            )


def _datasets(file: MeshFile) -> dict[str, list[str]]:
    """The lines of each dataset. It stands between two lines of -1, and starts with its number."""
    if not re.match(r"\s*-1\s", file.text):
        raise InputError("the file has no header of the format .unv; save it again")
    parts = re.split(r"(?m)^[ \t]{0,5}-1[ \t]*$", file.text)
    if len(parts) % 2 == 0:
        raise InputError("its last dataset is never ended; is the file cut short?")
    datasets = defaultdict[str, list[str]](list)
    for dataset in parts[1::2]:
        number, *lines = dataset.lstrip().removesuffix("\n").split("\n")
        datasets[number.strip()] += lines
    file.ledger.found("dataset", datasets)
    file.ledger.used("dataset", [_NODES, _ELEMENTS, *_GROUPS])
    return datasets


def _elements(lines: list[str]) -> Iterator[_Element]:
    """Each has six numbers, then three on its orientation if it is a beam, and then its nodes."""
    numbers, start = [int(word) for line in lines for word in line.split()], 0
    while start < len(numbers):
        label, descriptor, _, material, _, count = numbers[start : start + 6]
        if descriptor not in _SHAPES:
            raise unsupported(f"descriptor {descriptor}")
        start += 9 if _SHAPES[descriptor] == "interval" else 6
        if not 0 < count <= len(numbers) - start:
            raise InputError(f"the element {label} lacks some of its nodes; export the mesh again")
        yield _Element(label, descriptor, material, nodes=numbers[start : start + count])
        start += count


def _groups(lines: list[str]) -> Iterator[_Group]:
    """Each has a line that ends with its count, a line for its name, and four numbers a member."""
    waiting = iter(lines)
    for head in filter(str.strip, waiting):
        number, count = columns([head.split()], [0, 7], int, "its groups")[0].tolist()
        name, words = next(waiting, "").strip() or str(number), list[str]()
        while len(words) < 4 * count and (line := next(waiting, None)) is not None:
            words += line.split()
        if len(words) != 4 * count:
            raise InputError(f"the group {name} lacks some of its members; export the mesh again")
        code, label = np.array(words, dtype=np.int64).reshape(-1, 4).T[:2]
        yield _Group(number, name, nodes=label[code == _NODE], elements=label[code == _ELEMENT])


def _add_elements(
    mesh: Collector, labels: np.ndarray, elements: list[_Element], groups: list[_Group]
) -> None:
    """Add each element once for each of its groups. `labels` are those of the nodes."""
    groups_of = defaultdict[int, list[_Group]](list)
    for group in groups:
        for label in group.elements.tolist():
            groups_of[label].append(group)

    kinds = [kind_of(_SHAPES[element.descriptor], len(element.nodes)) for element in elements]
    named: dict[tuple[int, int], str] = {}
    for element, kind in zip(elements, kinds, strict=True):
        for group in groups_of[element.label]:
            if named.setdefault((dimension(kind), group.number), group.name) != group.name:
                raise InputError(f"two groups have the number {group.number}; give each its own")
    for (dim, number), name in named.items():
        mesh.reserve(dim, name, number)

    rows_by_kind = defaultdict[str, list[list[int]]](list)
    for element, kind in zip(elements, kinds, strict=True):
        numbers = [group.number for group in groups_of[element.label]]
        is_free = element.material > 0 and (dimension(kind), element.material) not in named
        if is_free and not numbers:
            numbers = [element.material]
            mesh.reserve(dimension(kind), None, element.material)
        rows_by_kind[kind] += [[number, *element.nodes] for number in numbers or [UNTAGGED]]
    for kind, rows in rows_by_kind.items():
        table = np.array(rows)
        nodes = indices(labels, table[:, 1:], "node")
        mesh.add(kind, nodes[:, _ORDERS.get(kind, slice(None))], table[:, 0])
