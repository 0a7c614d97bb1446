"""What the bound pays for boundary data that the spaces cannot represent (docs/method.md)."""

import dolfinx
import numpy as np

from .._mesh.cells import Cell
from .._mesh.geometry import jacobian_bounds, times
from .._methods import lagrange
from .._methods.boundary import nodal_pressure, patches
from .._methods.solve import Solved
from .._system.parallel import collective_errors, largest
from .sample import Rule, gauss, samples

_EXTRA_DEGREES = 3


def poincare(cell: Cell) -> float:
    """A Poincare constant of the reference cell.

    It is 1/pi for the square, the cube and the right triangle, whose first Neumann eigenvalue is
    pi^2. For the tetrahedron it is Payne and Weinberger's diameter / pi.
    """
    return (np.sqrt(2) if cell.name == "tetrahedron" else 1) / np.pi


def trace_constant(cell: Cell) -> float:
    """A constant C with ||v - c|| <= C ||grad v|| for some c, on a facet's own reference cell."""
    if not cell.simplex:
        return 3**-0.5
    # From the divergence of v^2 (x - opposite vertex). The facet's distance from that vertex,
    # times its stretch, is 1 for every facet of a reference simplex.
    c = poincare(cell)
    return float(np.sqrt(cell.dim * c**2 + 2 * np.sqrt(2) * c))


def stretch(solved: Solved, cells: slice | np.ndarray) -> np.ndarray:
    """A bound on ||reference gradient|| / ||gradient|| in each cell; infinite if none is found."""
    mesh = solved.discrete.mesh
    lowest, norm = jacobian_bounds(mesh.cell, mesh.nodes[cells], mesh.base.affine)
    return np.where(lowest > 0, norm / np.sqrt(lowest.clip(1e-300)), np.inf)


def flux_term(solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the term for q - u_M.n at unit permeability, and the integral of that difference."""
    discrete = solved.discrete
    mesh = discrete.mesh
    term, net = np.zeros((2, len(mesh.parent)))
    given = [c for c in discrete.darcy.conditions if c.kind == "flux"]
    if all(c.value is not None and c.value.zero for c in given):
        return term, net
    # A finer rule than the solver's, so that data which it misses show in the integral.
    for patch in patches(discrete.darcy, mesh, 2 * discrete.order + 12):
        if patch.condition.kind != "flux":
            continue
        basis = np.tensordot(
            mesh.cell.normals[patch.side], Rule(mesh.cell.name, discrete.order, patch.points).rt, 1
        )
        outflow = basis @ solved.solution.velocity_mixed[patch.cells].T
        miss = patch.values * patch.stretch - outflow * discrete.orientation[patch.cells]
        integral = patch.weights @ miss
        size = np.sqrt(patch.weights @ (miss - integral / patch.weights.sum()) ** 2)
        term[patch.cells] += trace_constant(mesh.cell) * stretch(solved, patch.cells) * size
        net[patch.cells] += integral
    return term, net


def pressure_term(solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the energy norm of a lifting of g - p_L, and an estimate of what it leaves out.

    The lifting interpolates g - p_L at the boundary nodes of a space of higher degree.
    """
    discrete = solved.discrete
    mesh, darcy = discrete.mesh, discrete.darcy
    term, left = np.zeros((2, len(mesh.parent)))
    if not any(c.kind == "pressure" and c.value and c.value.varies for c in darcy.conditions):
        return term, left
    name, order, pressure = mesh.cell.name, discrete.order, solved.solution.pressure_lagrange
    misses = [
        np.abs(patch.values - Rule(name, order, patch.points).nodal @ pressure[patch.cells].T).max()
        for patch in discrete.pressure_patches
    ]
    size = largest(mesh.comm, np.abs(pressure)) + abs(discrete.datum) / 8
    if largest(mesh.comm, np.array(misses)) <= 2e-14 * size:
        return term, left

    degree = order + _EXTRA_DEGREES
    space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange.element(name, degree))
    finer = nodal_pressure(mesh, space, discrete.pressure_patches, discrete.datum)
    dofs = space.dofmap.list
    raise_degree = Rule(name, order, space.element.basix_element.points).nodal.T
    touching = np.flatnonzero(finer.fixed[dofs].any(axis=1))
    with collective_errors(mesh.comm):
        for s in samples(solved, gauss(name, degree, 2 * degree + 2), touching):
            nodes = dofs[s.cells]
            lifting = finer.fixed[nodes] * (finer.values[nodes] - pressure[s.cells] @ raise_degree)
            term[s.cells] = np.sqrt(s.energy(times(s.permeability, s.gradient(lifting))))
    for patch in discrete.pressure_patches:
        rest = (
            patch.values
            - Rule(name, degree, patch.points).nodal @ finer.values[dofs[patch.cells]].T
        )
        area = patch.weights @ (patch.stretch * np.ones_like(rest))
        # The energy of a lifting that decays over 1 / degree^2 of the cell's height.
        density = discrete.scale[patch.cells] * degree**2 * area / discrete.volume[patch.cells]
        left[patch.cells] += np.sqrt(density * (patch.weights @ (patch.stretch * rest**2)))
    return term, left
