"""What the numbers say, in plain words."""

from ..record import Record
from . import answers, diagnostics, outcome, provenance


def findings(results: Record) -> list[str]:
    """All sentences: how the run ended, the answers with their caveats, and the diagnostics."""
    lines = [*verdict(results), *answers.sentences(results), *answers.caveats(results)]
    return [*lines, *provenance.on_reading(results), *details(results)]


def verdict(results: Record) -> list[str]:
    """How the run ended. If no answer was asked for, the bound is its result, and belongs here."""
    if results.aims_at_answers:
        return outcome.sentences(results)
    return [*outcome.sentences(results), *diagnostics.on_bound(results)]


def details(results: Record) -> list[str]:
    """The diagnostics that `verdict` leaves out."""
    if results.aims_at_answers:
        return [*diagnostics.on_bound(results), *diagnostics.on_methods(results)]
    return diagnostics.on_methods(results)
