"""Which stops may hold rows of a period. One query rules out most, without reading their decisions."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime

from sqlalchemy import Connection, func, select

from sqc.model import from_micros
from sqc.store.db import tables as t
from sqc.store.db.database import storable

_a, _s, _i = t.alerts.c, t.steps.c, t.imports.c


def stops(conn: Connection, machine_keys: Iterable[str], first: datetime, last: datetime) -> Iterator[int]:
    """The stops of a machine, under these names, whose parts to hold may lie from `first` to `last`."""
    others = t.steps.alias("others")
    last_step = select(func.max(others.c.id + 0)).where(others.c.alert_id == _a.id).scalar_subquery()
    newest = select(_i.newest).where(_i.entry <= _s.entry).order_by(_i.entry.desc()).limit(1)
    query = select(_a.id, _a.evidence, _s.detail, newest.scalar_subquery())
    query = query.join_from(t.alerts, t.steps, _s.id == last_step)
    query = query.where(_a.machine_key.in_(sorted(map(storable, machine_keys))), _a.kind + "" == "stop")
    for number, evidence, detail, newest_then in conn.execute(query).all():
        restart = json.loads(detail).get("restart")
        if restart and max(datetime.fromisoformat(restart["at"]), from_micros(newest_then or 0)) < first:
            continue
        containment = json.loads(evidence or "{}").get("containment")
        if containment and datetime.fromisoformat(containment["start"]) <= last:
            yield number
