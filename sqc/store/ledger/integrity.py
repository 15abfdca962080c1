"""Checking the whole record against the ledger, in one pass and in flat memory."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Select, Table, exc, exists, func, select

from sqc.model import Finding, Verification, place
from sqc.store.alerts.alerts import FINISHED, Topic
from sqc.store.db import failures, staging
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.db.direct import driver
from sqc.store.imports import files
from sqc.store.ledger import ledger, machine_names
from sqc.store.ledger.detail_checks import DetailCheck
from sqc.store.rows import blocks


class Tampered(Exception):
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
        if not failures.is_undecodable(error):
            raise
    # SQLite has let in text that is not UTF-8. Reading leniently is slower, but finds the record.
    raw = driver(conn)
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
    check = Check(conn)
    problem = None
    try:
        with ExitStack() as cursors:
            check.chain(cursors, head)
        check.unaccounted_rows()
        check.current_state()
    except Tampered as found:
        problem = found.finding
    return Verification(
        ok=problem is None, entries=check.entries, rows=check.rows, head=check.link, problem=problem
    )


class Cursor:
    """A covered table's rows, in the order of their entries: all, or those given."""

    def __init__(
        self, conn: Connection, table: Table, cursors: ExitStack, entries: Sequence[int] | None = None
    ) -> None:
        self.table = table
        query = select(table).order_by(table.c.entry, *table.primary_key)
        query = query if entries is None else query.where(table.c.entry.in_(entries))
        rows: Any = ledger.stream(conn, query, 20 if table in (t.seals, t.rejections) else 500)
        self._rows = cursors.enter_context(closing(rows))
        self.next = next(self._rows, None)

    def take(self, entry: int) -> Iterator[dict[str, Any]]:
        while self.next is not None and self.next.entry == entry:
            yield self.next._asdict()
            self.next = next(self._rows, None)

    def name(self, row: dict[str, Any]) -> str:
        return "/".join(str(row[column.name]) for column in self.table.primary_key)


