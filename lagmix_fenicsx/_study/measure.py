"""Solving and measuring one case."""

from dataclasses import asdict, dataclass

import numpy as np

from .._measures.bound import Bound, bound
from .._measures.errors import true_errors
from .._measures.flow import Flows, flows
from .._measures.integrals import integrate
from .._mesh.distributed import Mesh
from .._methods.solve import Solved, solve
from .._problem.model import Darcy
from .._results.comparison import Comparison
from .._system.errors import SolverError
from .._system.parallel import largest, total


@dataclass(frozen=True)
class Measured:
    """A case's row, with the distributed fields behind it."""

    row: Comparison
    solved: Solved
    bound: Bound
    flows: Flows


def measure(darcy: Darcy, mesh: Mesh, order: int, refinements: int, solver: str) -> Measured:
    """Solve by both methods and measure everything. Every rank gets the same row."""
    solved = solve(darcy, mesh, order, solver)
    comm, discrete = mesh.comm, solved.discrete
    cells = integrate(solved)
    limit, flow = bound(solved, cells), flows(solved)
    if not np.isfinite(limit.value):
        raise SolverError("the solution is not finite; rescale the data to more moderate units")
    parts = (cells.pressure_difference, cells.pressure, cells.energy_lagrange, cells.energy_mixed)
    gap, pressure, lagrange, mixed = total(comm, np.sum(parts, axis=1)).tolist()
    facets, trace = mesh.entities(mesh.cell.dim - 1)[0].size_global, discrete.trace
    solution = solved.solution
    interior = (
        solution.velocity_mixed.shape[1] - len(trace.points) + solution.pressure_mixed.shape[1]
    )
    lower, upper = limit.bracket or (None, None)
    errors = true_errors(solved, cells, limit)
    row = Comparison(
        order=order,
        refinements=refinements,
        cells=mesh.size,
        h=largest(comm, mesh.diameters),
        dofs_lagrange=int(discrete.lagrange_space.dofmap.index_map.size_global),
        dofs_mixed=int(facets * len(trace.nodes) + mesh.size * interior),
        pressure_difference=gap**0.5,
        velocity_difference=limit.terms["difference"],
        error_bound=limit.value,
        bound_guaranteed=not limit.doubts,
        energy_lagrange=lagrange,
        energy_mixed=mixed,
        pressure_error_lagrange=errors.get("pressure_error_lagrange"),
        pressure_error_mixed=errors.get("pressure_error_mixed"),
        pressure_error_postprocessed=errors.get("pressure_error_postprocessed"),
        velocity_error_lagrange=errors.get("velocity_error_lagrange"),
        velocity_error_mixed=errors.get("velocity_error_mixed"),
        mass_defect_lagrange=largest(comm, np.abs(flow.defects["lagrange"])),
        mass_defect_mixed=largest(comm, np.abs(flow.defects["mixed"])),
        seconds_lagrange=solved.seconds["lagrange"],
        seconds_mixed=solved.seconds["mixed"],
        energy_lower=lower,
        energy_upper=upper,
        pressure_norm=pressure**0.5,
        # The smaller one, so that a relative error errs on the safe side.
        velocity_norm=min(lagrange, mixed) ** 0.5,
        bound_note="; ".join(limit.doubts),
        bound_terms=limit.terms | {"rounding": limit.floor},
        boundary_flows=flow.boundaries,
        solver={"choice": solver, "ranks": comm.size}
        | {method: asdict(statistics) for method, statistics in solved.statistics.items()},
    )
    return Measured(row, solved, limit, flow)
