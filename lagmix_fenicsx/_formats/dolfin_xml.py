"""A reader for the XML meshes of legacy DOLFIN, with the side files of dolfin-convert."""

from pathlib import Path
from xml.etree.ElementTree import Element, parse

import numpy as np

from .._mesh.raw import UNTAGGED, RawMesh, unsupported
from .._system.errors import InputError
from .collector import FACET_KINDS, Collector


def side_files(path: Path) -> list[Path]:
    """The files of regions and boundaries that lie beside a mesh."""
    names = (path.with_stem(f"{path.stem}_{kind}_region") for kind in ("physical", "facet"))
    return [name for name in names if name.exists()]


def read(path: Path, others: list[Path]) -> RawMesh:
    """The mesh with the markers in it, beside it and in the other files."""
    root = parse(path).getroot()
    if (found := root.find("mesh")) is None:
        raise InputError("this is no DOLFIN mesh; name the file that holds the cells first")
    name, dim = found.get("celltype", ""), int(found.get("dim", 0))
    if name not in ("triangle", "tetrahedron"):
        raise unsupported(name)
    width = 3 if name == "triangle" else 4
    mesh = Collector(_table(found.find("vertices"), "xyz"[:dim]))
    table = _table(found.find("cells"), [f"v{i}" for i in range(width)])
    cells = np.sort(np.nan_to_num(table, nan=-1).clip(-1, 2**60).astype(np.int64), 1)
    kind = "triangle" if width == 3 else "tetra"
    mesh.add(kind, cells)
    # DOLFIN numbers a cell's facets by the opposite vertex, and all facets in lexical order.
    facets = np.stack([np.delete(cells, i, axis=1) for i in range(width)], axis=1)
    trees = [
        root,
        *(parse(other).getroot() for other in dict.fromkeys([*side_files(path), *others])),
    ]
    for markers in (e for tree in trees for e in tree.iter() if e.get("dim") and e.tag != "mesh"):
        inside = int(markers.attrib["dim"]) == width - 1
        if not inside and int(markers.attrib["dim"]) != width - 2:
            continue
        if markers.find("entity") is not None:
            values = _table(markers, ["value"])[:, 0]
            nodes = cells if inside else np.unique(facets.reshape(-1, width - 1), axis=0)
            if len(values) != len(nodes):
                raise InputError("its markers were made for another mesh; convert the two together")
        else:
            keys = ("cell_index", "local_entity", "value")
            table = np.array(
                [[int(v.attrib[key]) for key in keys] for v in markers.findall("value")]
            )
            cell, local, values = table.reshape(-1, 3).T
            nodes = (
                cells[cell.astype(int)] if inside else facets[cell.astype(int), local.astype(int)]
            )
        tags = np.where((values > 2**31) | ((values == 0) & (not inside)), UNTAGGED, values)
        mesh.add(kind if inside else FACET_KINDS[width - 1], nodes, tags)
    return mesh.finish()


def _table(parent: Element | None, keys: str | list[str]) -> np.ndarray:
    rows = (
        {}
        if parent is None
        else {int(e.attrib["index"]): [float(e.attrib[k]) for k in keys] for e in parent}
    )
    if (
        parent is None
        or sorted(rows) != list(range(len(rows)))
        or len(rows) != int(parent.get("size", -1))
    ):
        raise InputError("its counts do not match its entries; is the file damaged?")
    return np.array([rows[index] for index in range(len(rows))])
