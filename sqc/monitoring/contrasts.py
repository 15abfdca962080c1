"""Contrasts between machines, as people type them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sqc.errors import UsageError
from sqc.model import name_key
from sqc.names import nearest, one_line

_NUMBER = r"(?:\d{1,15}(?:\.\d*)?|\.\d+)(?: ?/ ?[1-9]\d{0,15})?"
_WEIGHT = re.compile(rf"({_NUMBER}) ?\* ?")
_SIGN = re.compile(r" ?([-+−]) ?")
_LISTED = re.compile(rf" ?= ?([-+−]?) ?({_NUMBER}) ?(?:, ?|$)")

Terms = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Contrast:
    name: str
    coefficients: dict[str, float]  # by machine


def parse(text: str, machines: Sequence[str]) -> Contrast:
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
    raise UsageError(f'"{text}" is not a contrast. {_advice(text, machines)}')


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


def _advice(text: str, machines: Sequence[str]) -> str:
    known = {name_key(machine) for machine in machines}
    pieces = re.split(r"\s[-+−]\s|,", text if "," in text else text.rpartition("=")[2])
    words = [piece.partition("=")[0].rpartition("*")[2].strip() for piece in pieces]
    a, b = [*machines, "M2"][:2]
    forms = f'Write "{a} - {b}", "name=0.5*{a} + 0.5*{b}" or "{a}=1,{b}=-1".'
    if unknown := [word for word in words if word and name_key(word) not in known]:
        return f'No machine is named "{unknown[0]}". {nearest(unknown[0], machines)} {forms}'
    return forms
