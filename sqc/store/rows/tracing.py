"""Rows in full, for people: the parts to hold, the reasons for defects, and the lines they came from."""

from collections.abc import Generator, Iterator
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Result, select

from sqc.model import Flag, Item, Origin, Restart, from_micros, name_key, to_micros
from sqc.store.db import tables as t
from sqc.store.rows import details
from sqc.store.rows.snapshots import Snapshot, Stream, made_after
from sqc.store.rows.windows import counted, defects_column, ordered, startup_rows, without_startup

Position = tuple[datetime, int]  # a time and a row: a place in production order


class Evidence(NamedTuple):
    """The rows that a stop rests on: from `start` to `end`, and stored by `last_row`."""

    start: Position
    end: Position
    last_row: int
    whole_first_day: bool  # rows with only a date show no order, so all of the first row's day are held

    def includes(self) -> str:
        return f"({from_on(self.start)} AND {_to(self.end)} AND i.id + 0 <= {self.last_row:d})"


def to_hold(evidence: Evidence, release: Restart | None) -> str:
    """An SQL condition: the row is of the evidence, or is later and was not made after the release."""
    at, row = to_micros(evidence.start[0]), evidence.start[1]
    same_day = f" OR (i.flags & {Flag.DATE_ONLY:d}) <> 0" * evidence.whole_first_day
    begun = f"i.at >= {at} AND (i.at > {at} OR i.id + 0 >= {row:d}{same_day})"
    before_release = "1 = 1" if release is None else f"{evidence.includes()} OR NOT {made_after(release)}"
    return f"({begun} AND ({before_release}))"


def items(
    conn: Connection,
    snapshot: Snapshot,
    stream: Stream,
    evidence: Evidence,
    release: Restart | None,
    until: int,
) -> Generator[Item, None, None]:
    """The evidence, and every later row that was not made after the release. Retests are included."""
    where = f"{to_hold(evidence, release)} AND i.at <= {until} AND {snapshot.stands()}"
    columns = f"i.*, CASE WHEN {snapshot.retest()} THEN 1 ELSE 0 END AS retest"

    @cache
    def file_name(number: int) -> str:
        return str(conn.scalar(select(t.imports.c.name).where(t.imports.c.id == number)))

    query = ordered(stream, columns, where)
    with conn.exec_driver_sql(query, execution_options={"yield_per": 2000}) as rows:
        for row, kept in _with_details(conn, rows, snapshot):
            yield Item(
                row=row.id,
                machine=stream.key.machine,
                part=stream.part_names.get(row.part_id),
                time=from_micros(row.at),
                id=row.key,
                serial=row.serial,
                lot=row.lot,
                inspected=row.inspected,
                defects=row.defects,
                reason=row.reason,
                retest=bool(row.retest),
                late=release is not None and row.id > release.row,
                file=file_name(row.import_id),
                line=row.line,
                **kept,
            )


def _with_details(
    conn: Connection, rows: Result[Any], snapshot: Snapshot
) -> Iterator[tuple[Any, dict[str, Any]]]:
    for page in rows.partitions(2000):
        found = details.read(conn, np.array([row.id for row in page], np.int64), snapshot.entry)
        yield from ((row, found.of_row(n) if found else {}) for n, row in enumerate(page))


def made_by(conn: Connection, snapshot: Snapshot, stream: Stream, evidence: Evidence) -> datetime | None:
    """The first time by which each row of the evidence was past its own time, or had arrived.

    Arrival settles it for a row that a wrong clock stamped ahead.
    """
    inner = ordered(stream, "i.at, i.id, i.import_id", f"{evidence.includes()} AND {snapshot.stands()}")
    at = conn.exec_driver_sql(
        "SELECT max(CASE WHEN w.at < f.at THEN w.at + 1 ELSE f.at END) "
        f"FROM ({inner}) w JOIN imports f ON f.id = w.import_id"
    ).scalar()
    return None if at is None else from_micros(at)


