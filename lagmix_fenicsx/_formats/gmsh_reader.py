"""Meshes through gmsh's API: .geo scripts and MSH 4 files."""

from pathlib import Path
from types import ModuleType

import numpy as np

from .._mesh.raw import KINDS, UNTAGGED, Block, RawMesh, periodic, positions, unsupported
from .._system.errors import InputError

MISSING_LIBRARIES = (
    "gmsh cannot load ({}); on Debian or Ubuntu run: sudo apt-get install libglu1-mesa libgl1 "
    "libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
)


def read(path: Path, script: bool) -> RawMesh:
    """Mesh a script, or read a mesh file that the caller has checked not to be one."""
    try:
        import gmsh
    except (OSError, ImportError) as error:
        raise InputError(MISSING_LIBRARIES.format(error)) from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    if script:
        # Unlike open and merge, this does not also run an option file that lies beside it.
        gmsh.parser.parse(str(path))
        gmsh.model.geo.synchronize()
        gmsh.model.occ.synchronize()
        dim = gmsh.model.getDimension()
        if dim >= 2 and not len(gmsh.model.mesh.getElementTypes(dim)):
            gmsh.model.mesh.generate(dim)
    else:
        gmsh.merge(str(path))
    return _extract(gmsh, script)


def _extract(gmsh: ModuleType, script: bool) -> RawMesh:
    model = gmsh.model
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    dim = max((d for d in (1, 2, 3) if len(model.mesh.getElementTypes(d))), default=1)
    # As when gmsh saves a mesh: if part of the domain is in physical groups, only that counts.
    only_physical = script and len(model.getPhysicalGroups(dim)) > 0
    kinds = {number: kind for kind, (_, _, number) in KINDS.items()}
    views = _views(gmsh)
    blocks = []
    for d, entity in [*model.getEntities(dim), *model.getEntities(dim - 1)]:
        if d == 0:
            continue
        if model.mesh.getPeriodic(d, [entity])[0] != entity:
            raise periodic()
        groups = [abs(int(group)) for group in model.getPhysicalGroupsForEntity(d, entity)]
        if not groups and (only_physical or d < dim):
            continue
        for number, elements, nodes in zip(*model.mesh.getElements(d, entity), strict=True):
            if number not in kinds:
                raise unsupported(model.mesh.getElementProperties(number)[0])
            nodes = np.searchsorted(tags[order], nodes).reshape(len(elements), -1)
            nodes = nodes[:, _to_vtk(kinds[number])[: nodes.shape[1]]]
            fields = {name: _values(view, elements) for name, view in views.items()}
            for group in groups or [UNTAGGED]:
                blocks.append(Block(kinds[number], nodes, np.full(len(nodes), group), fields))
    names: dict[tuple[int, str], tuple[int, ...]] = {}
    for d, group in model.getPhysicalGroups():
        if name := model.getPhysicalName(d, group):
            names[d, name] = (*names.get((d, name), ()), int(group))
    return RawMesh(coordinates.reshape(-1, 3)[order], blocks, names)


def _to_vtk(kind: str) -> list[int]:
    name, degree, _ = KINDS[kind]
    theirs = positions(name, degree, gmsh=True).tolist()
    return [theirs.index(position) for position in positions(name, degree).tolist()]


def _views(gmsh: ModuleType) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Element data by name: sorted element tags and their values."""
    views = {}
    for view in gmsh.view.getTags():
        try:
            kind, elements, values, _, width = gmsh.view.getHomogeneousModelData(view, 0)
        except Exception:  # gmsh raises plain exceptions; such a view holds no model data
            continue
        if kind == "ElementData" and len(elements):
            order = np.argsort(elements)
            name = gmsh.view.option.getString(view, "Name")
            views[name] = (elements[order], values.reshape(-1, width)[order])
    return views


def _values(view: tuple[np.ndarray, np.ndarray], elements: np.ndarray) -> np.ndarray:
    known, values = view
    index = np.searchsorted(known, elements).clip(max=len(known) - 1)
    return np.where((known[index] == elements)[:, None], values[index], np.nan)
