"""Requests that the service read its settings again. Each is a ledger entry, which every worker looks for."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from sqc.model import Actor, Entry
from sqc.store.db import tables as t
from sqc.store.ledger import decisions, ledger, settings_versions

_l = t.ledger.c


def record(
    conn: Connection, at: datetime, actor: Actor, version: int, changes: list[dict[str, Any]], reason: str
) -> None:
    """Enter a request. The caller holds the ledger lock."""
    ledger.append(conn, at, actor, "reload", {"settings": version, "changes": changes, "reason": reason})


def latest(conn: Connection) -> Entry | None:
    return _last(conn, "reload")


def in_force(conn: Connection, served: bool) -> dict[str, Any]:
    """The settings that a running service last used or was given or, with none, the last that were recorded.

    The two differ when a command has recorded an edited file that the service has not yet read.
    """
    signs = [latest(conn), _last(conn, "settings", "service"), _last(conn, "decision", "service")]
    known = [entry for entry in signs if entry and served]
    last = max(known, key=lambda entry: entry.entry, default=None) or _last(conn, "settings")
    if last is None:
        return {}
    if last.kind != "decision":
        return settings_versions.get(conn, last.note["settings"])
    decision = decisions.get(conn, last.note["decision"])
    assert decision is not None and decision.inputs is not None
    return settings_versions.get(conn, decision.inputs.settings)


def _last(conn: Connection, kind: str, via: str | None = None) -> Entry | None:
    query = select(_l.entry).filter_by(kind=kind, **({"via": via} if via else {}))
    number = conn.scalar(query.order_by(_l.kind.desc(), _l.entry.desc()).limit(1))
    return None if number is None else ledger.entry(conn, number)
