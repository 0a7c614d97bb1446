"""Meshing a drawing with gmsh: a .geo script, or a STEP, BREP or IGES file."""

import os
import re
from pathlib import Path
from types import ModuleType

import numpy as np

from .._system.errors import InputError

# A curved facet lies this close to the drawing, as a share of its size, however loose the request.
_NEAR = 5e-4
_MOST_FACETS = {2: 12_000, 3: 30_000}
_ROUNDS = 8
_FLAT = ("Line", "Plane", "Point", "Discrete curve", "Discrete surface")


def run_script(
    gmsh: ModuleType, path: Path, parameters: dict[str, float], scratch: Path
) -> set[str]:
    """Run a .geo script as gmsh does when it opens one. Returns the parameters that it uses."""
    # Opening the script itself would also run an option file that lies beside it.
    os.chdir(path.parent)
    gmsh.parser.setString("lagmix_script", [str(path)])
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [value])
    (wrapper := scratch / "wrapper.geo").write_text("Include Str(lagmix_script);\n")
    gmsh.merge(str(wrapper))
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"the script sets {name} itself, which overrides the parameter; write "
                f"DefineConstant[ {name} = {value:g} ]; in its place"
            )
    text = re.sub(r"//.*|/\*(?s:.*?)\*/", "", path.read_text(errors="replace"))
    return {name for name in parameters if re.search(rf"\b({name}|Include)\b", text)}


def import_shapes(gmsh: ModuleType, path: Path) -> list[str]:
    """Read a CAD file, and make a group of each of its parts and each of their sides."""
    occ, model = gmsh.model.occ, gmsh.model
    shapes = occ.importShapes(str(path))
    dim = max((d for d, _ in shapes), default=0)
    if len(shapes) > 1:
        before = sum(occ.getMass(*shape) for shape in shapes)
        if sum(occ.getMass(*shape) for shape in occ.fragment(shapes, [])[0]) < (1 - 1e-6) * before:
            raise InputError(
                "its parts overlap; merge it in a .geo script, and there say what is meant with "
                "BooleanFragments or BooleanDifference"
            )
    occ.synchronize()
    parts = model.getEntities(dim)
    for d, tag in [*parts, *model.getBoundary(parts, oriented=False)]:
        name = model.getEntityName(d, tag).rsplit("/", 1)[-1]
        model.addPhysicalGroup(d, [tag], tag, "" if "Open CASCADE" in name else name)
    return ["Lengths are in millimetres, whatever unit the file uses."] * (
        path.suffix.lower() != ".brep"
    )


def mesh(gmsh: ModuleType, gap: float | None) -> None:
    """Mesh as scripted or, given a gap, with curved cells that lie so close to the drawing."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    if dim >= 2 and not len(model.mesh.getElementTypes(dim)):
        model.mesh.generate(dim)
    if gap is None or dim < 2 or not distances(gmsh, dim):
        return
    for name, value in (
        ("ElementOrder", 2),
        ("SecondOrderLinear", 0),
        ("SecondOrderIncomplete", 0),
    ):
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.setOrder(1)
    model.mesh.setOrder(2)
    sizes: dict[int, float] = {}
    factor, largest = 1.0, 0.0
    for _ in range(_ROUNDS):
        found, cells = distances(gmsh, dim), np.concatenate(model.mesh.getElements(dim)[1])
        simplices = set(model.mesh.getElementTypes(dim)) <= {9, 11}
        valid = (simplices or sizes) and model.mesh.getElementQualities(cells, "minSJ").min() > 0.05
        finer, stuck, measure = {}, 1.0, sum(table[:, 0].sum() for _, table in found.values())
        for entity, (_, table) in found.items():
            size, distance = table[:, 0] ** (1 / (dim - 1)) * (dim / 2), table[:, 1].clip(1e-300)
            excess = distance / np.minimum(gap, _NEAR * size)
            wanted = max(
                (0.8 * size * excess ** (-1 / 3.5)).min(),
                (measure / _MOST_FACETS[dim]) ** (1 / (dim - 1)),
            )
            if excess.max() > 1 and size.mean() > 1.5 * sizes.get(entity, np.inf):
                # The built-in kernel keeps transfinite curves, which only a global factor refines.
                finer[entity], stuck = wanted, min(stuck, wanted / size.max())
            elif excess.max() > 1 and wanted < 0.95 * sizes.get(entity, np.inf):
                finer[entity] = wanted
            elif not valid:
                finer[entity] = (0.7 if simplices else 1) * sizes.get(entity, size.max())
        if not finer:
            return
        largest = largest or model.mesh.getElementQualities(cells, "maxEdge").max()
        sizes, factor = sizes | finer, factor * stuck
        _release(gmsh, largest, factor)
        curved = {e: (h, found[e][1][:, 0].sum()) for e, h in sizes.items() if e in found}
        _grade(gmsh, dim, curved, factor)


def _release(gmsh: ModuleType, largest: float, factor: float) -> None:
    """Drop the script's demands on cell sizes and types, so that gmsh can follow the curves."""
    gmsh.model.mesh.removeConstraints()
    settings = dict.fromkeys(
        (
            "MeshSizeMin",
            "MeshSizeExtendFromBoundary",
            "RecombineAll",
            "SubdivisionAlgorithm",
            "HighOrderOptimize",
        ),
        0.0,
    )
    settings |= {
        "MeshSizeMax": largest / factor,
        "MeshSizeFactor": factor,
        "FlexibleTransfinite": 1,
    }
    settings["LcIntegrationPrecision"] = 1e-4
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _grade(
    gmsh: ModuleType, dim: int, sizes: dict[int, tuple[float, float]], factor: float
) -> None:
    """Mesh again, given each curved entity's cell size and measure. Cells grow away from them."""
    field, graded = gmsh.model.mesh.field, []
    for entity, (size, measure) in sizes.items():
        distance, limit = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "CurvesList" if dim == 2 else "SurfacesList", [entity])
        field.setNumber(
            distance,
            "Sampling",
            20 + int((8 if dim == 2 else 5) * measure ** (1 / (dim - 1)) / size),
        )
        settings = {
            "InField": distance,
            "SizeMin": size / factor,
            "DistMin": size / 2,
            "SizeMax": 1e6 * size / factor,
            "DistMax": 1.4e6 * size,
        }
        for name, value in settings.items():
            field.setNumber(limit, name, value)
        graded.append(limit)
    field.setNumbers(smallest := field.add("Min"), "FieldsList", graded)
    field.setAsBackgroundMesh(smallest)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)


