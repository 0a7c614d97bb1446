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


def plus_minus(low: float, high: float) -> str:
    """An interval as a value and a distance that is rounded up, such as 18.2538 ± 0.0003."""
    a, b = Decimal(low), Decimal(high)
    if a == b:
        return f"{low:.15g}"
    size = max(abs(a), abs(b))
    step = Decimal(1).scaleb(max(((b - a) / 2).adjusted() - 1, size.adjusted() - 15))
    middle = ((a + b) / 2).quantize(step) + 0
    distance = max(middle - a, b - middle).quantize(step, ROUND_CEILING)
    value = format(middle, "f" if -5 < size.adjusted() < 7 else "e") if middle else "0"
    return f"{value} ± {format(distance, 'f' if -5 < distance.adjusted() < 5 else 'e')}"


def earned(value: float, uncertainty: float) -> str:
    """An estimate, to the last digit that its uncertainty leaves about right."""
    if not value or not uncertainty:
        return f"{value:.12g}"
    digits = Decimal(value).adjusted() - Decimal(2 * uncertainty).adjusted()
    return f"{float(f'{value:.{min(max(digits, 1), 12)}g}'):.12g}"


def percent(share: float) -> str:
    """A share in per cent, rounded up to two digits."""
    if not share:
        return "0 %"
    exact = 100 * Decimal(repr(share))
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING).normalize()
    return f"{format(rounded, 'f' if -6 < rounded.adjusted() < 6 else 'e')} %"
