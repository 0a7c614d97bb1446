"""Meshes through gmsh's API: drawings, and MSH 4, MED and UNV files.

Import this before any module of `drawing`, since it explains why gmsh cannot load.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._mesh.base import GAP
from ..._mesh.convert import AddedNodes
from ..._mesh.raw import PERIODIC, UNTAGGED, RawMesh, kind_of, midpoints, positions, unsupported
from ..._system.environment import how_to_install
from ..._system.errors import InputError
from ..._system.notices import caveat

try:
    import gmsh
except (OSError, ImportError) as error:
    libraries = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
    remedy = how_to_install(conda="python-gmsh", debian=libraries)
    raise InputError(f"gmsh cannot load ({error}); {remedy}") from None

from . import nodal
from .collector import INNER_NODES, REDUCED, Collector, indices
from .drawing import cad, entities, follow, fusing, misfits, opening
from .drawing.deviation import Deviations, flat_entities
from .drawing.entities import Lengths
from .mesh_file import Ledger, MeshFile

# Gives the array `AT_NODES` from a type of element, the tags of some, and their node tags.
type _AtNodes = Callable[[int, np.ndarray, np.ndarray], np.ndarray]

_SHAPES = {
    "Line": "interval",
    "Triangle": "triangle",
    "Quadrilateral": "quadrilateral",
    "Tetrahedron": "tetrahedron",
    "Hexahedron": "hexahedron",
    "Prism": "prism",
    "Pyramid": "pyramid",
}
# Warnings about the quality of cells or the course of meshing. Any other may mean lost input.
_HARMLESS = re.compile(
    r"(?i)jac|ill-shaped|distortion|quality|^-+$|summary|\d+ (warning|error)|full log|"
    r"intersections in the 1D|splitting|recover|remain invalid|converge parametrisation"
)


def read(file: MeshFile) -> RawMesh:
    """A mesh of a STEP, BREP or IGES file, with a group for each part and each side."""
    start()
    drawing = cad.read(file)
    raw = meshed(file, drawing.lengths, is_fused=True)
    return replace(raw, names=drawing.names, file_unit=drawing.unit, read_in=cad.READ_IN)


def read_script(script: Path, file: MeshFile) -> RawMesh:
    """The mesh that a script makes, which is the file itself or its stand-in."""
    start()
    options = file.options
    options.used.update(opening.run_script(script, options.parameters, file.scratch))
    file.ledger.add(opening.on_other_spellings(script, options.parameters))
    file.ledger.add(opening.list_inputs(script))
    if (factor := gmsh.option.getNumber("Mesh.ScalingFactor")) != 1:
        text = (
            f"The script sets Mesh.ScalingFactor = {factor:g}, which gmsh applies only when it "
            "saves a mesh. The lengths here are those that were drawn; to convert them, write "
            'mesh = { file = ..., unit = "mm" } or the like, and give a length under [units].'
        )
        file.ledger.add([caveat(text)])
    lengths = Lengths(options.factor(None, None), dim=gmsh.model.getDimension())
    if lengths.dim > 1:
        file.ledger.add(fusing.check_script(options.snap / lengths.factor, lengths))
    return meshed(file, lengths, is_fused=False)


def meshed(file: MeshFile, lengths: Lengths, is_fused: bool) -> RawMesh:
    """The mesh of gmsh's current model. If we fused it, any loss has been reported."""
    if not is_fused:
        _pass_on_warnings(file.ledger)  # Meshing empties the log.
    fusing.split_faces(file.options.planes, lengths)
    if file.options.gap is not None:
        fusing.split_cones()
    flat = flat_entities()
    deviations = follow.mesh(file.options.gap, flat)
    deviations |= misfits.measured(flat, snap=file.options.snap / lengths.factor)
    file.ledger.add(misfits.warnings(deviations, lengths))
    raw = _extract(file.ledger, deviations, drawn=True)
    return replace(raw, is_fused=is_fused)


