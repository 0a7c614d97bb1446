"""The fast solvers: Lagrange with its interior nodes condensed, and the hybridised mixed method."""

import numpy as np

from .._mesh.cells import quadrature
from . import condensed, lagrange, mixed, skeleton
from .compiled import kernels
from .congruence import CongruenceClasses
from .discrete import Discrete
from .linear import Statistics


def solve_lagrange(
    discrete: Discrete, shapes: CongruenceClasses, choice: str
) -> tuple[np.ndarray, Statistics]:
    """The pressure's coefficients in each cell."""
    nodes, forms = skeleton.of_lagrange(discrete), kernels(discrete.variant)["lagrange"]
    shared = len(nodes.points)
    level = (np.arange(forms[1].shape[0]) >= shared).astype(float)
    cells = condensed.condense(
        discrete,
        shapes,
        forms,
        lambda matrices, _: lagrange.eliminate(matrices, shared),
        level,
        shared,
    )
    pressures, state, statistics = condensed.solve(discrete, cells, nodes, choice)
    state[:, :shared] = pressures[nodes.dofs]
    return state, statistics


def solve_mixed(
    discrete: Discrete, shapes: CongruenceClasses, choice: str
) -> tuple[np.ndarray, Statistics]:
    """The velocity's and then the pressure's coefficients in each cell."""
    facets, coupling = skeleton.of_mixed(discrete), discrete.trace.coupling
    shared, name = len(coupling), discrete.mesh.cell.name
    velocity, pressure = mixed.element(name, discrete.order).sub_elements
    # The pressure's basis is orthonormal and starts with the constant.
    level = np.zeros(velocity.dim + pressure.dim)
    level[velocity.dim] = 1 / pressure.basix_element.tabulate(0, quadrature(name, 0)[0])[0, 0, 0, 0]

    def eliminate(matrices: np.ndarray, examples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mixed.eliminate(matrices, coupling, discrete.orientation[examples])

    forms = kernels(discrete.variant)["mixed"]
    cells = condensed.condense(discrete, shapes, forms, eliminate, level, shared)
    _, state, statistics = condensed.solve(discrete, cells, facets, choice)

    # What imbalance is left is shared out, so the normal component is continuous and equals the
    # given flux. It reappears in the divergence, where the bound measures it.
    outflow = cells.outflow(state)
    excess = (facets.sum(outflow) - facets.demand) / facets.cells_at.clip(1)
    outflow -= np.where(facets.given, 0, excess)[facets.dofs]
    state[:, :shared] = discrete.orientation[:, None] * outflow @ np.linalg.inv(coupling).T
    state[:, shared : velocity.dim] *= discrete.scale[:, None]
    return state, statistics
