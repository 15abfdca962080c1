"""`sqc capability`: the control charts and capability indices of a reading, for each machine and part."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from sqc.errors import NotFoundError, UsageError
from sqc.model import Bools, KeptNames, Names, Rows, StreamKey, name_key, to_micros
from sqc.model.capability import Capability
from sqc.model.details import Limits
from sqc.monitoring import capability
from sqc.monitoring.capability import Sample
from sqc.names import nearest, one_line
from sqc.readers.details.limit_names import limits_of
from sqc.readers.details.measured import NO_LIMIT
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.rows import production, readings, snapshots, windows
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED
from sqc.text import display

_MOST_LEFT_OUT = 20


@dataclass(frozen=True)
class Question:
    """Which readings to study, and against what."""

    reading: str
    subgroup: str | None = None
    machine: str | None = None
    part: str | None = None
    labels: Sequence[tuple[str, str]] = ()  # only rows with these values, or any of several for one label
    start: datetime | None = None
    end: datetime | None = None
    lower: float | None = None  # these two outrank the settings and the files
    upper: float | None = None
    pool: bool = False
    source: str | None = None
    limit_columns: Mapping[str, str] = field(default_factory=dict)  # readings that hold limits, by kind
    most_rows: int = UNLIMITED  # of each machine and part; the last are taken

    @property
    def label_names(self) -> list[str]:
        return list(dict.fromkeys([*dict(self.labels), *filter(None, [self.subgroup])]))


def study(app: App, asked: Question, stored: bool = True) -> Capability:
    """Machines, parts and tolerances are kept apart. `stored` is False for files that were named outright."""
    if not all(limit is None or math.isfinite(limit) for limit in (asked.lower, asked.upper)):
        raise UsageError("A limit of the tolerance is not a number. Write one such as 7.98.")
    samples, known, any_rows = list[Sample](), KeptNames(), False
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=None)
        if asked.end is not None:
            snapshot = replace(snapshot, newest=min(snapshot.newest, to_micros(asked.end) - 1))
        sources = snapshots.sources(conn)
        for stream in _streams(conn, snapshot, asked):
            start = to_micros(asked.start) if asked.start else -UNLIMITED
            if asked.most_rows < UNLIMITED:
                rows = windows.latest(conn, snapshot, stream, start, asked.most_rows)
            else:
                rows = windows.period(conn, snapshot, stream, start)
            kept = readings.kept_names(conn, rows.id)
            known, any_rows = sum(kept, known), any_rows or bool(len(rows))
            if any(_among(asked.reading, own.readings) for own in kept):
                own_sources = {sources[number] for number in stream.machine_ids} if stored else set()
                fixed = _in_settings(app, own_sources, asked.reading)
                samples += _samples(conn, snapshot, stream, rows, asked, fixed)
    if not samples:
        raise NotFoundError(_why_none(asked, known, any_rows))
    return _studied([_pooled(samples)] if asked.pool and len(samples) > 1 else samples, asked)


def _streams(conn: Connection, snapshot: Snapshot, asked: Question) -> list[Stream]:
    found = snapshots.streams(conn, snapshot, asked.source, by_part=True)
    if asked.machine is not None:
        key, names = snapshot.roster.current(StreamKey(asked.machine)), [s.key.machine for s in found]
        if not (found := [stream for stream in found if stream.key.whole == key]):
            raise NotFoundError(f'No machine "{key.name}" has rows. {nearest(asked.machine, names)}')
    if (part := asked.part) is not None:
        names = [stream.key.part for stream in found if stream.key.part]
        if not (found := [stream for stream in found if name_key(stream.key.part or "") == name_key(part)]):
            raise NotFoundError(f'There is no part "{one_line(part)}". {nearest(part, names)}')
    return found


def _among(name: str, names: Sequence[str]) -> bool:
    return name_key(name) in map(name_key, names)


def _in_settings(app: App, sources: set[str], reading: str) -> Limits:
    """The fixed limits that today's settings give a reading in a machine's sources, if they agree."""
    found = {
        (lower if isinstance(lower, float) else None, upper if isinstance(upper, float) else None)
        for source in app.settings.sources
        for name, ((_, lower), (_, upper)) in source.tolerances.items()
        if source.name in sources and name_key(name) == name_key(reading)
    }
    return found.pop() if len(found) == 1 else (None, None)


def _samples(
    conn: Connection, snapshot: Snapshot, stream: Stream, rows: Rows, asked: Question, fixed: Limits
) -> Iterator[Sample]:
    """A stream's readings: one sample for each tolerance that its rows carry."""
    labels = asked.label_names
    found = readings.read(conn, rows.id, {asked.reading, *asked.limit_columns.values()}, labels)
    for name in labels:
        if name_key(name) == "lot" and not found.labels[name].values:
            found.labels[name] = production.of_rows(conn, snapshot, stream, rows).lots
    values, warnings = found.readings[asked.reading], []
    wanted = ~np.isnan(values)
    for name in dict(asked.labels):
        wanted &= _has(found.labels[name], {name_key(value) for own, value in asked.labels if own == name})
    if len(rows) == asked.most_rows:
        warnings.append(f"Only the last {display.count(len(rows), 'row')} of the period were read.")
    stored = readings.tolerances(readings.kept_names(conn, rows.id[wanted]), asked.reading)
    stored = [limits for limits in stored if limits[0] != NO_LIMIT]
    in_force = fixed if fixed != (None, None) or not stored else stored[-1]
    if set(stored) - {in_force} and not asked.limit_columns and None in (asked.lower, asked.upper):
        warnings.append("Some readings had another tolerance when they were stored. The newest is used.")
    columns = {kind: found.readings[name] for kind, name in asked.limit_columns.items()}
    own_limits = np.nan_to_num(np.stack(limits_of(columns, len(rows)), axis=1), nan=np.inf, posinf=np.inf)
    for pair in np.unique(own_limits[wanted], axis=0) if columns else own_limits[wanted][:1]:
        own = wanted & (own_limits == pair).all(axis=1)
        lower, upper = (
            next((float(limit) for limit in choices if limit is not None and math.isfinite(limit)), None)
            for choices in zip((asked.lower, asked.upper), pair, in_force, strict=True)
        )
        if lower is not None and upper is not None and lower >= upper:
            raise UsageError(f"The lower limit, {lower:g}, is not below the upper, {upper:g}. Correct them.")
        label = found.labels[asked.subgroup] if asked.subgroup else None
        yield Sample(
            keys=[replace(stream.key, labels=tuple(asked.labels))],
            rows=rows[np.flatnonzero(own)],
            values=values[own],
            subgroups=label and Names(label.codes[own], label.values),
            tolerance=(lower, upper),
            warnings=warnings,
        )


