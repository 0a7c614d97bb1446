"""What `lagmix mesh` and the report say of a mesh."""

import numpy as np

from . import revolution
from .base import INTERIOR, BaseMesh, Groups, place
from .geometry import CellGeometry, diameters, eigenvalues
from .sizes import of_facets

# Edges from one vertex of the regular triangle and tetrahedron, as columns.
_REGULAR = np.array([[1, 0.5, 0.5], [0, 0.75**0.5, 12**-0.5], [0, 0, (2 / 3) ** 0.5]])


def describe(mesh: BaseMesh) -> list[tuple[str, str]]:
    """Pairs of a heading and a fact."""
    cell_diameters = diameters(mesh.cell, mesh.nodes)
    low = mesh.points.min(axis=0) + mesh.origin
    outer = mesh.boundary != INTERIOR
    regions = _listing(mesh.regions, mesh.region, "cells", *_cell_sizes(mesh))
    facet_sizes = _facet_sizes(mesh, outer)
    facts = [
        ("Cells", f"{mesh}, {len(mesh.points):,} nodes"),
        ("Bounding box", f"{place(low)} to {place(low + mesh.extent)}"),
        ("Area" if mesh.cell.dim == 2 else "Volume", f"{mesh.volumes.sum():.9g}"),
        ("Cell diameter", f"{cell_diameters.min():.4g} to {cell_diameters.max():.4g}"),
        ("Quality", _quality(mesh)),
        ("Regions", regions),
        ("Boundaries", _listing(mesh.boundaries, mesh.boundary[outer], "facets", *facet_sizes)),
    ]
    if mesh.boundaries.inner:
        names = ", ".join(map(mesh.boundaries.name, mesh.boundaries.inner))
        facts.append(
            ("Interior groups", f"{names} (no effect until given a condition or an output)")
        )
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
    """The measure of each facet of a mask, and what it is called."""
    is_plane = mesh.cell.dim == 2 and not mesh.axisymmetric
    return of_facets(mesh, facets), "length" if is_plane else "area"


def _listing(groups: Groups, label: np.ndarray, items: str, sizes: np.ndarray, word: str) -> str:
    members = {}
    for name, labels in groups.members.items():
        numbers = ", ".join(map(str, groups.names.get(name, ())))
        members[f"{name} [{numbers}]" if numbers else name] = labels
    if () in groups.labels:
        members["untagged"] = [groups.labels.index(())]
    counts = np.bincount(label, minlength=len(groups.labels))
    totals = np.bincount(label, weights=sizes, minlength=len(groups.labels))
    entries = [
        f"{title}: {counts[labels].sum():,} {items}, {word} {totals[labels].sum():.6g}"
        for title, labels in members.items()
    ]
    return "\n".join(entries)
