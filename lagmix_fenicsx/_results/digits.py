"""Printing guaranteed numbers so that they stay guaranteed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal


def upward(value: float, digits: int = 3) -> str:
    """A bound, rounded up."""
    if value == 0:
        return "0"
    exact = Decimal(value)
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), ROUND_CEILING)
    return f"{float(rounded):.{digits - 1}e}"


def outward(low: float, high: float) -> tuple[str, str]:
    """The ends of an interval, rounded outward two digits into its width."""
    a, b = Decimal(low), Decimal(high)
    size = max(abs(a), abs(b))
    if not size:
        return "0", "0"
    step = Decimal(1).scaleb(max((b - a).adjusted() - 1, size.adjusted() - 15))
    ends = (a.quantize(step, ROUND_FLOOR), b.quantize(step, ROUND_CEILING))
    style = "f" if -5 < size.adjusted() < 7 else "e"
    first, second = (format(end, style) if end else "0" for end in ends)
    return first, second


def interval(low: float, high: float) -> str:
    """An interval, rounded outward."""
    return "[{}, {}]".format(*outward(low, high))


def certain(low: float, high: float) -> str | None:
    """The longest rounded value on which both ends of an interval agree."""
    for digits in range(15, 0, -1):
        if f"{low:#.{digits}g}" == f"{high:#.{digits}g}":
            return f"{low:#.{digits}g}".replace(".e", "e").rstrip(".")
    return None
