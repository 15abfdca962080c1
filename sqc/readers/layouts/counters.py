"""Running totals by machine. Each lot is what was made between two readings."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from sqc.model import name_key
from sqc.readers import arrays, limits
from sqc.readers.combining.entries import Combiner, Entry, Made
from sqc.readers.combining.late_scrap import EarlierLots
from sqc.readers.faults import BadFile, Remark
from sqc.readers.layouts import Grid, combined, require
from sqc.readers.table import Chunk, Table
from sqc.readers.values.counts import ROLES
from sqc.readers.values.names import word
from sqc.settings.source import Source

Totals = dict[str, int]  # by role
_SPANS = sorted([2**15, 2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(4, 11))])
_PACES = 3  # how many of the latest lots show a machine's pace
_LEEWAY = 3  # a machine may have run this many times as fast
_LEFT_OUT = "left out"


def arrange(grid: Grid, source: Source, chosen: bool) -> Table | None:
    if not chosen or (table := grid.table()) is None:
        return None
    if table.structure.mapping.of_items:
        require(table, "counters", inspected="the running total of items", defects="that of defects")
    # A reading that `exclude` names is still needed, as the start of the next lot.
    mapping = table.structure.mapping
    unwanted = {c: mapping.exclude.pop(c) for c in list(mapping.exclude) if c not in mapping.needed}
    if unwanted:
        mapping.roles["exclude"] = tuple(unwanted)
    return combined(table, Counters([role for role in ROLES if role in table.roles], unwanted, source))


class Counters(Combiner):
    def __init__(self, roles: Sequence[str], unwanted: dict[int, frozenset[str]], source: Source) -> None:
        self._roles, self._unwanted, self._per_unit = roles, unwanted, source.per_unit
        self._by = source.counters_by

    def kinds(self, chunk: Chunk) -> Sequence[str] | None:
        found = np.zeros(len(chunk.line), bool)
        for column, unwanted in self._unwanted.items():
            codes, values = arrays.distinct(chunk.columns[column])
            found |= np.array([word(value) in unwanted for value in values])[codes]
        return [_LEFT_OUT if flag else "" for flag in found.tolist()]

    def checked(self, entry: Entry) -> Entry | str:
        blank = next((role for role in self._roles if getattr(entry, role) is None), None)
        return f"the `{blank}` count is blank, and a blank is not 0. Fill it in." if blank else entry

    def subject(self, entry: Entry) -> Hashable | None:
        return None

    def group(self, entry: Entry) -> Hashable:
        return _part(entry) if self._by == "part" else None

    def combine(self, entries: list[Entry]) -> Iterator[Made]:
        self._refuse_if_by_part(entries)
        return lots_between([[entry] for entry in entries], self._per_unit)

    def _refuse_if_by_part(self, entries: list[Entry]) -> None:
        """Unless `counters_by` says whose the totals are."""
        own = [entry for entry in entries if entry.kind != _LEFT_OUT and entry.part] if not self._by else []
        for role in ("inspected", "good"):
            if _are_by_part([(e, total) for e in own if (total := getattr(e, role)) is not None]):
                why = (
                    "each part seems to have totals of its own. If so, add this to the source; if the "
                    'machine has one counter, set it to "machine":\ncounters_by = "part"'
                )
                line = next((entry.line for entry in own if entry.line > 0), None)
                raise BadFile(line, why, "counters_by", "part")

    def remarks(self, entries: list[Entry]) -> Iterator[Remark]:
        for role in ("inspected", "good"):
            own = sorted((e for e in entries if getattr(e, role) is not None), key=lambda e: e.at or 0)
            falls = [b for a, b in pairwise(own) if getattr(b, role) < getattr(a, role)]
            if len(falls) >= 3 and len(falls) > 0.35 * len(own):
                why = (
                    f"the count falls in {len(falls):,} of {len(own):,} readings, so it may be no running "
                    "total. Check `layout`, and that each counter has its own machine."
                )
                yield Remark(falls[0].line, why)


def _part(entry: Entry) -> str | None:
    return entry.part and name_key(entry.part)


def _are_by_part(readings: list[tuple[Entry, int]]) -> bool:
    """Whether parts are read at one time, or the total falls at a change of part and a part's own goes on."""
    last: dict[str | None, int] = {}
    falls = resumed = restarted = 0
    for (before, was), (entry, total) in pairwise(readings):
        last[_part(before)] = was
        if _part(entry) == _part(before):
            continue
        if entry.at is not None and entry.at == before.at and not entry.date_only and 0 != was != total != 0:
            return True
        falls += total < was
        if (own := last.get(_part(entry))) is not None:
            resumed, restarted = resumed + (total >= own), restarted + (total < own)
    return falls > 0 and resumed > 2 * restarted and 4 * falls > resumed


