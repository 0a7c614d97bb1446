"""The output `flow`: the outflow through boundaries, or the flow through a group inside."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from ..._model.conditions.base import Weights
from ..._model.darcy import Darcy
from ..._model.fields.field import constant
from ..._model.integrate import Integral
from ..._results import doubts
from ..._system.errors import InputError
from .. import shape
from . import section
from .adjoint import Adjoint, adjoint_for
from .goal import Answer, Goal, Request
from .plain import Plain, flow_error
from .selection import BOTH_FACES, names_of, read_side, select
from .step import Step

# The adjoints of each problem's flows, by their labels, so that outputs share them.
_ADJOINTS: WeakKeyDictionary[Darcy, dict[tuple[int, ...], Adjoint]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Goal):
    """The outflow through some boundary labels.

    Attributes:
        known: The part of it that the data alone give.
        driven_by: The problem whose flow it is, if that is not the case's own.
        driving: The labels on which that problem has a unit pressure.
        doubt: Why it has no interval.
    """

    labels: tuple[int, ...]
    adjoint: Adjoint
    known: Integral
    driven_by: Darcy | None = None
    driving: tuple[int, ...] = ()
    doubt: str = ""
    remark: str = ""

    @property
    def problems(self) -> list[Darcy]:
        problems = [self.driven_by] if self.driven_by else []
        return problems if self.adjoint.is_zero else [*problems, self.adjoint.problem]

    def answer(self, step: Step) -> Answer:
        primal = step.bounded(self.driven_by) if self.driven_by else step.primal
        by_label = step.outflows(primal.solved)
        lagrange, mixed = by_label[:, list(self.labels)].sum(axis=1).tolist()
        plain = Plain(lagrange=lagrange, mixed=mixed, uncertainty=flow_error(primal))
        interval, shape_effect, adjoint = step.nothing(), 0.0, None
        driven_by = primal.solved if self.driven_by else None
        answer = Answer(interval=interval, plain=plain, remark=self.remark, driven_by=driven_by)
        if primal.solved.darcy.is_still_at(self.labels):
            return answer
        if not self.adjoint.is_zero:
            adjoint = step.solved(self.adjoint.problem)
            interval = step.interval_for(adjoint, primal=primal)
            shape_effect = shape.effect(primal.solved, adjoint) if step.drawn else 0.0
        if step.drawn and not self.driven_by:
            shape_effect += self.adjoint.shape_effect_of_constant(primal.solved)
        interval = interval.plus(self.known)
        if self.doubt:
            interval = step.estimate(lagrange, mixed, self.doubt)
        elif interval.verdict.doubts:
            interval = interval.estimated(lagrange, mixed, shares=interval.shares)
        return replace(answer, interval=interval, shape_effect=shape_effect, adjoint=adjoint)


def adjoint_of_flow(darcy: Darcy, labels: tuple[int, ...]) -> Adjoint:
    """The adjoint whose given pressure or ambient value is 1 on these labels, and 0 elsewhere."""
    known = _ADJOINTS.setdefault(darcy, {})
    if labels not in known:
        zero, one = constant("adjoint", darcy.mesh, 0), constant("adjoint", darcy.mesh, 1)
        known[labels] = adjoint_for(darcy, labels, Weights(on_pressure=zero, on_outflow=one))
    return known[labels]


def through(
    request: Request, darcy: Darcy, labels: tuple[int, ...], description: str, remark: str = ""
) -> Flow:
    """The goal for the outflow through some boundary labels."""
    adjoint = adjoint_of_flow(darcy, labels)
    known, doubt = adjoint.constant, ""
    for condition in darcy.floating:
        if set(condition.labels) <= set(labels):
            known = known.plus(Integral(condition.flow))
        elif not set(condition.labels).isdisjoint(labels):
            doubt = doubts.PART_OF_FLOATING
    return Flow(
        request=request,
        description=description,
        labels=labels,
        adjoint=adjoint,
        known=known,
        doubt=doubt,
        remark=remark,
    )


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goal for a line such as  seepage = { flow = "downstream" }."""
    side = read_side(request.given, darcy.mesh)
    selection = select(request.subject, darcy.mesh, side, with_regions=False)
    names = " and ".join(names_of(request.subject))
    if selection.inner is None:
        remark = BOTH_FACES if selection.both_faces else ""
        return [through(request, darcy, selection.labels, f"the outflow through {names}", remark)]
    if selection.labels:
        raise InputError(
            "this lies in part on the boundary and in part inside the mesh; make an output of "
            "each part, and add them with a formula"
        )
    return [section.through(request, darcy, selection.inner, names, has_side=side is not None)]
