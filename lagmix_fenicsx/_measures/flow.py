"""Conservation: each cell's balance, and the flow through each boundary."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._guarantee.sample import Sample
from .._mesh.cells import Cell, quadrature
from .._mesh.geometry import dot
from .._methods.boundary import scatter_add
from .._methods.solve import Solved
from .._quadrature.batch import Batch
from .._quadrature.cover import with_rule
from .._quadrature.rules import Rule, gauss
from .._system.parallel import collective_errors, total


@dataclass(frozen=True)
class Flows:
    """Outflows of both methods.

    Attributes:
        defects: By method, each local cell's outflow less its source.
        by_label: The outflows "mixed", "lagrange" and "lagrange_consistent", by boundary label.
        boundaries: The same by the name of each boundary.
    """

    defects: dict[str, np.ndarray]
    by_label: dict[str, np.ndarray]
    boundaries: dict[str, dict[str, float]]


def flows(solved: Solved) -> Flows:
    """Integrate the normal velocities over every facet."""
    discrete = solved.discrete
    mesh, cell, base = discrete.mesh, discrete.mesh.cell, discrete.mesh.base
    variant, sides = discrete.variant, len(cell.facets)
    degree = variant.degree if variant.pointwise else variant.order
    rule, normals, by_facet = _around(cell, degree, discrete.darcy.permeability.varies)

    outflow = {"lagrange": np.empty(mesh.boundary.shape)}
    with collective_errors(mesh.comm):
        for batch in with_rule(mesh, rule):
            normal = dot(
                Sample(solved, batch).velocity_lagrange, batch.mapping.area_vector(normals)
            )
            outflow["lagrange"][batch.cells] = (by_facet @ normal).T
    moments = discrete.trace.coupling.reshape(sides, -1, len(discrete.trace.coupling)).sum(axis=1)
    velocity = solved.solution.velocity_mixed[:, : moments.shape[1]]
    outflow["mixed"] = discrete.orientation[:, None] * velocity @ moments.T
    defects = {name: flow.sum(axis=1) - discrete.production for name, flow in outflow.items()}

    outflow["lagrange_consistent"] = _consistent(solved)
    outer, count = mesh.boundary >= 0, len(base.boundaries.labels)
    sums = {
        name: total(mesh.comm, np.bincount(mesh.boundary[outer], flow[outer], count))
        for name, flow in outflow.items()
    }
    groups = dict(base.boundaries.members)
    if () in base.boundaries.labels:
        groups["(untagged)"] = [base.boundaries.labels.index(())]
    boundaries = {
        group: {name: float(values[labels].sum()) for name, values in sums.items()}
        for group, labels in groups.items()
    }
    return Flows(defects, sums, boundaries)


@lru_cache(maxsize=4)
def _around(cell: Cell, degree: int, inside: bool) -> tuple[Rule, np.ndarray, np.ndarray]:
    """Points on all facets, their reference normals, and the matrix that sums them by facet."""
    points, weights = quadrature(cell.facet.name, degree)
    around = np.concatenate([cell.on_facet(side, points) for side in range(len(cell.facets))])
    normals = np.repeat(cell.normals.T, len(points), axis=1)[..., None]
    return Rule(_inward(cell, around, inside)), normals, np.kron(np.eye(len(cell.facets)), weights)


def _inward(cell: Cell, points: np.ndarray, inside: bool) -> np.ndarray:
    """Facet points, moved just inside if the permeability's formula might jump at the facet."""
    return np.asarray(points + 1e-9 * inside * (cell.centre - points))


def _consistent(solved: Solved) -> np.ndarray:
    """Lagrange's outflow through each boundary facet, from the residual of its equations.

    The residual at a node is the outflow around it. Each facet there gets the integral of u_L.n
    against the node's basis function, and a share of the remainder in proportion to its size.
    """
    discrete = solved.discrete
    mesh, space, nodal = discrete.mesh, discrete.lagrange_space, discrete.bases.nodal
    dofs, varies = space.dofmap.list, discrete.darcy.permeability.varies
    closures = space.element.basix_element.entity_closure_dofs[mesh.cell.dim - 1]
    touching = discrete.dirichlet.fixed[dofs].any(axis=1)
    touching[mesh.outer] = True
    touching = np.flatnonzero(touching)
    remainder, sizes = np.zeros((2, len(touching), dofs.shape[1]))
    flow, fixed = np.zeros(mesh.boundary.shape), discrete.of_kind("pressure")
    with collective_errors(mesh.comm):
        for batch in with_rule(mesh, gauss(mesh.cell, discrete.variant.degree), touching):
            s, source = Sample(solved, batch), discrete.source(batch.cells, batch.mapping)
            produced = batch.rule.moments(nodal, source * batch.density)
            rows = np.searchsorted(touching, np.asarray(batch.cells))
            remainder[rows] = produced + s.against_gradients(s.velocity_lagrange)
        for patch in discrete.patches:
            facets, outflow = patch.facets, patch.values
            if patch.transfer is not None:
                outflow = patch.transfer * (Sample(solved, facets).pressure_lagrange - patch.values)
            elif patch.condition.kind == "pressure":
                rule = Rule(_inward(mesh.cell, facets.rule.points, True)) if varies else facets.rule
                inner = (
                    Batch(mesh, patch.cells, patch.side, rule, facets.affine) if varies else facets
                )
                outflow = dot(Sample(solved, inner).velocity_lagrange, facets.area) / facets.density
            rows, nodes = np.searchsorted(touching, patch.cells)[:, None], closures[patch.side]
            direct = facets.rule.moments(nodal, outflow * facets.density)[:, nodes]
            remainder[rows, nodes] -= direct
            sizes[rows, nodes] += facets.integral(1.0)[:, None] * (
                patch.condition.kind == "pressure"
            )
            flow[patch.cells, patch.side] = direct.sum(axis=1)
    index_map = space.dofmap.index_map
    remainder, sizes = (scatter_add(index_map, 1, dofs[touching], v) for v in (remainder, sizes))
    for patch in fixed:
        nodes, area = dofs[patch.cells][:, closures[patch.side]], patch.facets.integral(1.0)
        flow[patch.cells, patch.side] += area * (remainder[nodes] / sizes[nodes]).sum(axis=1)
    return flow
