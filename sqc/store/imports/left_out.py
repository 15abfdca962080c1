"""The rows that imports could not store, by machine, as their ledger entries record them."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from sqc.model import LeftOut, to_micros
from sqc.store.db import tables as t
from sqc.store.imports import imports
from sqc.store.ledger import ledger

_i, _l, _r = t.imports.c, t.ledger.c, t.inspections.c


class Unstored(NamedTuple):
    source: str
    machine: str | None  # None where the file does not say
    counts: LeftOut


def listed(
    machine: str | None,
    cause: str,
    rows: int,
    inspected: int,
    defects: int = 0,
    unknown: int = 0,
    among: int = 0,
) -> dict[str, Any]:
    """One object of the `left_out` list in an import's ledger entry. The counts are those of `LeftOut`."""
    counts = {"rows": rows, "inspected": inspected, "defects": defects, "unknown": unknown, "among": among}
    return {"machine": machine, "cause": cause, **counts}


def between(conn: Connection, after: int, until: int) -> Iterator[Unstored]:
    """From the imports between two ledger entries.

    An import that was voided by then is passed over, and so is one whose file was put right and read again.
    """
    query = select(_i.id, _i.source, _l.note).join_from(t.imports, t.ledger, _l.entry == _i.entry)
    query = query.where(_i.entry > after, _i.entry <= until, _i.history == 0)
    troubled = conn.execute(query.where(imports.TROUBLED | (_i.excluded > 0)).order_by(_i.entry)).all()
    fixes = list(ledger.entries(conn, ["fix"], after=after)) if troubled else []
    fixed = {number for fix in fixes if fix.entry <= until for number in fix.note["fixes"]}
    for row in troubled:
        voided = (
            select(t.voided_imports.c.entry)
            .filter_by(import_id=row.id)
            .where(t.voided_imports.c.entry <= until)
        )
        if conn.scalar(voided) is not None:
            continue
        for counts in json.loads(row.note).get("left_out", ()):
            if counts["cause"] == "excluded" or row.id not in fixed:
                machine = counts.pop("machine")
                yield Unstored(row.source, machine, LeftOut(**counts, files=1))


def monitor_entry(conn: Connection, monitor: str) -> int:
    """The ledger entry at which a monitor first appeared."""
    return conn.scalar(select(t.monitors.c.entry).filter_by(name=monitor)) or 0


def entry_of_row(conn: Connection, row: int) -> int:
    """The ledger entry of the import that stored a row."""
    stored_by = select(_r.import_id).filter_by(id=row).scalar_subquery()
    return int(conn.execute(select(_i.entry).where(_i.id == stored_by)).scalar_one())


def entry_before(conn: Connection, at: datetime, entry: int) -> int:
    """The ledger entry of the last import that was made before a time, and by another entry."""
    earlier = select(_i.entry).where(_i.at < to_micros(at), _i.entry <= entry)
    return conn.scalar(earlier.order_by(_i.entry.desc()).limit(1)) or 0
