"""Stored decisions."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, bindparam, select

from sqc.errors import DamagedError
from sqc.model import Actor, Decision, Gap, Inputs, Result, from_micros, to_micros
from sqc.store.db import tables as t
from sqc.store.db.database import storable
from sqc.store.ledger import ledger, results, settings_versions, stored
from sqc.store.rows import snapshots

_d = t.decisions.c
_DECISIONS = results.query(*(column for column in _d if column.name not in ("id", "result")))
_RESULT = results.query().where(_d.id == bindparam("number"))


class Slot(NamedTuple):
    """A scheduled time. `epoch` tells it from the same time before the clock was set back."""

    at: datetime
    epoch: int = 0
    gap_from: datetime | None = None  # the first slot missed before it


def add(
    conn: Connection,
    at: datetime,
    actor: Actor,
    monitor: str,
    slot: Slot | None,
    inputs: Inputs,
    result: Result,
) -> Decision:
    """Record a decision, under the ledger lock."""
    number = ledger.next_id(conn, t.decisions)
    row = {
        "id": number,
        "monitor": monitor,
        "at": to_micros(at),
        "epoch": slot.epoch if slot else 0,
        "slot": slot and to_micros(slot.at),
        "gap_from": to_micros(slot.gap_from) if slot and slot.gap_from else None,
        "outcome": result.outcome,
        "inputs": inputs.model_dump_json(),
        **results.packed(conn, monitor, result),
    }
    note = {"decision": number, "monitor": monitor, "outcome": result.outcome}
    entry = ledger.append(conn, at, actor, "decision", note, {t.decisions: [row]}).entry
    return _decision({**row, "entry": entry}, result)


def last(conn: Connection, monitor: str) -> Inputs | None:
    """What the monitor's latest decision saw."""
    inputs = conn.scalar(select(_d.inputs).where(_d.monitor == monitor).order_by(_d.id.desc()).limit(1))
    return inputs and stored.read(Inputs, inputs)


def position(conn: Connection, monitor: str) -> dict[str, Any]:
    """Where the record stands for a monitor's next decision, as fields of Inputs."""
    entry, before = ledger.head(conn).entry, last(conn, monitor)
    return {
        "previous": conn.scalar(select(_d.id).where(_d.monitor == monitor).order_by(_d.id.desc()).limit(1)),
        "entry": entry,
        "row": snapshots.at_entry(conn, entry).row,
        "judged_entry": before.entry if before else 0,
        "judged_row": before.row if before else 0,
        "since_row": settings_versions.monitor_starts(conn)[monitor].since_row,
    }


def last_slot(conn: Connection, monitor: str) -> Slot | None:
    query = select(_d.slot, _d.epoch).where(_d.monitor == monitor, _d.slot.is_not(None))
    row = conn.execute(query.order_by(_d.epoch.desc(), _d.slot.desc()).limit(1)).first()
    return row and Slot(from_micros(row.slot), row.epoch)


def get(conn: Connection, number: int) -> Decision | None:
    return next(_decisions(conn.execute(_DECISIONS.where(_d.id == ledger.bounded(number)))), None)


def recorded_result(conn: Connection, number: int) -> Any:
    """A decision's result as plain JSON values, just as its own release would have printed it."""
    return stored.as_recorded(Result, _values(conn, number))


def recorded_machines(conn: Connection, number: int) -> list[dict[str, Any]]:
    """The machines of a decision, as plain JSON values. This is quick."""
    return list(_values(conn, number)["machines"])


def latest(conn: Connection, monitor: str) -> Decision | None:
    return next(iter(find(conn, monitor, limit=1, newest_first=True)), None)


def spread(conn: Connection, monitor: str, start: datetime, end: datetime, most: int) -> list[int]:
    """The ids of up to `most` decisions, evenly spaced in time. Each costs one look into an index."""
    own = select(_d.id, _d.at).where(_d.monitor == monitor, _d.at >= to_micros(start))
    own = own.where(_d.at <= to_micros(end)).limit(1)
    if (first := conn.execute(own.order_by(_d.at)).first()) is None:
        return []
    last = conn.execute(own.order_by(_d.at.desc())).one()
    # One upper bound only: given two, SQLite may start its search from the wrong one.
    until = select(_d.id).where(_d.monitor == monitor, _d.at <= bindparam("until"))
    until = until.order_by(_d.at.desc()).limit(1)
    times = {first.at + (last.at - first.at) * n // (most - 1) for n in range(most)}
    return sorted({conn.execute(until, {"until": at}).scalar_one() for at in times})


def find(
    conn: Connection,
    monitor: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    limit: int | None = None,
    **filters: Any,
) -> Iterator[Decision]:
    """Decisions in the order they were made, in flat memory. The filters are those of `narrowed`."""
    query = narrowed(_DECISIONS, monitor, start, end, limit=limit, **filters)
    small = limit is not None and limit <= 500
    return _decisions(conn.execute(query).all() if small else ledger.stream(conn, query, 200))


def narrowed(
    query: Select[*tuple[Any, ...]],
    monitor: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    outcome: str | None = None,
    before: int | None = None,
    limit: int | None = None,
    offset: int = 0,
    newest_first: bool = False,
) -> Select[*tuple[Any, ...]]:
    """A query of the decisions from `start` to before `end`."""
    query = ledger.between(query, _d.at, start, end)
    if monitor is not None:
        query = query.where(_d.monitor == storable(monitor))
    if outcome is not None:
        query = query.where(_d.outcome == storable(outcome))
    if before is not None:
        query = query.where(_d.id < ledger.bounded(before))
    query = query.order_by(_d.id.desc() if newest_first else _d.id)
    return query.limit(limit and ledger.bounded(limit)).offset(ledger.bounded(offset) or None)


def neighbours(conn: Connection, decision: Decision) -> tuple[int | None, int | None]:
    """The ids of the same monitor's decisions before and after one."""
    own = select(_d.id).where(_d.monitor == decision.monitor).limit(1)
    before = conn.scalar(own.where(_d.id < decision.id).order_by(_d.id.desc()))
    return before, conn.scalar(own.where(_d.id > decision.id).order_by(_d.id))


def _values(conn: Connection, number: int) -> dict[str, Any]:
    if (row := conn.execute(_RESULT, {"number": number}).first()) is None:
        raise results.unreadable(number)
    return results.unpacked(row)


def _decisions(rows: Any) -> Iterator[Decision]:
    parsed: tuple[object, Result] | None = None
    row: Row[*tuple[Any, ...]]
    for row in rows:
        if parsed is None or parsed[0] != (row.body, row.base):
            parsed = (row.body, row.base), _result(row)
        yield _decision(row._mapping, parsed[1])


def _result(row: Row[*tuple[Any, ...]]) -> Result:
    try:
        return stored.read(Result, results.unpacked(row))
    except DamagedError:
        raise results.unreadable(row.id) from None


def _decision(row: Any, result: Result) -> Decision:
    slot = None if row["slot"] is None else from_micros(row["slot"])
    return Decision(
        **dict(result),
        id=row["id"],
        monitor=row["monitor"],
        at=from_micros(row["at"]),
        slot=slot,
        gap=Gap(start=from_micros(row["gap_from"]), end=slot) if slot and row["gap_from"] else None,
        inputs=stored.read(Inputs, row["inputs"]),
        entry=row["entry"],
    )
