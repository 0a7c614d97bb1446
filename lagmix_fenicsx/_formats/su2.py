"""A reader for SU2's meshes, whose marker names meshio loses."""

import re

import numpy as np

from .._mesh.raw import RawMesh, node_count, unsupported
from .._system.errors import InputError
from .collector import Collector

_KINDS = {
    3: "line",
    5: "triangle",
    9: "quad",
    10: "tetra",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
}


def parse(text: str) -> RawMesh:
    """The mesh in the text of an SU2 file."""
    parts = re.split(r"(?m)^[ \t]*([A-Z_]+)[ \t]*=(.*)$", re.sub(r"%.*", "", text))
    sections = [
        (key, value.strip(), [line.split() for line in body.split("\n") if line.strip()])
        for key, value, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    ]
    keys = [key for key, _, _ in sections]
    if keys.count("NELEM") > 1:
        raise InputError("the file has several zones; save one zone to a file")
    try:
        first = {
            key: (int(value.split()[0]), rows) for key, value, rows in sections if key[0] == "N"
        }
        counted = [
            (int(v.split()[0]), len(rows))
            for k, v, rows in sections
            if k in ("NELEM", "NPOIN", "MARKER_ELEMS")
        ]
        counted += [(first["NMARK"][0], keys.count(key)) for key in ("MARKER_TAG", "MARKER_ELEMS")]
        if any(claimed != held for claimed, held in counted) or (
            not text.endswith("\n") and keys[-1] == "NPOIN"
        ):
            raise InputError("its counts do not match its lines; is the file cut short?")
        dim, name = first["NDIME"][0], ""
        mesh = Collector(
            np.array([row[:dim] for row in first["NPOIN"][1]], dtype=float).reshape(-1, dim)
        )
        for key, value, rows in sections:
            name = value if key == "MARKER_TAG" else name
            for code in (
                sorted({int(row[0]) for row in rows}) if key in ("NELEM", "MARKER_ELEMS") else ()
            ):
                if code not in _KINDS:
                    raise unsupported(str(code))
                count = node_count(_KINDS[code])
                nodes = [
                    [int(row[1 + i]) for i in range(count)] for row in rows if int(row[0]) == code
                ]
                mesh.add(
                    _KINDS[code], np.array(nodes, dtype=np.int64), -1 if key == "NELEM" else name
                )
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, OverflowError):
        raise InputError("this is not a whole SU2 mesh; export it again") from None
    return mesh.finish()
