"""Telling people of an inbox's rows that may be lost or doubled, since nobody sees its warnings."""

from datetime import timedelta

from sqc.model import Actor
from sqc.service.alerts import lifecycle, topics
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.text import alert_text

_REMIND = timedelta(hours=1)  # a machine that writes a file for each part raises a doubt every second


def tell_of_doubts(conn: Connection, app: App, arrival: Arrival, doubts: list[str]) -> None:
    """Open the source's alert, or remind of it, in the import's transaction. Only a person ends it."""
    if not (doubts and arrival.from_inbox):
        return
    topic, text = topics.doubts(arrival.source.name), alert_text.rows_in_doubt(arrival.source.name, doubts)
    if (alert := alerts.about(conn, topic)) is None:
        lifecycle.open_alert(conn, app, topic, text)
    elif app.now() - alert.changed_at >= _REMIND:
        lifecycle.take_step(conn, app, Actor.service(), alert, "reopened", "open", reason=text)
