"""Where a certification that falls short has its error, and the likely cause."""

import numpy as np

from .._mesh.base import INTERIOR
from .._mesh.places import worst_place
from .._problem.case import Case
from .._system.parallel import largest, total
from .measure import Measured
from .singular import corner_vertices

# The error sits in one place if the cells within this share of the domain's size hold enough of it.
_NEAR, _ENOUGH = 0.01, 0.4


def diagnose(case: Case, measured: Measured, shares: np.ndarray) -> str:
    """Sentences on the place that holds most of the error, or nothing if it is spread out."""
    mesh, darcy = measured.solved.discrete.mesh, case.darcy
    comm, base = mesh.comm, mesh.base
    top = shares >= (1 - 1e-6) * largest(comm, shares)
    corner = corner_vertices(darcy, mesh) & top[:, None]
    found = [(True, *x) for x in mesh.nodes[top].mean(axis=1).tolist()]
    found += [(False, *x) for x in mesh.nodes[:, : corner.shape[1]][corner].tolist()]
    inside, *point = min(comm.allgather(min(found, default=(True, np.inf))))
    near = top | (
        np.linalg.norm(mesh.nodes.mean(axis=1) - point, axis=1) < _NEAR * base.extent.max()
    )
    part, whole = total(comm, np.array([shares[near].sum(), shares.sum()]))
    where = worst_place(mesh, shares)
    if measured.row.bound_terms["rough"] ** 2 > measured.row.error_bound**2 / 2:
        return f"The error is largest near {where}."
    if part < _ENOUGH * whole:
        return ""
    cause = "The data there may have no finite energy, or vary faster than cells can follow."
    if not inside:
        around = np.all(base.nodes == point, axis=2).any(axis=1)
        k = darcy.permeability
        values = k.rows[around] if k.table is None else k.table[k.rows[around]]
        labels = set(base.boundary[around].ravel().tolist()) - {INTERIOR}
        names = [c.name for c in darcy.conditions if c.name != "default" and labels & set(c.labels)]
        regions = [
            n for n, own in base.regions.members.items() if np.isin(base.region[around], own).any()
        ]
        cause = "That is a corner of the boundary"
        if len(np.unique(values, axis=0)) > 1:
            cause = "That is a corner between materials" + f" ({', '.join(regions)})" * (
                len(regions) > 1
            )
        cause += f" at the end of {' and '.join(names)}" * bool(names)
        cause += ", where the solution is singular. If that detail is not meant, move or round it."
    return f"{100 * part / whole:.0f} % of the squared error sits near {where}. {cause}"
