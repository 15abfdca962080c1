"""Alerts and their steps. An alert's state is that of its last step."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, and_, case, func, or_, select

from sqc.model import (
    Actor,
    Alert,
    AlertKind,
    AlertState,
    Event,
    MachineResult,
    Restart,
    Step,
    StreamKey,
    from_micros,
    name_key,
    to_micros,
)
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.ledger import ledger, stored

_a, _s, _l = t.alerts.c, t.steps.c, t.ledger.c
FINISHED = ("released", "ended")


class Topic(NamedTuple):
    """What an alert is about. There is one open alert at most for each."""

    kind: AlertKind
    monitor: str | None = None
    stream: StreamKey | None = None
    subject: str | None = None

    @classmethod
    def of(cls, alert: Any) -> "Topic":
        """The topic of an Alert, or of its row in the table."""
        return cls(alert.kind, alert.monitor, alert.machine and _key(alert), alert.subject)

    @classmethod
    def inbox(cls, source: str) -> "Topic":
        """No files are being stored from a source's inbox."""
        return cls("system", subject=f"inbox of {source}")

    @classmethod
    def job(cls, name: str) -> "Topic":
        """One of the service's jobs keeps failing."""
        return cls("system", subject=f"job {name}")

    @property
    def fields(self) -> dict[str, Any]:
        stream = self.stream.fields if self.stream else {"machine": None, "part": None}
        return {"kind": self.kind, "monitor": self.monitor, **stream, "subject": self.subject}

    @property
    def key(self) -> str:
        """The topic as the table of open alerts holds it."""
        names = [self.fields[name] and name_key(self.fields[name]) for name in ("machine", "part")]
        return json.dumps(
            [
                self.kind,
                self.monitor,
                *names,
                self.subject,
                *(self.stream.identity[2:] if self.stream else ()),
            ]
        )


class StoredStop(NamedTuple):
    """A stop as it stood at some ledger entry."""

    key: StreamKey
    by_part: bool
    released_entry: int | None  # of the release, or of the last correction of its restart time
    restart: Restart | None
    alert: int


def open_alert(
    conn: Connection,
    at: datetime,
    actor: Actor,
    topic: Topic,
    text: str,
    decision: int | None = None,
    evidence: MachineResult | None = None,
    **detail: Any,
) -> int:
    """Open an alert under the id that `next_id` gives. The caller holds the ledger lock."""
    number = next_id(conn)
    row = {
        **{name: value for name, value in topic.fields.items() if name != "labels"},
        "id": number,
        "machine_key": topic.stream and name_key(topic.stream.machine),
        "by_part": int(evidence is not None and evidence.by_part),
        "decision_id": decision,
        "opened_at": to_micros(at),
        "text": text,
        "evidence": evidence and evidence.model_dump_json(),
    }
    conn.execute(t.open_alerts.insert(), {"alert_id": number, "topic": topic.key})
    _append(conn, at, actor, number, "opened", "open", detail, [row])
    return number


def next_id(conn: Connection) -> int:
    return ledger.next_id(conn, t.alerts)


def add_step(
    conn: Connection, at: datetime, actor: Actor, alert: int, event: Event, state: AlertState, **detail: Any
) -> None:
    """Record a step; `detail` holds further fields of Step. The caller holds the ledger lock."""
    if state in FINISHED:
        conn.execute(t.open_alerts.delete().where(t.open_alerts.c.alert_id == alert))
    _append(conn, at, actor, alert, event, state, detail, [])


def get(conn: Connection, number: int) -> Alert | None:
    row = conn.execute(_select().where(_a.id == ledger.bounded(number))).first()
    return _alert(row) if row else None


def about(conn: Connection, topic: Topic) -> Alert | None:
    """The open alert on a topic."""
    number = conn.scalar(select(t.open_alerts.c.alert_id).filter_by(topic=topic.key))
    return None if number is None else get(conn, number)


def current(conn: Connection) -> list[Alert]:
    """The alerts that are not finished, oldest first."""
    return list(find(conn))


def find(
    conn: Connection,
    finished: bool = False,
    *,
    monitor: str | None = None,
    machine: str | None = None,
    aliases: Iterable[str] = (),
    kind: str | None = None,
    decided_by: int | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = None,
    offset: int = 0,
    newest_first: bool = False,
) -> Iterator[Alert]:
    """Alerts that were open at some time from `start` to before `end`; `finished` includes those.

    `aliases` are other names of `machine`, whose alerts are found too. `decided_by` keeps those that were
    opened by that decision or an earlier one.
    """
    query = ledger.between(_select(), _a.opened_at, None, end)
    if not finished:
        query = query.where(_a.id.in_(select(t.open_alerts.c.alert_id)))
    if start is not None:
        query = query.where(or_(_s.state.not_in(FINISHED), _l.at >= to_micros(start)))
    if machine is not None:
        query = query.where(_a.machine_key.in_([storable(name_key(name)) for name in (machine, *aliases)]))
    if decided_by is not None:
        query = query.where(_a.decision_id <= decided_by)
    for column, value in ((_a.monitor, monitor), (_a.kind, kind)):
        if value is not None:
            query = query.where(column == storable(value))
    query = query.order_by(_a.id.desc() if newest_first else _a.id)
    query = query.limit(limit and ledger.bounded(limit)).offset(ledger.bounded(offset) or None)
    return map(
        _alert, ledger.stream(conn, query) if finished and limit is None else conn.execute(query).all()
    )


