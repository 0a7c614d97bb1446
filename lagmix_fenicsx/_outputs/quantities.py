"""The quantities that a problem's energy stands for, and the torsion of hollow sections."""

from dataclasses import replace

import numpy as np

from .._fields.field import constant
from .._mesh.base import INTERIOR, BaseMesh
from .._mesh.geometry import dot
from .._mesh.topology import components
from .._physics.model import Condition, Darcy
from .._quadrature.cover import cover_boundary


def energy_multiples(darcy: Darcy) -> dict[str, float]:
    """Quantities that are a known multiple of the energy, with that multiple."""
    given = [c for c in darcy.conditions if c.flow is None]
    if not darcy.body_force.zero or any(c.level is None for c in given):
        return {}
    if (factor := _torsion_factor(darcy)) and not darcy.floating and not _holes(darcy.mesh).any():
        return {"torsion constant": factor}
    driving = [c for c in given if c.kind != "flux"]
    levels = sorted({c.level or 0.0 for c in driving})
    inflow = any(c.level for c in darcy.of_kind("flux")) or any(c.flow for c in darcy.floating)
    if len(levels) != 2 or inflow or not darcy.source.zero:
        return {}
    mesh, drop = darcy.mesh, levels[1] - levels[0]
    found = {"flow rate": 1 / drop}
    ends = [[n for c in driving if c.level == level for n in c.labels] for level in levels]
    plain = not darcy.floating and not darcy.of_kind("transfer")
    if plain and (axis := _permeameter(mesh, ends)) is not None:
        sides = mesh.extent if mesh.box is None else np.ptp(mesh.box, axis=0)
        found["effective permeability"] = float(sides[axis] ** 2 / sides.prod()) / drop**2
    return found


def _torsion_factor(darcy: Darcy) -> float | None:
    """The torsion constant over the energy, if the data are those of Prandtl's problem."""
    k, f = darcy.permeability.uniform, darcy.source.uniform
    levels = {c.level for c in darcy.conditions if c.flow is None}
    walled = len(darcy.of_kind("pressure")) == len(darcy.conditions) and len(levels - {None}) == 1
    if darcy.mesh.cell.dim != 2 or not walled or None in levels or not darcy.body_force.zero:
        return None
    return float(4 * k / f**2) if k is not None and k.ndim == 0 and f else None


def hollow_section(darcy: Darcy) -> Darcy | None:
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
    conditions = [Condition("pressure", zero, (0,))]
    conditions += [
        Condition("pressure", zero, (n,), flow=_enclosed(mesh, n)) for n in range(1, count)
    ]
    return Darcy(
        mesh,
        replace(one, definite=True),
        one,
        constant("zero", mesh, np.zeros(2)),
        tuple(conditions),
    )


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
    driving = [c for c in darcy.of_kind("pressure", "transfer") if c.flow is None]
    first, second = (
        darcy.pieces_at([c for c in driving if (c.level == driving[0].level) == same])
        for same in (True, False)
    )
    return not darcy.floating and not len(np.intersect1d(first, second))
