"""The bound of Prager and Synge, and the interval for an output. See docs/method.md.

Let p be continuous and meet the held pressures, and let u be any velocity. For a test function v,
the true solution's weak form less that of p is

    (u_L - u, grad v) + (f - div u, v) + <u.n + s, v>

By Cauchy and Schwarz the first term is at most eta ||v||, in the energy norm. In the other two,
take off the mean of v in each cell, and use the inequalities of Poincare and of the trace. What
they do against those means is each cell's imbalance. The sum of all three bounds the errors of
both u_L and u.
"""

from typing import NamedTuple

import numpy as np
from dolfinx import fem, la
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .body import FLOATING, FLUX, HELD, INNER, Body, Problem
from .certificate import Damaged

# In a convex cell, ||v - mean|| <= POINCARE * diameter * ||grad v|| (Payne and Weinberger).
POINCARE = 1 / np.pi
# On a facet F of a simplex or parallelepiped T, the same holds with TRACE * sqrt(|F| / |T|). That
# follows from the divergence of (v - mean)^2 times a linear field that leaves T through F alone.
TRACE = np.sqrt(POINCARE**2 + 2 * POINCARE)
# Rounding moves a sum by up to this share of its terms.
ROUNDING = 1e-12


class Bound(NamedTuple):
    """What is known of a problem's error.

    Attributes:
        value: The bound. It is proved if the body `can_prove` and the pressure `is_admissible`.
        estimate: Its main term, with an estimate of the imbalances' term. This proves nothing.
        size: The norm of the solution.
        rounding: How much rounding may have changed those three.
        by_cell: Each owned cell's part of the bound, with an estimate for a missed pressure.
    """

    value: float
    estimate: float
    size: float
    rounding: float
    is_admissible: bool
    by_cell: np.ndarray


class Interval(NamedTuple):
    """The ends of an interval, and how much rounding may have moved them."""

    low: float
    high: float
    rounding: float = 0.0

    def mapped(self, factor: float, constant: float = 0.0) -> "Interval":
        """The interval for  factor * (number + constant)."""
        low, high = sorted((factor * (self.low + constant), factor * (self.high + constant)))
        return Interval(low, high, abs(factor) * (self.rounding + ROUNDING * abs(constant)))


