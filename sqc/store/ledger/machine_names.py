"""What the settings and the ledger's notes say of each stored machine today, as a table for plain SQL.

Only the views read it. It follows from the record, as `audit verify` checks.
"""

from typing import Any

from sqlalchemy import Connection, select

from sqc.store.db import tables as t
from sqc.store.ledger import settings_versions
from sqc.store.rows import snapshots

ByMachine = dict[int, tuple[Any, ...]]  # rows of the table, by machine id


def expected(conn: Connection) -> ByMachine:
    limits = settings_versions.last_retest_limits(conn)
    snapshot = snapshots.with_todays_rules(conn, snapshots.latest(conn), limits)
    sources, within = snapshots.sources(conn), snapshot.retest_limits or {}
    first = {own: min(ids) for ids in snapshot.renamed for own in ids}
    return {
        own: (own, stream.key.machine, sources[own], first.get(own, own), within.get(own))
        for stream in snapshots.streams(conn, snapshot)
        for own in stream.machine_ids
    }


def stored(conn: Connection) -> ByMachine:
    return {row.machine_id: tuple(row) for row in conn.execute(select(t.machine_names))}


def refresh(conn: Connection) -> None:
    """Bring the table up to date. The caller holds the ledger lock."""
    wanted, found = expected(conn), stored(conn)
    for own in found:
        if found[own] != wanted.get(own):
            conn.execute(t.machine_names.delete().filter_by(machine_id=own))
    names = t.machine_names.c.keys()
    if new := [dict(zip(names, row, strict=True)) for own, row in wanted.items() if row != found.get(own)]:
        conn.execute(t.machine_names.insert(), new)
