"""I-DEAS universal files. gmsh reads them, and we look for what it passes over."""

import re
from dataclasses import replace

from ..._mesh.raw import RawMesh, unsupported
from ..._system.errors import InputError
from . import gmsh_reader
from .mesh_file import MeshFile

_NODES, _ELEMENTS = "2411", "2412"
_GROUPS = ("2435", "2452", "2467", "2477")
# Types of elements by their descriptor. Those of beams have a line on their orientation.
_BEAMS = (11, 21, 22, 23, 24)
_AXISYMMETRIC = (81, 82, 84, 85)
_PLANE = (41, 42, 44, 45, 51, 52, 54, 55, 61, 62, 64, 65, 71, 72, 74, 75, 91, 92, 94, 95)
_SOLID = (101, 102, 104, 105, 111, 112, 113, 115, 116, 118)


def read(file: MeshFile) -> RawMesh:
    """The mesh with its groups of cells and facets."""
    if not re.match(r"\s*-1\s", file.text):
        raise InputError("the file has no header of the format .unv; save it again")
    # Each dataset stands between two lines that hold -1, and starts with its number.
    parts = re.split(r"(?m)^[ \t]*-1[ \t]*$", file.text)
    if len(parts) % 2 == 0:
        raise InputError("its last dataset is never ended; is the file cut short?")
    descriptors: set[int] = set()
    for dataset in parts[1::2]:
        number, _, body = (part.strip() for part in dataset.strip().partition("\n"))
        file.ledger.found("dataset", [number])
        if number == _ELEMENTS:
            descriptors |= _descriptors(body)
        elif number in _GROUPS:
            names = re.findall(r"(?m)^.*[^\d\s-].*$", body)
            file.ledger.found("group", (name.strip() for name in names))
    file.ledger.used("dataset", [_NODES, _ELEMENTS, *_GROUPS])
    if unknown := descriptors - {*_BEAMS, *_AXISYMMETRIC, *_PLANE, *_SOLID}:
        raise unsupported(f"descriptor {min(unknown)}")
    is_axisymmetric = bool(descriptors & set(_AXISYMMETRIC))
    if is_axisymmetric and descriptors & {*_PLANE, *_SOLID}:
        raise InputError("it mixes axisymmetric elements with others; give all cells one kind")

    mesh = gmsh_reader.read_saved(file.copy(file.text.encode(), ".unv"))
    file.ledger.used("group", (name for _, name in mesh.names))
    return replace(mesh, axisymmetric=is_axisymmetric)


def _descriptors(body: str) -> set[int]:
    """The types of the elements. Each has six numbers, of which the last counts its nodes."""
    numbers, position, found = [int(word) for word in body.split()], 0, set()
    while position < len(numbers):
        descriptor, nodes = numbers[position + 1], numbers[position + 5]
        found.add(descriptor)
        position += 6 + abs(nodes) + (3 if descriptor in _BEAMS else 0)
    return found
