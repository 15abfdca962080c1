"""Alerts, the steps of their lives, and the messages that tell of them."""

import getpass
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from sqc.model.base import Record
from sqc.model.decision import MachineResult
from sqc.model.rows import Restart
from sqc.model.stream import StreamKey

AlertKind = Literal["stop", "blind", "warning", "stale", "input", "system", "budget"]
AlertState = Literal["open", "acknowledged", "conceded", "released", "ended"]
Event = Literal[
    "opened", "escalated", "reopened", "acknowledged", "conceded", "released", "corrected", "ended"
]
DELIVERY_TO = "delivery to "  # with a channel's name, the subject of the `system` alert that it fails


def _os_user() -> str:
    try:
        import os
        import pwd

        # Ask the system for the account's name: getpass trusts environment variables, which can be faked.
        return pwd.getpwuid(os.getuid()).pw_name
    except ImportError:
        return getpass.getuser()
    except KeyError:
        return f"uid {os.getuid()}"


@dataclass(frozen=True)
class Actor:
    """Who did something. A name from the command line is not verified, so `os_user` is recorded too."""

    name: str
    via: Literal["command", "service", "web", "api"] = "command"
    os_user: str = field(default_factory=_os_user)

    @classmethod
    def command(cls, name: str | None = None) -> "Actor":
        return cls(_os_user() if name is None else name)

    @classmethod
    def service(cls) -> "Actor":
        return cls("sqc", "service")


class Step(Record):
    """One event in an alert's life."""

    alert: int
    event: Event
    state: AlertState
    at: datetime
    by: str
    via: str
    os_user: str
    reason: str | None = None
    until: datetime | None = None  # of a concession
    restart: Restart | None = None  # of a release, or of the correction of its time
    channels: list[str] = []
    entry: int


class Alert(Record):
    """An incident and where it stands."""

    id: int
    monitor: str | None
    machine: str | None
    part: str | None
    labels: dict[str, str] = {}  # of a stop, under a monitor with `by`
    kind: AlertKind
    state: AlertState
    opened_at: datetime
    decision: int | None
    subject: str | None = None  # the source of an `input` alert, or the fault of a `system` one
    text: str  # its first line is a title
    evidence: MachineResult | None = None  # of a stop
    changed_at: datetime  # a corrected restart, or an acknowledgement during a concession, leaves it
    conceded_until: datetime | None = None

    @property
    def key(self) -> StreamKey | None:
        return None if self.machine is None else StreamKey.of(self.machine, self.part, self.labels)

    @property
    def title(self) -> str:
        return self.text.partition("\n")[0]

    @property
    def closable(self) -> bool:
        """Whether a person may end it. Its cause may stay for good: a bad file, or the same settings.

        That a channel works again shows only with its next message, which may be weeks away.
        """
        return self.kind in ("input", "budget") or self.is_about_a_channel

    @property
    def is_about_a_channel(self) -> bool:
        return self.kind == "system" and (self.subject or "").startswith(DELIVERY_TO)

    @property
    def finished(self) -> bool:
        return self.state in ("released", "ended")


class Message(Record):
    """What one channel is told of one step. A webhook receives it as JSON."""

    id: str  # the same on every retry
    event: Event | Literal["test"]
    alert: Alert | None  # None in a trial message
    text: str  # its first line is a title
    head: str | None = None  # the ledger's head when the step was recorded
