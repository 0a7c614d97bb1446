"""What a certification that falls short says: where the error is, and what would help."""

from collections.abc import Sequence

import numpy as np

from .._input.case import Case
from .._mesh.base import INTERIOR
from .._mesh.distributed import worst_place
from .._model.darcy import Darcy
from .._results import agreement
from .._results.comparison import Comparison
from .._system.errors import flag
from .._system.parallel import largest, total
from .singular import corner_vertices, permeability_tensors, well
from .solve_step import Measured

# The error sits in one place if the cells within this share of the domain's size hold enough of it.
_NEAR, _ENOUGH = 0.01, 0.4
# From these ratios on, a well's height over its radius and an anisotropy are named as the cause.
_TOO_SLENDER, _TOO_ANISOTROPIC = 3e4, 1e4


def on_outcome(darcy: Darcy, reason: str, cause: str) -> str:
    """The sentences that follow the outcome, which itself names the outputs that missed."""
    remedies = {
        "unknowns": f"Allow more unknowns with {flag('max_unknowns')}.",
        "time": f"Allow more time with {flag('max_seconds')}.",
        "memory": "Ask for a looser tolerance, or run on a machine with more memory.",
        "rounding": "Ask for a looser tolerance.",
    }
    if reason in ("slow", "failed", "unknowns", "time", "memory"):
        cause = hardship(darcy) or cause
    return f"{remedies.get(reason, '')} {cause}".strip()


def why_unconfirmed(case: Case, rows: Sequence[Comparison]) -> str:
    """Why the answers are for the meshed shape, and not for the drawn one."""
    if case.obstacle:
        return case.obstacle
    if agreement.witness(rows[-1], rows[:-1]):
        return (
            "The last two meshes of the drawing disagree, and gmsh could not make a closer one. So "
            "the answers are for the meshed shape. Look for a detail that is too fine to mesh."
        )
    return (
        "Answers for the drawn shape need two meshes, of which one lies clearly closer to the "
        "drawing. gmsh could not make the second, so the answers are for the meshed shape. Let "
        "the script ask for larger cells, so that there is room to improve on them."
    )


def hardship(darcy: Darcy) -> str:
    """Sentences on a feature of the problem that is known to need very many cells, if any."""
    _, slenderness = well(darcy)
    if slenderness > _TOO_SLENDER:
        return (
            f"The likely cause is a wall near the axis, whose height is {slenderness:.0e} times "
            "its radius r, since it needs very many thin cells. Draw it at a larger radius R, and "
            "replace the ring in between by a transfer coefficient of K / (R ln(R / r)). That is "
            "exact where the flow is radial."
        )
    principal = np.linalg.eigvalsh(np.nan_to_num(permeability_tensors(darcy), posinf=0, neginf=0))
    principal = principal[principal[:, 0] > 0]
    ratio = (principal[:, -1] / principal[:, 0]).max(initial=1)
    if ratio < _TOO_ANISOTROPIC:
        return ""
    return (
        f"The likely cause is the permeability's anisotropy of {ratio:.0e}, which makes thin "
        "layers in the solution, and refinement does not stretch cells along them. Shrink the "
        f"geometry by a factor of {ratio**0.5:.4g} in the direction of the largest permeability, "
        "so that the material becomes isotropic. Mesh that shape, and scale the answers back."
    )


def diagnose(case: Case, measured: Measured, shares: np.ndarray) -> str:
    """Sentences on the place that holds most of the error, or nothing if it is spread out."""
    mesh = measured.solved.mesh
    top = shares >= (1 - 1e-6) * largest(mesh.comm, shares)
    corner = corner_vertices(case.darcy, mesh) & top[:, None]
    # A corner of the base mesh goes before the centre of a cell.
    places = [(True, *x) for x in mesh.nodes[top].mean(axis=1).tolist()]
    places += [(False, *x) for x in mesh.nodes[:, : corner.shape[1]][corner].tolist()]
    is_centre, *point = min(mesh.comm.allgather(min(places, default=(True, np.inf))))
    distances = np.linalg.norm(mesh.nodes.mean(axis=1) - point, axis=1)
    near = top | (distances < _NEAR * mesh.base.extent.max())
    part, whole = total(mesh.comm, np.array([shares[near].sum(), shares.sum()]))
    where = worst_place(mesh, shares)
    if measured.row.bound_terms["rough"] ** 2 > measured.row.error_bound**2 / 2:
        return f"The error is largest near {where}."
    if part <= _ENOUGH * whole:
        return ""
    cause = "The data may be singular there, or vary faster than the cells can follow."
    if not is_centre:
        cause = (
            f"That is {_corner_in_words(case.darcy, point)}, where the solution is singular. If "
            "that detail is not meant, move or round it."
        )
    return f"{100 * part / whole:.0f} % of the squared error sits near {where}. {cause}"


def _corner_in_words(darcy: Darcy, point: list[float]) -> str:
    mesh, permeability = darcy.mesh, darcy.permeability
    around = np.all(mesh.nodes == point, axis=2).any(axis=1)
    materials = permeability.rows[around]
    if permeability.table is not None:
        materials = permeability.table[materials]
    words = "a corner of the boundary"
    if len(np.unique(materials, axis=0)) > 1:
        words = "a corner between materials"
        members = mesh.regions.members.items()
        regions = [name for name, labels in members if np.isin(mesh.region[around], labels).any()]
        if len(regions) > 1:
            words += f" ({', '.join(regions)})"
    labels = set(mesh.boundary[around].ravel().tolist()) - {INTERIOR}
    names = [c.name for c in darcy.conditions if c.name != "default" and labels & set(c.labels)]
    if names:
        words += f" at the end of {' and '.join(names)}"
    return words
