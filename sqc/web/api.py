"""The JSON API. Its docstrings are those of the OpenAPI document."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from email.message import Message
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field
from starlette.convertors import PathConvertor, register_url_convertor

from sqc.model import (
    Alert,
    AlertKind,
    Attempt,
    Decision,
    Import,
    Item,
    Outcome,
    Problem,
    Step,
    Totals,
    Withdrawal,
)
from sqc.service.accounts.users import Role
from sqc.service.alerts import incidents
from sqc.service.audit import records
from sqc.service.decisions import status
from sqc.web import files
from sqc.web.access import Visiting, routes

T = TypeVar("T")
_A_TIME = "An ISO date or time, on the plant's clock unless it has an offset"
_MOST_IN_A_PAGE = 1000
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")  # in an address, an offset's + reads as a space


class _AnyName(PathConvertor):
    regex = r"[\s\S]+"  # slashes and line breaks too


register_url_convertor("any_name", _AnyName())


class Failure(BaseModel):
    detail: str = Field(description="The cause, and the fix")


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Acknowledgement(_Body):
    note: str | None = None


class Concession(_Body):
    until: str = Field(description=f"{_A_TIME}, or a duration from now", examples=["2h"])
    reason: str | None = Field(None, description="Required if the monitor sets `longest_concession`")


class Revocation(_Body):
    reason: str | None = None


class Release(_Body):
    reason: str = Field(description="What was wrong, and what was done", min_length=1)
    restart_at: str | None = Field(None, description=f"When the machine ran again. {_A_TIME}. Default: now")


class RestartCorrection(_Body):
    at: str = Field(description=f"When the machine really ran again. {_A_TIME}")
    reason: str = Field(description="Why the time changes", min_length=1)


class AlertHistory(Alert):
    """An alert with its steps and each attempt to deliver it."""

    steps: list[Step]
    deliveries: list[Attempt]
    corrections: list[Withdrawal]


def failures(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        400: "The body cannot be read",
        401: "No working token",
        403: "The token's role is too low",
        404: "No record has that id or name",
        409: "The alert is in no state for that step",
        413: "The body is over the limit",
        415: "The body is a form, not the file itself",
        422: "A parameter or the body is wrong",
        503: "The database cannot be used",
    }
    return {code: {"model": Failure, "description": meanings[code]} for code in codes}


bearer = Depends(HTTPBearer(auto_error=False, description="From `sqc users token NAME`"))


def _api(role: Role, *codes: int, uploads: bool = False) -> APIRouter:
    responses = failures(401, 404, 422, 503, *codes)
    return routes(role, uploads, prefix="/api/v1", tags=[role], dependencies=[bearer], responses=responses)


viewer = _api("viewer")
operator = _api("operator", 400, 403, 409, 413)
uploader = _api("operator", 403, 413, 415, uploads=True)
engineer = _api("engineer", 400, 403, 409, 413)
ROUTERS = viewer, operator, uploader, engineer


@dataclass
class _Page:
    request: Request
    response: Response
    limit: Annotated[int, Query(ge=1, le=_MOST_IN_A_PAGE, description="The most to return")] = 100
    offset: Annotated[int, Query(ge=0, le=10**15, description="How many to pass over")] = 0

    @property
    def bounds(self) -> dict[str, Any]:
        """One more than is shown, which tells whether a page follows."""
        return {"limit": self.limit + 1, "offset": self.offset}

    def of(self, found: Iterable[T]) -> list[T]:
        """The page, from records that were read with `bounds`."""
        listed = list(found)
        offsets = {"next": self.offset + self.limit} if len(listed) > self.limit else {}
        offsets |= {"prev": max(self.offset - self.limit, 0)} if self.offset else {}
        path, query = quote(self.request.scope["path"]), dict(self.request.query_params)
        if offsets:
            self.response.headers["link"] = ", ".join(
                f'<{path}?{urlencode({**query, "limit": self.limit, "offset": offset})}>; rel="{name}"'
                for name, offset in offsets.items()
            )
        return listed[: self.limit]

    def cut_from(self, everything: Iterable[T]) -> list[T]:
        return self.of(islice(everything, self.offset, self.offset + self.limit + 1))


async def _period(
    visit: Visiting,
    start: Annotated[str | None, Query(alias="from", description=f"{_A_TIME}, or 7d for a week ago")] = None,
    end: Annotated[str | None, Query(alias="to", description="The same; a date is included whole")] = None,
    order: Annotated[Literal["oldest", "newest"], Query(description="Which come first")] = "oldest",
) -> dict[str, Any]:
    start, end = (text and _LOST_PLUS.sub(r"\1+\2", text) for text in (start, end))
    return {**visit.app.period(start, end), "newest_first": order == "newest"}


Page = Annotated[_Page, Depends()]
Period = Annotated[dict[str, Any], Depends(_period)]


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
def get_alert(visit: Visiting, id: int) -> AlertHistory:
    """An alert, who did what, and each attempt to deliver it."""
    found = incidents.show(visit.app, id)
    return AlertHistory(
        **dict(found.alert), steps=found.steps, deliveries=found.deliveries, corrections=found.corrections
    )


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


@viewer.get("/decisions")
def list_decisions(
    visit: Visiting, page: Page, period: Period, monitor: str | None = None, outcome: Outcome | None = None
) -> list[Decision]:
    """Past decisions. The Link header leads to the next page."""
    filters = {"monitor": monitor, "outcome": outcome, **period, **page.bounds}
    return page.of(records.find_decisions(visit.app, **filters))


@viewer.get("/decisions/{id}")
def get_decision(visit: Visiting, id: int) -> Decision:
    """One decision."""
    return records.decision(visit.app, id)


@viewer.get("/imports")
def list_imports(
    visit: Visiting,
    page: Page,
    period: Period,
    source: str | None = None,
    problems: Annotated[bool, Query(description="Only those refused, or with rejected rows")] = False,
) -> list[Import]:
    """The files that were read. The Link header leads to the next page."""
    return page.of(records.find_imports(visit.app, source=source, troubled=problems, **period, **page.bounds))


@viewer.get("/imports/{id}")
def get_import(visit: Visiting, id: int) -> Import:
    """One reading of one file."""
    return records.one_import(visit.app, id)


@viewer.get("/imports/{id}/problems")
def list_problems(visit: Visiting, id: int, page: Page) -> list[Problem]:
    """An import's rejected rows, each with its line and cause."""
    return page.cut_from(records.rejected_rows(visit.app, records.one_import(visit.app, id).id))


