"""From the goals of a case to the `Output`s of one of its rows."""

from collections.abc import Mapping
from dataclasses import replace

from .._input.case import Case
from .._proof.outputs.formula import Formula, in_order
from .._proof.outputs.goal import Answer
from .._proof.outputs.plain import reconciled
from .._proof.outputs.step import Step
from .._results.output import SHAPES, Output, with_interval
from .._system import waiting

# Beyond so many outputs a step can be long, so the time budget is looked at between them.
_MANY_OUTPUTS = 20
# An estimate that moved by some amount in a step may have this many times as far still to go.
_STILL_TO_GO = 2


def of_goals(case: Case, step: Step, keep_adjoints: bool) -> dict[str, Answer]:
    """The scaled answer of each output that is no formula. This is collective."""
    found: dict[str, Answer] = {}
    for goal in case.goals:
        if len(found) >= _MANY_OUTPUTS:
            waiting.check(step.mesh.comm, f"output {len(found) + 1} of {len(case.goals)}")
        if not isinstance(goal, Formula):
            answer = _checked(goal.answer(step), step).scaled(goal.request.scale)
            if not keep_adjoints:
                answer = replace(answer, adjoint=None, driven_by=None)
            found[goal.request.name] = answer
    return found


def _checked(answer: Answer, step: Step) -> Answer:
    if answer.plain is None:
        assert answer.interval.verdict.doubts, "a guaranteed output must give its plain values"
        return answer
    return replace(answer, interval=reconciled(answer.interval, answer.plain, step.primal))


def as_outputs(
    case: Case,
    found: Mapping[str, Answer],
    named: Mapping[str, Output],
    previous: Mapping[str, Output],
) -> dict[str, Output]:
    """All outputs in the order of the case file, and then the named answers."""
    outputs = dict(named)
    for goal in case.goals:
        name = goal.request.name
        if name in found:
            outputs[name] = _output(case, found[name], goal.request.unit, previous.get(name))

    on_extremes = {name for name, answer in found.items() if answer.place}
    for formula in in_order([goal for goal in case.goals if isinstance(goal, Formula)]):
        output, remark = formula.output(outputs), ""
        if not on_extremes.isdisjoint(formula.inputs):
            on_extremes.add(formula.request.name)
            remark = "with each extreme at the place that was found"
        if output.guaranteed:
            output = replace(output, note=_joined(remark, SHAPES[case.shape]))
        outputs[formula.request.name] = output
    order = dict.fromkeys([*(goal.request.name for goal in case.goals), *named])
    return {name: outputs[name] for name in order}


def _output(case: Case, answer: Answer, unit: str, previous: Output | None) -> Output:
    interval = answer.interval
    estimate = Output(
        value=float(interval.lagrange + interval.mixed) / 2,
        unit=unit,
        lagrange=interval.lagrange,
        mixed=interval.mixed,
        place=answer.place,
    )
    if interval.verdict.doubts:
        # Both methods may err on the same side, so their distance alone does not show the error.
        uncertainty = abs(interval.lagrange - interval.mixed)
        if previous:
            uncertainty = max(uncertainty, _STILL_TO_GO * abs(estimate.value - previous.value))
        note = "; ".join(interval.verdict.doubts)
        note += f". It is taken {answer.remark}" if answer.remark else ""
        return replace(estimate, note=note, uncertainty=float(uncertainty))

    margin = answer.shape_effect if case.follows_drawing else 0.0
    moved = "" if case.follows_drawing else answer.moved
    low, high = float(interval.low - margin), float(interval.high + margin)
    output = with_interval(estimate, low, high, shape_effect=float(answer.shape_effect))
    return replace(output, note=_joined(answer.remark, moved, SHAPES[case.shape]))


def _joined(*phrases: str) -> str:
    return ", ".join(phrase for phrase in phrases if phrase)
