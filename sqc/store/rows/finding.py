"""Finding rows by serial, id, lot or label, through an index. Voided rows and retests are found too."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from sqlalchemy import Connection, CursorResult, text

from sqc.model import name_key
from sqc.store.db.database import storable
from sqc.store.db.staging import LAST_BLOCK
from sqc.store.ledger import ledger
from sqc.store.rows import restores
from sqc.store.rows.detail_blocks import PAGE, label_key
from sqc.store.rows.snapshots import Snapshot, Stream
from sqc.store.rows.windows import UNLIMITED, ordered

_HAS_LABEL = f"((l.bits >> CAST(i.id % {PAGE} AS integer)) & 1) = 1 AND l.block + 0 <= {LAST_BLOCK}"
_CONDITIONS_AT_ONCE = 200


@dataclass
class Match:
    """Some rows `i`, as SQL. The first text that it is given chooses the index.

    `+ 0` and `|| ''` keep the planners from choosing another.
    """

    conn: Connection
    snapshot: Snapshot
    streams: Sequence[Stream]
    start: int = -UNLIMITED
    end: int = UNLIMITED
    _tables: str = field(default="inspections i", init=False)
    _terms: list[str] = field(default_factory=list, init=False)
    _values: dict[str, str] = field(default_factory=dict, init=False)

    def with_text(self, column: Literal["serial", "key", "lot"], typed: Sequence[str]) -> None:
        """Lots match in any letter case. A serial or an id does so only if none is spelt as typed."""
        scope = f"i.{column} IS NOT NULL" + ("" if column == "lot" else f" AND i.machine_id IN {self._ids}")
        found = []
        for value in (storable(value.strip()) for value in typed):
            exact = column != "lot" and self._exists(f"{scope} AND i.{column} = :a", a=value)
            found += [value] if exact else [value, *self._spellings(column, scope, value)]
        own = f"i.{column} || ''" if self._terms else f"{scope} AND i.{column}"
        self._terms.append(f"{own} IN {self._bound(found)}")

    def with_labels(self, labels: Sequence[tuple[str, str]]) -> None:
        """Several values of one label mean any of them."""
        values = defaultdict(list)
        for name, value in labels:
            values[label_key(storable(name))].append(label_key(storable(value)))
        for name, own in values.items():
            label = f"l.name IN {self._bound([name])} AND l.value IN {self._bound(own)} AND {_HAS_LABEL}"
            if self._terms:
                at_row = f"l.machine_id = i.machine_id + 0 AND l.page = i.id / {PAGE}"
                self._terms.append(f"EXISTS (SELECT 1 FROM row_labels l WHERE {label} AND {at_row})")
            else:
                self._tables = "row_labels l CROSS JOIN inspections i"
                on_page = f"i.id BETWEEN l.page * {PAGE} AND l.page * {PAGE} + {PAGE - 1}"
                self._terms.append(f"{label} AND l.machine_id IN {self._ids} AND {on_page}")

    def has_rows(self) -> bool:
        return self._run(f"{self._select('1')} LIMIT 1").first() is not None

    def totals(self) -> Sequence[Any]:
        """Sums by machine id, with voided rows and retests apart."""
        marked = self._select(f"i.machine_id + 0 AS machine_id, i.at, i.inspected, i.defects, {self._marks}")
        return self._run(
            "SELECT machine_id, void_entry IS NOT NULL AS voided, retest, count(*) AS rows, "
            "min(at) AS first, max(at) AS last, sum(inspected) AS inspected, sum(defects) AS defects "
            f"FROM ({marked}) w GROUP BY 1, 2, 3"
        ).all()

    def items_where(self, conditions: Sequence[str]) -> Iterator[int]:
        """For each SQL condition, the items in the rows that meet it."""
        for start in range(0, len(conditions), _CONDITIONS_AT_ONCE):
            some = conditions[start : start + _CONDITIONS_AT_ONCE]
            sums = ", ".join(f"sum(CASE WHEN {own} THEN i.inspected END)" for own in some)
            yield from (int(items or 0) for items in self._run(self._select(sums)).one())

    def pages(self, limit: int | None, offset: int) -> Iterator[Sequence[Any]]:
        """The rows by time, each with its `void_entry` and `retest`."""
        bounds = (
            f"LIMIT {ledger.bounded(UNLIMITED if limit is None else limit)} OFFSET {ledger.bounded(offset)}"
        )
        found = f"{self._select('i.*')} ORDER BY i.at + 0, i.id + 0 {bounds}"
        query = f"SELECT i.*, {self._marks} FROM ({found}) i ORDER BY i.at + 0, i.id + 0"
        with self._run(query, yield_per=2000) as rows:
            yield from rows.partitions(2000)

    @property
    def _ids(self) -> str:
        return _listed([own for stream in self.streams for own in stream.machine_ids])

    @property
    def _marks(self) -> str:
        void = "SELECT v.entry FROM voided_rows v WHERE v.row_id = i.id"
        return f"({void}) AS void_entry, CASE WHEN {self.snapshot.retest()} THEN 1 ELSE 0 END AS retest"

    @cached_property
    def _restored(self) -> str:
        """The SQL cases of the rows that were restored, for which their copies stand."""
        runs = restores.copies(self.conn).originals.tolist()
        return " ".join(f"WHEN i.id BETWEEN {first:d} AND {last:d} THEN 0" for first, last in runs)

    def _select(self, columns: str) -> str:
        terms = [*self._terms, f"i.machine_id + 0 IN {self._ids}", f"i.id + 0 <= {self.snapshot.row}"]
        terms.append(f"i.at + 0 >= {self.start:d} AND i.at + 0 < {self.end:d}")
        if parts := [part for stream in self.streams for _, part in stream.pairs or ()]:
            terms.append(f"i.part_id + 0 IN {_listed(parts)}")
        if self._restored:
            terms.append(f"CASE {self._restored} ELSE 1 END = 1")
        return f"SELECT {columns} FROM {self._tables} WHERE {' AND '.join(terms)}"

    def _run(self, query: str, **options: int) -> CursorResult[Any]:
        return self.conn.execute(text(query), self._values, execution_options=options)

    def _bound(self, values: Sequence[str]) -> str:
        new = {f"v{number}": value for number, value in enumerate(values, len(self._values))}
        self._values |= new
        return f"({', '.join(f':{name}' for name in new)})"

    def _exists(self, where: str, **values: str) -> bool:
        query = text(f"SELECT 1 FROM inspections i WHERE {where} AND i.id + 0 <= {self.snapshot.row} LIMIT 1")
        return self.conn.scalar(query, values) is not None

    def _spellings(self, column: str, scope: str, typed: str) -> list[str]:
        """The spellings of `typed`, in any letter case, with which stored values begin."""
        begins = f"{scope} AND i.{column} >= :a AND i.{column} < :b"
        found = [""]
        for letter in " ".join(typed.split()):
            forms = {letter, letter.lower(), letter.upper(), name_key(letter) or letter}
            found = [start + form for start in found for form in sorted(forms)]
            if len(forms) > 1:
                found = [start for start in found if self._exists(begins, a=start, b=start + "\U0010ffff")]
        return found


def within(snapshot: Snapshot, stream: Stream) -> str:
    """An SQL condition: the row stands, and is one of a stream's. It may be a retest."""
    own = " OR ".join(stream.conditions() or ["1 = 0"])
    return f"({own}) AND {stream.admits()} AND i.at <= {snapshot.newest} AND {snapshot.stands()}"


def meeting(conn: Connection, rows: Sequence[int], condition: str) -> list[int]:
    """Those of some rows `i` that meet an SQL condition."""
    met = f"CASE WHEN {condition} THEN 1 ELSE 0 END = 1"
    return list(conn.scalars(text(f"SELECT i.id FROM inspections i WHERE i.id IN {_listed(rows)} AND {met}")))


def neighbours(
    conn: Connection, snapshot: Snapshot, stream: Stream, row: Any, count: int
) -> tuple[Sequence[Any], Sequence[Any]]:
    """The machine's standing rows just before a row, and just after it, in production order."""

    def beyond(way: str) -> Sequence[Any]:
        where = f"i.at {way}= {row.at} AND (i.at, i.id) {way} ({row.at}, {row.id}) AND {snapshot.stands()}"
        return conn.exec_driver_sql(ordered(stream.whole(), "i.*", where, count, way == "<")).all()

    return (beyond("<")[::-1], beyond(">")) if count else ([], [])


def _listed(numbers: Sequence[int]) -> str:
    return f"({', '.join(f'{number:d}' for number in numbers or [0])})"
