"""The record of each reading of a file, and of the machines and parts that it named."""

import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from itertools import starmap
from typing import Any, cast

import numpy as np
from sqlalchemy import Connection, bindparam, exists, func, select

from sqc.model import Actor, Ints, Names, Problem, name_key, to_micros
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, source_names
from sqc.store.rows.blocks import Seals

Ranges = Ints  # runs of whole numbers in rising order, as two columns: the first and the last of each
NO_RANGES: Ranges = np.empty((0, 2), np.int64)
_i = t.imports.c
_voided = exists().where(t.voided_imports.c.import_id == _i.id).label("voided")
_MOST_SEARCHED = 5000
_MOST_TROUBLED = 200
TROUBLED = _i.refusal.is_not(None) | (_i.rejected > 0)


@dataclass(frozen=True)
class EarlierImport:
    """An earlier import, with what a later reading of the same file needs of it."""

    id: int
    at: int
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
        return cast(dict[str, Any] | None, head(self.progress)["bookmark"])

    @property
    def unsettled(self) -> list[tuple[int, int]]:
        """The stored rows that it would change, each after its own line."""
        return [(line, row) for line, row in head(self.progress).get("unsettled", ())]

    @property
    def taken(self) -> Ranges:
        """The lines that were stored or found to be duplicates."""
        steps = zlib.decompress(self.progress).partition(b"\0")[2]
        return np.cumsum(np.frombuffer(steps, "<i8"), dtype=np.int64).reshape(-1, 2)


_earlier = select(*(_i[f.name] for f in fields(EarlierImport) if f.name != "voided"), _voided)
_VOIDED = "EXISTS (SELECT 1 FROM voided_imports WHERE import_id = imports.id)"
_COLUMNS = ", ".join(_VOIDED if f.name == "voided" else f.name for f in fields(EarlierImport))
_is_of_sources = _i.source.in_(bindparam("sources", expanding=True))
_is_recent = _i.id > select(func.max(t.imports.alias().c.id) - _MOST_SEARCHED).scalar_subquery()
_troubled = _earlier.where(TROUBLED, _is_recent, _is_of_sources).order_by(_i.id.desc()).limit(_MOST_TROUBLED)


class Catalogue:
    """The ids of one source's machines and parts. New ones wait here for the import's ledger entry."""

    def __init__(self, conn: Connection, source: str) -> None:
        self.source, *_ = names = source_names.of(conn, source)  # the name that new rows are stored under
        stored = direct.remembered(conn, ("catalogue", *names), lambda: _catalogued(conn, names))
        self._machines: dict[str, int] = dict(stored[0])
        self.names: dict[int, str] = dict(stored[1])
        self._parts: dict[tuple[int, str | None], int] = dict(stored[2])
        self._first_machine, self._first_part = stored[3:]
        self.new_machines: list[dict[str, Any]] = []
        self.new_parts: list[dict[str, Any]] = []

    def id_of(self, machine: str) -> int | None:
        return self._machines.get(name_key(machine))

    def is_new(self, machine: int, part: int) -> bool:
        """Whether rows with these ids need a machine or part that is not yet stored."""
        return machine >= self._first_machine or any(
            own["id"] == part or (own["machine_id"], own["key"], part) == (machine, None, 0)
            for own in self.new_parts
        )

    def ids(self, machines: Names, parts: Names | None) -> tuple[Ints, Ints]:
        """Each row's machine id and part id. Names are registered in the order of their first rows."""
        machine_of = np.zeros(len(machines.values), np.int64)
        for code in _by_first_appearance(machines.codes, len(machines.values)):
            machine_of[code] = self._machine(machines.values[code])
            if parts is None:
                self._part(int(machine_of[code]), None)
        machine_ids = machine_of[machines.codes]
        if parts is None:
            return machine_ids, np.zeros(len(machine_ids), np.int64)
        names = ["", *parts.values]
        pairs, codes = np.unique(machine_ids * len(names) + parts.codes + 1, return_inverse=True)
        part_of = np.zeros(len(pairs), np.int64)
        for code in _by_first_appearance(codes, len(pairs)):
            machine, name = divmod(int(pairs[code]), len(names))
            part_of[code] = self._part(machine, names[name])
        return machine_ids, part_of[codes]

    def _machine(self, name: str) -> int:
        if (key := name_key(name)) not in self._machines:
            self._machines[key] = number = self._first_machine + len(self.new_machines)
            self.names[number] = name
            self.new_machines.append({"id": number, "source": self.source, "key": key, "name": name})
        return self._machines[key]

    def _part(self, machine: int, name: str | None) -> int:
        key = name and name_key(name)
        if (machine, key) not in self._parts:
            self._parts[machine, key] = number = self._first_part + len(self.new_parts)
            self.new_parts.append({"id": number, "machine_id": machine, "key": key, "name": name})
        return self._parts[machine, key]


