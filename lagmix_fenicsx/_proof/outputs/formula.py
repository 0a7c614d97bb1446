"""The output `formula`: an expression of other outputs, named answers and parameters.

Its interval follows from theirs by interval arithmetic, so it has no adjoint of its own.
"""

import graphlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import ufl.classes as node

from ..._model.darcy import Darcy
from ..._model.fields import intervals
from ..._model.fields.evaluate import evaluate, fold
from ..._model.fields.expression import Scalar, parse, symbol
from ..._results import doubts
from ..._results.comparison import Output, with_interval
from ..._system.errors import InputError, located, shorten, unknown
from .goal import Goal, Request

# Each operation is widened by this share of its result, which covers its rounding.
_ROUNDING = 4 * np.finfo(float).eps
# A row of a conductance, as in L[alpha, beta], or a point of a line, as in heads[3].
_ROW = re.compile(r"[^\W\d]\w*\s*\[(?:[^\]]*,[^\]]*|\s*\d+\s*)\]")


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(Goal):
    """An expression of the symbols 0, 1 and so on, which stand for the outputs in `inputs`."""

    expression: Scalar = 0.0
    inputs: tuple[str, ...] = ()

    def change(self, shifts: Sequence[float]) -> float:
        """By how much it changes when these amounts are added to its inputs, at a sample point."""
        inputs = np.sqrt(2.0 + np.arange(len(self.inputs)))  # Whole numbers cancel by chance.
        before, after = self.at(inputs.tolist()), self.at((inputs + shifts).tolist())
        return 0.0 if np.isclose(before, after) else after - before

    def output(self, outputs: Mapping[str, Output]) -> Output:
        """Its value, from the outputs that it uses."""
        used = [outputs[name] for name in self.inputs]
        lagrange = self.at([output.lagrange for output in used])
        mixed = self.at([output.mixed for output in used])
        value = self.at([output.value for output in used])
        low, high = self._range([output.plausible for output in used])
        estimate = Output(value=value, unit=self.request.unit, lagrange=lagrange, mixed=mixed)
        if not np.isfinite(high - low):
            return replace(estimate, note=doubts.UNBOUNDED_FORMULA)
        for name, output in zip(self.inputs, used, strict=True):
            if not output.guaranteed:
                uncertainty = max(high - value, value - low)
                return replace(estimate, note=doubts.uses_estimate(name), uncertainty=uncertainty)
        # A sensitivity may be infinite, as that of sqrt(w) where w is exactly zero.
        pairs = zip(self.sensitivities(outputs), used, strict=True)
        effect = sum(slope * output.shape_effect for slope, output in pairs if output.shape_effect)
        if not np.isfinite(effect):
            return replace(estimate, note=doubts.UNBOUNDED_FORMULA)
        return with_interval(estimate, low, high, shape_effect=float(effect))

    def sensitivities(self, outputs: Mapping[str, Output]) -> list[float]:
        """For each input, by how much the formula's interval widens for each unit of its own."""
        middles = [(outputs[name].value,) * 2 for name in self.inputs]
        found = []
        for index, name in enumerate(self.inputs):
            low, high = outputs[name].plausible
            reach = max((high - low) / 2, 1e-9 * abs(high), 1e-100)
            ranges = middles.copy()
            ranges[index] = (outputs[name].value - reach, outputs[name].value + reach)
            lowest, highest = self._range(ranges)
            found.append((highest - lowest) / (2 * reach))
        return found

    def at(self, numbers: list[float]) -> float:
        """Its value, or zero where it has none."""
        value = self.request.scale * evaluate([self.expression], np.array(numbers)[:, None])[0, 0]
        return float(value) if np.isfinite(value) else 0.0

    def _range(self, ranges: Sequence[tuple[float, float]]) -> tuple[float, float]:
        """Limits on its value while its inputs stay in their ranges. They may be infinite."""
        (found,) = fold(
            [self.expression],
            constant=lambda number: (np.float64(number), np.float64(number)),
            coordinate=lambda index: tuple(np.array(ranges[index], dtype=float)),
            apply=_apply_outward,
        )
        low, high = sorted(float(self.request.scale * end) for end in found)
        return low, high


def _apply_outward(kind: type, *operands: intervals.Interval) -> intervals.Interval:
    """One operation, rounded outward. It has no limits if its operand may leave its domain."""
    low, high = intervals.apply(kind, *operands)
    if issubclass(kind, node.Condition):
        return low > 0, high > 0
    first = operands[0]
    least, most = intervals.DOMAINS.get(kind, (-np.inf, np.inf))
    is_root = kind is node.Power and (operands[1][0] != operands[1][1] or operands[1][0] % 1)
    if first[0] < (0 if is_root else least) or first[1] > most:
        return np.float64(-np.inf), np.float64(np.inf)
    if kind is not node.Conditional and not np.isfinite(operands).all():
        return np.float64(-np.inf), np.float64(np.inf)
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goal for a line such as  psi = { formula = "L2D - U * length" }, still to be `linked`."""
    if not isinstance(request.subject, str):
        raise InputError(f'found {shorten(request.subject)}; give an expression such as "a - b"')
    return [Formula(request=request, description=request.subject)]


def copy_of(name: str, request: Request, description: str) -> Formula:
    """An output that is another one under a second name."""
    return Formula(
        request=replace(request, scale=1.0),
        description=description,
        expression=symbol(0),
        inputs=(name,),
        quoted=False,
    )


def linked(goal: Formula, names: Sequence[str], other_names: Mapping[str, str]) -> Formula:
    """The formula with its text parsed, given the names of all outputs that it may use."""
    if goal.inputs:
        return goal
    text = goal.request.subject
    known = {word: name for word, name in other_names.items() if name in names}
    known |= {name: name for name in names}
    rows: dict[str, str] = {}
    for row in dict.fromkeys(_ROW.findall(text)):
        name = re.sub(r"""\s*([\[\],])\s*""", r"\1", row.replace("'", "").replace('"', ""))
        if name not in known:
            raise unknown(
                "row of a conductance or a line", name, [n for n in names if n.endswith("]")]
            )
        rows[row] = f"row_{len(rows)}_"
        known[rows[row]] = name
    text = _ROW.sub(lambda match: rows[match[0]], text)
    words = [word for word in known if word.isidentifier()]
    every = parse(text, dim=0, symbols={word: symbol(n) for n, word in enumerate(words)})
    (indices,) = fold([every], lambda _: set(), lambda n: {n}, lambda _, *sets: set().union(*sets))
    used = [words[index] for index in sorted(indices)]
    # The text may also name outputs that drop out of it, as in a branch that is not taken.
    used_first = [*used, *(word for word in words if word not in used)]
    expression = parse(text, dim=0, symbols={word: symbol(n) for n, word in enumerate(used_first)})
    return replace(goal, expression=expression, inputs=tuple(known[word] for word in used))


def in_order(formulas: Sequence[Formula]) -> list[Formula]:
    """The formulas, each after those that it uses."""
    by_name = {formula.request.name: formula for formula in formulas}
    graph = {name: formula.inputs for name, formula in by_name.items()}
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        with located(f"outputs.{circle[0]}"):
            raise InputError(
                f"the formulas form a circle, in which {' uses '.join(circle)}; let one of them "
                "use other outputs only"
            ) from None
    return [by_name[name] for name in order if name in by_name]