def _has(label: Names, values: set[str]) -> Bools:
    """A blank value stands for the rows that lack the label."""
    return np.array([name_key(value) in values for value in (*label.values, "")])[label.codes]


def _pooled(samples: list[Sample]) -> Sample:
    if other := next((sample for sample in samples if sample.tolerance != samples[0].tolerance), None):
        raise UsageError(
            f"{samples[0].name} and {other.name} have different tolerances, so they cannot be pooled. "
            "Leave out --pool, or choose with --machine or --part."
        )
    rows = Rows.join([sample.rows for sample in samples])
    order = np.lexsort((rows.id, rows.at))
    names, codes = list[str](), []
    for label in (sample.subgroups for sample in samples if sample.subgroups):
        codes.append(np.where(label.codes < 0, -1, label.codes + len(names)))
        names += label.values
    return Sample(
        keys=[key for sample in samples for key in sample.keys],
        rows=rows[order],
        values=np.concatenate([sample.values for sample in samples])[order],
        subgroups=Names(np.concatenate(codes)[order], names) if codes else None,
        tolerance=samples[0].tolerance,
        warnings=list(dict.fromkeys(warning for sample in samples for warning in sample.warnings)),
    )


def _studied(samples: list[Sample], asked: Question) -> Capability:
    charted, left_out = [], []
    for sample in samples:
        try:
            charted.append(capability.study(sample, asked.reading, asked.subgroup))
        except capability.Unchartable as why:
            left_out.append(f"{sample.name}: {why}")
    if not charted:
        pool = " Each machine and part is studied apart, unless you give --pool." * (len(samples) > 1)
        raise UsageError(left_out[0] + pool)
    if (more := len(left_out) - _MOST_LEFT_OUT) > 0:
        left_out[_MOST_LEFT_OUT:] = [f"{more:,} more are left out."]
    return Capability(charted, left_out)


def _why_none(asked: Question, known: KeptNames, any_rows: bool) -> str:
    reading = f'"{one_line(asked.reading)}"'
    if not any_rows:
        return "No row lies in that period. Widen it." if asked.start or asked.end else "There are no rows."
    if not _among(asked.reading, known.readings):
        return (
            f"No reading {reading} is kept with these rows. {nearest(asked.reading, known.readings)} "
            "Add it to the source's `readings`, and run `sqc imports fill`."
        )
    for name, _ in asked.labels:
        if not _among(name, [*known.labels, "lot"]):
            return f'No label "{one_line(name)}" is kept with these rows. {nearest(name, known.labels)}'
    having = " and ".join(f"{name} {value}" for name, value in asked.labels)
    return one_line(f"No row {'with ' * bool(having)}{having} has a number for {reading}.")