def _catalogued(conn: Connection, sources: list[str]) -> tuple[Any, Any, Any, int, int]:
    own = conn.execute(select(t.machines).where(t.machines.c.source.in_(sources))).all()
    own = sorted(own, key=lambda row: -row.id)
    names = {row.id: row.name for row in own}
    parts = conn.execute(select(t.parts).where(t.parts.c.machine_id.in_(names)))
    known = {row.key: row.id for row in own}, names, {(p.machine_id, p.key): p.id for p in parts}
    return *known, ledger.next_id(conn, t.machines), ledger.next_id(conn, t.parts)


def _by_first_appearance(codes: Ints, distinct: int) -> list[int]:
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
    holdings: Ranges = NO_RANGES,
    rejections: Sequence[bytes] = (),
    newest: int | None = None,
    left_out: Sequence[dict[str, Any]] = (),
    detail_seals: Sequence[dict[str, Any]] = (),
    pending: direct.Pending | None = None,
) -> None:
    """Enter an import in the ledger. The caller holds the imports lock and the ledger lock."""
    number = row["id"]
    last = pending.last(t.imports, "last_row", "newest") if pending else []
    last = last or direct.rows(conn, "SELECT last_row, newest FROM imports ORDER BY id DESC LIMIT 1")
    before = last[0] if last else (0, None)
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
        t.detail_seals: detail_seals,
        t.holdings: ({"import_id": number, "first_row": a, "last_row": b} for a, b in holdings.tolist()),
        t.rejections: ({"import_id": number, "page": n, "data": page} for n, page in enumerate(rejections)),
    }
    shown = ("source", "name", "sha256", "added", "duplicates", "excluded", "rejected", "refusal")
    note = {"import": number, **{key: row[key] for key in shown}}
    ledger.append(
        conn, at, actor, "import", note | ({"left_out": left_out} if left_out else {}), rows, pending
    )


def progress(bookmark: dict[str, Any] | None, taken: Ranges = NO_RANGES, **more: Any) -> bytes:
    """Encode the `progress` column: the bookmark and `more` as JSON, a NUL, then `taken` as differences."""
    packer = zlib.compressobj()
    start = packer.compress(ledger.as_json({"bookmark": bookmark, **more}).encode() + b"\0")
    steps = np.diff(taken.ravel(), prepend=0).astype("<i8", copy=False)
    return start + packer.compress(steps.data) + packer.flush()


def head(progress: bytes) -> dict[str, Any]:
    """The JSON part of the `progress` column."""
    return cast(dict[str, Any], json.loads(zlib.decompress(progress).partition(b"\0")[0]))


def rejection_page(problems: Sequence[Problem]) -> bytes:
    return zlib.compress(ledger.as_json([(problem.line, problem.message) for problem in problems]).encode())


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
            for line, message in json.loads(zlib.decompress(page)):
                yield Problem(file=name or chain[0].name, line=line, message=message)


def earlier(conn: Connection, source: str, limit: int = 20, **equal: Any) -> list[EarlierImport]:
    """The latest imports of a source with the given values (or one of a list of them), newest first."""
    for name, values in equal.items():
        if isinstance(values, list):  # an index is in the order of id only within one value
            found = (earlier(conn, source, limit, **equal | {name: v}) for v in _stored(conn, name, values))
            return sorted((one for some in found for one in some), key=lambda one: -one.id)[:limit]
    sources = source_names.of(conn, source)
    terms = [f"{name} IS NULL" if value is None else f"{name} = ?" for name, value in equal.items()]
    if "name" in equal:  # no index gives a name's imports in order
        terms.append(f"id > (SELECT max(id) - {_MOST_SEARCHED} FROM imports)")
    terms.append(f"source IN ({direct.marks(sources)})")
    query = f"SELECT {_COLUMNS} FROM imports WHERE {' AND '.join(terms)} ORDER BY id DESC LIMIT {limit:d}"
    rows = direct.rows(conn, query, *(value for value in equal.values() if value is not None), *sources)
    return list(starmap(EarlierImport, rows))


