"""Printing guaranteed numbers so that they stay guaranteed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

_FLOAT_DIGITS = 15


def upward(value: float, digits: int = 3) -> str:
    """A bound, rounded up."""
    if value == 0:
        return "0"
    exact = Decimal(value)
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), ROUND_CEILING)
    return f"{float(rounded):.{digits - 1}e}"


def outward(low: float, high: float, wanted: float | None = None) -> tuple[str, str]:
    """The ends of an interval, rounded outward.

    If it meets the `wanted` half-width, it gets the digits that this asks for. Otherwise it gets
    two digits of its own width.
    """
    start, end = Decimal(low), Decimal(high)
    size = max(abs(start), abs(end))
    if not size:
        return "0", "0"
    step = _step_for(start, end, wanted) or _second_digit(end - start, size)
    rounded = start.quantize(step, ROUND_FLOOR), end.quantize(step, ROUND_CEILING)
    return _written(rounded[0], size), _written(rounded[1], size)


def interval(low: float, high: float, wanted: float | None = None) -> str:
    """An interval, rounded as by `outward`."""
    return "[{}, {}]".format(*outward(low, high, wanted))


def plus_minus(low: float, high: float, wanted: float | None = None) -> str:
    """An interval as a value and a distance that is rounded up, such as 18.2538 ± 0.0003."""
    start, end = Decimal(low), Decimal(high)
    if start == end:
        return f"{low:.15g}"
    size = max(abs(start), abs(end))
    step = _step_for(start, end, wanted) or _second_digit((end - start) / 2, size)
    middle, distance = _middle_and_distance(start, end, step)
    style = "f" if -5 < distance.adjusted() < 5 else "e"
    return f"{_written(middle, size)} ± {distance:{style}}"


def _step_for(start: Decimal, end: Decimal, wanted: float | None) -> Decimal | None:
    """The coarsest last digit with which the printed interval still meets the wanted half-width."""
    if not wanted or (end - start) / 2 > wanted:
        return None
    # A relative tolerance on a value such as 1 must give the same digits however that was rounded.
    size, limit = max(abs(start), abs(end)), Decimal(f"{wanted:.10g}")
    # However loose the tolerance, a value keeps two digits.
    coarsest = min(limit.adjusted(), size.adjusted() - 1)
    for exponent in range(coarsest, coarsest - 3, -1):
        if exponent < size.adjusted() - _FLOAT_DIGITS:
            break
        step = Decimal(1).scaleb(exponent)
        width = end.quantize(step, ROUND_CEILING) - start.quantize(step, ROUND_FLOOR)
        if max(width / 2, _middle_and_distance(start, end, step)[1]) <= limit:
            return step
    return None


def _second_digit(width: Decimal, size: Decimal) -> Decimal:
    """The place of a width's second digit, if a float of this size holds that."""
    return Decimal(1).scaleb(max(width.adjusted() - 1, size.adjusted() - _FLOAT_DIGITS))


def _middle_and_distance(start: Decimal, end: Decimal, step: Decimal) -> tuple[Decimal, Decimal]:
    middle = ((start + end) / 2).quantize(step)
    return middle, max(middle - start, end - middle).quantize(step, ROUND_CEILING)


def _written(number: Decimal, size: Decimal) -> str:
    """A number in full, or with an exponent if its interval is very large or very small."""
    if not number:
        return "0"
    return format(number, "f" if -5 < size.adjusted() < 7 else "e")


def earned(value: float, uncertainty: float) -> str:
    """An estimate, to the last digit that its uncertainty leaves about right."""
    if not value or not uncertainty:
        return f"{value:.12g}"
    digits = Decimal(value).adjusted() - Decimal(2 * uncertainty).adjusted()
    rounded = Decimal(f"{value:.{min(max(digits, 1), 12) - 1}e}")
    return _written(rounded, size=rounded)


def percent(share: float) -> str:
    """A share in per cent, rounded up to two digits."""
    if not share:
        return "0 %"
    exact = 100 * Decimal(repr(float(share)))
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING).normalize()
    return f"{format(rounded, 'f' if -6 < rounded.adjusted() < 6 else 'e')} %"
