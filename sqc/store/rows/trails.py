"""Reading what the sequential rule needs: the rows that changed since the last look, and their neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from sqc.model import Flag, Ints, Rows, Trail
from sqc.store.rows.snapshots import DAY, Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED, joined, numbers, one_of, ordered, startup_rows

if TYPE_CHECKING:
    from sqc.store.rows.lead_ins import LeadIns

WIDTH, ITEMS, FRESH, RUN = 8, 2, 6, 7  # of a `TrailReader`'s table, and three of its columns
FEWEST_ROWS = 64  # that it reads near a time, however large they are
_SKIPPED = "x"
_LARGE_FILE = 2000  # items


@dataclass(frozen=True)
class Changes:
    """What has changed since a monitor's last decision."""

    before: Snapshot
    now: Snapshot
    days: list[Any]  # machine id, part id, and the first and last time that changed in one day

    @classmethod
    def between(
        cls, conn: Connection, before: Snapshot, now: Snapshot, since_row: int, history: bool = False
    ) -> "Changes":
        """With `history`, rows that came with --history are changes too."""
        live = "1 = 1" if history else f"(n.flags & {Flag.HISTORY:d}) = 0"
        new = f"FROM inspections n WHERE n.id > {max(before.row, since_row)} AND n.id <= {now.row}"
        voided = (
            "FROM voided_rows v CROSS JOIN inspections n "
            f"WHERE n.id = v.row_id AND v.entry > {before.entry} AND v.entry <= {now.entry}"
        )
        touched = [f"SELECT n.machine_id, n.part_id, n.at {new} AND {live}"]
        touched.append(f"SELECT n.machine_id, n.part_id, n.at {voided}")
        if now.serials:
            # An earlier test of a serial, arriving late, turns a judged row into a retest. A void undoes it.
            touched += [
                "SELECT g.machine_id, g.part_id, g.at "
                f"FROM (SELECT n.machine_id, n.serial, n.at {rows} LIMIT {UNLIMITED}) n "
                "CROSS JOIN inspections g "
                "WHERE g.machine_id = n.machine_id AND g.serial = n.serial AND g.serial IS NOT NULL "
                f"AND g.at >= n.at AND g.id + 0 <= {before.row}"
                for rows in (new, voided)
                if before.row
            ]
        days = conn.exec_driver_sql(
            f"SELECT machine_id, part_id, min(at), max(at) FROM ({' UNION ALL '.join(touched)}) w "
            f"GROUP BY machine_id, part_id, at / {DAY}"
        )
        return cls(before, now, list(days))

    def spans(self, stream: Stream, also: Iterable[int] = ()) -> list[tuple[int, int]]:
        """The periods in which the stream's rows changed. They take in the times of `also`."""
        merged: list[tuple[int, int]] = []
        own = [(a, b) for machine, part, a, b in self._days_of(stream) if stream.holds(machine, part)]
        for start, end in sorted(own + [(at, at) for at in also]):
            if merged and start - merged[-1][1] < DAY // 24:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            else:
                merged.append((start, end))
        return merged

    def spans_with_startup(self, stream: Stream) -> list[tuple[int, int]]:
        """The same, with the rows that have become start-up rows, or ceased to be."""
        remarked = stream.startup.remarked(stream, self.before).at.tolist() if stream.startup else ()
        return self.spans(stream, remarked)

    def parts(self, machine: Stream) -> set[tuple[int, int]]:
        """The machine id and the part id of each of a machine's parts that changed."""
        return {(number, part) for number, part, _, _ in self._days_of(machine)}

    def latest(self, machine: Stream) -> int | None:
        """The time of the latest row that changed, in any of a machine's parts."""
        return max((last for _, _, _, last in self._days_of(machine)), default=None)

    def _days_of(self, stream: Stream) -> list[Any]:
        return [day for number in stream.machine_ids for day in self._by_machine.get(number, ())]

    @cached_property
    def _by_machine(self) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for day in self.days:
            found.setdefault(day[0], []).append(day)
        return found


def read(
    conn: Connection,
    changes: Changes,
    stream: Stream,
    longest: int,
    since_row: int,
    anew_from: int | None,
    in_full: bool = False,
    lead_ins: "LeadIns | None" = None,
) -> Trail:
    """The rows to judge, with `longest` items on each side, and the machine's latest items.

    Where these lie far apart, a run of good items too long for any stretch stands for what is between.
    Rows up to `since_row` are left out. Those made from `anew_from` on are fresh even if they are not new.
    A row that has become a start-up row is taken as voided, and one that has ceased to be as new.
    Good single items are summed up in runs, unless the rows are wanted `in_full`.
    With `lead_ins`, those give the rows before the first change.
    """
    remarked = stream.startup.remarked(stream, changes.before) if stream.startup else None
    reader = TrailReader(conn, changes, stream, since_row, anew_from, remarked, in_full)
    reach = longest + 1
    spans = changes.spans_with_startup(stream)
    if anew_from is not None:
        spans = [(start, min(end, anew_from - 1)) for start, end in spans if start < anew_from]
        spans.append((anew_from, changes.now.newest))
    pieces: list[Ints] = []
    covered: int | None = None
    for start, end in [*spans, (UNLIMITED, None)]:
        if covered is None and lead_ins:
            pieces.append(lead_ins.read(reader, start, reach))
        elif covered is None:
            pieces.append(reader.near(-UNLIMITED, start - 1, reach, backward=True).table)
        else:
            lead_in = reader.near(covered + 1, start - 1, 2 * reach, backward=True)
            if not lead_in.whole:
                pieces.append(reader.near(covered + 1, start - 1, reach, backward=False).table)
                pieces.append(np.array([[0, 0, reach, 0, 0, 0, 0, 1]]))
            pieces.append(lead_in.table)
        if end is not None:
            pieces.append(reader.read(start, end, UNLIMITED, backward=False).table)
        covered = end
    if lead_ins and spans and sum(int(piece[:, ITEMS].sum()) for piece in pieces[1:]) > _LARGE_FILE:
        lead_ins.catch_up(reader, spans[-1][1], reach)
    table = np.concatenate(pieces)
    rows = stream.reasons.counted(Rows(*table.T[:6])) if stream.reasons else Rows(*table.T[:6])
    return Trail(rows, fresh=table[:, 6] == 1, runs=table[:, 7] == 1)


