"""The line board. A machine is shown as fine only on a recent judgement of recent data."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from fastapi import Request, Response

from sqc.model import Alert, PerUnit, StreamKey, is_per_unit, name_key, rate_of
from sqc.monitoring.state import BoardState, board_state
from sqc.names import one_line
from sqc.service.decisions.status import MachineStatus, Status, permission, worst
from sqc.service.decisions.status import status as current_status
from sqc.service.runtime.worker import OVERDUE
from sqc.text import display
from sqc.web.access import Visit, Visiting, routes
from sqc.web.rendering import machine_link, page

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

_WORDS: dict[BoardState, str] = {  # in the order of the board
    "stop": "Stop",
    "conceded": "Conceded",
    "not_judged": "Not judged",
    "stale": "Stale",
    "no_data": "No data",
    "overdue": "Not judged",
    "ok": "OK",
    "paused": "Paused",
}
_MOST_COLUMNS = 12
_THRESHOLD_AT = 60  # percent of the gauge's width


@dataclass(frozen=True)
class Tile:
    line: MachineStatus
    state: BoardState
    alert: Alert | None
    other_stops: int = 0  # that hold the same machine

    @property
    def word(self) -> str:
        return _WORDS[self.state]

    @property
    def page(self) -> str:
        return machine_link(self.line.key, self.line.monitor)

    @property
    def name(self) -> str:
        """A long name loses its middle, since it is the end that tells machines apart."""
        name = one_line(self.line.machine)
        return name if len(name) <= 32 else f"{name[:17]}…{name[-14:]}"

    @property
    def part(self) -> str:
        return one_line(self.line.running_part or self.line.part or "")

    @property
    def about(self) -> str:
        """What the state and the figures are of, where that is not simply the running part."""
        key = self.line.key
        return "" if key == StreamKey(key.machine, self.line.running_part) else key.within.strip()[1:-1]

    @property
    def rate(self) -> float | None:
        """A stop shows the rate that goes with its limit. The window's may be lower than that limit."""
        if self.alert is None or self.alert.evidence is None:
            return self.line.rate
        counts = self.alert.evidence.counts
        return rate_of(counts.defects, counts.inspected, self.alert.evidence.per_unit)

    @property
    def limit_and_threshold(self) -> tuple[str, str]:
        limit, threshold = at_a_glance(self.line.lower_limit, self.line.threshold)
        return limit.removesuffix(" per unit"), threshold  # they stand side by side, and space is short

    @property
    def gauge(self) -> float:
        """How far along the gauge the lower limit stands."""
        limit, threshold = self.line.lower_limit or 0, self.line.threshold
        return min(_THRESHOLD_AT * limit / threshold, 100) if threshold else 100 * bool(limit)

    @property
    def proved(self) -> int | None:
        """The percentage of the items needed to prove a repair that have been made."""
        proof = self.line.proof
        if proof is None or proof.clean_items_needed is None:
            return None
        return 100 * proof.inspected // max(proof.inspected + proof.clean_items_needed, 1)


@dataclass(frozen=True)
class Board:
    tiles: list[Tile]
    state: BoardState
    headline: str
    counts: list[tuple[BoardState, str, int]]
    without_machines: list[str]  # monitors with no machine yet, whose lack of data no tile can show
    columns: int
    stop_span: int  # a stop is this many tiles wide and high


def at_a_glance(limit: float | None, threshold: float | None) -> tuple[str, str]:
    """A limit well below its threshold is written in the threshold's unit, and no finer than matters.

    >>> at_a_glance(0.003374, 0.02), at_a_glance(4e-12, 0.02), at_a_glance(0.0000463, 0.0005)
    (('0.34%', '2%'), ('0%', '2%'), ('46 ppm', '500 ppm'))
    >>> at_a_glance(0.020004, 0.02)
    ('2.0004%', '2%')
    """
    if limit is None or threshold is None:
        return display.rate(limit), display.rate(threshold)
    if limit >= 0.9 * threshold:
        return display.rates_apart(limit, threshold)
    if is_per_unit(threshold):
        decimals = 2 - math.floor(math.log10(threshold))
        return display.rate(PerUnit(round(limit, decimals))), display.rate(threshold)
    scale, unit = (1e6, " ppm") if threshold < 0.001 else (100, "%")
    decimals = 2 - math.floor(math.log10(threshold * scale))
    return f"{round(limit * scale, decimals):g}{unit}", display.rate(threshold)


def tiles(status: Status, trouble: str | None) -> list[Tile]:
    """One for each line of the status, worst first.

    An overdue monitor makes its own machines unjudged; other `trouble`, all of them.
    """
    behind = {monitor.monitor for monitor in status.monitors if monitor.behind}
    alerts = {alert.id: alert for alert in status.alerts}

    def state(line: MachineStatus) -> BoardState:
        return board_state(line.state, line.may_run, line.monitor in behind or trouble not in (None, OVERDUE))

    made = (Tile(line, state(line), alerts.get(line.alert or 0)) for line in status.machines)
    return sorted(made, key=_board_order)


