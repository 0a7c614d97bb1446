"""Solving and measuring one case."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._guarantee import intervals as goals
from .._guarantee import shape as drawing
from .._guarantee.certificate import Certificate, certificate
from .._guarantee.energy import energy_bracket
from .._guarantee.integrals import Integrals, accuracy_for, integrate
from .._measures import errors, functionals
from .._measures.flow import Flows, flows
from .._mesh.base import GAP
from .._mesh.distributed import Mesh
from .._mesh.relabel import relabelled
from .._methods.discrete import RESIDUAL
from .._methods.solve import Solved, solving
from .._outputs.adjoint import Goal
from .._problem.case import Case
from .._results.comparison import Comparison
from .._results.output import SHAPES, Output, from_energy
from .._system.errors import SolverError
from .._system.parallel import largest, total


@dataclass(frozen=True)
class Measured:
    """A case's row, with the distributed fields behind it.

    Attributes:
        enclosed: For each output with an adjoint or a point, what refinement needs to know.
        hollow: The torsion problem of a section with holes.
    """

    row: Comparison
    solved: Solved
    certificate: Certificate
    flows: Flows
    enclosed: dict[str, goals.Enclosed]
    hollow: "Measured | None"


def measure(
    case: Case, mesh: Mesh, order: int, refinements: int, solver: str, residual: float = RESIDUAL
) -> Measured:
    """Solve by both methods and measure everything. Every rank gets the same row."""
    comm, adjoints = mesh.comm, [goal.adjoint for goal in case.goals if goal.adjoint]
    problems = [case.darcy, *adjoints]
    with solving(problems, mesh, order, solver, residual) as ((solved, *duals), equilibrator):
        accuracy = accuracy_for(solved)
        sums = integrate(solved, accuracy)
        limit, flow = certificate(solved, sums, equilibrator), flows(solved)
        if not np.isfinite(limit.bound.value):
            raise SolverError("the solution is not finite; rescale the data to more moderate units")
        pairs = [(goal, duals.pop(0) if goal.adjoint else None) for goal in case.goals]
        intervals = goals.enclose(pairs, solved, limit, equilibrator, accuracy)
    enclosed = {goal.request.name: e for goal, e in zip(case.goals, intervals, strict=True)}
    outputs = {
        goal.request.name: _output(case, goal, enclosed[goal.request.name], flow, solved, dual)
        for goal, dual in pairs
    }

    norms = _norms(solved, sums, limit, accuracy, solver)
    energies = norms["energy_lagrange"], norms["energy_mixed"]
    shape = drawing.effect(solved, solved) if case.drawn else 0.0
    ends: tuple[float | None, float | None] = (None, None)
    if found := energy_bracket(limit):
        margin = shape * (case.source.gap is not None)
        ends = max(found[0] - margin, 0), found[1] + margin
    ends = (0.0, 0.0) if case.blocked and found else ends
    note = "; ".join(limit.verdict.doubts) or SHAPES[_shape(case)]
    named = {
        n.replace(" ", "_"): from_energy(f, energies, ends, note, shape)
        for n, f in case.multiples.items()
    }
    hollow = None
    if case.hollow:
        section = replace(
            case, darcy=case.hollow, goals=(), multiples={"torsion constant": 4}, hollow=None
        )
        hollow = measure(section, relabelled(mesh, case.hollow.mesh), order, refinements, solver)
        named |= hollow.row.outputs

    discrete, solution = solved.discrete, solved.solution
    facets, trace = mesh.entities(mesh.cell.dim - 1)[0].size_global, discrete.trace
    interior = (
        solution.velocity_mixed.shape[1] - len(trace.points) + solution.pressure_mixed.shape[1]
    )
    row = Comparison(
        order=order,
        refinements=refinements,
        cells=mesh.size,
        h=largest(comm, mesh.diameters),
        dofs_lagrange=int(discrete.lagrange_space.dofmap.index_map.size_global),
        dofs_mixed=int(facets * len(trace.nodes) + mesh.size * interior),
        error_bound=limit.bound.value,
        bound_guaranteed=not limit.verdict.doubts,
        mass_defect_lagrange=largest(comm, np.abs(flow.defects["lagrange"])),
        mass_defect_mixed=largest(comm, np.abs(flow.defects["mixed"])),
        seconds_lagrange=solved.seconds["lagrange"],
        seconds_mixed=solved.seconds["mixed"],
        energy_lower=ends[0],
        energy_upper=ends[1],
        # The smaller one, so that a relative error errs on the safe side.
        velocity_norm=min(energies) ** 0.5,
        bound_note="; ".join(limit.verdict.doubts),
        bound_terms=limit.reported_terms(),
        boundary_flows=flow.boundaries,
        solver={"choice": solver, "ranks": comm.size}
        | {method: asdict(statistics) for method, statistics in solved.statistics.items()},
        outputs=outputs | {name: value for name, value in named.items() if name not in outputs},
        shape=_shape(case),
        shape_effect=shape,
        **norms,
    )
    return Measured(row, solved, limit, flow, enclosed, hollow)


def _norms(
    solved: Solved, sums: Integrals, limit: Certificate, accuracy: float, solver: str
) -> dict[str, Any]:
    """The differences, energies and true errors, by their column names."""
    comm = solved.discrete.mesh.comm
    parts = (sums.pressure_difference, sums.pressure, sums.energy_lagrange, sums.energy_mixed)
    gap, pressure, lagrange, mixed = total(comm, np.sum(parts, axis=1)).tolist()
    norms, smooth = errors.by_quadrature(solved, accuracy)
    norms |= {"pressure_difference": gap**0.5, "pressure_norm": pressure**0.5}
    norms |= {"energy_lagrange": lagrange, "energy_mixed": mixed}
    norms["velocity_difference"] = limit.bound.norms["difference"]
    # A UFL functional has one rule for all cells, so it serves only where one rule converges.
    if solver == "direct" and not largest(comm, np.array(sums.subdivided)):
        norms |= functionals.norms(solved, smooth)
    energies = norms["energy_lagrange"], norms["energy_mixed"]
    return norms | errors.by_energy(limit, energies)


def _shape(case: Case) -> str:
    if case.drawn and case.source.gap is not None:
        return "drawn"
    return "meshed" if case.drawn or case.darcy.mesh.cell.degree > 1 else ""


def _output(
    case: Case, goal: Goal, found: goals.Enclosed, flow: Flows, solved: Solved, dual: Solved | None
) -> Output:
    request, values = goal.request, (found.lagrange, found.mixed)
    if request.kind == "flow" and found.interval is None:
        first, second = (
            flow.by_label[key][list(request.boundaries)].sum()
            for key in ("lagrange_consistent", "mixed")
        )
        values = float(first), float(second)
    lagrange, mixed = (goal.factor * value for value in values)
    estimate = Output(
        value=(lagrange + mixed) / 2, unit=request.unit, lagrange=lagrange, mixed=mixed
    )
    if found.interval is None:
        return replace(estimate, note="; ".join(found.doubts))
    shape = 0.0
    if case.drawn:
        shape = (
            drawing.effect(solved, dual, solved.discrete.datum * (request.point is None))
            if dual
            else 0.0
        )
        # The boundary or region over which the data and the mean are taken changes in size too.
        resized = abs(goal.constant) + abs(found.lagrange) * (request.kind == "mean")
        shape += 2 * resized * (request.point is None) * case.darcy.mesh.fields[GAP][:, ::2].max()
    margin = shape * (case.source.gap is not None)
    low, high = sorted(
        goal.factor * end for end in (found.interval[0] - margin, found.interval[1] + margin)
    )
    return replace(
        estimate,
        value=(low + high) / 2,
        lower=float(low),
        upper=float(high),
        guaranteed=True,
        note=SHAPES[_shape(case)],
        shape_effect=float(abs(goal.factor) * shape),
    )
