"""Checking what a report of one period rests on, at a cost that follows the period and not the record."""

import heapq
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from itertools import groupby, islice
from typing import Any

from sqlalchemy import Connection, Select, exc, exists, func, select, union

from sqc.model import Verification, to_micros
from sqc.store.alerts.alerts import FINISHED
from sqc.store.db import failures, staging
from sqc.store.db import tables as t
from sqc.store.ledger import checkpoints, integrity, ledger
from sqc.store.ledger.integrity import Check, Cursor, Tampered
from sqc.store.rows import snapshots
from sqc.store.rows.windows import UNLIMITED

# An entry of any other kind, such as new settings or a renamed machine, bears on every period.
_OF_THEIR_TIME = ("decision", "import", "void", "incident", "message", "delivery", "report", "user")
_OF_ALERTS = {"incident": t.steps, "message": t.messages, "delivery": t.attempts}  # by kind of entry
_AT_ONCE = 500
_l, _s, _d = t.ledger.c, t.seals.c, t.detail_seals.c


def verify(conn: Connection, start: datetime | None, end: datetime | None) -> Verification:
    """Check the record from `start` to before `end`.

    The whole record is checked if neither is given, or at any sign of damage, so as to name the first.
    """
    if (start or end) and not checkpoints.damage_is_known(conn):
        try:
            with suppress(_Doubt, Tampered, TypeError, ValueError):  # SQLite lets in values of any type
                return _PeriodCheck(conn, start, end).run()
        except exc.OperationalError as error:
            if not failures.is_undecodable(error):
                raise
    found = integrity.verify(conn)
    problem = found.problem or checkpoints.difference(conn)
    return found.model_copy(update={"ok": problem is None, "problem": problem})


class _Doubt(Exception):
    """Something does not add up."""


def _require(sound: bool) -> None:
    if not sound:
        raise _Doubt


