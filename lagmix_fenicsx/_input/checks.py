"""Checks that a problem has a solution of finite energy, and notices of what it leaves open."""

from typing import Any

import numpy as np

from .._mesh.base import BaseMesh, Gap, place
from .._mesh.convert import RESHAPED
from .._mesh.geometry import chunks, eigenvalues
from .._model import integrate
from .._model.conditions import Condition
from .._model.darcy import Darcy
from .._model.fields.enclosure import enclose
from .._model.fields.evaluate import evaluate
from .._model.fields.expression import Scalar
from .._model.fields.field import Field, constant
from .._model.quadrature import boxes
from .._model.quadrature.cover import facets
from .._system.errors import InputError
from .._system.notices import Notice, Wording, caveat, note
from . import joints

# Data that were typed to six or seven digits balance to this share of their size.
BALANCE = 1e-6
# A circle's area is off by 6 times its relative gap, which is taken of its bounding box's diagonal.
_BALANCE_PER_GAP = 6
# The search for a jump halves each facet so often, and follows so many of its subcells.
_HALVINGS, _FOLLOWED = 40, 32


def check_balance(darcy: Darcy) -> list[Notice]:
    """Refuse an unanchored piece from which more or less flows than is produced.

    Returns:
        A notice if the data balance only to their printed digits.
    """
    if not len(darcy.unanchored):
        return []
    mesh = darcy.mesh
    one = constant("one", mesh, 1)
    sources = np.array(integrate.over_cells(darcy.source))
    fluxes = np.zeros_like(sources)
    for condition in darcy.given_outflows:
        fluxes += darcy.integrate_datum(condition, one)
    # The rows are the integral over each piece, its error, and the integral of the modulus.
    made = np.array([np.bincount(mesh.piece, row) for row in sources])
    lost = np.array([np.bincount(mesh.piece, row) for row in fluxes])
    gap, (error, size) = np.abs(made[0] - lost[0]), (made + lost)[1:]
    # Data that balance on a drawing are off on its mesh by about as much as that mesh's sizes are.
    share = BALANCE
    if Gap.exists(mesh):
        share += _BALANCE_PER_GAP * max(Gap.of(mesh).relative.max(), Gap.of(mesh).stretch.max())
    for piece in darcy.unanchored:
        if gap[piece] > share * size[piece] + error[piece]:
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
        common = np.intersect1d(vertices(condition.labels), vertices(others))
        if len(common):
            raise InputError(
                f"the floating boundary {condition.name!r} touches another pressure boundary at "
                f"{place(mesh.points[common[0]] + mesh.origin)}; leave a gap, or make them one"
            )
    anchored = darcy.level_fixing
    while True:  # A floating boundary that is anchored anchors the other pieces that it touches.
        pieces = darcy.pieces_at(anchored)
        reached = [c for c in waiting if np.isin(darcy.pieces_at([c]), pieces).any()]
        if not reached:
            break
        anchored = [*anchored, *reached]
        waiting = [c for c in waiting if c not in reached]
    if waiting:
        raise InputError(
            f"nothing sets the level of the floating boundary {waiting[0].name!r}; give one "
            "boundary of that part of the mesh a pressure"
        )


def doubts(darcy: Darcy) -> tuple[str, ...]:
    """Why no refinement can give a guarantee, as far as the base mesh shows it."""
    found = [
        f"{field.name.split(': ')[-1]} can only be sampled, so its range in a cell is not known "
        f"({field.why_unbounded})"
        for field in darcy.fields
        if field.only_sampled
    ]
    has_exact_flux = any(condition.value is None for condition in darcy.given_outflows)
    if has_exact_flux and (darcy.permeability.enclosed or darcy.body_force.enclosed):
        found.append(
            'flux = "exact" is not bounded if the permeability or the body force is a Function '
            "(give the flux itself)"
        )
    if RESHAPED in darcy.mesh.notices:
        found.append(
            "the mesh is not the shape in its file, since curved faces were split (give a mesh of "
            "tetrahedra, or use sweep, which keeps hexahedra whole)"
        )
    point = _vanishing(darcy.permeability)
    if point is not None:
        found.append(
            f"the permeability falls to zero at {place(point)}, and the bound needs K > 0 (for a "
            "body of revolution, write axisymmetric = true, and leave the radius out of the data)"
        )
    jumps = [_jump(darcy, condition) for condition in darcy.essential]
    for point in [*jumps, joints.disagreement(darcy)]:
        if point is not None:
            found.append(
                f"the boundary pressure jumps near {place(point)}, so the energy is infinite"
            )
    return tuple(found)