def one(conn: Connection, number: int) -> EarlierImport:
    return EarlierImport(**conn.execute(_earlier.where(_i.id == number)).mappings().one())


def _stored(conn: Connection, column: str, values: list[Any]) -> Iterator[Any]:
    """Keep only the values that some import has in this column."""
    left = set(values)
    while left:
        query = f"SELECT {column} FROM imports WHERE {column} IN ({direct.marks(sorted(left))}) LIMIT 1"
        if (found := direct.value(conn, query, *sorted(left))) is None:
            return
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
    column = t.holdings.c.import_id
    pages = (query.where(column.in_(wanted[n : n + 5000])) for n in range(0, len(wanted), 5000))
    return merged([(first, last) for page in pages for first, last in conn.execute(page)])


def held_with_ancestors(conn: Connection, *files: EarlierImport | None) -> Ranges:
    """The stored rows that these imports hold, with those of the versions that they continue."""
    return held(conn, {number for file in files if file for number in ancestry(conn, file.id)})


def as_ranges(numbers: Ints) -> Ranges:
    """The runs that some numbers form, in whatever order they are given."""
    if not len(numbers):
        return NO_RANGES
    if len(numbers) == 1:
        return numbers.repeat(2).reshape(1, 2)
    rising = numbers if (numbers[1:] >= numbers[:-1]).all() else np.sort(numbers)
    breaks = np.flatnonzero(np.diff(rising) > 1)
    return np.column_stack([rising[np.r_[0, breaks + 1]], rising[np.r_[breaks, -1]]])


def spelt_out(ranges: Ranges) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(np.arange(a, b + 1) for a, b in ranges)])


def merged(*pieces: Ranges | Sequence[tuple[int, int]]) -> Ranges:
    """Sort ranges, and join those that touch or overlap.

    >>> merged([(9, 9), (1, 4)], [(2, 3), (5, 6)]).tolist()
    [[1, 6], [9, 9]]
    """
    if not (filled := [np.asarray(piece, np.int64).reshape(-1, 2) for piece in pieces if len(piece)]):
        return NO_RANGES
    if len(ranges := np.concatenate(filled)) == 1:
        return ranges
    ranges.sort(axis=0)  # sorting the firsts and the lasts separately leaves the gaps where they are
    begins, ends = np.ones((2, len(ranges)), bool)
    begins[1:] = ends[:-1] = ranges[1:, 0] - 1 > ranges[:-1, 1]
    return ranges if begins.all() else np.column_stack([ranges[begins, 0], ranges[ends, 1]])


def without(ranges: Ranges, others: Ranges) -> Ranges:
    """The numbers of some ranges that are in none of the others.

    >>> without(merged([(1, 9), (12, 12)]), merged([(3, 4), (9, 20)])).tolist()
    [[1, 2], [5, 8]]
    """
    if not len(ranges):
        return NO_RANGES
    edges = np.unique(np.concatenate([ranges, others]) + np.array([0, 1]))
    pieces = np.column_stack([edges[:-1], edges[1:] - 1])
    return merged(pieces[within(pieces[:, 0], ranges) & ~within(pieces[:, 0], others)])


def within(numbers: Ints, ranges: Ranges) -> Any:
    """Which numbers lie in one of the ranges."""
    if not len(ranges):
        return np.zeros(len(numbers), bool)
    edges = ranges.ravel()
    before = np.searchsorted(edges, numbers)
    return (before % 2 == 1) | (np.searchsorted(edges, numbers, "right") > before)


def fixes(conn: Connection, before: datetime | None = None) -> dict[int, int]:
    """For each import whose problems were put right, the import that did so."""
    notes = (entry.note for entry in ledger.entries(conn, ["fix"], end=before))
    return {number: note["import"] for note in notes for number in note["fixes"]}


def troubled(conn: Connection, source: str, origin: str) -> list[EarlierImport]:
    """The source's latest imports that were refused or had rows rejected, with the last from a place."""

    def latest() -> list[EarlierImport]:
        rows = conn.execute(_troubled, {"sources": source_names.of(conn, source)})
        return [EarlierImport(**row) for row in rows.mappings()]

    found = direct.remembered(conn, ("troubled", source), latest)
    return found + [file for file in earlier(conn, source, 1, origin=origin) if file.refusal or file.rejected]


def troubled_among(conn: Connection, numbers: set[int]) -> list[int]:
    query = select(_i.id).where(_i.id.between(min(numbers, default=0), max(numbers, default=0)), TROUBLED)
    return sorted(numbers.intersection(conn.scalars(query)))
