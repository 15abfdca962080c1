"""The simulated line in real time, beside the real service. It obeys the stops that it is sent."""

import secrets
import socket
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from itertools import cycle
from pathlib import Path

from sqc.errors import SqcError
from sqc.model import Actor, Record
from sqc.service.accounts import users
from sqc.service.alerts import incidents
from sqc.service.app import App
from sqc.service.logs import log
from sqc.service.setup.demo.line import Fault, Line
from sqc.settings import Web, checked

EVERY = "2s"
_EXPORT_SECONDS = 2.0
_CYCLE = timedelta(seconds=0.1)
_HEAD_START = timedelta(minutes=2)  # so that the first look has a full window
_FIRST_FAULT, _NEXT_FAULT = timedelta(seconds=14), timedelta(seconds=45)
_FAULT_RATE, _FAULTY_CAVITY = 0.25, 3
_FAULTS = (("M4", "short shot"), ("M2", "burn mark"), ("M6", "flash"), ("M1", "warped"), ("M5", "splay"))
_FILES_KEPT = 300  # in the inbox; the database keeps them all
_SEED, _USER = 1, "demo"


class Login(Record):
    url: str
    link: str  # logs in once
    user: str
    password: str


class Operator:
    """Runs the line: spoils one press at a time, pauses a stopped one, and mends it when it is released."""

    def __init__(self, app: App, inbox: Path) -> None:
        self._app = app
        self._line = Line(inbox, app.now() - _HEAD_START, _CYCLE, _SEED)
        self._faults = cycle(_FAULTS)
        self._released: set[int] = set()
        self._files: deque[Path] = deque()
        self._spoil(app.now() + _FIRST_FAULT)

    def step(self) -> None:
        """Follow the alerts, then write the items made since the last step."""
        now, presses = self._app.now(), self._line.presses
        stops = incidents.find(self._app, True, kind="stop")
        for stop in stops:
            if stop.finished and stop.id not in self._released and stop.machine in presses:
                self._released.add(stop.id)
                presses[stop.machine].fault = None
        for press in presses.values():
            press.paused = any(s.machine == press.name and s.state in ("open", "acknowledged") for s in stops)
        if not any(press.fault for press in presses.values()):
            self._spoil(now + _NEXT_FAULT)
        if written := self._line.export(now):
            self._files.append(written)
        if len(self._files) > _FILES_KEPT:
            self._files.popleft().unlink(missing_ok=True)

    def _spoil(self, start: datetime) -> None:
        machine, reason = next(self._faults)
        self._line.presses[machine].fault = Fault(start, _FAULT_RATE, reason, _FAULTY_CAVITY)


@contextmanager
def producing(app: App, inbox: Path) -> Iterator[None]:
    """Keep files coming for the length of the block."""
    operator, ending = Operator(app, inbox), threading.Event()
    operator.step()

    def produce() -> None:
        while not ending.wait(_EXPORT_SECONDS):
            try:
                operator.step()
            except (SqcError, OSError) as error:
                log.warning("the simulated line wrote no file", cause=str(error))

    thread = threading.Thread(target=produce, name="simulated line", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join(_EXPORT_SECONDS)


def address(listen: str | None) -> str:
    """Where to listen. Port 0, or the usual port if it is taken and was not asked for, gives a free one."""
    web = checked(Web, {} if listen is None else {"listen": listen}, "--listen")
    host, port = web.address
    if listen is None or port == 0:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        for wanted in (port, 0):
            with suppress(OSError), socket.create_server((host, wanted), family=family) as probe:
                return f"{web.listen.rpartition(':')[0]}:{probe.getsockname()[1]}"
    return web.listen


def new_login(app: App) -> Login:
    """An engineer with a random password."""
    assert app.settings.web is not None
    url = app.settings.web.url(app.settings.web.address[1]).rstrip("/")
    password = "-".join(secrets.token_hex(2) for _ in range(4))
    users.add(app, _USER, "engineer", password, Actor.command())
    return Login(url=url, link=url + users.one_time_link(app, _USER), user=_USER, password=password)