def read_saved(copy: Path, field: str | None = None) -> RawMesh:
    """The mesh in a file that is known not to be a script, with a nodal field if one is named.

    gmsh runs any option file beside the one that it opens, so this must be a copy.
    """
    start()
    gmsh.merge(str(copy))
    ledger = Ledger()
    at_nodes = None if field is None else _nodal_view(field, ledger)
    raw = _extract(ledger, curved={}, drawn=False, at_nodes=at_nodes)
    return replace(raw, notices=ledger.notices())


def _nodal_view(name: str, ledger: Ledger) -> _AtNodes:
    """The last step of a view that has values at the nodes, or at those of each element."""
    view, found = gmsh.view, {}
    for tag in view.getTags():
        steps = int(view.option.getNumber(tag, "NbTimeStep"))
        with suppress(Exception):  # gmsh raises plain exceptions; such a view holds no model data
            kind, labels, rows, _, width = view.getModelData(tag, steps - 1)
            if kind in ("NodeData", "ElementNodeData"):
                title = view.option.getString(tag, "Name")
                found[title] = kind, labels, rows, width, steps + (title in found)
    widths = {title: np.zeros((1, entry[3])) for title, entry in found.items()}
    kind, labels, rows, _, steps = found[nodal.chosen(widths, name)]
    if steps > 1:
        ledger.warn(nodal.LAST_STEP)

    def at_nodes(number: int, elements: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        title, dim, _, count, _, corners = gmsh.model.mesh.getElementProperties(number)
        wanted = nodes if kind == "NodeData" else elements
        where = indices(labels, wanted.ravel(), "value at the node or element")
        own = np.concatenate([rows[index] for index in where])
        if own.size != nodes.size:
            raise InputError("its field has other nodes than its cells; export both at one order")
        points = nodal.element_with(_SHAPES[title.split()[0]], count).points
        if corners > dim + 1:  # gmsh's square and cube reach from -1 to 1.
            points = 2 * points - 1
        padded = np.pad(points, ((0, 0), (0, 3 - dim))).ravel()
        weights = gmsh.model.mesh.getBasisFunctions(number, padded, "Lagrange")[1]
        return np.asarray(own.reshape(nodes.shape) @ weights.reshape(len(points), count).T)

    return at_nodes


def start() -> None:
    """Start gmsh, with no options of the user's and nothing printed."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()


def _pass_on_warnings(ledger: Ledger) -> None:
    said = (line.partition(": ") for line in gmsh.logger.get())
    warnings = [text.strip() for level, _, text in said if level.strip() in ("Warning", "Error")]
    lost = list(dict.fromkeys(text for text in warnings if not _HARMLESS.search(text)))
    for text in lost[:5]:
        ledger.warn(f"gmsh says: {text.rstrip('.')}.")
    if len(lost) > 5:
        ledger.warn(f"gmsh gave {len(lost) - 5:,} more warnings.")


def _extract(
    ledger: Ledger, curved: Deviations, drawn: bool, at_nodes: _AtNodes | None = None
) -> RawMesh:
    _pass_on_warnings(ledger)
    tags, points = entities.sorted_nodes()
    mesh = Collector(points, ledger)
    dim = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=1)
    views = _views(ledger)
    for d, entity, groups in _entities(dim, drawn, ledger):
        for number, elements, labels in zip(*gmsh.model.mesh.getElements(d, entity), strict=True):
            labels = labels.reshape(len(elements), -1)
            kind, nodes, added = _standard(number, indices(tags, labels, "node"), mesh, d < dim)
            fields = {name: _values(view, elements) for name, view in views.items()}
            if curved and d == dim:
                fields[GAP] = follow.gaps_by_cell(dim, curved, elements, labels)
            if at_nodes and d == dim:
                fields[nodal.AT_NODES] = at_nodes(number, elements, labels)
            for group in groups:
                mesh.add(kind, nodes, group, fields, added)
    _name_groups(mesh, dim)
    corners = indices(tags, gmsh.model.mesh.getNodes(0)[0], "node") if drawn else None
    return replace(mesh.finish(), drawn_points=corners)


def _name_groups(mesh: Collector, dim: int) -> None:
    """Enter the name and the number of each physical group."""
    for group_dim, group in gmsh.model.getPhysicalGroups():
        name = gmsh.model.getPhysicalName(group_dim, group).strip() or None
        # A group of points or edges is left out, and needs a name to be mentioned by.
        if name is None and group_dim < dim - 1:
            name = str(group)
        mesh.reserve(group_dim, name, int(group))


def _entities(dim: int, drawn: bool, ledger: Ledger) -> Iterator[tuple[int, int, list[int]]]:
    """The dimension, the number and the groups of each entity that gives cells or facets."""
    model = gmsh.model
    # As when gmsh saves a mesh: if part of the domain is in physical groups, only that counts.
    only_physical = drawn and len(model.getPhysicalGroups(dim)) > 0
    for d, entity in [*model.getEntities(dim), *model.getEntities(dim - 1)]:
        if d == 0:
            continue
        if model.mesh.getPeriodic(d, [entity])[0] != entity:
            ledger.add([PERIODIC])
        groups = [abs(int(group)) for group in model.getPhysicalGroupsForEntity(d, entity)]
        if groups:
            yield d, entity, groups
        elif d == dim and only_physical:
            title = "surface" if d == 2 else "volume"
            ledger.warn(f"The {title} {entity} is in no physical group, and was left out.")
        elif d == dim:
            yield d, entity, [UNTAGGED]


def _standard(
    number: int, nodes: np.ndarray, mesh: Collector, facet: bool
) -> tuple[str, np.ndarray, AddedNodes | None]:
    """Our kind for a type of gmsh's, its nodes in our order, and any nodes to be added."""
    title, dim, order, _, local, count = gmsh.model.mesh.getElementProperties(number)
    if (name := _SHAPES.get(title.split()[0])) is None:
        raise unsupported(title)
    straight, corners = kind_of(name, count), positions(name, 1)
    if order == 1 or facet:
        return straight, nodes[:, :count], None
    # Where our second-order nodes lie in gmsh's reference cell.
    local = local.reshape(-1, dim)
    pairs = midpoints(name)
    wanted = np.vstack([local[: len(corners)], local[pairs].mean(axis=1)])
    if order == 2:
        distances = np.abs(wanted[:, None] - local).sum(axis=2)
        present = distances.argmin(axis=1)[distances.min(axis=1) < 1e-9]
        if len(present) < nodes.shape[1]:
            mesh.ledger.add([INNER_NODES])
        return kind_of(name, len(present)), nodes[:, present], None
    mesh.ledger.add([REDUCED])
    at = np.pad(wanted[count:], ((0, 0), (0, 3 - dim))).ravel()
    weights = gmsh.model.mesh.getBasisFunctions(number, at, "Lagrange")[1].reshape(len(pairs), -1)
    added = AddedNodes(kind_of(name, len(wanted)), weights @ mesh.points[nodes])
    return straight, nodes[:, :count], added


def _views(ledger: Ledger) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Element data by name: sorted element tags and their values."""
    views = {}
    for view in gmsh.view.getTags():
        name = gmsh.view.option.getString(view, "Name")
        ledger.found("array", [name])
        try:
            kind, elements, values, _, width = gmsh.view.getHomogeneousModelData(view, 0)
        except Exception:  # gmsh raises plain exceptions; such a view holds no model data
            continue
        if kind == "ElementData" and len(elements):
            order = np.argsort(elements)
            views[name] = (elements[order], values.reshape(-1, width)[order])
            ledger.used("array", [name])
            if gmsh.view.option.getNumber(view, "NbTimeStep") > 1:
                ledger.warn(f"Of the array {name}, the first time step is read.")
    return views


def _values(view: tuple[np.ndarray, np.ndarray], elements: np.ndarray) -> np.ndarray:
    known, values = view
    index = np.searchsorted(known, elements).clip(max=len(known) - 1)
    return np.where((known[index] == elements)[:, None], values[index], np.nan)
