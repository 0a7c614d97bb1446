"""What a case will need, known before any work, and which ranks will solve it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._mesh.base import INTERIOR
from .._mesh.cells import PLURALS
from .._physics.model import Darcy
from .._system.errors import InputError
from .._system.machine import cores, memory_limit
from .._system.parallel import Comm

# Beyond these orders one cell's compiled tables run to hundreds of megabytes.
MAX_ORDER = {"triangle": 20, "quadrilateral": 20, "tetrahedron": 8, "hexahedron": 6}
# As many as PETSc's indices can number. DOLFINx's 32 bits limit only each rank's share.
MAX_UNKNOWNS = int(np.iinfo(PETSc.IntType).max)
# Cases with up to this many mixed unknowns run on one rank each, side by side.
SMALL = {2: 150_000, 3: 40_000}
_BYTES_PER_RANK = 200e6
# For the mesh and for multigrid on its vertices, whatever the order.
_BYTES_PER_CELL = {"triangle": 800, "quadrilateral": 1700, "tetrahedron": 950, "hexahedron": 5200}


@dataclass(frozen=True)
class Estimate:
    """The size of a case: exact for the cells and mixed unknowns, rough for the memory."""

    order: int
    refinements: int
    cells: int
    unknowns: int
    memory: float


def estimate(darcy: Darcy, order: int, refinements: int, solver: str) -> Estimate:
    """The size of a case on a uniformly refined mesh."""
    mesh, dim = darcy.mesh, darcy.mesh.cell.dim
    cells = len(mesh.cells) << (dim * refinements)
    outer = int((mesh.boundary != INTERIOR).sum()) << ((dim - 1) * refinements)
    unknowns, memory = needs(darcy, order, cells, outer, solver)
    return Estimate(order, refinements, cells, unknowns, memory)


def needs(darcy: Darcy, order: int, cells: int, outer: int, solver: str) -> tuple[int, float]:
    """Mixed unknowns and bytes, for so many cells and boundary facets.

    The memory model is fitted to measured peaks (docs/performance.md).
    """
    cell, dim = darcy.mesh.cell, darcy.mesh.cell.dim
    if cell.simplex:
        on_facet, pressure = math.comb(order + dim - 2, dim - 1), math.comb(order + dim - 1, dim)
        inside = dim * math.comb(order + dim - 2, dim) + pressure
    else:
        on_facet, inside = order ** (dim - 1), order ** (dim - 1) * (dim * (order - 1) + order)
    shared = len(cell.facets) * on_facet
    unknowns = (len(cell.facets) * cells + outer) // 2 * on_facet + cells * inside
    local = shared + inside
    distinct = darcy.permeability.varies or not darcy.mesh.affine
    shapes = cells if distinct else min(cells, 4 * len(darcy.mesh.cells))
    memory = cells * (_BYTES_PER_CELL[cell.name] + 60.0 * local + 100 * shared + 14 * shared**2)
    memory += 8 * shapes * local * shared
    if solver == "direct":
        fill = 80 * math.log2(cells + 1) if dim == 2 else 60 * unknowns ** (1 / 3)
        memory = 40.0 * cells * local**2 + unknowns * fill
    return unknowns, memory


def available_memory(comm: Comm) -> float:
    """The bytes that these ranks have for their work, on all their machines together."""
    hosts = comm.allgather(host := MPI.Get_processor_name())
    share = memory_limit(hosts.count(host)) / hosts.count(host) - _BYTES_PER_RANK
    return float(max(min(comm.allgather(share)), 0) * comm.size)


def check(darcy: Darcy, case: Estimate, memory: float) -> None:
    """Refuse a case that cannot fit."""
    name = darcy.mesh.cell.name
    if case.order > MAX_ORDER[name]:
        raise InputError(
            f"order {case.order} passes the limit of {MAX_ORDER[name]} on {PLURALS[name]}; "
            "use a lower order and refine"
        )
    what = f"order {case.order} with {case.refinements} refinements has {case.unknowns:,} unknowns"
    if case.unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"{what}, above the limit of {MAX_UNKNOWNS:,}; use fewer refinements, "
            "or a PETSc with 64-bit indices"
        )
    if case.memory > memory:
        raise InputError(
            f"{what} and needs about {case.memory / 2**30:,.1f} GiB, above the memory limit of "
            f"{memory / 2**30:.1f} GiB; use fewer refinements, a lower order or more machines"
        )


@dataclass(frozen=True)
class Schedule:
    """The cases that each rank solves alone, and then those that all solve together."""

    alone: list[list[Estimate]]
    together: list[Estimate]


def workers(comm: Comm) -> list[bool]:
    """Which ranks take small cases: one for each core. More would only spoil their timings."""
    places = comm.allgather((MPI.Get_processor_name(), cores()))
    available, taken, chosen = defaultdict[str, set[int]](set), Counter[str](), []
    for host, allowed in places:
        available[host] |= allowed
    for host, _ in places:
        taken[host] += 1
        chosen.append(taken[host] <= len(available[host]))
    return chosen


def schedule(
    cases: list[Estimate], dim: int, working: list[bool], memory: float, distribute: bool
) -> Schedule:
    """Deal out the small cases, longest first, to the rank that would finish them soonest."""
    ranks = len(working)
    small = [c for c in cases if c.unknowns <= SMALL[dim] and c.memory * ranks <= memory]
    small = [] if distribute else small
    alone: list[list[Estimate]] = [[] for _ in range(ranks)]
    loads = [0.0 if works else math.inf for works in working]
    loads[0] += 20_000  # it also collects and stores the results
    for case in sorted(small, key=lambda c: -c.unknowns):
        # In units of one unknown's cost. A rank pays once for each order, to set up or compile.
        cost = 11_000 + case.unknowns + 8 * case.cells + 200 * case.order**2
        setup = 6000 + 300 * case.order**2
        ends = [
            load + cost + setup * all(c.order != case.order for c in queue)
            for load, queue in zip(loads, alone, strict=True)
        ]
        familiar = [r for r in range(ranks) if any(c.order == case.order for c in alone[r])]
        rank = min(range(ranks), key=lambda r: ends[r] + setup * (r not in familiar))
        alone[rank].append(case)
        loads[rank] = ends[rank]

    def coarsest_first(queue: list[Estimate]) -> list[Estimate]:
        return sorted(queue, key=lambda c: (c.refinements, c.order))

    return Schedule(
        list(map(coarsest_first, alone)), coarsest_first([c for c in cases if c not in small])
    )