@operator.post("/alerts/{id}/ack")
def acknowledge(visit: Visiting, id: int, body: Acknowledgement | None = None) -> Alert:
    """Say that the alert has been seen. That ends escalation; a stop still holds."""
    return incidents.acknowledge(visit.app, id, visit.actor, body.note if body else None)


@uploader.post(
    "/sources/{source:any_name}/files",
    response_model=Totals,
    responses={
        422: {"model": Failure, "description": "The file is refused. The totals stand beside `detail`"}
    },
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
        }
    },
)
async def upload(
    request: Request,
    visit: Visiting,
    source: str,
    name: Annotated[str | None, Query(description="The file's name. Default: Content-Disposition's")] = None,
    replace: Annotated[bool, Query(description="It corrects a stored file. Needs an engineer")] = False,
    reason: Annotated[str | None, Query(description="Why rows are replaced")] = None,
) -> Totals | Response:
    """Store the file that is the body, as `sqc ingest` does. Rejected rows are listed in `problems`."""
    chosen = visit.app.settings.source(source)
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    totals = await files.store(
        request, chosen, name or _sent_name(request), request.stream(), replace, reason
    )
    if totals.refused:
        return JSONResponse({**totals.model_dump(mode="json"), "detail": totals.problems[0].message}, 422)
    return totals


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


def _sent_name(request: Request) -> str | None:
    header = Message()
    sent = request.headers.get("content-disposition", "")
    header["content-disposition"] = sent.encode("latin-1").decode(errors="replace")
    try:
        return header.get_filename()
    except (ValueError, TypeError):  # a character set that does not exist, or pieces that do not join
        return None
