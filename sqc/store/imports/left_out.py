"""The rows that imports could not store, by machine, as their ledger entries record them."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from sqc.model import LeftOut, to_micros
from sqc.store.db import tables as t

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
    query = select(
        _i.id, _i.at, _i.source, _i.origin, _i.sha256, _i.added, _i.duplicates, _i.rejected, _l.note
    )
    query = query.join_from(t.imports, t.ledger, _l.entry == _i.entry)
    query = query.where(_i.entry > after, _i.entry <= until, _i.history == 0)
    troubled = query.where(_i.refusal.is_not(None) | (_i.rejected > 0) | (_i.excluded > 0))
    for row in conn.execute(troubled.order_by(_i.entry)).all():
        voided = (
            select(t.voided_imports.c.entry)
            .filter_by(import_id=row.id)
            .where(t.voided_imports.c.entry <= until)
        )
        if conn.scalar(voided) is not None:
            continue
        is_mended = _is_mended(conn, row, until)
        for counts in json.loads(row.note).get("left_out", ()):
            if counts["cause"] == "excluded" or not is_mended:
                machine = counts.pop("machine")
                yield Unstored(row.source, machine, LeftOut(**counts, files=1))


def _is_mended(conn: Connection, troubled: Any, until: int) -> bool:
    """Whether a later file from the same place brought the missing rows, and not just newer production."""
    again = select(_i.id).where(
        _i.origin == troubled.origin, _i.id > troubled.id, _i.entry + 0 <= until, _i.resumed == 0
    )
    missing = max(troubled.rejected, 1)
    again = again.where(_i.refusal.is_(None), _i.rejected == 0, _i.added >= missing)
    if stored := troubled.added + troubled.duplicates:
        same_rows = _i.duplicates >= stored
    else:  # then only their time can tell
        row = _i.last_row - _i.added + missing // 2 + 1
        same_rows = select(_r.at).where(_r.id == row).scalar_subquery() <= troubled.at
    return conn.scalar(again.where((_i.sha256 == troubled.sha256) | same_rows).limit(1)) is not None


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
