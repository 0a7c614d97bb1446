"""What a run found, and how it ended, in plain words."""

from ..._system.errors import flag
from ..comparison import Comparison
from ..digits import percent
from ..record import OUTCOMES, Record, relative_bound
from . import answers, diagnostics, provenance
from .answers import Standing, standings
from .words import listed, word

# So many outputs that missed their tolerance get a sentence each.
_MOST_NAMED = 6


def findings(results: Record) -> list[str]:
    """All sentences: how the run ended, the answers with their caveats, and the diagnostics."""
    lines = [*verdict(results), *answers.sentences(results), *answers.caveats(results)]
    lines += [results.check.summary] if results.check else []
    return [*lines, *provenance.on_reading(results), *details(results)]


def verdict(results: Record) -> list[str]:
    """How the run ended. If no answer was asked for, the bound is its result, and belongs here."""
    if results.aims_at_answers:
        return outcome(results)
    return [*outcome(results), *diagnostics.on_bound(results)]


def details(results: Record) -> list[str]:
    """The diagnostics that `verdict` leaves out."""
    if results.aims_at_answers:
        return [*diagnostics.on_bound(results), *diagnostics.on_methods(results)]
    return diagnostics.on_methods(results)


def outcome(results: Record) -> list[str]:
    """What failed, whether the tolerance was met, and what would help."""
    level = "refinements" if results.outcome is None else "step"
    lines = [
        f"Order {failure.order}, {level} {failure.refinements} failed: {failure.cause}."
        for failure in results.failures
    ]
    for cause in results.contradictions:
        lines.append(f"CONTRADICTION, so nothing is quoted: {cause}.")
    if results.contradictions:
        return lines
    best = results.best
    if best is None:
        return [*lines, f"No case has finished. {results.advice}".strip()]
    if results.outcome is not None:
        lines.append(" ".join(_on_tolerance(results, best)))
    if best.bound_terms.get("rough", 0) ** 2 > best.error_bound**2 / 2:
        lines.append(
            "Most of the bound comes from a formula that jumps or is steep inside cells. Mesh that "
            "feature as a region of its own, and the bound will fall far faster."
        )
    return [*lines, *_on_earlier_releases(results, best)]


def _on_tolerance(results: Record, best: Comparison) -> list[str]:
    outputs = list(standings(results, best).values())
    if results.outcome == "reached":
        return _reached(results, outputs)
    opening = OUTCOMES[results.outcome or "running"]
    if outputs:
        lines = _outputs_fell_short(opening, outputs)
    else:
        lines = [_velocity_fell_short(opening, results, best)]
    if results.outcome == "running":
        lines.append("Run the same command again to go on.")
    if results.advice:
        lines.append(results.advice)
    return lines


def _reached(results: Record, outputs: list[Standing]) -> list[str]:
    """The loop has no more to do. An estimate or a zero may still not meet the tolerance."""
    others = [standing for standing in outputs if not standing.is_met]
    if not others:
        aims = {standing.aim for standing in outputs} or {percent(results.tolerance or 0)}
        if len(aims) > 1:
            return ["The tolerance was reached for every output."]
        return [f"The tolerance was reached ({aims.pop()})."]
    lines = []
    if len(others) < len(outputs):
        names = listed([standing.name for standing in others])
        lines.append(f"Every output except {names} is guaranteed within its tolerance.")
    return [*lines, *_each(others)]


def _outputs_fell_short(opening: str, outputs: list[Standing]) -> list[str]:
    missed = [standing for standing in outputs if not standing.is_met]
    wide = [s for s in missed if s.output.guaranteed and not s.may_be_zero]
    if not wide:
        return [f"{opening}.", *_each(missed)]
    worst = max(wide, key=lambda standing: standing.excess)
    missed.remove(worst)
    first = f"{opening} before {worst.name} reached {worst.aim}; it is at {worst.now}."
    return [first, *_each(missed)]


def _each(missed: list[Standing]) -> list[str]:
    lines = [_shortfall(standing) for standing in missed[:_MOST_NAMED]]
    if len(missed) > _MOST_NAMED:
        names = listed([standing.name for standing in missed[_MOST_NAMED:]])
        lines.append(f"The tolerance is not met by {names} either.")
    return lines


def _shortfall(standing: Standing) -> str:
    """Why an output does not meet its tolerance."""
    subject = f"The output {standing.name}"
    if standing.output.is_unbounded:
        return f"{subject} has no value."
    if not standing.output.guaranteed:
        if standing.is_narrow:
            return f"{subject} is only an estimate, which has settled to within {standing.aim}."
        return f"{subject} is only an estimate, which is still uncertain by {standing.now}."
    if standing.may_be_zero:
        return (
            f"{subject} is at {standing.now}, so its interval holds zero and has no relative "
            "width. If it may be zero, give it a tolerance of its own under [outputs]."
        )
    return f"{subject} is at {standing.now}, where {standing.aim} was asked for."


def _velocity_fell_short(opening: str, results: Record, best: Comparison) -> str:
    share, tolerance = relative_bound(best), results.tolerance or 0
    if not best.bound_guaranteed or share <= tolerance:
        return f"{opening}."
    subject = f"the bound on the {word(results, 'velocity')} error"
    now = f"at {percent(share)}" if share < 1 else "above 100 %"
    return f"{opening} before {subject} reached {percent(tolerance)}; it is {now}."


def _on_earlier_releases(results: Record, best: Comparison) -> list[str]:
    if not best.bound_guaranteed:
        return []
    if "quadrature" not in best.bound_terms and not results.inputs["published"]:
        return [
            "Release 0.1.0 stored this row. Its bound can be too small if cells are curved or "
            "distorted, or if the data vary. In that case, solve again with "
            f"{flag('overwrite', True)}."
        ]
    if best.shape == "drawn" and not best.gap and "caveats" not in results.inputs:
        return [
            "Release 0.2.0 stored this row. Its estimate for the gap between mesh and drawing can "
            "be too small, so run the certification again before you quote it for the drawn shape."
        ]
    return []
