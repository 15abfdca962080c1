"""Checking the whole record against the ledger, in one pass and in flat memory."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Select, Table, exc, exists, func, select

from sqc.model import Finding, Verification, place
from sqc.store.alerts.alerts import FINISHED, Topic
from sqc.store.db import tables as t
from sqc.store.db.database import is_sqlite, storable
from sqc.store.imports import files
from sqc.store.ledger import ledger
from sqc.store.rows import blocks


class _Found(Exception):
    def __init__(self, table: Table, record: object, entry: object, what: str) -> None:
        number = entry if isinstance(entry, int) else None
        message = f"{table.name} {record} {what}" + (f" (ledger entry {number})." if number else ".")
        self.finding = Finding(table=table.name, record=str(record), entry=number, message=message)


def verify(conn: Connection, head: str | None = None) -> Verification:
    """Find the first record that was changed, removed or inserted.

    `head` is a hash, or its beginning, that was once the chain's head and so must still be in it.
    """
    try:
        return _verify(conn, head)
    except exc.OperationalError as error:
        if not is_sqlite(conn) or "decode" not in str(error.orig):
            raise
    # SQLite has let in text that is not UTF-8. Reading leniently is slower, but finds the record.
    raw: Any = conn.connection.driver_connection
    raw.text_factory = _text_or_bytes
    try:
        return _verify(conn, head)
    finally:
        raw.text_factory = str


def _text_or_bytes(data: bytes) -> str | bytes:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


def _verify(conn: Connection, head: str | None) -> Verification:
    check = _Check(conn)
    problem = None
    try:
        with ExitStack() as cursors:
            check.chain(cursors, head)
        check.nothing_else()
        check.work_in_hand()
    except _Found as found:
        problem = found.finding
    return Verification(
        ok=problem is None, entries=check.entries, rows=check.rows, head=check.link, problem=problem
    )


class _Cursor:
    """A covered table's rows, in the order of their entries."""

    def __init__(self, conn: Connection, table: Table, cursors: ExitStack) -> None:
        self.table = table
        query = select(table).order_by(table.c.entry, *table.primary_key)
        rows: Any = ledger.stream(conn, query, 20 if table in (t.seals, t.rejections) else 500)
        self._rows = cursors.enter_context(closing(rows))
        self.next = next(self._rows, None)

    def take(self, entry: int) -> Iterator[dict[str, Any]]:
        while self.next is not None and self.next.entry == entry:
            yield self.next._asdict()
            self.next = next(self._rows, None)

    def name(self, row: dict[str, Any]) -> str:
        return "/".join(str(row[column.name]) for column in self.table.primary_key)


