"""The rows of several machines as one table, with everything that can explain a defect."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from sqc.model import Flag, Ints, Names, Rows, from_micros, name_key
from sqc.model.details import Floats
from sqc.store.rows.details import merge_label
from sqc.store.rows.production import Production

_MOST_REASONS = 50  # of a machine's `reason` column, which may be free text
Sparse = tuple[Ints, Ints]  # rows, and a count for each


@dataclass(frozen=True)
class Line:
    """One machine's rows. Those before `first` are not asked about, and only show what was usual."""

    production: Production
    first: int = 0


@dataclass(frozen=True)
class Span:
    """Where a line's rows are in the pool."""

    machine: str
    start: int
    first: int
    end: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.end)

    @property
    def earliest_rise(self) -> int:
        """The place in the line from which a rise can be that of the rows asked about."""
        return max(self.first - self.start - (self.end - self.first), 0)


@dataclass(frozen=True)
class Pool:
    rows: Rows
    spans: list[Span]
    labels: dict[str, Names]  # with the part and the lot
    readings: dict[str, Floats]  # without the values that themselves failed an item
    reasons: dict[str, Sparse]
    unique: list[str]  # the labels that were left out, since nearly every row has its own value
    judged: list[str]  # the readings that lost values

    @cached_property
    def machine(self) -> Ints:
        """Each row's place in `spans`."""
        return np.repeat(np.arange(len(self.spans)), [span.end - span.start for span in self.spans])

    @cached_property
    def asked(self) -> Ints:
        """The rows that are asked about."""
        return np.concatenate([np.arange(0), *(np.arange(span.first, span.end) for span in self.spans)])

    def time(self, row: int) -> datetime | None:
        return None if self.rows.flags[row] & Flag.NO_TIME else from_micros(self.rows.at[row])


def pooled(lines: Sequence[Line]) -> Pool:
    """Names and values that differ only in letter case are one."""
    rows, spans = Rows.join([line.production.rows for line in lines]), list[Span]()
    labels: dict[str, list[tuple[Span, Names]]] = {}
    readings: dict[str, Floats] = {}
    reasons: dict[str, list[Sparse]] = {}
    spelling: dict[str, str] = {}
    unique, judged = list[str](), list[str]()

    def spelt(name: str) -> str:
        return spelling.setdefault(name_key(name), name)

    for line in lines:
        own, start = line.production, spans[-1].end if spans else 0
        spans.append(span := Span(own.key.machine, start, start + line.first, start + len(own.rows)))
        for name, label in _labels(own).items():
            values_seen = np.count_nonzero(np.bincount(label.codes + 1)[1:])
            if values_seen > max(0.8 * len(own.rows), 8):
                unique += [spelt(name)] * (name in own.details.labels)
            elif values_seen:
                labels.setdefault(spelt(name), []).append((span, label))
        types = {spelt(name): counts for name, counts in _reasons(own).items()}
        for name, (places, counts) in types.items():
            reasons.setdefault(name, []).append((places + start, counts))
        for name, values in own.details.readings.items():
            failed = _failed_by(own, name, types.get(spelt(name)))
            judged += [spelt(name)] * bool(len(failed))
            if spelt(name) not in readings:
                readings[spelt(name)] = np.full(len(rows), np.nan)
            readings[spelt(name)][span.rows] = values
            readings[spelt(name)][failed + start] = np.nan
    return Pool(
        rows,
        spans,
        {name: _joined(pieces, len(rows)) for name, pieces in labels.items()},
        readings,
        {n: (np.hstack([p[0] for p in own]), np.hstack([p[1] for p in own])) for n, own in reasons.items()},
        [name for name in dict.fromkeys(unique) if name not in labels],
        list(dict.fromkeys(judged)),
    )


def _labels(own: Production) -> dict[str, Names]:
    ids, which = np.unique(own.rows.part, return_inverse=True)
    names = [own.part_names.get(number) for number in ids.tolist()]
    values = list(dict.fromkeys(filter(None, names)))
    places = {name: place for place, name in enumerate(values)}
    parts = Names(np.array([places.get(name or "", -1) for name in names], np.int64)[which], values)
    taken = set(map(name_key, own.details.labels))
    return own.details.labels | {n: c for n, c in (("part", parts), ("lot", own.lots)) if n not in taken}


def _joined(pieces: list[tuple[Span, Names]], rows: int) -> Names:
    whole, known = Names(np.full(rows, -1), []), dict[str, int]()
    for span, label in pieces:
        merge_label(whole, known, np.arange(span.start, span.end), label)
    return whole


def _reasons(own: Production) -> dict[str, Sparse]:
    """Defects by reason, as `tracing.reasons` counts them: a row's own goes to what its types leave over."""
    bad = np.flatnonzero(own.rows.defects)
    counts = {name_key(name): (name, values[bad]) for name, values in own.details.defect_types.items()}
    rest = np.maximum(own.rows.defects[bad] - sum(values for _, values in counts.values()), 0)
    codes, single = own.reasons.codes[bad], own.rows.inspected[bad] == 1
    commonest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:_MOST_REASONS]
    for code in commonest.tolist():
        name = own.reasons.values[code]
        name, typed = counts.get(name_key(name), (name, np.zeros(len(bad), np.int64)))
        counts[name_key(name)] = name, typed + (codes == code) * np.maximum(rest, single & (typed == 0))
    return {name: (bad[values > 0], values[values > 0]) for name, values in counts.values() if values.any()}


def _failed_by(own: Production, name: str, as_reason: Sparse | None) -> Ints:
    """The items that a reading's tolerance failed. Where limits differ by row, only the reason tells."""
    values, (lower, upper) = own.details.readings[name], own.details.tolerances.get(name, (None, None))
    outside = (values < (-np.inf if lower is None else lower)) | (
        values > (np.inf if upper is None else upper)
    )
    if as_reason is not None:
        outside[as_reason[0]] = True
    return np.flatnonzero(outside & (own.rows.inspected == 1) & (own.rows.defects > 0))
