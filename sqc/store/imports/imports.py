"""The record of each reading of a file, and of the machines and parts that it named."""

import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, Select, exists, select

from sqc.model import Actor, Import, Ints, Names, Problem, from_micros, name_key, to_micros
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.ledger import ledger
from sqc.store.rows.blocks import Seals

Ranges = list[tuple[int, int]]  # first and last, both included, in order
Spans = Ints  # the same as two columns, where there can be millions
NO_SPANS: Spans = np.empty((0, 2), np.int64)
_i = t.imports.c
_voided = exists().where(t.voided_imports.c.import_id == _i.id).label("voided")


@dataclass(frozen=True)
class EarlierImport:
    """An earlier import, with what a later reading of the same file needs of it."""

    id: int
    name: str
    origin: str
    modified: int | None
    sha256: str
    size: int
    reading: str
    refusal: str | None
    added: int
    duplicates: int
    excluded: int
    rejected: int
    family: int
    distinctive: bool
    voided: bool
    progress: bytes

    @property
    def bookmark(self) -> dict[str, Any] | None:
        bookmark: dict[str, Any] | None = json.loads(zlib.decompress(self.progress).partition(b"\0")[0])[
            "bookmark"
        ]
        return bookmark

    @property
    def taken(self) -> Spans:
        """The lines that were stored or found to be duplicates."""
        head, mark, steps = zlib.decompress(self.progress).partition(b"\0")
        if not mark:  # the JSON may list them itself
            return np.array(json.loads(head)["taken"], np.int64).reshape(-1, 2)
        return np.cumsum(np.frombuffer(steps, "<i8"), dtype=np.int64).reshape(-1, 2)


class Catalogue:
    """The ids of one source's machines and parts. New ones wait here for the import's ledger entry."""

    def __init__(self, conn: Connection, source: str) -> None:
        self._source = source
        own = conn.execute(select(t.machines).filter_by(source=source)).all()
        self._machines: dict[str, int] = {row.key: row.id for row in own}
        self.names: dict[int, str] = {row.id: row.name for row in own}
        parts = conn.execute(select(t.parts).where(t.parts.c.machine_id.in_(self.names)))
        self._parts: dict[tuple[int, str | None], int] = {(p.machine_id, p.key): p.id for p in parts}
        self._first_machine, self._first_part = (
            ledger.next_id(conn, t.machines),
            ledger.next_id(conn, t.parts),
        )
        self.new_machines: list[dict[str, Any]] = []
        self.new_parts: list[dict[str, Any]] = []

    def ids(self, machines: Names, parts: Names | None) -> tuple[Ints, Ints]:
        """Each row's machine id and part id. Names are registered in the order of their first rows."""
        machine_of = np.zeros(len(machines.values), np.int64)
        for code in _in_order(machines.codes, len(machines.values)):
            machine_of[code] = self._machine(machines.values[code])
            if parts is None:
                self._part(int(machine_of[code]), None)
        machine_ids = machine_of[machines.codes]
        if parts is None:
            return machine_ids, np.zeros(len(machine_ids), np.int64)
        names = ["", *parts.values]
        pairs, codes = np.unique(machine_ids * len(names) + parts.codes + 1, return_inverse=True)
        part_of = np.zeros(len(pairs), np.int64)
        for code in _in_order(codes, len(pairs)):
            machine, name = divmod(int(pairs[code]), len(names))
            part_of[code] = self._part(machine, names[name])
        return machine_ids, part_of[codes]

    def _machine(self, name: str) -> int:
        if (key := name_key(name)) not in self._machines:
            self._machines[key] = number = self._first_machine + len(self.new_machines)
            self.names[number] = name
            self.new_machines.append({"id": number, "source": self._source, "key": key, "name": name})
        return self._machines[key]

    def _part(self, machine: int, name: str | None) -> int:
        key = name and name_key(name)
        if (machine, key) not in self._parts:
            self._parts[machine, key] = number = self._first_part + len(self.new_parts)
            self.new_parts.append({"id": number, "machine_id": machine, "key": key, "name": name})
        return self._parts[machine, key]