class _Check:
    def __init__(self, conn: Connection) -> None:
        self.conn = conn
        self.entries = 0
        self.rows = 0
        self.link = ledger.GENESIS

    def chain(self, cursors: ExitStack, head: str | None) -> None:
        tables = {table.name: _Cursor(self.conn, table, cursors) for table in t.COVERED}
        links: Any = ledger.stream(self.conn, select(t.ledger).order_by(t.ledger.c.entry))
        head_seen = head is None
        for row in cursors.enter_context(closing(links)):
            fields = row._asdict()
            stored = fields.pop("hash")
            if row.entry > self.entries + 1:
                raise _Found(t.ledger, f"entry {self.entries + 1}", self.entries + 1, "was removed")
            if ledger.chained(self.link, fields) != stored:
                raise _Found(t.ledger, f"entry {row.entry}", row.entry, "was changed or inserted")
            covers = json.loads(row.covers)
            for name, cursor in tables.items():
                if name in covers or (cursor.next is not None and cursor.next.entry == row.entry):
                    self._covered(cursor, row, covers.get(name))
            self.entries, self.link = row.entry, stored
            head_seen = head_seen or stored.startswith(head)
        for cursor in tables.values():
            self._no_stray(cursor, None)
        if head is not None and not (head_seen or self.link.startswith(head)):
            what = "is not in the chain: its end was cut off, it was rebuilt, or this is another database"
            if not head.strip("0"):
                what = "is that of an empty record, and proves nothing. Use a later one"
            raise _Found(t.ledger, f"head {head}", None, what)

    def _no_stray(self, cursor: _Cursor, entry: int | None) -> None:
        stray = cursor.next
        if stray is not None and (entry is None or not isinstance(stray.entry, int) or stray.entry < entry):
            what = "was inserted or changed, or its ledger entry was removed"
            raise _Found(cursor.table, cursor.name(stray._asdict()), stray.entry, what)

    def _covered(self, cursor: _Cursor, entry: Any, expected: str | None) -> None:
        self._no_stray(cursor, entry.entry)
        digest = hashlib.sha256()
        names: list[str] = []
        sealed = []
        for row in cursor.take(entry.entry):
            digest.update(ledger.canonical(row))
            names[1:] = [cursor.name(row)]
            if cursor.table is t.seals or cursor.table is t.files:
                sealed.append(row)
        if not names:
            raise _Found(
                cursor.table, f"record of {entry.kind} {entry.note[:200]}", entry.entry, "was removed"
            )
        if digest.hexdigest() != expected:
            what = "was changed" if len(names) == 1 else "has a row changed, removed or inserted"
            raise _Found(cursor.table, " to ".join(names), entry.entry, what if expected else "was inserted")
        for row in sealed:
            (self._inspections if cursor.table is t.seals else self._chunks)(row)

    def _chunks(self, file: dict[str, Any]) -> None:
        digest = hashlib.sha256()
        own = t.chunks.c.sha256 == file["sha256"]
        for number in self.conn.scalars(
            select(t.chunks.c.number).where(own).order_by(t.chunks.c.number)
        ).all():
            data = self.conn.scalar(select(t.chunks.c.data).where(own, t.chunks.c.number == number))
            digest.update(files.chunk_mark(number, data if isinstance(data, bytes) else b""))
        if digest.hexdigest() != file["chunks_digest"]:
            raise _Found(
                t.chunks, f"of file {file['sha256']}", file["entry"], "were changed, removed or inserted"
            )

    def _inspections(self, seal: dict[str, Any]) -> None:
        first, last, entry = seal["first_row"], seal["last_row"], seal["entry"]
        self._none_between(self.rows, first)
        names = ", ".join(("id", *blocks.NUMBERS, *blocks.TEXTS))
        query = f"SELECT {names} FROM inspections WHERE id BETWEEN {first:d} AND {last:d} ORDER BY id"
        rows = list(self.conn.exec_driver_sql(query).all())
        if len(rows) <= last - first:
            gone = next((first + n for n, row in enumerate(rows) if row[0] != first + n), first + len(rows))
            raise _Found(t.inspections, f"row {gone}", entry, "was removed")
        block = _block(rows)
        again = block and blocks.seal(block, first)
        if not again or again["digest"] != seal["digest"]:
            raise _Found(t.inspections, self._culprit(rows, seal, again or None), entry, "was changed")
        self.rows = last

    def _culprit(self, rows: list[Any], seal: dict[str, Any], again: dict[str, Any] | None) -> str:
        if again is None:
            changed = [n for n, row in enumerate(rows) if not _well_typed(row)]
        else:
            changed = np.flatnonzero(
                np.frombuffer(again["prints"], "<u2") != np.frombuffer(seal["prints"], "<u2")
            ).tolist()
        if not changed:
            return f"a row from {seal['first_row']} to {seal['last_row']}"
        row, line = rows[changed[0]][0], rows[changed[0]][1 + blocks.NUMBERS.index("line")]
        name = self.conn.scalar(select(t.imports.c.name).filter_by(entry=seal["entry"]))
        return f"row {row} ({name}, {place(line)})" if isinstance(line, int) else f"row {row} ({name})"

    def _none_between(self, after: int, before: int | None) -> None:
        ids = t.inspections.c.id
        query = select(ids).order_by(ids).limit(1)
        query = query.where(ids > after) if after else query
        if before is None or not after or before > after + 1:
            stray = self.conn.scalar(query if before is None else query.where(ids < before))
            if stray is not None:
                raise _Found(t.inspections, f"row {stray}", None, "was inserted")

    def nothing_else(self) -> None:
        """Rows and bytes that no entry accounts for."""
        self._none_between(self.rows, None)
        orphan = select(t.chunks.c.sha256).where(~exists().where(t.files.c.sha256 == t.chunks.c.sha256))
        if (stray := self.conn.scalar(orphan.limit(1))) is not None:
            raise _Found(t.chunks, f"of file {stray}", None, "were inserted")

    def work_in_hand(self) -> None:
        """Removing a row from these two tables would lift a stop or lose a message."""
        finished = exists().where(t.steps.c.alert_id == t.alerts.c.id, t.steps.c.state.in_(FINISHED))
        expected = {row.id: Topic.of(row).key for row in self.conn.execute(select(t.alerts).where(~finished))}
        _equal(t.open_alerts, expected, dict(self.conn.execute(select(t.open_alerts)).all()))
        # The time of the next attempt is not in the record. No value of it delays one beyond the backoff.
        queued = {
            row.message_id: (row.channel, row.queued_at, row.attempts, _text(row.error), type(row.next_at))
            for row in self.conn.execute(select(t.outbox))
        }
        _equal(t.outbox, {row[0]: (*row[1:], int) for row in self.conn.execute(_undelivered())}, queued)


def _undelivered() -> Select[*tuple[Any, ...]]:
    """What the outbox should hold: each message's channel, its time, its attempts and its last error."""
    own = t.attempts.c.message_id == t.messages.c.id
    attempts = select(func.count()).where(own).scalar_subquery()
    error = select(t.attempts.c.error).where(own).order_by(t.attempts.c.id.desc()).limit(1).scalar_subquery()
    query = select(t.messages.c.id, t.messages.c.channel, t.ledger.c.at, attempts, error)
    query = query.join_from(t.messages, t.ledger, t.ledger.c.entry == t.messages.c.entry)
    return query.where(~exists().where(own, t.attempts.c.final == 1))


def _text(value: object) -> object:
    return storable(value) if isinstance(value, str) else value


def _equal(table: Table, expected: Mapping[int, object], found: Mapping[int, object]) -> None:
    for key in sorted(expected.keys() | found.keys()):
        if expected.get(key) != found.get(key):
            what = "removed" if key not in found else "inserted" if key not in expected else "changed"
            raise _Found(table, key, None, f"was {what}")


def _well_typed(row: Any) -> bool:
    numbers, texts = row[: 1 + len(blocks.NUMBERS)], row[1 + len(blocks.NUMBERS) :]
    return all(type(n) is int for n in numbers) and all(text is None or type(text) is str for text in texts)


def _block(rows: list[Any]) -> blocks.Block | None:
    """The rows as columns, or None if SQLite has let in a value of the wrong type."""
    _, *columns = zip(*rows, strict=True)
    numbers = dict(zip(blocks.NUMBERS, columns, strict=False))
    texts = dict(zip(blocks.TEXTS, columns[len(numbers) :], strict=True))
    if any(set(map(type, column)) != {int} for column in numbers.values()):
        return None
    if any(not set(map(type, column)) <= {str, type(None)} for column in texts.values()):
        return None
    return blocks.Block(
        {name: np.array(column, np.int64) for name, column in numbers.items()},
        {name: pa.array(c, pa.string()) for name, c in texts.items() if c.count(None) < len(c)},
    )
