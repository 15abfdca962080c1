"""Defect rates side by side."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RateBar:
    """One machine's rate, with its two-sided 95% interval."""

    name: str
    defects: int
    inspected: int
    rate: float
    lower: float
    upper: float
    worse_than: int = 0  # how many peers a comparison found better
    own: bool = False  # it is the machine that the page is about