def _in_order(codes: Ints, distinct: int) -> list[int]:
    first = np.full(distinct, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return [int(code) for code in np.argsort(first) if first[code] < len(codes)]


def next_id(conn: Connection) -> int:
    return ledger.next_id(conn, t.imports)


def next_row(conn: Connection) -> int:
    return ledger.next_id(conn, t.inspections)


def add(
    conn: Connection,
    at: datetime,
    actor: Actor,
    row: dict[str, Any],
    *,
    file: dict[str, Any] | None,
    catalogue: Catalogue | None = None,
    seals: Seals | None = None,
    holdings: Sequence[tuple[int, int]] = (),
    rejections: Sequence[bytes] = (),
    newest: int | None = None,
) -> None:
    """Enter an import in the ledger. The caller holds the imports lock and the ledger lock."""
    number = row["id"]
    before = conn.execute(select(_i.last_row, _i.newest).order_by(_i.id.desc()).limit(1)).first() or (0, None)
    so_far = {
        "last_row": seals.last_row if seals and seals.last_row else before[0],
        "newest": max((time for time in (newest, before[1]) if time is not None), default=None),
    }
    rows: dict[Any, Iterable[ledger.Values]] = {
        t.files: [file] if file else [],
        t.imports: [{**row, **so_far, "at": to_micros(at), "warnings": ledger.as_json(row["warnings"])}],
        t.machines: catalogue.new_machines if catalogue else [],
        t.parts: catalogue.new_parts if catalogue else [],
        t.seals: seals or [],
        t.holdings: ({"import_id": number, "first_row": a, "last_row": b} for a, b in holdings),
        t.rejections: ({"import_id": number, "page": n, "data": page} for n, page in enumerate(rejections)),
    }
    shown = ("source", "name", "sha256", "added", "duplicates", "excluded", "rejected", "refusal")
    ledger.append(conn, at, actor, "import", {"import": number, **{key: row[key] for key in shown}}, rows)


def progress(bookmark: dict[str, Any] | None, taken: Spans = NO_SPANS) -> bytes:
    """The bookmark as JSON, a NUL, and the steps from each edge of `taken` to the next."""
    packer = zlib.compressobj()
    head = packer.compress(ledger.as_json({"bookmark": bookmark}).encode() + b"\0")
    steps = np.diff(taken.ravel(), prepend=0).astype("<i8", copy=False)
    return head + packer.compress(steps.data) + packer.flush()


def rejection_page(problems: Sequence[Problem]) -> bytes:
    return _packed([(problem.line, problem.message) for problem in problems])


def problems(conn: Connection, number: int, name: str | None = None) -> Iterator[Problem]:
    """Every row that an import rejected, with those of the earlier part of a file that had grown."""
    chain = []
    link: int | None = ledger.bounded(number)
    while link is not None:
        query = select(_i.id, _i.name, _i.base, _i.resumed, _i.rejected).filter_by(id=link)
        if (row := conn.execute(query).first()) is None or not row.rejected:
            break
        chain.append(row)
        link = row.base if row.resumed else None
    for row in reversed(chain):
        pages = select(t.rejections.c.data).filter_by(import_id=row.id).order_by(t.rejections.c.page)
        for page in conn.scalars(pages).all():
            for line, message in _unpacked(page):
                yield Problem(file=name or chain[0].name, line=line, message=message)


def earlier(conn: Connection, source: str, limit: int = 20, **equal: Any) -> list[EarlierImport]:
    """The latest imports of a source with the given values (or one of a list of them), newest first."""
    for name, values in equal.items():
        if isinstance(values, list):  # no index has several values' rows by id, so ask for each in turn
            found = (earlier(conn, source, limit, **equal | {name: v}) for v in _stored(conn, name, values))
            return sorted((one for some in found for one in some), key=lambda one: -one.id)[:limit]
    query = select(*(_i[f.name] for f in fields(EarlierImport) if f.name != "voided"), _voided)
    query = query.where(*(_i[name] == value for name, value in equal.items()))
    rows = conn.execute(query.where(_i.source == source).order_by(_i.id.desc()).limit(limit))
    return [EarlierImport(**row) for row in rows.mappings()]


def _stored(conn: Connection, column: str, values: list[Any]) -> Iterator[Any]:
    """Those of the values that some import has."""
    left = set(values)
    query = select(_i[column]).limit(1)
    while left and (found := conn.scalar(query.where(_i[column].in_(sorted(left))))) is not None:
        left.remove(found)
        yield found


def ancestry(conn: Connection, number: int) -> list[int]:
    """An import, the one that it continues, and so on back."""
    family = select(_i.family).filter_by(id=number).scalar_subquery()
    bases = {row.id: row.base for row in conn.execute(select(_i.id, _i.base).where(_i.family == family))}
    line = [number]
    while (base := bases[line[-1]]) is not None:
        line.append(base)
    return line


def has_grown(conn: Connection, version: EarlierImport) -> bool:
    """Whether a longer version of this file is stored, and not voided."""
    copies = select(_i.id).filter_by(family=version.family, sha256=version.sha256)
    longer = select(_i.id).where(_i.family == version.family, _i.base.in_(copies), _i.size > version.size)
    return conn.scalar(longer.where(~_voided).limit(1)) is not None


def held(conn: Connection, numbers: Iterable[int]) -> Ranges:
    """The stored rows that these imports added or found again."""
    wanted = sorted(numbers)
    query = select(t.holdings.c.first_row, t.holdings.c.last_row)
    found: Ranges = []
    for start in range(0, len(wanted), 5000):
        rows = conn.execute(query.where(t.holdings.c.import_id.in_(wanted[start : start + 5000])))
        found += [(first, last) for first, last in rows]
    return merged(found)


def merged(ranges: Iterable[tuple[int, int]]) -> Ranges:
    """Sort ranges, and join those that touch.

    >>> merged([(5, 6), (1, 2), (3, 3)])
    [(1, 3), (5, 6)]
    """
    found: Ranges = []
    for first, last in sorted(ranges):
        if found and first <= found[-1][1] + 1:
            found[-1] = (found[-1][0], max(last, found[-1][1]))
        else:
            found.append((first, last))
    return found


def as_ranges(numbers: Ints) -> Ranges:
    """The same for single numbers, in any order."""
    return [(first, last) for first, last in as_spans(numbers).tolist()]


def as_spans(numbers: Ints) -> Spans:
    if not len(numbers):
        return NO_SPANS
    rising = numbers if (numbers[1:] >= numbers[:-1]).all() else np.sort(numbers)
    breaks = np.flatnonzero(np.diff(rising) > 1)
    return np.column_stack([rising[np.r_[0, breaks + 1]], rising[np.r_[breaks, -1]]])


def joined(pieces: Sequence[Spans]) -> Spans:
    """What `merged` does, for spans.

    >>> joined([np.array([[1, 4], [9, 9]]), np.array([[2, 3], [5, 6]])]).tolist()
    [[1, 6], [9, 9]]
    """
    spans = np.concatenate([NO_SPANS, *pieces])
    spans.sort(axis=0)  # sorting starts and ends apart leaves the gaps where they are
    begins, ends = np.ones((2, len(spans)), bool)
    begins[1:] = ends[:-1] = spans[1:, 0] > spans[:-1, 1] + 1
    return spans if begins.all() else np.column_stack([spans[begins, 0], spans[ends, 1]])


def within(numbers: Ints, ranges: Ranges | Spans) -> Any:
    """Which numbers lie in one of the ranges."""
    edges = np.asarray(ranges, np.int64).ravel()
    before = np.searchsorted(edges, numbers)
    return (before % 2 == 1) | (np.searchsorted(edges, numbers, "right") > before)


def get(conn: Connection, number: int) -> Import | None:
    row = conn.execute(_select().where(_i.id == ledger.bounded(number))).first()
    return _import(row) if row else None


def find(
    conn: Connection,
    source: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    name: str | None = None,
    sha256: str | None = None,
    troubled: bool = False,
    last_readings: bool = False,
    limit: int | None = None,
    offset: int = 0,
    newest_first: bool = False,
) -> Iterator[Import]:
    """Imports from `start` to before `end`. `troubled` keeps those refused or with rejected rows.

    `last_readings` leaves out those of a file that was read again before `end`, as a growing one is.
    """
    query = ledger.between(_select(), _i.at, start, end)
    for column, value in ((_i.source, source), (_i.name, name), (_i.sha256, sha256)):
        if value is not None:
            query = query.where(column == storable(value))
    if last_readings:
        later = t.imports.alias("later").c
        continued = ledger.between(select(later.base).where(later.base.is_not(None)), later.at, start, end)
        query = query.where(_i.id.not_in(continued))
    if troubled:
        query = query.where(_i.refusal.is_not(None) | (_i.rejected > 0))
    query = query.order_by(_i.id.desc() if newest_first else _i.id)
    query = query.limit(limit and ledger.bounded(limit)).offset(ledger.bounded(offset) or None)
    return map(_import, ledger.stream(conn, query) if limit is None else conn.execute(query).all())


def _select() -> Select[*tuple[Any, ...]]:
    shown = [column for column in _i if column.name in Import.model_fields]
    query = select(*shown, _voided, t.ledger.c.actor.label("by"), t.ledger.c.os_user)
    return query.join_from(t.imports, t.ledger, t.ledger.c.entry == _i.entry)


def _import(row: Row[*tuple[Any, ...]]) -> Import:
    return Import(**{**row._asdict(), "at": from_micros(row.at), "warnings": json.loads(row.warnings)})


def _packed(value: Any) -> bytes:
    return zlib.compress(ledger.as_json(value).encode())


def _unpacked(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))
