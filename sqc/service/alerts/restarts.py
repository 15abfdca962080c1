"""The restart time of a release: which times are possible, and which rows count after one."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta

from sqc.errors import StateError, UsageError
from sqc.model import Alert, Restart
from sqc.service.alerts import stopped_rows
from sqc.service.app import App
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.alerts.alerts import StoredStop
from sqc.store.ledger import ledger, roster
from sqc.store.rows import snapshots
from sqc.text import alert_text
from sqc.text.display import moment

_FURTHEST = timedelta(days=7)
_INSTANT = timedelta(microseconds=1)


class UnconfirmedRestartError(UsageError):
    """The restart is in the future, and the person has yet to say that they mean it."""


def now(conn: Connection, app: App) -> Restart:
    """The restart of a plain release. No row that is already stored counts, so it is always possible."""
    # Round down to the second, as most files do, or an item made just after the release would not count.
    at = app.now().replace(microsecond=0)
    return Restart(at=at, day=_day(app, at), row=snapshots.latest(conn).row, backdated=False)


def given(conn: Connection, app: App, stop: Alert, at: datetime, confirmed: bool) -> Restart:
    """The restart at a time that a person gave. Raises if it would let any evidence count again."""
    if at > app.now() + _FURTHEST:
        raise UsageError(
            "That restart is over a week away, and nothing would be judged until then. Check it."
        )
    _require_after_evidence(conn, app, stop, at)
    if not confirmed and (doubt := alert_text.future_restart(at, app.now(), app.settings.zone)):
        raise UnconfirmedRestartError(
            f"Nothing is recorded yet. {doubt} Change the time, or send the form again to confirm it."
        )
    stored = snapshots.last_row_before(conn, at + _INSTANT)
    return Restart(
        at=at,
        day=_day(app, at),
        row=snapshots.latest(conn).row,
        backdated=True,
        # The rows behind the stop were made before the restart, even if they were stored after it.
        row_then=max(snapshots.last_row_before(conn, at), stopped_rows.evidence(conn, stop).last_row),
        stored_row=stored,
    )


def corrected(conn: Connection, app: App, stop: Alert, at: datetime, confirmed: bool) -> Restart:
    """The restart that takes the place of a release's own."""
    release = next(step for step in alerts.steps(conn, stop.id) if step.restart)
    for other in _of_same_rows(conn, stop):
        if alerts.steps(conn, other.alert)[0].entry > release.entry:
            raise StateError(
                f"Alert {other.alert} has stopped the machine since alert {stop.id} was released, "
                f"so its restart is the one that counts. Give the time to alert {other.alert}."
            )
    assert release.restart is not None
    return given(conn, app, stop, at, confirmed).model_copy(update={"row": release.restart.row})


def _require_after_evidence(conn: Connection, app: App, stop: Alert, at: datetime) -> None:
    # The latest restart of a stream overrides the others, so it must follow their evidence too.
    others = [alerts.get(conn, other.alert) for other in _of_same_rows(conn, stop) if other.restart]
    ends = {
        end: one.id for one in (*others, stop) if one and (end := stopped_rows.earliest_restart(conn, one))
    }
    if ends and at < (earliest := max(ends)):
        whole_second = (earliest - _INSTANT).replace(microsecond=0) + timedelta(seconds=1)
        zone = app.settings.zone
        raise UsageError(
            f"A restart at {moment(at, zone)} is before the end of the evidence of alert {ends[earliest]}, "
            f"whose defects would count again. The earliest restart is {moment(whole_second, zone)}."
        )


def _of_same_rows(conn: Connection, stop: Alert) -> Iterator[StoredStop]:
    """The monitor's other latest stops that hold any of the same rows."""
    assert stop.key is not None and stop.monitor is not None and stop.evidence is not None
    current = roster.at_entry(conn).current
    own = current(stop.key)
    for other in alerts.stops(conn, stop.monitor, ledger.head(conn).entry):
        key, by_part = current(other.key), other.by_part and stop.evidence.by_part
        same = key.pooled == own.pooled if by_part else key.whole == own.whole
        if other.alert != stop.id and same and key.labels_agree(own):
            yield other


def _day(app: App, at: datetime) -> datetime:
    zones = {app.settings.zone_of(source) for source in app.settings.all_sources}
    return min(
        datetime.combine(at.astimezone(zone).date(), time(), zone).astimezone(at.tzinfo) for zone in zones
    )