def _vanishing(field: Field) -> np.ndarray | None:
    """A node at which a formula or a Function for the permeability is not positive."""
    mesh = field.mesh
    if field.only_sampled:
        return None
    if field.sampled:
        nodes = mesh.nodes.T
        least = eigenvalues(field.sampled(mesh.parent, nodes))[0]
        is_zero = least <= joints.CONTINUOUS * least.max(axis=0)
        return np.asarray(nodes[:, is_zero][:, 0] + mesh.origin) if is_zero.any() else None
    for row in np.unique(field.rows[field.varying]):
        x = (mesh.points[np.unique(mesh.cells[field.rows == row])] + mesh.origin).T
        values = evaluate(list(field.entries.reshape(len(field.entries), -1)[row]), x[:, None])
        values = np.nan_to_num(values.reshape(*field.entries.shape[1:], 1, -1), nan=1, posinf=1e99)
        not_positive = eigenvalues(values)[0, 0] <= 0
        if not_positive.any():
            return np.asarray(x[:, not_positive.argmax()])
    return None


def _jump(darcy: Darcy, condition: Condition) -> np.ndarray | None:
    """A place where the formula of a condition jumps."""
    field = condition.value
    if field is None or not field.varies or field.sampled:
        return None
    for outer, side in facets(darcy.mesh, condition.labels):
        for row in np.unique(field.rows[outer]):
            cells = outer[field.rows[outer] == row]
            for part in chunks(len(cells), 64):
                point = _jump_on_facets(darcy.mesh, field.entries[row], cells[part], side)
                if point is not None:
                    return point
    return None


def _jump_on_facets(
    mesh: BaseMesh, formula: Scalar, cells: np.ndarray, side: int
) -> np.ndarray | None:
    """A place where a formula changes branch, and its range does not shrink with the subcell.

    The facets are halved again and again, and only the most suspect subcells are followed.
    """
    dim = mesh.cell.dim - 1
    corners = np.indices([2] * dim).reshape(dim, -1).T
    low = np.zeros((len(cells), dim))
    width_half_way = np.zeros(len(cells))
    rounding = 0.0
    for level in range(_HALVINGS + 1):
        extent = boxes.of_boxes(
            mesh.cell,
            side,
            nodes=mesh.nodes[cells],
            origin=mesh.origin,
            boxes=(low, np.full(low.shape, 0.5**level)),
            affine=mesh.affine,
            reaches=np.ones(1),
        ).extent
        found = enclose([formula], extent, closed=True)[0]
        width = np.broadcast_to(found.high - found.low, len(cells))
        rounding = rounding or 1e-13 * np.abs(np.nan_to_num(found.centre, posinf=0)).max()
        switching = np.broadcast_to(~np.isfinite(found.radius), (1, len(cells)))[0]
        suspects = np.flatnonzero(switching & (width > rounding))
        if level == _HALVINGS // 2:
            width_half_way = width
        if level == _HALVINGS or not len(suspects):
            break
        kept = np.repeat(_widest_in_each_cell(suspects, cells, width), len(corners))
        cells, width_half_way = cells[kept], width_half_way[kept]
        low = low[kept] + np.tile(corners, (len(kept) // len(corners), 1)) / 2 ** (level + 1)
    jumps = suspects[width[suspects] >= width_half_way[suspects] / 2]
    if not len(jumps):
        return None
    centre = extent.centre[:, jumps[0]]
    return np.where(np.abs(centre) < 1e-9 * mesh.extent.max(), 0, centre)


def _widest_in_each_cell(subcells: np.ndarray, cells: np.ndarray, width: np.ndarray) -> np.ndarray:
    subcells = subcells[np.lexsort((-width[subcells], cells[subcells]))]
    rank = np.arange(len(subcells)) - np.searchsorted(cells[subcells], cells[subcells])
    return np.asarray(subcells[rank < _FOLLOWED])


def defaults_that_matter(
    given: dict[str, Any], wording: Wording, darcy: Darcy, blocked: bool
) -> list[Notice]:
    """What was assumed for the keys that a case leaves out. It is printed beside the answers."""
    texts = []
    if wording.words or _has_physical_data(given, darcy):
        if "permeability" not in given:
            texts.append("No permeability is given, so it is taken as 1.")
        if "boundary" not in given and "exact_pressure" not in given:
            texts.append("No boundary is given, so the pressure is 0 on all of it.")
    if blocked:
        texts.append("No path joins the two pressures, so the flow is zero.")
    elif len(darcy.unanchored):
        mean = "zero" if darcy.known.pressure is None else "that of the exact pressure"
        texts.append(f"Where no boundary has a pressure, the mean pressure is set to {mean}.")
    return [caveat(text) for text in texts]


def _has_physical_data(given: dict[str, Any], darcy: Darcy) -> bool:
    """Whether the case looks like an engineer's, and not like one whose numbers have no units."""
    # A torsion problem has lengths, and yet its permeability is meant to be 1.
    has_units = any(quantity != "length" for quantity in given.get("units", {}))
    has_units |= any("unit" in line for line in given.get("outputs", {}).values())
    has_materials = len(darcy.mesh.regions.members) > 1
    return has_units or has_materials or bool(darcy.transfers) or "body_force" in given