def steps(conn: Connection, alert: int) -> list[Step]:
    query = select(t.steps, _l.at, _l.actor, _l.via, _l.os_user).join(t.ledger, _l.entry == _s.entry)
    return [
        stored.read(
            Step,
            json.loads(row.detail)
            | {"alert": alert, "event": row.event, "state": row.state, "at": from_micros(row.at)}
            | {"by": row.actor, "via": row.via, "os_user": row.os_user, "entry": row.entry},
        )
        for row in conn.execute(query.where(_s.alert_id == alert).order_by(_s.id + 0))  # + 0: index on alert
    ]


def stops(conn: Connection, monitor: str, entry: int) -> list[StoredStop]:
    """For each stream, the stop that held at a ledger entry, and the last release, as corrected by then."""
    rows = conn.execute(_stops_at(entry).where(_a.kind == "stop", _a.monitor == monitor))
    last = {_place(row): row for row in rows}
    return [_stored_stop(row)._replace(key=first_spelt) for (first_spelt, _, _), row in last.items()]


def latest_stops(conn: Connection, monitor: str, entry: int, known: Sequence[int] = ()) -> list[StoredStop]:
    """The same, by id. Given the ids that were `known` at an earlier entry, no other older stop is read."""
    newer = _a.kind == "stop", _a.monitor == monitor, _a.id > max(known, default=0)
    pages = [(_a.id.in_(known[start : start + 10_000]),) for start in range(0, len(known), 10_000)]
    rows = (row for where in (*pages, newer) for row in conn.execute(_stops_at(entry).where(*where)).all())
    return sorted(map(_stored_stop, {_place(row): row for row in rows}.values()), key=lambda stop: stop.alert)


def _stops_at(entry: int) -> Select[*tuple[Any, ...]]:
    release = and_(_s.alert_id == _a.id, _s.event.in_(("released", "corrected")), _s.entry + 0 <= entry)
    labelled = case((_a.evidence.contains('"labels":{"'), _a.evidence)).label("evidence")
    query = select(_a.id, _a.machine, _a.part, labelled, _a.by_part, _s.entry, _s.detail)
    return (
        query.outerjoin_from(t.alerts, t.steps, release)
        .where(_a.entry + 0 <= entry)
        .order_by(_a.id, _s.entry)
    )


def _place(stop: Any) -> tuple[StreamKey, bool, bool]:
    """What a later stop must share with this one to take its place."""
    return _key(stop), bool(stop.by_part), stop.entry is None


def _stored_stop(row: Any) -> StoredStop:
    restart = row.detail and stored.read(Restart, json.loads(row.detail)["restart"])
    return StoredStop(_key(row), bool(row.by_part), row.entry, restart, row.id)


def open_at(conn: Connection, topic: Topic, entry: int) -> bool:
    """Whether an alert on a topic with no machine was open at a ledger entry."""
    own = select(_a.id).filter_by(kind=topic.kind, monitor=topic.monitor, subject=topic.subject)
    number = conn.scalar(own.where(_a.entry + 0 <= entry).order_by(_a.id.desc()).limit(1))
    return number is not None and not any(
        s.state in FINISHED and s.entry <= entry for s in steps(conn, number)
    )


def last_release_row(conn: Connection, names: Iterable[str], entry: int) -> int:
    """The last row that was stored when any monitor's stop of a machine was last released."""
    released = select(_s.detail).join_from(t.alerts, t.steps, _s.alert_id == _a.id)
    released = released.where(
        _a.machine_key.in_(sorted(names)), _s.event == "released", _s.entry + 0 <= entry
    )
    return max((json.loads(detail)["restart"]["row"] for detail in conn.scalars(released)), default=0)


def _key(alert: Any) -> StreamKey:
    """The stream of an Alert, or of its row in the table, where a stop's labels are in its evidence."""
    labels = alert.labels if isinstance(alert, Alert) else None
    if labels is None and alert.evidence:
        with suppress(ValueError, TypeError, AttributeError):  # `audit verify` tells of damaged evidence
            labels = dict(json.loads(alert.evidence).get("labels", {}))
    return StreamKey.of(alert.machine, alert.part, labels or {})


def _append(
    conn: Connection,
    at: datetime,
    actor: Actor,
    alert: int,
    event: Event,
    state: AlertState,
    detail: dict[str, Any],
    opened: list[dict[str, Any]],
) -> None:
    step = {"id": ledger.next_id(conn, t.steps), "alert_id": alert, "event": event, "state": state}
    rows = {t.alerts: opened, t.steps: [{**step, "detail": ledger.as_json(detail)}]}
    ledger.append(conn, at, actor, "incident", {"alert": alert, "event": event, **detail}, rows)


def _select() -> Select[*tuple[Any, ...]]:
    others = t.steps.alias("others")
    # These steps leave an alert as it was: released when it was, or conceded until the same time.
    remark = or_(
        others.c.event == "corrected", and_(others.c.event == "acknowledged", others.c.state == "conceded")
    )
    last_step = select(func.max(others.c.id)).where(others.c.alert_id == _a.id, ~remark).scalar_subquery()
    query = select(t.alerts, _s.state, _s.detail, _l.at.label("changed_at"))
    return query.join_from(t.alerts, t.steps, _s.id == last_step).join(t.ledger, _l.entry == _s.entry)


def _alert(row: Row[*tuple[Any, ...]]) -> Alert:
    return Alert(
        **Topic.of(row).fields,
        id=row.id,
        state=row.state,
        opened_at=from_micros(row.opened_at),
        decision=row.decision_id,
        text=row.text,
        evidence=row.evidence and stored.read(MachineResult, row.evidence),
        changed_at=from_micros(row.changed_at),
        conceded_until=json.loads(row.detail).get("until"),
    )
