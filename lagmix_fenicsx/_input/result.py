"""Another program's result: its own mesh with a nodal field, and how that fits a case.

The result may have the cells of the case's mesh. If it has others, its mesh takes the place of the
case's, with the regions and boundaries that lie at the same places.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._mesh import overlay
from .._mesh.base import INTERIOR, BaseMesh, Gap
from .._mesh.build import build
from .._mesh.raw import KINDS, UNTAGGED, Block, RawMesh
from .._mesh.topology import between_labels, components
from .._model.discrete.approximation import Approximation, CellPolynomials
from .._system.errors import InputError, LagmixError, located
from .._system.notices import caveat
from .formats import nodal
from .formats.read import read_result
from .relabel import corners_of, is_straight, labelled_like, straightened

# Coordinates may be off by this share of the largest: in a file with single precision or with few
# digits, and in any other.
_FEW_DIGITS, _MANY_DIGITS = 5e-6, 1e-11
# No node is moved by more than this share of the shortest edge. The second share gives a warning.
_MOST_MOVED, _NOTICEABLE = 1e-2, 1e-4
# Two meshes of one shape have the same volume to this share.
_SAME_SIZE = 1e-5


class NeedsCurves(LagmixError):
    """The result has another mesh, to which the straight cells of a drawing are no guide."""


def read(path: Path, field: str) -> BaseMesh:
    """The mesh of a result with its nodal field, and with none of its groups."""
    raw = read_result(path, field)
    with located(path):
        dim = max((block.dim for block in raw.blocks), default=0)
        blocks = [block for block in raw.blocks if block.dim == dim]
        if len({KINDS[block.kind].shape for block in blocks}) > 1:
            raise InputError(
                "the result mixes cells of several shapes; export it on one kind, as NGSolve does "
                "with subdivision=0"
            )
        # Some programs give each cell its own nodes. The values stay with their cells.
        points, numbers = _merged(np.asarray(raw.points, dtype=float), blocks)
        blocks = [
            replace(
                block,
                nodes=numbers[block.nodes],
                tags=np.full(len(block.nodes), UNTAGGED),
                fields={
                    name: block.fields[name] for name in block.fields if name == nodal.AT_NODES
                },
            )
            for block in blocks
        ]
        warnings = tuple(notice for notice in raw.notices if notice.is_warning)
        mesh = build(RawMesh(points, blocks, notices=warnings), keep_order=True)
        if any(mesh.cell.name != KINDS[block.kind].shape for block in blocks) or mesh.size > sum(
            len(block.nodes) for block in blocks
        ):
            raise InputError("some of its cells are collapsed; export it on plain cells")
        if not np.isfinite(mesh.fields[nodal.AT_NODES]).all():
            raise InputError("its field is not finite at every node; export it again")
    return mesh


def _merged(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The points, and for each the number of the first one at its place, to rounding."""
    from scipy.spatial import KDTree

    is_single = np.array_equal(points, points.astype(np.float32))
    reach = (2e-7 if is_single else 1e-12) * np.abs(points).max(initial=0)
    for block in blocks:
        reach = min(reach, _MOST_MOVED * _shortest_edge(points[block.nodes]))
    pairs = KDTree(np.nan_to_num(points)).query_pairs(reach, output_type="ndarray")
    group = components(len(points), *pairs.T)
    return points, np.unique(group, return_index=True)[1][group]


def _shortest_edge(nodes: np.ndarray) -> float:
    """About the least distance between two nodes of a cell. They are indexed [cell, node, axis]."""
    return float(np.linalg.norm(np.diff(nodes, axis=1), axis=2).min(initial=np.inf))


