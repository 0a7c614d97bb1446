"""What `lagmix mesh` says of a mesh."""

import numpy as np

from .base import INTERIOR, BaseMesh, Groups, place
from .geometry import Mapping, diameters, eigenvalues

# Edges from one vertex of the regular triangle and tetrahedron, as columns.
_REGULAR = np.array([[1, 0.5, 0.5], [0, 0.75**0.5, 12**-0.5], [0, 0, (2 / 3) ** 0.5]])


def describe(mesh: BaseMesh) -> list[tuple[str, str]]:
    """Pairs of a heading and a fact."""
    cell, nodes = mesh.cell, mesh.nodes
    sizes = diameters(cell, nodes)
    jacobian = Mapping(cell, nodes, cell.vertices, mesh.affine).jacobian
    if cell.simplex:
        regular = np.linalg.inv(_REGULAR[: cell.dim, : cell.dim])
        jacobian = np.einsum("ij...,jk->ik...", jacobian, regular)
    stretches = eigenvalues(np.einsum("ki...,kj...->ij...", jacobian, jacobian))
    aspect = np.sqrt(stretches[-1] / stretches[0].clip(1e-32 * stretches[-1])).max(axis=0)
    low = mesh.points.min(axis=0) + mesh.origin
    worst = place(nodes[aspect.argmax()].mean(axis=0) + mesh.origin)
    facts = [
        ("Cells", f"{mesh}, {len(mesh.points):,} nodes"),
        ("Bounding box", f"{place(low)} to {place(low + mesh.extent)}"),
        ("Area" if cell.dim == 2 else "Volume", f"{mesh.volumes.sum():.9g}"),
        ("Cell diameter", f"{sizes.min():.4g} to {sizes.max():.4g}"),
        (
            "Quality",
            f"aspect ratio (1 is regular): median {np.median(aspect):.3g}, "
            f"worst {aspect.max():.3g} at {worst}",
        ),
        ("Regions", _listing(mesh.regions, mesh.region, "cells")),
        (
            "Boundaries",
            _listing(mesh.boundaries, mesh.boundary[mesh.boundary != INTERIOR], "facets"),
        ),
    ]
    if mesh.boundaries.inner:
        names = ", ".join(map(mesh.boundaries.name, mesh.boundaries.inner))
        facts.append(("Interior groups", f"{names} (no effect until given a condition)"))
    if mesh.public_fields:
        facts.append(("Cell fields", ", ".join(mesh.public_fields)))
    return facts


def _listing(groups: Groups, label: np.ndarray, unit: str) -> str:
    counts = np.bincount(label, minlength=len(groups.labels))
    entries = []
    for name, labels in groups.members.items():
        numbers = ", ".join(map(str, groups.names.get(name, ())))
        entries.append(
            f"{name}{f' [{numbers}]' if numbers else ''}: {counts[labels].sum():,} {unit}"
        )
    if () in groups.labels:
        entries.append(f"untagged: {counts[groups.labels.index(())]:,} {unit}")
    return "\n".join(entries)
