"""Summing up the rows that count, a page at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from sqc.model import Ints, Totals, from_micros, name_key, to_micros
from sqc.model.summary import Period, Reason, Span, Summary, TrendPoint
from sqc.names import one_line
from sqc.service.analysis.row_choice import RowChoice, require_labels, snapshot_now
from sqc.service.analysis.summary import grouping, spans, stops
from sqc.service.analysis.summary.rates import SUBJECTS, Rates
from sqc.service.analysis.summary.unjudged import UnjudgedCount
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.rows import last_tests, snapshots, windows
from sqc.store.rows.production import Production
from sqc.store.rows.snapshots import Snapshot, Stream


def latest_month(app: App) -> str:
    """The month of the newest row, or else of today."""
    with app.db.read() as conn:
        newest = snapshots.latest(conn).newest
    return spans.name(
        min(from_micros(newest), app.now()) if newest else app.now(), "month", app.settings.zone
    )


def summarise(app: App, choice: RowChoice, by: Sequence[str] = (), files: Totals | None = None) -> Summary:
    """`by` defaults to the machine. `files` says that the rows are those of files, which nothing monitors."""
    zone, by = app.settings.zone, grouping.names(by) or ["machine"]
    with app.db.read() as conn:
        snapshot = snapshot_now(conn, app)
        streams = choice.streams(conn, snapshot)
        require_labels(conn, grouping.labels(by), grouping.BUILT_IN)
        period = _period(conn, snapshot, choice, streams, app.now(), zone)
        sums = _Sums(by, spans.for_a_trend(period) if period else "day", zone)
        unjudged = UnjudgedCount(conn, snapshot, choice, streams, monitored=files is None)
        for page in choice.pages(conn, snapshot):
            sums.add(page, last_tests.final_defects(conn, snapshot, page.rows))
            unjudged.add(page)
        earlier, before = spans.before(period, zone) if period and choice.start else None, Rates()
        for page in replace(choice, **dict(earlier)).pages(conn, snapshot) if earlier else ():
            before.add(page)
        machines = {stream.key.whole for stream in streams}
        return Summary.model_validate(
            {
                "timezone": zone.key,
                "made_at": app.now().astimezone(zone),
                "period": _local(period, zone),
                "period_before": _local(earlier, zone),
                "only": _in_words(choice),
                **sums.fields(),
                **{subject: sums.rates.estimates(subject, before) for subject in SUBJECTS},
                **({} if files else stops.of_period(conn, app, choice, snapshot.roster, machines)),
                "unjudged": unjudged.causes(),
                "not_stored": unjudged.not_stored(),
                "input": files,
            }
        )


class _Sums:
    def __init__(self, by: list[str], span: Span, zone: tzinfo) -> None:
        self._by, self._span, self._zone = by, span, zone
        self._total = np.zeros(len(grouping.COUNTS), np.int64)
        self._groups = grouping.Groups(by, zone)
        self._trend: dict[datetime, Ints] = {}
        self._reasons: Counter[str | None] = Counter()
        self._spelling: dict[str, str] = {}
        self._labels: dict[str, str] = {}
        self.rates = Rates()

    def add(self, page: Production, final_defects: Ints) -> None:
        counts = grouping.counts_of(page.rows, final_defects)
        self._total += counts.sum(axis=1)
        self._groups.add(page, counts)
        self.rates.add(page)
        codes, starts = spans.cut(page.rows.at, self._span, self._zone)
        for start, (_, own) in zip(starts, grouping.sums(codes, counts), strict=True):
            self._trend[start] = self._trend.get(start, 0) + own
        for reason, defects in _reasons(page):
            self._reasons[reason and self._spelling.setdefault(name_key(reason), reason)] += defects
        for label in page.details.labels:
            self._labels.setdefault(name_key(label), grouping.field_of(label))

    def fields(self) -> dict[str, object]:
        zone = self._zone
        commonest = sorted((+self._reasons).items(), key=lambda pair: (-pair[1], pair[0] or ""))
        return grouping.figures(self._total) | {
            "by": self._by,
            "groups": self._groups.listed(),
            "reasons": [Reason(reason=reason, defects=defects) for reason, defects in commonest],
            "trend_by": self._span,
            "trend": [
                TrendPoint(
                    **grouping.figures(counts),
                    start=start.astimezone(zone),
                    end=spans.around(start, self._span, zone)[1].astimezone(zone),
                )
                for start, counts in sorted(self._trend.items(), key=lambda pair: pair[0])
            ],
            "labels": list(self._labels.values()),
        }


def _reasons(page: Production) -> list[tuple[str | None, int]]:
    """A defect type is a reason, and a row's own reason goes to the defects that its types leave over.

    A single item can fail in several ways, so its own reason counts beside its types.
    """
    rows, own = page.rows, page.reasons
    failed = rows.defects > 0
    rest, beside = rows.defects.copy(), failed & (rows.inspected == 1) & (own.codes >= 0)
    codes = {name_key(value): code for code, value in enumerate(own.values)}
    found: list[tuple[str | None, int]] = []
    for name, counts in page.details.defect_types.items():
        found.append((name, int(counts[failed].sum())))
        rest -= counts
        beside &= (counts == 0) | (own.codes != codes.get(name_key(name), -1))
    rest = np.maximum(rest, beside)
    names = [*own.values, None]
    return found + [(names[own.codes[row]], int(n)) for row, (n,) in grouping.sums(own.codes, rest[None])]


def _period(
    conn: Connection,
    snapshot: Snapshot,
    choice: RowChoice,
    streams: list[Stream],
    now: datetime,
    zone: tzinfo,
) -> Period | None:
    """The period, with an open end closed at the first or the last day that has rows, or at today."""
    start, end = choice.start, choice.end
    if start is None or end is None:
        newest = min(to_micros(end) - 1, snapshot.newest) if end else snapshot.newest
        within, since = (
            replace(snapshot, newest=newest, per_unit=None),
            to_micros(start) if start else -(2**62),
        )
        edges = [
            read(conn, within, s, since, 1) for s in streams for read in (windows.earliest, windows.latest)
        ]
        times = [from_micros(rows.at[0]) for rows in edges if len(rows)] + [now] * (start is not None)
        if not times:
            return None
        start = start or spans.around(min(times), "day", zone)[0]
        end = end or spans.around(max(*times, start), "day", zone)[1]
    return Period(start=start, end=end)


def _local(period: Period | None, zone: tzinfo) -> Period | None:
    return period and Period(start=period.start.astimezone(zone), end=period.end.astimezone(zone))


def _in_words(choice: RowChoice) -> list[str]:
    named = {"source": [choice.source] * bool(choice.source), "machine": choice.machines}
    named |= {"part": choice.parts, "lot": choice.lots}
    pairs = [*((kind, name) for kind, names in named.items() for name in names), *choice.labels]
    return [one_line(f"{kind} {name}") for kind, name in pairs]
