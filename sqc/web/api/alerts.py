"""The state of machines, and the steps of an alert."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, StrictInt

from sqc.model import Alert, AlertKind, Item
from sqc.model.notes import NoteContent
from sqc.service.alerts import incidents, notes
from sqc.service.decisions import status
from sqc.web import files
from sqc.web.access import Visiting
from sqc.web.api.common import A_TIME, Body, Page, Period, api_routes, failures

viewer = api_routes("viewer")
operator = api_routes("operator", 400, 403, 409, 413)
engineer = api_routes("engineer", 400, 403, 409, 413)
ROUTERS = viewer, operator, engineer


class Acknowledgement(Body):
    note: str | None = None


class Concession(Body):
    until: str = Field(description=f"{A_TIME}, or a duration from now", examples=["2h"])
    reason: str | None = Field(None, description="Required if the monitor sets `longest_concession`")


class Revocation(Body):
    reason: str | None = None


class Release(Body):
    reason: str = Field(description="What was wrong, and what was done", min_length=1)
    restart_at: str | None = Field(None, description=f"When the machine ran again. {A_TIME}. Default: now")


class RestartCorrection(Body):
    at: str = Field(description=f"When the machine really ran again. {A_TIME}")
    reason: str = Field(description="Why the time changes", min_length=1)


class NewNote(Body):
    """Any of these. Each but `text` takes the place of the value in an earlier note."""

    text: str | None = None
    cause: str | None = Field(None, description="One of the settings' `causes`, if they list any")
    action: str | None = Field(None, description="The corrective action")
    scrapped: StrictInt | None = Field(None, description="How many of the held parts, in all")
    reworked: StrictInt | None = None
    passed: StrictInt | None = None


@viewer.get("/status")
def get_status(visit: Visiting) -> status.Status:
    """Each machine's state, the open alerts, the undelivered messages and the scheduler."""
    return status.status(visit.app)


@viewer.get("/machines/{name:any_name}")
def get_machine(visit: Visiting, name: str) -> status.Permission:
    """Whether a machine may run, and why. Only a stop that is not conceded says no."""
    return status.permission(visit.app, name)


@viewer.get("/alerts")
def list_alerts(
    visit: Visiting,
    page: Page,
    period: Period,
    finished: Annotated[bool, Query(alias="all", description="Include released and ended alerts")] = False,
    monitor: str | None = None,
    machine: str | None = None,
    kind: AlertKind | None = None,
) -> list[Alert]:
    """The open alerts. The Link header leads to the next page."""
    filters = {"monitor": monitor, "machine": machine, "kind": kind, **period, **page.bounds}
    return page.of(incidents.find(visit.app, finished, **filters))


@viewer.get("/alerts/{id}")
def get_alert(visit: Visiting, id: int) -> incidents.AlertHistory:
    """An alert, who did what, and each attempt to deliver it."""
    return incidents.show(visit.app, id).flat


@viewer.get("/alerts/{id}/parts", responses=failures(409))
def list_parts(visit: Visiting, id: int, page: Page) -> list[Item]:
    """The parts to hold: from where containment begins to the restart."""
    return page.cut_from(incidents.parts(visit.app, id))


@viewer.get(
    "/alerts/{id}/parts.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **failures(409)},
)
async def get_parts_csv(request: Request, id: int) -> Response:
    """All the parts to hold, as CSV."""
    return await files.parts_to_hold(request, id)


@operator.post("/alerts/{id}/ack")
def acknowledge(visit: Visiting, id: int, body: Acknowledgement | None = None) -> Alert:
    """Say that the alert has been seen. That ends escalation; a stop still holds."""
    return incidents.acknowledge(visit.app, id, visit.actor, body.note if body else None)


@operator.post("/alerts/{id}/note")
def add_note(visit: Visiting, id: int, body: NewNote) -> incidents.AlertHistory:
    """Record the cause, the corrective action, or what became of the held parts. The state stays."""
    notes.add(visit.app, id, visit.actor, NoteContent(**dict(body)))
    return incidents.show(visit.app, id).flat


@engineer.post("/alerts/{id}/concede")
def concede(visit: Visiting, id: int, body: Concession) -> Alert:
    """Let a stopped machine run until a set time. Then the stop is back, and is sent again."""
    return incidents.concede(visit.app, id, visit.actor, body.until, body.reason)


@engineer.post("/alerts/{id}/revoke")
def revoke(visit: Visiting, id: int, body: Revocation | None = None) -> Alert:
    """End a concession early. The stop is back, and is sent again."""
    return incidents.revoke(visit.app, id, visit.actor, body.reason if body else None)


@engineer.post("/alerts/{id}/release")
def release(visit: Visiting, id: int, body: Release) -> incidents.Released:
    """Lift a stop, or close an alert about a bad file. Only items made after the restart count."""
    return incidents.release(visit.app, id, visit.actor, body.reason, body.restart_at)


@engineer.post("/alerts/{id}/restart")
def correct_restart(visit: Visiting, id: int, body: RestartCorrection) -> incidents.Released:
    """Correct the restart time of a release. What is judged and the parts to hold follow it."""
    return incidents.correct_restart(visit.app, id, visit.actor, body.reason, body.at)
