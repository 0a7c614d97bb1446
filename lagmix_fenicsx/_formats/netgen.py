"""A reader for Netgen's .vol files, whose names meshio loses."""

import re

import numpy as np

from .._mesh.raw import PERIODIC, RawMesh, unsupported
from .._system.errors import InputError
from .._system.notices import warning
from .collector import Collector

# By dimension and number of nodes: our kind, and where its nodes stand in Netgen's order.
_KINDS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle6", [0, 1, 2, 5, 3, 4]),
    (2, 4): ("quad", [0, 1, 2, 3]),
    (2, 8): ("quad8", [0, 1, 2, 3, 4, 7, 5, 6]),
    (3, 4): ("tetra", [0, 1, 2, 3]),
    (3, 10): ("tetra10", [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]),
    (3, 5): ("pyramid", [0, 1, 2, 3, 4]),
    (3, 6): ("wedge", [0, 1, 2, 3, 4, 5]),
    (3, 8): ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
}


def parse(text: str) -> RawMesh:
    """The mesh in the text of a .vol file."""
    body, end, _ = re.sub(r"(?m)^#.*", "", text).partition("\nendmesh")
    if not end:
        raise InputError("it does not end with endmesh; is the file cut short?")
    parts = re.split(r"(?m)^([a-z][a-z_0-9]*)[ \t]*$", body)
    lines = ([line.strip() for line in part.split("\n") if line.strip()] for part in parts[2::2])
    try:
        return _mesh(dict(zip(parts[1::2], lines, strict=True)))
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, OverflowError):
        raise InputError("this is not a whole Netgen mesh; save it again") from None


def _mesh(sections: dict[str, list[str]]) -> RawMesh:
    def rows(prefix: str) -> list[list[str]]:
        count, *found = next((v for key, v in sections.items() if re.fullmatch(prefix, key)), ["0"])
        if int(count) != len(found):
            raise InputError("its counts do not match its lines; is the file damaged?")
        return [line.split() for line in found]

    dim = int(sections["dimension"][0])
    mesh = Collector(np.array(rows("points"), dtype=float).reshape(-1, 3))
    for key, of in (("materials", dim), ("bcnames", dim - 1)):
        for number, *name in rows(key):
            mesh.reserve(of, " ".join(name) if name != ["default"] else None, int(number))
    # The columns of the group's number and of the count of nodes.
    for key, of, tag, count in (("volumeelements", 3, 0, 1), (r"surfaceelements\w*", 2, 1, 4)):
        found = rows(key)
        for size in sorted({int(row[count]) for row in found}):
            if (of, size) not in _KINDS:
                raise unsupported(f"{of}D with {size} nodes")
            kind, order = _KINDS[of, size]
            table = [
                [int(row[i]) for i in (tag, *(count + 1 + n for n in order))]
                for row in found
                if int(row[count]) == size
            ]
            mesh.add(
                kind,
                np.array(table, dtype=np.int64)[:, 1:] - 1,
                np.array(table, dtype=np.int64)[:, 0],
            )
    if dim == 2:
        if "edgesegmentsgi3" in sections:  # these count their boundaries from zero
            table = [[int(row[6]) + 1, int(row[0]), int(row[1])] for row in rows("edgesegmentsgi3")]
        else:
            table = [[int(row[i]) for i in (0, 2, 3)] for row in rows(r"edgesegments\w*")]
        edges = np.array(table, dtype=np.int64).reshape(-1, 3)
        mesh.add("line", edges[:, 1:] - 1, edges[:, 0])
    if int(sections.get("identifications", ["0"])[0]):
        mesh.notices.append(PERIODIC)
    if "curvedelements" in sections:
        mesh.notices.append(
            warning("Netgen's curved elements are read as straight; save them with SecondOrder().")
        )
    return mesh.finish()
