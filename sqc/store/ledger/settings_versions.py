"""Each version of the settings, and when each monitor first appeared."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from sqc.model import Actor, Decision, from_micros, to_micros
from sqc.settings import Monitor, parse_duration
from sqc.store.db import tables as t
from sqc.store.ledger import ledger, source_names, stored
from sqc.store.rows import snapshots


class MonitorStart(NamedTuple):
    at: datetime
    since_row: int


def current(conn: Connection, body: dict[str, Any]) -> int | None:
    """The id of the newest version, if it equals `body`."""
    last = conn.execute(select(t.settings).order_by(t.settings.c.id.desc()).limit(1)).first()
    return last.id if last and _without_nulls(json.loads(last.body)) == _without_nulls(body) else None


def record(conn: Connection, at: datetime, actor: Actor, body: dict[str, Any], **note: str) -> int:
    """Add a version with its difference from the one before. The caller holds the ledger lock."""
    if (known := current(conn, body)) is not None:
        return known
    number = ledger.next_id(conn, t.settings)
    seen = set(conn.scalars(select(t.monitors.c.name)))
    new = [monitor["name"] for monitor in body["monitors"] if monitor["name"] not in seen]
    start = {"at": to_micros(at), "since_row": snapshots.latest(conn).row}
    before = get(conn, number - 1) if number > 1 else {}
    changes = differences(before, body)
    rows = {
        t.settings: [{"id": number, "body": ledger.as_json(body)}],
        t.monitors: [{"id": i, "name": name, **start} for i, name in enumerate(new, len(seen) + 1)],
    }
    ledger.append(conn, at, actor, "settings", {"settings": number, "changes": changes, **note}, rows)
    source_names.follow(conn, at, actor, before.get("sources", []), body["sources"])
    return number


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[dict[str, Any]]:
    """What differs between two versions, each with its `key`, `before` and `after`."""
    return list(_changes(_without_nulls(before), _without_nulls(after), ""))


def get(conn: Connection, number: int) -> dict[str, Any]:
    body: dict[str, Any] = json.loads(
        conn.execute(select(t.settings.c.body).where(t.settings.c.id == number)).scalar_one()
    )
    return body


def entry_of(conn: Connection, number: int) -> int:
    """The ledger entry that recorded a version."""
    return int(conn.execute(select(t.settings.c.entry).where(t.settings.c.id == number)).scalar_one())


def monitors(conn: Connection, number: int) -> dict[str, Monitor]:
    """The monitors as they stood in one version."""
    return {values["name"]: stored.read(Monitor, values) for values in get(conn, number)["monitors"]}


def retest_limits(conn: Connection, number: int) -> dict[str, timedelta]:
    """`retest_within` by source, in one version."""
    sources = get(conn, number)["sources"]
    return {s["name"]: parse_duration(s["retest_within"]) for s in sources if s.get("retest_within")}


def last_retest_limits(conn: Connection) -> dict[str, timedelta]:
    """The same, in the newest version."""
    number = ledger.next_id(conn, t.settings) - 1
    return retest_limits(conn, number) if number else {}


def monitor_of(conn: Connection, decision: Decision) -> Monitor:
    """The monitor as it stood when it made a decision."""
    assert decision.inputs is not None
    return monitors(conn, decision.inputs.settings)[decision.monitor]


def monitor_starts(conn: Connection) -> dict[str, MonitorStart]:
    """Every monitor that there has ever been."""
    return {
        row.name: MonitorStart(from_micros(row.at), row.since_row) for row in conn.execute(select(t.monitors))
    }


def _without_nulls(value: Any) -> Any:
    """Format 0001 left nulls out, and writing them now is no change of the settings."""
    if isinstance(value, dict):
        return {key: _without_nulls(each) for key, each in value.items() if each is not None}
    return [_without_nulls(each) for each in value] if isinstance(value, list) else value


def _changes(before: Any, after: Any, key: str) -> Iterator[dict[str, Any]]:
    old, new = _by_name(before), _by_name(after)
    if isinstance(old, dict) and isinstance(new, dict):
        for name in dict.fromkeys([*old, *new]):
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif before != after and (before, after) != (None, []):
        yield {"key": key, "before": before, "after": after}


def _by_name(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {section["name"]: section for section in value}
    return value