class Check:
    def __init__(self, conn: Connection) -> None:
        self.conn = conn
        self.entries = 0
        self.rows = 0
        self.link = ledger.GENESIS
        self._details = DetailCheck(conn)

    def chain(self, cursors: ExitStack, head: str | None) -> None:
        tables = [Cursor(self.conn, table, cursors) for table in t.COVERED]
        links: Any = ledger.stream(self.conn, select(t.ledger).order_by(t.ledger.c.entry))
        head_seen = head is None
        for row in cursors.enter_context(closing(links)):
            if row.entry > self.entries + 1:
                raise Tampered(t.ledger, f"entry {self.entries + 1}", self.entries + 1, "was removed")
            stored = self.linked(self.link, row)
            self.records(tables, row)
            self.entries, self.link = row.entry, stored
            head_seen = head_seen or stored.startswith(head or "")
        for cursor in tables:
            self._no_stray(cursor, None)
        if head is not None and not (head_seen or self.link.startswith(head)):
            what = "is not in the chain: its end was cut off, it was rebuilt, or this is another database"
            if not head.strip("0"):
                what = "is that of an empty record, and proves nothing. Use a later one"
            raise Tampered(t.ledger, f"head {head}", None, what)

    @staticmethod
    def linked(previous: str, entry: Any) -> str:
        """An entry's hash, which must follow from its fields and the hash before it."""
        fields = entry._asdict()
        stored: str = fields.pop("hash")
        if ledger.chained(previous, fields) != stored:
            raise Tampered(t.ledger, f"entry {entry.entry}", entry.entry, "was changed or inserted")
        return stored

    def records(self, tables: Sequence[Cursor], entry: Any) -> None:
        covers = json.loads(entry.covers)
        for cursor in tables:
            name = cursor.table.name
            if name in covers or (cursor.next is not None and cursor.next.entry == entry.entry):
                self._covered(cursor, entry, covers.get(name))

    def _no_stray(self, cursor: Cursor, entry: int | None) -> None:
        stray = cursor.next
        if stray is not None and (entry is None or not isinstance(stray.entry, int) or stray.entry < entry):
            what = "was inserted or changed, or its ledger entry was removed"
            raise Tampered(cursor.table, cursor.name(stray._asdict()), stray.entry, what)

    def _covered(self, cursor: Cursor, entry: Any, expected: str | None) -> None:
        self._no_stray(cursor, entry.entry)
        digest = hashlib.sha256()
        names: list[str] = []
        sealed = []
        for row in cursor.take(entry.entry):
            digest.update(ledger.canonical(row))
            names[1:] = [cursor.name(row)]
            if cursor.table in (t.seals, t.files, t.detail_seals):
                sealed.append(row)
        if not names:
            record = f"record of {entry.kind} {entry.note[:200]}"
            raise Tampered(cursor.table, record, entry.entry, "was removed")
        if digest.hexdigest() != expected:
            what = "was changed" if len(names) == 1 else "has a row changed, removed or inserted"
            what = what if expected else "was inserted"
            raise Tampered(cursor.table, " to ".join(names), entry.entry, what)
        for row in sealed:
            self.contents(cursor.table, row, entry)

    def contents(self, table: Table, row: dict[str, Any], entry: Any) -> None:
        """Check the inspections, the bytes or the details that a row holds a digest of."""
        if table is t.seals:
            self.none_between(self.rows, row["first_row"])
            self.inspections(row)
            self.rows = row["last_row"]
        elif table is t.files:
            self._chunks(row)
        elif difference := self._details.block(row):
            raise Tampered(*difference)

    def _chunks(self, file: dict[str, Any]) -> None:
        digest = hashlib.sha256()
        own = t.chunks.c.sha256 == file["sha256"]
        numbers = select(t.chunks.c.number).where(own).order_by(t.chunks.c.number)
        for number in self.conn.scalars(numbers).all():
            data = self.conn.scalar(select(t.chunks.c.data).where(own, t.chunks.c.number == number))
            digest.update(files.chunk_mark(number, data if isinstance(data, bytes) else b""))
        if digest.hexdigest() != file["chunks_digest"]:
            what = "were changed, removed or inserted"
            raise Tampered(t.chunks, f"of file {file['sha256']}", file["entry"], what)

    def inspections(self, seal: dict[str, Any]) -> tuple[int, ...]:
        """Check the rows of a seal, and return their times."""
        first, last, entry = seal["first_row"], seal["last_row"], seal["entry"]
        version = blocks.seal_version(seal["digest"])
        names = dict.fromkeys(name for known in blocks.SEAL_VERSIONS for name in known.numbers + known.texts)
        query = f"SELECT id, {', '.join(names)} FROM inspections WHERE id BETWEEN {first:d} AND {last:d}"
        rows = self.conn.exec_driver_sql(f"{query} ORDER BY id").all()
        if len(rows) <= last - first:
            gone = next((first + n for n, row in enumerate(rows) if row.id != first + n), first + len(rows))
            raise Tampered(t.inspections, f"row {gone}", entry, "was removed")
        columns = dict(zip(("id", *names), zip(*rows, strict=True), strict=True))
        if (changed := _changed_rows(columns, version, seal)) is None:
            return columns["at"]
        which = f"a row from {first} to {last}"
        if changed:
            row, name = rows[min(changed)], self.conn.scalar(select(t.imports.c.name).filter_by(entry=entry))
            line = f", {place(row.line, str(name))}" if isinstance(row.line, int) else ""
            which = f"row {row.id} ({name}{line})"
        raise Tampered(t.inspections, which, entry, "was changed")

    def none_between(self, after: int, before: int | None) -> None:
        ids = t.inspections.c.id
        query = select(ids).order_by(ids).limit(1)
        query = query.where(ids > after) if after else query
        if before is None and (staged := staging.staged(self.conn)):
            before = staged.first_row
        if before is None or not after or before > after + 1:
            stray = self.conn.scalar(query if before is None else query.where(ids < before))
            if stray is not None:
                raise Tampered(t.inspections, f"row {stray}", None, "was inserted")

    def unaccounted_rows(self) -> None:
        """Rows and bytes that no entry accounts for."""
        self.none_between(self.rows, None)
        orphan = select(t.chunks.c.sha256).where(~exists().where(t.files.c.sha256 == t.chunks.c.sha256))
        if (staged := staging.staged(self.conn)) and staged.sha256:
            orphan = orphan.where(t.chunks.c.sha256 != staged.sha256)
        if (stray := self.conn.scalar(orphan.limit(1))) is not None:
            raise Tampered(t.chunks, f"of file {stray}", None, "were inserted")
        if difference := self._details.strays():
            raise Tampered(*difference)

    def current_state(self) -> None:
        """Check the tables that follow from the record: a removed row could lift a stop or lose a message."""
        finished = exists().where(t.steps.c.alert_id == t.alerts.c.id, t.steps.c.state.in_(FINISHED))
        expected = {row.id: Topic.of(row).key for row in self.conn.execute(select(t.alerts).where(~finished))}
        _equal(t.open_alerts, expected, dict(self.conn.execute(select(t.open_alerts)).all()))
        # `next_at` is not in the record. Any integer will do, since none delays a message beyond the backoff.
        queued = {
            row.message_id: (row.channel, row.queued_at, row.attempts, _text(row.error), type(row.next_at))
            for row in self.conn.execute(select(t.outbox))
        }
        _equal(t.outbox, {row[0]: (*row[1:], int) for row in self.conn.execute(_undelivered())}, queued)
        _equal(t.machine_names, machine_names.expected(self.conn), machine_names.stored(self.conn))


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
            raise Tampered(table, key, None, f"was {what}")


def _changed_rows(
    columns: dict[str, Any], version: blocks.SealVersion, seal: dict[str, Any]
) -> list[int] | None:
    """None if the rows match their seal, or else the indexes of those that are seen to differ."""
    # SQLite lets in values of any type. A column that came after this version of the seal must be null.
    types: dict[str, set[type]] = {name: {NoneType} for name in columns}
    types.update({name: {int} for name in ("id", *version.numbers)})
    types.update({name: {str, NoneType} for name in version.texts})
    if wrong := [name for name, column in columns.items() if not set(map(type, column)) <= types[name]]:
        return [
            n for name in wrong for n, value in enumerate(columns[name]) if type(value) not in types[name]
        ]
    numbers = {name: np.array(columns[name], np.int64) for name in version.numbers}
    filled = (name for name in version.texts if columns[name].count(None) < len(columns[name]))
    texts = {name: pa.array(columns[name], pa.string()) for name in filled}
    again = version.seal(blocks.Block(numbers, texts), seal["first_row"])
    if again["digest"] == seal["digest"]:
        return None
    return list(np.flatnonzero(np.frombuffer(again["prints"], "<u2") != np.frombuffer(seal["prints"], "<u2")))
