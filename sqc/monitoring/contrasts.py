"""Contrasts between machines, as people type them, and their intervals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqc import stats
from sqc.errors import UsageError
from sqc.model import Basis, Difference, name_key
from sqc.monitoring.comparisons import WELCH
from sqc.monitoring.spread import Spread, basis_of
from sqc.names import nearest, one_line

_NUMBER = r"(?:\d{1,15}(?:\.\d*)?|\.\d+)(?: ?/ ?[1-9]\d{0,15})?"
_WEIGHT = re.compile(rf"({_NUMBER}) ?\* ?")
_SIGN = re.compile(r" ?([-+−]) ?")
_LISTED = re.compile(rf" ?= ?([-+−]?) ?({_NUMBER}) ?(?:, ?|$)")
_FEW_DEFECTS = 5  # with fewer defects, an `ebmle` interval can be far too narrow

Terms = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Contrast:
    name: str
    coefficients: dict[str, float]  # by machine


class Interval(NamedTuple):
    difference: Difference
    basis: Basis
    too_narrow: bool  # a rate wanders, but the method that was asked for does not allow for it


def interval(
    counts: Sequence[tuple[int, int]],
    weights: Sequence[float],
    spreads: Sequence[Spread],
    confidence: float,
    method: str | None = None,
    planned: int = 1,
    per_unit: bool = False,
) -> Interval:
    """A weighted sum of the rates of groups, each with its defects and items. Raises ValueError.

    With no `method`, it is Welch's where a rate wanders, and a group with no weight takes none of the error.
    """
    used = [index for index, weight in enumerate(weights) if weight]
    named = [spreads[index] for index in used]
    basis = basis_of(named)
    if method is None:
        counts, weights = [counts[index] for index in used], [weights[index] for index in used]
    defects, inspected = zip(*counts, strict=True)
    if basis == "blocks" and method is None:
        widest = max(named, key=lambda own: (own.wanders, own.blocks.inflation))
        blocks = [own.beside(widest).for_counts(*pair) for own, pair in zip(named, counts, strict=True)]
        inflation, degrees = zip(*blocks, strict=True)
        welch = stats.welch_intervals(
            defects, inspected, inflation, degrees, weights, confidence, per_unit=per_unit
        )
        gap = Difference(estimate=welch.estimate[0], lower=welch.lower[0], upper=welch.upper[0], method=WELCH)
        return Interval(gap, basis, False)
    method = method or ("projection" if min(defects) < _FEW_DEFECTS else "ebmle")
    found = stats.contrast_interval(
        defects, inspected, weights, confidence, method, comparisons=planned, per_unit=per_unit
    )
    gap = Difference(estimate=found.estimate, lower=found.lower, upper=found.upper, method=method)
    return Interval(gap, "assumed" if basis == "blocks" else basis, basis == "blocks")


def parse(text: str, machines: Sequence[str], kind: str = "machine") -> Contrast:
    """Read a sum, `0.5*M1 + 0.5*M2 - M3`, or a list, `M1=1,M2=-1`. Either may begin with `name=`.

    Machines are recognised by their names, the longest first, so a name can hold any character.

    >>> parse("new = NO-1 - 1/2*Press 2", ["NO-1", "Press 2"])
    Contrast(name='new', coefficients={'NO-1': 1.0, 'Press 2': -0.5})
    """
    label, _, rest = text.partition("=")
    for name, body in ((text, text), (label, rest)):
        if terms := _listed(name_key(body), machines) or _summed(name_key(body), machines):
            coefficients: dict[str, float] = {}
            for machine, weight in terms:
                coefficients[machine] = coefficients.get(machine, 0.0) + weight
            if not any(coefficients.values()):
                raise UsageError(f'The weights of "{text}" all come to 0. Give one that does not.')
            return Contrast(one_line(name), coefficients)
    raise UsageError(f'"{text}" is not a contrast. {_advice(text, machines, kind)}')


def _named(text: str, place: int, machines: Sequence[str]) -> list[tuple[str, int]]:
    """The machines whose names stand at a place, the longest first, each with the place after it."""
    keys = {name: name_key(name) for name in machines}
    found = [(name, place + len(key)) for name, key in keys.items() if text.startswith(key, place)]
    return sorted(found, key=lambda match: -match[1])


def _listed(text: str, machines: Sequence[str]) -> Terms | None:
    terms, place = [], 0
    while place < len(text):
        matches = ((name, _LISTED.match(text, end)) for name, end in _named(text, place, machines))
        name, match = next(((name, match) for name, match in matches if match), ("", None))
        if match is None:
            return None
        terms.append((name, _number(match[1], match[2])))
        place = match.end()
    return tuple(terms)


def _summed(text: str, machines: Sequence[str]) -> Terms | None:
    """Read a sum of machines. If the text after the longest name makes no sense, try a shorter name."""
    untried: list[tuple[int, Terms]] = [(0, ())]
    tried = set()
    while untried:
        place, terms = untried.pop()
        if place == len(text):
            return terms
        sign = _SIGN.match(text, place)
        if place in tried or (terms and not sign):
            continue
        tried.add(place)
        weight = _WEIGHT.match(text, start := sign.end() if sign else place)
        value = _number(sign[1] if sign else "", weight[1] if weight else "1")
        names = _named(text, weight.end() if weight else start, machines)
        untried += [(end, (*terms, (name, value))) for name, end in reversed(names)]
    return None


def _number(sign: str, digits: str) -> float:
    above, _, below = digits.partition("/")
    return (-1 if sign in ("-", "−") else 1) * float(above) / float(below or 1)


def _advice(text: str, machines: Sequence[str], kind: str) -> str:
    known = {name_key(machine) for machine in machines}
    pieces = re.split(r"\s[-+−]\s|,", text if "," in text else text.rpartition("=")[2])
    words = [piece.partition("=")[0].rpartition("*")[2].strip() for piece in pieces]
    a, b = [*machines, "M2"][:2]
    forms = f'Write "{a} - {b}", "name=0.5*{a} + 0.5*{b}" or "{a}=1,{b}=-1".'
    if unknown := [word for word in words if word and name_key(word) not in known]:
        return f'No {kind} is named "{unknown[0]}". {nearest(unknown[0], machines)} {forms}'
    return forms