class Found(NamedTuple):
    table: Ints
    whole: bool  # the period has no more rows
    skipped: bool = False  # some rows were history, or older than the monitor's watch
    skipped_amid: bool = False  # and not all of those were older than the others


@dataclass(frozen=True)
class TrailReader:
    """Reads rows as (id, at, inspected, defects, flags, part, fresh, run).

    A good single item travels as one character, and a run of them becomes one row. That is what
    keeps a threshold of a few ppm, whose stretches span millions of items, affordable.
    """

    conn: Connection
    changes: Changes
    stream: Stream
    since_row: int
    anew_from: int | None
    remarked: Rows | None  # with `startup`: the rows whose mark has changed since the last look
    in_full: bool

    def settled(self) -> "TrailReader":
        """The reader of a later look, to which nothing is new."""
        now, remarked = self.changes.now, self.remarked and self.remarked[:0]
        return replace(self, changes=Changes(now, now, []), anew_from=None, remarked=remarked)

    def near(self, start: int, end: int, items: int, backward: bool) -> Found:
        """At least `items` items from one end of a period."""
        limit = min(items, FEWEST_ROWS)
        while True:
            found = self.read(start, end, limit, backward)
            so_far = int(found.table[:, ITEMS].sum())
            if found.whole or so_far >= items or limit == items:
                return found
            limit = min(items, max(2 * limit, limit * items // max(so_far, 1) + 1))

    def read(self, start: int, end: int, limit: int, backward: bool) -> Found:
        now, before = self.changes.now, self.changes.before
        if start > min(end, now.newest):
            return Found(np.empty((0, WIDTH), np.int64), True)
        counts = now.counts()
        was_judged = before.counts()
        where = f"i.at >= {start} AND i.at <= {min(end, now.newest)} AND {self.stream.admits()}"
        if self.remarked is not None:
            marked = startup_rows(self.conn, self.stream, f"{where} AND {counts}", limit, backward).id
            counts = f"({counts} AND NOT {one_of(marked)})"
            was_judged = f"({was_judged} AND NOT {one_of(np.setxor1d(marked, self.remarked.id))})"
        if self.anew_from is not None:
            was_judged = f"(i.at < {self.anew_from:d} AND {was_judged})"
        fresh = f"CASE WHEN {was_judged} THEN 0 ELSE 1 END"
        good_item = f"i.defects = 0 AND i.inspected = 1 AND (i.flags & {Flag.UNORDERED:d}) = 0"
        # Skipped rows count toward the query's LIMIT too, or it would scan a long history to its start.
        code = (
            f"CASE WHEN i.id <= {self.since_row} OR (i.flags & {Flag.HISTORY:d}) <> 0 THEN '{_SKIPPED}' "
            f"WHEN NOT {counts} THEN '|' || i.id || ' ' || i.at || ' 0 0 ' || i.flags || ' 0 1 0|' "
            f"WHEN {'1 = 0' if self.in_full else good_item} "
            f"THEN CASE WHEN {was_judged} THEN '.' ELSE '+' END "
            "ELSE '|' || i.id || ' ' || i.at || ' ' || i.inspected || ' ' || i.defects || ' ' || i.flags "
            f"|| ' 0 ' || {fresh} || ' 0|' END AS code"
        )
        where += f" AND ({counts} OR {was_judged})"
        inner = ordered(self.stream, f"i.at, i.id, {code}", where, limit, backward)
        query = f"SELECT {joined(self.conn, 'code', '')}, count(*) FROM ({inner}) w"
        text, seen = self.conn.exec_driver_sql(query).one()
        text = text or ""
        amid = _SKIPPED in (text.rstrip(_SKIPPED) if backward else text.lstrip(_SKIPPED))
        pieces = text.replace(_SKIPPED, "").split("|")
        table = np.zeros((len(pieces), 8), np.int64)
        table[1::2] = numbers(" ".join(pieces[1::2])).reshape(-1, 8)
        table[::2, 2] = [len(run) for run in pieces[::2]]
        table[::2, 6] = ["+" in run for run in pieces[::2]]
        table[::2, 7] = 1
        table = table[(table[:, 7] == 0) | (table[:, 2] > 0)]
        return Found(table[::-1] if backward else table, seen < limit, _SKIPPED in text, amid)
