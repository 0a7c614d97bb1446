"""Conservation: each cell's balance, and the flow through each boundary."""

from dataclasses import dataclass

import numpy as np

from .._mesh.cells import quadrature
from .._mesh.geometry import dot
from .._methods.boundary import scatter_add
from .._methods.solve import Solved
from .._system.parallel import collective_errors, total
from .sample import Rule, Sample, gauss, samples


@dataclass(frozen=True)
class Flows:
    """Outflows of both methods.

    Attributes:
        defects: By method, each local cell's outflow less its source.
        boundaries: By boundary, the outflow of "mixed", "lagrange" and "lagrange_consistent".
    """

    defects: dict[str, np.ndarray]
    boundaries: dict[str, dict[str, float]]


def flows(solved: Solved) -> Flows:
    """Integrate the normal velocities over every facet."""
    discrete = solved.discrete
    mesh, cell, base = discrete.mesh, discrete.mesh.cell, discrete.mesh.base
    variant, sides = discrete.variant, len(cell.facets)
    points, weights = quadrature(
        cell.facet.name, variant.degree if variant.pointwise else variant.order
    )
    around = np.concatenate([cell.on_facet(side, points) for side in range(sides)])
    normals = np.repeat(cell.normals.T, len(points), axis=1)[..., None]
    by_facet = np.kron(np.eye(sides), weights)

    outflow = {"lagrange": np.empty(mesh.boundary.shape)}
    with collective_errors(mesh.comm):
        for s in samples(solved, _inside(solved, around)):
            outflow["lagrange"][s.cells] = (by_facet @ _normal_flow(s, normals)).T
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
    return Flows(defects, boundaries)


def _inside(solved: Solved, points: np.ndarray) -> Rule:
    """Facet points, moved just inside if the permeability's formula might jump at the facet."""
    cell = solved.discrete.mesh.cell
    if solved.discrete.darcy.permeability.varies:
        points = points + 1e-9 * (cell.centre - points)
    return Rule(cell.name, solved.discrete.order, points)


def _normal_flow(sample: Sample, normals: np.ndarray) -> np.ndarray:
    return dot(sample.velocity_lagrange, sample.mapping.area_vector(normals))


def _consistent(solved: Solved) -> np.ndarray:
    """Lagrange's outflow through each boundary facet, from the residual of its equations.

    The residual at a node is the outflow around it. Each facet there gets the integral of u_L.n
    against the node's basis function, and a share of the remainder in proportion to its size.
    """
    discrete = solved.discrete
    mesh, space = discrete.mesh, discrete.lagrange_space
    dofs, index_map = space.dofmap.list, space.dofmap.index_map
    closures = space.element.basix_element.entity_closure_dofs[mesh.cell.dim - 1]
    touching = np.flatnonzero(discrete.dirichlet.fixed[dofs].any(axis=1))
    rule = gauss(mesh.cell.name, discrete.order, discrete.variant.degree)
    remainder, sizes = np.zeros((2, len(touching), dofs.shape[1]))
    flow, areas = np.zeros(mesh.boundary.shape), []
    with collective_errors(mesh.comm):
        for s in samples(solved, rule, touching):
            produced = (discrete.source(s.cells, s.mapping) * s.dx).T @ rule.nodal
            remainder[np.searchsorted(touching, np.asarray(s.cells))] = (
                produced + s.against_gradients(s.velocity_lagrange)
            )
        for patch in discrete.pressure_patches:
            s = Sample(solved, _inside(solved, patch.points), patch.cells)
            direct = (dot(s.velocity_lagrange, patch.area).T * patch.weights) @ s.rule.nodal
            rows, nodes = np.searchsorted(touching, patch.cells)[:, None], closures[patch.side]
            areas.append((patch.weights[:, None] * patch.stretch).sum(axis=0)[:, None])
            remainder[rows, nodes] -= direct[:, nodes]
            sizes[rows, nodes] += areas[-1]
            flow[patch.cells, patch.side] = direct[:, nodes].sum(axis=1)
    remainder, sizes = (scatter_add(index_map, 1, dofs[touching], v) for v in (remainder, sizes))
    remainder -= discrete.flux_load
    for patch, area in zip(discrete.pressure_patches, areas, strict=True):
        nodes = dofs[patch.cells][:, closures[patch.side]]
        flow[patch.cells, patch.side] += (remainder[nodes] * area / sizes[nodes]).sum(axis=1)
    for patch in discrete.flux_patches:
        flow[patch.cells, patch.side] = patch.weights @ (patch.values * patch.stretch)
    return flow
