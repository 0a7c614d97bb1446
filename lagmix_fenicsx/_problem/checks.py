"""Checks of the hypotheses under which a problem has a solution of finite energy."""

import numpy as np

from .._fields.enclosure import enclose
from .._fields.evaluate import evaluate
from .._fields.field import Field, constant
from .._mesh.base import place
from .._mesh.geometry import chunks, eigenvalues
from .._physics import integrate
from .._physics.model import Condition, Darcy
from .._quadrature import boxes
from .._quadrature.cover import facets
from .._system.errors import InputError
from .._system.notices import Notice, note

BALANCE = 1e-6
# The search for a jump halves each facet so often, and follows so many of its pieces.
_HALVINGS, _FOLLOWED = 40, 32


def check_balance(darcy: Darcy) -> list[Notice]:
    """Refuse an unanchored piece from which more or less flows than is produced.

    Returns:
        A notice if the data balance only to their printed digits.
    """
    if not len(darcy.unanchored):
        return []
    mesh, one = darcy.mesh, constant("one", darcy.mesh, 1)
    sources = integrate.over_cells(mesh, {"f": darcy.source}, lambda b: b.at(darcy.source))
    given = (integrate.over_boundary(darcy, c, c.labels, one) for c in darcy.of_kind("flux"))
    fluxes = sum(given, 0 * sources)
    made, lost = (np.array([np.bincount(mesh.piece, row) for row in t]) for t in (sources, fluxes))
    gap, (error, size) = np.abs(made[0] - lost[0]), (made + lost)[1:]
    for piece in darcy.unanchored:
        if gap[piece] > BALANCE * size[piece] + error[piece]:
            centre = mesh.nodes[np.argmax(mesh.piece == piece)].mean(axis=0) + mesh.origin
            where = f" of the piece at {place(centre)}" if mesh.piece.any() else ""
            raise InputError(
                f"no boundary{where} has a pressure, so source and outflow must balance, but they "
                f"total {made[0, piece]:.9g} and {lost[0, piece]:.9g}; correct them, or set a "
                "pressure"
            )
    if not (gap > 1e-12 * size + error)[darcy.unanchored].any():
        return []
    return [
        note(
            f"Source and outflow differ by {gap[darcy.unanchored].max():.1e}. That was taken "
            "evenly off the source, and the results are for the balanced problem."
        )
    ]


def check_floating(darcy: Darcy) -> None:
    """Refuse a floating boundary that touches another pressure, or that nothing anchors."""
    mesh, waiting = darcy.mesh, list(darcy.floating)
    if not waiting:
        return

    def vertices(labels: list[int] | tuple[int, ...]) -> np.ndarray:
        return np.asarray(mesh.cells[:, mesh.cell.facets][np.isin(mesh.boundary, labels)])

    for condition in waiting:
        others = [label for label in darcy.pressure_labels if label not in condition.labels]
        if len(common := np.intersect1d(vertices(condition.labels), vertices(others))):
            raise InputError(
                f"the floating boundary {condition.name!r} touches another pressure boundary at "
                f"{place(mesh.points[common[0]] + mesh.origin)}; leave a gap, or make them one"
            )
    anchored = [c for c in darcy.of_kind("pressure", "transfer") if c.flow is None]
    while reached := [
        c for c in waiting if np.isin(darcy.pieces_at([c]), darcy.pieces_at(anchored)).any()
    ]:
        anchored, waiting = anchored + reached, [c for c in waiting if c not in reached]
    if waiting:
        raise InputError(
            f"nothing sets the level of the floating boundary {waiting[0].name!r}; give one "
            "boundary of that part of the mesh a pressure"
        )


def doubts(darcy: Darcy) -> tuple[str, ...]:
    """Why no refinement can give a guarantee, as far as the base mesh shows it."""
    found = [
        f"{field.name.split(': ')[-1]} can only be sampled, so its range in a cell is not known "
        "(write it as a formula, in UFL or by cell)"
        for field in darcy.fields
        if field.sampled
    ]
    if (point := _vanishing(darcy.permeability)) is not None:
        found.append(
            f"the permeability falls to zero at {place(point)}, and the bound needs K > 0 (on the "
            "axis of a body of revolution, start the mesh at a small radius)"
        )
    for condition in darcy.of_kind("pressure"):
        if (point := _jump(darcy, condition)) is not None:
            found.append(
                f"the boundary pressure jumps near {place(point)}, so the energy is infinite"
            )
    return tuple(found)


def _vanishing(field: Field) -> np.ndarray | None:
    """A node at which a formula for the permeability is not positive."""
    mesh = field.mesh
    for row in np.unique(field.rows[field.varying]) if not field.sampled else ():
        x = (mesh.points[np.unique(mesh.cells[field.rows == row])] + mesh.origin).T
        values = evaluate(list(field.entries.reshape(len(field.entries), -1)[row]), x[:, None])
        values = np.nan_to_num(values.reshape(*field.entries.shape[1:], 1, -1), nan=1, posinf=1e99)
        if (zero := eigenvalues(values)[0, 0] <= 0).any():
            return np.asarray(x[:, zero.argmax()])
    return None


def _jump(darcy: Darcy, condition: Condition) -> np.ndarray | None:
    """A place where a formula changes branch and its range does not shrink with the piece."""
    field, mesh = condition.value, darcy.mesh
    if field is None or not field.varies or field.sampled:
        return None
    dim = mesh.cell.dim - 1
    corners = np.indices([2] * dim).reshape(dim, -1).T
    for outer, side in facets(mesh, condition.labels):
        groups = (outer[field.rows[outer] == row] for row in np.unique(field.rows[outer]))
        for cells in (group[part] for group in groups for part in chunks(len(group), 64)):
            formula = field.entries[field.rows[cells[0]]]
            low, earlier, floor = np.zeros((len(cells), dim)), np.zeros(len(cells)), 0.0
            for level in range(_HALVINGS + 1):
                box = (low, np.full(low.shape, 0.5**level))
                place_of = mesh.cell, side, mesh.nodes[cells], mesh.origin, box
                extent = boxes.of_boxes(*place_of, mesh.affine, np.ones(1)).extent
                found = enclose([formula], extent, closed=True)[0]
                width = np.broadcast_to(found.high - found.low, len(cells))
                floor = floor or 1e-13 * np.abs(np.nan_to_num(found.centre, posinf=0)).max()
                switching = np.broadcast_to(~np.isfinite(found.radius), (1, len(cells)))[0]
                suspects = np.flatnonzero(switching & (width > floor))
                if level == _HALVINGS and len(
                    steep := suspects[width[suspects] >= earlier[suspects] / 2]
                ):
                    centre = extent.centre[:, steep[0]]
                    return np.where(np.abs(centre) < 1e-9 * mesh.extent.max(), 0, centre)
                earlier = width if level == _HALVINGS // 2 else earlier
                suspects = suspects[np.lexsort((-width[suspects], cells[suspects]))]
                rank = np.arange(len(suspects)) - np.searchsorted(cells[suspects], cells[suspects])
                if not len(kept := np.repeat(suspects[rank < _FOLLOWED], len(corners))):
                    break
                cells, earlier = cells[kept], earlier[kept]
                low = low[kept] + np.tile(corners, (len(kept) // len(corners), 1)) / 2 ** (
                    level + 1
                )
    return None
