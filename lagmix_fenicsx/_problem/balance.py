"""The check that source and flux balance where no pressure is given."""

import numpy as np

from .._mesh.base import place
from .._mesh.cells import quadrature
from .._mesh.geometry import Mapping, chunks, dot
from .._system.errors import InputError
from .model import Darcy

TOLERANCE = 1e-6


def check_balance(darcy: Darcy) -> None:
    """Refuse a piece with no pressure boundary from which more or less flows than is produced."""
    if not len(darcy.floating):
        return
    mesh = darcy.mesh
    degree = 24 if len(mesh.cells) < 5000 else 8
    (made, lost, size), rough = (_totals(darcy, d) for d in (degree, degree - 3))
    doubt = 10 * (np.abs(made - rough[0]) + np.abs(lost - rough[1]))
    for piece in darcy.floating:
        if abs(made - lost)[piece] > TOLERANCE * size[piece] + doubt[piece]:
            centre = mesh.nodes[np.argmax(mesh.piece == piece)].mean(axis=0) + mesh.origin
            where = f" of the piece at {place(centre)}" if mesh.piece.any() else ""
            raise InputError(
                f"no boundary{where} has a pressure, so source and outflow must balance, but they "
                f"total {made[piece]:.9g} and {lost[piece]:.9g}; correct them, or set a pressure"
            )


def _totals(darcy: Darcy, degree: int) -> np.ndarray:
    """For each piece: the source, the outflow, and the sum of their magnitudes."""
    mesh, cell = darcy.mesh, darcy.mesh.cell
    totals, nodes = np.zeros((3, mesh.piece.max() + 1)), mesh.nodes

    def add(row: int, cells: np.ndarray, weights: np.ndarray, density: np.ndarray) -> None:
        np.add.at(totals[row], mesh.piece[cells], (weights[:, None] * density).sum(axis=0))
        np.add.at(totals[2], mesh.piece[cells], (weights[:, None] * np.abs(density)).sum(axis=0))

    points, weights = quadrature(cell.name, degree)
    for part in chunks(len(nodes), len(points)):
        cells, mapping = (
            np.arange(part.start, part.stop),
            Mapping(cell, nodes[part], points, mesh.affine),
        )
        add(0, cells, weights, darcy.source.at(cells, mapping) * np.abs(mapping.det))
    points, weights = quadrature(cell.facet.name, degree)
    for condition in (c for c in darcy.conditions if c.kind == "flux"):
        for side, normal in enumerate(cell.normals):
            cells = np.flatnonzero(np.isin(mesh.boundary[:, side], condition.labels))
            mapping = Mapping(cell, nodes[cells], cell.on_facet(side, points))
            area = mapping.area_vector(normal)
            flux = darcy.boundary_values(condition, cells, mapping, normal)
            add(1, cells, weights, flux * np.sqrt(dot(area, area)))
    return totals