class Theorem:
    """The constants of a body's cells, and the bounds that follow. All methods are collective."""

    def __init__(self, body: Body):
        self.body, owned, certificate = body, body.owned, body.certificate
        self.condition = certificate["condition"][body.cells]
        self.floating = np.unique(certificate["condition"][body.all_kinds == FLOATING])
        self.lagrange = fem.functionspace(body.mesh, body.element("P", body.order))
        unit = body.integrals(body.zero._replace(f=body.zero.f + 1, s=body.zero.s + 1))
        self.volume, self.area = unit.in_cell, unit.on_facets
        nodes = certificate["points"][certificate["cells"][body.cells[:owned]]]
        self.diameter = np.linalg.norm(nodes[:, :, None] - nodes[:, None], axis=3).max(axis=(1, 2))

        K = body.values(body.K)[:owned]
        K = K.reshape(*K.shape[:2], body.dim, body.dim)
        eigenvalues = np.linalg.eigvalsh(K)
        self.least, self.greatest = eigenvalues.min(axis=(1, 2)), eigenvalues.max(axis=(1, 2))
        is_skew = np.abs(K - K.mT).max(axis=(1, 2, 3)) > ROUNDING * self.greatest
        is_sound = (self.least > 0) & ~is_skew & (self.volume > 0)
        if body.total(~is_sound) or np.any(certificate["transfer"] <= 0):
            raise Damaged("a cell has no size, or K or h is not symmetric and positive")
        # In each cell, ||v - mean|| <= POINCARE * reach * ||v||, with the energy norm on the right.
        self.reach = self.diameter / np.sqrt(self.least)
        self.conductance = self.area * body.values(body.h)[:owned].max(axis=1)

        self.misfit = certificate["misfit"][body.cells[:owned]]
        self.piece = self._pieces()
        way_out = np.where(body.kind[:owned] == HELD, np.inf, self.conductance).max(axis=1)
        best_way_out = np.zeros(self.piece.max() + 1)
        np.maximum.at(best_way_out, self.piece[body.cells[:owned]], way_out)
        best_way_out = np.max(body.comm.allgather(best_way_out), axis=0)
        self.is_anchored = best_way_out > 0
        # From any cell, a path leads to a held or transfer facet, through no cell twice. The trace
        # inequality limits the change of the mean of v from each facet to the next. Adding up over
        # all cells shows that |mean of v in any cell| <= sqrt(resistance) ||v||.
        self.resistance = body.total((2 * TRACE * self.reach) ** 2 / self.volume)
        self.resistance += 1 / best_way_out[self.is_anchored].min(initial=np.inf)

        header = certificate.header
        is_exact = not header["approximated"] and not header["axisymmetric"]
        self.can_prove = is_exact and body.is_affine and body.has_constant_operator
        self.can_prove &= not certificate["misfit"].any()

    def _pieces(self) -> np.ndarray:
        """The connected piece of each cell of the whole mesh. A floating boundary joins pieces."""
        body, topology = self.body, self.body.mesh.topology
        topology.create_connectivity(body.dim, body.dim - 1)
        local = topology.connectivity(body.dim, body.dim - 1).array[: body.owned * body.sides]
        numbers = topology.index_map(body.dim - 1).local_to_global(local).reshape(-1, body.sides)
        facets = np.empty(body.all_kinds.shape, dtype=int)
        for cells, theirs in body.comm.allgather((body.cells[: body.owned], numbers)):
            facets[cells] = theirs
        if np.any(np.bincount(facets.ravel())[facets] != np.where(body.all_kinds == INNER, 2, 1)):
            raise Damaged("the facets that have a condition are not those of the boundary")
        merged = facets.max() + 1 + body.certificate["condition"]
        facets = np.where(body.all_kinds == FLOATING, merged, facets)
        cells = np.indices(facets.shape)[0]
        incidence = coo_array((np.ones(facets.size), (cells.ravel(), facets.ravel()))).tocsr()
        return np.asarray(connected_components(incidence @ incidence.T, directed=False)[1])

    def means(self, integrals: np.ndarray) -> np.ndarray:
        """For each cell, the mean over its piece, from integrals over the owned cells."""
        body = self.body
        piece, count = self.piece[body.cells], len(self.is_anchored)
        sums = [np.bincount(piece[: body.owned], row, count) for row in (integrals, self.volume)]
        integral, volume = body.comm.allreduce(np.array(sums))
        return np.asarray((integral / volume)[piece])

    def produced(self, problem: Problem) -> np.ndarray:
        """What a problem's sources produce in each owned cell and on its facets."""
        found = self.body.integrals(self.body.zero._replace(f=problem.f, s=problem.s))
        return np.asarray(found.in_cell + found.on_facets.sum(axis=1))

    def surplus(self, problem: Problem) -> np.ndarray:
        """What must be taken off the source in a piece from which nothing else can flow."""
        if self.is_anchored.all():
            return self.body.zero.f
        is_closed = ~self.is_anchored[self.piece[self.body.cells]]
        return np.asarray((is_closed * self.means(self.produced(problem)))[:, None, None])

    def admissible(self, problem: Problem, hold: bool = True) -> Problem:
        """The problem with a continuous pressure, which also meets its conditions if `hold`.

        Whatever the certificate held, that is one Lagrange function, plus the whole numbers that
        make a jump of 1 across a section. `bound` measures whether it meets all that it must.
        """
        body, dofs, stored = self.body, self.lagrange.dofmap.list, problem.p[..., 0]
        continuous = fem.Function(self.lagrange).x
        continuous.array[dofs] = stored  # Each node takes the value of one of its cells.
        continuous.scatter_forward()
        jumps = np.round(stored - continuous.array[dofs])
        if hold:
            is_fixed = np.isin(body.kind, [HELD, FLOATING])[:, None] & body.node_on_side
            cells, nodes, sides = np.nonzero(is_fixed)
            wanted = np.broadcast_to(problem.g, is_fixed.shape)[is_fixed]
            for condition in self.floating:
                own = self.condition[cells, sides] == condition
                excess = stored[cells, nodes][own] - wanted[own]
                wanted[own] += max(body.comm.allgather(excess.max(initial=-np.inf)))
            # Where facets meet, a node takes their mean, also if they lie on other ranks.
            sums, counts = (
                self._summed(dofs[cells, nodes], wanted),
                self._summed(dofs[cells, nodes], 1),
            )
            continuous.array[counts > 0] = sums[counts > 0] / counts[counts > 0]
        return problem._replace(p=(continuous.array[dofs] + jumps)[..., None])

    def _summed(self, nodes: np.ndarray, terms: np.ndarray | float) -> np.ndarray:
        vector = fem.Function(self.lagrange).x
        np.add.at(vector.array, nodes, terms)
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array)

    def bound(self, problem: Problem, level: float = 0.0) -> Bound:
        """The bound for a problem whose pressures were measured from this level."""
        body, kind = self.body, self.body.kind[: self.body.owned]
        found, surface = body.integrals(problem), self.area.sum(axis=1)
        eta = np.sqrt(np.abs(found.difference))
        osc = POINCARE * self.reach * np.sqrt(found.residual)
        flux = TRACE * self.reach * np.sqrt(found.facet_residual * surface / self.volume)
        main_part = np.sqrt(body.total((eta + osc + flux) ** 2))

        unmet = found.on_facets * np.isin(kind, [INNER, FLUX])
        imbalance = body.total(np.abs(found.in_cell + unmet.sum(axis=1)))
        for condition in self.floating:
            imbalance += abs(body.total(found.on_facets[self.condition[: body.owned] == condition]))
        carried = imbalance * np.sqrt(self.resistance)

        size = np.sqrt(abs(body.total(found.size)))
        height = max(body.comm.allgather(np.abs(problem.p).max(initial=0)))
        estimate = np.sqrt(body.total(eta**2)) + min(carried, imbalance * height / (size + 1e-300))
        # This is about the energy of a pressure of height 1 that wiggles in each cell.
        stiffness = body.order**4 * self.greatest * surface**2 / self.volume + self.conductance.sum(
            axis=1
        )
        heights = np.abs(problem.p[: body.owned]).max(axis=(1, 2)) + abs(level)
        rounding = ROUNDING * size + 1e-15 * np.sqrt(body.total(stiffness * heights**2))
        rounding += np.sqrt(body.total(self.misfit**2 * np.abs(found.size + found.difference)))
        missed = np.sqrt(found.missed_pressure / surface)
        return Bound(
            value=main_part + carried,
            estimate=estimate,
            size=size,
            rounding=rounding,
            is_admissible=not body.total(missed > 1e-13 * (height + abs(level))),
            by_cell=eta + osc + flux + missed * np.sqrt(stiffness),
        )

    def bounded(self, problem: Problem, level: float = 0.0) -> tuple[Problem, Bound]:
        """A problem with its bound. If nothing flows, its velocity is noise, and is dropped."""
        bound = self.bound(problem, level)
        if bound.size > bound.rounding:
            return problem, bound
        still = problem._replace(u=self.body.zero.u)
        return min(
            (problem, bound), (still, self.bound(still, level)), key=lambda pair: pair[1].value
        )

    def enclose(
        self, problem: Problem, bound: Bound, adjoint: Problem
    ) -> tuple[Interval | None, Interval]:
        """The proved interval, if there is one, and the estimated one for an adjoint's output.

        The error of the centre is the scalar product of the two problems' errors e and e*. That is
        (|k e + e* / k|^2 - |k e - e* / k|^2) / 4, and both norms are errors of combined problems.
        """
        adjoint, dual = self.bounded(adjoint)
        centre = self.body.centre(problem, adjoint)
        error, dual_error = bound.estimate + bound.rounding, dual.estimate + dual.rounding
        rounding = ROUNDING * (bound.size * dual.size + abs(centre))
        rounding += bound.rounding * dual_error + dual.rounding * error
        if bound.value + error == 0 or dual.value + dual_error == 0:
            minus = plus = min(bound, dual, key=lambda one: one.value)  # Its error is zero.
        else:
            k = np.sqrt((dual_error or dual.value) / (error or bound.value))
            minus = self.bound(_combined(k, problem, -1 / k, adjoint))
            plus = self.bound(_combined(k, problem, 1 / k, adjoint))
        proved = Interval(centre - minus.value**2 / 4, centre + plus.value**2 / 4, rounding)
        estimated = Interval(
            centre - minus.estimate**2 / 4, centre + plus.estimate**2 / 4, rounding
        )
        is_proved = self.can_prove and bound.is_admissible and dual.is_admissible
        return proved if is_proved else None, estimated


def _combined(factor: float, problem: Problem, other_factor: float, other: Problem) -> Problem:
    """A sum of multiples of two problems."""
    return Problem(*(factor * a + other_factor * b for a, b in zip(problem, other, strict=True)))