def fitted(result: BaseMesh, model: BaseMesh) -> tuple[BaseMesh, BaseMesh]:
    """The result in the coordinates of a case's mesh, and the mesh on which to solve that case."""
    if result.cell.dim != model.cell.dim:
        raise InputError(
            f"the result is {result.cell.dim}D, and the case {model.cell.dim}D; give the case that "
            "it was computed for"
        )
    result = _in_place_of(result, model)
    is_alike = abs(result.volumes.sum() / model.volumes.sum() - 1) < _SAME_SIZE
    is_alike &= model.cell.degree > 1 or is_straight(result)
    if is_alike and overlay.owners(result.cell, result.nodes, model.nodes) is not None:
        return result, replace(model, notices=(*model.notices, *result.notices))
    if Gap.exists(model) and Gap.of(model).relative.any() and model.cell.degree == 1:
        raise NeedsCurves("the case's curves cannot be followed; give the result on its own mesh")
    return result, labelled_like(result, model)


def approximation(result: BaseMesh, mesh: BaseMesh) -> Approximation:
    """The result's field on the final mesh of its case."""
    values = result.fields[nodal.AT_NODES]
    element = nodal.element_with(result.cell.name, values.shape[1])
    owners = overlay.owners(result.cell, result.nodes, mesh.nodes)
    if owners is None:
        raise InputError("the case's mesh does not lie in the result's cells; give one that does")
    polynomials = CellPolynomials(result.cell, result.nodes, element, values)
    whole = Approximation(polynomials.at, element.degree)
    return whole.on_children(owners, result.cell, mesh.cell)


def _in_place_of(result: BaseMesh, model: BaseMesh) -> BaseMesh:
    """The result in the model's unit and origin, with the digits that its file has lost."""
    notices = list(result.notices)
    factor = 10.0 ** np.round(np.log10(model.extent.max() / result.extent.max()))
    if factor != 1:
        notices.append(caveat(f"The result's coordinates were multiplied by {factor:g} to fit."))
    as_read = factor * (result.points + result.origin) - model.origin
    shortest = factor * _shortest_edge(result.nodes)
    rounding = _FEW_DIGITS if _has_few_digits(result.points + result.origin) else _MANY_DIGITS
    reach = min(rounding * np.abs(model.points + model.origin).max(), _MOST_MOVED * shortest)
    points = _restored(replace(result, points=as_read), model, reach)
    if (moved := np.abs(points - as_read).max()) > _NOTICEABLE * shortest:
        text = f"The result's nodes were moved by up to {moved:.2g} to fit, with their values."
        notices.append(caveat(text))
    return replace(result, points=points, origin=model.origin, notices=tuple(notices))


def _has_few_digits(points: np.ndarray) -> bool:
    """Whether all coordinates have single precision, or at most eleven digits."""
    sample = points[:: len(points) // 1000 + 1].ravel()
    shortened = sample.astype(np.float32), np.char.mod("%.10e", sample).astype(float)
    return any(np.abs(short - sample).max() <= 1e-14 * np.abs(sample).max() for short in shortened)


def _restored(result: BaseMesh, model: BaseMesh, reach: float) -> np.ndarray:
    """The result's points, moved to where they must have been before they were rounded.

    Either all vertices are the model's, or they go into the planes of its walls and interfaces.
    """
    from scipy.spatial import KDTree

    cell, points = result.cell, result.points.copy()
    vertices = np.unique(result.cells[:, : len(cell.vertices)])
    distance, nearest = KDTree(model.points).query(points, p=np.inf)
    if distance[vertices].max() <= reach:
        points[distance <= reach] = model.points[nearest[distance <= reach]]
    else:
        corners = corners_of(model)[_drawn_facets(model)]
        for axis in range(cell.dim):
            planes = np.unique(corners[np.ptp(corners[..., axis], axis=1) == 0, 0, axis])
            distance, nearest = KDTree(planes[:, None]).query(points[:, [axis]])
            points[distance <= reach, axis] = planes[nearest[distance <= reach]]

    straight = straightened(replace(result, points=points))
    if np.abs(straight - points[result.cells]).max() <= 2 * reach:
        points[result.cells] = straight
    return points


def _drawn_facets(mesh: BaseMesh) -> np.ndarray:
    """The facets on the boundary, between two regions, or in an inner group."""
    found = (mesh.boundary != INTERIOR) | between_labels(mesh.cell, mesh.cells, mesh.region)
    if mesh.inner is not None:
        found |= mesh.inner != mesh.inner_labels.index(())
    return np.asarray(found)
