"""The views for other programs. They use no function that a plain sqlite3 or psql client lacks.

Their columns are released: add new ones at the end. `sqc_rows` repeats `Snapshot.counts` in plain SQL,
and a property test holds the two together.
"""

from typing import Any

from sqlalchemy import Connection, event

from sqc.model import SHEET_STRIDE, Flag
from sqc.store.db.direct import is_sqlite
from sqc.store.db.staging import LAST_BLOCK, LAST_ROW
from sqc.store.db.tables import metadata

_FRACTION = "(i.at % 1000000 + 1000000) % 1000000"  # of a second; not negative, even before 1970
_SQLITE_TIME = f"datetime((i.at - {_FRACTION}) / 1000000, 'unixepoch') || printf('.%06d+00:00', {_FRACTION})"
_POSTGRES_TIME = "timestamptz 'epoch' + i.at * interval '1 microsecond'"


def _stands(row: str) -> str:
    return (
        f"{row}.id + 0 <= {LAST_ROW} AND NOT EXISTS (SELECT 1 FROM voided_rows v WHERE v.row_id = {row}.id)"
    )


def _rows(time: str) -> str:
    return f"""
SELECT i.id AS row_id, m.name AS machine, {time} AS time, nullif(spelt.name, '') AS part,
    i.lot, i.serial, i.key AS id, i.inspected, i.defects, i.reason,
    (i.flags & {Flag.PER_UNIT:d}) <> 0 AS per_unit, m.source,
    (SELECT name FROM imports WHERE id = i.import_id) AS file, i.line % {SHEET_STRIDE} AS line,
    i.at AS microseconds
FROM machine_names m
JOIN inspections i ON i.machine_id = m.machine_id
LEFT JOIN parts p ON p.id = i.part_id
LEFT JOIN (SELECT key, min(id) AS id FROM parts GROUP BY key) earliest ON earliest.key = p.key
LEFT JOIN parts spelt ON spelt.id = earliest.id
WHERE {_stands("i")} AND ((i.flags & {Flag.SERIAL:d}) = 0 OR NOT EXISTS (
    SELECT 1 FROM machine_names o CROSS JOIN inspections f
    WHERE o.same_as = m.same_as AND f.machine_id = o.machine_id AND f.serial = i.serial
        AND f.serial IS NOT NULL AND (f.at + 0, f.id + 0) < (i.at, i.id) AND {_stands("f")}
        AND (m.retest_within IS NULL OR f.at + 0 >= i.at - m.retest_within)
        AND (f.part_id + 0 = 0 OR i.part_id = 0 OR p.key = (SELECT key FROM parts WHERE id = f.part_id))
))"""


_LABELS = f"""
SELECT i.id AS row_id, l.name, l.value
FROM row_labels l CROSS JOIN inspections i
WHERE i.id BETWEEN l.page * 60 AND l.page * 60 + 59 AND ((l.bits >> CAST(i.id % 60 AS integer)) & 1) = 1
    AND l.block + 0 <= {LAST_BLOCK}"""
_DEFECT_TYPES = f"SELECT row_id, name, defects FROM row_defects WHERE block + 0 <= {LAST_BLOCK}"


def _queries(conn: Connection) -> dict[str, str]:
    rows = _rows(_SQLITE_TIME if is_sqlite(conn) else _POSTGRES_TIME)
    return {"sqc_rows": rows, "sqc_labels": _LABELS, "sqc_defect_types": _DEFECT_TYPES}


def create(conn: Connection) -> None:
    """Make the views or, on PostgreSQL, renew them with their grants. On SQLite, `drop` them first."""
    verb = "CREATE" if is_sqlite(conn) else "CREATE OR REPLACE"
    for name, query in _queries(conn).items():
        conn.exec_driver_sql(f"{verb} VIEW {name} AS {query}", execution_options={"no_parameters": True})


def drop(conn: Connection) -> None:
    for name in _queries(conn):
        conn.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")


@event.listens_for(metadata, "before_drop")
def _drop_with_the_tables(_: object, conn: Connection, **__: Any) -> None:
    drop(conn)
