"""The sentences that lead a picture of several machines' rates."""

from collections.abc import Sequence

from sqc.model.peers import RateBar
from sqc.text.display import count, interval, quality

_MOST_NAMED = 3


def place(bars: Sequence[RateBar]) -> list[str]:
    """Where the page's own machine stands."""
    if (own := next((bar for bar in bars if bar.own), None)) is None or len(bars) < 2:
        return []
    higher, lower = sum(bar.rate > own.rate for bar in bars), sum(bar.rate < own.rate for bar in bars)
    said = f"{own.name} has {quality(own.rate)}, plausibly {interval(own.lower, own.upper)}."
    if len(bars) == 2:
        other = next(bar for bar in bars if not bar.own)
        return [said, f"{other.name} has {quality(other.rate)}."]
    return [
        said,
        f"Of the {len(bars) - 1:,} others, the rate is higher on {higher:,} and lower on {lower:,}.",
    ]


def worst(bars: Sequence[RateBar]) -> list[str]:
    """Which machines were found worse than others."""
    worse = sorted((bar for bar in bars if bar.worse_than), key=lambda bar: -bar.worse_than)
    said = [
        f"{bar.name}, with {quality(bar.rate)}, is clearly worse than "
        f"{count(bar.worse_than, 'other machine')}."
        for bar in worse[:_MOST_NAMED]
    ]
    if (more := len(worse) - _MOST_NAMED) > 0:
        said.append(f"The same holds for {count(more, 'more machine')}, against as many or fewer.")
    return said or ["No machine is clearly worse than another."]
