"""What `lagmix mesh` and the report say of a mesh."""

import math
from functools import reduce

import numpy as np

from . import revolution
from .base import INTERIOR, BaseMesh, Groups, place
from .geometry import CellGeometry, diameters, eigenvalues
from .keeping import kept
from .sizes import of_facets

# Edges from one vertex of the regular triangle and tetrahedron, as columns.
_REGULAR = np.array([[1, 0.5, 0.5], [0, 0.75**0.5, 12**-0.5], [0, 0, (2 / 3) ** 0.5]])
# Two coordinates are the same if they differ by less than this share of the mesh's extent.
_SAME = 1e-7


@kept
def describe(mesh: BaseMesh) -> list[tuple[str, str]]:
    """Pairs of a heading and a fact."""
    cell_diameters = diameters(mesh.cell, mesh.nodes)
    low = mesh.points.min(axis=0) + mesh.origin
    outer = mesh.boundary != INTERIOR
    regions = _listing(mesh, mesh.regions, mesh.region, mesh.nodes, _cell_sizes(mesh))
    cells, sides = np.nonzero(outer)
    facet_nodes = mesh.nodes[cells[:, None], mesh.cell.facet_nodes[sides]]
    facet_sizes = _facet_sizes(mesh, outer)
    boundaries = _listing(mesh, mesh.boundaries, mesh.boundary[outer], facet_nodes, facet_sizes)
    facts = [
        ("Cells", f"{mesh}, {len(mesh.points):,} nodes"),
        ("Bounding box", f"{place(low)} to {place(low + mesh.extent)}"),
        ("Area" if mesh.cell.dim == 2 else "Volume", f"{mesh.volumes.sum():.9g}"),
        ("Cell diameter", f"{cell_diameters.min():.4g} to {cell_diameters.max():.4g}"),
        ("Quality", _quality(mesh)),
        ("Regions", regions),
        ("Boundaries", boundaries),
    ]
    if mesh.boundaries.inner:
        names = ", ".join(map(mesh.boundaries.name, mesh.boundaries.inner))
        remark = "no effect on the solution, unless a condition cuts the mesh there"
        facts.append(("Interior groups", f"{names} ({remark})"))
    if mesh.public_fields:
        facts.append(("Cell fields", ", ".join(mesh.public_fields)))
    return facts


def _quality(mesh: BaseMesh) -> str:
    cell = mesh.cell
    jacobian = CellGeometry(cell, mesh.nodes, cell.vertices, mesh.affine).jacobian
    if cell.simplex:
        regular = np.linalg.inv(_REGULAR[: cell.dim, : cell.dim])
        jacobian = np.einsum("ij...,jk->ik...", jacobian, regular)
    stretches = eigenvalues(np.einsum("ki...,kj...->ij...", jacobian, jacobian))
    aspect = np.sqrt(stretches[-1] / stretches[0].clip(1e-32 * stretches[-1])).max(axis=0)
    worst = place(mesh.nodes[aspect.argmax()].mean(axis=0) + mesh.origin)
    return (
        f"aspect ratio (1 is regular): median {np.median(aspect):.3g}, "
        f"worst {aspect.max():.3g} at {worst}"
    )


def facets_in_words(mesh: BaseMesh, facets: np.ndarray) -> str:
    """The number and the size of some facets, which are indexed [cell, facet]."""
    sizes, word = _facet_sizes(mesh, facets)
    noun = "facet" if len(sizes) == 1 else "facets"
    return f"{len(sizes):,} {noun}, {word} {sizes.sum():.6g}"


def _cell_sizes(mesh: BaseMesh) -> tuple[np.ndarray, str]:
    is_plane = mesh.cell.dim == 2 and not mesh.axisymmetric
    return revolution.volumes(mesh), "area" if is_plane else "volume"


def _facet_sizes(mesh: BaseMesh, facets: np.ndarray) -> tuple[np.ndarray, str]:
    """The measure of each facet of a mask, and what it is called. A contact's faces share one."""
    is_plane = mesh.cell.dim == 2 and not mesh.axisymmetric
    faces = np.where(np.isin(mesh.boundary[facets], mesh.contact_labels), 2, 1)
    return of_facets(mesh, facets) / faces, "length" if is_plane else "area"


def _listing(
    mesh: BaseMesh,
    groups: Groups,
    label: np.ndarray,
    nodes: np.ndarray,
    measures: tuple[np.ndarray, str],
) -> str:
    """A line for each group, from the label, the nodes and the measure of each cell or facet."""
    sizes, word = measures
    items = "cells" if groups.kind == "region" else "facets"
    members = {}
    for name, labels in groups.members.items():
        numbers = ", ".join(map(str, groups.names.get(name, ())))
        members[f"{name} [{numbers}]" if numbers else name] = labels
    if () in groups.labels:
        members["untagged"] = [groups.labels.index(())]
    counts = np.bincount(label, minlength=len(groups.labels))
    totals = np.bincount(label, weights=sizes, minlength=len(groups.labels))
    lows = np.full((len(groups.labels), mesh.cell.dim), np.inf)
    highs = -lows
    order = np.argsort(label, kind="stable")
    present = np.flatnonzero(counts)
    starts = (np.cumsum(counts) - counts)[present]
    for ends, pick in ((lows, np.minimum), (highs, np.maximum)):
        # NumPy is far quicker with one node at a time than along a short axis.
        of_each = reduce(pick, nodes.swapaxes(0, 1))
        ends[present] = pick.reduceat(of_each[order], starts)
    entries = []
    for title, labels in members.items():
        entry = f"{title}: {counts[labels].sum():,} {items}, {word} {totals[labels].sum():.6g}"
        if counts[labels].any():
            entry += f"; {_box_in_words(mesh, lows[labels].min(axis=0), highs[labels].max(axis=0))}"
        entries.append(entry)
    return "\n".join(entries)


def _box_in_words(mesh: BaseMesh, low: np.ndarray, high: np.ndarray) -> str:
    """A box as in "x = 10, y 0 to 2". An axis along which it spans the mesh is left out."""
    widths = high - low
    spans = widths >= (1 - _SAME) * mesh.extent
    parts = []
    for axis in np.flatnonzero(~spans | spans.all()):
        letter, extent = "xyz"[axis], mesh.extent[axis]
        start, end = low[axis] + mesh.origin[axis], high[axis] + mesh.origin[axis]
        if widths[axis] <= _SAME * extent:
            parts.append(f"{letter} = {_rounded(start, step=10 * _SAME * extent)}")
        else:
            step = min(1e-4 * extent, 1e-2 * widths[axis])  # A thin layer needs more digits.
            parts.append(f"{letter} {_rounded(start, step)} to {_rounded(end, step)}")
    return ", ".join(parts)


def _rounded(value: float, step: float) -> str:
    """A coordinate with enough decimals to show a step of this size."""
    decimals = max(-math.floor(math.log10(step)), 0)
    return f"{round(float(value), decimals) + 0.0:.15g}"
