"""The terms of the statistic T = Σ d_i² / (n_i p_i q_i), and their laws below a threshold."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Self

import numpy as np

from sqc.stats._checks import LARGEST_COUNT, Floats, Ints
from sqc.stats.binomial import _at_least, _mass
from sqc.stats.laws import BINOMIAL, Law

# Sums this close, relatively, are ties. Each term is right to a few units of 1e-16.
TIE_TOLERANCE = 1e-12
SMALLEST_TAIL = 1e-290  # below it, floats have lost digits to underflow

_MOST_VALUES = 4_000_000  # in all laws together; beyond it, neighbouring counts are pooled
_BATCH_VALUES = 1 << 16
_LONGEST_SUMMED_POOL = 64  # counts; a longer pool takes its mass from a difference of two tails
_MOST_LONG_POOLS = 50_000  # fewer than _MOST_VALUES, since each needs two slow binomial tails


@dataclass(frozen=True, eq=False)
class MachineKinds:
    """The kinds of machine in a test, in sorted order, so that the order given changes nothing.

    Machines of one kind have the same size, standard and true rate. No size is 0, and no standard 0 or 1.
    """

    n: Floats
    rate: Floats  # at which the laws are taken: the standard, except when computing power
    copies: Ints
    kind: Ints  # of each machine, in the order given
    standards: list[Fraction]
    # n · standard = whole + part. Kept apart, they give every distance from it to full precision.
    whole: Floats
    part: Floats
    variance: Floats
    alternative: str
    law: Law = BINOMIAL

    @classmethod
    def of(cls, n: Floats, standard: Floats, rate: Floats, alternative: str, law: Law = BINOMIAL) -> Self:
        machines = list(zip(n.tolist(), standard.tolist(), rate.tolist(), strict=True))
        kinds = sorted(set(machines))
        index = {key: i for i, key in enumerate(kinds)}
        kind = np.array([index[key] for key in machines], np.int64)
        decimal = {p: Fraction(repr(p)) for p in set(standard.tolist())}
        standards = [decimal[p] for _, p, _ in kinds]
        rows = []
        for (size, _, true_rate), p in zip(kinds, standards, strict=True):
            a, b, items = p.numerator, p.denominator, int(size)
            whole = (2 * items * a + b) // (2 * b)
            good = b if law.per_unit else b - a
            rows.append((size, true_rate, whole, (items * a - whole * b) / b, items * a * good / b**2))
        sizes, rates, wholes, parts, variance = np.array(rows, float).reshape(-1, 5).T
        return cls(
            sizes, rates, np.bincount(kind), kind, standards, wholes, parts, variance, alternative, law
        )

    def terms(self, x: Floats, kind: Ints | slice | int = slice(None)) -> Floats:
        d = (x - self.whole[kind]) - self.part[kind]
        if self.alternative != "two-sided":
            d = np.maximum(d, 0) if self.alternative == "greater" else np.minimum(d, 0)
        with np.errstate(over="ignore"):  # a defect under a standard near 1e-308 is infinitely far out
            return np.asarray(d * (d / self.variance[kind]))

    def last_below(self) -> Floats:
        """The greatest count that is at most n · standard."""
        return self.whole - (self.part < 0)

    def first_above(self) -> Floats:
        """The least count that is at least n · standard."""
        return self.whole + (self.part > 0)

    def lattice(self, finest: float) -> float | None:
        """How many steps to the unit put every term on a whole step, if `finest` or fewer do."""
        numerator, denominator = 0, 1
        for n, p in zip(self.n.tolist(), self.standards, strict=True):
            # With p = a / b, a term is (b x − a n)² / (n a (b − a)), and gcd(b, n) divides b x − a n.
            a, b = p.numerator, p.denominator
            step = Fraction(math.gcd(b, int(n)) ** 2, int(n) * a * (b if self.law.per_unit else b - a))
            numerator = math.gcd(numerator, step.numerator)
            denominator = math.lcm(denominator, step.denominator)
            if Fraction(denominator, numerator) > min(finest, 1e300):
                return None
        return denominator / numerator


@dataclass(frozen=True, eq=False)
class Laws:
    """For each kind of machine, the values of its term that lie below `threshold`, with their chances.

    Kind i has the entries from `starts[i]` to `starts[i + 1]`, at least one.
    """

    threshold: float
    values: Floats
    masses: Floats
    starts: Ints
    copies: Ints
    reaching: Floats  # the chance that one term of the kind reaches the threshold on its own

    def machines(self) -> list[tuple[Floats, Floats, float]]:
        """The values, masses and reaching chance of every machine."""
        kinds = [
            (self.values[start:end], self.masses[start:end], reaching)
            for (start, end), reaching in zip(pairwise(self.starts), self.reaching.tolist(), strict=True)
        ]
        return [kind for kind, copies in zip(kinds, self.copies, strict=True) for _ in range(copies)]

    def any_reaching(self) -> float:
        if self.reaching.max() >= 1:
            return 1.0
        return abs(math.expm1(float((self.copies * np.log1p(-self.reaching)).sum())))


def laws_below(line: MachineKinds, threshold: float, depth: float) -> tuple[Laws, Laws, float]:
    """The laws with their values rounded down and up, and a bound on the mass left out of them.

    The two are one object unless there were too many values to keep apart. Tails that hold less than
    exp(−depth) are left out.
    """
    first, last = _counts_below(line, threshold)
    reaching = line.law._at_most(first - 1, line.n, line.rate) + line.law._at_least(
        last + 1, line.n, line.rate
    )
    at_zero = np.zeros(len(first))  # a one-sided test gives the term 0 to all of the other side
    if line.alternative == "greater":
        first = line.last_below() + 1
        at_zero = line.law._at_most(first - 1, line.n, line.rate)
    elif line.alternative == "less":
        last = line.first_above() - 1
        at_zero = line.law._at_least(last + 1, line.n, line.rate)
    least, most = line.law._likely_range(line.n, line.rate, depth)
    left_out = float((line.copies * (1.0 * (first < least) + (last > most))).sum()) * math.exp(-depth)
    first, last = np.maximum(first, least), np.minimum(last, most)
    spans = np.maximum(last - first + 1, 0)
    pool = max(1, math.ceil(spans.sum() / _MOST_VALUES))
    if pool > _LONGEST_SUMMED_POOL:
        pool = math.ceil(spans.sum() / _MOST_LONG_POOLS)
    starts = np.append(0, np.cumsum(np.ceil(spans / pool) + 1)).astype(np.int64)

    low, masses = np.zeros((2, starts[-1]))
    high = low if pool == 1 else np.zeros(starts[-1])
    for begin in range(0, starts[-1], _BATCH_VALUES):
        at = np.arange(begin, min(begin + _BATCH_VALUES, starts[-1]))
        kind = np.searchsorted(starts, at, side="right") - 1
        counted = at > starts[kind]  # the first entry of each kind is the term 0
        at, kind = at[counted], kind[counted]
        x = first[kind] + (at - starts[kind] - 1) * pool
        if pool == 1:
            low[at], masses[at] = line.terms(x, kind), line.law._mass(x, line.n[kind], line.rate[kind])
        else:
            end = np.minimum(x + pool - 1, last[kind])
            low[at] = line.terms(np.clip(line.whole[kind], x, end), kind)
            high[at] = np.maximum(line.terms(x, kind), line.terms(end, kind))
            masses[at] = _pooled_mass(x, end, line.n[kind], line.rate[kind], pool, line.law)
    masses[starts[:-1]] = at_zero
    down = Laws(threshold, low, masses, starts, line.copies, reaching)
    return down, down if pool == 1 else Laws(threshold, high, masses, starts, line.copies, reaching), left_out


def _counts_below(line: MachineKinds, threshold: float) -> tuple[Floats, Floats]:
    """The first and last count whose term is below the threshold; if there is none, last = first − 1."""
    reach = math.sqrt(threshold) * np.sqrt(line.variance)
    # The root may be off by one count either way, so start outside and let the terms themselves decide.
    first = np.maximum(line.whole + np.ceil(line.part - reach) - 1, 0)
    last = np.minimum(line.whole + np.floor(line.part + reach) + 1, most := line.n * line.law.highest)
    if line.alternative == "greater":
        first = np.zeros(len(first))
    elif line.alternative == "less":
        last = np.minimum(most, LARGEST_COUNT)
    for _ in range(3):
        first = first + ((first <= last) & (line.terms(first) >= threshold))
        last = last - ((first <= last) & (line.terms(last) >= threshold))
    return first, last


def _pooled_mass(first: Floats, last: Floats, n: Floats, p: Floats, pool: int, law: Law) -> Floats:
    if law.per_unit:
        above = law._at_least(first, n, p) - law._at_least(last + 1, n, p)
        below = law._at_most(last, n, p) - law._at_most(first - 1, n, p)
        return np.maximum(np.where(first > n * p, above, below), 0)
    if pool > _LONGEST_SUMMED_POOL:
        # Below the mean, count the good items instead, so that both tails are small ones.
        above = first > n * p
        near, p = np.where(above, first, n - last), np.where(above, p, 1 - p)
        return np.maximum(_at_least(near, n, p) - _at_least(near + last - first + 1, n, p), 0)
    mass = _mass(first, n, p)
    total, odds = mass.copy(), p / np.where(p < 1, 1 - p, 1)
    for step in range(pool - 1):
        x = first + step
        mass *= np.where(x < last, (n - x) / (x + 1) * odds, 0)
        total += mass
    return np.where(p < 1, total, last == n)
