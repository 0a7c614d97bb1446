"""The user's own words and units, as stored with the results, and small pieces of grammar."""

from collections.abc import Sequence

from ..record import Record

_POWERS = {1: "", 2: "²", 3: "³", 4: "⁴"}


def word(results: Record, ours: str) -> str:
    """The user's own word for "pressure", "permeability" or "velocity"."""
    return results.inputs["words"].get(ours, ours)


def unit(results: Record, quantity: str) -> str:
    """The label that [units] gives to a quantity, or an empty string."""
    return str(results.inputs["case"].get("units", {}).get(quantity, ""))


def length_unit(results: Record, power: int) -> str:
    """The unit of a length, an area or a volume, or an empty string."""
    length = unit(results, "length")
    if not length:
        return ""
    if power > 1 and not length.isalpha():
        length = f"({length})"
    return length + _POWERS[power]


def is_plane(results: Record) -> bool:
    """Whether it is a 2D problem whose flows and integrals are per unit thickness."""
    return results.inputs["dimension"] == 2 and not results.inputs["axisymmetric"]


def with_unit(number: str, label: str) -> str:
    """A number with its unit, as in 20 °C."""
    return f"{number} {label}" if label else number


def heading(quantity: str, label: str) -> str:
    """What an axis or a column shows, as in temperature (°C)."""
    return f"{quantity} ({label})" if label else quantity


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in 1 step or 3 steps."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str], most: int = 6) -> str:
    """Some items as in "a, b and c", of which only the first few are named."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def sentence(phrase: str) -> str:
    """A phrase with a capital letter and a full stop."""
    return f"{phrase[:1].upper()}{phrase[1:]}."
