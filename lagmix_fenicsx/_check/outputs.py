"""The checker's own value of each number that a certificate defines."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .body import FLOATING, FLUX, HELD, TRANSFER, Problem
from .certificate import Damaged
from .theorem import LAST_DIGITS, NEGLIGIBLE, Bound, Interval, Theorem

# An error bound below this share of the velocity's norm does not count.
_NEGLIGIBLE_ERROR = 1e-9


class Own(NamedTuple):
    """What the checker finds for one number.

    Attributes:
        proved: An interval that holds it, if one can be proved.
        estimated: An interval that proves nothing.
        is_plain: Whether that comes from the stored solution alone, with no adjoint.
    """

    proved: Interval | None
    estimated: Interval
    is_plain: bool = False

    def mapped(self, factor: float, *constants: float) -> "Own":
        """The same for  factor * (number + constants)."""
        proved = self.proved and self.proved.mapped(factor, *constants)
        return Own(proved, self.estimated.mapped(factor, *constants), self.is_plain)


class Outputs:
    """The problem of a certificate, with its bound and its outputs. All methods are collective."""

    def __init__(self, theorem: Theorem):
        self.theorem, self.body, body = theorem, theorem.body, theorem.body
        self.certificate, certificate = body.certificate, body.certificate
        self.level, zero = certificate.header["level"], body.zero
        if abs(self.level) > 2 * np.abs(certificate["boundary_pressure"]).max(initial=0):
            raise Damaged("its level is far from all its given pressures")
        has_pressure = np.isin(body.all_kinds, [HELD, TRANSFER])
        has_inflow = np.isin(body.all_kinds, [FLUX, FLOATING])
        loads = zero._replace(
            f=body.spread(certificate["source"], zero.f),
            b=body.spread(certificate["body_force"], zero.b),
            s=body.spread(certificate["inflow"], zero.s, has_inflow),
            g=body.spread(certificate["boundary_pressure"] - self.level, zero.g, has_pressure),
        )
        surplus = theorem.surplus(loads)
        self.surplus = body.total(np.abs(surplus[: body.owned, 0, 0]) * theorem.volume)
        loads = loads._replace(f=loads.f - surplus)
        # The approximation of a held pressure is not continuous, so no pressure could meet it.
        hold = "boundary_pressure" not in certificate.header["approximated"]
        problem = theorem.admissible(self._with_fields(loads, "solution"), hold)
        self.problem, self.bound = theorem.bounded(problem)

    @property
    def error_bound(self) -> Own:
        bound = self.bound
        negligible = _NEGLIGIBLE_ERROR * bound.size + LAST_DIGITS * bound.rounding
        proved = Interval(0, bound.value + bound.rounding, negligible)
        is_proved = self.theorem.can_prove and bound.is_admissible
        return Own(
            proved if is_proved else None, Interval(0, bound.estimate, negligible, bound.doubt)
        )

    @cached_property
    def energy(self) -> Own:
        """With no body force, the energy is  (f, p) + <s, p> - <g, u.n>.

        Its adjoint is the problem itself if g is zero, and its negative if f and s are.
        """
        problem = self.problem
        if self.body.total(problem.b != 0):
            raise Damaged("it defines the energy of a problem that has a body force")
        sign = -1 if self.body.total(problem.g != 0) else 1
        adjoint = problem._replace(g=-problem.g, p=sign * problem.p, u=sign * problem.u)
        return Own(*self.theorem.enclose(problem, self.bound, self.theorem.admissible(adjoint)))

    def own(self, key: str, output: dict[str, Any], is_claimed: bool) -> Own:
        """The output whose arrays start with this key. If no interval is claimed, a plain value."""
        if output["kind"] == "energy":
            own = self.energy if is_claimed else _plain(self.bound.size**2, self.bound.size**2)
        elif output["kind"] == "flow":
            own = self._flow(key, output, is_claimed)
        elif output["kind"] in ("integral", "mean"):
            own = self._integral(key, output)
        else:
            own = self._at_point(output)
        if output.get("approximated"):
            own = own._replace(proved=None)
        return own.mapped(output["scale"])

    def _flow(self, key: str, output: dict[str, Any], is_claimed: bool) -> Own:
        """The flow out of some cells through their facets has the adjoint with g = 1 there."""
        problem, bound = self.problem, self.bound
        if output["driven_by"]:  # It is an entry of a conductance.
            loads = self._unit_pressure(self.certificate[f"{key}/driving"])
            problem = self.theorem.admissible(self._with_fields(loads, output["driven_by"]))
            problem, bound = self.theorem.bounded(problem)
        where = self.certificate[f"{key}/where"]
        loads = self._unit_pressure(where)
        if not is_claimed:
            return _plain(self.body.plain_flow(problem, loads), self.body.total(bound.flows))
        pieces = np.unique(self.theorem.piece[where.any(axis=1)])
        if all(self._is_at_rest(problem, piece) for piece in pieces):
            return Own(Interval(0, 0) if self.theorem.can_prove else None, Interval(0, 0))
        adjoint = self.theorem.admissible(self._with_fields(loads, output["adjoint"]))
        proved, estimated = self.theorem.enclose(*self._near(problem, bound, where), adjoint)
        # A total of flows may be zero, with an adjoint at rest. Then its terms give its size.
        terms = self.body.total(bound.flows[where[self.body.cells[: self.body.owned]]])
        negligible = estimated.negligible + NEGLIGIBLE * terms
        return Own(
            proved and proved._replace(negligible=negligible),
            estimated._replace(negligible=negligible),
        )

    def _near(self, problem: Problem, bound: Bound, where: np.ndarray) -> tuple[Problem, Bound]:
        """The problem in those pieces alone that hold an output. The others have no effect."""
        piece = self.theorem.piece
        matters = np.isin(piece, piece[np.nonzero(where)[0]])
        if matters.all():
            return problem, bound
        mask = matters[self.body.cells, None, None]
        return self.theorem.bounded(Problem(*(mask * array for array in problem)))

    def _is_at_rest(self, problem: Problem, piece: int) -> bool:
        """Whether a piece has no load and only one given pressure, which is then its solution."""
        body, inside = self.body, self.theorem.piece[self.body.cells] == piece
        if any(body.total(load[inside] != 0) for load in (problem.f, problem.b, problem.s)):
            return False
        is_given = np.isin(body.kind[inside], [HELD, TRANSFER])[:, None] & body.node_on_side
        given = np.broadcast_to(problem.g[inside], is_given.shape)[is_given]
        return body.largest(given) <= -body.largest(-given)

    def _integral(self, key: str, output: dict[str, Any]) -> Own:
        """The integral of  weight * p + offset  has the adjoint whose source is the weight."""
        body, theorem, zero = self.body, self.theorem, self.body.zero
        where, weight = self.certificate[f"{key}/where"], self.certificate[f"{key}/weight"]
        if where.ndim == 1:
            loads = zero._replace(f=body.spread(weight, zero.f, where))
        else:
            loads = zero._replace(s=body.spread(weight, zero.s, where))
        offsets = np.zeros(where.shape)
        offsets[where] = self.certificate[f"{key}/offset"]
        # In a closed piece, the weight's mean acts only on the pressure's mean, which is given.
        surplus = theorem.surplus(loads)
        loads = loads._replace(f=loads.f - surplus)
        mean = self.certificate["mean_pressure"][body.cells]
        constants = [
            self.size(where, offsets),
            body.total((surplus[:, 0, 0] * mean)[: body.owned] * theorem.volume),
            self.level * body.total(theorem.produced(loads)) if self.level else 0.0,
        ]
        adjoint = theorem.admissible(self._with_fields(loads, output["adjoint"]))
        own = Own(*theorem.enclose(*self._near(self.problem, self.bound, where), adjoint))
        return own.mapped(1 / self.size(where) if output["kind"] == "mean" else 1, *constants)

    def size(self, where: np.ndarray, factors: np.ndarray | float = 1.0) -> float:
        """The size of some cells or facets of the whole mesh, each times its factor."""
        sizes = self.theorem.volume if where.ndim == 1 else self.theorem.area
        return self.body.total(sizes * (where * factors)[self.body.cells[: self.body.owned]])

    def _at_point(self, output: dict[str, Any]) -> Own:
        """The plain values of both methods at a point, widened by the error of its cells."""
        body, theorem = self.body, self.theorem
        errors = self.bound.by_cell + 10 * self.bound.rounding
        errors /= np.sqrt(theorem.least * theorem.volume)
        errors *= body.order if output["kind"] == "gradient" else theorem.diameter
        error = body.largest(errors[np.isin(body.cells[: body.owned], output["cells"])])
        places = zip(output["cells"], np.array(output["reference"]), strict=True)
        low, high = sorted(np.mean([self._in_cell(output, *place) for place in places], axis=0))
        plain = Interval(low - error / 2, high + error / 2, 1e-14 * abs(high))
        return Own(None, plain.mapped(output["weight"]).mapped(1, output["offset"]), is_plain=True)

    def _in_cell(self, output: dict[str, Any], cell: int, reference: np.ndarray) -> list[float]:
        """Both pressures at a point of a cell, or twice the slope of the continuous one."""
        body, certificate = self.body, self.certificate
        nodes = certificate["points"][certificate["cells"][cell]]
        x, *axes = body.geometry.basix_element.tabulate(1, reference[None])[:, 0, :, 0] @ nodes
        allowed = 1e-6 * np.ptp(certificate["points"]) + 1e-15 * np.abs(output["point"]).max()
        if np.abs(x + certificate.header["origin"] - output["point"]).max() > allowed:
            raise Damaged(f"the point of {output['name']!r} is not where it says")
        nodal = body.element("P", body.order).tabulate(1, reference[None])[:, 0]
        pressure, *slopes = nodal @ certificate["solution/pressure"][cell]
        if output["kind"] == "gradient":
            return [np.linalg.solve(axes, slopes) @ output["along"]] * 2
        mixed = nodal[0] @ certificate["solution/mixed_pressure"][cell]
        return [pressure + self.level, mixed + self.level]

    def _unit_pressure(self, where: np.ndarray) -> Problem:
        zero = self.body.zero
        return zero._replace(g=self.body.spread(np.ones((where.sum(), 1)), zero.g, where))

    def _with_fields(self, loads: Problem, name: str | None) -> Problem:
        """The loads with stored fields as the guess of their solution, or else with zero."""
        if name is None:
            return loads
        return loads._replace(
            p=self.body.spread(self.certificate[f"{name}/pressure"], loads.p),
            u=self.body.spread(self.certificate[f"{name}/velocity"], loads.u),
        )


def _plain(value: float, natural: float) -> Own:
    return Own(None, Interval(value, value, NEGLIGIBLE * natural), is_plain=True)
