"""A period's stops, with their causes and how long they waited for people."""

from collections import defaultdict
from collections.abc import Collection
from datetime import tzinfo
from statistics import median
from typing import Any

from sqc.model import Alert, StreamKey, name_key
from sqc.model.notes import Resolution
from sqc.model.summary import Stop, StopCause, Waits
from sqc.service.alerts import incidents, stopped_rows
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.alerts import alerts, notes
from sqc.store.ledger.roster import Roster


def of_period(
    conn: Connection, app: App, choice: RowChoice, roster: Roster, machines: Collection[StreamKey]
) -> dict[str, Any]:
    """The fields of a Summary that tell of stops."""
    found = list(alerts.find(conn, True, kind="stop", start=choice.start, end=choice.end))
    resolutions, stops = notes.resolutions(conn) if found else {}, []
    for alert in found:
        key = roster.current(alert.key or StreamKey(""))
        if key.whole in machines and _is_chosen(key, choice):
            carried_over = choice.start is not None and alert.opened_at < choice.start
            alert, known = incidents.as_of(alert, app.now()), resolutions.get(alert.id, Resolution())
            stops.append(_stop(conn, alert, key, known, carried_over, app.settings.zone))
    own = [stop for stop in stops if not stop.carried_over]
    return {
        "stops": stops,
        "stop_causes": _causes(own),
        "to_acknowledge": _waits([stop.seconds_to_acknowledge for stop in own]),
        "to_release": _waits([stop.seconds_to_release for stop in own]),
    }


def _is_chosen(key: StreamKey, choice: RowChoice) -> bool:
    """A stop of a whole machine concerns each of its parts and labels."""
    wanted = defaultdict(set)
    for name, value in [*(("", part) for part in choice.parts), *choice.labels]:
        wanted[name_key(name)].add(name_key(value))
    own = {name_key(name): value for name, value in [("", key.part), *key.labels] if value is not None}
    return all(name_key(value) in wanted[name] for name, value in own.items() if name in wanted)


def _stop(
    conn: Connection, alert: Alert, key: StreamKey, known: Resolution, carried_over: bool, zone: tzinfo
) -> Stop:
    first = {step.event: step for step in reversed(alerts.steps(conn, alert.id))}
    seconds = {event: (step.at - alert.opened_at).total_seconds() for event, step in first.items()}
    held = stopped_rows.held_totals(conn, alert)
    return Stop(
        alert=alert.id,
        name=key.name,
        machine=key.machine,
        monitor=alert.monitor,
        opened_at=alert.opened_at.astimezone(zone),
        carried_over=carried_over,
        state=alert.state,
        seconds_to_acknowledge=seconds.get("acknowledged"),
        seconds_to_release=seconds.get("released"),
        held=held.inspected if held else None,
        cause=known.cause,
        action=known.action,
        release_reason=first["released"].reason if "released" in first else None,
    )


def _causes(stops: list[Stop]) -> list[StopCause]:
    alike = defaultdict(list)
    for stop in stops:
        alike[name_key(stop.cause or "")].append(stop)
    found = [
        StopCause(
            cause=own[0].cause or None,
            stops=len(own),
            seconds_to_release=sum(stop.seconds_to_release or 0 for stop in own),
        )
        for own in alike.values()
    ]
    return sorted(found, key=lambda one: (one.cause is None, -one.stops, -one.seconds_to_release))


def _waits(seconds: list[float | None]) -> Waits:
    known = [each for each in seconds if each is not None]
    return Waits(stops=len(known), median=median(known) if known else None, longest=max(known, default=None))
