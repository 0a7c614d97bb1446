"""The XML meshes of legacy DOLFIN, with the side files of dolfin-convert."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, parse

import numpy as np

from ..._mesh.raw import UNTAGGED, RawMesh, unsupported
from ..._system.errors import InputError, located, shorten
from ..._system.files import list_input
from .collector import FACET_KINDS, Collector
from .mesh_file import MeshFile

_KINDS = {"triangle": "triangle", "tetrahedron": "tetra"}
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")
_USED = ("dolfin", "mesh", "vertices", "vertex", "cells", "domains", "entity", "value", *_KINDS)
# DOLFIN marks an entity that has no value with the largest unsigned integer.
_LARGEST_TAG = 2**31


def read(file: MeshFile) -> RawMesh:
    """The mesh with the markers in it, beside it and in the case's other files."""
    root = _root(file.path)
    found = root.find("mesh")
    if found is None:
        raise InputError("this is no DOLFIN mesh; name the file that holds the cells first")
    shape = found.get("celltype", "")
    if shape not in _KINDS:
        raise unsupported(shape)
    dim = 2 if shape == "triangle" else 3
    axes = "xyz"[: int(_number(found, "dim"))]
    mesh = Collector(_table(found.find("vertices"), axes), file.ledger)
    cells = _whole(_table(found.find("cells"), [f"v{i}" for i in range(dim + 1)]))
    cells = np.sort(cells, axis=1)  # DOLFIN's numbers of facets presume this order

    beside = [file.path.with_stem(f"{file.path.stem}_{of}_region") for of in ("physical", "facet")]
    others = dict.fromkeys([*filter(Path.exists, beside), *file.markers])
    fields: dict[str, np.ndarray] = {}
    mesh.add(_KINDS[shape], cells)
    for path in (file.path, *others):
        with located(path.name if path != file.path else None):
            tree = root if path == file.path else _root(path)
            fields |= _add_markers(mesh, tree, cells, default_name=path.stem)
    raw = mesh.finish()
    if fields:
        raw.blocks[0].fields.update(fields)
    return raw


def _root(path: Path) -> Element:
    try:
        list_input(path)
        return parse(path).getroot()
    except (ParseError, LookupError, ValueError) as error:  # the last two for unknown encodings
        raise InputError(f"this is not whole XML ({error}); is the file cut short?") from None
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}); check the path") from None


def _add_markers(
    mesh: Collector, tree: Element, cells: np.ndarray, default_name: str
) -> dict[str, np.ndarray]:
    """Add the groups that a file gives. Returns its real functions of the cells, as fields."""
    ledger, dim, fields = mesh.ledger, cells.shape[1] - 1, {}
    ledger.found("XML element", (element.tag for element in tree.iter()))
    ledger.used("XML element", [*_USED, *_MARKERS])
    for markers in tree.iter():
        if markers.tag not in _MARKERS or markers.get("dim") is None:
            continue
        own_dim, name = int(_number(markers, "dim")), markers.get("name") or default_name
        is_real = markers.get("type") == "double"
        if own_dim not in (dim, dim - 1):
            ledger.found("function", [f"{name} of dimension {own_dim}"])
            continue
        entities, index, values = _marked(markers, cells, on_cells=own_dim == dim)
        if is_real and own_dim == dim:
            fields[name] = np.full((len(cells), 1), np.nan)
            fields[name][index, 0] = values
        if np.any(values % 1 != 0):
            if name not in fields:
                ledger.found("function", [f"{name} of dimension {own_dim}"])
            continue
        is_unmarked = (np.abs(values) > _LARGEST_TAG) | ((values == 0) & (own_dim < dim))
        kind = FACET_KINDS[own_dim + 1] if own_dim < 3 else "tetra"
        mesh.add(kind, entities[index], np.where(is_unmarked, UNTAGGED, values))
    return fields


def _marked(
    markers: Element, cells: np.ndarray, on_cells: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices of all cells or facets, the rows of those that have a value, and the values."""
    # DOLFIN numbers a cell's facets by the opposite vertex, and all facets in lexical order.
    per_cell = 1 if on_cells else cells.shape[1]
    entities = cells
    if not on_cells:
        facets = np.stack([np.delete(cells, i, axis=1) for i in range(per_cell)], axis=1)
        entities = facets.reshape(-1, per_cell - 1)
    if markers.find("entity") is not None:
        values = _table(markers, ["value"])[:, 0]
        entities = entities if on_cells else np.unique(entities, axis=0)
        index, fits = np.arange(len(values)), len(values) == len(entities)
    else:
        keys = ("cell_index", "local_entity", "value")
        rows = [[_number(entry, key) for key in keys] for entry in markers.findall("value")]
        table = np.array(rows).reshape(-1, 3)
        (cell, local), values = _whole(table[:, :2]).T, table[:, 2]
        index = cell * per_cell + local
        fits = bool(np.all((cell >= 0) & (cell < len(cells)) & (local >= 0) & (local < per_cell)))
    if not fits:
        raise InputError("its markers were made for another mesh; convert the two together")
    return entities, index, values


def _number(element: Element, key: str) -> float:
    text = element.get(key)
    if text is None:
        raise InputError(f"an element <{element.tag}> lacks its {key}; is the file damaged?")
    try:
        number = float(text)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"an element <{element.tag}> gives {key} as {shorten(text)}; correct it")
    return number


def _whole(numbers: np.ndarray) -> np.ndarray:
    """Numbers as indices. One that is too large stays too large, and is refused later."""
    return numbers.clip(-1, _LARGEST_TAG).astype(np.int64)


def _table(parent: Element | None, keys: Sequence[str]) -> np.ndarray:
    """The given attributes of an element's children, in the order of their indices."""
    if parent is None:
        raise InputError("it lacks its vertices or its cells; is the file damaged?")
    rows = {_number(child, "index"): [_number(child, key) for key in keys] for child in parent}
    if sorted(rows) != list(range(len(rows))) or len(rows) != _number(parent, "size"):
        raise InputError("its counts do not match its entries; is the file damaged?")
    return np.array([rows[index] for index in range(len(rows))]).reshape(len(rows), len(keys))
