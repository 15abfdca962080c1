"""The alert about an inbox's files that were refused, or had rows rejected."""

from datetime import timedelta

from sqc.model import Actor, Totals, place
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.store import Connection, service_state
from sqc.store.alerts import alerts
from sqc.text import alert_text, display

_REMIND = timedelta(hours=1)
_MOST_BAD_FILES_TOLD = 10  # at once; when every file is bad, a reminder each hour is enough


def problem(totals: Totals) -> str | None:
    if totals.clean:
        return None
    first = totals.problems[0]
    if totals.refused:
        return first.message
    where = place(first.line or 0, first.file).capitalize()
    return f"{first.file}: {display.count(totals.rejected, 'row')} rejected. {where}: {first.message}"


def tell(conn: Connection, app: App, source: str, problem: str | None, new_file: bool = False) -> None:
    """Keep one alert open while any of the source's files is bad, and tell of each such file once."""
    topic, actor = topics.bad_files(source), Actor.service()
    alert = alerts.about(conn, topic)
    if alert is None and problem is None:
        return
    bad = service_state.bad_files(conn, source)
    text = problem and alert_text.bad_file(source, problem, len(bad) - 1)
    if alert is None:
        lifecycle.open_alert(conn, app, topic, text or "")
    elif not bad:
        lifecycle.take_step(conn, app, actor, alert, "ended", "ended")
    elif text and (
        (new_file and len(bad) <= _MOST_BAD_FILES_TOLD) or app.now() - alert.changed_at >= _REMIND
    ):
        lifecycle.take_step(conn, app, actor, alert, "reopened", "open", reason=text)
