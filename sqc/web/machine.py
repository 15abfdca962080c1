"""The page of one machine, with what an engineer does about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import Depends, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from sqc.errors import NotFoundError, UsageError
from sqc.model import StreamKey, from_micros
from sqc.reports import capability, charts
from sqc.service import App
from sqc.service.decisions import machine_history, machine_readings
from sqc.service.decisions.machine_history import MachineHistory
from sqc.service.setup import machines
from sqc.text import capability_text, unjudged_text
from sqc.web import board, errors, peers
from sqc.web.access import routes, visit_of
from sqc.web.periods import Period, TypedPeriod
from sqc.web.rendering import link, page

viewer = routes("viewer", include_in_schema=False)
engineer = routes("engineer", include_in_schema=False)
ROUTERS = viewer, engineer

Field = Annotated[str, Form()]
Preset = Literal["hour", "shift", "day", "week", "month", "all"]
_PRESETS: dict[Preset, tuple[str, machine_history.Period]] = {
    "hour": ("1 hour", timedelta(hours=1)),
    "shift": ("8 hours", timedelta(hours=8)),
    "day": ("24 hours", timedelta(days=1)),
    "week": ("7 days", timedelta(days=7)),
    "month": ("30 days", timedelta(days=30)),
    "all": ("All", (None, None)),
}


@dataclass
class _View:
    """What the address asks for, apart from a period's two ends."""

    name: str
    monitor: str = ""
    part: str = ""
    label: Annotated[list[str] | None, Query()] = None  # each is NAME=VALUE
    period: Preset = "day"
    reading: str = ""
    subgroup: str = ""
    reading_part: str | None = None

    @property
    def key(self) -> StreamKey:
        return StreamKey.of(
            self.name, self.part or None, dict(p.partition("=")[::2] for p in self.label or ())
        )


@dataclass(frozen=True)
class _Refusal:
    """A form that was not accepted, with what was typed in it."""

    step: str
    status: int
    message: str
    typed: dict[str, str] = field(default_factory=dict)


@viewer.get("/machine")
def machine_page(request: Request, view: Annotated[_View, Depends()], typed: Period) -> Response:
    return _page(request, view, typed)


@engineer.post("/machine/pause")
def pause(request: Request, name: Field = "", until: Field = "", reason: Field = "") -> Response:
    return _step(request, machines.pause, name, reason, until=until)


@engineer.post("/machine/resume")
def resume(request: Request, name: Field = "", reason: Field = "") -> Response:
    return _step(request, machines.resume, name, reason)


@engineer.post("/machine/rename")
def rename(request: Request, name: Field = "", to: Field = "", reason: Field = "") -> Response:
    return _step(request, machines.rename, name, reason, to=to)


@engineer.post("/machine/retire")
def retire(request: Request, name: Field = "", reason: Field = "") -> Response:
    return _step(request, machines.retire, name, reason)


def _step(
    request: Request, act: Callable[..., machines.Machine], name: str, reason: str, **more: str
) -> Response:
    """Take a step or, if it is refused, show why above what was typed."""
    visit = visit_of(request)
    try:
        done = act(visit.app, name, *more.values(), visit.actor, reason)
    except NotFoundError:
        raise
    except UsageError as error:
        refusal = _Refusal(act.__name__, *errors.explain(error)[:2], {"reason": reason, **more})
        return _page(request, _View(name), TypedPeriod(), refusal)
    return RedirectResponse(link("/machine", name=done.machine), 303)


def _page(request: Request, view: _View, typed: TypedPeriod, refusal: _Refusal | None = None) -> Response:
    visit, period = visit_of(request), _PRESETS[view.period][1]
    chosen: dict[str, str] = {"period": view.period}
    try:
        if any(typed.ends):
            period = tuple(visit.app.period(*typed.ends).values())
            chosen = {name: end for name, end in zip(("from", "to"), typed.ends, strict=True) if end}
    except UsageError as error:
        refusal = _Refusal("period", *errors.explain(error)[:2])
    history = machine_history.history(visit.app, view.key, period, view.monitor or None)
    line, tiles = history.line, board.tiles(history.status, visit.worker.judging_trouble())
    readings = machine_readings.of_history(visit.app, history, view.reading, view.subgroup, view.reading_part)
    fields = [("name", line.machine), ("monitor", line.monitor), ("part", line.part)]
    fields += [("label", f"{name}={value}") for name, value in line.key.labels]
    return page(
        request,
        "machine",
        refusal.status if refusal else 200,
        history=history,
        tile=next(tile for tile in tiles if tile.line is line),
        tiles=tiles,
        held_by=next((t for t in tiles if line.may_run and not t.line.may_run), None),
        unjudged=_unjudged(history),
        window_decision=_window_decision(history),
        source=next((one.source for one in visit.app.settings.monitors if one.name == line.monitor), None),
        refusal=refusal,
        typed=typed,
        chosen_period=chosen,
        presets={key: words for key, (words, _) in _PRESETS.items()},
        stream_fields=[(name, value) for name, value in fields if value],
        readings=readings,
        reading_charts=readings
        and readings.found
        and capability.charts(readings.found, visit.app.settings.zone),
        capability_text=capability_text,
        peers=history.decision and peers.of_decision(history.decision, line.key),
        most_decisions=machine_history.MOST_DECISIONS,
        most_alerts=machine_history.MOST_ALERTS,
        **_charts(
            visit.app, history, history.status.at - period if isinstance(period, timedelta) else period[0]
        ),
    )


def _window_decision(history: MachineHistory) -> int | None:
    """The decision that the window's figures are from, if the page has it."""
    decision, line = history.decision, history.line
    if decision is None or all(monitor.decision != decision.id for monitor in history.status.monitors):
        return None
    return decision.id if line.inspected and any(one.key == line.key for one in decision.machines) else None


def _unjudged(history: MachineHistory) -> dict[str | None, list[str]]:
    """What each monitor did not judge, and the remedy, unless the page's state has said so."""
    found: dict[str | None, list[str]] = {}
    for line in history.status.machines:
        if line.unjudged and not (
            history.line.state == "not_judged" and line.monitor and line.monitor == history.line.monitor
        ):
            said = unjudged_text.reason if line.monitor else unjudged_text.lines
            found.setdefault(line.monitor, []).extend(said(line.unjudged, line.per_unit))
    return found


def _charts(app: App, history: MachineHistory, start: datetime | None) -> dict[str, Any]:
    made, name, zone = history.production, history.line.key.name, app.settings.zone
    first, last = (from_micros(made.rows.at[n]) if len(made.rows) else None for n in (0, -1))

    def marks(since: datetime | None) -> list[charts.Mark]:
        return [mark for mark in history.marks if since is None or mark.at >= since]

    return {
        "first": first,
        "last": last,
        "p_chart": charts.p_chart(
            made.series, marks(first), zone, f"Defect rate of {name}", history.standard
        ),
        "limit_chart": charts.limit_chart(history.limits, marks(start), zone, f"Lower limit of {name}"),
        "pareto_chart": charts.pareto_chart(made.reasons, f"Defects of {name} by reason"),
    }
