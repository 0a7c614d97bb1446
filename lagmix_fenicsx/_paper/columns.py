"""The columns of the paper's Appendix B, as its program computes them (docs/reproduction.md).

They compare with exp(x) sin(y), which does not solve the paper's problem. The real errors are
measured elsewhere.
"""

import numpy as np

from .._measures.sample import Sample, gauss, samples
from .._mesh.geometry import eigenvalues
from .._methods.solve import Solved
from .._problem.known import distance_to_star
from .._problem.model import Darcy
from .._system.parallel import largest, total


def applies(darcy: Darcy) -> bool:
    """Whether the columns are defined: the paper's problem, on straight quadrilaterals."""
    mesh = darcy.mesh
    near = np.abs(mesh.points + mesh.origin).max() < 100  # exp(x) must not overflow
    return bool(
        darcy.unit_torsion and mesh.cell.name == "quadrilateral" and mesh.cell.degree == 1 and near
    )


def is_published(darcy: Darcy) -> bool:
    """Whether this is the paper's problem on its mesh, to the six digits of its mesh file."""
    mesh = darcy.mesh
    if not applies(darcy) or len(mesh.cells) != 20 or distance_to_star(mesh) > 1e-5:
        return False
    sides = np.linalg.norm(np.diff(mesh.nodes[:, mesh.cell.edges], axis=2), axis=-1)
    return bool(np.abs(sides - 0.5).max() < 2e-5)


def columns(solved: Solved) -> dict[str, float]:
    """The paper's seven numbers for one case."""
    mesh, order = solved.discrete.mesh, solved.discrete.order
    name = mesh.cell.name
    rule, nodes = gauss(name, order, 2 * order + 1), gauss(name, order, 2 * order - 1)
    # The paper interpolates velocities at the k x k Gauss points. There the discontinuous basis
    # is orthonormal under the Gauss weights, so interpolation is this product.
    interpolate = rule.modal @ (nodes.modal.T * nodes.weights)
    squares, h = np.zeros(8), [0.0]
    for s in samples(solved, rule):
        x, y = s.mapping.x + mesh.base.origin[:, None, None]
        p, u = np.exp(x) * np.sin(y), -np.exp(x) * np.array([np.sin(y), np.cos(y)])
        at_nodes = Sample(solved, nodes, s.cells)
        u_l, u_m = interpolate @ at_nodes.velocity_lagrange, interpolate @ at_nodes.velocity_mixed
        p_l, p_m = s.pressure_lagrange, s.pressure_mixed
        squares[:4] += [s.integral(v**2).sum() for v in (p, p_l - p_m, p_l - p, p_m - p)]
        squares[4:] += [s.energy(v).sum() for v in (u, u_l - u_m, u_l - u, s.velocity_mixed - u)]
        jacobian = mesh.mapping(s.cells, mesh.cell.centre).jacobian
        h.append(eigenvalues(np.einsum("ki...,kj...->ij...", jacobian, jacobian)).max() ** 0.5)
    norms = np.sqrt(total(mesh.comm, squares)).reshape(2, 4)
    names = ("p_comp", "p_err", "p_mx_err", "u_comp", "u_err", "u_mx_err")
    relative = (norms[:, 1:] / norms[:, :1]).ravel().tolist()
    return {"h": largest(mesh.comm, np.array(h))} | dict(zip(names, relative, strict=True))
