"""Checking the stored details against their seals, for `audit verify`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, func, select

from sqc.store.db import staging
from sqc.store.db import tables as t
from sqc.store.rows import details


class Difference(NamedTuple):
    table: Table
    record: str
    entry: int | None
    what: str


class DetailCheck:
    def __init__(self, conn: Connection) -> None:
        self._conn = conn
        self._rows: Counter[Table] = Counter()

    def block(self, seal: Mapping[str, Any]) -> Difference | None:
        """Check one block, and the index rows that follow from it."""
        number, record = seal["id"], f"of block {seal['id']} (rows {seal['first_row']} to {seal['last_row']})"
        data = self._conn.scalar(select(t.detail_blocks.c.data).filter_by(block=number))
        if (block := details.sealed(data, seal["digest"])) is None:
            what = "was removed" if data is None else "was changed"
            return Difference(t.detail_blocks, record, seal["entry"], what)
        self._rows[t.detail_blocks] += 1
        for table, made in ((t.row_labels, block.label_rows), (t.row_defects, block.defect_rows)):
            expected = set(made(number))
            if set(map(tuple, self._conn.execute(select(table).filter_by(block=number)))) != expected:
                return Difference(table, record, seal["entry"], "has a row changed, removed or inserted")
            self._rows[table] += len(expected)
        return None

    def strays(self) -> Difference | None:
        """Look for rows beyond those of the blocks that were checked."""
        staged = staging.staged(self._conn)
        for table in t.DETAILS:
            count = select(func.count()).select_from(table)
            if (
                self._conn.scalar(count.where(table.c.block < staged.first_block) if staged else count)
                != self._rows[table]
            ):
                return Difference(table, "of no sealed block", None, "has a row inserted")
        return None
