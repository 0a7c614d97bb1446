"""What the energy of a problem means to an engineer."""

import numpy as np

from .._mesh.base import INTERIOR, BaseMesh, row_ids
from .model import Darcy


def meanings(darcy: Darcy) -> dict[str, float]:
    """Quantities that are a known multiple of the energy, with that multiple."""
    fields = [c.value for c in darcy.conditions]
    if not darcy.body_force.zero or not all(f and f.uniform is not None for f in fields):
        return {}
    given = [
        (c, float(c.value.uniform))
        for c in darcy.conditions
        if c.value and c.value.uniform is not None
    ]
    levels = sorted({value for c, value in given if c.kind == "pressure"})
    fluxes = [value for c, value in given if c.kind == "flux"]
    mesh, k, f = darcy.mesh, darcy.permeability.uniform, darcy.source.uniform
    if len(levels) == 1 and not fluxes and k is not None and k.ndim == 0 and f:
        # Prandtl's stress function takes a constant of its own on the edge of each hole.
        return {"torsion constant": float(4 * k / f**2)} if _simply_connected(mesh) else {}
    if len(levels) != 2 or any(fluxes) or not darcy.source.zero:
        return {}
    drop = levels[1] - levels[0]
    found = {"flow rate": 1 / drop}
    ends = [
        [n for c, v in given if c.kind == "pressure" and v == p for n in c.labels] for p in levels
    ]
    if (axis := _permeameter(mesh, ends)) is not None:
        found["effective permeability"] = (
            float(mesh.extent[axis] ** 2 / mesh.extent.prod()) / drop**2
        )
    return found


def _simply_connected(mesh: BaseMesh) -> bool:
    """Whether this is a 2D domain without holes, by Euler's formula."""
    if mesh.cell.dim != 2:
        return False
    sides = mesh.cells[:, mesh.cell.edges].reshape(-1, 2)
    edges = row_ids(np.sort(sides, axis=1)).max() + 1
    return bool(len(np.unique(sides)) - edges + len(mesh.cells) == mesh.piece.max() + 1)


def _permeameter(mesh: BaseMesh, ends: list[list[int]]) -> int | None:
    """The axis of a full box whose two end faces, and no more, carry these two sets of labels."""
    if abs(mesh.volumes.sum() / mesh.extent.prod() - 1) > 1e-12:
        return None
    outer = mesh.boundary != INTERIOR
    x = (mesh.points[mesh.cells[:, mesh.cell.facets][outer]] - mesh.points.min(0)) / mesh.extent
    marked = {np.isin(mesh.boundary[outer], labels).tobytes() for labels in ends}
    for axis in range(mesh.cell.dim):
        if marked == {np.all(abs(x[..., axis] - end) < 1e-12, axis=1).tobytes() for end in (0, 1)}:
            return axis
    return None
