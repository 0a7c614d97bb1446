"""What the bound pays for a boundary pressure that p_L misses (docs/method.md)."""

from dataclasses import replace

import dolfinx
import numpy as np

from .._mesh.geometry import dot, times
from .._methods import lagrange
from .._methods.bases import bases
from .._methods.boundary import Patch, nodal_pressure
from .._methods.solve import Solved
from .._physics.model import Condition
from .._quadrature.batch import Batch
from .._quadrature.cover import cover, cover_boundary
from .._system.parallel import collective_errors, largest, total
from .sample import Sample

_EXTRA_DEGREES = 3
_ACCURACY = 1e-14


def floating_levels(solved: Solved) -> dict[Condition, float]:
    """The mean of p_L on each floating boundary, less the datum."""
    discrete, levels = solved.discrete, {}
    for condition in discrete.darcy.floating:
        sums = np.zeros(2)
        for facets in (p.facets for p in discrete.patches if p.condition is condition):
            pressure = Sample(solved, facets).pressure_lagrange
            sums += [facets.integral(pressure).sum(), facets.integral(1.0).sum()]
        levels[condition] = float(np.divide(*total(discrete.mesh.comm, sums)))
    return levels


def pressure_term(solved: Solved, foreign: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the energy norm of a lifting of g - p_L, and an estimate of what it leaves out.

    The lifting interpolates g - p_L at the boundary nodes of a space of higher degree. If p_L is
    `foreign`, it may miss even a constant pressure.
    """
    discrete = solved.discrete
    mesh, darcy, order = discrete.mesh, discrete.darcy, discrete.order
    term, left = np.zeros((2, len(mesh.parent)))
    conditions = [c for c in darcy.of_kind("pressure") if foreign or darcy.bounded_by(c).varies]
    if not conditions:
        return term, left
    degree, levels = order + _EXTRA_DEGREES, floating_levels(solved)
    finer, pressure = bases(mesh.cell.name, degree), solved.solution.pressure_lagrange

    given: list[tuple[Batch, np.ndarray, np.ndarray | float]] = []
    misses = [0.0]
    with collective_errors(mesh.comm):
        for condition in conditions:
            data = {"g": darcy.bounded_by(condition)}
            for batch in cover_boundary(mesh, condition.labels, data, 2 * degree, _ACCURACY):
                s = Sample(solved, batch)
                values = (
                    levels[condition] + 0 * batch.dx
                    if condition in levels
                    else s.boundary_value(condition)
                )
                # What a piece may hide from its points counts in full, unless its rule converged.
                unseen = (
                    0.0
                    if batch.exact
                    else batch.size["g"] * np.where(batch.error["g"] > 1e-7, batch.error["g"], 0)
                )
                given.append((batch, values, unseen))
                misses.append(np.max(np.abs(values - s.pressure_lagrange) + unseen))
    size = largest(mesh.comm, np.abs(pressure)) + abs(discrete.datum) / 8
    if largest(mesh.comm, np.array(misses)) <= 2e-14 * size:
        return term, left

    space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange.element(mesh.cell.name, degree))
    patches = [_levelled(patch, levels) for patch in discrete.of_kind("pressure")]
    nodal, dofs = nodal_pressure(mesh, space, patches, discrete.datum), space.dofmap.list
    raise_degree = discrete.bases.nodal.tabulate(space.element.basix_element.points).T

    def lifting(batch: Batch) -> np.ndarray:
        nodes = dofs[batch.cells]
        return np.asarray(
            nodal.fixed[nodes] * (nodal.values[nodes] - pressure[batch.cells] @ raise_degree)
        )

    touching = np.flatnonzero(nodal.fixed[dofs].any(axis=1))
    with collective_errors(mesh.comm):
        for batch in cover(mesh, {"K": darcy.permeability}, 2 * degree, 1e-2, touching):
            slope = Sample(solved, batch).gradient(finer.gradient, lifting(batch))
            energy = batch.integral(dot(slope, times(batch.at(darcy.permeability), slope)))
            batch.add(term, energy + batch.slack("K") * batch.norm(slope) ** 2)
        for condition in darcy.of_kind("transfer"):
            assert condition.transfer is not None
            for batch in cover_boundary(
                mesh, condition.labels, {"K": condition.transfer}, 2 * degree, 1e-2
            ):
                squared = batch.rule.evaluate(finer.nodal, lifting(batch)) ** 2
                batch.add(
                    term,
                    batch.integral((batch.at(condition.transfer) + batch.slack("K")) * squared),
                )
        for batch, values, unseen in given:
            rest = np.abs(
                values - batch.rule.evaluate(finer.nodal, nodal.values[dofs[batch.cells]])
            )
            k = batch.at(darcy.permeability)
            k = np.maximum(
                (k if k.ndim == 2 else np.trace(k)).max(axis=0), discrete.scale[batch.cells]
            )
            # The energy of a lifting that decays over 1 / degree^2 of the cell's height, or of the
            # piece's width if the formula needed small pieces.
            area = batch.density.max(axis=0) * (1 + mesh.cell.simplex) ** (2 - mesh.cell.dim)
            inverse_height = area / discrete.volume[batch.cells] + 1 / mesh.diameters[batch.cells]
            batch.add(
                left,
                k
                * degree**2
                * inverse_height
                / batch.fraction
                * batch.integral((rest + unseen) ** 2),
            )
    return np.sqrt(term), np.sqrt(left)


def _levelled(patch: Patch, levels: dict[Condition, float]) -> Patch:
    if patch.condition not in levels:
        return patch
    return replace(patch, values=np.full(patch.values.shape, levels[patch.condition]))
