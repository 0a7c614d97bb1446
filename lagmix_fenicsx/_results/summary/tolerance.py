"""How far each output of a certification is from its tolerance."""

from dataclasses import dataclass

from ..comparison import Comparison
from ..digits import percent, upward
from ..output import Output
from ..record import Record
from .words import with_unit

# A half-width that the loop accepted may be above its limit by rounding alone.
_LEEWAY = 1 + 1e-9


@dataclass(frozen=True, kw_only=True)
class Standing:
    """An output beside its tolerance.

    Attributes:
        relative: The half-width that was asked for, as a share of the value.
        absolute: The output's own tolerance, if that is the one that counts.
    """

    name: str
    output: Output
    relative: float
    absolute: float | None

    @property
    def may_be_zero(self) -> bool:
        """Whether it has only a relative tolerance, which no interval around zero can meet."""
        reach = self.output.reach
        return self.absolute is None and reach > 0 and abs(self.output.value) <= reach

    @property
    def wanted(self) -> float:
        """The half-width that was asked for."""
        return self.absolute or self.relative * abs(self.output.value)

    @property
    def excess(self) -> float:
        """The factor by which its half-width must still fall."""
        return self.output.reach / max(self.wanted, 1e-300)

    @property
    def is_narrow(self) -> bool:
        """Whether its interval, or the uncertainty of its estimate, is within the tolerance."""
        return not self.output.is_unbounded and self.excess <= _LEEWAY

    @property
    def is_met(self) -> bool:
        return self.output.guaranteed and self.is_narrow

    @property
    def aim(self) -> str:
        """Its tolerance in words."""
        if self.absolute:
            return with_unit(f"± {self.absolute:g}", self.output.unit)
        return percent(self.relative)

    @property
    def now(self) -> str:
        """Its half-width in words, in the terms of its tolerance where that is possible."""
        output = self.output
        if self.absolute or self.may_be_zero or not output.value:
            return with_unit(f"± {upward(output.reach, digits=2)}", output.unit)
        return percent(output.reach / abs(output.value))


def standings(results: Record, row: Comparison) -> dict[str, Standing]:
    """The outputs of a row to which the tolerance applies. A sweep has none."""
    if results.tolerance is None or not results.aims_at_answers:
        return {}
    found = {}
    for name in results.asked or row.outputs:
        stored = results.inputs["outputs"].get(name, {})
        if not stored.get("quoted", True):
            continue
        output, absolute = row.outputs[name], _own_tolerance(results, name)
        # With digits, both tolerances hold, so the tighter one counts.
        relative_is_tighter = output.reach < abs(output.value) < (absolute or 0) / results.tolerance
        if results.run.get("digits") and relative_is_tighter:
            absolute = None
        found[name] = Standing(
            name=name, output=output, relative=results.tolerance, absolute=absolute
        )
    return found


def _own_tolerance(results: Record, name: str) -> float | None:
    stored = results.inputs["outputs"].get(name, {})
    # Format 2 has it only among the keys of the case.
    line = results.inputs["case"].get("outputs", {}).get(name, {})
    tolerance = stored.get("tolerance", line.get("tolerance"))
    return float(tolerance) if isinstance(tolerance, int | float) else None