def machine_tiles(status: Status, trouble: str | None) -> list[Tile]:
    """One for each machine, in its worst state."""
    by_machine: dict[StreamKey, list[Tile]] = {}
    for tile in tiles(status, trouble):
        by_machine.setdefault(tile.line.key.whole, []).append(tile)
    return sorted(map(_standing_for, by_machine.values()), key=_board_order)


def _standing_for(own: list[Tile]) -> Tile:
    stops = [(tile.alert, tile) for tile in own if tile.alert]
    if stops:
        # First the stop that nobody has seen; of concessions, the one that ends soonest.
        _, first = min(stops, key=lambda stop: _urgency(stop[0]))
        return replace(first, other_stops=len({alert.id for alert, _ in stops}) - 1)
    line = worst([tile.line for tile in own])
    chosen = next(tile for tile in own if tile.line is line)
    overdue = chosen.state == "ok" and any(tile.state == "overdue" for tile in own)
    return replace(chosen, state="overdue") if overdue else chosen


def _urgency(stop: Alert) -> tuple[bool, bool, datetime]:
    return stop.state == "conceded", stop.state == "acknowledged", stop.conceded_until or stop.opened_at


def board(status: Status, trouble: str | None) -> Board:
    shown = machine_tiles(status, trouble)
    counts = Counter(tile.state for tile in shown)
    stops = counts["stop"]
    span = 3 if len(shown) > 40 and stops <= 4 else 2 if len(shown) > 6 and stops * 4 <= len(shown) else 1
    cells = len(shown) + stops * (span**2 - 1)
    fed = {line.monitor for line in status.machines}
    without_machines = [
        monitor.monitor for monitor in status.monitors if shown and monitor.monitor not in fed
    ]
    state, headline = _headline(shown, status, without_machines)
    return Board(
        tiles=shown,
        state=state,
        headline=headline,
        counts=[(state, word, counts[state]) for state, word in _WORDS.items() if counts[state]],
        without_machines=without_machines,
        columns=max(1, min(math.ceil(math.sqrt(cells)), _MOST_COLUMNS)),
        stop_span=span,
    )


def _headline(shown: list[Tile], status: Status, without_machines: list[str]) -> tuple[BoardState, str]:
    if not shown:
        return "no_data", "No data: no machine is watched yet"
    state = shown[0].state
    names = [one_line(tile.line.machine) for tile in shown if tile.state == state]
    named = " and ".join(names)
    who = named if len(names) <= 2 and len(named) <= 24 else display.count(len(names), "machine")
    if state == "ok" and any(alert.kind == "warning" for alert in status.alerts):
        return "stale", "No stops, but the line is above its standard"
    if state == "ok" and without_machines:
        return "no_data", f"No stops, but no data for {display.count(len(without_machines), 'monitor')}"
    if state == "ok" and shown[-1].state == "paused":
        return "ok", "All running machines OK"
    return state, {
        "stop": f"Stop {who}",
        "conceded": f"Running by concession: {who}",
        "not_judged": f"Not being judged: {who}",
        "overdue": f"Not being judged: {who}",
        "paused": f"Paused: {who}",
        "stale": f"No recent data from {who}",
        "no_data": f"No data from {who}",
        "ok": "All machines OK",
    }[state]


def _board_order(tile: Tile) -> tuple[int, list[str], str]:
    """Worst first, and "Press 2" before "Press 10"."""
    names = (name_key(name) for name in (tile.line.machine, tile.line.key.name))
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in names]
    return list(_WORDS).index(tile.state), padded, tile.line.monitor or ""


@viewer.get("/")
def board_page(request: Request, visit: Visiting, monitor: str = "") -> Response:
    return page(request, "board", **_board(visit, monitor))


@viewer.get("/board")
def board_alone(request: Request, visit: Visiting, monitor: str = "") -> Response:
    """The part of the board that its script replaces."""
    return page(request, "live", **_board(visit, monitor))


@viewer.get("/may-run")
def may_run(visit: Visiting, name: str) -> bool:
    """Asked by any page that says that a machine may run, for as long as it is open."""
    return permission(visit.app, name).may_run


def _board(visit: Visit, only: str) -> dict[str, Any]:
    found, trouble = current_status(visit.app), visit.worker.judging_trouble()
    if only:
        visit.app.settings.monitor(only)
        found = _of_monitor(found, only)
    return {
        "board": board(found, trouble),
        "status": found,
        "fault": None if trouble == OVERDUE else trouble,
        "only": only,
        "monitors": [monitor.name for monitor in visit.app.settings.monitors],
    }


def _of_monitor(status: Status, name: str) -> Status:
    """One monitor's machines, with the stops that other monitors have put on them."""
    machines = {line.key.whole for line in status.machines if line.monitor == name}
    lines = [m for m in status.machines if m.monitor == name or (m.alert and m.key.whole in machines)]
    stops = {line.alert for line in lines}
    return status.model_copy(
        update={
            "machines": lines,
            "monitors": [monitor for monitor in status.monitors if monitor.monitor == name],
            "alerts": [one for one in status.alerts if one.monitor in (None, name) or one.id in stops],
        }
    )
