"""Telling rows apart by their labels, from `row_labels` as it stood at a ledger entry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from sqlalchemy import Connection, select

from sqc.model import Ints, Names, StreamKey, name_key
from sqc.model.labelling import BLANK, Labelling
from sqc.store.db import tables as t
from sqc.store.db.direct import is_sqlite
from sqc.store.rows import details, windows
from sqc.store.rows.detail_blocks import PAGE, SPAN, label_key
from sqc.store.rows.snapshots import Stream

_FEW_VALUES = 200  # of a label in the whole plant. So many are sought one by one; more, block by block.
_FAR = 100_000  # row ids; labels are not read across a wider gap


def last_fill(conn: Connection, entry: int) -> int:
    """The last ledger entry, up to this one, at which `imports fill` gave stored rows details. Or 0."""
    fills = select(t.ledger.c.entry).where(t.ledger.c.kind == "fill", t.ledger.c.entry <= entry)
    return conn.scalar(fills.order_by(t.ledger.c.kind.desc(), t.ledger.c.entry.desc()).limit(1)) or 0


class LabelIndex:
    """Labels that `imports fill` adds after the entry are not seen, so a replay finds the same streams."""

    def __init__(self, conn: Connection, entry: int) -> None:
        self._conn, self._entry = conn, entry
        self._values: dict[str, list[str]] = {}

    def labelling(self, stream: Stream, ids: Ints, labels: Sequence[str]) -> Labelling:
        """Some of a stream's rows, in groups by their values of `labels`."""
        rising = np.unique(ids)
        return Labelling.of(rising, {label: self._column(stream, rising, label) for label in labels})

    def narrowed(self, stream: Stream, key: StreamKey) -> Stream:
        """Those of a stream's rows that have the label values of `key`."""
        if not key.labels:
            return stream
        labelled = " AND ".join(self._condition(label, value) for label, value in key.labels)
        return replace(stream, key=replace(stream.key, labels=key.labels), labelled=labelled)

    def is_kept(self, label: str) -> bool:
        """Whether any row has a value for this label."""
        found = f"SELECT 1 FROM row_labels l WHERE l.name = {self._text(label_key(label))} AND {self._seen}"
        return self._conn.exec_driver_sql(f"{found} LIMIT 1").first() is not None

    def _condition(self, label: str, value: str) -> str:
        """An SQL condition on row `i`. Scalar subqueries leave no planner a way to scan all of history."""
        name = self._text(label_key(label))

        def has(found: str, zero: str = "") -> str:
            row = f"l.machine_id{zero} = i.machine_id AND l.page{zero} = i.id / {PAGE}"
            bit = f"((l.bits >> CAST(i.id - i.id / {PAGE} * {PAGE} AS INTEGER)) & 1) = 1"
            entry = f"SELECT 1 FROM row_labels l WHERE {found} AND {row} AND {self._seen} AND {bit} LIMIT 1"
            return f"({entry}) IS NOT NULL"

        if value != BLANK:
            return has(f"l.name = {name} AND l.value = {self._text(label_key(value))}")
        if (values := self._few_values(name)) is not None:
            listed = ", ".join(f"({one})" for one in values)
            each = f"(VALUES {listed}) v WHERE {has(f'l.name = {name} AND l.value = v.column1')}"
        else:
            in_block = has(f"l.name || '' = {name} AND l.block = s.id", " + 0")
            each = f"{_blocks('i.id', 'i.id')} AND {in_block}"
        return f"(SELECT 1 FROM {each} LIMIT 1) IS NULL"

    def _column(self, stream: Stream, rising: Ints, label: str) -> Names:
        codes, numbers = np.full(len(rising), -1), dict[str, int]()
        for values, which, ids in self._marked(stream, rising, label):
            renumbered = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)
            places = np.minimum(np.searchsorted(rising, ids), len(rising) - 1)
            wanted = rising[places] == ids
            codes[places[wanted]] = renumbered[which[wanted]]
        return Names(codes, self._spelt(label, list(numbers), rising, codes))

    def _marked(self, stream: Stream, rising: Ints, label: str) -> Iterator[tuple[list[str], Ints, Ints]]:
        """For each run of nearby ids: some values, and the rows that have one, each with its place there."""
        for run in np.split(rising, np.flatnonzero(np.diff(rising) > _FAR) + 1) if len(rising) else ():
            found = self._conn.exec_driver_sql(self._entries(stream, label, int(run[0]), int(run[-1]))).all()
            if found:
                values, sizes, *texts = zip(*sorted(map(tuple, found)), strict=True)
                pages, bits = (windows.numbers(" ".join(text)) for text in texts)
                marks = np.unpackbits(bits.astype("<i8").view(np.uint8), bitorder="little")
                lines, places = np.divmod(np.flatnonzero(marks), 64)
                which = np.repeat(np.arange(len(values)), sizes)[lines]
                yield list(values), which, pages[lines] * PAGE + places

    def _spelt(self, label: str, values: list[str], rising: Ints, codes: Ints) -> list[str]:
        """The index is in lower case, so each value is spelt as in its latest row."""
        used, places = np.unique(codes[::-1], return_index=True)
        cased = [n for n, code in enumerate(used.tolist()) if code >= 0 and not values[code].isdecimal()]
        kept = details.read(self._conn, rising[::-1][places[cased]], self._entry).labels
        for name, own in kept.items():
            if name_key(name) == name_key(label):
                for code, spelling in zip(used[cased].tolist(), own.codes.tolist(), strict=True):
                    values[code] = own.values[spelling]
        return values

    def _entries(self, stream: Stream, label: str, first: int, last: int) -> str:
        """SQL for each value's pages and bits, for the stream's rows between two ids."""
        name, machines = self._text(label_key(label)), ", ".join(map(str, stream.machine_ids))
        pages = f"BETWEEN {first // PAGE} AND {last // PAGE}"
        values = self._few_values(name)
        if values is not None and len(values) * len(stream.machine_ids) <= 2 * _FEW_VALUES:
            ranges = [
                f"l.name = {name} AND l.value = {value} AND l.machine_id = {machine} AND l.page {pages}"
                for value in values
                for machine in stream.machine_ids
            ]
        else:
            blocks = self._conn.exec_driver_sql(
                f"SELECT s.id FROM {_blocks(str(first), str(last))}"
            ).scalars()
            own = f"l.name || '' = {name} AND l.machine_id + 0 IN ({machines}) AND l.page + 0 {pages}"
            ranges = [f"l.block IN ({', '.join(map(str, [0, *blocks]))}) AND {own}"]
        entries = " UNION ALL ".join(
            f"SELECT l.value, l.page, l.bits FROM row_labels l WHERE {one} AND {self._seen}" for one in ranges
        )
        lists = ", ".join(windows.joined(self._conn, column, " ") for column in ("page", "bits"))
        return f"SELECT value, count(*), {lists} FROM ({entries}) w GROUP BY value"

    def _few_values(self, name: str) -> list[str] | None:
        """A label's values as SQL, or None if it has many. Each costs one look into the index."""
        if name not in self._values:
            least = f"SELECT min(l.value) FROM row_labels l WHERE l.name = {name}"
            query = (
                f"WITH RECURSIVE v(value, n) AS (SELECT ({least}), 0 UNION ALL "
                f"SELECT ({least} AND l.value > v.value), n + 1 FROM v "
                f"WHERE v.value IS NOT NULL AND n < {_FEW_VALUES}) "
                "SELECT value FROM v WHERE value IS NOT NULL"
            )
            self._values[name] = list(
                map(self._text, self._conn.exec_driver_sql(query).scalars().all() or [BLANK])
            )
        return self._values[name] if len(self._values[name]) <= _FEW_VALUES else None

    @cached_property
    def _seen(self) -> str:
        return f"l.block + 0 <= {details.last_block(self._conn, self._entry):d}"

    def _text(self, text: str) -> str:
        """Text in SQL that takes no parameters. In hexadecimal, it can never be read as SQL."""
        data = text.encode(errors="replace")
        if is_sqlite(self._conn):
            return f"CAST(x'{data.hex()}' AS TEXT)"
        return "E'" + "".join(f"\\x{byte:02x}" for byte in data) + "'"


def _blocks(first: str, last: str) -> str:
    """The FROM and WHERE that find the blocks `s` that may hold the rows between two ids."""
    begins = f"s.first_row BETWEEN {first} / {SPAN} * {SPAN} AND {last}"
    return f"detail_seals s WHERE {begins} AND s.last_row >= {first}"
