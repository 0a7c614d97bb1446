"""Each output in its own unit. The factor joins its scale, so the checker proves it as well."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations, product

import numpy as np
import ufl.classes as node

from ..._model.darcy import Darcy
from ..._model.fields.evaluate import fold
from ..._model.fields.expression import parameters_in_scope
from ..._proof.outputs.adjoint import VARIABLES
from ..._proof.outputs.formula import Formula, in_order
from ..._proof.outputs.goal import Goal, Request
from ..._proof.outputs.integral import IntegralGoal
from ..._proof.outputs.kinds import KINDS
from ..._system.notices import Notice, caveat
from . import labels
from .labels import Unit
from .system import Units, misfit

_OF_PRESSURE = ("point", "mean", "min", "max")
# An expression that subtracts is taken for a difference, and one with a scale's zero to convert.
_MOVES_ZERO = re.compile(r"(?<![\d.][eE])-|\b(273|459)\b")
_ADDS_32 = re.compile(r"\+\s*32\b|\b32(\.0*)?\s*\+")


def converted(
    goals: Sequence[Goal], darcy: Darcy, units: Units, variable: str
) -> tuple[tuple[Goal, ...], list[Notice]]:
    """The goals in their own units, and warnings of those whose unit is in doubt."""
    if not units.own:
        return tuple(goals), []
    conversion = _Conversion(darcy, units, variable)
    found = {}
    for goal in goals:
        if not isinstance(goal, Formula):
            found[goal.request.name] = conversion.of_solution(goal)
    for formula in in_order([goal for goal in goals if isinstance(goal, Formula)]):
        found[formula.request.name] = conversion.of_formula(formula)
    notices = [caveat(text) for text in dict.fromkeys(conversion.warnings)]
    return tuple(found[goal.request.name] for goal in goals), notices


class _Conversion:
    """Converts one goal after another, and remembers their units for the formulas."""

    def __init__(self, darcy: Darcy, units: Units, variable: str):
        self._darcy, self._units, self._variable = darcy, units, variable
        self.warnings: list[str] = []
        self._first_labels: dict[labels.Dimension, Unit] = {}
        # The scale of each output that is a temperature, or the integral of one.
        self._levels: dict[str, Unit] = {}
        # How each output changes when 1 is added to the pressure, so 0 for a difference. One that
        # subtracts a number may be a difference or a level, so all are kept under both readings.
        self._shifts: dict[str, tuple[float, float]] = {}
        self._known: dict[str, Unit | None] = {
            "flow_rate": units.own["flow"],
            "effective_permeability": units.own["permeability"],
            "torsion_constant": units.own["length"] ** 4,
        }

    def _label(self, request: Request) -> Unit | None:
        return labels.read(request.unit, self._units.is_thermal) if request.unit else None

    def _power_of_length(self, goal: Goal) -> int:
        mesh, kind = self._darcy.mesh, goal.request.kind
        dimension = mesh.cell.dim + mesh.axisymmetric
        if kind in _OF_PRESSURE:
            return 0
        if isinstance(goal, IntegralGoal):
            return dimension if goal.selection.regions else dimension - 1
        return -1 if kind == "gradient" else dimension - 2

    def _natural(self, goal: Goal) -> Unit:
        kind, natural = goal.request.kind, self._units.natural
        if kind in ("flow", "conductance"):
            return natural[kind]
        return natural["pressure"] * natural["length"] ** self._power_of_length(goal)

    def _without_hand_conversion(self, goal: Goal) -> Request:
        """The request without any scale that converts a CAD file's millimetres a second time."""
        request = goal.request
        factor = self._darcy.mesh.rescaled ** self._power_of_length(goal)
        if factor == 1 or not _holds(request.scale, factor):
            return request
        self.warnings.append(
            f"The scale of the output {_line(request)!r} was taken to convert from millimetres. "
            f"The drawing is converted already, so the scale is {request.scale / factor:.6g} in "
            "place of it. To leave no doubt, give the mesh its unit."
        )
        return replace(request, scale=request.scale / factor, conversion=f"{1 / factor!r}")

    def of_solution(self, goal: Goal) -> Goal:
        """Any goal but a formula."""
        request, units = goal.request, self._units
        natural, label = self._natural(goal), self._label(request)
        self._known[request.name] = label
        if request.kind in (*_OF_PRESSURE, "integral"):
            subtracts = bool(_MOVES_ZERO.search(request.given.get("of", "")))
            self._shifts[request.name] = (0 if subtracts else request.scale, request.scale)
            if "pressure" in units.stated:
                self._note_scale(request, label)
        if "of" in request.given:
            self._warn_of_expression(request, natural, label)
            return goal
        if request.kind in _OF_PRESSURE and "pressure" not in units.stated:
            self._compare_with_first(request, label)
            return goal
        if natural.is_unknown and not units.converts:
            self._compare_with_first(request, label)
            return goal

        request = self._without_hand_conversion(goal)
        wanted = units.usual(natural)
        if label is not None and label.fits(natural):
            wanted = label
        elif not request.unit and request.kind == "flow":
            wanted = units.own["flow"]
        elif request.unit and abs(request.scale) == 1:
            self.warnings.append(misfit(f"the output {_line(request)!r}", request.unit, wanted))
        elif request.unit and units.converts and natural.factor_to(wanted) == 1:
            self.warnings.append(
                f"The output {_line(request)!r} is a number in {str(wanted) or 1!r} times its "
                f"scale, which must itself give {request.unit!r}."
            )
        factor = natural.factor_to(wanted)
        if abs(request.scale) == 1:
            self._known[request.name] = wanted
        if request.kind in _OF_PRESSURE and request.scale == 1 and wanted.zero != natural.zero:
            return self._on_another_scale(request, natural, wanted)
        if not request.unit and abs(request.scale) == 1 and units.converts:
            name = self._name_of(wanted, request.kind)
            request = replace(request, unit=name, conversion=name)
        return replace(goal, request=self._scaled(request, factor, natural, wanted))

    def _note_scale(self, request: Request, label: Unit | None) -> None:
        """Only a plain value of the pressure is moved to the zero of its label."""
        own = self._units.own["pressure"]
        if "of" in request.given:
            self._warn_if_on_another_scale(request, own, text=request.given["of"])
        elif request.kind == "integral":
            self._warn_if_on_another_scale(request, own, text="")
            self._levels[request.name] = own
        else:
            self._levels[request.name] = label or own

    def _warn_if_on_another_scale(self, request: Request, own: Unit | None, text: str) -> None:
        """Warn of a temperature that keeps its zero, though it is labelled with another scale."""
        label = self._label(request)
        if own is None or label is None or _MOVES_ZERO.search(text):
            return
        if _ADDS_32.search(text) and _is_celsius_to_fahrenheit(own, label):
            return
        for ours, theirs in product(own.symbols, label.symbols):
            if ours.fits(theirs) and ours.zero != theirs.zero:
                self.warnings.append(
                    f"In the output {request.name!r}, the pressure counts from 0 {ours}, though "
                    f"the output's unit is {request.unit!r}. To count from another zero, add the "
                    "difference in an expression."
                )

    def _compare_with_first(self, request: Request, label: Unit | None) -> None:
        """Warn of two units of one kind, if the case gives none to convert from."""
        if label is None or abs(request.scale) != 1:
            return
        first = self._first_labels.setdefault(label.dimension, label)
        assumed = self._units.own["pressure"]
        if request.kind in _OF_PRESSURE and label.fits(assumed) and label.size != assumed.size:
            first = assumed
        if (first.factor_to(label), first.zero) != (1, label.zero):
            self.warnings.append(
                f"Answers are labelled {str(first)!r} and {str(label)!r}, but none is converted. "
                "Give the pressure and the permeability their units under [units]."
            )

    def _name_of(self, unit: Unit, kind: str) -> str:
        """The user's own label for a unit, if there is one."""
        quantity = "pressure" if kind in _OF_PRESSURE else kind
        return self._units.labels[quantity] if quantity in self._units.stated else str(unit)

    def _on_another_scale(self, request: Request, natural: Unit, wanted: Unit) -> Goal:
        """A temperature on a scale with another zero."""
        offset = (natural.zero - wanted.zero) * labels.KELVIN.factor_to(wanted)
        factor = natural.factor_to(wanted)
        free = (name for name in (self._variable, *VARIABLES) if name not in parameters_in_scope())
        variable = next(free, self._variable)
        term = variable if factor == 1 else f"{factor!r}*{variable}"
        expression = f"{term} {'-' if offset < 0 else '+'} {abs(offset):.14g}"
        shifted = replace(request, given=request.given | {"of": expression}, conversion=expression)
        (goal,) = KINDS[request.kind].read(shifted, self._darcy)
        return goal

    def _scaled(self, request: Request, factor: float, natural: Unit, wanted: Unit) -> Request:
        """The request with the factor in its scale, unless that scale holds it already."""
        scale = abs(request.scale)
        if factor == 1 or (scale != 1 and math.isclose(scale, factor, rel_tol=labels.SAME_FACTOR)):
            return request
        is_by_hand = _holds(scale, factor)
        if scale != 1:
            reading = "to hold that factor already" if is_by_hand else "to come on top of that"
            self.warnings.append(
                f"The output {_line(request)!r} needs the factor {factor:.6g} from "
                f"{str(natural) or 1!r} to {str(wanted) or 1!r}, and its scale of "
                f"{request.scale:.6g} was taken {reading}. To leave no doubt, give it a unit and "
                "no scale, and multiply it in a formula."
            )
        if is_by_hand:
            return request
        return replace(
            request, scale=request.scale * factor, conversion=f"{factor!r} {request.unit}"
        )

    def _warn_of_expression(self, request: Request, natural: Unit, label: Unit | None) -> None:
        """The numbers in `of` have no units, so its label cannot be checked."""
        units = self._units
        fits = label is not None and label.fits(natural)
        is_plain = label is not None and fits and natural.factor_to(label) == 1
        if not is_plain and (fits or units.converts):
            self.warnings.append(
                f"The output {request.name!r} has an expression, whose unit is not known. So it is "
                "not converted: it is computed with lengths in "
                f"{str(units.own['length'])!r} and the pressure in {str(units.own['pressure'])!r}."
            )

    def of_formula(self, goal: Formula) -> Formula:
        """A formula is converted only if it holds no number, since a number may have a unit."""
        request, label = goal.request, self._label(goal.request)
        inputs = [self._known.get(name) for name in goal.inputs]
        (natural,) = fold(
            [goal.expression],
            constant=lambda _: Unit(),
            coordinate=inputs.__getitem__,
            apply=lambda kind, *operands: self._combined(request.name, kind, operands),
        )
        (numbers,) = fold([goal.expression], lambda n: [abs(n)], lambda _: [], _joined)
        numbers = [number for number in numbers if number not in (0, 1)]
        is_pure = not numbers and abs(request.scale) == 1
        self._known[request.name] = natural if label is None and is_pure else label
        has_numbers_with_units = natural is None or (numbers and not natural.fits(labels.KELVIN))
        self._shifts[request.name] = self._shifts_of(goal, bool(has_numbers_with_units))
        by_hand = [*numbers, abs(request.scale)]
        if natural is None or label is None or not label.fits(natural):
            for name in goal.inputs:
                self._warn_if_on_another_scale(request, self._levels.get(name), goal.description)
            either_way = [*by_hand, *(1 / number for number in numbers)]
            units = [unit for unit in (*inputs, label) if unit]
            self._warn_if_mixed(request.name, units, either_way)
            return goal

        factor = natural.factor_to(label)
        is_level = label.zero != natural.zero and any(self._shifts[request.name])
        if not numbers and not is_level:
            return replace(goal, request=self._scaled(request, factor, natural, label))
        if is_level or (factor != 1 and not _is_among(factor, by_hand)):
            self.warnings.append(
                f"The formula {request.name!r} is not converted to {request.unit!r}. By the units "
                f"of the outputs in it, it is in {str(natural)!r}; give those the unit you want."
            )
        return goal

    def _shifts_of(self, goal: Formula, has_numbers_with_units: bool) -> tuple[float, float]:
        """A number in a formula may be a temperature, which would shift with the others."""
        shifts = [self._shifts.get(name, (0, 0)) for name in goal.inputs]
        as_difference = goal.change([shift for shift, _ in shifts])
        as_level = goal.change([shift for _, shift in shifts])
        if not has_numbers_with_units:
            return as_difference, as_level
        subtracts = _MOVES_ZERO.search(goal.description)
        return (0 if subtracts else as_difference), (as_level or 1)

    def _warn_if_mixed(self, name: str, units: list[Unit], numbers: list[float]) -> None:
        """Warn of a formula that has two units of one kind, and no number to convert them."""
        symbols = list(dict.fromkeys(symbol for unit in units for symbol in unit.symbols))
        for first, second in combinations(symbols, 2):
            factor = first.factor_to(second) if first.fits(second) else 1
            if factor != 1 and not _is_among(factor, numbers):
                self.warnings.append(
                    f"The formula {name!r} is not converted, though it has both {str(first)!r} and "
                    f"{str(second)!r} in its units. Give the outputs in it the units that you want."
                )
                return

    def _combined(self, name: str, kind: type, operands: Sequence[Unit | None]) -> Unit | None:
        """The unit of the result of one operation, if it is known."""
        known = [unit for unit in operands if unit is not None]
        if len(known) < len(operands):
            return None
        if kind in (node.Product, node.Abs):
            return reduce(Unit.__mul__, known)
        if kind is node.Division:
            return known[0] / known[1]
        if kind not in (node.Sum, node.MinValue, node.MaxValue) or not known[0].fits(known[1]):
            return None
        first, second = known
        if first.factor_to(second) == 1 and first.zero == second.zero:
            return first
        if first.powers and second.powers:
            self.warnings.append(
                f"The formula {name!r} combines a number in {str(first)!r} with one in "
                f"{str(second)!r}, and neither is converted. Give both outputs one unit."
            )
        return None


def _is_celsius_to_fahrenheit(first: Unit, second: Unit) -> bool:
    """Ask this last, since looking up °F starts Pint."""
    zeros = [labels.named(name).zero for name in ("°C", "°F")]
    return bool(np.allclose([first.zero, second.zero], zeros))


def _is_among(factor: float, numbers: list[float]) -> bool:
    return any(math.isclose(number, factor, rel_tol=labels.SAME_FACTOR) for number in numbers)


def _holds(scale: float, factor: float) -> bool:
    """Whether a scale is this factor, times something that is much nearer to 1."""
    return abs(math.log(abs(scale) / factor)) < abs(math.log(abs(scale))) / 2


def _joined(kind: type, *lists: list[float]) -> list[float]:
    """The numbers in an operation's operands. One that divides counts as its inverse."""
    if kind is node.Division:
        above, below = lists
        return [*above, *(1 / number for number in below if number)]
    return [number for numbers in lists for number in numbers]


def _line(request: Request) -> str:
    """The name of an output's line in the case. The entry L[a,b] comes from the line L."""
    return request.name.partition("[")[0] if request.kind == "conductance" else request.name
