"""The named answers, which need not be asked for: multiples of its energy, and flows."""

from dataclasses import replace

import numpy as np

from ..._mesh.base import INTERIOR, BaseMesh
from ..._mesh.geometry import dot
from ..._mesh.topology import components
from ..._model.conditions import Floating, Pressure
from ..._model.darcy import Darcy
from ..._model.fields.field import constant
from ..._model.quadrature.cover import cover_boundary
from . import flow
from .goal import Goal, Request

_MOST_AUTOMATIC_FLOWS = 6


def identifier(meaning: str) -> str:
    """The name of the output for a meaning such as "flow rate"."""
    return meaning.replace(" ", "_")


def automatic_flows(darcy: Darcy) -> list[Goal]:
    """The flows to report where the energy does not give them."""
    level_fixing = darcy.level_fixing
    if not 2 <= len(level_fixing) <= _MOST_AUTOMATIC_FLOWS or darcy.known.pressure is not None:
        return []
    levels = {condition.level for condition in level_fixing}
    is_closed = not darcy.has_given_flow and not darcy.floating and darcy.source.zero
    if len(level_fixing) == 2 and is_closed:
        conditions = {"flow_rate": level_fixing[1]}
    elif darcy.body_force.zero and len(levels) == 1 and None not in levels:
        conditions = {}
    else:
        conditions = {f"flow_{condition.name}": condition for condition in level_fixing}
    return [
        flow.through(
            Request(name, kind="flow", asked=False),
            darcy,
            condition.labels,
            description=f"the outflow through {condition.name}",
        )
        for name, condition in conditions.items()
    ]


def energy_multiples(darcy: Darcy) -> dict[str, float]:
    """Quantities that are a known multiple of the energy, with that multiple."""
    levels = {condition.level for condition in darcy.level_fixing}
    if not darcy.body_force.zero or None in levels:
        return {}
    torsion_factor = _torsion_factor(darcy)
    if torsion_factor and not darcy.floating and not _holes(darcy.mesh).any():
        return {"torsion constant": torsion_factor}
    if len(levels) != 2 or darcy.has_given_flow or not darcy.source.zero:
        return {}

    low, high = sorted(level or 0.0 for level in levels)
    drop = high - low
    found = {"flow rate": 1 / drop}
    if darcy.floating or darcy.transfers or darcy.mesh.axisymmetric:
        return found
    mesh = darcy.mesh
    axis = _permeameter(mesh, [_labels_at_level(darcy, low), _labels_at_level(darcy, high)])
    if axis is not None:
        sides = mesh.extent if mesh.box is None else np.ptp(mesh.box, axis=0)
        found["effective permeability"] = float(sides[axis] ** 2 / sides.prod()) / drop**2
    return found


def _labels_at_level(darcy: Darcy, level: float) -> list[int]:
    return [label for c in darcy.level_fixing if c.level == level for label in c.labels]


def _torsion_factor(darcy: Darcy) -> float | None:
    """The torsion constant over the energy, if the data are those of Prandtl's problem."""
    permeability, source = darcy.permeability.uniform, darcy.source.uniform
    levels = {condition.level for condition in darcy.level_fixing}
    one_level = len(levels) == 1 and None not in levels
    walled = len(darcy.essential) == len(darcy.conditions)
    is_section = darcy.mesh.cell.dim == 2 and not darcy.mesh.axisymmetric
    if not is_section or not walled or not one_level or not darcy.body_force.zero:
        return None
    if permeability is None or permeability.ndim > 0 or not source:
        return None
    return float(4 * permeability / source**2)


def section_with_holes(darcy: Darcy) -> Darcy | None:
    """For a torsion problem on a section with holes, the one whose energy is a quarter of J.

    Prandtl's stress function takes a constant of its own on the edge of each hole, and as much
    flows in there as the source would produce in the hole.
    """
    if not _torsion_factor(darcy) or not (hole := _holes(darcy.mesh)).any():
        return None
    count = int(hole.max()) + 1
    groups = replace(darcy.mesh.boundaries, labels=tuple((n,) for n in range(count)), names={})
    boundary = np.where(darcy.mesh.boundary == INTERIOR, INTERIOR, hole)
    mesh = replace(darcy.mesh, boundary=boundary, boundaries=groups)
    zero, one = constant("zero", mesh, 0), constant("one", mesh, 1)
    conditions = [Pressure(value=zero, labels=(0,))]
    for label in range(1, count):
        conditions.append(Floating(value=zero, labels=(label,), flow=_enclosed(mesh, label)))
    permeability, no_force = replace(one, definite=True), constant("zero", mesh, np.zeros(2))
    return Darcy(mesh, permeability, source=one, body_force=no_force, conditions=tuple(conditions))


def _enclosed(mesh: BaseMesh, label: int) -> float:
    """The area inside a closed boundary, by the divergence theorem. It is negative for a hole."""
    batches = cover_boundary(mesh, (label,), {}, 4, 1)
    return float(sum(np.sum(b.rule.weights * dot(b.mapping.x, b.area)) for b in batches)) / 2


def _holes(mesh: BaseMesh) -> np.ndarray:
    """For each facet of each cell in 2D: the number of its hole from 1, or else 0."""
    outer, hole = mesh.boundary != INTERIOR, np.zeros_like(mesh.boundary)
    ends = mesh.cells[:, mesh.cell.facets][outer]
    loop = np.unique(components(len(mesh.points), *ends.T)[ends[:, 0]], return_inverse=True)[1]
    if loop.max() == mesh.piece.max():
        return hole
    marked = mesh.boundary.copy()
    marked[outer] = loop
    loops = replace(mesh, boundary=marked)
    areas = np.array([_enclosed(loops, n) for n in range(loop.max() + 1)])
    inner = areas < 1e-12 * areas.max()
    hole[outer] = (np.cumsum(inner) * inner)[loop]
    return hole


def _permeameter(mesh: BaseMesh, ends: list[list[int]]) -> int | None:
    """The axis of a full box whose two end faces, and no more, carry these two sets of labels."""
    if mesh.box is None and abs(mesh.volumes.sum() / mesh.extent.prod() - 1) > 1e-12:
        return None
    low, high = (mesh.points.min(0), mesh.points.max(0)) if mesh.box is None else mesh.box
    outer = mesh.boundary[mesh.outer] != INTERIOR
    x = (mesh.points[mesh.cells[mesh.outer][:, mesh.cell.facets][outer]] - low) / (high - low)
    marked = {np.isin(mesh.boundary[mesh.outer][outer], labels).tobytes() for labels in ends}
    for axis in range(mesh.cell.dim):
        if marked == {np.all(abs(x[..., axis] - end) < 1e-12, axis=1).tobytes() for end in (0, 1)}:
            return axis
    return None


def is_blocked(darcy: Darcy) -> bool:
    """For a problem with a flow rate, whether no path joins its two pressures."""
    level = darcy.level_fixing[0].level
    first = darcy.pieces_at(c for c in darcy.level_fixing if c.level == level)
    second = darcy.pieces_at(c for c in darcy.level_fixing if c.level != level)
    return not darcy.floating and not len(np.intersect1d(first, second))
