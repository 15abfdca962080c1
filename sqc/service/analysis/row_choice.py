"""Which of the rows that count a person asks for. `export`, `summary` and `read_rows` all choose here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from sqc.errors import NotFoundError, UsageError
from sqc.model import Details, Names, StreamKey, name_key, to_micros
from sqc.model.rows import Bools
from sqc.names import nearest, one_line
from sqc.service.analysis.summary import spans
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.ledger import settings_versions
from sqc.store.rows import details, production, snapshots
from sqc.store.rows.production import Production
from sqc.store.rows.snapshots import Snapshot, Stream


@dataclass(frozen=True)
class RowChoice:
    """A row must meet all that is given. Several machines, parts, lots or values of one label mean any."""

    machines: Sequence[str] = ()
    source: str | None = None
    parts: Sequence[str] = ()
    lots: Sequence[str] = ()
    labels: Sequence[tuple[str, str]] = ()
    start: datetime | None = None
    end: datetime | None = None  # the first time that is left out

    @property
    def micros(self) -> dict[str, int]:
        """The period, as the `start` and `end` that the store takes."""
        return {name: to_micros(at) for name, at in (("start", self.start), ("end", self.end)) if at}

    def streams(self, conn: Connection, snapshot: Snapshot) -> list[Stream]:
        """The machines, each narrowed to the parts. A former name finds a machine too."""
        known = snapshots.streams(conn, snapshot)
        wanted = {snapshot.roster.current(StreamKey(name)) for name in self.machines}
        machines = [stream.key.machine for stream in known]
        _require("machine", [key.machine for key in sorted(wanted)], machines)
        _require("part", self.parts, [name for stream in known for name in stream.part_names.values()])
        require_labels(conn, [name for name, _ in self.labels])
        found = known if self.source is None else snapshots.streams(conn, snapshot, self.source)
        found = [stream for stream in found if not wanted or stream.key in wanted]
        if not self.parts:
            return found
        parts, pairs = set(map(name_key, self.parts)), dict[StreamKey, tuple[tuple[int, int], ...]]()
        for part in snapshots.streams(conn, snapshot, self.source, by_part=True):
            if part.key.part is not None and name_key(part.key.part) in parts:
                pairs[part.key.whole] = pairs.get(part.key.whole, ()) + (part.pairs or ())
        return [replace(stream, pairs=pairs[stream.key]) for stream in found if stream.key in pairs]

    def keeps(self, page: Production) -> Bools:
        """Which rows have one of the lots and the labels."""
        return self.matches(page.lots, page.details)

    def matches(self, lots: Names, details: Details) -> Bools:
        kept = _among(lots, self.lots) if self.lots else np.ones(len(lots.codes), bool)
        stored = {name_key(name): label for name, label in details.labels.items()}
        for name in {name_key(name) for name, _ in self.labels}:
            values = [value for own, value in self.labels if name_key(own) == name]
            kept &= _among(stored[name], values) if name in stored else False
        return kept

    def pages(self, conn: Connection, snapshot: Snapshot) -> Iterator[Production]:
        """The chosen rows, machine by machine in production order. No page is empty."""
        for stream in self.streams(conn, snapshot):
            for page in production.pages(conn, snapshot, stream, **self.micros):
                if (kept := self.keeps(page)).any():
                    yield page if kept.all() else _only(page, kept)


def snapshot_now(conn: Connection, app: App) -> Snapshot:
    """The rows of now. A source whose new name is not yet recorded keeps its `retest_within`."""
    named = {source.name for source in app.settings.sources}
    recorded = settings_versions.last_retest_limits(conn)
    limits = {name: limit for name, limit in recorded.items() if name not in named}
    return snapshots.with_todays_rules(conn, snapshots.latest(conn), limits | app.settings.retest_limits)


def with_month(app: App, choice: RowChoice, month: str | None) -> RowChoice:
    if not month:
        return choice
    if choice.start or choice.end:
        raise UsageError("A month is a whole period. Leave out either the month, or the from and to.")
    start, end = spans.month(month, app.settings.zone, app.now())
    return replace(choice, start=start, end=end)


def label_pairs(typed: Sequence[str]) -> list[tuple[str, str]]:
    """Labels as a person types them.

    >>> label_pairs(["cavity = 3"])
    [('cavity', '3')]
    """
    pairs = [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in typed)]
    for text, pair in zip(typed, pairs, strict=True):
        if not all(pair):
            raise UsageError(f'"{one_line(text)[:60]}" is no label. Write NAME=VALUE, such as cavity=3.')
    return pairs


def require_labels(conn: Connection, names: Sequence[str], others: Sequence[str] = ()) -> None:
    """A misspelt name would find no row, which a recall takes for good news. `others` would do as well."""
    for name in names:
        if details.has_label(conn, name):
            continue
        if name_key(name) not in map(name_key, kept := details.label_names(conn)):  # or else always blank
            said = f'No row has a label "{name[:60]}". {nearest(name, [*others, *kept])}'
            raise NotFoundError(one_line(f"{said} A source keeps the columns that its `labels` names."))


def _require(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    keys = set(map(name_key, known))
    for name in names:
        if name_key(name) not in keys:
            raise NotFoundError(f'No {kind} is named "{one_line(name)}". {nearest(name, known)}')


def _among(column: Names, values: Sequence[str]) -> Bools:
    keys = set(map(name_key, values))
    return np.isin(column.codes, [code for code, own in enumerate(column.values) if name_key(own) in keys])


def _only(page: Production, kept: Bools) -> Production:
    lots, reasons = (Names(column.codes[kept], column.values) for column in (page.lots, page.reasons))
    details = page.details.take(np.flatnonzero(kept))
    return replace(page, rows=page.rows[kept], details=details, lots=lots, reasons=reasons)