def reasons(
    conn: Connection, snapshot: Snapshot, stream: Stream, start: Position
) -> list[tuple[str | None, int]]:
    """Defects from `start` by reason, the commonest first. None stands for those with no reason.

    A defect type is a reason. A row's own reason goes to the defects that its types leave over.
    A stream with `reasons` has only those.
    """
    where = f"{from_on(start)} AND i.defects > 0 AND {counted(snapshot, stream)}"
    inner = ordered(
        stream, "i.at, i.id, i.inspected, i.defects, i.reason", without_startup(conn, stream, where)
    )
    if block := details.last_block(conn, snapshot.entry):
        types = f"row_defects d WHERE d.row_id = w.id AND d.block + 0 <= {block:d}"
        # A single item can fail in several ways, so its own reason counts beside its types.
        named = f"EXISTS (SELECT 1 FROM {types} AND lower(d.name) = lower(w.reason))"
        own_too = f"w.inspected = 1 AND w.reason IS NOT NULL AND NOT {named}"
        rest = f"w.defects - (SELECT coalesce(sum(d.defects), 0) FROM {types})"
        inner = (
            f"SELECT reason, CASE WHEN {own_too} AND {rest} <= 0 THEN 1 ELSE {rest} END AS defects "
            f"FROM ({inner}) w UNION ALL SELECT d.name, d.defects FROM ({inner}) w CROSS JOIN {types}"
        )
    found = conn.exec_driver_sql(
        f"SELECT reason, sum(defects) FROM ({inner}) w WHERE defects > 0 GROUP BY reason"
    )
    spelling: dict[str | None, str | None] = {}
    totals: dict[str | None, int] = {}
    for reason, defects in sorted(found, key=lambda row: (-row[1], row[0] or "")):
        if stream.reasons and not stream.reasons.lists(reason):
            continue
        name = spelling.setdefault(reason and reason.casefold(), reason)
        totals[name] = totals.get(name, 0) + int(defects)
    return sorted(totals.items(), key=lambda pair: -pair[1])


def lots(conn: Connection, snapshot: Snapshot, stream: Stream) -> list[str]:
    """The names of the counted rows' lots, the earliest first. Spellings of one name are one."""
    inner = ordered(stream, "i.at, i.id, i.lot", f"i.lot IS NOT NULL AND {counted(snapshot, stream)}")
    names: dict[str, str] = {}
    for (lot,) in conn.exec_driver_sql(f"SELECT lot FROM ({inner}) w GROUP BY lot ORDER BY min(at), min(id)"):
        names.setdefault(name_key(lot), lot)
    return list(names.values())


def origins(
    conn: Connection,
    snapshot: Snapshot,
    stream: Stream,
    start: Position,
    end: Position,
    live_after: int | None = None,
) -> list[Origin]:
    """The files and lines behind the counted rows from `start` to `end`, both included.

    With `live_after`, only the rows that the sequential rule judges: after that row, and not history.
    """
    where = f"{from_on(start)} AND {_to(end)} AND {snapshot.counts()} AND {stream.admits()}"
    if live_after is not None:
        where += f" AND i.id + 0 > {live_after:d} AND (i.flags & {Flag.HISTORY:d}) = 0"
    where = without_startup(conn, stream, where)
    inner = ordered(
        stream, f"i.at, i.id, i.import_id, i.line, i.inspected, {defects_column(stream, where)}", where
    )
    found = conn.exec_driver_sql(
        "SELECT w.import_id, f.name AS file, f.sha256, min(line) AS first_line, max(line) AS last_line, "
        "count(*) AS rows, sum(inspected) AS inspected, sum(defects) AS defects "
        f"FROM ({inner}) w JOIN imports f ON f.id = w.import_id "
        "GROUP BY w.import_id, f.name, f.sha256 ORDER BY w.import_id"
    )
    return [Origin(**row) for row in found.mappings()]


def startup_totals(conn: Connection, snapshot: Snapshot, stream: Stream, start: Position) -> tuple[int, int]:
    """The start-up items from `start` on, and their defects."""
    rows = startup_rows(conn, stream, f"{from_on(start)} AND {counted(snapshot, stream)}")
    return int(rows.inspected.sum()), int(rows.defects.sum())


def from_on(start: Position) -> str:
    """An SQL condition: the row is at this place or later."""
    at = to_micros(start[0])
    return f"i.at >= {at} AND (i.at, i.id) >= ({at}, {start[1]:d})"


def _to(end: Position) -> str:
    at = to_micros(end[0])
    return f"i.at <= {at} AND (i.at, i.id) <= ({at}, {end[1]:d})"


def imports_of(conn: Connection, rows: list[int]) -> dict[int, int]:
    """The import that stored each of a few rows."""
    query = select(t.inspections.c.id, t.inspections.c.import_id).where(t.inspections.c.id.in_(rows))
    return {row.id: row.import_id for row in conn.execute(query)}
