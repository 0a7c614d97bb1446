"""The bound of Prager and Synge, and the interval for an output. See docs/method.md.

Let p be continuous and meet the held pressures, and let u be any velocity. For a test function v,
the true solution's weak form less that of p is

    (u_L - u, grad v) + (f - div u, v) + <u.n + s, v>

By Cauchy and Schwarz the first term is at most eta ||v||, in the energy norm. In the other two,
take off the mean of v in each cell, and use the inequalities of Poincare and of the trace. What
they do against those means is each cell's imbalance. The sum of all three bounds the errors of
both u_L and u.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from dolfinx import fem, la
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .body import CONTACT, FLOATING, FLUX, HELD, INNER, Body, Problem
from .certificate import Damaged

# In a convex cell, ||v - mean|| <= POINCARE * diameter * ||grad v|| (Payne and Weinberger).
POINCARE = 1 / np.pi
# On a facet F of a simplex or parallelepiped T, the same holds with TRACE * sqrt(|F| / |T|). That
# follows from the divergence of (v - mean)^2 times a linear field that leaves T through F alone.
TRACE = np.sqrt(POINCARE**2 + 2 * POINCARE)
# Rounding is estimated as this share of the terms of a sum.
ROUNDING = 1e-12
# A difference below this share of an output's natural size does not count.
NEGLIGIBLE = 1e-10
# Nor does the effect of so many times the rounding of the pressures.
LAST_DIGITS = 30


class Bound(NamedTuple):
    """What is known of a problem's error.

    Attributes:
        value: The bound, without its rounding. It holds if the pressure `is_admissible`.
        rounding: An estimate of how much rounding may have changed it.
        size: The norm of the solution.
        span: The range of its pressure.
        heights: The size of its pressures in each owned cell.
        flows: The size of its outflow and its source on each facet of the owned cells.
        estimate: A low estimate of the bound. This and the rest serve only for "agrees".
        doubt: How far that may be off, by rounding and by a misfit of K or h.
        by_cell: Each owned cell's part of the error.
    """

    value: float
    is_admissible: bool
    rounding: float
    size: float
    span: float
    heights: np.ndarray
    flows: np.ndarray
    estimate: float
    doubt: float
    by_cell: np.ndarray


class Interval(NamedTuple):
    """The ends of an interval, and how much is negligible beside the number that it holds.

    The ends of an estimated interval may be off by its `doubt`.
    """

    low: float
    high: float
    negligible: float = 0.0
    doubt: float = 0.0

    def mapped(self, factor: float, *constants: float) -> "Interval":
        """The interval for  factor * (number + constants), widened by the rounding of that sum."""
        constant, rounding = sum(constants), 1e-14 * sum(map(abs, constants))
        ends = (self.low + constant - rounding, self.high + constant + rounding)
        low, high = sorted(float(factor * end) for end in ends)
        return Interval(
            low, high, abs(factor) * (self.negligible + 3 * rounding), abs(factor) * self.doubt
        )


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
        on_contact = body.kind[:owned] == CONTACT
        way_out = np.where(body.kind[:owned] == HELD, np.inf, self.conductance * ~on_contact)
        way_out = way_out.max(axis=1)
        best_way_out = np.zeros(self.piece.max() + 1)
        np.maximum.at(best_way_out, self.piece[body.cells[:owned]], way_out)
        best_way_out = np.max(body.comm.allgather(best_way_out), axis=0)
        self.is_anchored = best_way_out > 0
        # From any cell, a path leads to a held or transfer facet, through no cell twice. The trace
        # inequality limits the change of the mean of v from each facet to the next. Adding up over
        # all cells shows that |mean of v in any cell| <= sqrt(resistance) ||v||.
        self.resistance = body.total((2 * TRACE * self.reach) ** 2 / self.volume)
        self.resistance += 1 / best_way_out[self.is_anchored].min(initial=np.inf)
        self.resistance += body.total(1 / self.conductance[on_contact])

        # A pressure that wiggles by 1 in a cell has about this norm. It prices rounding.
        self.surface = self.area.sum(axis=1)
        stiffness = body.order**4 * self.greatest * self.surface**2 / self.volume
        self.wiggle = np.sqrt(stiffness + self.conductance.sum(axis=1))

        header = certificate.header
        is_exact = not header["approximated"] and not header["axisymmetric"]
        self.can_prove = is_exact and body.is_affine and body.has_constant_operator
        self.can_prove &= not certificate["misfit"].any()
        # UFL inverts K by cofactors, whose rounding in 3D grows like the anisotropy's square.
        is_oblique = (K * (1 - np.eye(body.dim))).any(axis=(1, 2, 3))
        loses_digits = is_oblique & (self.greatest > 1e6 * self.least)
        self.can_prove &= body.dim == 2 or not body.total(loses_digits)

    def _pieces(self) -> np.ndarray:
        """The connected piece of each cell of the whole mesh. A floating boundary joins pieces."""
        body = self.body
        merged = body.certificate.facets.max() + 1 + body.certificate["condition"]
        facets = np.where(body.all_kinds == FLOATING, merged, body.certificate.facets)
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
        make a jump of 1 across a section. The nodes on contacts keep their stored values.
        `bound` measures whether it meets all that it must.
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
                wanted[own] += body.largest(excess)
            # Where facets meet, a node takes their mean, also if they lie on other ranks.
            fixed = dofs[cells, nodes]
            sums, counts = self._summed(fixed, wanted), self._summed(fixed, 1)
            continuous.array[counts > 0] = sums[counts > 0] / counts[counts > 0]
        on_contact = ((body.kind == CONTACT)[:, None] & body.node_on_side).any(axis=2)
        is_doubled = self._summed(dofs[on_contact], 1)[dofs] > 0
        pressure = np.where(is_doubled, stored, continuous.array[dofs] + jumps)
        return problem._replace(p=pressure[..., None])

    def _summed(self, nodes: np.ndarray, terms: np.ndarray | float) -> np.ndarray:
        vector = fem.Function(self.lagrange).x
        np.add.at(vector.array, nodes, terms)
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array)

    def bound(self, problem: Problem) -> Bound:
        """The bound on the errors of a problem's two velocities."""
        body, kind = self.body, self.body.kind[: self.body.owned]
        found = body.integrals(problem)
        eta = np.sqrt(np.abs(found.difference))
        osc = POINCARE * self.reach * np.sqrt(found.residual)
        flux = TRACE * self.reach * np.sqrt(found.facet_residual * self.surface / self.volume)
        unmet = found.on_facets * np.isin(kind, [INNER, CONTACT, FLUX])
        imbalances = np.abs(found.in_cell + unmet.sum(axis=1))
        imbalance = body.total(imbalances)
        for condition in self.floating:
            imbalance += abs(body.total(found.on_facets[self.condition[: body.owned] == condition]))
        # The pressure may miss its conditions by rounding alone, and even that is paid for.
        missed = np.sqrt(found.missed_pressure / self.surface)
        value = body.norm(eta + osc + flux) + imbalance * np.sqrt(self.resistance)
        value += body.norm(missed * self.wiggle)

        heights = np.abs(problem.p[: body.owned]).max(axis=(1, 2))
        pressures = problem.p[: body.owned][heights > 0]  # Pieces that are left out are zero.
        size = np.sqrt(abs(body.total(found.size)))
        rounding = ROUNDING * size + body.norm(1e-16 * heights * self.wiggle)
        return Bound(
            value=float(value),
            is_admissible=self._is_admissible(problem, missed),
            rounding=rounding,
            size=size,
            span=max(body.largest(pressures) + body.largest(-pressures), 0),
            heights=heights + np.abs(problem.g[: body.owned]).max(axis=(1, 2)),
            flows=np.abs(found.on_facets) + np.abs(problem.s[: body.owned]).max(axis=1) * self.area,
            estimate=body.norm(eta) + self._low_estimate(imbalances),
            doubt=10 * rounding + body.norm(self.misfit * np.sqrt(np.abs(found.size) + eta**2)),
            by_cell=eta + osc + flux + missed * self.wiggle,
        )

    def _is_admissible(self, problem: Problem, missed: np.ndarray) -> bool:
        """Whether the pressure meets its conditions to rounding, also on floating boundaries."""
        body, misses = self.body, [self.body.largest(missed)]
        for condition in self.floating:
            nodes = (self.condition == condition)[:, None] & body.node_on_side
            levels = (problem.p - problem.g)[nodes]
            misses.append(body.largest(levels) + body.largest(-levels))
        level = abs(body.certificate.header["level"])
        return bool(max(misses) <= 1e-13 * body.largest(np.abs(problem.p)) + 1e-15 * level)

    def _low_estimate(self, imbalances: np.ndarray) -> float:
        """The imbalances' term if each had a short way out, through its cell's largest K."""
        body = self.body
        points = body.certificate["points"] - body.certificate["points"].mean(axis=0)
        _, principal_axes = np.linalg.eigh(points.T @ points)
        # A plate is thin across one of its principal axes, however it is turned.
        way = 0.1 * np.ptp(np.hstack([points, points @ principal_axes]), axis=0).min()
        weighted = body.total(imbalances / np.sqrt(self.greatest))
        return float(way * weighted / np.sqrt(body.total(self.volume)))

    def bounded(self, problem: Problem) -> tuple[Problem, Bound]:
        """A problem with its bound. If nothing flows, its velocity is noise, and is dropped."""
        bound = self.bound(problem)
        if bound.size > 10 * bound.rounding:
            return problem, bound
        still = problem._replace(u=self.body.zero.u)
        return min((problem, bound), (still, self.bound(still)), key=lambda pair: pair[1].value)

    def enclose(
        self, problem: Problem, bound: Bound, adjoint: Problem
    ) -> tuple[Interval | None, Interval]:
        """The proved interval, if there is one, and the estimated one for an adjoint's output.

        The error of the centre is the scalar product of the two problems' errors e and e*. That is
        (|k e + e* / k|^2 - |k e - e* / k|^2) / 4, and both norms are errors of combined problems.
        Any k gives a true interval, and the one that makes both terms alike gives the narrowest.
        """
        adjoint, dual = self.bounded(adjoint)
        centre = self.body.centre(problem, adjoint)
        natural, total = bound.size * dual.size + abs(centre), self.body.total
        terms = bound.flows * dual.heights[:, None] + dual.flows * bound.heights[:, None]
        rounding = ROUNDING * natural + 1e-14 * total(terms)
        negligible = NEGLIGIBLE * natural + ROUNDING * total(dual.flows) * bound.span
        negligible += LAST_DIGITS**2 * bound.rounding * dual.rounding
        negligible += 1e-98 * (bound.value + dual.value)  # This is left if one of them is zero.

        @cache
        def combined(k: float) -> list[Bound]:
            return [self.bound(_combined(k, problem, sign / k, adjoint)) for sign in (-1, 1)]

        k = _balance(bound.estimate + bound.rounding, dual.estimate + dual.rounding)
        below, above = (found.estimate**2 / 4 for found in combined(k))
        doubt = rounding + bound.doubt * (dual.estimate + dual.doubt) + dual.doubt * bound.estimate
        estimated = Interval(centre - below, centre + above, negligible, doubt)
        if not (self.can_prove and bound.is_admissible and dual.is_admissible):
            return None, estimated

        best_k = _balance(bound.value + bound.rounding, dual.value + dual.rounding)
        k = k if abs(k / best_k - 1) < 0.01 else best_k  # The first one saves two assemblies.
        below, above = ((found.value + found.rounding) ** 2 / 4 for found in combined(k))
        return Interval(centre - below - rounding, centre + above + rounding, negligible), estimated


def _balance(error: float, dual_error: float) -> float:
    return float(np.sqrt(max(dual_error, 1e-100) / max(error, 1e-100)))


def _combined(factor: float, problem: Problem, other_factor: float, other: Problem) -> Problem:
    """A sum of multiples of two problems."""
    return Problem(*(factor * a + other_factor * b for a, b in zip(problem, other, strict=True)))
