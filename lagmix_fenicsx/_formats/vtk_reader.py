"""Meshes through VTK: its own formats, in one piece or many, and Exodus."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkIOExodus import vtkExodusIIReader

from .._mesh.raw import RawMesh, kind_of, node_count, positions, unsupported, vertex_count
from .._system.errors import InputError, shorten
from .._system.notices import note
from .collector import REDUCED, Collector

# By VTK's number of a cell type: our kind, or the shape of a type that has any order.
_KINDS = {
    3: "line",
    21: "line3",
    5: "triangle",
    22: "triangle6",
    9: "quad",
    23: "quad8",
    28: "quad9",
}
_KINDS |= {10: "tetra", 24: "tetra10", 12: "hexahedron", 25: "hexahedron20", 29: "hexahedron27"}
_KINDS |= {
    13: "wedge",
    26: "wedge15",
    32: "wedge15",
    14: "pyramid",
    27: "pyramid13",
    34: "triangle6",
}
_SHAPES = {
    68: "interval",
    69: "triangle",
    70: "quadrilateral",
    71: "tetrahedron",
    72: "hexahedron",
    73: "prism",
}
_LEXICAL = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_POINTS, _POLYLINE, _POLYGON = (0, 1, 2), 4, 7
_GHOST = 1 | 32  # a duplicate of another piece's cell, or a hidden one


def read(path: Path) -> RawMesh:
    """Read any of VTK's data sets."""
    messages = _listen()
    data = pv.read(path)
    _check(messages)
    pieces = isinstance(data, pv.MultiBlock) or path.read_bytes().count(b"<Piece") > 1
    grid = data.combine() if isinstance(data, pv.MultiBlock) else data.cast_to_unstructured_grid()
    _check_counts(path, data.n_cells if not isinstance(data, pv.MultiBlock) else None)
    points, numbers = np.asarray(grid.points), np.arange(grid.n_points)
    if pieces and not isinstance(data, pv.ImageData | pv.RectilinearGrid | pv.StructuredGrid):
        points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)
    mesh = Collector(points)
    ghosts = (
        np.asarray(grid.cell_data.get("vtkGhostType", np.zeros(grid.n_cells, int))) & _GHOST > 0
    )
    if ghosts.any():
        mesh.notices.append(note(f"{ghosts.sum():,} ghost or hidden cells were left out."))
    if "bulk_node_ids" in grid.point_data:  # a boundary mesh of OpenGeoSys, named by its file
        grid.cell_data.clear()
    _add(mesh, grid, numbers, -1, ~ghosts)
    return mesh.finish()


def read_exodus(path: Path) -> RawMesh:
    """Read the blocks, side sets, node sets and last element variables of an Exodus file."""
    messages, reader = _listen(), vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    _check(messages)
    kinds = {
        "Element Blocks": reader.ELEM_BLOCK,
        "Side Sets": reader.SIDE_SET,
        "Node Sets": reader.NODE_SET,
    }
    for kind in kinds.values():
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    reader.SetAllArrayStatus(reader.ELEM_BLOCK, 1)
    reader.SetApplyDisplacements(0)
    reader.SetSqueezePoints(False)
    reader.SetGenerateObjectIdCellArray(0)
    reader.SetTimeStep(max(reader.GetNumberOfTimeSteps() - 1, 0))
    reader.Update()
    _check(messages)
    data = pv.wrap(reader.GetOutput())
    blocks = [block for block in data["Element Blocks"] if block is not None]
    if sum(block.n_cells for block in blocks) != reader.GetNumberOfElementsInFile() or not blocks:
        raise InputError("it has fewer cells than its header claims; export the mesh again")
    mesh = Collector(max((block.points for block in blocks), key=len))
    for title, kind in kinds.items():
        for index, grid in enumerate(data[title]):
            name, number = (
                reader.GetObjectName(kind, index).strip(),
                reader.GetObjectId(kind, index),
            )
            if grid is None or not grid.n_cells:
                continue
            if title == "Node Sets":
                mesh.add_nodes(
                    f"nodeset_{number}" if name.startswith("Unnamed") else name,
                    grid.cell_connectivity,
                )
                continue
            mesh.reserve(
                grid.get_cell(0).dimension, None if name.startswith("Unnamed") else name, number
            )
            _add(mesh, grid, np.arange(grid.n_points), number, np.ones(grid.n_cells, dtype=bool))
    return mesh.finish()