def lots_between(readings: list[list[Entry]], per_unit: bool) -> Iterator[Made]:
    """The lots of one machine. The entries of a reading each hold some of its totals."""
    roles = [role for role in ROLES if any(getattr(e, role) is not None for some in readings for e in some)]
    if len(roles) < 2:
        why = f"this machine has a total of `{roles[0]}`, and a lot needs two. Check `columns`."
        yield Made(
            [entry for reading in readings for entry in reading], why=why, needs_earlier=True, waits=True
        )
        return
    machine = _Machine([role for role in roles if role != "good" or len(roles) == 2], per_unit)
    for _, tied in groupby(readings, lambda reading: reading[-1].at):
        yield from map(machine.read, machine.in_order(list(tied)))


def _totals(reading: list[Entry], roles: Sequence[str]) -> Totals:
    return {role: value for entry in reading for role in roles if (value := getattr(entry, role)) is not None}


class _Machine:
    """Follows one machine's counters. The first role is the main one, which counts all items or the good."""

    def __init__(self, roles: list[str], per_unit: bool) -> None:
        self._roles = sorted(roles, key=lambda role: ("inspected", "good", "defects").index(role))
        self._last: Totals = {}
        self._at = 0
        self._paces: deque[tuple[int, float]] = deque(maxlen=_PACES)  # items, and items for each microsecond
        self._before_zero: Totals = {}  # while the counters read 0, what they last showed
        self._lots = EarlierLots(per_unit)
        self._types: dict[str, int] = {}  # the last totals of the defect types

    def in_order(self, tied: list[list[Entry]]) -> list[list[Entry]]:
        """Of readings at one time, those that go on from the last came before those after a reset."""
        main = self._roles[0]
        if len(tied) == 1 or tied[0][0].at is None or not (last := self._last.get(main, 0)):
            return tied

        def rank(reading: list[Entry]) -> tuple[bool, int, int]:
            totals = _totals(reading, self._roles)
            return totals.get(main, last) < last, totals.get(main, last), sum(totals.values())

        return sorted(tied, key=rank)

    def read(self, reading: list[Entry]) -> Made:
        entry, now = reading[-1], _totals(reading, self._roles)
        made = Made(reading, needs_earlier=len(self._paces) < _PACES or not now.keys() <= self._last.keys())
        is_left_out = entry.kind == _LEFT_OUT
        if is_left_out and any(value < self._last.get(role, value) for role, value in now.items()):
            return made  # it may be an invalid reading, so it must not pass for a reset
        at = self._at + 1 if entry.at is None else entry.at
        elapsed = max(at - self._at, 1)
        most = _LEEWAY * max((max(items, pace * elapsed) for items, pace in self._paces), default=0)
        last = self._last_true(now, most)
        steps = self._steps(last, {role: now[role] for role in now if role in last}, most)
        if any(now.values()):
            self._before_zero = {r: v for r, v in self._before_zero.items() if not now.get(r)}
        else:
            self._before_zero = last | self._before_zero
        self._last, self._at = last | now, at
        if isinstance(steps, str):
            made.why = steps
        elif not is_left_out:
            self._count(made, steps, elapsed)
        self._types = dict(entry.defect_types)
        return made

    def _last_true(self, now: Totals, most: float) -> Totals:
        """A logger that loses its connection writes zeros, and then goes on from the true totals."""
        before, main = self._before_zero, self._roles[0]
        resumed = all(value >= before.get(role, 0) for role, value in now.items())
        if before and resumed and most and now.get(main, 0) > most:
            return self._last | before
        return self._last

    def _steps(self, last: Totals, now: Totals, most: float) -> Totals | str:
        """How far each counter has come, or why that cannot be told."""
        main, other = self._roles
        steps = {role: now[role] - last[role] for role in now}
        if steps.get(main, 0) < 0:
            # A reset takes both counters back, and a wrap only one.
            both = steps.get(other, 0) < 0 and other == "defects"
            proven = other in now and last[other] > 0 and steps[other] >= 0
            wrapped = _wrapped(last[main], now[main], most, proven)
            if wrapped is not None and not (both and _wrapped_too(last[other], now[other], wrapped) is None):
                steps[main] = wrapped
            elif 0 <= now[main] <= max(most, last[main] / 2) or (both and now[main] >= 0 and not most):
                steps[main] = now[main]
                if other in now and (steps[other] < 0 or now[other] <= now[main]):
                    steps[other] = max(now[other], 0)
            else:
                return (
                    f"the total fell from {last[main]:,} to {now[main]:,}, which is neither a reset nor a "
                    "wrap. Counting goes on from here; correct the reading if it is wrong."
                )
        if steps.get(other, 0) < 0:
            reach = steps[main] if main == "inspected" and main in steps else most or steps.get(main, 0)
            if (wrapped := _wrapped_too(last[other], now[other], reach)) is not None:
                steps[other] = wrapped
            elif 0 <= now[other] <= last[other] / 2 and (now[other] == 0 or steps[other] < -1):
                steps[other] = now[other]
        return steps

    def _count(self, made: Made, steps: Totals, elapsed: int) -> None:
        size, defects, good = (steps.get(role, 0) for role in ROLES)
        if "inspected" not in self._roles:
            # Defects that are taken back were counted as items, and are now among the good.
            size = max(good + defects, 0)
        elif "defects" not in self._roles:
            defects = size - good
        lots, entry = self._lots, made.parts[-1]
        excess = defects - lots.room(size)
        if max(size, defects) > limits.COUNT:
            made.why = f"the total rose by more than {limits.COUNT:,}. Correct the reading."
        elif excess > lots.good:
            made.needs_earlier = True
            if size or lots.defects or lots.good:  # otherwise the items were made before the first reading
                made.why = (
                    f"the defects rose by {defects:,}, but the items by only {size:,}. "
                    "Correct the counts, or swap the two columns if they are reversed."
                )
        elif size or defects:
            own = min(max(defects, 0), lots.room(size))
            made.needs_earlier |= -defects > lots.defects
            lots.scrap(max(excess, 0), entry.reason)
            lots.restore(min(max(-defects, 0), lots.defects))
            types = self._new_types(entry, own) if entry.defect_types else ()
            made.row = entry._replace(
                inspected=size, defects=own, good=None, kind="", serial=None, defect_types=types
            )
            if size:
                lots.add(made)
                self._paces.append((size, size / elapsed))

    def _new_types(self, entry: Entry, defects: int) -> tuple[tuple[str, int], ...]:
        """How far the totals of the defect types have come: since the last reading, or since a reset."""
        now = dict(entry.defect_types)
        steps = {name: now.get(name, 0) - self._types.get(name, 0) for name in now | self._types}
        if sum(now.values()) <= defects or min(steps.values()) < 0:
            steps = now
        return tuple(pair for pair in steps.items() if pair[1]) if sum(steps.values()) <= defects else ()