def distances(gmsh: ModuleType, dim: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """How far the facets of each curved entity lie from it.

    Returns:
        For each facet: up to three of its vertices; and its size, its mean distance, and that
        distance times the curvature.
    """
    model, found = gmsh.model, {}
    box = np.abs(model.getBoundingBox(-1, -1)).max()
    for _, entity in model.getEntities(dim - 1):
        if model.getType(dim - 1, entity) in _FLAT:
            continue
        vertices, tables = [], []
        for kind, _, nodes in zip(*model.mesh.getElements(dim - 1, entity), strict=True):
            local, weights = model.mesh.getIntegrationPoints(
                kind, "Gauss6" if dim == 2 else "Gauss4"
            )
            _, density, x = model.mesh.getJacobians(kind, local, entity)
            nearest, where = model.getClosestPoint(dim - 1, entity, x)
            apart = np.linalg.norm((nearest - x).reshape(-1, len(weights), 3), axis=2)
            dx = np.abs(density.reshape(apart.shape) * weights)
            bending = (dim - 1) * np.abs(np.nan_to_num(model.getCurvature(dim - 1, entity, where)))
            size = dx.sum(axis=1)
            means = [
                (dx * v).sum(axis=1) / size for v in (apart, apart * bending.reshape(apart.shape))
            ]
            vertices.append(nodes.reshape(len(size), -1)[:, :dim])
            tables.append(np.column_stack([size, *means]))
        if tables and np.concatenate(tables)[:, 1].max() > 1e-14 * box:
            found[entity] = np.concatenate(vertices), np.concatenate(tables)
    return found


def gaps_by_cell(
    gmsh: ModuleType, facets: tuple[np.ndarray, np.ndarray], elements: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """The columns of the field `GAP` for some cells, from the facets that `distances` found."""
    from scipy.sparse import csr_array

    vertices, table = facets
    width = int(max(vertices.max(), nodes.max())) + 1

    def incidence(rows: np.ndarray) -> csr_array:
        starts = rows.shape[1] * np.arange(len(rows) + 1)
        return csr_array(
            (np.ones(rows.size), rows.ravel().astype(np.int64), starts), (len(rows), width)
        )

    cell, facet = ((incidence(nodes) @ incidence(vertices).T) == vertices.shape[1]).nonzero()
    gaps = np.zeros((len(nodes), 3))
    np.add.at(gaps[:, 0], cell, table[facet, 0] * table[facet, 1])
    np.maximum.at(gaps[:, 1:], cell, table[facet, 1:])
    touched = np.unique(cell)
    gaps[touched, 0] /= np.abs(gmsh.model.mesh.getElementQualities(elements[touched], "volume"))
    return gaps
