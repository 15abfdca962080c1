"""How rates, times and names are written for people, the same way everywhere."""

import math
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

from sqc.model.rates import PerUnit, is_per_unit, rate_of


def rate(value: float | None, digits: int = 3, like: float | None = None) -> str:
    """Write a fraction as a percentage, or in ppm below 0.1%. With `like`, in that rate's unit.

    >>> rate(0.036436), rate(0.02), rate(0.0005), rate(0)
    ('3.64%', '2%', '500 ppm', '0%')
    >>> rate(PerUnit(0.19846)), rate(19.846, like=PerUnit(20))
    ('0.198 per unit', '19.8 per unit')
    """
    if value is None:
        return "–"
    if isinstance(value, PerUnit) or isinstance(like, PerUnit):
        tiny = 0 < value < 1e-9
        return f"{'< ' * tiny}{Decimal(f'{1e-9 if tiny else value:.{digits}g}'):f} per unit"
    scale, unit = (1e6, " ppm") if 0 < abs(value if like is None else like) < 0.001 else (100, "%")
    if 0 < value < 1e-9:
        return "< 0.001 ppm"
    return f"{float(f'{value * scale:.{digits}g}'):.10g}{unit}"


def rates_apart(first: float, second: float) -> tuple[str, str]:
    """Write two rates with enough digits to tell them apart.

    >>> rates_apart(0.020004, 0.02)
    ('2.0004%', '2%')
    """
    if is_per_unit(first, second):
        first, second = PerUnit(first), PerUnit(second)
    digits = next((d for d in range(3, 10) if rate(first, d) != rate(second, d)), 3)
    return rate(first, digits), rate(second, digits)


def interval(lower: float, upper: float) -> str:
    """Write two limits in one unit.

    >>> interval(-0.00284, -0.00022)
    '-0.284% to -0.022%'
    """
    if is_per_unit(lower, upper):
        return f"{rate(PerUnit(lower)).removesuffix(' per unit')} to {rate(PerUnit(upper))}"
    larger = max(abs(lower), abs(upper))
    return f"{rate(lower, like=larger)} to {rate(upper, like=larger)}"


def observed(defects: int, inspected: int, per_unit: bool = False) -> str:
    """Write the rate of some counts.

    >>> observed(13, 107), observed(130, 100, per_unit=True), observed(0, 0)
    ('12.1%', '1.3 per unit', '–')
    """
    return rate(rate_of(defects, inspected, per_unit))


def out_of(defects: int, inspected: int, per_unit: bool = False) -> str:
    """Write counts briefly.

    >>> out_of(13, 107), out_of(130, 100, per_unit=True)
    ('13 of 107', '130 defects on 100 units')
    """
    if per_unit:
        return f"{count(defects, 'defect')} on {count(inspected, 'unit')}"
    return f"{defects:,} of {inspected:,}"


def quality(value: float) -> str:
    """Write a rate within a sentence, with what it counts.

    >>> quality(0.02), quality(PerUnit(0.2))
    ('2% defective', '0.2 defects per unit')
    """
    return rate(value).replace("per", "defects per") if is_per_unit(value) else f"{rate(value)} defective"


def pvalue(value: float | None) -> str:
    """Write a p-value to six decimals, or in powers of ten when that would hide it."""
    if value is None:
        return "–"
    return f"{value:.6f}" if value >= 1e-4 else f"{value:.2e}" if value > 1e-290 else "< 1e-290"


def p_is(value: float) -> str:
    """Write a p-value within a sentence.

    >>> p_is(0.031209), p_is(0)
    ('p = 0.031209', 'p < 1e-290')
    """
    return f"p = {pvalue(value)}".replace("= <", "<")


def moment(at: datetime | None, zone: tzinfo = UTC) -> str:
    """Write a time on the plant's clock."""
    return "–" if at is None else at.astimezone(zone).strftime("%Y-%m-%d %H:%M:%S %Z")


def clock(at: datetime, zone: tzinfo, now: datetime) -> str:
    """A time for a glance: with its date only if that is not today's."""
    local = at.astimezone(zone)
    return local.strftime("%H:%M" if local.date() == now.astimezone(zone).date() else "%d %b %H:%M")


def spanned(span: tuple[datetime, datetime], zone: tzinfo, now: datetime) -> str:
    """The times of a first and a last row, for a glance."""
    first, last = clock(span[0], zone, now), clock(span[1], zone, span[0])
    return f"at {first}" if first == clock(span[1], zone, now) else f"{first} to {last}"


def span(length: timedelta) -> str:
    """Write a length of time in its two largest units.

    >>> span(timedelta(seconds=3725)), span(timedelta(days=3)), span(timedelta())
    ('1 h 2 min', '3 d', '0 s')
    """
    minutes, seconds = divmod(max(0, round(length.total_seconds())), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (seconds, "s")]
    first = next((i for i, (amount, _) in enumerate(parts) if amount), 3)
    return " ".join(f"{n:,} {unit}" for n, unit in parts[first : first + 2] if n) or "0 s"


def count(number: int, noun: str) -> str:
    """Write a number with its noun.

    >>> count(1, "defect"), count(5000, "item")
    ('1 defect', '5,000 items')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def round_up(value: float) -> float:
    """The least of 1, 2, 2.5 and 5 times a power of ten that reaches `value`.

    >>> round_up(37), round_up(200)
    (50.0, 200.0)
    """
    power = 10.0 ** math.floor(math.log10(value))
    return next(m * power for m in (1, 2, 2.5, 5, 10) if m * power >= value * (1 - 1e-9))
