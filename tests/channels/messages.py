"""Messages to send, and a short way to send them."""

from datetime import UTC, datetime

import pytest

from sqc import channels
from sqc.model import Alert, Message, StreamKey
from sqc.settings import Channel

NAMES = ["<b>M1</b>", "@everyone", "<!channel>", "[x](http://y)", "M1\r\nBcc: boss@example.com"]


def message(machine="Presse Süd", kind="stop", event="opened", details="11 defects in 100 items."):
    at = datetime(2026, 3, 2, 6, tzinfo=UTC)
    text = f"Stop {StreamKey(machine).name} now\n{details}"
    alert = Alert(
        id=7,
        monitor="bolts",
        machine=machine,
        part=None,
        kind=kind,
        state="open",
        opened_at=at,
        decision=3,
        text=text,
        changed_at=at,
    )
    return Message(id="msg_7_1", event=event, alert=alert, text=text)


def send(what=None, now=None, **settings):
    channels.send(Channel(name="andon", **settings), what or message(), now or datetime.now(UTC))


def failure(**settings):
    with pytest.raises(channels.DeliveryError) as failed:
        send(**settings)
    assert failed.value.__cause__ is None
    return str(failed.value)