def _listen() -> Any:
    vtkOutputWindow.SetInstance(messages := vtkStringOutputWindow())
    return messages


def _check(messages: Any) -> None:
    """VTK reports a damaged file only in its log, and returns what it had read."""
    if lines := re.findall(
        r"(?m)^(?:ERROR|Warning|Generic Warning).*\n(?:.*\): )?(.*)", messages.GetOutput()
    ):
        raise InputError(
            f"VTK cannot read it whole ({shorten(lines[0], 160)}); export the mesh again"
        )


def _check_counts(path: Path, cells: int | None) -> None:
    if path.suffix.lower() == ".vtu" and cells is not None:
        claimed = sum(map(int, re.findall(rb'NumberOfCells="\s*(\d+)', path.read_bytes())))
        if claimed != cells:
            raise InputError(
                f"it claims {claimed:,} cells but holds {cells:,}; export the mesh again"
            )


def _add(mesh: Collector, grid: Any, numbers: np.ndarray, group: int, wanted: np.ndarray) -> None:
    offsets, types = np.asarray(grid.offset), np.asarray(grid.celltypes).astype(np.int64)
    widths = np.diff(offsets)
    arrays = {n: np.asarray(v) for n, v in grid.cell_data.items() if n != "vtkGhostType"}
    keys = types << 20 | widths
    for first in np.sort(np.unique(np.where(wanted, keys, -1), return_index=True)[1]):
        code, width = int(types[first]), int(widths[first])
        if code in _POINTS or not wanted[first]:
            continue
        rows = np.flatnonzero(wanted & (keys == keys[first]))
        nodes = numbers[np.asarray(grid.cell_connectivity)[offsets[rows, None] + np.arange(width)]]
        fields = {
            n: v[rows].astype(float).reshape(len(rows), -1)
            for n, v in arrays.items()
            if v.dtype.kind in "fiub"
        }
        if code in _LEXICAL:
            mesh.add(_LEXICAL[code][0], nodes[:, _LEXICAL[code][1]], group, fields)
        elif code in _KINDS and width >= node_count(_KINDS[code]):
            mesh.add(_KINDS[code], nodes[:, : node_count(_KINDS[code])], group, fields)
        elif (code, width) in ((_POLYLINE, 2), (_POLYGON, 3), (_POLYGON, 4)):
            mesh.add({2: "line", 3: "triangle", 4: "quad"}[width], nodes, group, fields)
        elif code in _SHAPES:
            _add_lagrange(mesh, grid.GetCell(int(first)), _SHAPES[code], nodes, group, fields)
        else:
            raise unsupported(pv.CellType(code).name.lower())


def _add_lagrange(
    mesh: Collector,
    cell: Any,
    name: str,
    nodes: np.ndarray,
    group: int,
    fields: dict[str, np.ndarray],
) -> None:
    """VTK's own shape functions say where the second-order nodes of a cell of any order lie."""
    wanted, straight = positions(name, 2), kind_of(name, len(positions(name, 1)))
    count, curved = vertex_count(straight), None
    if nodes.shape[1] > count:
        weights = np.zeros((len(wanted) - count, nodes.shape[1]))
        for row, point in zip(weights, wanted[count:], strict=True):
            cell.InterpolateFunctions(np.pad(point, (0, 3 - len(point))), row)
        curved = kind_of(name, len(wanted)), weights @ mesh.points[nodes]
        mesh.notices += [REDUCED] * bool(
            np.any(np.abs(weights).max(axis=1) != 1) and nodes.shape[1] > len(wanted)
        )
    mesh.add(straight, nodes[:, :count], group, fields, curved)
