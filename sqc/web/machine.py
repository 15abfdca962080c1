"""The page of one machine."""

from datetime import timedelta
from typing import Literal

from fastapi import Request, Response

from sqc.model import StreamKey, from_micros
from sqc.reports import charts
from sqc.service.decisions import machine_history
from sqc.web import board
from sqc.web.access import Visiting, routes
from sqc.web.rendering import page

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

Period = Literal["hour", "shift", "day", "week"]
_PERIODS: dict[Period, tuple[str, timedelta]] = {
    "hour": ("1 hour", timedelta(hours=1)),
    "shift": ("8 hours", timedelta(hours=8)),
    "day": ("24 hours", timedelta(days=1)),
    "week": ("7 days", timedelta(days=7)),
}


@viewer.get("/machine")
def machine_page(
    request: Request, visit: Visiting, name: str, monitor: str = "", part: str = "", period: Period = "day"
) -> Response:
    length, zone = _PERIODS[period][1], visit.app.settings.zone
    history = machine_history.history(visit.app, StreamKey(name, part or None), length, monitor or None)
    tiles = board.tiles(history.status, visit.worker.judging_trouble())
    label, rows = history.line.key.name, history.production.rows
    first = from_micros(rows.at[0]) if len(rows) else None
    marks = [mark for mark in history.marks if mark.at >= history.status.at - length]
    since_first = [mark for mark in history.marks if first and mark.at >= first]
    return page(
        request,
        "machine",
        history=history,
        tile=next(tile for tile in tiles if tile.line is history.line),
        tiles=tiles,
        period=period,
        periods={key: words for key, (words, _) in _PERIODS.items()},
        first=first,
        last=from_micros(rows.at[-1]) if len(rows) else None,
        **rows.counts,
        p_chart=charts.p_chart(
            history.production.series, since_first, zone, f"Defect rate of {label}", history.standard
        ),
        limit_chart=charts.limit_chart(history.limits, marks, zone, f"Lower limit of {label}"),
        pareto_chart=charts.pareto_chart(history.production.reasons, f"Defects of {label} by reason"),
        most_decisions=machine_history.MOST_DECISIONS,
    )