class _PeriodCheck(Check):
    def __init__(self, conn: Connection, start: datetime | None, end: datetime | None) -> None:
        super().__init__(conn)
        self._start = to_micros(start) if start else -UNLIMITED
        self._end = to_micros(end) if end else UNLIMITED
        self._head = ledger.head(conn)
        self._last_row = snapshots.latest(conn).row
        self._rows_checked = self._rows_in_period = 0
        self._blocks: set[int] = set()  # of details

    def run(self) -> Verification:
        checkpoint = checkpoints.latest(self.conn)
        _require(checkpoint is None or checkpoints.first_lost(self.conn, checkpoint.entry) is None)
        wanted, linked = self._entries(), -1
        with closing(wanted):
            while some := list(islice(wanted, _AT_ONCE)):
                for number in sorted({(entry - 1) // checkpoints.STEP for entry in some} - {linked}):
                    self._links(linked := number)
                self._records(some)
        self._nothing_else()
        self._none_removed()
        self.current_state()
        return Verification(
            ok=True,
            entries=self.entries,
            rows=self._rows_checked,
            head=self._head.hash,
            checked="period",
            checkpoint=checkpoint,
        )

    def _in_period(self, at: Any) -> Any:
        return (at >= self._start) & (at < self._end)

    def _seals(self, *columns: Any) -> Select[*tuple[Any, ...]]:
        """The seals that can hold a row of the period. One from sqc 0.1 has no times, but its import has."""
        newest = select(t.imports.c.newest).where(t.imports.c.entry == _s.entry).scalar_subquery()
        older = select(*columns).where(_s.newest.is_(None), func.coalesce(newest, UNLIMITED) >= self._start)
        timed = select(*columns).where(_s.newest >= self._start, _s.oldest < self._end)
        return select(timed.union_all(older).subquery())

    def _entries(self) -> Any:
        """The numbers of the entries to check, in order."""
        sealed = self._seals(_s.entry).subquery()
        first_sealed = self.conn.scalar(select(func.min(sealed.c.entry))) or self._head.entry
        rare = [kind for kind in ledger.kinds(self.conn) if kind not in _OF_THEIR_TIME]
        others = union(
            select(sealed.c.entry),
            select(_l.entry).where(_l.kind.in_(rare)),
            select(_l.entry).where(_l.kind == "void", _l.entry >= first_sealed),
            *(select(table.c.entry) for table in (t.settings, t.monitors, t.machines, t.parts)),
            *(select(table.c.entry).where(self._in_period(table.c.at)) for table in (t.decisions, t.imports)),
            *self._of_alerts(),
        )
        query = select((found := others.subquery()).c.entry).order_by(found.c.entry)
        with closing(ledger.stream(self.conn, query)) as rows:  # type: ignore[type-var]
            merged = heapq.merge((row.entry for row in rows), self._made_in_period(), self._of_rows())
            yield from (entry for entry, _ in groupby(merged))

    def _made_in_period(self) -> range:
        """With the entries on either side, so that one which was removed or given another time is missed."""
        before = select(_l.entry).where(_l.at < self._start).order_by(_l.at.desc(), _l.entry.desc())
        after = select(_l.entry).where(_l.at >= self._end).order_by(_l.at, _l.entry)
        within = select(func.min(_l.entry + 0), func.max(_l.entry + 0)).where(self._in_period(_l.at))
        ends = [self.conn.scalar(before.limit(1)) or 1, self.conn.scalar(after.limit(1)) or self._head.entry]
        ends += filter(None, self.conn.execute(within).one())
        return range(max(min(ends), 1), min(max(ends), self._head.entry) + 1)

    def _of_alerts(self) -> Iterator[Select[Any]]:
        """The entries of each alert that was open in the period, since a report tells its whole history."""
        a, steps, messages = t.alerts.c, t.steps.c, t.messages.c
        at = select(_l.at).where(_l.entry == steps.entry).scalar_subquery()
        over = select(steps.alert_id).where(steps.state.in_(FINISHED), at < self._start)
        alerts = select(a.id).where(a.opened_at < self._end).except_(over).cte()
        own = select(alerts.c.id)
        yield select(a.entry).where(a.id.in_(own))
        yield select(t.decisions.c.entry).where(
            t.decisions.c.id.in_(select(a.decision_id).where(a.id.in_(own)))
        )
        yield select(steps.entry).where(steps.alert_id.in_(own))
        yield select(messages.entry).where(messages.alert_id.in_(own))
        sent = select(messages.id).where(messages.alert_id.in_(own))
        yield select(t.attempts.c.entry).where(t.attempts.c.message_id.in_(sent))
        for kind in _OF_ALERTS:  # a table's last row can be removed without leaving a gap
            last = select(_l.entry).where(_l.kind == kind).order_by(_l.kind.desc(), _l.entry.desc())
            yield select(last.limit(1).subquery().c.entry)

    def _of_rows(self) -> list[int]:
        """The entries that void the period's rows or give them details, and those of results used again."""
        seals = self._seals(_s.first_row, _s.last_row).subquery()

        def among_rows(column: Any, wanted: Any) -> list[Any]:
            own = column.between(seals.c.first_row, seals.c.last_row)
            return list(
                self.conn.scalars(select(wanted).select_from(seals).join(column.table, own).distinct())
            )

        found = among_rows(t.voided_rows.c.row_id, t.voided_rows.c.entry)
        imports = select(t.imports.c.id).where(t.imports.c.entry.in_(self._seals(_s.entry)))
        details = select(_d.id, _d.entry).where(_d.import_id.in_(imports))
        overlaps = select(seals).where(seals.c.first_row <= _d.last_row, seals.c.last_row >= _d.first_row)
        for block, entry in self.conn.execute(details.where(overlaps.exists())):
            self._blocks.add(block)
            found.append(entry)
        unsealed = set(among_rows(t.row_defects.c.row_id, t.row_defects.c.block)) - self._blocks
        staged = staging.staged(self.conn)
        _require(all(staged and block >= staged.first_block for block in unsealed))
        earlier = t.decisions.alias().c
        for numbers in self._results_used_again():
            found += self.conn.scalars(select(earlier.entry).where(earlier.id.in_(numbers)))
        return sorted(found)

    def _results_used_again(self) -> tuple[Select[Any], Select[Any]]:
        """The decisions that the period's refer to for their results, and those that these refer to."""
        own, earlier = t.decisions.alias().c, t.decisions.alias().c
        repeated = select(own.same_as).where(self._in_period(own.at), own.same_as.is_not(None))
        return repeated, select(earlier.same_as).where(earlier.id.in_(repeated), earlier.same_as.is_not(None))

    def _links(self, number: int) -> None:
        """Follow the chain from one checkpoint's place to the next, and one entry beyond."""
        after = number * checkpoints.STEP
        last = min(after + checkpoints.STEP + 1, self._head.entry)
        rows = self.conn.execute(
            select(t.ledger).where(_l.entry.between(after, last)).order_by(_l.entry)
        ).all()
        _require(0 <= after < last and len(rows) == last - after + bool(after))
        link = rows[0].hash if after else ledger.GENESIS
        for row in rows[bool(after) :]:
            link = self.linked(link, row)
        _require(checkpoints.first_lost(self.conn, max(after, 1), last) is None)

    def _records(self, numbers: list[int]) -> None:
        entries = self.conn.execute(select(t.ledger).where(_l.entry.in_(numbers)).order_by(_l.entry)).all()
        _require(len(entries) == len(numbers))
        with ExitStack() as cursors:
            tables = [Cursor(self.conn, table, cursors, numbers) for table in t.COVERED]
            for entry in entries:
                self.records(tables, entry)
        self.entries += len(entries)

    def contents(self, table: Any, row: dict[str, Any], entry: Any) -> None:
        """A large import may be checked for the sake of a few rows. Its other rows and its file are not."""
        if table is t.seals:
            if row["newest"] is None or (row["newest"] >= self._start and row["oldest"] < self._end):
                self._inspections_of(row)
        elif self._start <= entry.at < self._end if table is t.files else row["id"] in self._blocks:
            super().contents(table, row, entry)

    def _inspections_of(self, seal: dict[str, Any]) -> None:
        times = self.inspections(seal)
        self._rows_checked += len(times)
        self._rows_in_period += sum(self._start <= at < self._end for at in times)

    def _nothing_else(self) -> None:
        """No seal is missing, and no row lies in the period beyond those that were checked."""
        sealed = select(func.sum(_s.last_row - _s.first_row + 1))
        timed = (sealed.where(_s.newest >= -UNLIMITED), sealed.where(_s.newest.is_(None)))
        _require(sum(self.conn.scalar(query) or 0 for query in timed) == self._last_row)
        self.none_between(self._last_row, None)
        i = t.inspections.c
        own = i.machine_id == t.machines.c.id, self._in_period(i.at), i.id + 0 <= self._last_row
        each = select(func.count()).where(*own).scalar_subquery()
        _require(sum(self.conn.scalars(select(each).select_from(t.machines))) == self._rows_in_period)

    def _none_removed(self) -> None:
        """Entries of other times are found through their rows, so a row that is gone would go unchecked."""
        for table in _OF_ALERTS.values():
            rows, last = self.conn.execute(select(func.count(), func.max(table.c.id))).one()
            _require(rows == (last or 0))
        of_alerts = select(t.alerts.c.decision_id).where(t.alerts.c.decision_id.is_not(None))
        for numbers in (of_alerts, *self._results_used_again()):
            lost = numbers.where(~exists().where(t.decisions.c.id == numbers.selected_columns[0]))
            _require(self.conn.scalar(lost.limit(1)) is None)
        of_no_alert = ~exists().where(t.alerts.c.id == t.steps.c.alert_id)
        _require(self.conn.scalar(select(t.steps.c.id).where(of_no_alert).limit(1)) is None)
