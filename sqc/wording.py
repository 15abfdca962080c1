"""The released address of these functions. sqc itself imports them from where they are defined."""

from sqc.model import StreamKey
from sqc.names import nearest, one_line
from sqc.text.display import count, interval, moment, p_is, pvalue, rate, rates_apart, span

__all__ = [
    "count",
    "interval",
    "label",
    "moment",
    "nearest",
    "one_line",
    "p_is",
    "pvalue",
    "rate",
    "rates_apart",
    "span",
]


def label(machine: str, part: str | None = None) -> str:
    return StreamKey(machine, part).name