def _over_the_top(last: int, now: int) -> tuple[int, int]:
    """The smallest span that a counter can have, and its step if it has passed its highest value."""
    if now < 0:  # a signed counter goes on from its lowest value
        span = next((2 * half for half in (2**15, 2**31) if -half <= now and last < half), 0)
    else:
        span = next((span for span in _SPANS if span > last), 0)
    return (span, now + span - last) if span and last >= 0 else (0, 0)


def _wrapped(last: int, now: int, most: float, proven: bool) -> int | None:
    """The step of the main counter, if it has wrapped. `proven` says that the other counter has gone on."""
    span, step = _over_the_top(last, now)
    if span & (span - 1) == 0:
        fits = now < 0 or (step <= (most or span / 2) if proven else now > 0 and step <= (most or span / 10))
    else:  # a shift can end near a round number by chance, so the step must be a usual one
        fits = (proven or (now > 0 and span > 100 * most > 0)) and step <= (most / 2 or span / 10)
    return step if fits and 0 < step <= span / 2 else None


def _wrapped_too(last: int, now: int, most: float) -> int | None:
    """The step of the other counter, if it was at its very top, or the main one has come that far."""
    span, step = _over_the_top(last, now)
    is_near = now < 0 or span & (span - 1) == 0 or span - last <= span / 100 or step > 0.8 * most
    return step if is_near and 0 < step <= min(most or span / 100, span / 2) else None
