"""Labels, readings and defect types: storing them with their rows, and reading them back.

They are kept column by column in `detail_blocks`, whose digests the ledger covers through `detail_seals`.
`row_labels` and `row_defects` repeat a part of each block for SQL. A row has each name in one block at most.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, func, literal_column, select

from sqc.errors import DamagedError
from sqc.model import Details, Ints, KeptNames, Names, name_key
from sqc.store.db import direct, staging
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.db.direct import driver, is_sqlite
from sqc.store.ledger import ledger
from sqc.store.rows.detail_blocks import PAGE, SPAN, DetailBlock, label_key

_s = t.detail_seals.c
_IS_SEALED = t.row_labels.c.block + 0 <= literal_column(staging.LAST_BLOCK)


class DetailWriter:
    """Stores details, and holds their `seals` for a ledger entry. The caller holds the imports lock."""

    def __init__(self, conn: Connection) -> None:
        self._conn = conn
        self.seals: list[dict[str, Any]] = []

    def add(self, import_id: int, rows: Ints, machines: Ints, details: Details) -> None:
        """`rows` are rising ids of rows that this import stored."""
        names = ledger.as_json(KeptNames.of(details).model_dump())
        edges = [0, *(np.flatnonzero(np.diff(rows // SPAN)) + 1).tolist(), len(rows)]
        for own in map(slice, edges, edges[1:]):
            number = self.seals[-1]["id"] + 1 if self.seals else ledger.next_id(self._conn, t.detail_seals)
            block = DetailBlock(rows[own], machines[own], details.take(own))
            data = block.encode()
            labels, defects = list(block.label_rows(number)), list(block.defect_rows(number))
            with staging.step(self._conn):
                direct.insert(self._conn, t.detail_blocks, [{"block": number, "data": data}])
                _insert(self._conn, t.row_labels, labels)
                _insert(self._conn, t.row_defects, defects)
            ends = {"first_row": int(block.rows[0]), "last_row": int(block.rows[-1])}
            digest = hashlib.sha256(data).hexdigest()
            self.seals.append(
                {"id": number, "import_id": import_id, **ends, "names": names, "digest": digest}
            )


def _insert(conn: Connection, table: Table, rows: list[Any]) -> None:
    if not rows:
        return
    columns = f"{table.name} ({', '.join(table.c.keys())})"
    if is_sqlite(conn):
        driver(conn).executemany(f"INSERT INTO {columns} VALUES ({', '.join('?' * len(table.c))})", rows)
        return
    with driver(conn).cursor() as cursor, cursor.copy(f"COPY {columns} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def last_block(conn: Connection, entry: int) -> int:
    """The last block that was stored by a ledger entry, or 0."""
    last = select(func.max(_s.entry)).where(_s.entry <= entry).scalar_subquery()
    return conn.scalar(select(func.max(_s.id + 0)).where(_s.entry == last)) or 0


def read(conn: Connection, rows: Ints, entry: int | None = None) -> Details:
    """The details of these rows, in their order: as they are now, or as they were at a ledger entry.

    Names and labels that differ only in letter case are spelt as they first come. `tolerances` holds each
    reading's limits in the last of these rows' files that gave any.
    """
    found, order = Details(), np.argsort(rows, kind="stable")
    spelling: dict[tuple[str, str], str] = {}
    codes: dict[str, dict[str, int]] = {}

    def spelt(kind: str, name: str) -> str:
        return spelling.setdefault((kind, name_key(name)), name)

    for seal, block, wanted in _blocks(conn, rows[order], entry):
        places = np.searchsorted(block.rows, rows[order[wanted]])
        held = block.rows[places] == rows[order[wanted]]
        to, own = order[wanted][held], block.details.take(places[held])
        for name, label in own.labels.items():
            if (name := spelt("label", name)) not in found.labels:
                found.labels[name], codes[name] = Names(np.full(len(rows), -1), []), {}
            merge_label(found.labels[name], codes[name], to, label)
        for name, values in own.readings.items():
            if (name := spelt("reading", name)) not in found.readings:
                found.readings[name] = np.full(len(rows), np.nan)
            found.readings[name][to] = np.where(np.isnan(values), found.readings[name][to], values)
        for name, counts in own.defect_types.items():
            if (name := spelt("type", name)) not in found.defect_types:
                found.defect_types[name] = np.zeros(len(rows), np.int64)
            found.defect_types[name][to] += counts
        for name, (lower, upper) in json.loads(seal.names)["tolerances"].items():
            found.tolerances[spelt("reading", name)] = lower, upper
    return found


def merge_label(whole: Names, codes: dict[str, int], to: Ints, label: Names) -> None:
    """Put `label` at the places `to` of `whole`. `codes` holds the values that `whole` has, by their keys."""
    filled = label.codes >= 0
    renumbered = np.zeros(len(label.values), np.int64)
    for code in np.unique(label.codes[filled]).tolist():
        renumbered[code] = codes.setdefault(name_key(label.values[code]), len(codes))
        if len(codes) > len(whole.values):
            whole.values.append(label.values[code])
    whole.codes[to[filled]] = renumbered[label.codes[filled]]


def _blocks(conn: Connection, rising: Ints, entry: int | None) -> Iterator[tuple[Any, DetailBlock, slice]]:
    """Each block that may hold some of the rows, with the places of those in `rising`."""
    if not len(rising) or conn.scalar(select(_s.id).limit(1)) is None:
        return
    for run in np.split(rising, np.flatnonzero(np.diff(rising) > SPAN) + 1):
        first, last = int(run[0]), int(run[-1])
        query = select(t.detail_seals).where(
            _s.first_row.between(first - first % SPAN, last), _s.last_row >= first
        )
        seals = conn.execute(query if entry is None else query.where(_s.entry + 0 <= entry))
        spans = {
            seal.id: (seal, slice(*np.searchsorted(rising, [seal.first_row, seal.last_row + 1])))
            for seal in seals
        }
        numbers = sorted(number for number, (_, wanted) in spans.items() if wanted.start < wanted.stop)
        for start in range(0, len(numbers), 50):
            some = numbers[start : start + 50]
            blocks = conn.execute(select(t.detail_blocks).where(t.detail_blocks.c.block.in_(some)))
            stored = {row.block: row.data for row in blocks}
            for seal, wanted in (spans[number] for number in some):
                if (block := sealed(stored.get(seal.id), seal.digest)) is None:
                    raise DamagedError(
                        f"The details of import {seal.import_id} are not as they were stored. "
                        "Run `sqc audit verify`."
                    )
                yield seal, block, wanted


def sealed(data: object, digest: str) -> DetailBlock | None:
    """A stored block, unless its bytes are not those that were sealed."""
    if isinstance(data, bytes) and hashlib.sha256(data).hexdigest() == digest:
        return DetailBlock.decode(data)
    return None


def rows_with_label(conn: Connection, name: str, value: str) -> Ints:
    """The rising ids of the rows, voided or not, whose label has this value. Letter case does not matter."""
    labels = t.row_labels.c
    query = (
        select(labels.page, labels.bits)
        .where(_IS_SEALED)
        .filter_by(name=label_key(storable(name)), value=label_key(storable(value)))
    )
    pages, bits = np.array([tuple(row) for row in conn.execute(query)], np.int64).reshape(-1, 2).T
    which, places = np.nonzero(bits[:, None] >> np.arange(PAGE) & 1)
    return np.sort(pages[which] * PAGE + places)


def names_of(conn: Connection, import_ids: Iterable[int]) -> KeptNames:
    """What is kept with the rows that these imports stored."""
    found, wanted = KeptNames(), sorted(import_ids)
    for start in range(0, len(wanted), 5000):
        query = select(_s.names).where(_s.import_id.in_(wanted[start : start + 5000]))
        for names in conn.scalars(query.group_by(_s.names).order_by(func.min(_s.id))):
            found += KeptNames.model_validate_json(names)
    return found


def has_label(conn: Connection, name: str) -> bool:
    labels = t.row_labels.c
    return (
        conn.scalar(select(labels.page).where(_IS_SEALED).filter_by(name=label_key(storable(name))).limit(1))
        is not None
    )


def label_names(conn: Connection) -> list[str]:
    """Every label that is kept with any row. This reads through all imports."""
    kept = map(KeptNames.model_validate_json, conn.scalars(select(_s.names).distinct()))
    return sum(kept, KeptNames()).labels
